"""One class of sand or mud: its constants, and the stress that it feels."""

import math
from dataclasses import dataclass

from slimgen.language import (
    TRIANGLE,
    Expr,
    Field,
    Parameter,
    assign,
    grad,
    inner,
    log,
    maximum,
    minimum,
    named,
    norm,
    sqrt,
    where,
)
from slimgen.language.spaces import Space

from ...case.sediment import SedimentOptions
from ...equations.constants import GRAVITY, KARMAN
from ...equations.flow import Flow, reference_density
from ...equations.terms import momentum_term
from ...equations.wave_current import mean_stress_gain

VISCOSITY = 1e-6  # of water, m²/s
TINY = 1e-15  # its square is a normal number in single precision
DEPTH_OVER_ROUGHNESS = 11.036  # 30 / e
_MUDS_CRITICAL_STRESS = 0.2  # Pa
_SHIELDS_CURVE = ((4, 0.24, -1), (10, 0.14, -0.64), (20, 0.04, -0.1), (150, 0.013, 0.29), (math.inf, 0.055, 0))
_GRAIN_ROUGHNESS = 3  # diameters

porosity, active_layer = Parameter("porosity"), Parameter("active_layer")
given_roughness = Field("nikuradse_roughness", TRIANGLE)
# The distance from the nearest open edge; and how far what enters there has found its profile, from 0 to 1.
development = Field("profile_development", TRIANGLE, 2)


class SedimentClass:
    """Its numbers reach kernels as parameters, so that changing them compiles nothing."""

    def __init__(self, name: str, options: SedimentOptions, water_density: float, porosity: float) -> None:
        self.name, self.options = name, options
        self.packing = options.density * (1 - porosity)  # the kilograms in a cubic metre of bed
        self.buoyancy = GRAVITY * (options.density / water_density - 1)
        if self.buoyancy <= 0:
            raise (options.key / "density").error(f"these grains would float in water of {water_density:g} kg/m³")
        self.size = options.diameter * (self.buoyancy / VISCOSITY**2) ** (1 / 3)
        self.weight = water_density * self.buoyancy * options.diameter  # Pa for each unit of Shields's number

    @property
    def settling(self) -> float:
        """Van Rijn's three ranges, of which the first is Stokes's law."""
        diameter = self.options.diameter
        if self.options.settling:
            return self.options.settling
        if diameter <= 1e-4:
            return self.buoyancy * diameter**2 / (18 * VISCOSITY)
        if diameter <= 1e-3:
            return 10 * VISCOSITY / diameter * (math.sqrt(1 + 0.01 * self.size**3) - 1)
        return 1.1 * math.sqrt(self.buoyancy * diameter)

    @property
    def usual_critical_stress(self) -> float:
        if self.options.is_mud:
            return _MUDS_CRITICAL_STRESS
        return self.weight * next(
            scale * self.size**power for most, scale, power in _SHIELDS_CURVE if self.size <= most
        )

    def parameters(self) -> dict[str, float]:
        options = self.options
        values = {
            "diameter": options.diameter,
            "density": options.density,
            "packing": self.packing,
            "weight": self.weight,
            "size_effect": self.size**-0.3,
            "unit_load": math.sqrt(self.buoyancy * options.diameter**3),
            "settling": self.settling,
            "usual_critical_stress": self.usual_critical_stress,
            "bed_load_scale": options.bed_load_scale,
            "load_coefficient": getattr(options.bed_load, "coefficient", 0),
            "erosion_scale": options.erosion_scale,
            "deposition_stress": options.deposition_stress or 1 / TINY,
        }
        return {self.number(name).name: value for name, value in values.items()}

    def number(self, what: str) -> Parameter:
        return Parameter(f"{what}_of_{self.name}")

    def field(self, what: str, space: Space = TRIANGLE, components: int | None = None, storage: str = "kept") -> Field:
        return Field(f"{what}_of_{self.name}", space, components, storage)


