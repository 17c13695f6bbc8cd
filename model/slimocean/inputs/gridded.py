"""CF NetCDF variables on a lattice, over any number of files, sampled at the mesh."""

import math
import re
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from slimgen.errors import InputError
from slimgen.files import netcdf, units
from slimgen.files.crs import LON_LAT
from slimgen.files.text import suggestion

from . import adcirc, report, schism
from .intervals import Record, is_mean, never_falls, runs_on, timed_records
from .lattice import Lattice, Stencil, stencil_for
from .places import Period, Places, Series
from .quantities import DOWNWARD_EVAPORATION, NEUTRAL_WINDS, QUANTITIES, Quantity
from .report import Reading
from .sources import FileSource, changed_meanwhile

_SURVEYED_AT_ONCE, _READ_AHEAD = 2**22, 2**18  # values
_RECORDS_AROUND = 24
_CUSTOMARY_NULLS = (-999, -9999, -99999, -32767, -32768)
_ATTRIBUTES = ("units", "positive", "standard_name", "long_name", "cell_methods", "GRIB_stepType")
_VECTOR_PARTS = ("u", "v", "wind_x", "wind_y", "stress_x", "stress_y")


def find_variable(dataset: Any, names: tuple[str, ...], least_axes: int = 2) -> Any:
    """Finds a variable by its name or CF standard name, in any letter case. Gives None if the file lacks it."""
    candidates = [variable for variable in dataset.variables.values() if variable.ndim >= least_axes]
    for name in names:
        for variable in candidates:
            if name.lower() in (variable.name.lower(), netcdf.attribute(variable, "standard_name").lower()):
                return variable
    return None


def has_variable(source: FileSource, names: tuple[str, ...]) -> bool:
    for model in (adcirc, schism):
        if model.claims(source):
            return model.has_quantity(source, names[0])
    for path in source.paths:
        with netcdf.opened(path) as dataset:
            if find_variable(dataset, names) is not None:
                return True
    return False


@dataclass
class Piece:
    """One variable in one file."""

    path: Path
    name: str
    kinds: list[str]  # of each dimension: x, y, z, t, or "" for one to collapse
    lattice: Lattice
    depths: np.ndarray | None
    times: np.ndarray | None
    attributes: dict[str, str]
    bounds: np.ndarray | None  # of the times
    held: list[str]  # all the file's gridded variables
    thermometer: str | None  # the sea's temperature on the same points: where it is exactly 0, there is land

    @property
    def what(self) -> str:
        return f"{self.path}: {self.name}"

    def read(self, record: int, stencil: Stencil, name: str | None = None) -> np.ndarray:
        """Reads this variable, or another on its points, as [level, row, column] with the shallowest first."""
        return self.read_many(range(record, record + 1), stencil, name)[0]

    def read_many(self, records: range, stencil: Stencil, name: str | None = None) -> np.ndarray:
        """The same for successive records, along a first axis."""

        def block(rows: slice, columns: slice) -> np.ndarray:
            index = {"x": columns, "y": rows, "t": slice(records.start, records.stop)}
            values = netcdf.floats(
                dataset[name or self.name], tuple(index.get(kind, slice(None)) for kind in self.kinds)
            )
            order = [i for kind in ("", "t", "z", "y", "x") for i, axis in enumerate(self.kinds) if axis == kind]
            values, levels = values.transpose(order), 1 if self.depths is None else len(self.depths)
            # ERA5 keeps final and provisional data along an `expver` axis, each missing where the other is not.
            return np.fmax.reduce(values.reshape(-1, len(records), levels, *values.shape[-2:]))

        with netcdf.opened(self.path) as dataset:
            values = stencil.window(block)
        return values if self.depths is None else values[:, np.argsort(self.depths)]


