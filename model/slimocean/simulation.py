"""The Python interface to a running model."""

import time as clock
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from slimgen.errors import InputError
from slimgen.files.text import suggestion
from slimgen.meshes.mesh import Mesh
from slimgen.notes import inform, note
from slimgen.runtime.backends import open_device, open_rank_device
from slimgen.runtime.device import Device, usable_cores
from slimgen.runtime.gpu.device import GpuDevice
from slimgen.runtime.gpu.schedule import Schedule
from slimgen.runtime.mpi.communicator import current_communicator

from .case.loading import load_case
from .case.schema import Case
from .components.extensions import Changes
from .coupling import Coupling
from .edits import edited_sources, regeneration_notes
from .equations.flow import Flow
from .equations.rounding import remainder_of
from .features.particles.feature import Particles
from .features.particles.run import ParticleRun
from .mesh.domain import to_gauss
from .mesh.geometry import VerticalReference
from .model import Model
from .output import budgets, checkpoint
from .output.results import Results, check_folder
from .running import run_to_end
from .setup.geometry import mesh_of
from .setup.plan import Plan, equations_of
from .setup.room import with_global_step, within_memory
from .setup.sharing import shared_out
from .timestepping.programs import StepMode
from .timestepping.timestep import Resumed
from .tuning import StepChoice, step_choice, tuned


def _resumed(header: checkpoint.Header) -> Resumed:
    reference = VerticalReference(header.reference_level, header.smoothing_version)
    return Resumed(
        header.time,
        header.step * header.step_divisor,
        header.substeps,
        StepMode(header.pace),
        header.of_features,
        reference,
    )


