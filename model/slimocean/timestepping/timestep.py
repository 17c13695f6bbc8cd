"""The step and the sub-step count: the longest that the mesh, the waves and the mixing allow."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..case.schema import MOST_SUBSTEPS, Case
from ..components.component_set import ComponentSet
from ..components.setup_context import SetupContext
from ..equations.constants import GRAVITY
from ..forcing.boundaries import tidal_clocks
from ..mesh.geometry import VerticalReference
from .level_planning import LevelPlanner, Levels, Speeds
from .levels import DEEPEST_LEVEL, gaps
from .programs import StepMode

EXTERNAL_CFL, INTERNAL_CFL = 0.55, 0.45  # step × speed / inradius
_FLAT_CFL, _SSP32_CFL = 0.45, 0.78
_LONGEST_LOCAL_STEP = 300.0  # s: forces at the surface are frozen for so long
_STEPS_IN_A_WAVE, _STEPS_IN_A_RAMP = 100, 30
_USUAL_CURRENT = 0.2  # m/s, for the levels that are expected
_WORTHWHILE = 1.5  # how much cheaper local steps must promise to be
_MOST_AUTOMATIC_SUBSTEPS = {True: 30, False: 10}  # with layers and without
MOST_STEPS = 1e10


@dataclass
class Timing:
    step: float
    substeps: int
    limit: float  # the longest step that seems safe with these sub-steps
    cause: str
    triangle: int
    wave_speeds: np.ndarray  # of the surface, in each triangle
    longest_substeps: np.ndarray  # that each triangle allows
    mode: StepMode = StepMode.GIVEN
    levels: Levels | None = None  # as expected, with local steps
    deepest: int = 0  # the finest level that there are programs for
    longest_steps: np.ndarray | None = None  # that all but waves and currents allow
    global_step: float = 0.0  # what local steps have replaced
    _whole_table: list[dict[str, float]] | None = None  # where the arrays are not the whole mesh's

    def on(self, triangles: np.ndarray) -> "Timing":
        """The timing of a mesh that has only these triangles."""
        return replace(
            self,
            wave_speeds=self.wave_speeds[triangles],
            longest_substeps=self.longest_substeps[triangles],
            levels=self.levels and self.levels.on(triangles),
            longest_steps=None if self.longest_steps is None else self.longest_steps[triangles],
            _whole_table=self.level_table,
        )

    @property
    def level_table(self) -> list[dict[str, float]]:
        """The levels that are expected at the start. One step for all is a single level."""
        count = len(self.wave_speeds)
        return self._whole_table or (
            self.levels.table()
            if self.levels
            else [{"level": 0, "step": self.step, "triangles": count, "sub_stepping": count}]
        )

    @property
    def level_lines(self) -> list[str]:
        rows = [
            f"{row['level']:10} {row['step']:9.3g} {row['triangles']:10,} {row['sub_stepping']:13,}"
            for row in self.level_table
        ]
        return (
            [f"{'level':>10} {'step, s':>9} {'stepping':>10} {'sub-stepping':>13}  triangles, as expected", *rows]
            if self.levels
            else []
        )

    def divided(self, divisor: int) -> "Timing":
        levels = self.levels and replace(self.levels, step=self.step / divisor)
        return replace(self, step=self.step / divisor, global_step=self.global_step / divisor, levels=levels)

    @property
    def description(self) -> str:
        if not self.levels:
            return f"{self.step:.4g} s in {self.substeps} sub-steps"
        return f"{self.step:.4g} s in local steps, with sub-steps from {self.step / self.substeps:.3g} s"


class Resumed(NamedTuple):
    """What a checkpoint's run had settled. The step is that before time.step_divisor."""

    time: float
    step: float
    substeps: int
    mode: StepMode = StepMode.GIVEN
    of_features: Mapping[str, Any] = {}  # their entries in its header
    reference: VerticalReference | None = None


def released_speed(bed_depth: np.ndarray, elevation: np.ndarray) -> float:
    """The fastest current that a fall of the surface across one triangle can start: 2 (c above − c below).

    Both arrays are [triangle, corner].
    """
    depth = np.maximum(bed_depth + elevation, 0)
    highest = np.where(depth > 0, elevation, -np.inf).max(axis=1, keepdims=True)
    head = np.clip(highest + bed_depth, depth, depth.max(axis=1, keepdims=True))
    return float(2 * (np.sqrt(GRAVITY * head) - np.sqrt(GRAVITY * depth)).max())


def mode_wanted(case: Case, resumed: Resumed | None) -> StepMode:
    """GLOBAL may still turn into LOCAL, for a new run on a mesh where that pays."""
    options = case.time
    if not (isinstance(options.step, str) and isinstance(options.substeps, str)):
        return StepMode.GIVEN
    if options.local_steps is True or (resumed and resumed.mode is StepMode.LOCAL and options.local_steps):
        return StepMode.LOCAL
    return StepMode.GIVEN if resumed and resumed.mode is StepMode.GIVEN else StepMode.GLOBAL


def _output_interval(case: Case) -> float:
    """The interval that the step must divide."""
    interval = min(case.output.every, case.time.duration)
    finer = case.output.stations_every or interval
    return finer if math.isclose(interval / finer, round(interval / finer)) else interval


def _steps_in(interval: float, longest: float) -> int:
    return max(math.ceil(interval / longest - 1e-9), 1)