class _ReadAhead:
    """Reads the records that a run needs many at a time, since opening a file costs more than a small record does.

    No file stays open, so its owner may add to it.
    """

    def __init__(self, stencil: Stencil, records: Sequence[Record], most_values: int) -> None:
        self._stencil, self._most_values = stencil, most_values
        self._last = dict(sorted((id(record.piece), record.index) for record in records))
        self._held: dict[str | None, tuple[Piece, range, np.ndarray]] = {}

    def read(self, piece: Piece, index: int, name: str | None = None) -> np.ndarray:
        held = self._held.get(name)
        if not held or held[0] is not piece or index not in held[1]:
            size = math.prod(self._stencil.shape) * (1 if piece.depths is None else len(piece.depths))
            end = min(index + self._most_values // size, self._last.get(id(piece), 0) + 1)
            if end <= index + 1:
                return piece.read(index, self._stencil, name)
            held = self._held[name] = piece, range(index, end), piece.read_many(range(index, end), self._stencil, name)
        return held[2][index - held[1].start].copy()

    def before(self, record: Record) -> np.ndarray:
        """The record that a running total is counted from."""
        return self.read(record.piece, record.index, record.piece.name)


def _curved_axes(dataset: Any, variable: Any) -> dict[str, Any]:
    """Longitude and latitude at every point, if the variable has no axes that say where it is."""
    plane = variable.dimensions[-2:]
    if all(name in dataset.variables and netcdf.attribute(dataset[name], "units") for name in plane) and (
        netcdf.attribute(variable, "grid_mapping") or "degree" in netcdf.attribute(dataset[plane[0]], "units")
    ):
        return {}
    flat = (other for other in dataset.variables.values() if other.dimensions == plane and other is not variable)
    found = {
        netcdf.axis_kind(coordinate): coordinate for coordinate in flat if re.search("lon|lat", coordinate.name.lower())
    }
    return {kind: found[kind] for kind in "xy"} if {"x", "y"} <= found.keys() else {}


def _scalar_time(dataset: Any) -> Any:
    """A file of one record may give its time with no dimension. A forecast's is the time that it is valid for."""
    found = [
        variable
        for variable in dataset.variables.values()
        if not variable.ndim and " since " in netcdf.attribute(variable, "units")
    ]
    found.sort(
        key=lambda candidate: (
            candidate.name != "valid_time",
            "reference" in netcdf.attribute(candidate, "standard_name"),
        )
    )
    return found[0] if found else None


def _length_scale(axis: Any, path: Path) -> float:
    unit = netcdf.attribute(axis, "units")
    if units.is_blank(unit) or axis.size == 1:
        return 1.0
    if (found := units.conversion(unit, "length")) is None:
        raise InputError(f"{path}: the values of {axis.name} are in {unit!r}, and depths are needed")
    return found[0]


def piece_of(dataset: Any, variable: Any, path: Path, source: FileSource, period: Period) -> Piece:
    crs, zone = source.stated_crs(), source.utc_offset
    axes, kinds = _curved_axes(dataset, variable), list[str]()
    curved = dict(zip(variable.dimensions[-2:], "yx", strict=True)) if axes else {}
    for dimension, length in zip(variable.dimensions, variable.shape, strict=True):
        if dimension in curved:
            kinds.append(curved[dimension])
            continue
        along = [
            other for other in dataset.variables.values() if other.dimensions == (dimension,) and other.dtype != str
        ]
        along.sort(key=lambda other: other.name != dimension)
        kind, axis = next(((k, a) for a in along if (k := netcdf.axis_kind(a)) in ("x", "y", "z", "t")), ("", None))
        if kind in axes or (not kind and length > 1 and dimension != "expver"):
            raise InputError(
                f"{path}: the dimension {dimension} of {variable.name} is not a time, a depth or an axis "
                "of a rectangular lattice"
            )
        kinds.append(kind)
        axes |= {kind: axis} if kind else {}
    if not {"x", "y"} <= axes.keys():
        raise InputError(f"{path}: {variable.name} has no x and y, or longitude and latitude, axes")
    x, y = (netcdf.coordinates(axes[kind]) for kind in "xy")
    if crs is None:
        described = " ".join(netcdf.attribute(axes["x"], key) for key in ("name", "units", "standard_name")).lower()
        in_degrees = ("lon" in described or "degree" in described) and "grid_longitude" not in described
        crs = LON_LAT if in_degrees else netcdf.mapped_crs(dataset, variable, path)
    if units.conversion(netcdf.attribute(axes["x"], "units"), "length") == (1e3, 0):
        x, y = 1e3 * x, 1e3 * y
    depths = np.abs(netcdf.coordinates(axes["z"])) * _length_scale(axes["z"], path) if "z" in axes else None
    clock, times, bounds = axes.get("t", _scalar_time(dataset)), None, None
    if clock is not None:
        source.uses("utc_offset")
        times = netcdf.seconds_from(period.start, clock, path, zone=zone)
        if (limits := dataset.variables.get(netcdf.attribute(clock, "bounds"))) is not None:
            bounds = np.sort(netcdf.seconds_from(period.start, clock, path, limits, zone).reshape(-1, 2))
    attributes = {key: netcdf.attribute(variable, key) for key in _ATTRIBUTES}
    held = [
        other.name for other in dataset.variables.values() if set(variable.dimensions[-2:]) <= set(other.dimensions)
    ]
    sea = find_variable(dataset, ("temperature", *QUANTITIES["temperature"].aliases))
    thermometer = sea.name if sea is not None and sea.dimensions == variable.dimensions else None
    return Piece(path, variable.name, kinds, Lattice(x, y, crs), depths, times, attributes, bounds, held, thermometer)


def pieces_of(source: FileSource, names: tuple[str, ...], period: Period, sole: bool = False) -> list[Piece]:
    """With `sole`, a file's only gridded variable will do whatever its name."""
    pieces, present = [], list[str]()
    for path in source.paths:
        with netcdf.opened(path) as dataset:
            gridded = [variable for variable in dataset.variables.values() if variable.ndim >= 2]
            present += [variable.name for variable in gridded]
            variable = find_variable(dataset, names)
            variable = gridded[0] if variable is None and sole and len(gridded) == 1 else variable
            if variable is not None:
                pieces.append(piece_of(dataset, variable, path, source, period))
    if not pieces:
        raise InputError(
            f"{source.paths[0]}: there is no variable for {names[0]} among {', '.join(dict.fromkeys(present))}; "
            f'name one with variable = "..."{suggestion(names[0], present)}'
        )
    return pieces


class GriddedSeries:
    """The records of one variable that a run needs. They are all checked for gaps at once."""

    def __init__(
        self, source: FileSource, quantity: Quantity, names: tuple[str, ...], places: Places, period: Period
    ) -> None:
        self.source, self.quantity, self.places, self.period = source, quantity, places, period
        pieces = pieces_of(source, names, period)
        self.first = pieces[0]
        self.reading = reading = Reading(quantity.name, str(self.first.path), self.first.name, held=self.first.held)
        unit = source.units or self.first.attributes["units"]
        summed = quantity.dimension in ("heat", "water", "pressure") and not units.conversion(unit, quantity.dimension)
        self.total = bool(summed and units.conversion(unit, quantity.dimension, total=True))
        source.uses(
            *["units"] * self.total, *["accumulation"] * (self.total or is_mean(self.first.name, self.first.attributes))
        )
        self._nearby: list[Record] = []  # more than the run needs, from which to tell running totals
        self.records = self._needed(pieces)
        self.stencil = stencil_for(self.first.lattice, places, self.first.what)
        for piece in (record.piece for record in self.records):
            lattice, expected = piece.lattice, self.first.lattice
            pairs: list[Any] = [(lattice.x, expected.x), (lattice.y, expected.y), (piece.depths, self.first.depths)]
            if not all(a is b or np.array_equal(a, b, equal_nan=True) for a, b in pairs):
                raise InputError(f"{piece.what} is on another lattice than in {self.first.path}")
        self._check_meaning()
        self._reader = _ReadAhead(self.stencil, self.records, _READ_AHEAD)
        self._checksums: list[int] = []
        self.fills = self._land_fills()
        report.record(reading)

    def _check_meaning(self) -> None:
        first, name = self.first, self.quantity.name
        self.sign = -1 if name == "evaporation" and first.name.lower() in DOWNWARD_EVAPORATION else 1
        if self.sign < 0:
            self.reading.sign = "counted downwards, as ECMWF does"
        if first.name.lower() in NEUTRAL_WINDS:
            self.reading.guesses.append("the neutral wind stands for the true one")
        turned = first.lattice.x.ndim == 2 and name in _VECTOR_PARTS and not self.source.variable
        if turned and not re.search("eastward|northward", first.attributes["standard_name"]):
            raise InputError(
                f"{first.what} is on a curvilinear grid, and may point along it; "
                'if it does point east or north, name it with variable = "..."'
            )

    def _needed(self, pieces: list[Piece]) -> list[Record]:
        source = self.source
        if self.first.times is None:
            if len(pieces) > 1:
                raise InputError(f"{self.first.what} has no time, and so cannot be joined with {pieces[1].path}")
            return [Record(0.0, self.first, 0, source.accumulation or 3600.0)]
        records = timed_records(pieces, self.total, source.accumulation, self.reading)
        if not records:
            raise InputError(f"{self.first.what} has no record with a valid time")
        if len(pieces) == 1 and "t" not in self.first.kinds:  # one map, whose time is only a remark
            self.reading.remarks.append(
                f"its one record, of {self.period.date(records[0].time)}, holds for the whole run"
            )
            return records
        times = source.timed(np.array([record.time for record in records]), self.period)
        records = [replace(record, time=time) for record, time in zip(records, times.tolist(), strict=True)]
        slack = max(records[0].length, records[-1].length) / 2
        if self.period.first == self.period.last:  # an initial state may come from the nearest of daily means
            slack = max(slack, 43200)
        span = source.records_for(times, self.period, self.first.what, slack)
        first = max(span.start - _RECORDS_AROUND, 0)
        self._nearby = records[first : first + 4 * _RECORDS_AROUND]
        self.reading.zone = str(source.utc_offset or "UTC")
        self.reading.period = self.period.date(times[span][0]), self.period.date(times[span][-1])
        return records[span]

    def _window(self, record: Record, reader: _ReadAhead) -> np.ndarray:
        """Gives a record as [level, row, column] in our units, with NaN where there is no value."""
        piece = record.piece
        values = reader.read(piece, record.index)
        values[np.isin(values, _CUSTOMARY_NULLS) & (not self.total) | (np.abs(values) > 1e19)] = np.nan
        if self.quantity.marine and piece.thermometer and (values == 0).any():
            land = (reader.read(piece, record.index, piece.thermometer) == 0) & (values == 0)
            if land.any() and not land.all():
                values[land] = np.nan
                guess = f"cells of exactly 0 are land, where {piece.thermometer} is 0 too"
                self.reading.guesses += [] if guess in self.reading.guesses else [guess]
        if not self.total:
            return self.sign * self.source.in_our_units(
                values, self.quantity, piece.attributes["units"], piece.what, self.reading
            )
        self.reading.unit = self.source.units or piece.attributes["units"]
        if (found := units.conversion(self.reading.unit, self.quantity.dimension, total=True)) is None:
            raise InputError(f"{piece.what} is not a total, as it is in {self.first.path}")
        if record.less:
            values -= reader.before(record.less)
        return self.sign * found[0] / record.length * values

    def _survey(self) -> list[np.ndarray]:
        """Each record's missing points, as bits. On the way it finds the range, and totals that run on."""
        missing, figures, reader = [], [], _ReadAhead(self.stencil, self.records, _SURVEYED_AT_ONCE)
        for record in self.records:
            values = self._window(record, reader)
            self._checksums.append(zlib.crc32(values.tobytes()))
            missing.append(np.packbits(~np.isfinite(values)))
            if len(known := values[np.isfinite(values)]):
                figures.append((known.min(), known.max(), known.mean()))
        if figures:
            low, high, means = np.transpose(figures)
            self.reading.range = float(low.min()), float(high.max())
            if self.total and self.first.bounds is None and self.source.accumulation is None and self._runs_on(means):
                raise InputError(
                    f"{self.first.what} seems to be a running total since a forecast's start; give its time axis "
                    "bounds, or if each record does stand alone, give accumulation"
                )
        return missing

    def _runs_on(self, means: np.ndarray) -> bool:
        if runs_on(means) or self.quantity.name != "rain":
            return runs_on(means)
        reader = _ReadAhead(self.stencil, self._nearby, _SURVEYED_AT_ONCE)
        alike = (record for record in self._nearby if record.piece.lattice.x.shape == self.first.lattice.x.shape)
        return never_falls(reader.read(record.piece, record.index) for record in alike)

    def _land_fills(self) -> list[np.ndarray | None]:
        """Says where each point of each level takes its value from. A level with no water at all has None.

        Land is what is missing in every record. What is missing in only some is a gap.
        """
        missing, shape = self._survey(), (-1, *self.stencil.shape)
        count = shape[1] * shape[2] * (1 if self.first.depths is None else len(self.first.depths))

        def unpacked(bits: np.ndarray) -> np.ndarray:
            return np.unpackbits(bits, count=count).astype(bool).reshape(shape)

        land = unpacked(np.bitwise_and.reduce(missing)) & self.quantity.marine
        land[0] &= not land[0].all()
        fills = [None if level.all() else self.stencil.nearest_water(level) for level in land]
        deepest = 0.0 if (below := self.places.below_surface) is None else below.max(initial=0)
        levels = 1 if self.first.depths is None else 1 + np.searchsorted(np.sort(self.first.depths), deepest)
        for record, bits in zip(self.records, missing, strict=True):
            for gaps, fill in list(zip(unpacked(bits), fills, strict=True))[:levels]:
                if fill is not None and gaps.any() and len(hit := self.stencil.touches(gaps.ravel()[fill])):
                    when = "" if record.piece.times is None else f" on {self.period.date(record.time)}"
                    raise InputError(f"{record.piece.what} has no value{when} at {self.places.describe(hit[0])}")
        return fills

    def series(self) -> Series:
        return Series(np.array([record.time for record in self.records]), self._record)

    def _as_surveyed(self, number: int) -> np.ndarray:
        record = self.records[number]
        with suppress(InputError, LookupError, ValueError):
            values = self._window(record, self._reader)
            if zlib.crc32(values.tobytes()) == self._checksums[number]:
                return values
        raise changed_meanwhile(record.piece.path)

    def _sampled(self, window: np.ndarray) -> np.ndarray:
        """Directions are interpolated as vectors. They must be true degrees for that, so they are scaled here."""
        if self.quantity.dimension != "angle":
            return self.stencil.sample(window)
        return np.angle(self.stencil.sample(np.exp(1j * np.radians(self.source.scaled(window)))), deg=True)

    def _record(self, number: int) -> np.ndarray:
        record, profiles = self.records[number], list[np.ndarray]()
        for level, fill in zip(self._as_surveyed(number), self.fills, strict=True):
            sampled = profiles[-1] if fill is None else self._sampled(level.ravel()[fill])
            profiles.append(np.where(np.isfinite(sampled), sampled, profiles[-1]) if profiles else sampled)
        return self._at_heights(np.array(profiles), record.piece.depths)

    def _at_heights(self, profiles: np.ndarray, depths: np.ndarray | None) -> np.ndarray:
        places = self.places
        if depths is None or len(depths) == 1:
            return profiles[0]
        depths, points = np.sort(depths), np.arange(profiles.shape[1])
        if (below := places.below_surface) is None:
            below = np.linspace(0.025, 0.975, 20)[:, None] * places.first_depth
        level = np.clip(np.searchsorted(depths, below) - 1, 0, len(depths) - 2)
        weight = np.clip((below - depths[level]) / (depths[level + 1] - depths[level]), 0, 1)
        values = profiles[level, points] + weight * (profiles[level + 1, points] - profiles[level, points])
        return values.mean(axis=0) if places.z is None else values
