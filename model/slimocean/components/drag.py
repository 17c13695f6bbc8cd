"""Bed drag: τ / ρ0 = Cd |u| u, linearised about the known velocity."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from slimgen.language import (
    TRIANGLE,
    TRIANGLE_POINTS,
    Expr,
    Field,
    Form,
    Parameter,
    Statement,
    assign,
    at_bottom,
    column_sum,
    dot,
    in_bottom_layer,
    log,
    maximum,
    minimum,
    named,
    nodal,
    norm,
    project,
    test_function,
    where,
)

from ..case.schema import Case, DragLaw
from ..equations.constants import GRAVITY, KARMAN
from ..equations.flow import Flow, Layout, reference_density
from ..equations.terms import MOMENTUM, Stepping, Term, summed
from ..mesh.domain import Domain
from .component import Component, Constants
from .declarations import Output
from .site import Site

drag_parameter = Field("drag_parameter", TRIANGLE)  # Cd, z0 or Manning's n
bed_roughness = Field("bed_roughness", TRIANGLE)
drag_rate = Field("drag_rate", TRIANGLE_POINTS)  # Cd |u|, in m/s


def drag_coefficient(given: DragLaw, flow: Flow, bed_layer: Expr | None = None) -> Expr:
    coefficient = _plain_coefficient(_law_of(given), flow, bed_layer)
    if given.floor:
        coefficient = maximum(coefficient, Parameter("least_drag"))
    if not given.shallow:
        return coefficient
    depth, sharpness, power = given.shallow
    ratio = named("shallowness", minimum(depth / flow.depth, 10 ** min(30 / sharpness, 30)))  # short of overflowing
    return coefficient * (1 + ratio**sharpness) ** (power / sharpness)


def _law_of(given: DragLaw) -> str:
    return "roughness" if given.roughness else "manning" if given.manning or given.strickler else "quadratic"


def _plain_coefficient(law: str, flow: Flow, bed_layer: Expr | None) -> Expr:
    roughness = drag_parameter
    if law == "quadratic":
        return drag_parameter
    if law == "manning":
        return GRAVITY * drag_parameter**2 * flow.depth ** (-1 / 3)
    # The logarithmic law has no meaning within the roughness, so thin water counts as twenty times as deep as that.
    height = named("height", maximum(flow.depth if bed_layer is None else bed_layer, 20 * roughness))
    logarithm = log(1 + height / roughness)
    if bed_layer is None:  # the law's mean over the depth
        return (KARMAN / ((1 + roughness / height) * logarithm - 1)) ** 2
    # The value at the bed of the law's linear fit over the lowest layer.
    return (KARMAN * height / ((height + 2.5 * roughness) * logarithm - 1.75 * height - 1.5 * roughness)) ** 2


def drag_statements(law: DragLaw, flow: Flow) -> list[Statement]:
    velocity = Field("bed_velocity", TRIANGLE_POINTS, 2, "local")
    height = Field("bed_layer", TRIANGLE_POINTS, storage="local")
    return [
        column_sum(velocity, where(in_bottom_layer, at_bottom(flow.velocity) / 2, 0)),
        column_sum(height, where(in_bottom_layer, flow.thickness, 0)),
        assign(drag_rate, drag_coefficient(law, flow, height) * norm(velocity)),
    ]


class Drag(Component):
    def __init__(self, case: Case) -> None:
        self.given = given = case.physics.bottom_drag
        self.law = _law_of(given)
        self.source = given.roughness or given.manning or given.strickler or given.coefficient

    @classmethod
    def _of(cls, case: Case, users: Sequence[Component]) -> Self | None:
        return cls(case)

    def _terms(self, physics: Layout) -> list[Term]:
        def rate(flow: Flow) -> Expr:
            return drag_coefficient(self.given, flow) * norm(flow.mean_velocity) / flow.depth

        def bed_drag(flow: Flow, velocity: Expr, phi: Expr) -> Form:
            """−∫ Cd |u*| u·φ over the bed"""
            if not physics.layered:
                return -dot(nodal("bed_friction", rate(flow) * flow.depth * velocity), phi) * flow.bed
            return -drag_rate * dot(velocity, phi) * flow.bed

        return [replace(Term.of(MOMENTUM, bed_drag, Stepping.IMPLICIT), pointwise=rate)]

    def _coefficients(self, flow: Flow, first: bool) -> list[Statement]:
        return drag_statements(self.given, flow) if flow.physics.layered else []

    def _offers(self, physics: Layout, terms: Mapping[str, Sequence[Term]]) -> dict[str, Callable[[Flow], Any]]:
        def bed_stress(flow: Flow) -> Expr:
            """In Pa, from whichever term stands as bed_drag."""

            def recipe(stress: Field) -> list[list[Statement]]:
                own = [item for item in terms[MOMENTUM] if item.name == "bed_drag"]
                form = -reference_density * summed(own, flow, flow.velocity, test_function(stress))
                return [*filter(None, [self._coefficients(flow, False)]), [project(stress, form)]]

            return flow.derived("bed_stress", TRIANGLE, 2, recipe)

        return {"bed_stress": bed_stress, "bed_roughness": lambda flow: bed_roughness}

    def outputs(self, flow: Flow) -> Mapping[str, Output]:
        return {"bed_stress": Output(norm(flow.bed_stress), "Pa", "stress on the bed", default=False)}

    def _prepare(self, site: Site) -> None:
        assert self.source
        self.at_nodes = site.at_nodes(
            self.source, "bottom_drag", positive=bool(self.given.roughness or self.given.strickler)
        )
        if self.given.strickler:
            self.at_nodes = 1 / self.at_nodes

    def _parameters(self) -> dict[str, float]:
        return {"least_drag": self.given.floor}

    def _roughness(self, still_depth: np.ndarray) -> np.ndarray:
        """The z0 whose logarithmic profile has the case's drag."""
        if self.law == "roughness":
            return self.at_nodes
        depth = np.maximum(still_depth, 0.1)
        coefficient = GRAVITY * self.at_nodes**2 / np.cbrt(depth) if self.law == "manning" else self.at_nodes
        return np.maximum(
            depth * np.exp(-1 - KARMAN / np.sqrt(np.maximum(coefficient, max(self.given.floor, 1e-6)))), 1e-6
        )

    def _constants(self, site: Site, domain: Domain, physics: Layout) -> Constants:
        return {
            drag_parameter: lambda: domain.at_corners(self.at_nodes),
            bed_roughness: lambda: domain.at_corners(self._roughness(site.geometry.depth)),
        }
