"""The spiral flow in a bend, for a model without layers: tan δ, by which it turns the bed load to the left.

It takes some twenty depths to adapt to the streamlines. Taken from them at once, it would make short bed forms grow.
"""

from slimgen.language import (
    COLUMN,
    Field,
    Parameter,
    Statement,
    assign,
    avg,
    dE,
    dot,
    grad,
    maximum,
    minimum,
    named,
    norm,
    normal,
    outside,
    project,
    sqrt,
    test_function,
    triangle_mean,
    vector,
)

from ...equations.constants import KARMAN
from ...equations.flow import Flow, dt
from .grains import TINY, whole_drag

_MOST_TURNING = 1
_DRAGS = 1e-3, 1e-2  # between which the theory of the adaptation holds

turning = Field("secondary_turning", COLUMN)
adapted_turning = Field("adapted_turning", COLUMN)


def adapting(flow: Flow, has_roughness: bool) -> list[Statement]:
    """Upwind, and implicit in the triangle's own value, so it is stable at any step."""
    current, depth = named("mean_current", triangle_mean(flow.mean_velocity)), triangle_mean(flow.depth)
    change, speed = dot(grad(flow.mean_velocity), current), named("mean_speed", norm(current))
    curvature = (current[0] * change[1] - current[1] * change[0]) / (speed**3 + TINY)
    steady = minimum(maximum(Parameter("secondary_flow") * depth * curvature, -_MOST_TURNING), _MOST_TURNING)
    drag = minimum(maximum(triangle_mean(whole_drag(flow, depth, has_roughness)), _DRAGS[0]), _DRAGS[1])
    shear = named("profile_shear", sqrt(drag) / KARMAN)
    rate = named("adaptation_rate", flow.wetness * speed * 2 * KARMAN**2 * shear / ((1 - 2 * shear) * depth))
    inflow = Field("spiral_inflow", COLUMN, 2, "local")
    brought = maximum(-dot(avg(flow.mean_velocity), normal), 0) * vector(1, outside(turning))
    return [
        project(inflow, dot(brought, test_function(inflow)) * dE),
        assign(adapted_turning, (turning / dt + inflow[1] + rate * steady) / (1 / dt + inflow[0] + rate)),
    ]