class Simulation:
    """A case on a device. Under MPI, every rank makes one and calls the same methods in the same order."""

    def __init__(
        self,
        case: Case | str | Path,
        *,
        equations: Changes = None,
        backend: str = "auto",
        precision: str = "double",
        threads: int | None = None,
        restart: str | Path | None = None,
        kernels: str | Path | None = None,
        gpu_aware_mpi: bool = False,
        verbose: bool = False,
    ) -> None:
        """Reads the case, compiles its kernels and sets its initial state.

        `case` is a case or its file. `equations` is an `Equations`, a component or a list of them, and takes the place
        of `physics.equations`. `backend` is auto, c, opencl, cuda, pycuda or hip, and `precision` is single or double.
        `restart` is a checkpoint to go on from, and `kernels` a folder of hand-edited kernels. `verbose` prints the
        notes and the progress.
        """
        began, communicator = clock.perf_counter(), current_communicator()
        self._verbose, self._restart = verbose and communicator.leads, Path(restart) if restart else None
        self._leads, self._communicator = communicator.leads, communicator
        self._callbacks: list[tuple[Callable[[Simulation], object], float | None]] = []

        header = communicator.broadcast(
            communicator.leader_does(lambda: checkpoint.read_header(self._restart) if self._restart else None)
        )
        given = communicator.collectively(lambda: case if isinstance(case, Case) else load_case(case))
        changes = communicator.collectively(lambda: equations_of(given, equations))

        def planned(case: Case) -> Plan:
            return Plan(case, changes, _resumed(header) if header else None)

        whole = communicator.leader_does(lambda: planned(given))
        if restart:
            communicator.collectively(lambda: checkpoint.refuse_other_case(Path(restart), whole) if whole else None)
        if threads is None and communicator.size > 1:
            threads = 1 if communicator.local_size > 1 else usable_cores()
        device = open_rank_device(communicator, backend, precision, threads, gpu_aware_mpi)
        whole, merges = self._fitted_to(device, whole, planned, header)
        if whole:
            self._introduce(whole)
        plan = shared_out(whole, given, changes, communicator, device)
        edited = communicator.collectively(
            lambda: edited_sources(Path(kernels), device.target, plan) if kernels else {}
        )
        with plan.inputs.collecting():
            self._model = model = Model(plan, device, communicator, edited)
        communicator.leader_does(plan.account_for_values)
        model.controller.merges_levels = merges
        self._say(*plan.inputs.lines())
        self._note(plan.inputs.notes)
        self._say(*regeneration_notes(plan, model.machine, edited) if communicator.leads else ())
        saved, notes = checkpoint.restore(model, Path(restart)) if restart else ({}, [])
        self._note(notes)
        plan.notes += notes
        model.begin()
        self._initial_totals = budgets.first_totals(model) | saved
        model.first_budgets = self.budgets()
        self._setup_seconds = clock.perf_counter() - began
        self._announce(communicator.gather(device.description) or [])

    def _introduce(self, plan: Plan) -> None:
        self._note(plan.notes)
        for equation, terms in plan.physics.listing().items():
            self._say(
                *(
                    f"{term['origin']} {term['name']} in {equation}, {term['stepped']}"
                    for term in terms
                    if term["origin"] != "model"
                )
            )

    def _fitted_to(
        self, device: Device, plan: Plan | None, planned: Callable[[Case], Plan], header: checkpoint.Header | None
    ) -> tuple[Plan | None, bool]:
        """Gives the leading rank the plan that suits the device, and tells all whether to merge levels."""
        ranks, merges = self._communicator, False
        if not header:  # a run that goes on keeps its steps
            plan = ranks.leader_does(lambda: plan and within_memory(plan, device, ranks, planned))

        def without_levels() -> Plan:
            assert plan
            return planned(with_global_step(plan.scalable.case))

        if isinstance(device, GpuDevice):
            choice = ranks.leader_does(lambda: plan and self._tune(plan, without_levels, device, header))
            (local, merges), device.schedule = ranks.broadcast((choice, device.schedule))
            has_changed = ranks.broadcast(plan and bool(plan.timing.levels) and not local)
            if has_changed and (plan := ranks.leader_does(without_levels)):
                plan.notes.append("all triangles take one step, since the tuner found that faster on this device")
            if plan and merges:
                plan.notes.append("all triangles take the finest sub-step, since the tuner found that faster here")
        return plan, merges

    def _tune(
        self, plan: Plan, without_levels: Callable[[], Plan], device: GpuDevice, header: checkpoint.Header | None
    ) -> StepChoice:
        """Sets the schedule, and says how to divide the step.

        Both change results, so one rank chooses for all, and a run that goes on keeps its own.
        """

        def opener() -> Any:
            return open_device(device.name, device.precision, None, self._communicator.local_rank)

        fast, is_local = plan.case.parallel.fast_division, bool(plan.timing.levels)
        if header and header.schedule:
            device.schedule = replace(Schedule(**header.schedule), fast_division=fast)
            return StepChoice(is_local, header.merges_levels)
        device.schedule = replace(device.schedule, fast_division=fast)
        tuning = tuned(plan, device, opener)
        device.schedule = tuning.schedule
        self._say(*[f"tuned: {tuning.schedule}"] * bool(tuning.table))
        if header:
            return StepChoice(is_local, header.merges_levels)
        return step_choice(plan, without_levels, device, opener, tuning)

    def _say(self, *lines: str) -> None:
        for line in lines if self._leads else ():
            inform(line, self._verbose)

    def _note(self, texts: Iterable[str]) -> None:
        for text in texts if self._leads else ():
            note(text, self._verbose)

    def _announce(self, devices: list[str]) -> None:
        plan, device = self._model.plan, self._model.machine.device
        size = f"{plan.geometry.size.triangles:,} triangles, " + (
            f"{plan.geometry.prisms:,} prisms" if plan.physics.layered else "depth-averaged"
        )
        self._say(f"{size}; a step of {plan.timing.description}; {device.precision} precision")
        self._say(*plan.timing.level_lines)
        self._say(
            *(
                f"backend {device.name}{f', rank {rank}' * (len(devices) > 1)}: {description}"
                for rank, description in enumerate(devices)
            )
        )

    @property
    def time(self) -> float:
        """Seconds since the case's start."""
        return self._model.time

    @property
    def date(self) -> datetime:
        """The present date and time."""
        return self._model.plan.case.time.start + timedelta(seconds=self.time)

    @property
    def dt(self) -> float:
        """The length of a step, in seconds."""
        return self._model.plan.timing.step

    @cached_property
    def _whole_mesh(self) -> Mesh:
        """A rank that does not lead reads it only if it is asked for, and it may be asked alone."""
        plan = self._model.plan
        return plan.geometry.mesh if self._leads else mesh_of(plan.case)

    @property
    def nodes(self) -> np.ndarray:
        """The nodes as [node, 2], in the mesh's own coordinates and order."""
        return self._whole_mesh.points.copy()

    @property
    def triangles(self) -> np.ndarray:
        """The triangles' nodes as [triangle, 3], anticlockwise."""
        return self._whole_mesh.triangles.copy()

    @property
    def field_names(self) -> list[str]:
        """The names that get() takes."""
        return list(self._model.plan.observations.quantities)

    @property
    def terms(self) -> dict[str, list[dict[str, str]]]:
        """Each equation's terms: name, how it is stepped, and origin, which is model, added or replaced."""
        return self._model.physics.listing()

    def add_callback(self, callback: Callable[["Simulation"], object], every: float | None = None) -> None:
        """Calls it after every step, or whenever a multiple of `every` seconds is reached."""
        if every is not None and not every > 0:
            raise InputError("a callback's interval must be above zero")
        self._callbacks.append((callback, every))

    def _one_step(self) -> None:
        before = self.time
        self._model.step()
        for callback, every in self._callbacks:
            if every is None or self._model.passed(before, every):
                callback(self)

    def step(self, count: int = 1) -> None:
        """Takes steps and writes nothing. They end with the case's duration, which its forcing was checked for."""
        for _ in range(count):
            if self._model.finished:
                raise InputError(f"the case ends at {self.time:g} s; give it a longer time.duration to go on")
            self._one_step()
        self._model.check()

    def run(self, out: str | Path | None = None, *, overwrite: bool = False) -> dict[str, Any]:
        """Steps to the end.

        With a folder, writes the results there and returns their summary; else only the budgets and the notes.
        """
        model = self._model
        if out is None:
            while not model.finished:
                self._one_step()
            model.check()
            balances = self.budgets()
            late = model.late_notes() + budgets.notes(model, balances)
            self._note(late)
            return {"budgets": balances, "notes": model.plan.notes + model.plan.inputs.notes + late}
        model.communicator.leader_does(lambda: check_folder(Path(out), self._restart, overwrite))
        results = Results(model, Path(out), self._restart is not None, overwrite, self._initial_totals)
        results.fields.is_behind = not self._callbacks  # one of them may read the last record
        try:
            summary = run_to_end(model, results, self._one_step, self._setup_seconds, self._verbose)
            self._say(*results.closing_lines)
            return summary
        finally:
            self._note(results.notes)

    def _notes(self) -> list[str]:
        """Gives the notes of the set-up and of the run so far. All ranks call it together."""
        model = self._model
        return model.plan.notes + model.plan.inputs.notes + model.late_notes() + budgets.notes(model, self.budgets())

    def budgets(self) -> dict[str, dict[str, float]]:
        """Gives the volume's, each tracer's and each state's initial, final and gain, and their error over `size`."""
        return budgets.report(self._initial_totals, budgets.measure(self._model))

    def _layered(self, name: str) -> bool:
        if name not in self.field_names:
            raise InputError(
                f"there is no field {name}{suggestion(name, self.field_names) or ': ' + ', '.join(self.field_names)}"
            )
        return self._model.plan.observations.quantities[name].layered

    def get(self, name: str, *, dg: bool = False) -> np.ndarray:
        """A field as [node] or [level, node], top first.

        With `dg`, each element's own corner values: [triangle, corner], or [layer, triangle, top and bottom, corner],
        with NaN in layers that a column lacks.
        """
        model, layered = self._model, self._layered(name)
        geometry, found = model.plan.geometry, None
        if dg:
            layers: Any = list(model.whole_layers(model.observe(name), layered))
            if self._leads:
                wet = np.arange(len(layers))[:, None] < geometry.layers
                found = np.where(wet[..., None, None], layers, np.nan) if layered else layers[0][:, 0]
        elif values := model.observe_at_nodes(name):
            levels = np.array([values.level(k) for k in range(1 + layered * geometry.size.most_layers)], float)
            found = levels if layered else levels[0]
        return model.communicator.broadcast(found)

    def set(self, name: str, values: Any) -> None:
        """Sets the elevation, a velocity, a tracer or a state, from a number or either shape that get() gives.

        A setting's name, or a key such as `surface.wind_x`, sets that from now on, to a number or a value for each
        node. None then gives it back to the case.
        """
        if name not in self.field_names and (key := self._coupling.key_for(name)):
            return self._coupling.set(key, values)
        return self._set_state(name, values)

    @cached_property
    def _coupling(self) -> Coupling:
        return Coupling(self._model, lambda: self._whole_mesh.points)

    def _set_state(self, name: str, values: Any) -> None:
        model, layered = self._model, self._layered(name)
        state, geometry = Flow(model.physics), model.plan.geometry
        corners = self._at_corners(name, np.asarray(values, float), layered)
        velocities = ("u", "v") if model.physics.layered else ("u_mean", "v_mean")
        tracers = model.physics.scalars
        if name not in ("elevation", *velocities, *tracers):
            raise InputError(
                f"{name} follows from other fields; these can be set: {', '.join(['elevation', *velocities, *tracers])}"
            )
        before, model.was_set = self.budgets(), True
        if name == "elevation":
            self._set_elevation(corners[:, :, None])
        elif name in tracers:
            field, component = state.groups[tracers[name][0]], tracers[name][1]
            for target, values in ((field, corners), (remainder_of(field), 0)):
                whole = model.machine.read(target)
                whole[:, :, component] = values
                model.machine.write(target, whole)
        else:
            east = geometry.plane.east[model.domain.nodes].transpose(0, 2, 1)[:, None, :, None]
            axis = east if name == velocities[0] else east[:, :, ::-1] * np.reshape([-1, 1], (2, 1, 1))
            field = state.layered_velocity if layered else state.transport
            nodes = model.domain.nodes[:, None, None, None]
            depth: np.ndarray | float = 1
            if not layered:
                depth = model.plan.bed.depth_under(nodes, model.machine.read(state.elevation) - model.bed_rise())
            whole = model.machine.read(field)
            model.machine.write(
                field, whole + axis * (corners[:, :, None] * depth - (whole * axis).sum(axis=2, keepdims=True))
            )
        if model.physics.layered and name not in tracers:
            model.machine.run("sum_transport")
        for budget, entry in self.budgets().items():  # what is set is no error of the scheme
            self._initial_totals[budget] += entry["final"] - before[budget]["final"]
            self._initial_totals[budgets.size_key(budget)] = entry["size"]

    def _set_elevation(self, elevation: np.ndarray) -> None:
        """Land above that level is dry and at rest, as it is in an initial state."""
        model = self._model
        state, bed, nodes = Flow(model.physics), model.plan.bed, model.domain.nodes[:, None, None, None]
        rise = model.bed_rise()
        if not bed.film and model.communicator.any(bool((bed.depth(nodes, elevation - rise) <= 0).any())):
            raise InputError("this elevation leaves some of the bed dry, which needs physics.wetting_drying = true")
        elevation = bed.covered(nodes, elevation - rise) + rise
        model.machine.write(state.elevation, elevation - model.plan.geometry.reference_level)
        model.machine.write(remainder_of(state.elevation), 0.0)
        if bed.film:
            moving = state.layered_velocity if model.physics.layered else state.transport
            model.machine.write(moving, model.machine.read(moving) * bed.moves(nodes, elevation - rise))

    def _at_corners(self, name: str, values: np.ndarray, layered: bool) -> np.ndarray:
        """Gives this rank's values, as [element, layer, level, corner]."""
        domain, geometry = self._model.domain, self._model.plan.geometry
        count, deepest, nodes = geometry.size.triangles, geometry.size.most_layers, geometry.size.nodes
        nodal, by_element = ((deepest + 1, nodes), (deepest, count, 2, 3)) if layered else ((nodes,), (count, 3))
        if values.shape == by_element:
            faces = values[:, domain.whole_triangles] if layered else values[domain.whole_triangles]
        elif values.shape in ((), nodal[-1:], nodal):
            faces = np.broadcast_to(values, nodal)[..., geometry.whole_nodes[domain.nodes]]
            faces = np.stack([faces[:-1], faces[1:]], axis=2) if layered else faces
        else:
            raise InputError(f"{name} takes a number or an array of shape {nodal} or {by_element}, not {values.shape}")
        if layered:
            wet = (np.arange(domain.layer_count)[:, None] < domain.grid.layers)[..., None, None]
            faces = np.where(wet, faces[: domain.layer_count], 0)
        if self._model.communicator.any(not np.isfinite(faces).all()):
            raise InputError(f"the values for {name} are not all finite")
        return (
            to_gauss(faces[:, :, 0], faces[:, :, 1], axis=2).transpose(1, 0, 2, 3) if layered else faces[:, None, None]
        )

    def particles(self, group: str) -> dict[str, np.ndarray]:
        """One value for each particle of a group, under the names that particles.nc has."""
        run = self._model.runs.get(Particles)
        groups = run.groups if isinstance(run, ParticleRun) else {}
        if group not in groups:
            raise InputError(f"the case has no [particles.{group}]{suggestion(group, groups)}")
        return groups[group].whole()

    def to_xarray(self, *names: str) -> Any:
        """Gives these fields, or else the default ones, at the nodes, as an xarray Dataset."""
        try:
            import xarray
        except ImportError:
            raise InputError("to_xarray() needs slimgen's `xarray` extra: pip install '.[xarray]'") from None
        quantities = self._model.plan.observations.quantities
        variables: Mapping[str, Any] = {
            name: (("level", "node")[not self._layered(name) :], self.get(name), {"units": quantities[name].units})
            for name in names or [name for name, quantity in quantities.items() if quantity.default]
        }
        coordinates = {
            "node_x": ("node", self.nodes[:, 0]),
            "node_y": ("node", self.nodes[:, 1]),
            "time": np.datetime64(self.date.replace(tzinfo=None), "ns"),
        }
        return xarray.Dataset(variables, coordinates)

    def close(self) -> None:
        """Frees the device."""
        self._model.close()

    def __enter__(self) -> "Simulation":
        return self

    def __exit__(self, *error: object) -> None:
        self.close()
