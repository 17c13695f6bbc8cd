"""The baroclinic pressure force, as the adjoint of the fluxes that carry density.

Its work is what those fluxes take from the potential energy, so water at rest on a slope has nothing to feed on. With p
the weight of ρ′ above a point and π = p + ρ′z/2, the level gradient of p is ∇π + (ρ′∇z − z∇ρ′)/2 along a layer. Both
parts vanish where ρ′ is proportional to z.
"""

from slimgen.language import (
    PRISM,
    PRISM_POINTS,
    Expr,
    Field,
    Form,
    Statement,
    avg,
    dot,
    dS_lateral,
    dx,
    grad,
    inside,
    integrate,
    jump,
    named,
    normal,
    outside,
    project,
    test_function,
    where,
)

from . import drying
from .density import density, surface_density
from .flow import Flow
from .physics import GRAVITY

pressure_potential = Field("pressure_potential", PRISM)  # π, in kg/m²


def pressure_statements(flow: Flow) -> list[Statement]:
    weight, overburden = (Field(name, PRISM_POINTS, storage="local") for name in ("weight", "overburden"))
    phi = test_function(weight)
    return [
        project(weight, -flow.thickness * density * phi * dx),
        *integrate(overburden, weight, surface=0),
        project(pressure_potential, (overburden + density * flow.z / 2) * phi * dx),
    ]


def baroclinic_pressure(flow: Flow, velocity: Expr, phi: Expr) -> Form:
    """−(g/ρ0) ∫ (∇π + (ρ′∇z − z∇ρ′)/2 + ρ_ref(η) ∇η)·φ, with half of each jump lifted into the prism"""
    z, buoyancy = flow.z, GRAVITY / flow.reference_density
    within = grad(pressure_potential) + (density * grad(z) - z * grad(density)) / 2
    within += surface_density * grad(flow.elevation)
    across = jump(pressure_potential) + (outside(density) * inside(z) - inside(density) * outside(z)) / 2
    across += inside(surface_density) * jump(flow.elevation)
    if flow.physics.drying:  # the layers of shallow water exchange nothing of their own, so no force is due
        across = where(avg(drying.shallow_flag) > 0, 0, across)
    push = named("pressure_push", avg(flow.thickness) * across)
    gradient = named("pressure_gradient", within)
    return -buoyancy * dot(gradient, phi) * flow.volume + buoyancy / 2 * push * dot(normal, phi) * dS_lateral
