"""Turns any source into a series of values at given places."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from slimgen.errors import InputError
from slimgen.files import netcdf

from . import polygons, rasters
from .gridded import GriddedSeries, pieces_of
from .lattice import Stencil
from .places import Period, Places, Series, combined, needed_records, usual_gap
from .quantities import UNITS, Quantity, plain_unit, quantity_called
from .sources import Constant, FileSource, FormulaSource, Source, place_of
from .tables import Table, read_table

_JUMP = 1e-4  # a formula that changes by this share of its size within a hair's breadth has a jump there


def sampled(source: Source, name: str, places: Places, period: Period) -> Series:
    """Every record has the shape of `places`. `name` says which quantity it is."""
    quantity = quantity_called(name)
    if isinstance(source, Constant):
        series = Series.steady(np.array(source.value))
    elif isinstance(source, FormulaSource):
        series = _from_formula(source, places, period)
    else:
        series = _from_file(source, quantity, places, period)

    def checked(values: np.ndarray) -> np.ndarray:
        low, high = quantity.credible
        if values.size and (values.min() < low or values.max() > high):
            worst = values.min() if values.min() < low else values.max()
            raise InputError(
                f"{place_of(source)}: {name} reaches {worst:.6g}, outside {low:g} to {high:g}; check its units"
            )
        return np.broadcast_to(values, places.shape)

    return series.mapped(checked)


def sampled_once(source: Source, name: str, places: Places, period: Period) -> np.ndarray:
    return sampled(source, name, places, replace(period, last=period.first)).at(period.first)


def _from_formula(source: FormulaSource, places: Places, period: Period) -> Series:
    formula = source.formula

    def at(time: float) -> np.ndarray:
        values = formula(places.variables(formula.names) | {"t": time})
        if places.inward is None or not values.ndim:
            return values
        inside = formula(places.inward.variables(formula.names) | {"t": time})
        return np.where(np.abs(inside - values) > _JUMP * (np.abs(inside) + np.abs(values)) + 1e-5, inside, values)

    if "t" not in formula.names or period.first == period.last:
        return Series(np.zeros(1), lambda _: at(period.first))
    every = source.every or min(5 * period.step, max(period.step, 120.0))
    times = every * np.arange(period.first // every, period.last // every + 2)
    return Series(times, lambda i: at(times[i]))


def _from_file(source: FileSource, quantity: Quantity, places: Places, period: Period) -> Series:
    path = source.paths[0]
    names: list[tuple[str, ...]] = [(name,) for name in source.variable] or [(quantity.name, *quantity.aliases)]
    if netcdf.is_netcdf(path) and (quantity.name != "depth"):
        parts = [GriddedSeries(source, quantity, own, places, period).series() for own in names]
        return parts[0] if len(parts) == 1 else combined(parts, lambda *values: np.sum(values, axis=0))
    units, hint = "", ""
    if netcdf.is_netcdf(path):
        piece = pieces_of(source, names[0], period, sole=not source.variable)[0]
        stencil = Stencil(piece.lattice, places, piece.what)
        values, units = stencil.sample(piece.read(0, stencil)[0]), piece.attributes["units"]
        hint = piece.attributes["positive"] or f"{piece.attributes['standard_name']} {piece.name}"
    elif path.suffix.lower() in polygons.SUFFIXES:
        values, hint = polygons.covered_share(path, source.crs, places), "down"
    elif rasters.is_tiff(path):
        values = rasters.read_geotiff(path, source.crs).sample(places, str(path))
    elif (text := rasters.esri_text(path)) is not None:
        values = rasters.read_esri(text, path, source.crs).sample(places, str(path))
    else:
        table = read_table(path)
        if quantity.name != "depth" and table.find("x", "lon", "longitude", "easting") is None:
            return _from_series(source, table, quantity, period)
        column = table.column(*names[0]) if source.variable else table.find(*names[0])
        if column is None and len(table.rows[0]) != 3:
            raise InputError(
                f'{path}: a list of points has three columns, or else variable = "..." names the one to use'
            )
        values = rasters.sample_points(table, 2 if column is None else column, places, source.crs)
        hint = table.header[2 if column is None else column] if table.header else ""
    if len(source.paths) > 1:
        raise InputError(
            f"{source.place}: a map must be one file, and {len(source.paths)} are given; merge the tiles first"
        )
    if np.isnan(values).any():
        raise InputError(f"{path}: there is no {quantity.name} at {places.describe(int(np.isnan(values).argmax()))}")
    if quantity.name == "depth":
        values = values * depth_sign(values, source.positive or hint, path)
    scale, offset = source.conversion(quantity, units, str(path))
    return Series.steady(scale * values + offset)


def depth_sign(values: np.ndarray, hint: str, path: Path | str) -> int:
    """1 if the values are depths, -1 if they are heights. Without a hint, a mesh is taken to lie mostly under water."""
    if re.search(r"\bup\b|elevation|height|altitude|topo", hint.lower()):
        return -1
    if "down" in hint.lower():
        return 1
    below = np.mean(values < 0)
    if 0.25 < below < 0.75 and "depth" not in hint.lower():
        raise InputError(f'{path}: it is unclear whether these are depths or heights; give positive = "down" or "up"')
    return -1 if below >= 0.75 else 1


def _from_series(source: FileSource, table: Table, quantity: Quantity, period: Period) -> Series:
    parts = [_series_columns(source, part, quantity, period) for part in (table, *map(read_table, source.paths[1:]))]
    times, values = (np.concatenate([part[i] for part in parts]) for i in range(2))
    what = parts[0][2]
    order = np.argsort(times, kind="stable")
    times, values = times[order], values[order]
    repeated = np.flatnonzero(np.diff(times) == 0)
    if len(clash := repeated[np.abs(values[repeated] - values[repeated + 1]) > 0]):
        raise InputError(f"{what} has two different values for {period.date(times[clash[0]])}")
    listed = np.unique(times)
    times, first = np.unique(times[np.isfinite(values)], return_index=True)
    values = values[np.isfinite(values)][first]
    if not len(times):
        raise InputError(f"{what} has no values")
    span = needed_records(times, period, what, np.inf if source.hold else 0, source.max_gap or usual_gap(listed))
    blank = np.setdiff1d(listed[(listed > times[span][0]) & (listed < times[span][-1])], times)
    if len(blank) and source.max_gap is None:
        raise InputError(f"{what} has no value on {period.date(blank[0])}; fill it, or let max_gap allow it")
    return Series(times[span], lambda i: values[span][i])


def _series_columns(
    source: FileSource, table: Table, quantity: Quantity, period: Period
) -> tuple[np.ndarray, np.ndarray, str]:
    times, used = table.times(period.start, source.day_first, source.utc_offset)
    others = [i for i in range(len(table.rows[0])) if i not in used and any(table.texts(i))]
    if source.variable or len(others) != 1:
        column = table.column(*(source.variable or (quantity.name, *quantity.aliases)))
    else:
        column = others[0]
    title = table.header[column] if table.header else f"column {column + 1}"
    bracketed = re.search(r"[(\[](.*)[)\]]", title)
    units = bracketed[1] if bracketed and plain_unit(bracketed[1]) in UNITS.get(quantity.dimension, {}) else ""
    scale, offset = source.conversion(quantity, units, f"{table.path}: {title}")
    return times, scale * table.numbers(column, gaps=True) + offset, f"{table.path}: {title}"
