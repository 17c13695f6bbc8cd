"""Horizontal viscosity and diffusion: given, or Smagorinsky's and Okubo's."""

from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from slimgen.language import Expr, Field, Form, Statement

from ..case.schema import Case
from ..equations import mixing
from ..equations.flow import Flow, Layout
from ..equations.terms import MOMENTUM, Stepping, Term
from ..mesh.domain import Domain
from .component import Component, Constants
from .site import Site, per_column


class HorizontalMixing(Component):
    def __init__(self, case: Case) -> None:
        self.options = case.physics

    @classmethod
    def _of(cls, case: Case, users: Sequence[Component]) -> Self | None:
        return cls(case)

    def _terms(self, physics: Layout) -> list[Term]:
        def diffusion(group: str) -> Callable[[Flow, Expr, Expr], Form]:
            def horizontal_diffusion(flow: Flow, tracer: Expr, phi: Expr) -> Form:
                kappa = mixing.level_diffusivity(group) if physics.layered else mixing.horizontal_diffusivity
                return mixing.horizontal_diffusion(flow, tracer, phi, kappa)

            return horizontal_diffusion

        return [Term.of(MOMENTUM, mixing.horizontal_viscosity, Stepping.SLOW)] + [
            Term.of(name, diffusion(group), Stepping.SLOW, conservative=True)
            for group, names in physics.tracer_groups.items()
            for name in names
        ]

    def _coefficients(self, flow: Flow, first: bool) -> list[Statement]:
        if first and flow.physics.damped:
            return []
        groups = flow.physics.tracer_groups if flow.physics.layered else ()
        return [mixing.smagorinsky(flow), *(mixing.faded_diffusivity(flow, group) for group in groups)]

    def _transient_fields(self, physics: Layout) -> list[Field]:
        return [mixing.viscosity_field(physics)]

    def _prepare(self, site: Site) -> None:
        options, areas = self.options, site.geometry.areas

        def on_triangles(name: str, otherwise: np.ndarray) -> np.ndarray:
            given = getattr(options, name)
            return (
                otherwise
                if isinstance(given, str)
                else site.at_nodes(given, name)[site.geometry.mesh.triangles].mean(axis=1)
            )

        self.smagorinsky_area = options.smagorinsky**2 * areas * isinstance(options.horizontal_viscosity, str)
        self.viscosity = on_triangles("horizontal_viscosity", 0 * areas)
        self.diffusivity = on_triangles("horizontal_diffusivity", options.okubo * areas ** (1.15 / 2))
        site.coefficients.horizontal_diffusivity = self.diffusivity

    def _step_limits(self, site: Site, physics: Layout) -> dict[str, np.ndarray]:
        reach = mixing.STABLE_MIXING * site.geometry.inradii**2
        limits = {"horizontal viscosity": reach / self.viscosity}
        return limits | {"horizontal diffusivity": reach / self.diffusivity} if physics.tracer_groups else limits

    def _constants(self, site: Site, domain: Domain, physics: Layout) -> Constants:
        return {
            mixing.smagorinsky_area: lambda: per_column(self.smagorinsky_area[domain.triangles]),
            mixing.constant_viscosity: lambda: per_column(self.viscosity[domain.triangles]),
            mixing.horizontal_diffusivity: lambda: per_column(self.diffusivity[domain.triangles]),
        }
