"""What a map is of: a quantity of one run, perhaps less that of another at the same date."""

from datetime import datetime
from functools import cached_property
from pathlib import Path

import numpy as np

from slimgen.errors import InputError
from slimgen.files.text import seconds

from ...inputs import report
from .ground import Ground
from .reading import MapFile, file_with
from .sheets import Sheet, SheetDifference

_SAME_TIME = 0.01  # of the time between records; a record falls on a step, and two runs' steps may differ


def record_at(times: np.ndarray, wanted: str | None) -> int:
    if wanted is None:
        return -1
    first, last = times.min(), times.max()
    if (time := seconds(wanted)) is None or not first <= time <= last:
        raise InputError(f"--time takes such as 12h, from {first:g} s to {last:g} s, not {wanted}")
    record = int(np.abs(times - time).argmin())
    if abs(times[record] - time) > 1e-9 * time:
        report.note(f"there is no record at {wanted}; the nearest is at {times[record]:g} s")
    return record


def run_name(path: Path) -> str:
    return path.resolve().parent.name


class Subject:
    def __init__(self, results: Path, name: str, level: int = 0, minus: Path | None = None) -> None:
        self.name, self.level, self.file = name, level, file_with(results, name)
        self.other = file_with(minus, name) if minus else None
        if level and not self.file.levels(name):
            report.note(f"{name} has no levels, so --level does not change it")
        if self.other:
            self._check(self.other)

    def _check(self, other: MapFile) -> None:
        name, pair = self.name, (self.file, other)
        both = f"{self.file.path} and {other.path}"
        if (self.file.ground.crs is None) != (other.ground.crs is None):
            raise InputError(f"{both}: only one has a crs, so their meshes cannot be laid over each other")
        units, meanings = zip(*((f.units[f.parts(name)[0]], f.meanings[f.parts(name)[0]]) for f in pair), strict=True)
        if units[0] != units[1]:
            raise InputError(f"{both}: {name} is in {units[0]!r} in one, and in {units[1]!r} in the other")
        if other.kind == "harmonics" and name.endswith("_phase") and meanings[0] != meanings[1]:
            raise InputError(f"{both}: one has the {meanings[0]}, and the other the {meanings[1]}")
        levels = [file.levels(name) for file in pair]
        if min(levels) == 0 < max(levels):
            hint = "; speed_mean is the depth mean in both" * (name == "speed")
            report.note(f"{both}: {name} is a level's in one, and the depth mean in the other{hint}")
        elif levels[0] != levels[1] and self.level not in (0, -1):
            raise InputError(f"{both} have different layers, so only --level 0 and -1 are the same place in both")

    @property
    def is_timed(self) -> bool:
        """A fixed bed less one that moves changes with time too."""
        pair = (self.file, self.other) if self.other and self.file.kind == "fields" else (self.file,)
        return any(file.is_timed(self.name) for file in pair)

    def record(self, wanted: str | None) -> int:
        if self.is_timed:
            return record_at(self.file.times, wanted)
        if wanted:
            report.note(f"{self.name} does not change with time, so --time has no effect")
        return -1

    def others_record(self, record: int, name: str | None = None) -> int:
        """The other run's record of the same date."""
        assert self.other
        if not (self.is_timed and self.other.is_timed(name or self.name)):
            return -1
        other, date = self.other, self.file.moment(record)
        apart = np.abs(other.times - (date - other.start).total_seconds())
        nearest = int(apart.argmin())
        intervals = [np.median(np.diff(file.times)) for file in (self.file, other) if len(file.times) > 1]
        if apart[nearest] > max(_SAME_TIME * min(intervals, default=0), 1e-3):
            raise InputError(
                f"{other.path}: it has no record on {_dated(date)}, and its nearest is on "
                f"{_dated(other.moment(nearest))}; choose a --time that both runs have"
            )
        if apart[nearest] > 1e-3:
            report.note(f"{other.path}: its record is {apart[nearest]:.3g} s from that on {_dated(date)}")
        return nearest

    @cached_property
    def _finer(self) -> Ground:
        """Of the two meshes, the one with more nodes where they overlap."""
        assert self.other
        own, other = self.file.ground, self.other.ground
        if own.is_same(other):
            return own
        inside = [
            int(np.isfinite(b.locate(*b.placed(a.x, a.y, a.crs))[1][:, 0]).sum())
            for a, b in ((own, other), (other, own))
        ]
        if not any(inside):
            raise InputError(f"{self.other.path}: its mesh ({other.span}) does not overlap the first ({own.span})")
        if inside != [len(own.x), len(other.x)]:
            report.note("the meshes cover different ground, and only what they share has values")
        if inside[0] >= inside[1]:
            return own
        x, y = own.placed(other.x, other.y, other.crs)
        return Ground(own.unwrapped(x), y, other.triangles, other.bed, other.still_level, own.crs, own.degrees)

    def sheet(self, record: int, name: str | None = None) -> Sheet:
        name = name or self.name
        first = self.file.sheet(name, record, self.level)
        if not self.other:
            return first
        second = self.other.sheet(name, self.others_record(record, name), self.level)
        title = f"{first.title}: {run_name(self.file.path)} − {run_name(self.other.path)}"
        difference = SheetDifference(first, second, self._finer, title)
        if difference.wet_in_one and name == self.name:
            outcome = (
                "the dry one's depth counts as 0"
                if first.is_depth
                else "it has no value; a map of water_depth shows it"
            )
            report.note(f"some ground is wet in only one of the runs, and {outcome}")
        return difference

    def current(self, record: int) -> tuple[Sheet, Sheet]:
        """Gives the current's parts east and north, at the level of the map or as the depth mean."""
        held = [file for file in (self.file, self.other) if file]
        pairs = [("u", "v"), ("u_mean", "v_mean")][:: 1 if self.file.levels(self.name) or self.level else -1]
        for east, north in pairs:
            if all({east, north} <= set(file.names) for file in held):
                return self.sheet(record, east), self.sheet(record, north)
        raise InputError(f"{' or '.join(str(file.path) for file in held)}: it has no current for --arrows to draw")


def _dated(date: datetime) -> str:
    return f"{date:%Y-%m-%d %H:%M:%S}"
