"""Bed drag: τ / ρ0 = Cd |u| u, linearised about the known velocity."""

from slimgen.language import (
    TRIANGLE,
    TRIANGLE_POINTS,
    Expr,
    Field,
    Form,
    Statement,
    assign,
    at_bottom,
    column_sum,
    dot,
    in_bottom_layer,
    log,
    maximum,
    named,
    norm,
    where,
)

from .flow import Flow
from .physics import GRAVITY

KARMAN = 0.4

drag_parameter = Field("drag_parameter", TRIANGLE)  # Cd, z0 or Manning's n
drag_rate = Field("drag_rate", TRIANGLE_POINTS)  # Cd |u|, in m/s


def drag_coefficient(flow: Flow, bed_layer: Expr | None = None) -> Expr:
    law, roughness = flow.physics.drag, drag_parameter
    if law == "quadratic":
        return drag_parameter
    if law == "manning":
        return GRAVITY * drag_parameter**2 * flow.depth ** (-1 / 3)
    # The logarithmic law has no meaning within the roughness, so thin water counts as twenty times as deep as that.
    height = named("height", maximum(flow.depth if bed_layer is None else bed_layer, 20 * roughness))
    logarithm = log(1 + height / roughness)
    if bed_layer is None:  # the law's mean over the depth
        return (KARMAN / ((1 + roughness / height) * logarithm - 1)) ** 2
    # The value at the bed of the law's linear fit over the lowest layer.
    return (KARMAN * height / ((height + 2.5 * roughness) * logarithm - 1.75 * height - 1.5 * roughness)) ** 2


def drag_statements(flow: Flow) -> list[Statement]:
    velocity = Field("bed_velocity", TRIANGLE_POINTS, 2, "local")
    height = Field("bed_layer", TRIANGLE_POINTS, storage="local")
    return [
        column_sum(velocity, where(in_bottom_layer, at_bottom(flow.velocity) / 2, 0)),
        column_sum(height, where(in_bottom_layer, flow.thickness, 0)),
        assign(drag_rate, drag_coefficient(flow, height) * norm(velocity)),
    ]


def bed_drag(flow: Flow, velocity: Expr, phi: Expr) -> Form:
    """−∫ Cd |u*| u·φ over the bed"""
    return -drag_rate * dot(velocity, phi) * flow.bed
