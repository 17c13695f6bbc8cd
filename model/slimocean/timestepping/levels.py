"""Local time steps: each triangle's two levels, how the state chooses them, and the borders between them.

At level n a step is the whole step over 2^n. The slow level is that of the currents, the tracers and the layers. The
fast level is that of the external mode's sub-steps. Neighbours differ by one level at most.
"""

from dataclasses import replace

from slimgen.language import (
    COLUMN,
    LATERAL,
    PRISM_POINTS,
    SIDE,
    TRIANGLE_POINTS,
    Expr,
    Field,
    Form,
    Parameter,
    Statement,
    assign,
    column_sum,
    corner_max,
    dA,
    dx,
    edge_max,
    edge_min,
    inner,
    inside,
    maximum,
    minimum,
    named,
    outside,
    prism_mean,
    sqrt,
    triangle_mean,
    vector,
    where,
)
from slimgen.language.expression import as_expr

from ..equations.borders import Borders, across_sides
from ..equations.constants import GRAVITY
from ..equations.copies import Role
from ..equations.flow import Flow, Unknowns, dt, inradius, time

DEEPEST_LEVEL = 15
# What the levels are chosen for, and beyond which a step is taken again in halves.
WAVE_CFL, MOST_WAVE_CFL = 0.92, 1.0  # sub-step × speed / wave_reach
CURRENT_CFL, MOST_CURRENT_CFL = 0.45, 0.55  # step × speed / inradius
_QUICKENING, _SETTING_OFF = 1.15, 0.1  # a current may grow by this factor within a step, and by so many m/s
_FLOODING = 0.3  # m/s, allowed for at the water's edge
# Broken short waves press as the water's weight does. With layers that force is frozen, and would feed long waves if
# the step did not follow this share of their speed.
NEAR_BREAKING, _SURF_SHARE = 0.9, 0.25
_FADING = 0.95  # of a remembered current, whenever levels are chosen
_MOST_SURPRISE = 4  # a current of more times what was allowed for may be no more than the blow-up of a failed step

undivided_step = dt * Parameter("step_divisor")  # levels are chosen for it, so that all of them shorten alike

signal_speeds = Field("signal_speeds", COLUMN, 3)  # of surface waves, the current and internal waves
# The fastest of the last few steps, which a flapping jet will reach again. It outlasts a step that is taken back.
recent_current = Field("recent_current", COLUMN)
longest_step = Field("longest_step", COLUMN)  # that viscosity, rotation and the like allow
wave_reach = Field("wave_reach", COLUMN)  # how far a wave may go in a stable sub-step
slow_level, fast_level = Field("slow_level", COLUMN), Field("fast_level", COLUMN)
# A triangle's own level if it has such a neighbour, or else -1.
beside_finer_slow, beside_finer_fast, beside_coarser_fast = (
    Field(f"beside_{kind}", COLUMN) for kind in ("finer_slow", "finer_fast", "coarser_fast")
)
finer_slow_side, finer_fast_side = Field("finer_slow_side", SIDE), Field("finer_fast_side", SIDE)
# They stand for parameters, so on an edge they need no side.
own_step, own_time, own_euler_step = (
    Field(f"own_{name}", COLUMN, continuous=True) for name in ("step", "time", "euler_step")
)
own_lead = Field("own_lead", COLUMN)  # of its external mode from the middle of the whole step, in steps
is_odd = Field("is_odd", COLUMN)  # its fast level
overrun = Field("overrun", COLUMN)  # 0, or why the step must be taken again
OUTGROWN, DISTURBED = 1, 2  # the flow has outgrown its levels; quiet water has not stayed so
quiet_speed = Field("quiet_speed", SIDE)  # of surface waves if either side is quiet, and otherwise 0
border_flux = Field("border_flux", LATERAL)
takes_border_flux = Parameter("takes_border_flux")


def border_gain(start: Flow, group: str) -> Field:
    """What a group of scalars has received from neighbours with shorter steps, during a column's own."""
    field = start.groups[group]
    return start.physics.copy_of(field, Role.BORDER_GAIN, PRISM_POINTS if field.space.layered else TRIANGLE_POINTS)


def quiet_flux(outflow: Expr, elevation_jump: Expr) -> Expr:
    return named("quiet_flux", outflow + quiet_speed * elevation_jump / 2)


class LevelBorders(Borders):
    """The side with the shorter steps says what crosses an edge, and the other takes the sum."""

    def clock(self, time: Expr, step: Expr) -> tuple[Expr, Expr]:
        return own_time, own_step

    def external_flux(self, usual: Expr, outflow: Expr, elevation_jump: Expr) -> Expr:
        return where(quiet_speed > 0, quiet_flux(outflow, elevation_jump), usual)

    def layer_flux(self, estimate: Expr) -> Expr:
        return where(takes_border_flux * finer_slow_side > 0, border_flux, estimate)

    def share_of_edge(self) -> Expr | float:
        return (1 + inside(slow_level) - outside(slow_level)) / 2

    def own_part(self, form: Form) -> Form:
        within = replace(form, integrals=tuple(part for part in form.integrals if not part.measure.lateral))
        return within + named("own_side", 1 - finer_slow_side) * across_sides(form)

    def handed_in(self, start: Flow, group: str, phi: Expr) -> Form:
        gain = where(beside_finer_slow > -0.5, border_gain(start, group), 0)
        return inner(gain, phi) * (dx if start.groups[group].space.layered else dA)


