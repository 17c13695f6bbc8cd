"""Quiet water, in which only the surface waves are fast. Its Runge-Kutta stages hold them and a frozen force alone.

A triangle is quiet for a step if it is deep, slow and smooth at the start. Without layers its advection, Coriolis force
and drag then join the frozen force, by the midpoint rule over a cycle of two, four or eight sub-steps. If it does not
stay nearly so, the step is taken again with no triangle quiet.
"""

from collections.abc import Callable

from slimgen.language import (
    COLUMN,
    Condition,
    Expr,
    Field,
    Form,
    Kernel,
    Launch,
    Parameter,
    Statement,
    assign,
    avg,
    corner_max,
    corner_min,
    dA,
    dE,
    dot,
    edge_max,
    grad,
    inner,
    inside,
    maximum,
    minimum,
    named,
    nodal,
    normal,
    outside,
    project,
    sqrt,
    test_function,
    triangle_mean,
    where,
)

from ..components.physics import Physics
from ..equations import bores, boundary, external
from ..equations.constants import GRAVITY
from ..equations.external import damping_rate, slow_force
from ..equations.flow import Flow, TimeLevel, dt
from ..scheme.external_mode import advanced, edge_flux, fast_terms, flat_forces, rise
from .levels import (
    DISTURBED,
    NEAR_BREAKING,
    fast_level,
    overrun,
    own_euler_step,
    quiet_flux,
    quiet_speed,
    share_at,
    slow_level,
    undivided_step,
)

CYCLES = (8, 4, 2)  # sub-steps
# What quiet water is at the start of a step. It must stay within twice these.
_LEAST_FILMS = 50
_MOST_FROUDE = 0.175
_MOST_STRAYING = 0.1  # of a corner's velocity from its triangle's, over the speed of waves
_MOST_JUMP = 0.03  # of the surface at an edge, over the depth
_MOST_BORE = 0.0025  # the same beyond what the bed's relief explains; the limiter of bores starts there
_MOST_BRAKING = 0.25  # the drag's rate times a cycle's length

allows_quiet = Parameter("allows_quiet")
# A triangle's fast level if it is of that kind, or else -1.
quiet_level, restless_level = Field("quiet_level", COLUMN), Field("restless_level", COLUMN)
# The same for quiet triangles whose cycle is no longer than so many sub-steps.
cycle_levels = {8: quiet_level, 4: Field("short_cycle_level", COLUMN), 2: Field("shortest_cycle_level", COLUMN)}
own_cycle = Field("own_cycle", COLUMN)

quiet_force, opening_force = slow_force.like("quiet_force"), slow_force.like("opening_force")
middle_of = Parameter("middle_of")  # the length of the cycles that are at their middle


def may_be_quiet(physics: Physics) -> bool:
    """Without layers, a user's fast or implicit term has been promised every stage."""
    return physics.layered or all(term.origin == "model" for term in fast_terms(physics))


def _drag_rate(flow: Flow, physics: Physics) -> Expr:
    return corner_max(sum(term.pointwise(flow) for term in fast_terms(physics) if term.pointwise))


def _is_calm(flow: Flow, physics: Physics, divisor: Expr | float, slack: float) -> Condition:
    """A value that is not a number fails it. `divisor` is that of the step, for which the drag must be weak enough."""
    depth, velocity, jump = flow.depth, flow.mean_velocity, boundary.elevation_jump(flow)
    least, straying = named("least_depth", corner_min(depth)), nodal("straying", velocity - triangle_mean(velocity))
    step = named("relative_jump", edge_max(abs(jump) / inside(depth)))
    calm = (
        (
            slack * least
            > flow.physics.wet_dry.films(_LEAST_FILMS) + corner_max(flow.elevation) - corner_min(flow.elevation)
        )
        & (corner_max(inner(velocity, velocity) / depth) < GRAVITY * (slack * _MOST_FROUDE) ** 2)
        & (corner_max(inner(straying, straying) / depth) < GRAVITY * (slack * _MOST_STRAYING) ** 2)
        & (step < slack * _MOST_JUMP)
        & (step - bores.relief(flow) < slack * _MOST_BORE)
    )
    if physics.layered:
        return calm
    if flow.surf is not None:  # its force follows the depth as the surface's pressure does, and cannot be frozen
        calm &= corner_max(flow.surf) < (NEAR_BREAKING if slack == 1 else 1)
    return calm & (2 * own_euler_step * own_cycle * divisor * _drag_rate(flow, physics) < slack * _MOST_BRAKING)


