"""A fields.nc of ours, in any version of its format."""

import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from slimgen.errors import InputError
from slimgen.files import netcdf
from slimgen.files.crs import LON_LAT

from .earlier import EarlierRun, WaterState

NEWEST_FORMAT = 5
_MEAN = "_time_mean"
_RISE, LAST_DEPTH = "bed_change", "last depth"  # no variable's name has a space
_USUAL_FILM, _WET_FILMS = 0.01, 3


def kind_of(path: Path) -> str:
    """Which of our files it is, if it is one."""
    if not netcdf.is_netcdf(path):
        return ""
    with netcdf.opened(path) as dataset:
        return netcdf.attribute(dataset, "slimgen_file")


def tells_of_moved_bed(path: Path) -> bool:
    if not kind_of(path):
        return False
    with netcdf.opened(path) as dataset:
        return _RISE in dataset.variables


class OwnRun(EarlierRun):
    def __init__(self, path: Path) -> None:
        self.path, self.guesses, self.notes = path, [], []
        with netcdf.opened(path) as dataset:
            if (version := getattr(dataset, "format_version", 0)) > NEWEST_FORMAT:
                raise InputError(
                    f"{path}: it has format version {version}, and this release reads up to {NEWEST_FORMAT}; "
                    "upgrade slimgen"
                )
            self.bed_moves = _RISE in dataset.variables or "bed_moves" in dataset.ncattrs()
            needed = {"time", "node_x", "node_y", "face_nodes", "depth", *[_RISE] * self.bed_moves}
            if lacking := needed - dataset.variables.keys():
                raise InputError(f"{path}: it has lost its {', '.join(sorted(lacking))}, so it cannot be read")
            self.points = np.stack([netcdf.floats(dataset[f"node_{axis}"]) for axis in "xy"], axis=1)
            self.triangles, self._bed = np.asarray(dataset["face_nodes"][:], int), netcdf.floats(dataset["depth"])
            self.start = datetime(2000, 1, 1, tzinfo=UTC)
            epoch = netcdf.seconds_from(self.start, dataset["time"], path, values=np.zeros(1))[0]
            self.start = datetime.fromtimestamp(self.start.timestamp() + epoch, UTC)
            is_ours = netcdf.attribute(dataset["time"], "units").startswith("seconds since")
            clock = dataset["time"]
            self.seconds = netcdf.floats(clock) if is_ours else netcdf.seconds_from(self.start, clock, path)
            in_degrees = "degree" in netcdf.attribute(dataset["node_x"], "units")
            self.crs = str(dataset.__dict__.get("crs", "")) or (LON_LAT if in_degrees else None)
            shapes = (("time", "node"), ("time", "level", "node"))
            held = {name: v for name, v in dataset.variables.items() if v.dimensions in shapes or name == "depth"}
            self.units = {name: netcdf.attribute(variable, "units") for name, variable in held.items()}
            self.layered = {name for name, variable in held.items() if variable.ndim == 3}
            self._rounding = 4 * max(float(np.finfo(v.dtype).eps) for v in held.values() if v.dtype.kind == "f")
            film = dataset.__dict__.get("film")
        if self.bed_moves and len(self.seconds):
            self.units[LAST_DEPTH] = self.units["depth"]
        self._film = _USUAL_FILM if film is None else float(film)
        if film is None and "water_depth" in self.units:
            self.guesses.append(f"its film was {_USUAL_FILM:g} m")
        if self._film and not any(map(self._first, ("elevation", "water_depth", "z"))):
            self.guesses.append("it has no level, so all of it counts as wet")

    def _first(self, *names: str, mean: bool = False) -> str | None:
        endings = (_MEAN, "") if mean else ("", _MEAN)
        return next((name + end for end in endings for name in names if name + end in self.units), None)

    def usual(self, quantity: str, in_layers: bool) -> str | None:
        if quantity == "depth":
            return self._first(LAST_DEPTH, quantity)
        if quantity in ("u", "v"):
            return self._first(*(quantity, f"{quantity}_mean")[:: 1 if in_layers else -1])
        return self._first("elevation", "z", "water_depth") if quantity == "elevation" else self._first(quantity)

    def called(self, name: str) -> str | None:
        return name if name in self.units else next((own for own in self.units if own.lower() == name.lower()), None)

    def pair(self, variable: str) -> tuple[str, str] | None:
        is_part = re.fullmatch(rf"[uv](_mean|_at_surface|_at_bed)?({_MEAN})?", variable)
        return ("u" + variable[1:], "v" + variable[1:]) if is_part else None

    def is_level(self, variable: str) -> bool:
        return variable.removesuffix(_MEAN) in ("elevation", "z", "water_depth")

    def bed_sign(self, variable: str) -> int | None:
        return 1 if self.is_steady(variable) else None

    def is_mean(self, variable: str) -> bool:
        return variable.endswith(_MEAN)

    def is_steady(self, variable: str) -> bool:
        return variable in ("depth", LAST_DEPTH)

    def values(self, variable: str, record: int, nodes: np.ndarray) -> np.ndarray:
        if variable == "depth":
            return self._bed[None, nodes]
        if variable == LAST_DEPTH:
            return self._bed[None, nodes] - self.values(_RISE, len(self.seconds) - 1, nodes)
        first, last = int(nodes.min()), int(nodes.max())
        with netcdf.opened(self.path) as dataset:
            values = netcdf.floats(dataset[variable], (record, ..., slice(first, last + 1)))
        return np.atleast_2d(values)[:, nodes - first]

    def heights(self, record: int, nodes: np.ndarray) -> np.ndarray:
        if not (name := self._first("z")):
            raise InputError(f"{self.path}: it has layers, but not their heights, z")
        return self.values(name, record, nodes)

    def _bed_at(self, record: int, mean: bool) -> np.ndarray:
        if not self.bed_moves:
            return self._bed
        name, nodes = self._first(_RISE, mean=mean) or _RISE, np.arange(len(self._bed))
        # Without a mean of its own, the bed is taken to have moved evenly since the record before.
        records = {max(record - 1, 0), record} if mean and name == _RISE else {record}
        return self._bed - np.mean([self.values(name, one, nodes)[0] for one in records], axis=0)

    def water(self, record: int, mean: bool) -> WaterState:
        def top(name: str) -> np.ndarray:
            return netcdf.floats(dataset[name], (record, 0) if name in self.layered else record)

        if not (level := self._first("elevation", "z", "water_depth", mean=mean)):
            return WaterState(None, None, np.ones(len(self._bed), bool))
        bed = self._bed_at(record, self.is_mean(level))
        with netcdf.opened(self.path) as dataset:
            surface = top(level) - bed * level.startswith("water_depth")
            own_depth = "water_depth" + _MEAN * self.is_mean(level)
            depth = top(own_depth) if own_depth in self.units else surface + bed
        # Far above the datum, single precision rounds a level by as much as a thin film.
        least = _WET_FILMS * self._film + self._rounding * np.abs(surface)
        return WaterState(surface, depth, depth > least if self._film else np.ones(len(depth), bool))
