"""The split-IMEX step of the layered model: a half step that is vertically implicit, then the whole step."""

from slimgen.language import (
    PRISM_POINTS,
    TRIANGLE,
    TRIANGLE_POINTS,
    Expr,
    Field,
    Form,
    Kernel,
    Launch,
    Statement,
    assign,
    column_sum,
    dA,
    dot,
    dx,
    named,
    project,
    solve,
    test_function,
    where,
)

from ..equations import boundary, continuity, drying, turbulence
from ..equations.density import density_statements, wave_speed_statements
from ..equations.drag import drag_statements
from ..equations.external import damping_rate, response_statements, slow_force
from ..equations.flow import Flow
from ..equations.limiter import Limiter
from ..equations.mixing import faded_diffusivity, smagorinsky
from ..equations.momentum import momentum_terms
from ..equations.physics import Physics, Term
from ..equations.pressure import pressure_statements
from . import common
from .imex import Advance, Stage, tracer_launches

forces = Field("forces", PRISM_POINTS, 2, "local")  # the explicit terms other than advection
# The forces reach the solve in the field of the kept tendency, which saves one as large as the velocity. It is free
# until stage one's solve, and in stage two they are added to it.
handed_over = forces.like("velocity_kept")
missing_velocity = Field("missing_velocity", TRIANGLE_POINTS, 2)


def coefficients(stage: Stage) -> Kernel:
    flow, buoyant = stage.flow, stage.physics.density != "constant"
    mixing = [smagorinsky(flow), *(faded_diffusivity(flow, group) for group in flow.groups)]
    return Kernel(
        f"coefficients_{stage.name}",
        "density, pressure, horizontal viscosity and drag",
        density_statements(flow) + pressure_statements(flow) if buoyant else [],
        wave_speed_statements(flow) if buoyant and (stage.first or not stage.physics.damped) else [],
        [] if stage.first and stage.physics.damped else mixing,
        drag_statements(flow),
    )


def _damping_statements(flow: Flow, implicit: list[Term]) -> list[Statement]:
    """The external mode feels −λ (Q − Q*) beside G, so that a stiff drag is implicit for the depth-mean flow too.

    λ is twice the terms' response to a uniform current, as befits a quadratic law.
    """
    (responding, response), wet = response_statements(flow, implicit), drying.wetness(flow)
    return [
        responding,
        assign(damping_rate, 2 * wet * response),
        assign(slow_force, wet * slow_force + damping_rate * flow.transport),
    ] + [assign(drying.stage_wetness, wet)] * flow.physics.drying


def predict(stage: Stage) -> Kernel:
    flow, velocity = stage.flow, stage.flow.velocity
    terms = list(filter(stage.takes, momentum_terms(stage.physics)))
    phi, flat = test_function(forces), test_function(slow_force)
    flux = continuity.layer_flux.like("flux", storage="local")
    advection = continuity.horizontal_advection(
        flow,
        named("layer_transport", flow.thickness * velocity),
        flux,
        velocity,
        boundary.entering_velocity(flow),
        flat,
    )
    whole = sum((item(flow, velocity, flat) for item in terms if item.implicit), dot(forces, flat) * dx + advection)
    return Kernel(
        f"predict_{stage.name}",
        "the horizontal forces, and their depth sum for the external mode",
        project(forces, sum((item(flow, velocity, phi) for item in terms if not item.implicit), Form())),
        assign(handed_over, forces if stage.first else handed_over + forces / (1 - stage.implicit_share)),
        assign(flux, continuity.face_flux(flow)),
        column_sum(continuity.predicted_flux, flux),
        project(slow_force, whole),
        _damping_statements(flow, [item for item in terms if item.implicit]),
    )


def advance_momentum(stage: Stage) -> Kernel:
    physics, start, flow, new = stage.physics, stage.start, stage.flow, stage.new

    def implicit(value: Expr, phi: Expr) -> Form:
        terms = (item for item in momentum_terms(physics) if item.implicit)
        return sum((item(stage.for_implicit_terms, value, phi) for item in terms), Form())

    advance = Advance(stage, start.layered_velocity, flow.layered_velocity, implicit, by_change=False)
    # What the external mode added to the transport beyond G: the surface slope's work, spread over the depth.
    gained = (new.transport - start.transport) / stage.length - slow_force + damping_rate * new.transport
    push = named("external_push", gained / new.depth)
    advection = continuity.horizontal_advection(
        flow,
        continuity.layer_transport(flow),
        continuity.layer_flux,
        flow.velocity,
        boundary.entering_velocity(flow),
        advance.phi,
    )
    pushed = new.thickness * push + (handed_over if stage.first else 0)
    return Kernel(
        f"momentum_{stage.name}",
        f"advances the velocity by a {stage.name} step",
        advance.statements(advection + dot(pushed, advance.phi) * dx),
        assign(new.layered_velocity, advance.value),
        Limiter("velocity", new.layered_velocity).velocity_bounds(new, new.velocity) if physics.limiter else [],
    )