def current_statements(flow: Flow) -> tuple[list[Statement], Expr]:
    """A bound on each column's fastest current, and the statements that it needs."""
    mean = sqrt(corner_max(flow.physics.wet_dry.squared_speed(flow)))
    if not flow.physics.layered:
        return [], mean
    shear, powers = (
        prism_mean(flow.velocity) - triangle_mean(flow.mean_velocity),
        Field("shear_powers", COLUMN, storage="local"),
    )
    # The eighth-power norm over the layers stands for their maximum, and is never below it.
    return [column_sum(powers, inner(shear, shear) ** 4 / 2)], mean + sqrt(named("root", powers**0.25))


def wave_speed(flow: Flow) -> Expr:
    return sqrt(GRAVITY * corner_max(flow.depth))


def level_for(excess: Expr) -> Expr:
    """How often a step must be halved that is `excess` times too long."""
    excess = named("excess", excess)
    return sum((where(excess > 2**level, 1, 0) for level in range(DEEPEST_LEVEL + 1)), as_expr(0))


def share_at(level: Expr) -> Expr:
    """2 to the power of minus the level, exactly."""
    share = as_expr(1)
    for bit in (8, 4, 2, 1):
        has_it = level > bit - 0.5
        share, level = named("share", share * where(has_it, 0.5**bit, 1)), named("rest", level - where(has_it, bit, 0))
    return share


def speed_statements(flow: Flow) -> list[Statement]:
    statements, current = current_statements(flow)
    allowed = _QUICKENING * maximum(current, recent_current) + _SETTING_OFF + _FLOODING * (1 - flow.wetness)
    slow_waves = flow.internal_wave_speed
    if flow.physics.layered and flow.surf is not None:
        slow_waves += where(corner_max(flow.surf) > NEAR_BREAKING, _SURF_SHARE * wave_speed(flow), 0)
    return [*statements, assign(signal_speeds, vector(wave_speed(flow), allowed, slow_waves))]


def wanted_levels(flow: Flow, least_gap: int, most_gap: int) -> Expr:
    """The slow and the fast level that a triangle's and its neighbours' speeds need. A gap is their difference."""
    waves, current, internal = maximum(signal_speeds, edge_max(outside(signal_speeds)))
    waves = where(flow.wetness < 1, waves, signal_speeds[0])  # land may flood to its neighbours' depth
    slow = level_for(
        undivided_step * maximum((current + internal) / (CURRENT_CFL * inradius), 1 / longest_step, flow.closure_rate)
    )
    fast = named("fast", level_for(undivided_step * (waves + current) / (WAVE_CFL * wave_reach)))
    slow = named("slow", maximum(slow, fast - most_gap))
    fast = maximum(fast, slow + least_gap)
    # To save launches, a GPU may give all triangles the finest sub-step.
    return vector(slow, maximum(fast, Parameter("merged_into")))


def graded(levels: Field) -> Expr:
    return maximum(levels, edge_max(outside(levels)) - 1)


def settling_statements(levels: Field) -> list[Statement]:
    (slow, fast), finest, coarsest = levels, edge_max(outside(levels)), edge_min(outside(levels))
    finer = where(outside(slow) > inside(slow) + 0.5, 1, 0), where(outside(fast) > inside(fast) + 0.5, 1, 0)
    odd = sum(((-1) ** level * where(fast > level + 0.5, 1, 0) for level in range(DEEPEST_LEVEL)), as_expr(0))
    return [
        assign(slow_level, slow),
        assign(fast_level, fast),
        assign(beside_finer_slow, where(finest[0] > slow + 0.5, slow, -1)),
        assign(beside_finer_fast, where(finest[1] > fast + 0.5, fast, -1)),
        assign(beside_coarser_fast, where(coarsest[1] < fast - 0.5, fast, -1)),
        assign(finer_slow_side, finer[0]),
        assign(finer_fast_side, finer[1]),
        assign(own_step, dt * share_at(slow)),
        assign(own_euler_step, dt * share_at(fast) / 2),
        assign(own_time, time),
        assign(own_lead, -0.5),
        assign(is_odd, odd),
        assign(overrun, 0),
        assign(recent_current, _FADING * recent_current),
    ]


def overrun_statements(flow: Flow) -> list[Statement]:
    """Marks a column whose flow has outgrown its levels, or is not a number."""
    statements, current = current_statements(flow)
    current = named("current", current)
    waves_fit = 2 * own_euler_step * (wave_speed(flow) + current) < MOST_WAVE_CFL * wave_reach
    fits = waves_fit & (own_step * current < MOST_CURRENT_CFL * inradius)
    credible = minimum(current, _MOST_SURPRISE * signal_speeds[1])
    return [
        *statements,
        assign(overrun, where(fits, overrun, maximum(overrun, OUTGROWN))),
        assign(recent_current, where(current > recent_current, maximum(credible, recent_current), recent_current)),
    ]


def gaps(layered: bool, has_scalars: bool) -> tuple[int, int]:
    """The fewest and the most levels from a triangle's slow one to its fast one. A step with a middle needs one."""
    return int(layered or has_scalars), 4 if layered else 3


def has_middle(physics: Unknowns) -> bool:
    """Without layers or scalars, a column's own step has nothing to do at its middle."""
    return physics.layered or bool(physics.groups)
