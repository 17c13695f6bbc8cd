"""Measures how fast the bed moves beside the step and the flow, for the step's length and for notes on the factor."""

from collections.abc import Mapping

from slimgen.language import (
    COLUMN,
    Expr,
    Field,
    Statement,
    assign,
    corner_max,
    maximum,
    minimum,
    named,
    nodal,
    norm,
    triangle_mean,
    vector,
    where,
)
from slimgen.language.expression import as_expr

from ...equations.bed import bed_factor
from ...equations.flow import Flow, dt
from ...equations.wet_dry import SHALLOW_FILMS
from .bed_load import BedLoad, bed_seconds
from .grains import TINY
from .stores import Stores
from .suspension import Suspension

LONGEST_STEP, _HALVINGS = 4096.0, 24  # s
_MARGIN = 1.4  # the step is halved before the load must be held back
_MOST_FILLING, _MOST_STRIPPING = 0.2, 0.5  # in a step: of the depth, and of the active layer
_FASTEST_COUNTED = 1e-4  # depths a second: a whole one in a flood. Bursts at the water's edge would swamp the mean
_USUAL_EXPONENT = 3  # of the load in the current

bed_halvings = Field("bed_halvings", COLUMN)  # of the longest step, for the bed to be stable
# Sums over time of the sand carried: alone, times its bed forms' speed over the current's, and where it was held back.
carried = Field("sand_carried", COLUMN, 3)
# Likewise of the bed's movement: alone, and times its speed over the depth.
moved = Field("bed_moved", COLUMN, 2)


def _depth(flow: Flow) -> Expr:
    return named("gauged_depth", maximum(triangle_mean(flow.depth), flow.physics.wet_dry.films(SHALLOW_FILMS)))


def has_sand(loads: Mapping[str, BedLoad], suspensions: Mapping[str, Suspension]) -> bool:
    return bool(loads) or any(suspension.has_profile for suspension in suspensions.values())


def statements(
    flow: Flow, stores: Stores, loads: Mapping[str, BedLoad], suspensions: Mapping[str, Suspension]
) -> list[Statement]:
    paces: list[Expr] = [load.pace for load in loads.values()]
    rolling = held = floating = as_expr(0)
    speed = named("gauged_speed", norm(triangle_mean(flow.mean_velocity)))
    for load in loads.values():
        size = triangle_mean(nodal(f"covered_load_of_{load.kind.name}", stores.cover(load.kind) * abs(load.size)))
        rolling, held = rolling + size, held + size * (1 - load.allowed)
    room = _MOST_FILLING * _depth(flow)
    for name, suspension in suspensions.items():
        change = corner_max(abs(suspension.handed)) / dt
        paces.append(change / room)
        if not stores.is_endless:
            paces.append(change / (_MOST_STRIPPING * suspension.reach()))
        if suspension.has_profile:
            content = triangle_mean(flow.column_integral(flow.tracer(name)))
            floating += abs(content) * speed / suspension.kind.number("density")
    pace = named("bed_pace", _MARGIN * LONGEST_STEP * maximum(0, *paces))
    halvings = sum((where(pace > 2**level, 1, 0) for level in range(_HALVINGS)), as_expr(0))
    sand = named("sand_carried_now", rolling + floating)
    outrunning = _USUAL_EXPONENT * bed_seconds / dt * sand / (speed * _depth(flow) + TINY)
    counting = assign(carried, carried + dt * bed_factor * vector(sand, sand * outrunning, held))
    return [assign(bed_halvings, halvings), *[counting] * has_sand(loads, suspensions)]


def noting_rise(flow: Flow, rise: Expr) -> Statement:
    size = named("bed_movement", triangle_mean(nodal("unsigned_rise", abs(rise))))
    return assign(moved, moved + size * vector(1, minimum(size / (dt * _depth(flow)), _FASTEST_COUNTED)))
