"""Short wind waves that the case gives, by linear theory: their stress on the bed, and their radiation stress."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from slimgen.language import (
    COLUMN,
    TRIANGLE,
    Expr,
    Field,
    Form,
    Kernel,
    Launch,
    Parameter,
    Statement,
    assign,
    avg,
    dA,
    dE,
    dot,
    exp,
    grad,
    inner,
    inside,
    maximum,
    minimum,
    named,
    nodal,
    normal,
    project,
    sqrt,
    test_function,
    vector,
    where,
)

from ..case.schema import Case
from ..case.waves import WaveOptions
from ..components.declarations import Output
from ..components.extensions import UsersPart
from ..components.feature import Diagnostics, Feature
from ..components.setup_context import SetupContext
from ..equations.constants import GRAVITY
from ..equations.flow import Flow, Unknowns, reference_density
from ..equations.forced import Forced, in_plane, surface_ramp
from ..equations.terms import MOMENTUM, Stepping, Term, momentum_term
from ..forcing.boundaries import NO_RAMP
from ..forcing.reader import ForcingSeries
from ..inputs import report
from ..inputs.places import Places, combined
from ..inputs.sampling import sampled
from ..inputs.sources import FileSource
from ..mesh.domain import Domain

sea_state = Forced("sea_state", TRIANGLE, 2)  # the height and the period
heading = Forced("wave_heading", TRIANGLE, 2)  # of their travel, east and north
# These three hold for one of a column's own steps. The second is the radiation stress over ρ0 H²: xx, xy and yy.
unbroken_height, radiation_shape = Field("unbroken_height", TRIANGLE), Field("radiation_shape", TRIANGLE, 3)
wave_wetness = Field("wave_wetness", COLUMN)
wave_push = Field("wave_push", TRIANGLE, 2)  # on a whole layered column, in m²/s²

breaking = Parameter("wave_breaking")
rms_share = Parameter("wave_rms_share")  # the height of regular waves with the same energy, over the given one

_VISCOSITY = 1.36e-6  # m²/s, of sea water at 10 °C
_MOST_FRICTION = 0.3  # the fit grows without bound as the orbits shrink to the size of the roughness
_DEEP = 20  # ω² d / g beyond which the bed feels nothing, and powers and exponentials would only overflow
_STEEPEST = 1 / 7  # a height over the length in deep water
_TINY = 1e-12


def relative_depth(deep: Expr) -> Expr:
    """k d, from its value ω² d / g in deep water, by a fit of Hunt's form."""
    fit = 1 + deep * (0.6522 + deep * (0.4622 + deep**2 * (0.0864 + deep * 0.0675)))
    return named("relative_depth", sqrt(deep**2 + deep / fit))


class Dispersion(NamedTuple):
    frequency: Expr  # ω
    at_bed: Expr  # 1 / sinh(k d)
    group_share: Expr  # n: the speed of groups over that of crests


def _dispersion(flow: Flow) -> Dispersion:
    frequency = named("wave_frequency", 2 * math.pi / maximum(sea_state.value[1], 1e-3))  # a calm may have no period
    kd = relative_depth(named("deep_water_kd", minimum(maximum(frequency**2 * flow.depth / GRAVITY, _TINY), _DEEP)))
    rising = named("rising", exp(kd))
    # In very shallow water the difference of the exponentials would lose its digits.
    sinh = named("sinh_kd", where(kd < 0.1, kd + kd**3 / 6, (rising - 1 / rising) / 2))
    return Dispersion(frequency, 1 / sinh, 0.5 + kd / (sinh * (rising + 1 / rising)))


def _given_height() -> Expr:
    return surface_ramp("wave") * sea_state.value[0]


def _broken(height: Expr, flow: Flow) -> Expr:
    return minimum(height, breaking * maximum(flow.depth, 0))


def _travel() -> Expr:
    """A unit vector in the model's plane. Half way between opposite directions any is as good as another."""
    squared = named("squared_heading", inner(heading.value, heading.value))
    unit = where(squared > _TINY, heading.value / sqrt(maximum(squared, _TINY)), vector(1, 0))
    return named("wave_travel", in_plane(*unit))


def _orbital_velocity(flow: Flow) -> Expr:
    """Its amplitude at the bed, under regular waves of the same energy."""
    waves = _dispersion(flow)
    return named("orbital_velocity", rms_share * _broken(_given_height(), flow) / 2 * waves.frequency * waves.at_bed)


def _stress_amplitude(flow: Flow, roughness: Expr | float) -> Expr:
    """fw U² / 2 with Soulsby's factor for a rough bed, or Stokes's laminar stress if that is more."""
    speed, frequency = _orbital_velocity(flow), _dispersion(flow).frequency
    over_orbit = named("roughness_over_orbit", maximum(roughness * frequency / maximum(speed, _TINY), _TINY))
    friction = named("wave_friction", minimum(1.39 * over_orbit**0.52, _MOST_FRICTION))
    return named("wave_stress", speed * maximum(friction * speed / 2, sqrt(_VISCOSITY * frequency)))


def _wave_stress(flow: Flow, roughness: Expr | float) -> Expr:
    return _stress_amplitude(flow, roughness) * _travel()


def _radiation(flow: Flow, phi: Expr) -> Form:
    """∫ S : ∇φ − ∮ {S} n·φ

    Beyond a boundary S is as it is inside, so a wall or an open edge adds no force. The height is linear and S is not,
    which lets a plane surface balance it exactly in a surf zone.
    """
    xx, xy, yy = radiation_shape
    stress = nodal("broken_height", _broken(unbroken_height, flow)) ** 2 * vector(vector(xx, xy), vector(xy, yy))
    within, across = inner(stress, grad(phi)), dot(dot(avg(stress), normal), phi)
    if flow.physics.layered:  # the scheme fades these forces in thin water itself
        return within * dA - across * dE
    return wave_wetness * within * dA - inside(wave_wetness) * across * dE