@dataclass(frozen=True)
class Grains:
    """What a law of bed load or of erosion is given. All is in SI units."""

    diameter: Expr
    density: Expr
    settling: Expr
    weight: Expr  # (ρs − ρ) g d, by which a stress becomes Shields's number
    critical_stress: Expr
    speed: Expr  # of the current, as a depth mean
    stress: Expr  # on the grains, at its peak under any waves
    current_stress: Expr  # the same as a mean over the waves
    total_stress: Expr  # with that on ripples, which mixes the water


def log_law(depth: Expr, roughness: Expr) -> Expr:
    """The drag coefficient of Nikuradse's roughness. The law has no meaning in water shallower than that."""
    return named("log_law_drag", (KARMAN / log(DEPTH_OVER_ROUGHNESS * maximum(depth / roughness, 1))) ** 2)


def _users_drag(flow: Flow) -> Expr | None:
    """The coefficient that a user's term of bed_drag amounts to, if there is one."""
    if momentum_term(flow, "bed_drag").origin == "model":
        return None
    return norm(flow.bed_stress) / (reference_density * (inner(flow.mean_velocity, flow.mean_velocity) + TINY))


def whole_drag(flow: Flow, depth: Expr, has_roughness: bool) -> Expr:
    if has_roughness:
        return log_law(depth, given_roughness)
    return flow.calm_drag_coefficient if (users := _users_drag(flow)) is None else users


def driving_velocity(flow: Flow) -> Expr:
    """The depth-mean current; with layers, the one that would give the bed its stress, and has that direction."""
    if not flow.physics.layered:
        return flow.mean_velocity
    stress = flow.bed_stress / reference_density
    drag = flow.drag_coefficient if (users := _users_drag(flow)) is None else users
    felt = stress / sqrt(maximum(drag * norm(stress), TINY**2))
    # Thin water moves as one body, and water that has just entered has yet to find its profile.
    away, current = grad(development[0]), flow.mean_velocity
    entering = minimum(maximum(2 * inner(current, away) / (norm(current) * norm(away) + TINY), 0), 1)
    share = where(drag > 0, flow.wetness * (1 - entering * (1 - development[1])), 0)
    velocity = current + share * (felt - current)
    return flow.derived("driving_velocity", TRIANGLE, 2, lambda field: [[assign(field, velocity)]])


def _under_waves(current: Expr, direction: Expr, waves: Expr) -> tuple[Expr, Expr]:
    """Soulsby's mean and greatest stress, from the current's alone and the waves' as a vector."""
    amplitude = named("wave_amplitude", norm(waves))
    mean = named("mean_stress", current * mean_stress_gain(amplitude, current))
    return mean, sqrt(mean**2 + amplitude**2 + 2 * mean * abs(inner(direction, waves)))


def felt_by(kind: SedimentClass, flow: Flow, velocity: Expr, depth: Expr, drag: Expr) -> Grains:
    """`drag` is that of the whole bed. Mud feels it all, and sand only that of its own grains."""
    diameter, squared = kind.number("diameter"), named("squared_speed", inner(velocity, velocity))
    speed, roughness = named("speed", sqrt(squared)), _GRAIN_ROUGHNESS * diameter
    total = reference_density * drag * squared
    mean = peak = total if kind.options.is_mud else reference_density * log_law(depth, roughness) * squared
    if flow.wave_stress:
        waves = reference_density * flow.wave_stress(roughness / 30)
        mean, peak = _under_waves(named("current_stress", mean), velocity / (speed + TINY), waves)
        total += norm(waves)
    critical = kind.field("critical_stress") if kind.options.critical_stress else kind.number("usual_critical_stress")
    constants = diameter, kind.number("density"), kind.number("settling"), kind.number("weight"), critical
    return Grains(*constants, speed, named("grain_stress", peak), mean, named("total_stress", total))
