"""Open boundaries: the state just outside, from tides and given series."""

from collections.abc import Callable

from slimgen.language import (
    EDGE,
    LATERAL,
    SIDE,
    Expr,
    Field,
    Kernel,
    Parameter,
    assign,
    column_sum,
    dot,
    inside,
    named,
    normal,
    on_boundary,
    outside,
    vector,
    where,
)

from .flow import Flow, Layout, dt, still_depth
from .forced import Forced, in_plane, ramp_and_slope

# How far the outside elevation is pulled to the given one: 0 at a wall or where the flux is given,
# 1 for Flather's condition, 2 where the elevation is given. The transport is pulled by the rest of 2.
ELEVATION_PULL = {"wall": 0, "flux": 0, "flather": 1, "radiation": 1, "elevation": 2}
elevation_pull = Field("elevation_pull", SIDE, storage="boundary")
is_open = Field("is_open", SIDE, storage="boundary")
follows_air = Field("follows_air", SIDE, storage="boundary")  # 1 where a storm's inverse barometer is added
ramp_rate = Field("ramp_rate", SIDE, storage="boundary")  # 1 / duration
elevation_before_ramp = Field("elevation_before_ramp", EDGE, storage="boundary")

given_elevation = Forced("given_elevation", EDGE, storage="boundary")
given_inflow = Forced("given_inflow", EDGE, storage="boundary")  # m²/s

# Each of these holds Taylor coefficients about the middle of the step: value, rate, half the second derivative.
tide_elevation = Field("tide_elevation", EDGE, 3, "boundary")
tide_outflow = Field("tide_outflow", EDGE, 3, "boundary")
open_elevation = Field("open_elevation", EDGE, 3, "boundary")
open_outflow = Field("open_outflow", EDGE, 3, "boundary")
open_mean_velocity = Field("open_mean_velocity", EDGE, 2, "boundary")

lead = Parameter("lead")  # from the middle of the step, in steps


def given_velocity(physics: Layout) -> Forced:
    return Forced("given_velocity", LATERAL if physics.layered else EDGE, 2, "boundary")


def open_velocity(physics: Layout) -> Field:
    return Field("open_velocity", LATERAL if physics.layered else EDGE, 2, "boundary")


def given_tracers(physics: Layout, group: str) -> Forced:
    return Forced(f"given_{group}", LATERAL if physics.layered else EDGE, len(physics.tracer_groups[group]), "boundary")


def open_boundary(flow: Flow) -> Kernel:
    physics = flow.physics
    ramp, ramp_slope = ramp_and_slope(ramp_rate)

    def ramped(series: Expr) -> Expr:
        return ramp * series + ramp_slope * vector(0, series[0], series[1])

    velocity = open_velocity(physics)
    if physics.layered:
        mean = column_sum(open_mean_velocity, inside(flow.thickness / flow.depth) * velocity)
    else:
        mean = assign(open_mean_velocity, velocity)
    rise = tide_elevation + vector(given_elevation.value - elevation_before_ramp, given_elevation.rate, 0)
    outflow = ramped(tide_outflow - vector(given_inflow.value, given_inflow.rate, 0))
    return Kernel(
        "open_boundary",
        "the elevation, transport and velocity that open edges are given during this step",
        assign(velocity, ramp * in_plane(*given_velocity(physics).value)),
        mean,
        assign(
            open_elevation, ramped(rise) + vector(elevation_before_ramp - follows_air * inside(flow.storm_load), 0, 0)
        ),
        assign(
            open_outflow, outflow + vector((still_depth + open_elevation[0]) * dot(open_mean_velocity, normal), 0, 0)
        ),
    )


def _now(taylor: Field) -> Expr:
    return taylor[0] + lead * dt * (taylor[1] + lead * dt * taylor[2])


def elevation_jump(elevation: Expr, above_bed: Callable[[Expr], Expr]) -> Expr:
    """Inside minus outside."""
    given = above_bed(_now(open_elevation))
    own = inside(elevation)
    return named("elevation_jump", where(on_boundary, elevation_pull * (own - given), own - outside(elevation)))


def outflow_jump(transport: Expr, overflow: Expr | float) -> Expr:
    own = dot(inside(transport), normal)
    at_boundary = (2 - elevation_pull) * (own - _now(open_outflow) - overflow)
    return named("outflow_jump", where(on_boundary, at_boundary, own - dot(outside(transport), normal)))


def normal_velocity_jump(flow: Flow) -> Expr:
    """A wall mirrors the flow. An open edge passes the depth mean, and holds the shear to the given one."""
    own = dot(inside(flow.velocity), normal)
    wanted = is_open * dot(inside(flow.mean_velocity) + open_velocity(flow.physics) - open_mean_velocity, normal)
    return named("normal_jump", where(on_boundary, 2 * (own - wanted), own - dot(outside(flow.velocity), normal)))


def entering_velocity(flow: Flow, mean: bool = False) -> Expr:
    """Inflow brings the given velocity and that of a given flux, and so no momentum if neither is given."""
    given_flux = open_outflow[0] / inside(flow.depth) - dot(open_mean_velocity, normal)
    given = open_mean_velocity if mean and flow.physics.layered else open_velocity(flow.physics)
    return given + (1 - elevation_pull / 2) * given_flux * normal


def upwind_value(value: Expr, outflow: Expr, entering: Expr) -> Expr:
    return where(outflow > 0, inside(value), where(on_boundary, entering, outside(value)))
