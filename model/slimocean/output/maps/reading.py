"""The files of a run that hold values at nodes, and the names by which those are asked for."""

from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path

import numpy as np

from slimgen.errors import InputError
from slimgen.files import netcdf
from slimgen.files.text import suggestion

from ...equations.bed import BED_CHANGE
from ...equations.wet_dry import WET_FILMS
from ...inputs import report
from ...storage import files
from .ground import Ground
from .sheets import Sheet, WaterCover, WetPart, cut_at_the_shore

KINDS = ("fields", "extremes", "harmonics")
_USUAL_FILM = 0.01  # for files that do not state theirs


class MapFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        with netcdf.opened(path) as dataset:
            self.kind = kind if (kind := getattr(dataset, "slimgen_file", None)) in KINDS else "fields"
            files.check_kind(dataset, path, self.kind)
            x, y, depth = (netcdf.floats(dataset[name]) for name in ("node_x", "node_y", "depth"))
            degrees, triangles = "degree" in dataset["node_x"].units, np.asarray(dataset["face_nodes"][:], np.int64)
            x -= 360 * np.round((x - x[0]) / 360) * degrees
            still, crs = float(getattr(dataset, "reference_level", 0.0)), getattr(dataset, "crs", None)
            walls = np.reshape(getattr(dataset, "wall_nodes", []), (-1, 2)).astype(int)
            self.ground = Ground(x, y, triangles, -depth, still, crs if isinstance(crs, str) else None, degrees, walls)
            self.film: float | None = float(dataset.film) if "film" in dataset.ncattrs() else None
            self.bed_moves = files.has_moved_bed(dataset, path)  # `ground` is then that of the start
            held = {name: v for name, v in dataset.variables.items() if v.dimensions[-1:] == ("node",)}
            self.units = {name: netcdf.attribute(v, "units") for name, v in held.items() if name[:5] != "node_"}
            self.meanings = {name: netcdf.attribute(v, "long_name") for name, v in held.items()}
            self._timed = {name for name, v in held.items() if v.dimensions[0] == "time"}
            self._levels = {name: v.shape[1] for name, v in held.items() if v.ndim == 3}
            self.times, self.start = np.zeros(0), datetime.min
            if self.kind == "fields":
                self.times = netcdf.floats(dataset["time"])
                self.start = datetime.fromisoformat(dataset["time"].units.partition("since ")[2])
            self.track = [netcdf.floats(dataset[f"track_{a}"]) for a in "xy" if f"track_{a}" in dataset.variables]
        if self.kind == "fields" and not len(self.times):
            raise InputError(f"{path}: it has no records")
        pairs = [pair for pair in (("u", "v"), ("u_mean", "v_mean")) if set(pair) <= self.units.keys()]
        derived: dict[str, tuple[str, ...]] = {"bed": ("depth",)}
        derived |= {"speed": pairs[0]} if pairs else {}
        derived |= {"speed_mean": pairs[-1]} if ("u_mean", "v_mean") in pairs else {}
        derived |= {"flood": ("water_depth_max",)} if self.kind == "extremes" else {}
        self._amplitudes = [name for name in self.units if name.endswith("_elevation_amplitude")]
        derived |= {name.partition("_")[0]: (name,) for name in self._amplitudes if self.kind == "harmonics"}
        # A tracer of the same name comes first.
        self._derived = {name: parts for name, parts in derived.items() if name not in self.units}
        self.names = [*self.units, *self._derived]

    def parts(self, name: str) -> tuple[str, ...]:
        """The variables from which a quantity is formed."""
        if name not in self.names:
            raise lacking(self.path, name, self.names)
        return self._derived.get(name, (name,))

    def levels(self, name: str) -> int:
        """It is 0 for a quantity without layers."""
        return self._levels.get(self.parts(name)[0], 0)

    def is_timed(self, name: str) -> bool:
        first = self.parts(name)[0]
        return (BED_CHANGE if first == "depth" and self.bed_moves else first) in self._timed

    def ground_at(self, record: int) -> Ground:
        """A file without records has the bed of the time at which it was written."""
        return self.ground.raised(self.values(BED_CHANGE, record)) if self.bed_moves else self.ground

    def moment(self, record: int) -> datetime:
        return self.start + timedelta(seconds=float(self.times[record]))

    def values(self, name: str, record: int = -1, level: int | None = None) -> np.ndarray:
        first, *others = self.parts(name)
        if others:
            return np.hypot(self.values(first, record, level), self.values(others[0], record, level))
        if first == "depth" and self.bed_moves:
            return self.ground_at(record).bed * (-1 if name == first else 1)
        count = self.levels(name)
        if level is not None and count and not -count <= level < count:
            raise InputError(f"{self.path}: its levels are 0 to {count - 1}")
        index = (record, level) if count and level is not None else record if first in self._timed else ...
        with netcdf.opened(self.path) as dataset:
            return netcdf.floats(dataset[first], index) * (-1 if name == "bed" != first else 1)

    def _highest_bed(self) -> np.ndarray:
        return np.maximum(self.ground.bed, self.ground_at(-1).bed)

    def _water(self, record: int, bed: np.ndarray) -> WaterCover | None:
        """It is None where no land can be dry, or none can be told."""
        has = self.units.keys()
        if self.kind == "extremes":
            level, depth = self.values("elevation_max"), self.values("water_depth_max")
            if self.bed_moves:  # no one bed lay under all the extremes, so a wet node takes that which joins its two
                bed = np.where(np.isfinite(depth), level - depth, self._highest_bed())
            return WaterCover(level, depth, 0.0, bed)
        if self.film == 0 or self.kind == "harmonics" or (self.film is None and "water_depth" not in has):
            return None
        if not {"elevation", "water_depth"} & has:
            report.note(f"{self.path} has neither elevation nor water_depth, so dry land has values too")
            return None
        film = self.film or _USUAL_FILM * min(self.ground.still_level - bed.min(), 1)
        level = self.values("elevation", record) if "elevation" in has else bed + self.values("water_depth", record)
        depth = self.values("water_depth", record) if "water_depth" in has else level - bed
        return WaterCover(level, depth, WET_FILMS * film, bed)

    def _under_the_tide(self) -> np.ndarray:
        """Ground that the tide uncovers has constants too, but they are not the tide's."""
        covered = self.ground.still_level - self._highest_bed() > sum(map(self.values, self._amplitudes))
        if self.film == 0 or covered.all():
            return np.ones(len(covered), bool)
        report.note(f"{self.path}: {(~covered).sum()} nodes that the tide leaves dry have no value")
        return covered

    def sheet(self, name: str, record: int = -1, level: int = 0) -> Sheet:
        first, values = self.parts(name)[0], self.values(name, record, level)
        is_of_bed = first == "depth" or (first == BED_CHANGE and self.bed_moves)
        ground = self.ground_at(record) if is_of_bed or self.kind == "fields" else self.ground
        date = f"{self.moment(record):%Y-%m-%d %H:%M:%S}" if self.is_timed(name) else ""
        if is_of_bed:  # it has values on dry land too
            titles = {"depth": "depth below the datum", "bed": "height of the bed above the datum"}
            return Sheet(ground, name, titles.get(name, "rise of the bed since the start"), "m", values, date=date)
        title, units = name if self.kind == "fields" else self.meanings[first], self.units[first]
        if self.kind == "fields" and not np.isfinite(values).all():
            report.note(f"{self.path}: {name} is not a number at {(~np.isfinite(values)).sum()} nodes, which look dry")
        if self.levels(name):
            title += {0: ", surface", -1: ", bed"}.get(level, f", level {level}")
        if self.kind == "harmonics":
            if name.endswith("_phase"):
                values = self.values(name.removesuffix("phase") + "amplitude") * np.exp(1j * np.radians(values))
            values = np.where(self._under_the_tide(), values, np.nan)
        if (water := self._water(record, ground.bed)) is not None:
            values = np.where((water.depth > water.least) & (water.level > water.bed), values, np.nan)
        sheet = Sheet(ground, name, title, units, values, water, first in ("water_depth", "water_depth_max"), date)
        if name == "flood" != first:
            is_land = (ground.bed > ground.still_level) | (self.values("first_wet_time") > 0)
            return FloodedLand(sheet, is_land)
        return sheet


