"""How a step is divided as it is taken. Every choice follows from the state, so all ranks and any restart agree."""

from collections.abc import Callable, Collection
from typing import Any

from slimgen.runtime.machine import Machine

from ..case.schema import TimeOptions
from ..equations.bores import STABLE_WAVES
from ..equations.flow import Unknowns
from ..forcing.reader import ForcingReader
from . import levels
from .local_schedule import finest_wanted, grouping, order_of_programs, regraded
from .programs import StepMode, halvings_wanted
from .timestep import Timing

MOST_HALVINGS = 8
_STEPS_KEPT_HALVED, _PARTS_KEPT_HALVED = 8, 16  # after one had to be halved, before one of its length is tried again
_LONGEST_QUIET_PAUSE = 64  # steps
_MOST_SSP32_CFL = 0.88
_STEPS_BETWEEN_GAUGINGS = 5  # of the closure, under a given step


class StepController:
    """Takes the step that the case gives. `check` raises an error if the run has blown up."""

    def __init__(
        self,
        timing: Timing,
        options: TimeOptions,
        physics: Unknowns,
        machine: Machine,
        forcing: ForcingReader,
        check: Callable[[], None],
    ) -> None:
        self.timing, self.options, self.physics = timing, options, physics
        self.machine, self.forcing, self.check = machine, forcing, check
        self.forced_halvings = 0  # the halvings that the next step starts with; a checkpoint keeps it
        self.quiet_pause = [0, 0]  # the steps left in which no water is quiet, and how many there were; likewise
        self.allows_quiet = True  # not if a stage has been edited by hand, since quiet water would pass it by
        self.merges_levels = False  # the tuner's choice
        self.before_each_part: Callable[[float], bool] = lambda length: True  # whether that is short enough
        self.after_each_part: Callable[[float, float], None] | None = None  # given its end and its length
        self.after_taking_back: Callable[[], None] = lambda: None
        self.divided = self.repeated = 0  # steps, in this run
        self._closure_halvings, self._closure_time = 0, 0.0  # the most that a step has lacked, and when

    @property
    def first_parameters(self) -> dict[str, float]:
        most = _MOST_SSP32_CFL if self.physics.layered else STABLE_WAVES[False]
        return {"wave_strain": 1 / (most * self.timing.substeps), "merged_into": 0, "allows_quiet": 0}

    def advance(self, start: float, length: float, number: int) -> None:
        """`number` counts the steps from the case's start."""
        self.machine.set_parameters(dt=length)
        self.forcing.set_time(start + length / 2)
        self.before_each_part(length)
        self._take(start, length)
        if number % _STEPS_BETWEEN_GAUGINGS == 0:
            self.gauge_closure("gauge_closure", start + length, length)

    def gauge_closure(self, program: str, time: float, length: float) -> None:
        """Keeps the most that any such program has found a step to be too long by."""
        if program not in self.machine.calls:
            return
        self.machine.set_parameters(dt=length)
        self.machine.run(program)
        if (halvings := self.machine.values_of(halvings_wanted).bit_length() - 1) > self._closure_halvings:
            self._closure_halvings, self._closure_time = halvings, time

    @property
    def notes(self) -> list[str]:
        step, shorter = self.timing.step, 2**self._closure_halvings
        divisor = min(self.options.step_divisor * shorter, 64)
        remedy = f"{step / shorter:g} s or less" if self.timing.mode is StepMode.GIVEN else f"step_divisor = {divisor}"
        note = (
            f"the step of {step:g} s is too long for the closure at t = {self._closure_time:g} s, so mixing and "
            f"currents may be wrong; give {remedy}"
        )
        return [note] if self._closure_halvings else []

    def _take(self, start: float, length: float) -> None:
        self.machine.run("step")
        self._taken(start, length)

    def _taken(self, start: float, length: float) -> None:
        if self.after_each_part:
            self.after_each_part(start + length, length)
        self.machine.set_parameters(mean_goes_on=1)

    @property
    def exchanges(self) -> int:
        return self.machine.exchanges("step")

    def order_in_a_step(self, programs: Collection[str]) -> list[str]:
        """Gives all the programs, in an order in which each finds its fields filled."""
        return list(programs)

    def report(self) -> dict[str, Any]:
        return {"pace": self.timing.mode.value, "divided_steps": self.divided, "repeated_steps": self.repeated}


class GlobalStepController(StepController):
    """Halves the step of all triangles while any one's flow is too fast for it."""

    def advance(self, start: float, length: float, number: int) -> None:
        self.divided += self._advance(start, length, 0)

    def _advance(self, start: float, length: float, halvings: int) -> bool:
        self.machine.set_parameters(dt=length)
        self.forcing.set_time(start + length / 2)
        self.machine.run("gauge_pace")
        is_short_enough = self.before_each_part(length)
        if halvings == MOST_HALVINGS:
            self.check()
        elif not is_short_enough or self.machine.values_of(halvings_wanted) > 1:
            for half in (0, 1):
                self._advance(start + half * length / 2, length / 2, halvings + 1)
            return True
        self._take(start, length)
        return False


