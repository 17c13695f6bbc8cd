"""One rank's running model: its machine, its clock and its health."""

import math
import os
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from slimgen.language import Field
from slimgen.language.fields import as_field
from slimgen.runtime.device import Device
from slimgen.runtime.machine import Machine
from slimgen.runtime.mpi.communicator import Communicator

from .components.feature import Feature
from .components.feature_run import FeatureRun
from .diagnosis import unstable_run
from .equations.bed import first_still_depth
from .equations.flow import Flow, still_depth
from .forcing.reader import ForcingReader, ForcingSeries
from .scheme import health, objectives, observing
from .setup import fields
from .setup.memory import peak_bytes, refuse_if_too_large, release_freed_memory
from .setup.plan import Plan
from .storage.averaging import NodalValues, NodeAverager
from .timestepping import levels
from .timestepping.local_schedule import spare_passing_fields
from .timestepping.programs import carried_fields, refuse_unwritten, transient_fields
from .timestepping.step_control import CONTROLLERS

_STEPS_BETWEEN_CHECKS = 25  # a step's number among them must be one that a selector can have
_HARMONIC_INTERVAL = 600.0
_LEAST_VALUES, _RECORD_VALUES = 80, 5  # for each element: of its fields, and of a record


def _names_of_inputs(plan: Plan, all_series: list[ForcingSeries]) -> set[str]:
    return {series.forced.name for series in all_series} | {field.name for field in carried_fields(plan.physics)}


