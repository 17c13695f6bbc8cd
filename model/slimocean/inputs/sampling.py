"""Turns any source into a series of values at given places."""

import hashlib
import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from slimgen.errors import InputError
from slimgen.files import netcdf

from . import adcirc, bearings, report, runs, schism, telemac
from .adcirc import fort13
from .dates import has_times
from .formula import Formula
from .gridded import GriddedSeries
from .maps import is_map, read_map
from .places import Period, Places, Series, combined
from .quantities import Quantity, quantity_called
from .rasters import EASTINGS
from .report import Reading
from .series import is_gauge, read_series
from .sources import Constant, FileSource, FormulaSource, Source, place_of
from .steering import Handle
from .tables import read_table

_STEPS_A_RECORD = 4
_FLAT_MAPS = (".shp", ".geojson", ".tif", ".tiff", ".asc", ".gr3", ".13")  # their values never depend on the bed
_STRAIGHT = 1e-4  # of its range
_PROBED_PLACES, _PROBED_TIMES, _PROBED_STEPS = 60, 20_000, 200_000
_JUMP = 1e-4  # a formula that changes by this share of its size within a hair's breadth has a jump there


def sampled(source: Source, name: str, places: Places, period: Period) -> Series:
    """Every record has the shape of `places`. `name` says which quantity it is."""
    quantity = quantity_called(name)
    report.uses(place_of(source))
    if isinstance(source, Constant):
        series = Series.steady(np.array(source.value))
    elif isinstance(source, FormulaSource):
        series = _from_formula(source, places, period, places.surface if name == "elevation" else 0.0)
    else:
        series = _read_once(source, quantity, places, period)
        if len(series.times) > 1:
            series.longest_step = float(np.diff(series.times).min()) / _STEPS_A_RECORD
    if factor := source.factor:
        series = series.mapped(lambda values: factor.applied(values, places))

    def checked(values: np.ndarray) -> np.ndarray:
        low, high = quantity.credible
        if isinstance(source, FileSource):
            low, high = max(low, quantity.plausible[0]), min(high, quantity.plausible[1])
        if values.size and (values.min() < low or values.max() > high):
            worst = values.min() if values.min() < low else values.max()
            raise InputError(
                f"{place_of(source)}: {quantity.name} reaches {worst:.6g}, outside {low:g} to {high:g}; check its units"
            )
        return np.broadcast_to(values, places.shape)

    return _steerable(series, source, places).mapped(checked)


def _steerable(series: Series, source: Source, places: Places) -> Series:
    handle = Handle(place_of(source), places.x, places.y)
    return replace(
        series, record=lambda i: series.record(i) if handle.values is None else handle.values, handles=(handle,)
    )


def sampled_once(source: Source, name: str, places: Places, period: Period) -> np.ndarray:
    """Samples at the case's start, wherever in the case the period begins, so that a restart finds the same."""
    return sampled(source, name, places, replace(period, first=0.0, last=0.0)).at(0.0)


def varies_in_time(source: Source, name: str, places: Places, period: Period) -> bool:
    """Whether it is a formula in t, or a file with more than one record for the period."""
    if not isinstance(source, FileSource):
        return isinstance(source, FormulaSource) and "t" in source.formula.names
    path = source.paths[0]
    if name == "depth" or (
        not (netcdf.is_netcdf(path) or adcirc.claims(source) or runs.claims(source) or telemac.claims(source))
        and is_map(path)
    ):
        return False
    with report.Report().collecting():
        lenient = replace(source, hold=True, max_gap=math.inf)
        return len(_read_once(lenient, quantity_called(name), places, period).times) > 1


def sampled_steady(source: Source, name: str, places: Places, period: Period) -> np.ndarray:
    """Samples a value that holds for all of the period, and refuses one that would vary in it."""
    if varies_in_time(source, name, places, period):
        cause = "its formula uses t" if isinstance(source, FormulaSource) else "its file has records for several times"
        raise InputError(f"{place_of(source)}: this cannot vary in time, and {cause}")
    return sampled_once(source, name, places, period)


def _attribute_of(source: Source | None) -> fort13.NodalAttribute | None:
    is_fort13 = isinstance(source, FileSource) and fort13.is_fort13(source.paths[0])
    return fort13.attribute_for(source, "land_roughness") if isinstance(source, FileSource) and is_fort13 else None


def sectors_of(source: Source | None) -> int:
    """The directions for which it gives a roughness."""
    return attribute.values.shape[1] if (attribute := _attribute_of(source)) else 1


def by_sector(source: Source, places: Places, period: Period) -> np.ndarray:
    """Samples a value that depends on the wind's direction, as [place, sector]."""
    if not (attribute := _attribute_of(source)) or not isinstance(source, FileSource):
        return sampled_steady(source, "land_roughness", places, period)[:, None]
    source.uses("scale", "offset")
    values = source.scale * fort13.at_places(attribute, places, source.paths[0]) + source.offset
    report.record(Reading("land_roughness", str(source.paths[0]), attribute.name, range=(values.min(), values.max())))
    return source.factor.applied(values.T, places).T if source.factor else values


