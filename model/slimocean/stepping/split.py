"""The split-IMEX step of the layered model: a half step that is vertically implicit, then the whole step."""

from slimgen.language import (
    PRISM_POINTS,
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
)

from ..components.component import Moment
from ..components.physics import Physics
from ..equations import boundary, continuity
from ..equations.external import damping_rate, response_statements, slow_force
from ..equations.flow import Flow, Level
from ..equations.limiter import Limiter
from ..equations.terms import MOMENTUM, Term, summed
from . import common
from .external_mode import ExternalMode, Method
from .imex import Advance, Stage
from .scalars import scalar_launches

forces = Field("forces", PRISM_POINTS, 2, "local")  # the explicit terms other than advection
# The forces reach the solve in the field of the kept tendency, which saves one as large as the velocity. It is free
# until stage one's solve, and in stage two they are added to it.
handed_over = forces.like("velocity_kept")
missing_velocity = Field("missing_velocity", TRIANGLE_POINTS, 2)


def coefficients(stage: Stage) -> Kernel:
    statements = stage.physics.coefficients(stage.flow, stage.first)
    return Kernel(f"coefficients_{stage.name}", "what the terms need: density, pressure, mixing and drag", statements)


def _damping_statements(physics: Physics, flow: Flow, implicit: list[Term]) -> list[Statement]:
    """The external mode feels −λ (Q − Q*) beside G, so that a stiff drag is implicit for the depth-mean flow too.

    λ is twice the terms' response to a uniform current, as befits a quadratic law.
    """
    (responding, response), wet = response_statements(flow, implicit), flow.wetness
    statements = [
        responding,
        assign(damping_rate, 2 * wet * response),
        assign(slow_force, wet * slow_force + damping_rate * flow.transport),
        *physics.shore.stage_statements(flow),
    ]
    users = [item for item in implicit if item.origin != "model"]
    if users and (mixed := physics.shore.mixed_share()) is not None:  # they hold in a column that moves as one body too
        responding, response = response_statements(flow, users, "users_response")
        statements += [responding, assign(damping_rate, damping_rate + mixed * response)]
    return statements


def predict(stage: Stage) -> Kernel:
    flow, velocity = stage.flow, stage.flow.velocity
    terms = stage.terms(MOMENTUM)
    implicit, explicit = ([item for item in terms if item.implicit == kind] for kind in (True, False))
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
    whole = dot(forces, flat) * dx + advection + summed(implicit, flow, velocity, flat)
    return Kernel(
        f"predict_{stage.name}",
        "the horizontal forces, and their depth sum for the external mode",
        project(forces, summed(explicit, flow, velocity, phi)),
        assign(handed_over, forces if stage.first else handed_over + forces / (1 - stage.implicit_share)),
        assign(flux, continuity.face_flux(flow)),
        column_sum(continuity.predicted_flux, flux),
        project(slow_force, whole),
        _damping_statements(stage.physics, flow, implicit),
    )


def advance_momentum(stage: Stage) -> Kernel:
    physics, start, flow, new = stage.physics, stage.start, stage.flow, stage.new

    def implicit(value: Expr, phi: Expr) -> Form:
        return sum((item(stage.flow_for(item), value, phi) for item in stage.terms(MOMENTUM) if item.implicit), Form())

    advance = Advance(
        stage, start.layered_velocity, flow.layered_velocity, implicit, continuity.vertical_advection, by_change=False
    )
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
        Limiter("velocity", velocity).limited_shear(new, velocity) if new.physics.limiter else [],
        solve(missing_velocity, balance),
    )


class Corrections:
    """What follows the external mode in each stage: continuity, the solves and the limiter."""

    def __init__(self, physics: Physics) -> None:
        self.physics, end = physics, Flow(physics, Level.END)
        self.continuity = continuity.continuity(physics, physics.shore)
        self.limiting = [*common.limiter_kernels(physics), limit_velocity(end)]
        restoring = physics.shore.restoring(end, end.layered_velocity + missing_velocity)
        self.restore = Kernel("restore_transport", "gives each column the external transport", restoring)
        self.close = Kernel(
            "close_step",
            "gives each column the external transport, checks it, and ends the step",
            restoring,
            common.closing_statements(physics),
        )

    def launches(self, stage: Stage) -> list[Launch]:
        physics = self.physics
        half, end = Flow(physics, Level.HALF), Flow(physics, Level.END)
        at_flow, at_new = stage.flow.standing_for(half), stage.new.standing_for(end)
        own = {"stage_share": stage.share, "takes_border_flux": float(not stage.first)}
        return [
            self.continuity.launch_with({**at_flow, end.elevation.name: stage.new.elevation, **own}),
            *physics.launches(Moment.FIRST_SOLVES if stage.first else Moment.SECOND_SOLVES),
            advance_momentum(stage)(),
            *scalar_launches(stage),
            *(kernel.launch_with(at_new) for kernel in self.limiting),
            *physics.shore.after_stage(stage.start, stage.new),
            self.restore.launch_with(at_new) if stage.first else self.close(),
        ]


def step_launches(physics: Physics, substeps: int, method: Method) -> list[Launch]:
    external, corrections, launches = ExternalMode(physics, method), Corrections(physics), []
    for stage, count in ((Stage(physics, True), -(-substeps // 2)), (Stage(physics, False), substeps)):
        launches += [coefficients(stage)(), predict(stage)()]
        launches += external.launches(stage.share, count, stage.new)
        launches += corrections.launches(stage)
    return launches


def sum_transport(start: Flow) -> Kernel:
    return Kernel(
        "sum_transport",
        "the transport of a velocity field that was set from outside",
        project(start.transport, dot(start.thickness * start.velocity, test_function(start.transport)) * dx),
    )
