"""Particles in a stored flow, forwards or backwards. They move by the same kernels as in a running model."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from slimgen.errors import InputError
from slimgen.files import netcdf
from slimgen.language import (
    PRISM,
    SIDE,
    TRIANGLE,
    Expr,
    Field,
    Kernel,
    Launch,
    assign,
    avg,
    dot,
    edge_per_area,
    normal,
    prism_mean,
    vector,
)
from slimgen.runtime.device import Device
from slimgen.runtime.machine import Machine
from slimgen.runtime.mpi.communicator import Communicator

from .case.schema import Case
from .components.extensions import Changes
from .equations.bed import BED_CHANGE, bed_change, first_still_depth
from .equations.flow import Flow, dt, still_depth
from .equations.forced import Forced, in_plane
from .equations.mixing import eddy_diffusivity
from .features.particles import face_volumes
from .features.particles.feature import Particles
from .features.particles.forms import PREPARING
from .features.particles.state import Edge
from .features.particles.tables import edge_kinds
from .forcing.reader import ForcingReader, ForcingSeries
from .inputs.places import Period, Series
from .mesh.domain import Domain, Sharing, to_gauss
from .setup import fields
from .setup.memory import refuse_if_too_large
from .setup.plan import Plan
from .setup.sharing import owners_of
from .storage.reading import Stored
from .timestepping.programs import refuse_unwritten

_LONGEST_STEP = 300.0
_LONGEST_TIDAL_GAP = 5400.0
passable = Field("passable", SIDE)


def _period(case: Case, stored: Stored, backward: bool) -> Period:
    if not case.particles:
        raise case.key.error("there is no [particles.NAME] to track")
    if stored.start != case.time.start.replace(tzinfo=None, microsecond=0):
        raise InputError(f"{stored.path}: its run started at {stored.start}, and the case starts at {case.time.start}")
    period = Period(case.time.start, float(stored.times[0]), case.time.duration)
    if not period.first < period.last <= stored.times[-1] * (1 + 1e-9):
        raise InputError(
            f"{stored.path} covers {stored.date(0)} to {stored.date(-1)}, and the case ends at "
            f"{period.date(period.last)}"
        )
    for options in case.particles.values():
        if backward and options.behaviour:
            raise (options.key / "behaviour").error("a behaviour cannot be run backwards")
    return Period(period.start, period.last, period.first) if backward else period


class _StoredFlow:
    """The model's own fields, as the file gives them."""

    def __init__(self, stored: Stored, plan: Plan) -> None:
        self.stored, self.plan, self.flow, self.forced = stored, plan, Flow(plan.physics), dict[str, Forced]()
        mesh, layers = plan.geometry.mesh, plan.geometry.node_layers if plan.physics.layered else None
        ours = (stored.unwrapped(mesh.points[:, 0]), mesh.points[:, 1], mesh.triangles, plan.geometry.depth)
        theirs = (stored.x, stored.y, stored.triangles, stored.depth)
        if not all(a.shape == b.shape and np.allclose(a, b, 1e-9, 1e-9) for a, b in zip(ours, theirs, strict=True)):
            raise InputError(f"{stored.path}: it is of another mesh, or of other depths, than the case's")
        if layers is not None and not np.array_equal(layers, stored.node_layers):  # type: ignore[arg-type]
            raise InputError(
                f"{stored.path}: it has other layers than the case; vertical.layers = 0 uses the mean flow"
            )

    def _value(self, name: str) -> Expr:
        if name not in self.stored.names:
            raise InputError(f"{self.stored.path}: the particles need {name}; add it to output.fields and run again")
        if self.stored.layered(name) and not self.plan.physics.layered:
            raise InputError(f"{self.stored.path}: its {name} has layers, and the case has none")
        space = PRISM if self.stored.layered(name) else TRIANGLE
        return self.forced.setdefault(name, Forced(f"stored_{name}", space)).value

    def _recipes(self) -> dict[Field, Callable[[], Expr]]:
        flow, value = self.flow, self._value
        recipes: dict[Field, Callable[[], Expr]] = {bed_change: lambda: value(BED_CHANGE)}
        if self.stored.bed_moves:
            recipes[still_depth] = lambda: first_still_depth - value(BED_CHANGE)
        recipes |= {
            flow.elevation: lambda: value("elevation"),
            flow.transport: lambda: flow.depth * in_plane(value("u_mean"), value("v_mean")),
            flow.layered_velocity: lambda: in_plane(value("u"), value("v")),
        }
        for group, names in flow.physics.groups.items():
            recipes[flow.groups[group]] = lambda names=names: vector(*map(value, names))  # type: ignore[misc]
        return recipes | {eddy_diffusivity: lambda: prism_mean(value("eddy_diffusivity"))}

    def reading(self, name: str, launches: Sequence[Launch]) -> Launch:
        """Gives the launch that sets those of the model's fields that these launches read."""
        needed = {variable.name for launch in launches for variable in launch.kernel.variables}
        needed |= {"elevation", still_depth.name}
        statements = [assign(field, recipe()) for field, recipe in self._recipes().items() if field.name in needed]
        return Kernel(name, "the stored flow, between two records", statements)()

    def forcing_series(self, domain: Domain) -> list[ForcingSeries]:
        def series_of(name: str) -> ForcingSeries:
            def record(number: int) -> np.ndarray:
                with netcdf.LOCK:
                    values = self.stored.values(name, number)
                if not np.isfinite(values).all():
                    raise InputError(f"{self.stored.path}: {name} has missing values at {self.stored.date(number)}")
                if name == "elevation":
                    values = values - domain.geometry.reference_level
                if values.ndim == 1:
                    return domain.at_corners(values)
                faces = values[: domain.layer_count + 1, domain.nodes]
                return to_gauss(faces[:-1], faces[1:], axis=2).transpose(1, 0, 2, 3)[:, :, None]

            return ForcingSeries(self.forced[name], Series(self.stored.times, record))

        return list(map(series_of, self.forced))

    def programs(self, particles: Particles) -> dict[str, list[Launch]]:
        flow, physics = self.flow, self.plan.physics
        transport = avg(flow.thickness) * avg(flow.velocity) if physics.layered else avg(flow.transport)
        flux = passable * dot(transport, normal)
        sweeping = Kernel(
            "sweep_stored",
            "what passes each face",
            assign(face_volumes.passed_volume(physics), dt * edge_per_area / 2 * flux),
        )
        starting = Kernel("start_stored", "the depth at the step's start", assign(face_volumes.first_depth, flow.depth))
        preparing = physics.derivations.supplied(particles.preparing())
        return {
            "middle": [starting(), self.reading("stored_middle", [sweeping()]), sweeping()],
            "end": [self.reading("stored_end", preparing)],
            PREPARING: preparing,
        }