def _local_steps(context: SetupContext, global_step: float) -> list[float]:
    """The steps to choose from. Forcing is taken once in each, so it must be smooth on that scale."""
    case = context.case
    ramps = [ramp for ramp in (case.surface.ramp, *(options.ramp for options in case.boundary.values())) if ramp]
    ramps += [case.waves.ramp] if case.waves and case.waves.ramp else []
    periods = [2 * math.pi / wave.frequency for wave in tidal_clocks(context.openings) if wave.frequency]
    smooth = min(
        [
            _LONGEST_LOCAL_STEP,
            *(ramp / _STEPS_IN_A_RAMP for ramp in ramps),
            *(period / _STEPS_IN_A_WAVE for period in periods),
        ]
    )
    interval, longest = _output_interval(case), max(smooth, global_step)
    tries = np.geomspace(global_step, longest, 2 + min(int(6 * math.log2(longest / global_step)), 60))
    return [interval / count for count in {_steps_in(interval, step) for step in tries}]


def _with_levels(
    timing: Timing,
    context: SetupContext,
    components: ComponentSet,
    speeds: Speeds,
    first_waves: np.ndarray,
    step: float | None,
) -> Timing:
    """`speeds` are the fastest that the case allows for. Local steps are taken if they pay even then."""
    groups = len(components.tracer_groups) + len(components.state_groups)
    planner = LevelPlanner(context.geometry, groups, gaps(components.layered, bool(groups)))
    steps = _local_steps(context, timing.step)
    stages = timing.substeps * (4.5 if components.layered else 2)
    if timing.mode is StepMode.GLOBAL and _WORTHWHILE * planner.cheapest(speeds, steps).cost > planner.global_cost(
        timing.step, stages
    ):
        return timing
    usual = replace(speeds, waves=first_waves, current=np.minimum(speeds.current, _USUAL_CURRENT))
    levels = planner.cheapest(usual, [step] if step else steps)
    deepest = min(int(planner.cheapest(speeds, [levels.step]).fast.max()) + 2, DEEPEST_LEVEL)
    return replace(
        timing,
        step=levels.step,
        substeps=2 ** int(levels.fast.max()),
        mode=StepMode.LOCAL,
        levels=levels,
        deepest=deepest,
        longest_steps=speeds.longest_step,
        global_step=timing.step,
    )


def choose_timing(
    context: SetupContext,
    components: ComponentSet,
    elevation: np.ndarray,
    highest_water: np.ndarray,
    released: float,
    resumed: Resumed | None,
) -> Timing:
    """The first `elevation` and `highest_water` are at each node. `released` is the speed that they can set off.

    A checkpoint's step and sub-steps stand in for "auto", if its run divided its steps the same way.
    """
    case, geometry, mode = context.case, context.geometry, mode_wanted(context.case, resumed)
    options, corners, radius = case.time, geometry.mesh.triangles, geometry.inradii
    if options.local_steps is True and mode is StepMode.GIVEN:
        raise (options.key / "local_steps").error("they choose the step and the sub-steps, so leave those out")
    first_waves, waves = (
        np.sqrt(GRAVITY * np.maximum(geometry.depth + level, case.physics.film)[corners].max(axis=1))
        for level in (elevation, highest_water)
    )
    current = np.maximum(np.minimum(options.max_speed, waves), released)
    external = EXTERNAL_CFL * radius / waves if components.layered else _FLAT_CFL * radius / (waves + current)
    internal = sum(feature.wave_speed(context) for feature in components.features)
    with np.errstate(divide="ignore"):
        of_features = [feature.step_limits(context, bool(components.tracer_groups)) for feature in components.features]
    others = {name: limit for limits in of_features for name, limit in limits.items()}
    limits = {"currents and internal waves": INTERNAL_CFL * radius / (current + internal), **others}
    saved = resumed if resumed and resumed.mode is mode else None
    step, substeps = (saved.step, saved.substeps) if saved and mode is not StepMode.LOCAL else (None, None)
    count = substeps if isinstance(options.substeps, str) else options.substeps
    if (given := step if isinstance(options.step, str) else options.step) is not None:
        needed = _steps_in(given, external.min())
        if count is None and needed > MOST_SUBSTEPS:
            raise (options.key / "step").error(
                f"surface waves would need {needed} sub-steps; the most is {MOST_SUBSTEPS}"
            )
        count = count or needed
    most = _MOST_AUTOMATIC_SUBSTEPS[components.layered]
    limits["surface waves"] = external * (count if count and mode is StepMode.GIVEN else most)
    cause = min(limits, key=lambda name: limits[name].min())
    limit, triangle = float(limits[cause].min()), int(limits[cause].argmin())
    given = given or _output_interval(case) / math.ceil(_output_interval(case) / limit)
    if options.duration / given > MOST_STEPS:
        raise options.key.error(
            f"the run would take {options.duration / given:.1e} steps of {given:.3g} s, which {cause} "
            f"set at {geometry.describe(triangle)}"
        )
    reach = _SSP32_CFL / EXTERNAL_CFL if components.layered and mode is not StepMode.GIVEN else 1
    timing = Timing(
        given, count or _steps_in(given, reach * external.min()), limit, cause, triangle, waves, reach * external, mode
    )
    if mode is StepMode.GIVEN or (mode is StepMode.GLOBAL and (resumed or not options.local_steps)):
        return timing
    longest = np.minimum.reduce([np.full(len(radius), 1e9), *others.values()])
    return _with_levels(
        timing,
        context,
        components,
        Speeds(waves, current, internal, longest),
        first_waves,
        saved.step if saved else None,
    )
