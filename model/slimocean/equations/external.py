"""The external mode: elevation and transport, by strong-stability-preserving Runge-Kutta methods."""

from slimgen.language import (
    COLUMN,
    EDGE,
    TRIANGLE,
    Expr,
    Field,
    Form,
    Kernel,
    Parameter,
    Statement,
    assign,
    avg,
    dA,
    dE,
    dot,
    grad,
    inner,
    inside,
    maximum,
    minimum,
    named,
    norm,
    normal,
    on_boundary,
    outer,
    project,
    sqrt,
    term,
    test_function,
    triangle_mean,
    where,
)

from . import boundary, drying
from .drag import drag_coefficient, drag_rate
from .flow import Flow, dt, stage_share, still_depth
from .momentum import fast_terms
from .physics import GRAVITY, Physics
from .sources import added_water

slow_force = Field("slow_force", TRIANGLE, 2)  # G: frozen during a stage
mean_flux = Field("mean_flux", EDGE)  # F̄: the stage's mean flux through each edge, penalty included
mean_transport = Field("mean_transport", COLUMN, 2)  # Q̄, averaged over the triangle
rounded_in = Field("rounded_in", COLUMN)  # water that round-off in the elevation has added, in m/s
corner_offset = Field("corner_offset", TRIANGLE, 2)  # from the centroid
substep_share = Parameter("substep_share")  # of the stage

# For each Runge-Kutta stage: the weight of its Euler step, its share of the mean flux, and when in the sub-step it is.
_RK3 = ((1.0, 1 / 6, 0.0), (1 / 4, 1 / 6, 1.0), (2 / 3, 2 / 3, 0.5))
_RK2 = ((1.0, 1 / 2, 0.0), (1 / 2, 1 / 2, 1.0))


def runge_kutta(physics: Physics) -> tuple[tuple[float, float, float], ...]:
    """Without layers the stages are nearly all the work, and two go further for it than three."""
    return _RK3 if physics.layered else _RK2


class Riemann:
    """The edge values of the linearised Riemann problem."""

    def __init__(self, flow: Flow) -> None:
        dries = flow.physics.drying
        floor = flow.elevation_storing(drying.film - still_depth) if dries else None
        self.elevation_jump = boundary.elevation_jump(flow.elevation, floor)
        self.outflow_jump = boundary.outflow_jump(flow.transport)
        depth = inside(flow.depth) - self.elevation_jump / 2
        if flow.physics.subcell_shore:
            depth = where(on_boundary, depth, avg(flow.depth))
        self.depth = named("edge_depth", maximum(depth, drying.film / 2) if dries else depth)
        self.speed = named("wave_speed", sqrt(GRAVITY * self.depth))
        flux = dot(inside(flow.transport), normal) + (self.speed * self.elevation_jump - self.outflow_jump) / 2
        self.flux = drying.allowed(flux) if dries else flux


@term
def volume_balance(flow: Flow, flux: Expr, phi: Expr) -> Form:
    """∫ Q·∇φ + s φ − ∮ F φ"""
    return (dot(flow.transport, grad(phi)) + added_water(flow.physics) * phi) * dA - flux * phi * dE


@term
def surface_pressure(flow: Flow, edge: Riemann, phi: Expr) -> Form:
    """−∫ g H ∇η·φ − ∮ (c [Q]·n − g {H} [η]) / 2 n·φ"""
    elevation = drying.driving_elevation(flow) if flow.physics.drying else flow.elevation
    push = named("edge_push", edge.speed * edge.outflow_jump - GRAVITY * edge.depth * edge.elevation_jump)
    return -GRAVITY * flow.depth * dot(grad(elevation), phi) * dA - push / 2 * dot(normal, phi) * dE


@term
def advection(flow: Flow, flux: Expr, phi: Expr, share: Expr | float = 1) -> Form:
    """∫ u⊗Q : ∇φ − ∮ F u↑·φ"""
    velocity = flow.mean_velocity
    upwind = boundary.carried(velocity, flux, boundary.entering_velocity(flow, mean=True))
    within = share * inner(outer(velocity, flow.transport), grad(phi))
    return within * dA - inside(share) * flux * dot(upwind, phi) * dE


def _drag(flow: Flow, substep: Expr) -> Expr:
    """At the corners. However thin the water, drag can do no more than stop it within a sub-step."""
    whole = minimum(drag_coefficient(flow) * norm(flow.mean_velocity) / flow.depth, 1 / substep) * flow.transport
    if not flow.physics.layered:
        return whole
    # G holds the drag at the stage's own state. This is the change since then, which thin water needs for stability.
    rate = minimum(2 * triangle_mean(drag_rate) / triangle_mean(flow.depth), 1 / substep)
    change = rate * (flow.transport - Field("transport_at_stage", TRIANGLE, 2))
    return drying.stage_wetness * change + (1 - drying.stage_wetness) * whole


def runge_kutta_stage(physics: Physics, number: int) -> Kernel:
    base = Flow(physics, "_next")
    levels = [*("_next", "_first", "_second")[: len(runge_kutta(physics))], "_next"]
    flow, new = Flow(physics, levels[number]), Flow(physics, levels[number + 1])
    weight, share, _ = runge_kutta(physics)[number]
    substep = named("substep", dt * stage_share * substep_share)
    edge, flux = Riemann(flow), Field("edge_flux", EDGE, storage="local")
    rise, push = Field("rise", TRIANGLE, storage="local"), Field("push", TRIANGLE, 2, "local")
    phi = test_function(push)
    forces, frozen = surface_pressure(flow, edge, phi), slow_force + 0
    if not physics.layered:
        forces = sum(
            (item(flow, flow.velocity, phi) for item in fast_terms(physics)), forces + advection(flow, flux, phi)
        )
    elif physics.drying:  # shallow columns follow the depth-averaged equations
        forces = forces + advection(flow, flux, phi, 1 - drying.stage_wetness)
    if physics.drying or not physics.layered:
        frozen = frozen - _drag(flow, substep)
    storage = base.storage + weight * named("change", flow.storage - base.storage + substep * rise)
    transport = base.transport + weight * named("change", flow.transport - base.transport + substep * (push + frozen))
    statements = [
        assign(flux, edge.flux),
        project(rise, volume_balance(flow, flux, test_function(rise))),
        project(push, forces),
    ]
    if physics.drying:
        unlimited = Field("unlimited", TRIANGLE, 2, "local")
        statements += [
            assign(unlimited, transport),
            assign(rise, storage),
            assign(new.elevation, new.elevation_storing(drying.filled(rise))),
            assign(new.transport, drying.tamed(unlimited, new.storage)),
        ]
    else:
        statements += [assign(new.transport, transport), assign(new.elevation, storage)]
    statements.append(assign(mean_flux, mean_flux + share * substep_share * flux))
    return Kernel(f"external_stage_{number + 1}", f"Runge-Kutta stage {number + 1} of the external mode", statements)


def restart_statements(physics: Physics) -> list[Statement]:
    """Each stage runs the external mode from the step's start."""
    start, running = Flow(physics), Flow(physics, "_next")
    return [
        assign(running.elevation, start.elevation),
        assign(running.transport, start.transport),
        assign(mean_flux, 0),
    ]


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
