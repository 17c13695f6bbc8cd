"""Bed drag: τ / ρ0 = Cd |u| u, linearised about the known velocity."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from slimgen.language import (
    TRIANGLE,
    TRIANGLE_POINTS,
    Expr,
    Field,
    Form,
    Kernel,
    Launch,
    Parameter,
    Statement,
    assign,
    at_bottom,
    column_sum,
    dot,
    exp,
    in_bottom_layer,
    log,
    maximum,
    minimum,
    named,
    nodal,
    norm,
    project,
    sqrt,
    test_function,
    where,
)
from slimgen.language.expression import as_expr

from ..case.schema import Case, DragLaw
from ..components.declarations import Output
from ..components.extensions import UsersPart
from ..components.feature import Constants, Diagnostics, Feature
from ..components.setup_context import SetupContext, refuse_negative
from ..equations.constants import GRAVITY, KARMAN
from ..equations.flow import Flow, TimeLevel, Unknowns, reference_density
from ..equations.forced import Forced
from ..equations.terms import MOMENTUM, Stepping, Term, summed
from ..equations.wave_current import mean_stress_gain
from ..forcing.reader import ForcingSeries
from ..inputs.places import Places
from ..inputs.sampling import sampled
from ..inputs.sources import Constant
from ..mesh.domain import Domain
from ..mesh.excerpt import Excerpt

drag_parameter = Field("drag_parameter", TRIANGLE)  # Cd, z0 or Manning's n
varying_drag = Forced("drag_parameter", TRIANGLE)
drag_rate = Field("drag_rate", TRIANGLE_POINTS)  # Cd |u|, in m/s
canopy_rate = Field("canopy_rate", TRIANGLE_POINTS)  # in 1/s
held_stirring = Field("held_stirring", TRIANGLE)  # the waves' stress over ρ0, for the sub-steps of a column's step

_LEAST_DEPTH = 20  # in roughnesses: the logarithmic law has no meaning within one
# This is the law's Cd at that depth. A greater one can only be of plants, which stand through the water.
_ROUGHEST = (KARMAN / ((1 + 1 / _LEAST_DEPTH) * math.log(1 + _LEAST_DEPTH) - 1)) ** 2
# The law's origin lies this many roughnesses below the bed. So the bed always slips, however thin its layer, and the
# drag never grows too stiff for the split between the modes.
_ORIGIN = 5
_THINNEST_LAYER = 20  # the origin's depth over the layer's height, beyond which the layer is as good as uniform
# A closure outruns the law by its wake, but only as far as the layers resolve the origin. Both were fitted to steady
# channels. The first is the origin's depth over the layer's height at half the wake; the second is in u* / κ.
_WAKE_RESOLVED, _COARSE_DEFICIT = 0.2, 0.05
_SMOOTHEST = 60  # its exponential is finite in single precision
_TINY = 1e-30


def _law_of(given: DragLaw) -> str:
    return "roughness" if given.roughness else "manning" if given.manning or given.strickler else "quadratic"


def _mean_of_the_law(origin: Expr) -> Expr:
    """The mean of ln(1 + z / origin), for z from 0 to 1."""
    return named("mean_of_the_law", (1 + origin) * log(1 + 1 / origin) - 1)


def _foot_of_the_law(origin: Expr) -> Expr:
    """The value at the bed of the line that a layer takes for that profile."""
    return (1 + 1.5 * origin) * _mean_of_the_law(origin) - 0.75


def _plain_coefficient(given: DragLaw, flow: Flow, bed_layer: Expr | None) -> Expr:
    law, parameter = _law_of(given), flow.drag_parameter
    depth = maximum(flow.depth, Parameter("least_drag_depth")) if given.least_depth else flow.depth
    if law == "quadratic":
        return parameter
    if law == "manning":
        return GRAVITY * parameter**2 * depth ** (-1 / 3)
    height = depth if bed_layer is None else bed_layer
    if bed_layer is not None and given.least_depth:
        height *= depth / flow.depth
    may_vanish = not (isinstance(given.roughness, Constant) and given.roughness.value)
    roughness = minimum((maximum(parameter, _TINY) if may_vanish else parameter) / height, 1 / _LEAST_DEPTH)
    profile = _mean_of_the_law if bed_layer is None else _foot_of_the_law
    coefficient = (KARMAN / profile(named("relative_roughness", roughness))) ** 2
    return where(parameter > 0, coefficient, 0) if may_vanish else coefficient


def _calm_coefficient(given: DragLaw, flow: Flow, bed_layer: Expr | None = None) -> Expr:
    """Cd as the case gives it. A roughness gives that of the depth mean, or with `bed_layer` that of the bed."""
    coefficient = _plain_coefficient(given, flow, bed_layer)
    if given.floor:
        coefficient = maximum(coefficient, Parameter("least_drag"))
    if not given.shallow:
        return coefficient
    depth, sharpness, power = given.shallow
    ratio = named("shallowness", minimum(depth / flow.depth, 10 ** min(30 / sharpness, 30)))  # short of overflowing
    return coefficient * (1 + ratio**sharpness) ** (power / sharpness)


def _roughness_length(given: DragLaw, flow: Flow) -> Expr:
    """The bed's own z0, which is what waves feel."""
    if given.roughness:
        return flow.drag_parameter
    return flow.depth * _equal_roughness(_calm_coefficient(given, flow))


