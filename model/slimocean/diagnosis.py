"""Says why a run went unstable."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slimgen.runtime.machine import Machine

from .equations.bores import STABLE_WAVES
from .equations.constants import GRAVITY
from .mesh.domain import Domain
from .scheme import health
from .setup.plan import Plan
from .timestepping.levels import own_euler_step
from .timestepping.programs import StepMode, method_of

_STABLE_CURRENT = 0.5


class UnstableRun(Exception):
    """The solution has blown up. The message names the field, the place and the time."""


class _Failure(NamedTuple):
    """Ordered so that the least is the first, and among those the one with the highest CFL numbers."""

    step: float
    calm: float
    triangle: int
    field: int
    layers: int
    share_above: float
    depth: float
    current_cfl: float
    wave_cfl: float
    place: str = ""  # as the rank that holds the triangle describes it


def _first_failure(plan: Plan, domain: Domain, machine: Machine) -> _Failure:
    owned, timing = np.arange(domain.owned), plan.timing
    triangles, step = domain.triangles[owned], machine.read(health.failed_at, owned).ravel()
    field, layers, share = machine.read(health.failure, owned).reshape(-1, 3).T
    current, depth = machine.read(health.last_sound, owned).reshape(-1, 2).T
    euler_step = machine.read(own_euler_step, owned).ravel() if timing.levels else timing.step / timing.substeps
    if timing.mode is StepMode.GLOBAL:
        euler_step *= method_of(plan.physics, timing.mode).euler_share
    speeds = timing.wave_speeds[triangles]
    if plan.physics.bed_moves:  # the plan's are over the first bed
        speeds = np.fmax(speeds, np.sqrt(GRAVITY * np.maximum(depth, 0)))
    waves = speeds * euler_step / plan.geometry.inradii[triangles]
    order, calm = np.where(step > 0, step, np.inf), -(current + waves)
    i = np.lexsort((triangles, calm, order))[0]
    worst = _Failure(
        order[i], calm[i], triangles[i], int(field[i]), round(layers[i]), share[i], depth[i], current[i], waves[i]
    )
    place = plan.geometry.describe(worst.triangle) + _layers(plan, worst)
    return min(domain.communicator.allgather(worst._replace(triangle=domain.whole_triangles[i], place=place)))


def _layers(plan: Plan, failure: _Failure) -> str:
    geometry = plan.geometry
    if geometry.vertical is None or not failure.layers:
        return ""
    count = int(geometry.layers[failure.triangle])
    if failure.layers >= count:
        return f", in all {count} layers"
    tops = geometry.interfaces(geometry.mesh.triangles[failure.triangle]).mean(axis=0)
    layer = f"layer {1 + np.abs(tops[:count] - failure.share_above).argmin()} of {count} from the top"
    return f", in {layer}" if failure.layers == 1 else f", in {failure.layers} layers around {layer}"


def unstable_run(plan: Plan, domain: Domain, machine: Machine, step_ends: Sequence[float]) -> UnstableRun:
    """All ranks call it together."""
    failure, timing, physics = _first_failure(plan, domain, machine), plan.timing, plan.physics
    time, stable_waves = step_ends[int(failure.step) - 1], STABLE_WAVES[physics.layered]
    dry = physics.wet_dry.ran_dry if failure.field == 1 else ""
    water = f" The water there was {failure.depth:.3g} m deep." * bool(failure.depth > 0)
    water += " The bed moves, so that element's depth is that of the start." * physics.bed_moves
    what = (
        f"the run went unstable: {health.watched_fields(physics)[failure.field - 1]} blew up{dry} in "
        f"{failure.place}, at t = {time:g} s "
        f"({plan.period.date(time)}).{water} The CFL number there was {failure.wave_cfl:.2f} for surface waves (stable "
        f"to {stable_waves}) and {failure.current_cfl:.2f} for the current (stable to {_STABLE_CURRENT})"
    )
    step = f"The step is {timing.step:g} s with {timing.substeps} sub-steps"
    if timing.mode is not StepMode.GIVEN:
        return UnstableRun(
            f"{what}. The step follows the waves and the currents, so look for the cause in the bed, the forcing "
            "or the terms that act there; a stiff term needs implicit = true, or a time.step that resolves it"
        )
    if failure.current_cfl > _STABLE_CURRENT:
        return UnstableRun(f"{what}. {step}; try a shorter one, or a larger time.max_speed")
    if failure.wave_cfl > stable_waves:
        return UnstableRun(f"{what}. {step}; try a shorter one")
    if timing.step > 1.3 * timing.limit and not timing.cause.startswith("currents"):
        return UnstableRun(f"{what}. {step}, and {timing.cause} allow {timing.limit:.3g} s; try a shorter one")
    return UnstableRun(f"{what}, so look for the cause in the bed, the forcing or the terms that act there")
