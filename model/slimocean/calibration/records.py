"""Reads what gauges measured, and refuses what a run of the case cannot be compared with."""

import math
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path

import numpy as np

from slimgen.errors import InputError
from slimgen.files import netcdf
from slimgen.files.zones import LOCAL

from ..case.schema import CalibrateOptions, Case
from ..comparing.constants import constant_columns, constants_in
from ..comparing.gauge_files import observed_in_netcdf
from ..comparing.gauge_tables import observed_in_table
from ..comparing.observed import MEASURED, Observed, Sought, dated, joined, within
from ..forcing.tides.astronomy import CONSTITUENTS, TidalClock, constituent, standard_name
from ..inputs import report
from ..inputs.points import points_in
from ..inputs.sources import FileSource
from ..inputs.tables import Table, read_table
from ..mesh.locating import Location, Locator
from ..output.series import ORIGIN
from ..setup.plan import Plan
from .placing import in_water

SIGNALS = ("elevation", "u", "v")
_GREATEST_AMPLITUDE = 10.0  # m: the Bay of Fundy's M2 is under 6
_RAYLEIGH = 0.99  # of a cycle, by which two waves must part


@dataclass
class GaugeRecord:
    """Either constants, as A exp(−i lag) by constituent; or series, with times from the case's start."""

    name: str
    location: Location
    constants: dict[str, complex]
    series: list[Observed]
    forced: dict[str, complex]  # its constants of all that the case forces, whether they are fitted or not


def hours(seconds: float) -> str:
    return f"{seconds / 86400:.3g} days" if seconds > 3 * 86400 else f"{seconds / 3600:.3g} h"


def window_of(case: Case, options: CalibrateOptions) -> tuple[float, float]:
    """The times that are fitted."""
    ramps = [part.ramp_delay + 2 * part.ramp for part in case.boundary.values()]
    ramps += [case.surface.ramp_delay + 2 * case.surface.ramp]
    ramps += [2 * river.ramp for river in case.rivers.values()]
    ramps += [2 * case.waves.ramp] if case.waves else []
    after, key, why = max(ramps), options.key, "twice the longest ramp, "
    if options.after is not None:
        after, key, why = options.after, options.key / "after", ""
    elif "harmonics_after" in case.output.given:
        after, key, why = case.output.harmonics_after, case.output.key / "harmonics_after", ""
    if after >= case.time.duration:
        raise key.error(
            f"the spin-up is {why}{hours(after)}, which leaves nothing of the run to fit; give a longer "
            "time.duration, or a shorter calibrate.after"
        )
    return after, case.time.duration


def forced_clocks(plan: Plan) -> dict[str, TidalClock]:
    clocks = [clock for feature in plan.physics.features for clock in feature.clocks().values()]
    return {
        clock.name: plan.context.clock_for(clock.name, plan.case.key) if clock.name in CONSTITUENTS else clock
        for clock in clocks
    }


def _wanted_waves(case: Case, options: CalibrateOptions, forced: dict[str, TidalClock]) -> list[str]:
    given, key = options.constituents, options.key / "constituents"
    if not given:
        given, key = case.output.harmonics, case.output.key / "harmonics"
    for name in map(standard_name, given):
        # Shallow water makes the others, which have no potential, from those that are forced.
        if name not in forced and constituent(name, key).potential:
            raise key.error(f"nothing in the case forces {name}, so it cannot be fitted; choose calibrate.constituents")
    return list(dict.fromkeys(map(standard_name, given or forced)))


def refuse_short_run(case: Case, clocks: list[TidalClock], window: tuple[float, float], path: Path) -> None:
    """Rayleigh's criterion, for each pair and for the mean."""
    frequencies = {"the mean level": 0.0} | {clock.name: clock.frequency for clock in clocks}
    gap, first, second = min((abs(frequencies[a] - frequencies[b]), a, b) for a, b in combinations(frequencies, 2))
    if gap * (window[1] - window[0]) < _RAYLEIGH * math.tau:
        raise (case.time.key / "duration").error(
            f"the run is too short for the constituents of {path}: telling {second} from {first} takes "
            f"{hours(math.tau / max(gap, 1e-12))}, and there are {hours(window[1] - window[0])} after the spin-up; "
            "give a longer run, or fewer calibrate.constituents"
        )


def _of_constants(table: Table, wanted: list[str], plan: Plan) -> list[GaugeRecord]:
    columns, path = constant_columns(table), table.path
    if not (observed := constants_in(table, wanted, plan.inputs)):
        asked = f"those to fit are {', '.join(wanted)}" if wanted else "the case forces no tide"
        raise InputError(f"{path}: it has constants of {', '.join(columns)}, and {asked}")
    forced = constants_in(table, forced_clocks(plan), report.Report())
    for wave, values in (forced | observed).items():
        amplitude, lag = columns[wave]
        if LOCAL.search(table.described(lag).lower()):
            raise InputError(f"{path}: {table.title(lag)} is in local time, and Greenwich lags are needed")
        is_odd = (np.abs(values) > _GREATEST_AMPLITUDE) | (table.numbers(amplitude, gaps=True) < 0)
        for row in np.flatnonzero(is_odd)[:1]:
            raise InputError(
                f"{path}, line {table.lines[row]}: {table.title(amplitude)} is {table.texts(amplitude)[row]}, which "
                "cannot be; state its unit in the title, or leave the cell empty"
            )
    locator, records, misplaced = Locator(plan.geometry), [], []
    for row, (name, point) in enumerate(points_in(table, plan.geometry.mesh.crs).items()):
        what = f"{path}, line {table.lines[row]}: the gauge {name}"
        constants = {wave: complex(values[row]) for wave, values in observed.items() if np.isfinite(values[row])}
        if lacking := [wave for wave in observed if wave not in constants]:
            report.note(f"{what} has no {', '.join(lacking)}" + ", and is left out" * (not constants))
        if constants:
            own = {wave: complex(values[row]) for wave, values in forced.items() if np.isfinite(values[row])}
            try:
                location = in_water(locator, point, sum(map(abs, constants.values())), what)
                records.append(GaugeRecord(name, location, constants, [], own))
            except InputError as error:
                misplaced.append((str(table.lines[row]), error))
    if misplaced:
        others = ", ".join(line for line, _ in misplaced[1:])
        raise InputError(
            f"{misplaced[0][1]}" + f". The same holds for the gauges in these lines: {others}" * bool(others)
        )
    if not records:
        titles = " and ".join(map(table.title, columns[next(iter(observed))]))
        raise InputError(f"{path}: no row has plain numbers for both {titles}; a unit belongs in the title")
    return records


