"""The external mode: elevation and transport, by strong-stability-preserving Runge-Kutta methods."""

from collections.abc import Sequence

from slimgen.language import (
    COLUMN,
    EDGE,
    TRIANGLE,
    TRIANGLE_POINTS,
    Expr,
    Field,
    Form,
    Kernel,
    Parameter,
    Statement,
    assign,
    corner_max,
    dA,
    dE,
    dot,
    grad,
    inner,
    inside,
    maximum,
    named,
    nodal,
    norm,
    normal,
    outer,
    project,
    term,
    test_function,
    triangle_mean,
    vector,
)

from . import bores, boundary, drying
from .drag import drag_coefficient
from .flow import Flow, dt, stage_share, still_depth
from .momentum import fast_terms
from .physics import GRAVITY, Physics, Term
from .riemann import Riemann
from .sources import added_water

slow_force = Field("slow_force", TRIANGLE, 2)  # G: frozen during a stage
damping_rate = Field("damping_rate", COLUMN)  # λ: how fast the implicit terms slow the depth-mean flow
mean_flux = Field("mean_flux", EDGE)  # F̄: the stage's mean flux through each edge, penalty included
mean_transport = Field("mean_transport", COLUMN, 2)  # Q̄, averaged over the triangle
rounded_in = Field("rounded_in", COLUMN)  # water that round-off in the elevation has added, in m/s
corner_offset = Field("corner_offset", TRIANGLE, 2)  # from the centroid
substep_share = Parameter("substep_share")  # of the stage
substep = named("substep", dt * stage_share * substep_share)

# For each Runge-Kutta stage: the weight of its Euler step, its share of the mean flux, and when in the sub-step it is.
_RK3 = ((1.0, 1 / 6, 0.0), (1 / 4, 1 / 6, 1.0), (2 / 3, 2 / 3, 0.5))
_RK2 = ((1.0, 1 / 2, 0.0), (1 / 2, 1 / 2, 1.0))


def runge_kutta(physics: Physics) -> tuple[tuple[float, float, float], ...]:
    """Without layers the stages are nearly all the work, and two go further for it than three."""
    return _RK3 if physics.layered else _RK2


@term
def volume_balance(flow: Flow, flux: Expr, phi: Expr) -> Form:
    """∫ Q·∇φ + s φ − ∮ F φ"""
    return (dot(flow.transport, grad(phi)) + added_water(flow.physics) * phi) * dA - flux * phi * dE


@term
def surface_pressure(flow: Flow, edge: Riemann, phi: Expr) -> Form:
    """−∫ g H ∇η·φ − ∮ (c [Q]·n − g {H} [η]) / 2 n·φ, and in a current the rest of Roe's upwinding"""
    elevation = drying.driving_elevation(flow) if flow.physics.drying else flow.elevation
    return -GRAVITY * flow.depth * dot(grad(elevation), phi) * dA - edge.push * dot(normal, phi) * dE


@term
def advection(flow: Flow, flux: Expr, phi: Expr, share: Expr | float = 1) -> Form:
    """∫ u⊗Q : ∇φ − ∮ F u↑·φ"""
    velocity = flow.mean_velocity
    upwind = boundary.carried(velocity, flux, boundary.entering_velocity(flow, mean=True))
    within = share * inner(outer(velocity, flow.transport), grad(phi))
    return within * dA - inside(share) * flux * dot(upwind, phi) * dE


def _drag_rate(flow: Flow) -> Expr:
    """In 1/s, at the corners. Layered water has the rate of its implicit terms, and the rest of them in G."""
    if flow.physics.layered and not flow.physics.drying:
        return damping_rate
    own = drag_coefficient(flow) * norm(flow.mean_velocity) / flow.depth
    return nodal("drag_rate_here", damping_rate + (1 - drying.stage_wetness) * own if flow.physics.layered else own)


def response_statements(flow: Flow, implicit: Sequence[Term]) -> tuple[Statement, Expr]:
    """How fast these terms would slow a uniform current, in 1/s; and the statement that this needs."""
    response = Field("response", TRIANGLE_POINTS, 2, "local")
    flat, form = test_function(response), Form()
    for axis in (vector(1, 0), vector(0, 1)):
        for item in implicit:
            form += item(flow, 0 * axis, axis * flat) - item(flow, axis, axis * flat)
    return project(response, form), maximum(*corner_max(response), 0) / triangle_mean(flow.depth)


def _eased(force: Expr, rate: Expr) -> Expr:
    """Where drag would stop the water within a sub-step, every force is slowed alike, which keeps their balance."""
    return force / named("stiffness", maximum(0.9 + 2 * rate * substep, 1))


