"""The step of the depth-averaged model: the external mode with its own advection, and tracers on its mean fluxes."""

from slimgen.language import Kernel, Launch, assign, project, test_function

from ..components.physics import Physics
from ..equations.external import mean_transport_statements, slow_force
from ..equations.flow import Flow, Level
from ..equations.terms import MOMENTUM, summed
from . import common
from .external_mode import ExternalMode, Method, fast_terms
from .imex import Stage
from .scalars import scalar_launches


def scalar_stage(stage: Stage) -> list[Launch]:
    physics = stage.physics
    at_new = stage.new.standing_for(Flow(physics, Level.END))
    limiting = [kernel.launch_with(at_new) for kernel in common.limiter_kernels(physics)]
    return [*scalar_launches(stage), *limiting, *physics.shore.after_stage(stage.start, stage.new)]


def _carry_scalars(physics: Physics) -> list[Launch]:
    start, half, end = (Flow(physics, level) for level in (Level.START, Level.HALF, Level.END))
    midway = Kernel(
        "midway",
        "the mean transport, and the state that it gives halfway through the step",
        mean_transport_statements(start, end, physics.shore),
        assign(half.elevation, physics.shore.elevation_storing((start.storage + end.storage) / 2)),
        assign(half.transport, (start.transport + end.transport) / 2),
    )
    return [midway(stage_share=1.0), *scalar_stage(Stage(physics, True)), *scalar_stage(Stage(physics, False))]


def frozen_forces(physics: Physics) -> list[Launch]:
    start, fast = Flow(physics), fast_terms(physics)
    slow = (item for item in physics.terms[MOMENTUM] if item not in fast)
    forces = summed(slow, start, start.velocity, test_function(slow_force))
    return [
        Kernel("mean_viscosity", "the horizontal viscosity", physics.coefficients(start, first=False))(),
        Kernel(
            "slow_forces",
            "the forces that are frozen during a step",
            project(slow_force, forces),
            assign(slow_force, start.wetness * slow_force),
        )(),
    ]


def closing(physics: Physics) -> Launch:
    return Kernel("close_step", "checks the new state and ends the step", common.closing_statements(physics))()


def step_launches(physics: Physics, substeps: int, method: Method) -> list[Launch]:
    return [
        *frozen_forces(physics),
        *ExternalMode(physics, method).launches(1.0, substeps, Flow(physics, Level.END)),
        *(_carry_scalars(physics) if physics.groups else []),
        closing(physics),
    ]
