"""The highest water, the strongest wind and the like, taken at each of a column's own steps."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from slimgen.files.crs import LON_LAT, transformed
from slimgen.language import TRIANGLE, Expr, Field, Kernel, Launch, Statement, assign, norm, vector, where
from slimgen.runtime.machine import Machine

from ..case.schema import Case
from ..components.extensions import UsersPart
from ..components.feature import Feature, Values
from ..components.feature_run import FeatureRun
from ..components.setup_context import SetupContext
from ..equations.bed import BED_CHANGE, bed_change
from ..equations.constants import STANDARD_PRESSURE
from ..equations.flow import Flow, Unknowns, dt, still_depth, time
from ..mesh.domain import Domain
from ..storage import files

_NEVER = -1e30
_Variables = dict[str, tuple[np.ndarray, dict[str, str]]]  # each one's values and attributes

wet_spells = Field("wet_spells", TRIANGLE, 2)  # when it was first wet, and for how long in all


class Extreme(NamedTuple):
    name: str
    units: str
    meaning: str
    sign: int = 1  # the least of a quantity is kept as the greatest of its negative
    origin: float = 0.0

    @property
    def field(self) -> Field:
        """The field holds the value, and its time."""
        return Field(f"extreme_{self.name}", TRIANGLE, 2)

    def raised(self, value: Expr, now: Expr) -> Statement:
        return assign(self.field, where(self.sign * value > self.field[0], vector(self.sign * value, now), self.field))


ELEVATION = Extreme("elevation_max", "m", "highest surface elevation")
DEPTH = Extreme("water_depth_max", "m", "greatest water depth")  # over a fixed bed it follows from the elevation
SPEED = Extreme("speed_max", "m s-1", "greatest depth-mean speed")
WIND = Extreme("wind_max", "m s-1", "strongest wind at 10 m")
PRESSURE = Extreme("pressure_min", "Pa", "lowest air pressure", -1, STANDARD_PRESSURE)


class Extremes(Feature):
    snapshot_files, record_files = ("extremes.nc",), ("flood.png",)

    def __init__(self, case: Case) -> None:
        surface = case.surface
        self.windy = bool(case.cyclone or surface.wind_x or surface.wind_y)
        self.recorded = [ELEVATION, SPEED, *[WIND] * self.windy, *[PRESSURE] * bool(case.cyclone or surface.pressure)]

    @classmethod
    def of(cls, case: Case, users: Sequence[UsersPart]) -> Self | None:
        return cls(case) if case.output.extremes else None

    def _of_water(self, flow: Flow, now: Expr, length: Expr | float) -> list[Statement]:
        # A sub-cell shore stores water round a node before the node itself floods.
        wet = flow.physics.wet_dry.is_wet(flow.depth) & (flow.elevation + still_depth > 0)
        first = where(wet & (wet_spells[0] < 0), now, wet_spells[0])
        return [
            ELEVATION.raised(where(wet, flow.elevation, 2 * _NEVER), now),
            SPEED.raised(where(wet, norm(flow.mean_velocity), 2 * _NEVER), now),
            *[DEPTH.raised(where(wet, flow.depth, 2 * _NEVER), now)] * (DEPTH in self.recorded),
            assign(wet_spells, vector(first, wet_spells[1] + where(wet, length, 0))),
        ]

    def meet_equations(self, context: SetupContext, physics: Unknowns) -> None:
        self.context = context
        if physics.bed_moves and DEPTH not in self.recorded:
            self.recorded.append(DEPTH)
        self.track = Flow(physics).storm_track if "storm_track" in physics.diagnostics else None

    def forcing(self, flow: Flow) -> list[Launch]:
        pairs = zip((WIND, PRESSURE), flow.last_air, strict=True)
        air = [extreme.raised(value, time) for extreme, value in pairs if extreme in self.recorded]
        return [Kernel("air_extremes", "the strongest wind and the lowest pressure", air)()] if air else []

    def after_step(self, flow: Flow) -> list[Launch]:
        statements = self._of_water(flow, flow.time + flow.step / 2, flow.step)
        return [Kernel("water_extremes", "the highest and fastest water", statements)()]

    def bed_moved(self, flow: Flow) -> list[Launch]:
        """Records and checkpoints hold this state, so the extremes must not fall short of it."""
        return [
            Kernel("lifted_extremes", "those over the bed that has moved", self._of_water(flow, time + dt / 2, 0))()
        ]

    def state_set(self, flow: Flow) -> list[Launch]:
        return [Kernel("first_extremes", "those of a state that no step has made", self._of_water(flow, time, 0))()]

    def state_fields(self) -> dict[Field, Values]:
        firsts = {extreme.field: (_NEVER, 0) for extreme in self.recorded} | {wet_spells: (-1, 0)}
        return {field: np.reshape(first, (2, 1, 1)) for field, first in firsts.items()}

    def start(self, domain: Domain, machine: Machine, step: float) -> FeatureRun:
        return _ExtremesFile(self, domain, machine)


class _ExtremesFile(FeatureRun):
    def __init__(self, feature: Extremes, domain: Domain, machine: Machine) -> None:
        self.recorded, self.context, self.track = feature.recorded, feature.context, feature.track
        self.fields, self.domain, self.machine = list(feature.state_fields()), domain, machine

    def write_snapshots(self, folder: Path, time: float) -> None:
        domain = self.domain
        whole = {field.name: domain.gathered(self.machine.read(field).reshape(-1, 2, 3)) for field in self.fields}
        if domain.geometry.bed_moves:
            whole[BED_CHANGE] = domain.gathered(self.machine.read(bed_change).reshape(-1, 1, 3))
        domain.communicator.leader_does(lambda: self._write(folder / Extremes.snapshot_files[0], time, whole))

    def _write(self, path: Path, time: float, whole: Mapping[str, Any]) -> None:
        dated = f"seconds since {self.context.period.start:%Y-%m-%d %H:%M:%S}"
        with files.drafted(path, path.stem) as dataset:
            values = files.define_mesh(dataset, self.domain.geometry)
            dataset.time = time
            for dimension, variables in (("node", self._at_nodes(whole, dated)), ("fix", self._track(dated))):
                for name, (values[name], attributes) in variables.items():
                    if dimension not in dataset.dimensions:
                        dataset.createDimension(dimension, len(values[name]))
                    place = files.on_mesh("node") | files.described(dataset, name) if dimension == "node" else {}
                    files.define(dataset, name, "f8", (dimension,), **attributes, **place)
            for name, array in values.items():
                dataset[name][...] = array

    def _at_nodes(self, whole: Mapping[str, np.ndarray], dated: str) -> _Variables:
        """A node has the mean of the corners there that were ever wet, and the time of the most extreme.

        On a weir it has the greater of its sides' means.
        """
        pairs = {
            name: corners.transpose(1, 0, 2).reshape(corners.shape[1], -1).astype(float)
            for name, corners in whole.items()
        }
        geometry, found = self.domain.geometry, _Variables()
        nodes, fans = geometry.mesh.triangles.ravel(), geometry.fans().ravel()

        def mean(values: np.ndarray, known: np.ndarray, choice: np.ufunc = np.fmax) -> np.ndarray:
            with np.errstate(invalid="ignore"):
                by_fan = np.bincount(fans, np.where(known, values, 0)) / np.bincount(fans, known)
            choice.at(found := np.full(len(geometry.depth), np.nan), nodes, by_fan[fans])
            return found

        for kind in self.recorded:
            values, times = pairs[kind.field.name]
            origin = geometry.reference_level if kind is ELEVATION else kind.origin
            extreme = origin + kind.sign * mean(values, values > _NEVER / 2)
            order = np.lexsort((-values, nodes))
            when = times[order[np.searchsorted(nodes[order], np.arange(len(extreme)))]]
            found[kind.name] = extreme, {"units": kind.units, "long_name": kind.meaning}
            found[f"{kind.name}_time"] = (
                when + 0 * extreme,
                {"units": dated, "long_name": f"time of the {kind.meaning}"},
            )
        if geometry.bed_moves:
            risen = np.bincount(nodes, pairs[BED_CHANGE][0]) / np.bincount(nodes)
            found[BED_CHANGE] = risen, {"units": "m", "long_name": "rise of the bed since the start"}
        else:
            depth = self.context.bed.depth(np.arange(len(geometry.depth)), found[ELEVATION.name][0])
            found[DEPTH.name] = depth, {"units": DEPTH.units, "long_name": DEPTH.meaning}
        first, spell = pairs[wet_spells.name]
        found["first_wet_time"] = (
            mean(first, first >= 0, np.fmin),
            {"units": dated, "long_name": "time at which it was first wet"},
        )
        found["wet_duration"] = mean(spell, spell >= 0), {"units": "s", "long_name": "time for which it was wet"}
        return found

    def _track(self, dated: str) -> _Variables:
        if not (track := self.track):
            return {}
        x, y = transformed(track.lon, track.lat, LON_LAT, self.context.geometry.mesh.crs or LON_LAT)
        return {
            "track_time": (track.times, {"units": dated, "long_name": "time of the storm's fix"}),
            "track_x": (x, {"long_name": "x of the storm's centre, as the mesh has it"}),
            "track_y": (y, {"long_name": "y of the storm's centre, as the mesh has it"}),
        }