class Model:
    def __init__(
        self,
        plan: Plan,
        device: Device,
        communicator: Communicator,
        edited: Mapping[str, str] | None = None,
        machine_kind: Callable[..., Machine] = Machine,
    ) -> None:
        self.plan, self.communicator, self.physics, geometry = plan, communicator, plan.physics, plan.geometry
        # The fields' exact size is known only once the kernels are, and a case far too large should not wait for them.
        self._refuse_if_too_large(device, _LEAST_VALUES * geometry.elements * device.dtype.itemsize / communicator.size)
        self.domain = domain = plan.domain(communicator)
        all_series = communicator.collectively(lambda: fields.forcing_of(plan, domain))
        programs, transient = (
            communicator.collectively(plan.programs),
            transient_fields(plan.physics, not device.runs_by_blocks),
        )
        self.machine = machine = machine_kind(
            device, domain.grid, programs, plan.case.physics.rule, (), communicator, domain.part, edited, transient
        )
        spare_passing_fields(machine)
        self._refuse_if_too_large(device, device.allocated_bytes)
        self._forgotten = frozenset(machine.regrouping.forgotten)
        self._inputs = _names_of_inputs(plan, all_series)
        self._allows_quiet = not any(name.startswith("external_stage") for name in edited or ())
        self._set_going(all_series, lambda: refuse_unwritten(programs, machine.uploaded))
        release_freed_memory()

    def start_again(self, plan: Plan) -> None:
        """Goes back to the start, with a plan that differs only in its factors. All ranks call it together."""
        machine = self.machine
        self.forcing.close()
        self.plan, self.physics, self.domain = plan, plan.physics, self.domain.over(plan.geometry)
        vars(self).pop("_averager", None)
        for name in {name for calls in machine.calls.values() for call in calls for name in call.writes}:
            if machine.device.holds_whole(variable := machine.fields[name]):
                machine.write(as_field(variable), 0.0)
        machine.regrouping.forgotten = set(self._forgotten)
        all_series = self.communicator.collectively(lambda: fields.forcing_of(plan, self.domain))
        if changed := self._inputs ^ _names_of_inputs(plan, all_series):
            raise RuntimeError(f"factors have changed the equations, in {', '.join(sorted(changed))}")
        self._set_going(all_series, lambda: None)

    def _set_going(self, all_series: list[ForcingSeries], check_filled: Callable[[], None]) -> None:
        """Fills the fields, and sets the clock and the controller to the start."""
        plan, domain, machine, communicator = self.plan, self.domain, self.machine, self.communicator
        features, device = plan.physics.features, machine.device
        clocks = {name: clock for feature in features for name, clock in feature.clocks().items()}

        def fill() -> ForcingReader:
            for field, first in carried_fields(plan.physics).items():
                machine.write(field, first)
            fields.write_constants(plan, domain, machine)  # a bed that moves starts as the fixed one
            forcing = ForcingReader(machine, all_series, clocks, [feature.parameters_at for feature in features])
            forcing.set_time(plan.period.first)
            for field, layer in fields.initial_state(plan, domain):
                machine.write_layers(field, layer)
            check_filled()
            return forcing

        self.forcing = communicator.collectively(fill)
        self.controller = CONTROLLERS[plan.timing.mode](
            plan.timing, plan.case.time, plan.physics, machine, self.forcing, self._raise_if_unsound
        )
        self.controller.allows_quiet = self._allows_quiet
        self.time, self.steps = 0.0, 0
        self.first_budgets: dict[str, dict[str, float]] = {}  # as a checkpoint brought them
        self.was_set = True  # the state did not come from a step
        self.mean_length = 0.0  # of the time means so far
        self.normal_matrix = [[0.0] * 2 * len(plan.observations.fits) for _ in range(2 * len(plan.observations.fits))]
        self._unchecked: list[float] = []  # the ends of the steps since the last check
        fit_clocks = {f"fit{i}_{part}": 0.0 for i in range(len(plan.fitted) + 1) for part in ("phase", "nodal_factor")}
        machine.set_parameters(
            **plan.parameters, **fit_clocks, dt=plan.timing.step, step_number=0, chosen=0, mean_length=1, mean_goes_on=0
        )
        machine.set_parameters(epsilon=float(np.finfo(device.dtype).eps))
        machine.set_parameters(**self.controller.first_parameters)
        machine.set_parameters(**objectives.weights(0.0 for _ in objectives.objectives_of(self.physics)))
        if os.environ.get("SLIMGEN_POISON_GHOSTS"):
            machine.poison_ghosts()
            machine.regrouping.is_free = True  # so that the ghosts' places change too
        if self.physics.layered:
            machine.run("sum_transport")
        self.runs: dict[type[Feature], FeatureRun] = communicator.collectively(
            lambda: {
                type(feature): run for feature in features if (run := feature.start(domain, machine, plan.timing.step))
            }
        )
        self.controller.before_each_part, self.controller.after_each_part = self._lead_step, self._follow_step

    def _refuse_if_too_large(self, device: Device, field_bytes: float) -> None:
        """Fields take their memory only when they are filled, which has yet to happen."""
        plan, ranks = self.plan, self.communicator
        on_the_host = 0 if device.is_gpu else field_bytes + plan.features_bytes(device.dtype.itemsize) / ranks.size
        if ranks.leads:  # it holds a record until that is written
            on_the_host += _RECORD_VALUES * plan.geometry.elements * device.dtype.itemsize * (1 - 1 / ranks.size)
        needed = ranks.sum_on_node(peak_bytes(on_the_host, plan.geometry.size.triangles / ranks.size))
        ranks.collectively(lambda: refuse_if_too_large(needed, str(plan.case.key)))

    def begin(self) -> None:
        """Tells the features that the state is now that of the run's beginning."""
        self.forcing.set_time(self.time)
        for run in self.runs.values():
            run.begin(self.time)

    def _lead_step(self, length: float) -> bool:
        return False not in [run.lead_step(length) for run in self.runs.values()]

    def late_notes(self) -> list[str]:
        """Gives the notes that the run itself has led to. All ranks call it together."""
        return self.controller.notes + [note for run in self.runs.values() for note in run.notes()]

    def _follow_step(self, end: float, length: float) -> None:
        for run in self.runs.values():
            run.follow_step(end, length)

    @property
    def state_fields(self) -> list[Field]:
        """All that one step hands to the next."""
        observations = self.plan.observations
        return [
            *Flow(self.physics).fields,
            *carried_fields(self.physics),
            *[levels.recent_current] * bool(self.plan.timing.levels),
            *observations.sums.values(),
            *observations.fits,
        ]

    @property
    def finished(self) -> bool:
        return self.time >= self.plan.case.time.duration - 1e-6 * self.plan.timing.step

    def step(self) -> None:
        """Steps end at whole multiples of the step, so the time never drifts. Only a run's last may be shorter."""
        step, before = self.plan.timing.step, self.time
        end = (math.floor(before / step + 1e-6) + 1) * step
        end = end if end <= self.plan.case.time.duration + 1e-6 * step else self.plan.case.time.duration
        length = step if abs(end - before - step) < 1e-6 * step else end - before
        if self.was_set and "state_set" in self.machine.calls:
            self.forcing.set_time(before)
            self.machine.run("state_set")
            self.controller.gauge_closure("gauge_shear", before, length)
        self.was_set = False
        self._unchecked.append(end)
        self.machine.set_parameters(step_number=len(self._unchecked), mean_goes_on=self.mean_length > 0)
        self.controller.advance(before, length, self.steps)
        self.machine.device.note_step()
        self.time, self.steps, self.mean_length = end, self.steps + 1, self.mean_length + length
        if (
            self.plan.fitted
            and self.time > self.plan.case.output.harmonics_after
            and self.passed(before, _HARMONIC_INTERVAL)
        ):
            self._sample_harmonics()
        if len(self._unchecked) >= _STEPS_BETWEEN_CHECKS:
            self.check()

    def passed(self, before: float, interval: float) -> bool:
        """Whether a whole multiple of `interval` lies after `before` and has now been reached."""
        slack = 1e-6 * self.plan.timing.step
        return (self.time + slack) // interval > (before + slack) // interval

    def _sample_harmonics(self) -> None:
        basis = []
        for i, (phase, factor) in enumerate([(0.0, 1.0), *(wave.at(self.time) for wave in self.plan.fitted)]):
            self.machine.set_parameters(**{f"fit{i}_phase": phase, f"fit{i}_nodal_factor": factor})
            basis += [factor * math.cos(phase), factor * math.sin(phase)]
        self.normal_matrix = [
            [total + a * b for total, b in zip(row, basis, strict=True)]
            for row, a in zip(self.normal_matrix, basis, strict=True)
        ]
        self.machine.run("sample_harmonics")

    def check(self) -> None:
        """Raises UnstableRun on all ranks if any column has gone wrong since the last check."""
        try:
            self._raise_if_unsound()
            for run in self.runs.values():
                run.check()
        finally:
            self._unchecked = []

    def _raise_if_unsound(self) -> None:
        if self._unchecked and self.machine.values_of(health.failed_at) > 1:
            raise unstable_run(self.plan, self.domain, self.machine, self._unchecked)

    def bed_rise(self, elements: np.ndarray | None = None) -> np.ndarray | float:
        """How far the kernels' bed lies above the plan's, as a flat field's host array."""
        if not self.physics.bed_moves:
            return 0.0
        first, now = (self.machine.read(field, elements).astype(float) for field in (first_still_depth, still_depth))
        return first - now

    def _formed(self, name: str) -> tuple[Field, float]:
        """Has the device form a quantity. Gives its field, and what that counts from."""
        quantities = self.plan.observations.observable
        if name.endswith("_time_mean") and name not in self.plan.observations.instant and not self.mean_length:
            name = name.removesuffix("_time_mean")
        self.forcing.set_time(self.time)
        self.machine.set_parameters(chosen=list(quantities).index(name), mean_length=self.mean_length or 1)
        self.machine.run(self.plan.observations.program_for(name))
        field = observing.observed if quantities[name].layered else observing.observed_flat
        return field, self.plan.geometry.reference_level if quantities[name].is_height else 0.0

    def observe(self, name: str, elements: np.ndarray | None = None) -> Callable[[int], np.ndarray]:
        """A quantity at the corners, one layer at a time: [element, top and bottom, corner].

        A flat one has one side.
        """
        field, origin = self._formed(name)
        layer = self.machine.read_layers(field, elements)
        return (lambda k: layer(k)[:, 0].astype(float) + origin) if origin else (lambda k: layer(k)[:, 0])

    @cached_property
    def _averager(self) -> NodeAverager:
        return NodeAverager(self.domain, self.machine)

    def observe_at_nodes(self, name: str) -> NodalValues | None:
        """Gives the leading rank a quantity's means round the nodes. All ranks call it together."""
        return self._averager.means(*self._formed(name))

    def whole_layers(self, layer: Callable[[int], np.ndarray], layered: bool) -> Iterator[np.ndarray | None]:
        """Yields each whole layer on the leading rank, and None on the others. All ranks must run it to its end."""
        for k in range(self.plan.geometry.size.most_layers if layered else 1):
            yield self.domain.gathered(layer(k))

    def reports(self) -> tuple[dict[str, Any], list[str]]:
        """The features' entries for the summary, and their lines for the end of a run."""
        parts = [run.summary(self.steps) for run in self.runs.values()]
        entries = {key: value for part, _ in parts for key, value in part.items()}
        return entries, [line for _, lines in parts for line in lines]

    def close(self) -> None:
        self.forcing.close()
        self.machine.close()