def choosing(physics: Physics) -> list[Launch]:
    """These follow the choice of the levels."""
    flow, gap = Flow(physics), fast_level - slow_level
    # A cycle is no longer than a slow step. With layers it only says how often the water is looked at.
    cycle = where(fast_level > 1.5, 8, 0) if physics.layered else 1 / share_at(minimum(gap, 3))
    quiet = _is_calm(flow, physics, undivided_step / dt, 1) & (own_cycle > 1.5) & (allows_quiet > 0)
    quiet &= physics.overflow.crossing() < 0.5
    if physics.limiter and not physics.layered:
        quiet &= maximum(bores.roller(flow), edge_max(outside(bores.roller(flow)))) < 1e-6
    sorting = Kernel(
        "choose_quiet",
        "the triangles in which only the waves are fast",
        assign(own_cycle, cycle),
        assign(quiet_level, where(quiet, fast_level, -1)),
        assign(restless_level, where(quiet_level > -0.5, -1, fast_level)),
        [assign(cycle_levels[most], where(own_cycle < most + 0.5, quiet_level, -1)) for most in CYCLES[1:]],
    )
    beside_quiet = maximum(inside(quiet_level), outside(quiet_level)) > -0.5
    speed = assign(quiet_speed, where(beside_quiet, sqrt(GRAVITY * maximum(avg(flow.depth), 0)), 0))
    edges = Kernel("quiet_edges", "the speed of waves, which both sides of a quiet edge keep", speed)
    return [sorting(lead=-0.5), edges()]


def _wave_fluxes(flow: Flow) -> tuple[Expr, Expr]:
    """The water's flux and the push of the Riemann problem, as it is for waves of a frozen speed."""
    jump, outflow_jump = boundary.elevation_jump(flow), boundary.outflow_jump(flow.transport, 0)
    depth = named("edge_depth", inside(flow.depth) - jump / 2)
    outflow = named("mean_outflow", dot(inside(flow.transport), normal) - outflow_jump / 2)
    push = named("edge_push", (quiet_speed * outflow_jump - GRAVITY * depth * jump) / 2)
    return quiet_flux(outflow, jump), push


def wave_statements(
    physics: Physics, flow: Flow, new: Flow, weight: float, euler_step: Expr, flux_of: Callable[[Expr], Expr]
) -> list[Statement]:
    """As stage_statements(), for quiet water."""
    base, (flux, edge_push) = Flow(physics, TimeLevel.END), _wave_fluxes(flow)
    push = slow_force.like("push", storage="local")
    phi = test_function(push)
    pressure: Form = -GRAVITY * flow.depth * dot(grad(flow.elevation), phi) * dA - edge_push * dot(normal, phi) * dE
    if physics.layered:
        force = external.eased(push + slow_force - damping_rate * flow.transport, damping_rate, euler_step)
    else:
        force = push + quiet_force
    storage = nodal("new_storage", advanced(base.storage, flow.storage, rise, weight, euler_step))
    return [
        assign(edge_flux, flux_of(flux)),
        project(rise, external.volume_balance(flow, edge_flux, test_function(rise))),
        project(push, pressure),
        assign(new.elevation, physics.wet_dry.elevation_storing(storage)),
        assign(new.transport, advanced(base.transport, flow.transport, force, weight, euler_step)),
    ]


def cycle_kernel(physics: Physics, flow: Flow) -> Kernel:
    """It runs at the start and the middle of a cycle, on the sub-steps' own state."""
    calm = _is_calm(flow, physics, 1, 2)
    statements = [assign(overrun, where(calm, overrun, DISTURBED))]
    if physics.layered:
        return Kernel("watch_quiet", "whether quiet water has stayed so", statements)
    fast = slow_force.like("fast_force", storage="local")
    forces, rate = flat_forces(physics, flow, _wave_fluxes(flow)[0], test_function(fast))
    now = nodal("force_now", fast - rate * flow.transport)
    return Kernel(
        "quiet_forces",
        "freezes the advection, the Coriolis force and the drag of quiet water",
        statements,
        project(fast, forces),
        # The second half makes up for the first one's older force.
        assign(quiet_force, slow_force + where(abs(own_cycle - middle_of) < 0.5, 2 * now - opening_force, now)),
        assign(opening_force, now),
    )


def at_cycle_point(physics: Physics, place: int) -> Field | None:
    """Selects the triangles whose cycles have a start or a middle at this place in the longest one."""
    if place % (CYCLES[0] // 2) == 0:
        return quiet_level
    return None if physics.layered else cycle_levels[2 * place]