def limit_velocity(new: Flow) -> Kernel:
    velocity, flat = new.layered_velocity, test_function(missing_velocity)
    balance = dot(new.depth * missing_velocity - new.transport, flat) * dA + dot(new.thickness * velocity, flat) * dx
    return Kernel(
        "limit_velocity",
        "applies the limiter, and finds what the column lacks of the external transport",
        [Limiter("velocity", velocity).limited_shear(new, velocity)] * new.physics.limiter,
        solve(missing_velocity, balance),
    )


def restore_statements(new: Flow) -> list[Statement]:
    velocity = new.layered_velocity
    if not new.physics.drying:
        return [assign(velocity, velocity + missing_velocity)]
    uniform = Field("uniform_velocity", TRIANGLE, 2, "local")
    shallow = (drying.shallow_flag > 0) | drying.is_shallow(new)
    return [
        solve(uniform, dot(new.depth * uniform - new.transport, test_function(uniform)) * dA),
        assign(velocity, where(shallow, uniform, velocity + missing_velocity)),
    ]


def _turbulence(physics: Physics) -> tuple[list[Launch], list[Launch], list[Launch]]:
    """What runs before stage one's solves, with stage two's, and at the end."""
    if physics.closure is None:
        return [], [], []
    gradients = turbulence.gradients(Flow(physics))()
    if callable(physics.closure):
        return [gradients, turbulence.algebraic_closure(Flow(physics))()], [], []
    gls, start, half = (
        turbulence.Gls(physics.closure, physics.stability),
        turbulence.turbulence,
        turbulence.turbulence_half,
    )
    return (
        [gls.kernel("turbulence_half", start, half)()],
        [turbulence.advect_turbulence(physics)()],
        [gradients, gls.kernel("turbulence_full", start, start)()],
    )


def step_launches(physics: Physics, substeps: int) -> list[Launch]:
    half, end = Flow(physics, "_half"), Flow(physics, "_next")
    external, correction = common.ExternalMode(physics), continuity.continuity(physics)
    gather, limiting = common.limiter_kernels(end, with_velocity=True)
    finishing = [gather, *limiting] * physics.limiter + [limit_velocity(end)]
    restore = Kernel("restore_transport", "gives each column the external transport", restore_statements(end))
    close = Kernel(
        "close_step",
        "gives each column the external transport, checks it, and ends the step",
        restore_statements(end),
        common.closing_statements(end),
    )
    *mixing, mixing_last = _turbulence(physics)
    launches = []
    for stage, share, count in ((Stage(physics, True), 0.5, -(-substeps // 2)), (Stage(physics, False), 1.0, substeps)):
        at_flow, at_new = stage.flow.standing_for(half), stage.new.standing_for(end)
        flat_new: dict[str, Field | float] = {end.elevation.name: stage.new.elevation, "stage_share": share}
        launches += [coefficients(stage)(), predict(stage)()]
        launches += external.launches(share, count, stage.new)
        launches += [correction.launch_with({**at_flow, **flat_new}), *mixing[not stage.first]]
        launches += [advance_momentum(stage)(), *tracer_launches(stage)]
        launches += [kernel.launch_with(at_new) for kernel in finishing]
        launches += [kernel() for kernel in common.stir_shallows(physics, stage.first)] if physics.drying else []
        launches.append(restore.launch_with(at_new) if stage.first else close())
    return launches + mixing_last


def refreshing_programs(physics: Physics) -> dict[str, list[Launch]]:
    """What a step leaves for the next, for a state that was set from outside."""
    start = Flow(physics)
    transport = Kernel(
        "sum_transport",
        "the transport of a velocity field that was set from outside",
        project(start.transport, dot(start.thickness * start.velocity, test_function(start.transport)) * dx),
    )
    return {
        "sum_transport": [transport()],
        "gradients": [turbulence.gradients(start)()] * isinstance(physics.closure, str),
    }
