"""The baroclinic pressure gradient r, from ∂z r = −g ∇ρ′ and r = g ρ′ ∇η at the surface."""

from slimgen.language import (
    PRISM_POINTS,
    TRIANGLE_POINTS,
    Expr,
    Field,
    Form,
    Statement,
    above,
    avg,
    below,
    dA,
    dE,
    dot,
    dS_lateral,
    dS_layer,
    dx,
    dzeta,
    grad,
    integrate,
    jump,
    layer_jump,
    named,
    normal,
    project,
    term,
    test_function,
)

from .density import density, surface_density
from .flow import Flow
from .physics import GRAVITY

pressure_gradient = Field("pressure_gradient", PRISM_POINTS, 2, "local")  # r / g


@term
def level_density_gradient(flow: Flow, phi: Expr) -> Form:
    """∫ (J ∇ρ′ − ∂ζρ′ ∇z)·φ, with the jumps across faces lifted into the prisms"""
    z, thickness = flow.z, flow.thickness
    lateral = named("lateral_jump", avg(dzeta(density)) * jump(z) - avg(thickness) * jump(density))
    stacked = named("layer_jump", layer_jump(density) * above(grad(z)))
    return (
        dot(thickness * grad(density) - dzeta(density) * named("layer_slope", grad(z)), phi) * dx
        + lateral / 2 * dot(normal, phi) * dS_lateral
        - dot(stacked / 2, above(phi) + below(phi)) * dS_layer
    )


@term
def surface_slope(flow: Flow, phi: Expr) -> Form:
    """∫ ∇η·φ − ∮ [η]/2 n·φ"""
    return dot(grad(flow.elevation), phi) * dA - jump(flow.elevation) / 2 * dot(normal, phi) * dE


def pressure_statements(flow: Flow) -> list[Statement]:
    slope = Field("surface_slope", TRIANGLE_POINTS, 2, "local")
    rise = pressure_gradient.like("pressure_rise", storage="local")
    return [
        project(slope, surface_slope(flow, test_function(slope))),
        project(rise, -level_density_gradient(flow, test_function(rise))),
        *integrate(pressure_gradient, rise, surface=surface_density * slope),
    ]


def baroclinic_pressure(flow: Flow, velocity: Expr, phi: Expr) -> Form:
    """−∫ r·φ / ρ0"""
    return -GRAVITY / flow.reference_density * dot(pressure_gradient, phi) * flow.volume
