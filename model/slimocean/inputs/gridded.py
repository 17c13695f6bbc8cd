"""CF NetCDF variables on a lattice, over any number of files, sampled at the mesh."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from slimgen.errors import InputError
from slimgen.files import netcdf
from slimgen.files.crs import LON_LAT
from slimgen.files.text import suggestion

from .lattice import Lattice, Stencil
from .places import Period, Places, Series, needed_records, usual_gap
from .quantities import ACCUMULATED, UNITS, Quantity, plain_unit
from .sources import FileSource


def find_variable(dataset: Any, names: tuple[str, ...]) -> Any:
    """By name or CF standard name, whatever the letter case; None if the file lacks it."""
    candidates = [variable for variable in dataset.variables.values() if variable.ndim >= 2]
    for name in names:
        for variable in candidates:
            if name.lower() in (variable.name.lower(), netcdf.attribute(variable, "standard_name").lower()):
                return variable
    return None


def has_variable(source: FileSource, names: tuple[str, ...]) -> bool:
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

    @property
    def what(self) -> str:
        return f"{self.path}: {self.name}"

    def read(self, record: int, stencil: Stencil) -> np.ndarray:
        """[level, row, column], shallowest first."""

        def block(rows: slice, columns: slice) -> np.ndarray:
            index = {"x": columns, "y": rows, "t": slice(record, record + 1)}
            values = netcdf.floats(dataset[self.name], tuple(index.get(kind, slice(None)) for kind in self.kinds))
            order = [i for kind in ("", "t", "z", "y", "x") for i, own in enumerate(self.kinds) if own == kind]
            values = values.transpose(order)
            # ERA5 keeps final and provisional data along an `expver` axis, each missing where the other is not.
            return np.fmax.reduce(
                values.reshape(-1, 1 if self.depths is None else len(self.depths), *values.shape[-2:])
            )

        with netcdf.opened(self.path) as dataset:
            values = stencil.window(block)
        return values if self.depths is None else values[np.argsort(self.depths)]


def piece_of(dataset: Any, variable: Any, path: Path, crs: str | None, period: Period) -> Piece:
    axes: dict[str, Any] = {}
    kinds = []
    for dimension, length in zip(variable.dimensions, variable.shape, strict=True):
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
        mapping = dataset.variables.get(netcdf.attribute(variable, "grid_mapping"))
        described = " ".join(netcdf.attribute(axes["x"], key) for key in ("name", "units", "standard_name")).lower()
        crs = (
            LON_LAT
            if "lon" in described or "degree" in described
            else (netcdf.attribute(mapping, "crs_wkt") or netcdf.attribute(mapping, "spatial_ref") or None)
        )
    if netcdf.attribute(axes["x"], "units") == "km":
        x, y = 1e3 * x, 1e3 * y
    depths = None
    if "z" in axes:
        unit = plain_unit(netcdf.attribute(axes["z"], "units")) or "m"
        if unit not in UNITS["length"] and axes["z"].size > 1:
            raise InputError(f"{path}: the levels of {variable.name} are in {unit!r}, and depths are needed")
        depths = np.abs(netcdf.coordinates(axes["z"])) * UNITS["length"].get(unit, (1, 0))[0]
    times = netcdf.seconds_from(period.start, axes["t"], path) if "t" in axes else None
    attributes = {key: netcdf.attribute(variable, key) for key in ("units", "positive", "standard_name")}
    return Piece(path, variable.name, kinds, Lattice(x, y, crs), depths, times, attributes)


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
                pieces.append(piece_of(dataset, variable, path, source.crs, period))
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
        self.accumulated = ACCUMULATED.get(quantity.dimension, {}).get(
            plain_unit(source.units or self.first.attributes["units"])
        )
        self.records = self._needed(pieces)
        self.stencil = Stencil(self.first.lattice, places, self.first.what)
        for _, piece, _ in self.records:
            own, expected = piece.lattice, self.first.lattice
            pairs: list[Any] = [(own.x, expected.x), (own.y, expected.y), (piece.depths, self.first.depths)]
            if not all(np.array_equal(a, b) for a, b in pairs):
                raise InputError(f"{piece.what} is on another lattice than in {self.first.path}")
        self.fills = self._land_fills()

    def _needed(self, pieces: list[Piece]) -> list[tuple[float, Piece, int]]:
        if self.first.times is None:
            return [(0.0, self.first, 0)]
        source = self.source
        # A total over the period before a record is that period's mean, and belongs at its middle.
        shift = source.accumulation / 2 if self.accumulated else 0
        found = {
            time - shift: (piece, i)
            for piece in pieces
            if piece.times is not None
            for i, time in enumerate(piece.times)
            if np.isfinite(time)
        }
        if not found:
            raise InputError(f"{self.first.what} has no record with a valid time")
        times = np.array(sorted(found))
        slack = np.inf if source.hold else shift
        if self.period.first == self.period.last:  # an initial state may come from the nearest of daily means
            slack = max(slack, 43200)
        span = needed_records(times, self.period, self.first.what, slack, source.max_gap or usual_gap(times))
        return [(time, *found[time]) for time in times[span]]

    def _land_fills(self) -> list[np.ndarray | None]:
        """For each level, where each point takes its value from; None if the level has no water at all.

        Land is what is missing in every record. What is missing in only some is a gap.
        """
        missing = [np.packbits(~np.isfinite(piece.read(i, self.stencil))) for _, piece, i in self.records]
        shape = (-1, len(self.stencil.rows.values), len(self.stencil.columns.values))
        count = shape[1] * shape[2] * (1 if self.first.depths is None else len(self.first.depths))

        def unpacked(bits: np.ndarray) -> np.ndarray:
            return np.unpackbits(bits, count=count).astype(bool).reshape(shape)

        land = unpacked(np.bitwise_and.reduce(missing)) & self.quantity.marine
        land[0] &= not land[0].all()
        fills = [None if level.all() else self.stencil.nearest_water(level) for level in land]
        deepest = 0.0 if self.places.z is None else -self.places.z.min(initial=0)
        levels = 1 if self.first.depths is None else 1 + np.searchsorted(np.sort(self.first.depths), deepest)
        for (time, piece, _), bits in zip(self.records, missing, strict=True):
            for gaps, fill in list(zip(unpacked(bits), fills, strict=True))[:levels]:
                if fill is not None and gaps.any() and len(hit := self.stencil.touches(gaps.ravel()[fill])):
                    when = "" if piece.times is None else f" on {self.period.date(time)}"
                    raise InputError(f"{piece.what} has no value{when} at {self.places.describe(hit[0])}")
        return fills

    def series(self) -> Series:
        return Series(np.array([time for time, _, _ in self.records]), self._record)

    def _record(self, number: int) -> np.ndarray:
        _, piece, index = self.records[number]
        profiles: list[np.ndarray] = []
        for level, fill in zip(piece.read(index, self.stencil), self.fills, strict=True):
            sampled = profiles[-1] if fill is None else self.stencil.sample(level.ravel()[fill])
            profiles.append(np.where(np.isfinite(sampled), sampled, profiles[-1]) if profiles else sampled)
        if self.accumulated:
            sign = -1 if piece.name == "e" else 1  # ECMWF counts evaporation downwards
            scale, offset = sign * self.source.scale * self.accumulated / self.source.accumulation, self.source.offset
        else:
            scale, offset = self.source.conversion(self.quantity, piece.attributes["units"], piece.what)
        return scale * self._at_heights(np.array(profiles), piece.depths) + offset

    def _at_heights(self, profiles: np.ndarray, depths: np.ndarray | None) -> np.ndarray:
        places = self.places
        if depths is None or len(depths) == 1:
            return profiles[0]
        depths, points = np.sort(depths), np.arange(profiles.shape[1])
        assert places.depth is not None
        heights = -np.linspace(0.025, 0.975, 20)[:, None] * places.depth if places.z is None else places.z
        level = np.clip(np.searchsorted(depths, -heights) - 1, 0, len(depths) - 2)
        weight = np.clip((-heights - depths[level]) / (depths[level + 1] - depths[level]), 0, 1)
        values = profiles[level, points] + weight * (profiles[level + 1, points] - profiles[level, points])
        return values.mean(axis=0) if places.z is None else values