def _limiting(flow: Flow, new: Flow, edge: Riemann, level: Field, momentum: Field) -> list[Statement]:
    divergence, troubled, kept = (Field(name, COLUMN, storage="local") for name in ("divergence", "trouble", "kept"))
    statements = [
        project(divergence, edge.current * test_function(divergence) * dE),
        assign(troubled, bores.trouble(flow, edge, divergence) * drying.wetness(flow)),
        assign(kept, bores.kept_slope(flow, level, troubled)),
        assign(level, bores.scaled(level, kept)),
    ]
    if not flow.physics.layered:
        statements += [
            assign(bores.roller(new), bores.carried_roller(flow, edge, troubled)),
            assign(kept, kept * maximum(1 - bores.roller(flow), 0)),
        ]
    return [*statements, assign(momentum, bores.scaled(momentum, kept))]


def runge_kutta_stage(physics: Physics, number: int) -> Kernel:
    base = Flow(physics, "_next")
    levels = [*("_next", "_first", "_second")[: len(runge_kutta(physics))], "_next"]
    flow, new = Flow(physics, levels[number]), Flow(physics, levels[number + 1])
    weight, share, _ = runge_kutta(physics)[number]
    edge, flux = Riemann(flow), Field("edge_flux", EDGE, storage="local")
    rise, push = Field("rise", TRIANGLE, storage="local"), Field("push", TRIANGLE, 2, "local")
    level, momentum = rise.like("new_level", storage="local"), push.like("new_momentum", storage="local")
    phi, depth = test_function(push), nodal("new_depth", level + still_depth)
    forces = surface_pressure(flow, edge, phi)
    if not physics.layered:
        forces = sum(
            (item(flow, flow.velocity, phi) for item in fast_terms(physics)), forces + advection(flow, flux, phi)
        )
        if physics.limiter:
            forces += bores.roller_mixing(flow, edge, phi)
    elif physics.drying:  # shallow columns follow the depth-averaged equations
        forces = forces + advection(flow, flux, phi, 1 - drying.stage_wetness)
    rate = _drag_rate(flow)
    statements, stiffness = [], rate
    if implicit := [item for item in fast_terms(physics) if item.implicit and not physics.layered]:
        responding, response = response_statements(flow, implicit)
        statements, stiffness = [responding], rate + response
    force = _eased(push + slow_force - rate * flow.transport, stiffness)
    statements += [
        assign(flux, edge.flux),
        project(rise, volume_balance(flow, flux, test_function(rise))),
        project(push, forces),
        assign(level, base.storage + weight * named("change", flow.storage - base.storage + substep * rise)),
        assign(momentum, base.transport + weight * named("change", flow.transport - base.transport + substep * force)),
    ]
    if physics.limiter:
        statements += _limiting(flow, new, edge, level, momentum)
    if physics.drying:
        statements.append(assign(level, drying.filled(level)))
    statements.append(assign(new.elevation, new.elevation_storing(level)))
    if physics.drying:
        calmed, slowed = drying.tamed(momentum, depth)
        statements += [
            assign(momentum, drying.in_company(momentum, depth)),
            drying.noting_taming(flow, edge.free_flux, slowed),
            drying.rationing(new, substep),
            assign(momentum, calmed),
        ]
    elif physics.limiter and not physics.layered:
        statements.append(assign(momentum, bores.coherent(momentum, depth)))
    statements.append(assign(new.transport, momentum))
    statements.append(assign(mean_flux, mean_flux + share * substep_share * flux))
    return Kernel(f"external_stage_{number + 1}", f"Runge-Kutta stage {number + 1} of the external mode", statements)


def restart_statements(physics: Physics) -> list[Statement]:
    """Each stage runs the external mode from the step's start."""
    start, running = Flow(physics), Flow(physics, "_next")
    return [
        assign(running.elevation, start.elevation),
        assign(running.transport, start.transport),
        assign(mean_flux, 0),
    ] + [drying.rationing(running, substep)] * physics.drying


def mean_transport_statements(start: Flow, new: Flow) -> list[Statement]:
    """The transport that, with the mean edge flux, explains the change in elevation exactly.

    It equals the Runge-Kutta mean of Q, plus whatever wetting and drying moved inside the triangle.
    """
    unexplained = Field("unexplained", TRIANGLE, storage="local")
    phi = test_function(unexplained)
    rate = (new.storage - start.storage) / (dt * stage_share) - added_water(start.physics)
    return [
        project(unexplained, rate * phi * dA + mean_flux * phi * dE),
        assign(mean_transport, triangle_mean(unexplained * corner_offset)),
    ] + [assign(rounded_in, triangle_mean(unexplained))] * start.physics.drying