class _SoughtInCase(Sought):
    def unnamed(self, path: Path) -> InputError:
        known = ", ".join(self.stations[:8])
        return InputError(f"{path}: neither it nor any column is named after one of output.stations ({known})")


def _usable(parts: list[Observed], plan: Plan, window: tuple[float, float]) -> Observed | None:
    """Joins one station's records of one quantity, within the window."""
    name, start = parts[0].quantity, (plan.case.time.start - ORIGIN).total_seconds()
    what = f"{', '.join(dict.fromkeys(part.reading.file for part in parts))}: {name} at {parts[0].station}"
    if name not in SIGNALS or any(part.vertical for part in parts):
        report.note(f"{what} is not used, since only levels and the parts of depth-mean currents are fitted")
        return None
    first, last = start + window[0], start + window[1]
    observed = joined([within(part, MEASURED[name], first, last) for part in parts])
    if len(observed.times) < 2:
        count = "only one value" if len(observed.times) else "no values"
        raise InputError(
            f"{what} is too short: it has {count} in the time that is fitted, {dated(first)} to {dated(last)} UTC"
        )
    tides = [(np.abs(h.values["elevation"]).max(), h.wave) for opening in plan.context.openings for h in opening.tide]
    if tides and (wave := max(tides, key=lambda tide: tide[0])[1]).frequency:
        period = math.tau / wave.frequency
        span = np.ptp(observed.times) + np.median(np.diff(observed.times))
        short = (
            f"it covers {hours(span)} of the time that is fitted, and one cycle of {wave.name} takes {hours(period)}"
        )
        if span < min(_RAYLEIGH * period, (last - first) / 2):
            raise InputError(f"{what} is too short for the case's tide: {short}")
        if span < _RAYLEIGH * period:
            report.note(f"{what} is short: {short}")
    return replace(observed, times=observed.times - start)


def _of_series(
    files: list[Path | Table], stations: dict[str, Location], plan: Plan, window: tuple[float, float]
) -> list[GaugeRecord]:
    sought = _SoughtInCase(list(stations), MEASURED, lacking=frozenset({"temperature", "salinity"}))
    found: dict[str, dict[str, list[Observed]]] = {}
    for file in files:
        if not stations:
            raise InputError(
                f"{file.path if isinstance(file, Table) else file}: it has no columns such as M2_amp_m and "
                "M2_phase_deg, so it is taken for series; those need their gauges' positions in output.stations"
            )
        for observed in (
            observed_in_table(file, sought) if isinstance(file, Table) else observed_in_netcdf(file, sought)
        ):
            found.setdefault(observed.station, {}).setdefault(observed.quantity, []).append(observed)
    if files and (lacking := [name for name in stations if name not in found]):
        report.note(
            f"no file has a series for {', '.join(lacking[:8])}{' and others' * (len(lacking) > 8)} of output.stations"
        )
    records = []
    for station, own in found.items():
        wanted = [parts for name, parts in own.items() if name != "speed" or not {"u", "v"} <= own.keys()]
        if series := [usable for parts in wanted if (usable := _usable(parts, plan, window))]:
            records.append(GaugeRecord(station, stations[station], {}, series, {}))
    return records


def read_records(
    case: Case, plan: Plan, stations: dict[str, Location], window: tuple[float, float]
) -> list[GaugeRecord]:
    """`case` is as it was given, and `plan` is of the stripped one."""
    options = case.calibrate
    assert options
    key, series, records = options.key / "gauges", list[Path | Table](), list[GaugeRecord]()
    if not options.gauges:
        raise options.key.error("give gauges, a table of harmonic constants or files of series")
    paths = FileSource(str(key), options.gauges).paths
    for path in paths:
        file = path if netcdf.is_netcdf(path) else read_table(path)
        if isinstance(file, Table) and constant_columns(file):
            records += _of_constants(file, _wanted_waves(case, options, forced_clocks(plan)), plan)
        else:
            series.append(file)
    for name in map(standard_name, options.constituents):
        if not any(name in record.constants for record in records):
            raise (options.key / "constituents").error(f"no gauge has constants of {name}")
    records += _of_series(series, stations, plan, window)
    names = [record.name for record in records]
    for name in (name for name in names if names.count(name) > 1):
        raise key.error(f"two files give the gauge {name}, so it could not be left out; keep one, or rename it")
    if len(records) < (least := 2 if options.controls else 3):
        why = "so that each can be predicted from the others" if options.controls else "for the default controls"
        raise key.error(
            f"there are too few gauges: {', '.join(map(str, paths))} "
            f"{'has' if len(paths) == 1 else 'have'} {len(records)}, and at least {least} are needed {why}"
        )
    return records