class LocalStepController(StepController):
    """Chooses each triangle's levels for a step. If the flow outgrows them, it takes the step again."""

    def __init__(
        self,
        timing: Timing,
        options: TimeOptions,
        physics: Unknowns,
        machine: Machine,
        forcing: ForcingReader,
        check: Callable[[], None],
    ) -> None:
        super().__init__(timing, options, physics, machine, forcing, check)
        self.has_middle, self.finest = levels.has_middle(physics), 0
        self.longest = max(min(machine.communicator.allgather(forcing.longest_step)), timing.global_step)
        self._order: tuple[str, ...] = ()

    def advance(self, start: float, length: float, number: int) -> None:
        left, pause = self.quiet_pause
        # A pause that was not needed again is slowly forgotten.
        self.quiet_pause = [left - 1, pause] if left else [0, max(pause - 1, 0)]
        self.divided += self._advance(start, length, 0, number)

    def _advance(self, start: float, length: float, halvings: int, number: int) -> bool:
        """`number` counts the parts of this length from the case's start."""
        wait = _PARTS_KEPT_HALVED if halvings else _STEPS_KEPT_HALVED
        if is_trial := halvings == self.forced_halvings - 1 and number % wait == 0:
            self.forced_halvings = halvings
        follows_forcing = length <= self.longest * (1 + 1e-9)
        may_try = halvings >= self.forced_halvings and follows_forcing
        if may_try and self._attempt(start, length, halvings, may_repeat=not is_trial):
            return False
        for half in (0, 1):
            self._advance(start + half * length / 2, length / 2, halvings + 1, 2 * number + half)
        return True

    def _want_levels(self) -> int:
        """Has the device choose each triangle's levels, and gives the finest."""
        self.machine.set_parameters(merged_into=0)
        self.machine.run("want_levels")
        finest = self.machine.values_of(finest_wanted).bit_length() - 1
        if self.merges_levels:
            self.machine.set_parameters(merged_into=finest)
            self.machine.run("want_levels")
        return finest

    def _grade_levels(self, finest: int) -> None:
        """A pass reaches two triangles further. A GPU takes all that may be needed, rather than wait after each."""
        while True:
            for _ in range(1 if self.machine.device.runs_by_blocks else finest // 2 + 1):
                self.machine.run("grade_levels")
            if self.machine.values_of(regraded) <= 1:
                return

    def _attempt(self, start: float, length: float, halvings: int, may_repeat: bool) -> bool:
        """If it `may_repeat`, a step that the flow outgrows is first taken again whole, with what that has shown."""
        machine, timing = self.machine, self.timing
        machine.set_parameters(dt=length, allows_quiet=self.allows_quiet and not self.quiet_pause[0])
        self.forcing.set_time(start + length / 2)
        if not self.before_each_part(length) and length > timing.global_step / 2**MOST_HALVINGS:
            return False
        finest = self._want_levels()
        if finest > timing.deepest:
            if halvings >= levels.DEEPEST_LEVEL + MOST_HALVINGS:
                raise self.options.key.error(f"at t = {start:g} s the flow is too fast for any step")
            return False
        self._grade_levels(finest)
        machine.run("save")
        machine.run("settle_levels")
        self.finest, self._order = finest, order_of_programs(finest, self.has_middle)
        machine.run_in_turn(self._order, grouping(self.physics.layered))
        overruns = machine.values_of(levels.overrun)
        if overruns >> levels.DISTURBED:
            self._take_back()
            self.quiet_pause = [min(2 * self.quiet_pause[1] + 2, _LONGEST_QUIET_PAUSE)] * 2
            return self._attempt(start, length, halvings, may_repeat)
        if overruns >> levels.OUTGROWN:
            if may_repeat:
                self._take_back()
                return self._attempt(start, length, halvings, may_repeat=False)
            if length > timing.global_step / 2**MOST_HALVINGS:
                self._take_back()
                self.forced_halvings = max(self.forced_halvings, min(halvings + 1, MOST_HALVINGS))
                return False
            self.check()
        if "step_taken" in machine.calls:
            machine.run("step_taken")
        self._taken(start, length)
        return True

    def _take_back(self) -> None:
        self.machine.run("take_back")
        if "state_set" in self.machine.calls:
            self.machine.run("state_set")
        self.repeated += 1
        self.after_taking_back()

    @property
    def exchanges(self) -> int:
        return self.machine.exchanges_in_turn(self._order)

    def order_in_a_step(self, programs: Collection[str]) -> list[str]:
        by_level = order_of_programs(self.timing.deepest, self.has_middle)
        choosing = ["want_levels", *["grade_levels"] * self.finest, "save", "settle_levels"]
        return [*choosing, *self._order, *sorted(set(programs) - {*choosing, *by_level})]


CONTROLLERS = {
    StepMode.GIVEN: StepController,
    StepMode.GLOBAL: GlobalStepController,
    StepMode.LOCAL: LocalStepController,
}
