"""The step of the depth-averaged model: the external mode with its own advection, and tracers on its mean fluxes."""

from slimgen.language import Form, Kernel, Launch, assign, project, test_function

from ..equations import drying
from ..equations.external import mean_transport_statements, slow_force
from ..equations.flow import Flow
from ..equations.mixing import smagorinsky
from ..equations.momentum import fast_terms, momentum_terms
from ..equations.physics import Physics
from . import common
from .imex import Stage, tracer_launches


def _carry_tracers(physics: Physics) -> list[Launch]:
    start, half, end = Flow(physics), Flow(physics, "_half"), Flow(physics, "_next")
    launches = [
        Kernel(
            "midway",
            "the mean transport, and the state that it gives halfway through the step",
            mean_transport_statements(start, end),
            assign(half.elevation, half.elevation_storing((start.storage + end.storage) / 2)),
            assign(half.transport, (start.transport + end.transport) / 2),
        )(stage_share=1.0)
    ]
    gather, limiting = common.limiter_kernels(end, with_velocity=False)
    for stage in (Stage(physics, True), Stage(physics, False)):
        launches += tracer_launches(stage)
        launches += [
            kernel.launch_with(stage.new.standing_for(end)) for kernel in [gather, *limiting] * physics.limiter
        ]
        launches += [kernel() for kernel in common.stir_shallows(physics, stage.first)] if physics.drying else []
    return launches


def step_launches(physics: Physics, substeps: int) -> list[Launch]:
    start, end = Flow(physics), Flow(physics, "_next")
    phi, fast = test_function(slow_force), fast_terms(physics)
    slow = sum((item(start, start.velocity, phi) for item in momentum_terms(physics) if item not in fast), Form())
    forces = [project(slow_force, slow), *[assign(slow_force, drying.wetness(start) * slow_force)] * physics.drying]
    return [
        Kernel("mean_viscosity", "the horizontal viscosity", smagorinsky(start))(),
        Kernel("slow_forces", "the forces that are frozen during a step", forces)(),
        *common.ExternalMode(physics).launches(1.0, substeps, end),
        *(_carry_tracers(physics) if physics.tracer_groups else []),
        Kernel("close_step", "checks the new state and ends the step", common.closing_statements(end))(),
    ]
