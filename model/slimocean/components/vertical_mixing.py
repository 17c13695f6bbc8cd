"""Vertical viscosity and diffusion: given constants, and whatever a closure adds."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

from slimgen.language import Expr, Form, Parameter, dot, grad, named

from ..case.schema import Case
from ..equations import mixing
from ..equations.flow import Flow, Layout
from ..equations.terms import MOMENTUM, Stepping, Term
from .component import Component


def _coefficient(flow: Flow, name: str) -> Expr:
    closure = flow.physics.offers.get(f"closure_{name}")
    return Parameter(f"background_{name}") + (closure(flow) if closure else 0)


def vertical_viscosity(flow: Flow, velocity: Expr, phi: Expr) -> Form:
    return mixing.vertical_mixing(flow, flow.eddy_viscosity, velocity, phi)


class VerticalMixing(Component):
    def __init__(self, case: Case) -> None:
        self.options = case.physics

    @classmethod
    def _of(cls, case: Case, users: Sequence[Component]) -> Self | None:
        return cls(case) if case.vertical.layers != 0 else None

    def _offers(self, physics: Layout, terms: Mapping[str, Sequence[Term]]) -> dict[str, Callable[[Flow], Any]]:
        return {
            "eddy_viscosity": lambda flow: _coefficient(flow, "viscosity"),
            "eddy_diffusivity": lambda flow: _coefficient(flow, "diffusivity"),
        }

    def _terms(self, physics: Layout) -> list[Term]:
        def diffusion(group: str) -> Callable[[Flow, Expr, Expr], Form]:
            def vertical_diffusion(flow: Flow, tracer: Expr, phi: Expr) -> Form:
                slope = named("layer_slope", grad(flow.z))
                tilted = flow.slow_weight * mixing.level_diffusivity(group) * dot(slope, slope)
                return mixing.vertical_mixing(flow, named("diffusivity", flow.eddy_diffusivity + tilted), tracer, phi)

            return vertical_diffusion

        return [Term.of(MOMENTUM, vertical_viscosity, Stepping.IMPLICIT)] + [
            Term.of(name, diffusion(group), Stepping.IMPLICIT, conservative=True)
            for group, names in physics.tracer_groups.items()
            for name in names
        ]

    def _parameters(self) -> dict[str, float]:
        given = {name: getattr(self.options, f"vertical_{name}") for name in ("viscosity", "diffusivity")}
        return {
            f"background_{name}": getattr(self.options, f"background_{name}") if isinstance(value, str) else value
            for name, value in given.items()
        }