class FloodedLand(Sheet):
    """The greatest depth, on ground that is above the still water or was dry at the start."""

    def __init__(self, depth: Sheet, is_land: np.ndarray) -> None:
        values = np.where(is_land, depth.values, np.nan)
        super().__init__(depth.ground, depth.name, "greatest depth on flooded land", "m", values, is_depth=True)
        self._depth, self._is_land = depth, is_land

    def between(self, nodes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        above = self.ground.bed[nodes] - self.ground.still_level
        low_land = (weights * (self._is_land[nodes] & (above <= 0))).sum(axis=1) >= 0.5
        on_land = ((weights * above).sum(axis=1) > 0) | low_land | self._is_land[nodes].all(axis=1)
        return np.where(on_land, self._depth.between(nodes, weights), np.nan)

    @cached_property
    def wet_part(self) -> WetPart:
        """The strip between the two shores may be too narrow to hold a node, so the water's edge is found first."""
        x, y, triangles, _ = self._depth.wet_part
        count = len(self.values)
        values = np.concatenate([self.values, self.at(x[count:], y[count:])])
        return cut_at_the_shore(WetPart(x, y, triangles, values), self.at)


def lacking(where: Path, name: str, names: list[str]) -> InputError:
    needs = {"flood": "output.extremes", "elevation_max": "output.extremes", "M2": "output.harmonics"}
    hint = f"; a run writes that with {needs[name]}" if name in needs else suggestion(name, names)
    return InputError(f"{where}: it has no {name}{hint or ', only ' + ', '.join(dict.fromkeys(names))}")


def map_files(results: Path) -> list[Path]:
    if not results.is_dir():
        return [results]
    return [path for kind in KINDS if (path := results / f"{kind}.nc").exists()] or [results / "fields.nc"]


def file_with(results: Path, name: str) -> MapFile:
    """Finds the file that holds a quantity, in a folder of results or as it is given."""
    names: list[str] = []
    for file in map(MapFile, map_files(results)):
        if name in file.names:
            return file
        names += file.names
    raise lacking(results, name, names)
