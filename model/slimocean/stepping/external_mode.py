"""The external mode's sub-steps, by strong-stability-preserving Runge-Kutta methods."""

from slimgen.language import (
    EDGE,
    TRIANGLE,
    Expr,
    Field,
    Form,
    Kernel,
    Launch,
    Statement,
    assign,
    named,
    nodal,
    project,
    test_function,
)
from slimgen.language.expression import as_expr

from ..components.physics import Physics
from ..equations import bores, external
from ..equations.external import damping_rate, mean_flux, slow_force, substep, substep_share
from ..equations.flow import Flow, Level, still_depth
from ..equations.riemann import Riemann
from ..equations.terms import MOMENTUM, Stepping, Term, summed

# For each Runge-Kutta stage: the weight of its Euler step, its share of the mean flux, and when in the sub-step it is.
_RK3 = ((1.0, 1 / 6, 0.0), (1 / 4, 1 / 6, 1.0), (2 / 3, 2 / 3, 0.5))
_RK2 = ((1.0, 1 / 2, 0.0), (1 / 2, 1 / 2, 1.0))


def fast_terms(physics: Physics) -> list[Term]:
    """Without layers, these are evaluated in every Runge-Kutta stage; the rest once a step."""
    return [item for item in physics.terms[MOMENTUM] if item.stepping in (Stepping.FAST, Stepping.IMPLICIT)]


def _drag_rate(physics: Physics, flow: Flow) -> Expr:
    return sum((item.pointwise(flow) for item in fast_terms(physics) if item.pointwise), as_expr(0))


def _layered_forces(physics: Physics, flow: Flow, flux: Expr, phi: Expr) -> tuple[Form, Expr]:
    """Beside the surface's pressure and G: a form, and a rate of drag."""
    if (mixed := physics.shore.mixed_share()) is None:
        return Form(), damping_rate
    rate = nodal("drag_rate_here", damping_rate + mixed * _drag_rate(physics, flow))
    return external.advection(flow, flux, phi, mixed), rate


def _flat_forces(physics: Physics, flow: Flow, edge: Riemann, flux: Expr, phi: Expr) -> tuple[Form, Expr]:
    weak = (item for item in fast_terms(physics) if not item.pointwise)
    form = external.advection(flow, flux, phi) + summed(weak, flow, flow.velocity, phi)
    if physics.limiter:
        form += bores.roller_mixing(flow, edge, phi)
    return form, nodal("drag_rate_here", _drag_rate(physics, flow))


def _stage(physics: Physics, flow: Flow, new: Flow, weight: float, share: float) -> list[Statement]:
    base, shore = Flow(physics, Level.END), physics.shore
    edge, flux = Riemann(flow, shore), Field("edge_flux", EDGE, storage="local")
    rise, push = Field("rise", TRIANGLE, storage="local"), Field("push", TRIANGLE, 2, "local")
    storage, transport = rise.like("new_storage", storage="local"), push.like("new_transport", storage="local")
    phi, statements = test_function(push), [assign(flux, edge.flux)]
    if physics.layered:
        forces, rate = _layered_forces(physics, flow, flux, phi)
    else:
        forces, rate = _flat_forces(physics, flow, edge, flux, phi)
    stiffness = rate
    if not physics.layered and (weak := [item for item in fast_terms(physics) if item.implicit and not item.pointwise]):
        responding, response = external.response_statements(flow, weak)
        statements.append(responding)
        stiffness = rate + response
    force = external.eased(push + slow_force - rate * flow.transport, stiffness)
    statements += [
        project(rise, external.volume_balance(flow, flux, test_function(rise))),
        project(push, external.surface_pressure(flow, edge, shore, phi) + forces),
        assign(storage, base.storage + weight * named("change", flow.storage - base.storage + substep * rise)),
        assign(transport, base.transport + weight * named("change", flow.transport - base.transport + substep * force)),
    ]
    if physics.limiter:
        statements += bores.limiting(flow, new, edge, storage, transport, substep)
    statements += shore.settling(flow, new, edge.free_flux, storage, transport, substep)
    if physics.limiter and not physics.layered and not shore.moves:
        statements.append(assign(transport, bores.coherent(transport, nodal("new_depth", storage + still_depth))))
    return [*statements, assign(new.transport, transport), assign(mean_flux, mean_flux + share * substep_share * flux)]


class ExternalMode:
    def __init__(self, physics: Physics) -> None:
        start, self.running = Flow(physics), Flow(physics, Level.END)
        self.start = Kernel(
            "external_start",
            "starts the external mode, which each stage runs from the step's start",
            assign(self.running.elevation, start.elevation),
            assign(self.running.transport, start.transport),
            assign(mean_flux, 0),
            physics.shore.start_statements(self.running, substep),
        )
        # Without layers the stages are nearly all the work, and two go further for it than three.
        method = _RK3 if physics.layered else _RK2
        levels = [*(Level.END, Level.FIRST, Level.SECOND)[: len(method)], Level.END]
        self.stages = []
        for i, (weight, share, when) in enumerate(method):
            # Tracers and states stand still during the sub-steps.
            flow, new = (Flow(physics, level, Level.START) for level in levels[i : i + 2])
            statements = _stage(physics, flow, new, weight, share)
            kernel = Kernel(f"external_stage_{i + 1}", f"Runge-Kutta stage {i + 1} of the external mode", statements)
            self.stages.append((kernel, when))

    def launches(self, share: float, substeps: int, new: Flow) -> list[Launch]:
        """Sub-cycles over `share` of the step."""
        bindings: dict[str, Field | float] = {
            self.running.elevation.name: new.elevation,
            self.running.transport.name: new.transport,
            "stage_share": share,
            "substep_share": 1 / substeps,
        }
        return [self.start.launch_with(bindings)] + [
            stage.launch_with({**bindings, "lead": share * (number + when) / substeps - 0.5})
            for number in range(substeps)
            for stage, when in self.stages
        ]