def drag_coefficient(given: DragLaw, flow: Flow, bed_layer: Expr | None = None, held: bool = False) -> Expr:
    """Cd, with what waves add to the mean stress by Soulsby's fit. With `held`, their stress is the step's first."""
    coefficient = _calm_coefficient(given, flow, bed_layer)
    if not flow.bed_stirring:
        return coefficient
    waves = held_stirring if held else flow.bed_stirring(_roughness_length(given, flow))
    current = _calm_coefficient(given, flow) * dot(flow.mean_velocity, flow.mean_velocity)
    return coefficient * mean_stress_gain(waves, current)


def _acts_on(given: DragLaw, flow: Flow) -> str:
    return given.acts_on or ("bed" if flow.wake is None else "depth_mean")


def _scaled_speed(coefficient: Expr) -> Expr:
    """The speed that the coefficient is for, over u* / κ."""
    return named("scaled_speed", KARMAN / sqrt(minimum(maximum(coefficient, _TINY), _ROUGHEST)))


def _has_canopy(given: DragLaw, flow: Flow) -> bool:
    """Whether Cd may anywhere be more than a bed can give."""
    plain = given.coefficient
    smooth = given.roughness or (isinstance(plain, Constant) and plain.value <= _ROUGHEST and not plain.factor)
    return _acts_on(given, flow) != "bed" and bool(
        given.shallow or given.floor > _ROUGHEST or not smooth or flow.bed_stirring
    )


def _equal_roughness(coefficient: Expr) -> Expr:
    """z0 / H, for the z0 whose logarithmic profile has the given drag on its mean, to second order."""
    first = named("smoothness", minimum(1 + _scaled_speed(coefficient), _SMOOTHEST))
    return named("equal_roughness", 1 / (exp(first) - 1 - first))


def _layer_coefficient(given: DragLaw, flow: Flow, bed_layer: Expr) -> Expr:
    """The stress over the bed's velocity and the lowest layer's mean speed, as the logarithmic law has them.

    The law's origin lies below the bed. That distance is needed over the water's depth and over the layer's height.
    """
    coefficient = drag_coefficient(given, flow)
    speed, slip = _scaled_speed(coefficient), as_expr(0)
    if _acts_on(given, flow) == "lowest_layer":
        over_layer = named("layer_origin", exp(-minimum(speed, _SMOOTHEST)))
    else:
        over_depth = named("origin", _ORIGIN * _equal_roughness(coefficient))
        over_layer = named(
            "layer_origin", over_depth * flow.depth / maximum(bed_layer, over_depth * flow.depth / _THINNEST_LAYER)
        )
        whole_wake = (flow.wake or 0) / (1 + over_depth / 2)  # the depth bounds the eddies over a very rough bed
        wake = whole_wake * over_layer / (over_layer + _WAKE_RESOLVED) - _COARSE_DEFICIT
        slip = named("slip", speed - _mean_of_the_law(over_depth) - wake)
    return KARMAN**2 / ((slip + _foot_of_the_law(over_layer)) * (slip + _mean_of_the_law(over_layer)))


