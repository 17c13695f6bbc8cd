"""Horizontal and vertical mixing, by interior penalty methods."""

from slimgen.language import (
    CELL,
    COLUMN,
    Expr,
    Field,
    Form,
    Parameter,
    Statement,
    above,
    assign,
    avg,
    below,
    dot,
    dS_layer,
    dx,
    dzeta,
    grad,
    inner,
    inside,
    jump,
    layer_avg,
    layer_jump,
    layer_mean,
    minimum,
    named,
    normal,
    on_boundary,
    outside,
    sqrt,
    where,
)

from .flow import Flow, dt, inradius, penalty_scale
from .physics import Physics

STABLE_MIXING = 0.04  # the largest horizontal coefficient × step / inradius² that the explicit stages bear

smagorinsky_area = Field("smagorinsky_area", COLUMN)  # (Cs Δ)²
constant_viscosity = Field("constant_viscosity", COLUMN)
horizontal_diffusivity = Field("horizontal_diffusivity", COLUMN)
eddy_viscosity, eddy_diffusivity = Field("eddy_viscosity", CELL), Field("eddy_diffusivity", CELL)
background_viscosity, background_diffusivity = Parameter("background_viscosity"), Parameter("background_diffusivity")


def viscosity_field(physics: Physics) -> Field:
    return Field("horizontal_viscosity" if physics.layered else "mean_viscosity", CELL if physics.layered else COLUMN)


def smagorinsky(flow: Flow) -> Statement:
    (ux, uy), (vx, vy) = layer_mean(grad(flow.velocity))
    eddy = smagorinsky_area * sqrt((ux - vy) ** 2 + (uy + vx) ** 2)
    return assign(
        viscosity_field(flow.physics), constant_viscosity + minimum(eddy, STABLE_MIXING / 2 * inradius**2 / dt)
    )


def horizontal_viscosity(flow: Flow, velocity: Expr, phi: Expr) -> Form:
    """−∫ ν ∇u : ∇φ along the layers"""
    viscosity, thickness = viscosity_field(flow.physics), avg(flow.thickness)
    across = named("normal_shear", (dot(inside(grad(velocity)), normal) + dot(outside(grad(velocity)), normal)) / 2)
    flux = named("face_viscosity", avg(viscosity) * thickness) * (across - penalty_scale * jump(velocity))
    return (
        -named("layer_viscosity", viscosity * flow.thickness) * inner(grad(velocity), grad(phi)) * flow.dx
        + dot(where(on_boundary, 0, flux), phi) * flow.sides
    )


def horizontal_diffusion(flow: Flow, tracer: Expr, phi: Expr) -> Form:
    """−∫ κ ∇c·∇φ along level surfaces, less the part in κ|∇z|², which vertical_diffusion takes implicitly"""
    kappa, thickness = horizontal_diffusivity, flow.thickness
    slope = grad(flow.z) if flow.physics.layered else 0 * grad(tracer)

    def across(side: Expr, of_slope: Expr, gradient: Expr, rise: Expr) -> Expr:
        return side * named("normal_gradient", dot(gradient, normal)) - rise * named(
            "normal_slope", dot(of_slope, normal)
        )

    sides = [
        across(*(side(part) for part in (thickness, slope, grad(tracer), dzeta(tracer)))) for side in (inside, outside)
    ]
    penalty = named("penalty", penalty_scale * avg(thickness))
    flux = avg(kappa) * ((sides[0] + sides[1]) / 2 - penalty * jump(tracer))
    form = (
        -kappa * dot(thickness * grad(tracer) - dzeta(tracer) * slope, grad(phi)) * flow.dx
        + where((penalty > 0) & ~on_boundary, flux, 0) * phi * flow.sides  # a face with no height has nothing across it
    )
    if not flow.physics.layered:
        return form
    tilted = kappa * dot(slope, grad(tracer))
    return form + tilted * dzeta(phi) * dx + named("tilted_flux", layer_avg(tilted)) * layer_jump(phi) * dS_layer


def _vertical_mixing(flow: Flow, coefficient: Expr, value: Expr, phi: Expr) -> Form:
    """−∫ (κ / J) ∂ζx ∂ζφ, symmetric, with the penalty 2 (κ/h above + κ/h below)"""
    conductance = named("conductance", coefficient / flow.thickness)
    step = named("step_across", layer_jump(value))
    flux = named(
        "vertical_flux", layer_avg(conductance * dzeta(value)) + (above(conductance) + below(conductance)) * step
    )
    return (
        -conductance * inner(dzeta(value), dzeta(phi)) * dx
        - (inner(flux, layer_jump(phi)) + inner(step, layer_avg(conductance * dzeta(phi)))) * dS_layer
    )


def vertical_viscosity(flow: Flow, velocity: Expr, phi: Expr) -> Form:
    eddy = Parameter("viscosity_from_closure") * eddy_viscosity if flow.physics.closure else 0
    return _vertical_mixing(flow, background_viscosity + eddy, velocity, phi)


def vertical_diffusion(flow: Flow, tracer: Expr, phi: Expr) -> Form:
    eddy = Parameter("diffusivity_from_closure") * eddy_diffusivity if flow.physics.closure else 0
    slope = named("layer_slope", grad(flow.z))
    tilted = flow.slow_weight * horizontal_diffusivity * dot(slope, slope)
    return _vertical_mixing(flow, named("diffusivity", background_diffusivity + eddy + tilted), tracer, phi)
