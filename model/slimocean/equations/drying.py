"""Wetting and drying. A thin film stays on dry land, and no triangle may give more water than it has."""

from slimgen.language import (
    COLUMN,
    Condition,
    Expr,
    Field,
    Parameter,
    Statement,
    assign,
    corner_max,
    corner_min,
    inside,
    maximum,
    minimum,
    named,
    nodal,
    norm,
    on_boundary,
    outside,
    triangle_mean,
    where,
)
from slimgen.language.expression import as_expr

from .flow import Flow, dt, inradius, still_depth

film = Parameter("film")
SHALLOW_FILMS = 10  # a triangle with a corner shallower than this many films mixes as one body
_HEAD_BY_DEPTH = 5  # at 10, a wave in a flooding corner outruns the sub-step
_TINY = 1e-30

greatest_outflow = Field("greatest_outflow", COLUMN)  # m²/s on any edge, during this step
stage_wetness = Field("stage_wetness", COLUMN)  # how far the layered forces hold, against the depth-averaged ones
shallow_flag = Field("shallow_flag", COLUMN)  # at the step's start


def _between(value: Expr, low: float, high: float) -> Expr:
    """0 up to `low` films, rising to 1 at `high`."""
    return minimum(maximum((value / film - low) / (high - low), 0), 1)


def wetness(flow: Flow) -> Expr:
    """Weighs the forces and surface fluxes that a film cannot bear."""
    if not flow.physics.drying:
        return as_expr(1)
    return named("wetness", _between(corner_min(flow.depth), 2, SHALLOW_FILMS))


def is_shallow(flow: Flow) -> Condition:
    return corner_min(flow.depth) < SHALLOW_FILMS * film


def allowance_statements(start: Flow) -> list[Statement]:
    """At this rate on every edge, a triangle would just drain to the film in one step."""
    spare = maximum(triangle_mean(start.depth) - film, 0)
    return [assign(greatest_outflow, spare * inradius / (2 * dt)), assign(shallow_flag, where(is_shallow(start), 1, 0))]


def allowed(outflow: Expr) -> Expr:
    most_in = where(on_boundary, -outflow, outside(greatest_outflow))
    return minimum(maximum(outflow, -most_in), inside(greatest_outflow))


def driving_elevation(flow: Flow) -> Expr:
    """Land that stands above the water in its triangle counts as level with it, so a lake at rest stays at rest.

    As a corner floods, its head grows with its depth. A sudden switch would chatter, and drive currents by itself.
    """
    head = nodal("head", _HEAD_BY_DEPTH * maximum(flow.depth - 2 * film, 0))
    water_level = named("water_level", corner_max(minimum(flow.elevation, corner_min(flow.elevation) + head)))
    return nodal("driving_elevation", minimum(flow.elevation, water_level + head))


def filled(storage: Expr) -> Expr:
    """Raises corners to the film with water from the triangle's other corners."""
    excess = storage + still_depth - film
    lack, spare = nodal("lack", maximum(-excess, 0)), nodal("spare", maximum(excess, 0))
    needed, available = triangle_mean(lack), triangle_mean(spare)
    moved = named("moved", minimum(needed, available))
    return storage + lack * (moved / maximum(needed, _TINY)) - spare * (moved / maximum(available, _TINY))


def tamed(transport: Expr, storage: Expr) -> Expr:
    """A shallow corner moves with its triangle, a film not at all, and nothing faster than the step can follow."""
    depth = nodal("new_depth", storage + still_depth)
    mean_depth = triangle_mean(depth)
    together = depth * named("body_velocity", _between(mean_depth, 1.5, 3) * triangle_mean(transport) / mean_depth)
    alone = named("independence", _between(depth, 2, SHALLOW_FILMS))
    blended = named("blended", alone * transport + (1 - alone) * together)
    return blended * minimum(depth * inradius / (2 * dt) / maximum(norm(blended), _TINY), 1)