def _from_formula(source: FormulaSource, places: Places, period: Period, origin: np.ndarray | float) -> Series:
    """A value's size counts from `origin`."""
    formula = source.formula

    def at(time: float) -> np.ndarray:
        values = formula(places.variables(formula.names) | {"t": time})
        if places.inward is None or not values.ndim:
            return values
        inside = formula(places.inward.variables(formula.names) | {"t": time})
        size = np.abs(inside - origin) + np.abs(values - origin)
        return np.where(np.abs(inside - values) > _JUMP * size + 1e-5, inside, values)

    if "t" not in formula.names or period.first == period.last:
        return Series(np.zeros(1), lambda _: at(period.first))
    every = source.every or min(5 * period.step, max(period.step, 120.0))
    longest = every / _STEPS_A_RECORD
    if period.longest_step and not source.every:
        every = longest = _smooth_interval(formula, places.whole or places, every, period)
    if not source.every and _misses_a_pulse(formula, places.whole or places, every, period):
        every, longest = period.step, min(longest, 5 * period.step)
    times = every * np.arange(period.first // every, period.last // every + 2)
    return Series(times, lambda i: at(times[i]), longest)


def _probes(formula: Formula, places: Places) -> dict[str, Any]:
    """Its variables at a sample of the places."""
    chosen = np.linspace(0, len(places.x) - 1, _PROBED_PLACES).astype(int)
    chosen = np.concatenate([chosen, [pick(axis) for axis in (places.x, places.y) for pick in (np.argmin, np.argmax)]])
    depth = None if places.depth is None else places.depth[chosen]
    surface = np.broadcast_to(places.surface, places.x.shape)[chosen]
    z = 0.0 if depth is None else surface - (depth + surface) * (np.arange(len(chosen)) % 3) / 2
    return Places(places.x[chosen], places.y[chosen], places.crs, depth).variables(formula.names) | {"z": z}


def _misses_a_pulse(formula: Formula, places: Places, every: float, period: Period) -> bool:
    """Whether a formula with a condition goes and returns between two records, as a gate that opens briefly does."""
    if not re.search("[<>]", formula.text) or (steps := math.ceil(every / period.step)) < 2:
        return False
    probes, beyond, spread = _probes(formula, places), 0.0, 0.0
    starts = every * np.arange(min(period.last // every + 1, _PROBED_STEPS // steps))
    for some in np.array_split(starts, len(starts) * steps // _PROBED_TIMES + 1):
        times = (some + every * np.linspace(0, 1, steps + 1)[:, None])[..., None]
        try:
            values = formula(probes | {"t": times}) + 0 * times
        except InputError:  # the run names the place, if it is one of its own
            return False
        low, high = np.minimum(values[0], values[-1]), np.maximum(values[0], values[-1])
        beyond = max(beyond, np.maximum(values - high, low - values).max(initial=0))
        spread = max(spread, np.ptp(values, axis=(0, 1)).max() if len(some) else 0)
    return beyond > spread / 4


def _smooth_interval(formula: Formula, places: Places, shortest: float, period: Period) -> float:
    """The longest power-of-two share of a local step over which a formula is straight, at a sample of the places."""
    intervals = period.longest_step / 2 ** np.arange(max(0, math.ceil(math.log2(period.longest_step / shortest))) + 1)
    probes = _probes(formula, places)
    random, count = np.random.default_rng(0), min(int(period.last / intervals[-1]) + 2, _PROBED_TIMES)
    times = ((np.arange(count) + random.uniform(size=count)) * period.last / count)[:, None]
    try:
        middle = formula(probes | {"t": times})
        for interval in intervals[:-1]:
            reach = interval / 2 * random.uniform(0.7, 1, times.shape)  # a fixed one could match a period
            ends = formula(probes | {"t": times + reach}) + formula(probes | {"t": np.abs(times - reach)})
            bend = np.where(times > reach, np.abs(ends / 2 - middle), 0)
            if np.all(bend.max(axis=0) <= _STRAIGHT * np.ptp(middle, axis=0).max() + 1e-12 * np.abs(middle).max()):
                return float(interval)
    except InputError:  # it has no value at a probe, where the case may need none
        pass
    return float(intervals[-1])


def _read_once(source: FileSource, quantity: Quantity, places: Places, period: Period) -> Series:
    """A source that keeps what it reads is read again only for other places, or another bed if that may count."""
    if source.kept is None:
        return _from_file(source, quantity, places, period)

    def digest(*arrays: np.ndarray | float | None) -> bytes:
        return hashlib.sha256(b"|".join(np.asarray(a, float).tobytes() for a in arrays if a is not None)).digest()

    key = (source, quantity, period, places.shape, digest(places.x, places.y, places.reach))
    is_flat = places.z is None and source.paths[0].suffix.lower() in _FLAT_MAPS
    bed = b"" if is_flat else digest(places.depth, places.surface, places.z)
    if key not in source.kept or source.kept[key][0] != bed:
        source.kept[key] = bed, _from_file(source, quantity, places, period)
    return source.kept[key][1]


def _from_file(source: FileSource, quantity: Quantity, places: Places, period: Period) -> Series:
    path, is_bed = source.paths[0], quantity.name == "depth"
    if source.positive == "down" and quantity.name in ("elevation", "crest"):
        raise InputError(f"{source.place}: this is a height; to turn the file's sign, give scale = -1")
    source.uses("scale", "offset")
    if is_angle := quantity.dimension == "angle":
        bearings.check_convention(source, source.names(quantity))
    for model in (telemac, runs, adcirc, schism):
        if model.claims(source):
            if is_angle:
                raise bearings.cannot_interpolate(source)
            return model.read(source, quantity, places, period)
    if netcdf.is_netcdf(path) and not is_bed:
        names = source.names(quantity)
        if is_gauge(path, names[0]):
            return read_series(source, quantity, period)
        parts = [GriddedSeries(source, quantity, name, places, period).series() for name in names]
        total = parts[0] if len(parts) == 1 else combined(parts, lambda *values: np.sum(values, axis=0))
        return total if is_angle else total.mapped(source.scaled)
    table = None if netcdf.is_netcdf(path) or is_map(path) else read_table(path)
    if table is not None and not is_bed and (table.find(*EASTINGS) is None or has_times(table)):
        return read_series(source, quantity, period, table)
    if is_angle:
        raise bearings.cannot_interpolate(source)
    return Series.steady(read_map(source, quantity, places, period, table))