def drag_statements(given: DragLaw, flow: Flow) -> list[Statement]:
    """Under a strong drag the bed's own speed would swing from step to step, so the layer's mean sets the rate."""
    velocity = Field("bed_velocity", TRIANGLE_POINTS, 2, "local")
    height = Field("bed_layer", TRIANGLE_POINTS, storage="local")
    if _acts_on(given, flow) == "bed":
        measured, coefficient = at_bottom(flow.velocity), drag_coefficient(given, flow, height)
    else:
        measured, coefficient = flow.velocity, _layer_coefficient(given, flow, height)
    excess = maximum(drag_coefficient(given, flow) - _ROUGHEST, 0)
    return [
        *[assign(canopy_rate, excess * norm(flow.mean_velocity) / flow.depth)] * _has_canopy(given, flow),
        column_sum(velocity, where(in_bottom_layer, measured / 2, 0)),
        column_sum(height, where(in_bottom_layer, flow.thickness, 0)),
        assign(drag_rate, coefficient * norm(velocity)),
    ]


class Drag(Feature):
    def __init__(self, case: Case) -> None:
        self.key, self.varies = case.physics.key / "bottom_drag", False
        self.given = given = case.physics.bottom_drag
        self.quantity = "bottom_drag.roughness" if given.roughness else "bottom_drag"
        self.has_closure = case.vertical.layers != 0 and isinstance(case.physics.vertical_viscosity, str)
        self.has_constant_viscosity = case.vertical.layers != 0 and not self.has_closure
        self.source = given.roughness or given.manning or given.strickler or given.chezy or given.coefficient

    @classmethod
    def of(cls, case: Case, users: Sequence[UsersPart]) -> Self | None:
        return cls(case)

    def terms(self, physics: Unknowns) -> list[Term]:
        def rate(flow: Flow) -> Expr:
            held = flow.level is not TimeLevel.START  # the start is also read between steps, when nothing is held
            return drag_coefficient(self.given, flow, held=held) * norm(flow.mean_velocity) / flow.depth

        def bed_drag(flow: Flow, velocity: Expr, phi: Expr) -> Form:
            """−∫ Cd |u*| u·φ over the bed"""
            if not physics.layered:
                return -dot(nodal("bed_friction", rate(flow) * flow.depth * velocity), phi) * flow.bed
            form = -drag_rate * dot(velocity, phi) * flow.bed
            return form - canopy_rate * dot(velocity, phi) * flow.volume if _has_canopy(self.given, flow) else form

        return [replace(Term.of(MOMENTUM, bed_drag, Stepping.IMPLICIT), pointwise=rate)]

    def before_step(self, flow: Flow) -> list[Launch]:
        """The waves' stress costs too much to form in every sub-step."""
        if not flow.bed_stirring or (flow.physics.layered and not flow.physics.wet_dry.moves):
            return []
        stress = flow.bed_stirring(_roughness_length(self.given, flow))
        return [Kernel("hold_stirring", "the waves' stress on the bed", assign(held_stirring, stress))()]

    def coefficients(self, flow: Flow, first: bool) -> list[Statement]:
        return drag_statements(self.given, flow) if flow.physics.layered else []

    def diagnostics(self) -> Diagnostics:
        def bed_stress(flow: Flow) -> Expr:
            """The stress in Pa, from whichever term stands as bed_drag."""

            def recipe(stress: Field) -> list[list[Statement]]:
                drag = [term for term in flow.physics.terms[MOMENTUM] if term.name == "bed_drag"]
                form = -reference_density * summed(drag, flow, flow.velocity, test_function(stress))
                return [*filter(None, [self.coefficients(flow, False)]), [project(stress, form)]]

            return flow.derived("bed_stress", TRIANGLE, 2, recipe)

        def bed_roughness(flow: Flow) -> Expr:
            """How far below the bed a closure's mixing length vanishes."""
            roughness = flow.depth * _equal_roughness(drag_coefficient(self.given, flow))
            if _acts_on(self.given, flow) == "depth_mean":
                return nodal("bed_roughness", _ORIGIN * roughness)
            if isinstance(self.given.roughness, Constant) and self.given.roughness.value:
                return flow.drag_parameter
            if self.given.roughness:
                return nodal("bed_roughness", where(flow.drag_parameter > 0, flow.drag_parameter, roughness))
            return nodal("bed_roughness", roughness)

        return {
            "bed_stress": bed_stress,
            "bed_roughness": bed_roughness,
            "drag_coefficient": lambda flow: drag_coefficient(self.given, flow),
            "calm_drag_coefficient": lambda flow: _calm_coefficient(self.given, flow),
            "roughness_length": lambda flow: _roughness_length(self.given, flow),
            "drag_parameter": lambda flow: varying_drag.value if self.varies else drag_parameter,
        }

    def outputs(self, flow: Flow) -> Mapping[str, Output]:
        return {"bed_stress": Output(norm(flow.bed_stress), "Pa", "stress on the bed", default=False)}

    def prepare(self, context: SetupContext) -> None:
        assert self.source
        self.varies = context.varies(self.source, self.quantity)
        self.at_nodes = self._parameter(context.first_at_nodes(self.source, self.quantity), context.geometry.nodes)

    def _parameter(self, values: np.ndarray, places: Places) -> np.ndarray:
        refuse_negative(values, places, self.key, positive=bool(self.given.strickler or self.given.chezy))
        return 1 / values if self.given.strickler else GRAVITY / values**2 if self.given.chezy else values

    def notes(self) -> list[str]:
        if not self.has_constant_viscosity or self.given.acts_on in (None, "bed"):
            return []
        return [
            f"{self.given.key / 'acts_on'}: it assumes a logarithmic profile, which a constant viscosity does not "
            "give, so the drag on the mean flow will depend on the viscosity and the layers"
        ]

    def restart_notes(self, format_version: int) -> list[str]:
        if format_version >= 4 or not self.has_closure or self.given.acts_on or self.given.roughness:
            return []
        return [
            "in the checkpoint's run the drag acted on the velocity at the bed, and from here it acts on the depth "
            'mean, which is more friction; to keep it, give acts_on = "bed" in physics.bottom_drag'
        ]

    def parameters(self) -> dict[str, float]:
        return {"least_drag": self.given.floor, "least_drag_depth": self.given.least_depth}

    def settled(self, part: Excerpt) -> dict[str, Any]:
        return {"at_nodes": self.at_nodes[part.nodes], "varies": self.varies}

    def constants(self, context: SetupContext, domain: Domain, physics: Unknowns) -> Constants:
        return {drag_parameter: lambda: domain.at_corners(self.at_nodes)}

    def forcing_series(self, context: SetupContext, domain: Domain, physics: Unknowns) -> list[ForcingSeries]:
        if not (self.varies and self.source):
            return []
        places, corners = domain.places(domain.corner_nodes[0]), domain.corner_nodes[1]
        series = sampled(self.source, self.quantity, places, context.period)
        return [
            ForcingSeries(
                varying_drag,
                series.mapped(lambda values: self._parameter(values, places)[corners].reshape(-1, 1, 1, 1, 3)),
            )
        ]