class Replay:
    def __init__(
        self,
        case: Case,
        flow: Path,
        device: Device,
        communicator: Communicator,
        backward: bool = False,
        step: float | None = None,
        equations: Changes = None,
    ) -> None:
        stored, self.communicator = communicator.collectively(lambda: Stored(flow)), communicator
        self.period = period = communicator.collectively(lambda: _period(case, stored, backward))
        self.plan = plan = communicator.collectively(
            lambda: Plan(case, equations, replay=period, reference=stored.reference)
        )
        self.every, gap = case.output.particles_every or case.output.every, float(np.diff(stored.times).max())
        self.step = step or self.every / math.ceil(self.every / min(_LONGEST_STEP, gap / 2))
        self.direction, self.time, self.notes = -1 if backward else 1, period.first, plan.inputs.notes[:]
        if gap > _LONGEST_TIDAL_GAP and any(options.tide for options in case.boundary.values()):
            self.notes.append(f"{flow} has records up to {gap / 3600:.3g} h apart, which is too seldom for a tide")
        if len(weirs := plan.coefficients.weir_edges):
            self.notes.append("a stored flow does not tell what passes a weir, so weirs are walls")
        needed = (
            plan.features_bytes(0 if device.is_gpu else device.dtype.itemsize)
            * communicator.local_size
            / communicator.size
        )
        communicator.collectively(lambda: refuse_if_too_large(needed, str(case.key)))
        source = communicator.collectively(lambda: _StoredFlow(stored, plan))
        owners = communicator.broadcast(communicator.leader_does(lambda: owners_of(plan, communicator.size)))
        self.domain = Domain(plan.geometry, communicator, Sharing(owners))
        particles, domain = plan.feature(Particles), self.domain
        assert particles
        programs = communicator.collectively(lambda: source.programs(particles))
        self.machine = machine = Machine(
            device, domain.grid, programs, case.physics.rule, (), communicator, domain.part
        )

        def fill() -> ForcingReader:
            fields.write_constants(plan, domain, machine)
            is_open = edge_kinds(plan.context) != Edge.WALL
            is_open.flat[weirs] = False
            machine.write(passable, is_open[domain.triangles, None, None, None].astype(float))
            forcing_series = [*source.forcing_series(domain), *fields.forcing_of(plan, domain)]
            forcing = ForcingReader(
                machine, forcing_series, {}, [feature.parameters_at for feature in plan.physics.features]
            )
            forcing.set_time(self.time)
            refuse_unwritten(programs, machine.uploaded)
            return forcing

        self.forcing = communicator.collectively(fill)
        machine.set_parameters(**plan.parameters, dt=self.step, epsilon=float(np.finfo(device.dtype).eps))
        machine.run("end")
        self.particles = communicator.collectively(lambda: particles.start(domain, machine, self.step, self.direction))
        self.particles.begin(self.time)

    @property
    def finished(self) -> bool:
        return self.time == self.period.last

    def advance(self) -> None:
        """Takes one step."""
        start, machine, (first, last) = self.time, self.machine, (self.period.first, self.period.last)
        end = first + self.direction * (self.particles.tick + 1) * self.step
        self.time = end = last if self.direction * (last - end) < 1e-6 * self.step else end
        machine.set_parameters(dt=end - start)
        for time, program in (((start + end) / 2, "middle"), (end, "end")):
            self.forcing.set_time(time)
            machine.run(program)
        self.forcing.set_time((start + end) / 2)
        machine.set_parameters(dt=abs(end - start))
        self.particles.follow_step(end, abs(end - start))

    def run(self, folder: Path, progress: Callable[[float], object] = bool) -> dict[str, Any]:
        """Returns the summary. `progress` is told each step's length."""
        results = self.particles.open_records(folder, None)

        def write() -> None:
            self.particles.check()
            results.write(self.time)

        def records_due() -> float:
            return (abs(self.time - self.period.first) + 1e-6 * self.step) // self.every

        try:
            write()
            while not self.finished:
                before, written = self.time, records_due()
                self.advance()
                if self.finished or records_due() > written:
                    write()
                progress(abs(self.time - before))
            self.particles.write_snapshots(folder, self.time)
        finally:
            if results.file:
                results.file.close()
        return {
            "status": "finished",
            "time": self.time,
            "steps": self.particles.tick,
            "step": self.step,
            "notes": self.notes,
            **self.particles.summary(self.particles.tick)[0],
        }

    def close(self) -> None:
        self.forcing.close()
        self.machine.close()