def wave_force(flow: Flow, velocity: Expr, phi: Expr) -> Form:
    """−∫ (∇·S) / (ρ0 H)·φ, alike at all depths"""
    return dot(wave_push / flow.depth, phi) * flow.volume if flow.physics.layered else _radiation(flow, phi)


class Waves(Feature):
    def __init__(self, options: WaveOptions) -> None:
        self.options = options

    @classmethod
    def of(cls, case: Case, users: Sequence[UsersPart]) -> Self | None:
        return cls(case.waves) if case.waves else None

    def parameters(self) -> dict[str, float]:
        options = self.options
        return {
            "wave_breaking": options.breaking or (0.78 if options.regular else 0.6),
            "wave_rms_share": 1.0 if options.regular else math.sqrt(0.5),
            "wave_ramp_rate": 1 / options.ramp if options.ramp else NO_RAMP,
            "wave_ramp_delay": 0.0 if options.ramp else -1.0,  # with no ramp they are there in the first record
        }

    def prepare(self, context: SetupContext) -> None:
        assert self.options.height and self.options.period
        height = context.first_at_nodes(self.options.height, "waves.height")
        self._checked(context.geometry.nodes, height, context.first_at_nodes(self.options.period, "waves.period"))

    def _checked(self, places: Places, height: np.ndarray, period: np.ndarray) -> np.ndarray:
        """Between a file's calm cells and its others the waves may come out too steep, so a file only gets a note."""
        options, excess = self.options, height - _STEEPEST * GRAVITY * period**2 / (2 * math.pi)
        if excess.max(initial=0) > 0:
            worst = int(excess.argmax())
            fault = "the waves are steeper than any can be"
            example = f": {height[worst]:.3g} m high with a period of {period[worst]:.3g} s at {places.describe(worst)}"
            if not any(isinstance(source, FileSource) for source in (options.height, options.period)):
                raise (options.key / "period").error(fault + example)
            report.note_once(f"{options.key}: {fault}", example)
        return np.stack([height, period])

    def diagnostics(self) -> Diagnostics:
        return {
            "wave_stress": lambda flow: partial(_wave_stress, flow),
            "surf": lambda flow: _given_height() / (breaking * flow.depth) if self.options.force else None,
            "bed_stirring": lambda flow: partial(_stress_amplitude, flow) if self.options.drag else None,
        }

    def terms(self, physics: Unknowns) -> list[Term]:
        """Broken waves press as the water's own weight does. Held over a whole step, that would feed long waves."""
        stepping = Stepping.EXPLICIT if physics.layered else Stepping.FAST
        return [Term.of(MOMENTUM, wave_force, stepping)] if self.options.force else []

    def meet_equations(self, context: SetupContext, physics: Unknowns) -> None:
        if self.options.drag and momentum_term(Flow(physics), "bed_drag").origin != "model":
            report.note(f"{self.options.key}: they add nothing to the bed's drag, which the equations have replaced")

    def before_step(self, flow: Flow) -> list[Launch]:
        if not self.options.force:
            return []
        n, (x, y) = named("group_share", _dispersion(flow).group_share), _travel()
        shape = GRAVITY / 8 * rms_share**2 * vector(n * (1 + x * x) - 0.5, n * x * y, n * (1 + y * y) - 0.5)
        statements = [assign(unbroken_height, _given_height()), assign(radiation_shape, shape)]
        statements += [] if flow.physics.layered else [assign(wave_wetness, flow.wetness)]
        return [Kernel("wave_radiation", "the waves' height, and their radiation stress over its square", statements)()]

    def coefficients(self, flow: Flow, first: bool) -> list[Statement]:
        if not (self.options.force and flow.physics.layered):
            return []
        return [project(wave_push, _radiation(flow, test_function(wave_push)))]

    def outputs(self, flow: Flow) -> Mapping[str, Output]:
        height, regular = _broken(_given_height(), flow), self.options.regular
        stress = reference_density * _stress_amplitude(flow, flow.roughness_length)
        return {
            "wave_height": Output(
                height,
                "m",
                f"{'' if regular else 'significant '}height of the waves, as broken",
                standard_name="" if regular else "sea_surface_wave_significant_height",
            ),
            "orbital_velocity": Output(
                _orbital_velocity(flow), "m s-1", "amplitude of the waves' velocity at the bed", default=False
            ),
            "wave_stress": Output(stress, "Pa", "amplitude of the waves' stress on the bed", default=False),
        }

    def forcing_series(self, context: SetupContext, domain: Domain, physics: Unknowns) -> list[ForcingSeries]:
        places, corners = domain.places(domain.corner_nodes[0]), domain.corner_nodes[1]
        height, period, direction = (
            sampled(getattr(self.options, name), f"waves.{name}", places, context.period)
            for name in ("height", "period", "direction")
        )

        def at_corners(pair: np.ndarray) -> np.ndarray:
            return np.stack([part[corners].reshape(-1, 1, 1, 3) for part in pair], 2)

        def travel(degrees: np.ndarray) -> np.ndarray:
            return -np.stack([np.sin(np.radians(degrees)), np.cos(np.radians(degrees))])

        return [
            ForcingSeries(sea_state, combined([height, period], partial(self._checked, places)).mapped(at_corners)),
            ForcingSeries(heading, direction.mapped(travel).mapped(at_corners)),
        ]
