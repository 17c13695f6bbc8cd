"""The eddy coefficients: from the generic length scale closure, or from a user's formula."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from slimgen.language import Field, Kernel, Launch, Parameter, assign

from ...case.schema import Case
from ...components.declarations import Output
from ...components.extensions import Closure, UsersPart
from ...components.feature import Diagnostics, Feature, Tag, Values
from ...components.setup_context import SetupContext
from ...equations.flow import Flow, Unknowns
from ...equations.mixing import eddy_diffusivity, eddy_viscosity
from ...equations.terms import Term
from . import gls
from .gradients import gradients, shear, stratification

_EDDIES = {"viscosity": eddy_viscosity, "diffusivity": eddy_diffusivity}


def _named_closure(case: Case, users: Sequence[UsersPart]) -> str:
    given = (case.physics.vertical_viscosity, case.physics.vertical_diffusivity)
    wanted = case.vertical.layers != 0 and not _users_closure(users)
    return next((value for value in given if isinstance(value, str) and wanted), "")


def _users_closure(users: Sequence[UsersPart]) -> Closure | None:
    return next(filter(None, (user.closure for user in users)), None)


class _Closure(Feature):
    def diagnostics(self) -> Diagnostics:
        return {
            "closure_viscosity": lambda flow: Parameter("viscosity_from_closure") * eddy_viscosity,
            "closure_diffusivity": lambda flow: Parameter("diffusivity_from_closure") * eddy_diffusivity,
            "shear": lambda flow: shear,
            "stratification": lambda flow: stratification,
        }

    def outputs(self, flow: Flow) -> Mapping[str, Output]:
        return {
            field.name: Output(field, "m2 s-1", f"vertical eddy {name}", default=False)
            for name, field in _EDDIES.items()
        }


class GlsClosure(_Closure):
    def __init__(self, case: Case, name: str) -> None:
        self.options, self.gls = case.physics, gls.Gls(name, case.physics.stability_functions)
        self.tracers_key = case.key / "tracers"

    @classmethod
    def of(cls, case: Case, users: Sequence[UsersPart]) -> Self | None:
        return cls(case, name) if (name := _named_closure(case, users)) else None

    @classmethod
    def tags(cls, case: Case, users: Sequence[UsersPart]) -> dict[str, Tag]:
        return {"closure": Tag(_named_closure(case, users), (gls.turbulence.name,))}

    def diagnostics(self) -> Diagnostics:
        k, psi = gls.turbulence
        turbulent = {
            "tke": lambda flow: k,
            "psi": lambda flow: psi,
            "dissipation": lambda flow: self.gls.dissipation(k, psi),
        }
        wake = self.gls.wake if isinstance(self.options.vertical_viscosity, str) else None
        rates = {"closure_rate": self.gls.step_rate, "breakdown_rate": self.gls.breakdown_rate}
        return super().diagnostics() | turbulent | rates | {"wake": lambda flow: wake}

    def outputs(self, flow: Flow) -> Mapping[str, Output]:
        return {
            **super().outputs(flow),
            "tke": Output(flow.tke, "m2 s-2", "turbulent kinetic energy", default=False),
            "dissipation": Output(flow.dissipation, "m2 s-3", "dissipation of turbulent kinetic energy", default=False),
        }

    def terms(self, physics: Unknowns) -> list[Term]:
        for name in (name for name in gls.EQUATIONS if name in physics.scalars):
            raise (self.tracers_key / name).error("the closure has an equation of this name; choose another")
        names = ("advection", "production_and_dissipation", "turbulent_diffusion")
        terms = [Term.of_the_scheme(equation, name) for equation in gls.EQUATIONS for name in names]
        return [*terms, Term.of_the_scheme("psi", "wall_layers")]

    def turbulence(self, flow: Flow, first: bool) -> list[Launch]:
        """A Strang splitting: k and ψ evolve for half a step, are carried for a whole one, and evolve after it."""
        if first:
            return [self.gls.kernel("turbulence_half", flow, gls.turbulence_half)()]
        return [gls.advect_turbulence(flow.physics)()]

    def after_step(self, flow: Flow) -> list[Launch]:
        return [gradients(flow)(), self.gls.kernel("turbulence_full", flow, gls.turbulence)()]

    def bed_moved(self, flow: Flow) -> list[Launch]:
        """A restart forms them over the moved bed, so a run that goes on must too."""
        return self.state_set(flow)

    def state_set(self, flow: Flow) -> list[Launch]:
        return [gradients(flow)()]

    def state_fields(self) -> dict[Field, Values]:
        return {gls.turbulence: np.reshape(self.gls.at_rest, (2, 1, 1)), **dict.fromkeys(_EDDIES.values(), 1e-6)}

    def step_limits(self, context: SetupContext, has_tracers: bool) -> dict[str, np.ndarray]:
        return {"the closure's eddies": np.full(len(context.geometry.layers), gls.LONGEST_STEP)}

    def half_fields(self) -> list[tuple[Field, Field]]:
        return [(gls.turbulence_half, gls.turbulence)]

    def parameters(self) -> dict[str, float]:
        return {"surface_roughness": self.options.surface_roughness} | {
            f"{name}_from_closure": float(isinstance(getattr(self.options, f"vertical_{name}"), str))
            for name in _EDDIES
        }


class AlgebraicClosure(_Closure):
    def __init__(self, formula: Closure) -> None:
        self.formula = formula

    @classmethod
    def of(cls, case: Case, users: Sequence[UsersPart]) -> Self | None:
        return cls(formula) if (formula := _users_closure(users)) else None

    def turbulence(self, flow: Flow, first: bool) -> list[Launch]:
        if not first:
            return []
        statements = map(assign, _EDDIES.values(), self.formula(flow, shear, stratification))
        return [gradients(flow)(), Kernel("closure", "the user's eddy coefficients", statements)()]

    def state_fields(self) -> dict[Field, Values]:
        return dict.fromkeys(_EDDIES.values(), 0.0)

    def parameters(self) -> dict[str, float]:
        return {f"{name}_from_closure": 1.0 for name in _EDDIES}
