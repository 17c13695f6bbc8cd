"""The terms of the momentum equation, other than advection and the surface slope."""

from slimgen.language import (
    COLUMN,
    TRIANGLE,
    Expr,
    Field,
    Form,
    Parameter,
    avg,
    dot,
    grad,
    inside,
    maximum,
    named,
    normal,
    outside,
    vector,
)

from . import boundary, sources
from .density import internal_speed
from .drag import bed_drag
from .drying import wetness
from .flow import Flow
from .forced import Forced, in_plane
from .mixing import horizontal_viscosity, vertical_viscosity
from .physics import GRAVITY, Physics, Term
from .pressure import baroclinic_pressure
from .surface import surface_load, surface_stress

coriolis_parameter = Field("coriolis_parameter", TRIANGLE)
map_turning = Field("map_turning", COLUMN, 2)  # how fast a straight course turns on the map, for each m/s
body_force = Field("body_force", COLUMN, 2)  # m/s²
sponge_mean_target = Forced("sponge_mean_velocity", TRIANGLE, 2)


def coriolis(flow: Flow, velocity: Expr, phi: Expr) -> Form:
    """−∫ f (e_z × u)·φ, with the map's curvature added to f"""
    rate = named("turning_rate", coriolis_parameter + dot(map_turning, velocity))
    return rate * dot(vector(velocity[1], -velocity[0]), phi) * flow.volume


def wind_stress(flow: Flow, velocity: Expr, phi: Expr) -> Form:
    """∫ τ·φ / ρ0 over the surface"""
    return dot(surface_stress, phi) * flow.surface


def applied_force(flow: Flow, velocity: Expr, phi: Expr) -> Form:
    """∫ (a − g ∇(p_air / gρ0 − η_equilibrium))·φ"""
    acceleration = body_force - GRAVITY * grad(surface_load) if flow.physics.loaded else body_force
    return dot(named("acceleration", wetness(flow) * acceleration), phi) * flow.volume


def internal_wave_penalty(flow: Flow, velocity: Expr, phi: Expr) -> Form:
    """−∮ (c/2) {J} ([u]·n) n·φ, with c the speed of internal waves, which it upwinds"""
    speed = maximum(inside(internal_speed), outside(internal_speed))
    push = named("penalty_push", speed / 2 * avg(flow.thickness) * boundary.normal_velocity_jump(flow))
    return -push * dot(normal, phi) * flow.sides


def sponge(flow: Flow, velocity: Expr, phi: Expr) -> Form:
    """Relaxes to the target. The depth mean is spared, so that tides pass, unless sponge_mean is 1."""
    excess = velocity - in_plane(*sources.sponge_target(flow.physics, "velocity", 2).value)
    spared = (1 - Parameter("sponge_mean")) * (flow.mean_velocity - in_plane(*sponge_mean_target.value))
    return -sources.sponge_rate * dot(excess - spared, phi) * flow.volume


def momentum_terms(physics: Physics) -> list[Term]:
    layered = physics.layered
    candidates = [
        (Term(coriolis), True),
        (Term(baroclinic_pressure), layered and physics.density != "constant"),
        (Term(internal_wave_penalty), layered and physics.density != "constant"),
        (Term(horizontal_viscosity, slow=True), True),
        (Term(wind_stress), True),
        (Term(applied_force), True),
        (Term(sources.rain), physics.fresh_water),
        (Term(sponge), physics.sponge),
        (Term(vertical_viscosity, implicit=True), layered),
        (Term(bed_drag, implicit=True), layered),
    ]
    return physics.with_user_terms("momentum", [item for item, wanted in candidates if wanted])


def fast_terms(physics: Physics) -> list[Term]:
    """Without layers, these are evaluated in every Runge-Kutta stage; the rest once a step."""
    return [item for item in momentum_terms(physics) if item.build is coriolis or item.implicit]
