"""The records of one variable of an earlier run that a case needs. All are checked before the first step."""

import zlib
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from slimgen.errors import InputError

from .. import report
from ..places import Period, Places, Series
from ..quantities import Quantity
from ..report import Reading
from ..sources import changed_meanwhile
from .earlier import EarlierRun, RunSource, WaterState
from .own import LAST_DEPTH
from .selafin import SelafinRun
from .timing import Moment, curved, moments_of, neighbours, note_if_sparse, parts_of, span_for
from .transfer import MeshTransfer

_PROBED_PLACES = 50


class _Raw(NamedTuple):
    parts: list[np.ndarray]  # [level, node]; both of a velocity that must be turned
    heights: np.ndarray | None
    water: WaterState

    def checksum(self) -> int:
        total = 0
        for values in (*self.parts, self.heights, *self.water):
            total = total if values is None else zlib.crc32(values.tobytes(), total)
        return total


class RunSeries:
    def __init__(
        self,
        source: RunSource,
        runs: Sequence[EarlierRun],
        variable: str,
        quantity: Quantity,
        places: Places,
        period: Period,
    ) -> None:
        self.source, self.runs, self.variable, self.quantity, self.period = source, runs, variable, quantity, period
        run = runs[0]
        self.transfer = MeshTransfer(run, source, places)
        self.is_level = quantity.name == "elevation" and run.is_level(variable) and len(source.variable) < 2
        self.pair = run.pair(variable) if quantity.name in ("u", "v") else None
        self.turn = self.transfer.turn() if self.pair else None
        self.variables = self.pair if self.pair and self.turn is not None else (variable,)
        if lacking := [name for name in self.variables if name not in run.units]:
            raise InputError(f"{source.place}: {run.path} has no {lacking[0]}, which is needed to turn {variable}")
        self.needs_water = bool(self.is_level or self.pair or source.role)
        held = [name for name in run.units if not name.endswith(("_at_surface", "_at_bed"))]
        self.reading = Reading(quantity.name, str(run.path), variable, held=held)
        self.reading.guesses += run.guesses * self.needs_water
        self.factor, self.shift = self._conversion()
        self._checksums: dict[Moment, int] = {}
        self._describe()

    def _conversion(self) -> tuple[float, float]:
        source, run, unit = self.source, self.runs[0], self.runs[0].units[self.variable]
        if self.quantity.name == "salinity" and not source.units and unit.lower() in ("g/l", "kg/m3"):
            self.reading.guesses.append(f"{unit} stands for practical salinity")
            unit = "psu"
        factor, shift = source.conversion(self.quantity, unit, f"{run.path}: {self.variable}", self.reading)
        if self.quantity.name != "depth":
            return factor, shift
        source.uses("positive")
        if not (sign := {"down": 1, "up": -1}.get(source.positive or "") or run.bed_sign(self.variable)):
            raise InputError(
                f'{source.place}: it is unclear whether {self.variable} is a depth or a height; give positive = "down" '
                'or "up"'
            )
        self.reading.sign = "positive down" if sign > 0 else "positive up"
        return sign * factor, shift

    def _describe(self) -> None:
        run, places, reading = self.runs[0], self.transfer.places, self.reading
        if bool(self.transfer.crs) != bool(places.crs):
            reading.guesses.append("its coordinates are the mesh's, though only one of them has a crs")
        if self.turn is not None:
            reading.remarks.append("it is turned between the map's axes and east and north")
        if self.variable in run.layered and places.z is None and not self.is_level:
            reading.remarks.append("its mean over the depth is taken")
        if self.variable not in run.layered and places.z is not None:
            reading.remarks.append("it is the same at all depths")
        if self.is_level and self.variable != run.usual("elevation", False):
            reading.remarks.append("the level is taken that goes with it")
        if self.variable == LAST_DEPTH:
            report.note_once(
                f"{self.source.place}: the bed of {self.runs[-1].path} moved, and that of its last record is taken",
                '; variable = "depth" gives the first',
            )
        if run.is_mean(self.variable):
            report.note_once(
                f"{self.source.place}: it takes means over time from {run.path}",
                ", which hold at the middles of their intervals and have less of any tide",
            )

    def _raw(self, moment: Moment) -> _Raw:
        run, nodes = moment.run, self.transfer.nodes
        water = WaterState(None, None, np.ones(len(run.points), bool))
        if self.needs_water:
            water = run.water(moment.record, run.is_mean(self.variable))
        if self.is_level:
            return _Raw([], None, water)
        heights = run.heights(moment.record, nodes) if self.variable in run.layered else None
        return _Raw([run.values(name, moment.record, nodes) for name in self.variables], heights, water)

    def _at_places(self, raw: _Raw) -> np.ndarray:
        transfer = self.transfer
        if self.is_level:
            values = transfer.level(raw.water)
        elif not self.pair:
            values = transfer.scalar(raw.parts[0], raw.heights, raw.water)
        else:
            values, *others = (transfer.velocity(part, raw.heights, raw.water) for part in raw.parts)
            if self.turn is not None:
                cos, sin, (v,) = self.turn.real, self.turn.imag, others
                values = values * cos - v * sin if self.variable == self.pair[0] else values * sin + v * cos
        return self.factor * values + self.shift

    def _survey(self, moments: Sequence[Moment]) -> np.ndarray:
        """Refuses missing values, and finds the range. Gives the values at a few places, with NaN where it is dry."""
        transfer, probes, low, high = self.transfer, [], np.inf, -np.inf
        for moment in moments:
            raw = self._raw(moment)
            self._checksums[moment] = raw.checksum()
            of_water = [part[None, transfer.nodes] for part in raw.water[:2] if part is not None]
            for part in (*raw.parts, *of_water, *([] if raw.heights is None else [raw.heights])):
                if not (known := np.isfinite(part).all(axis=0)).all():
                    x, y = moment.run.points[transfer.nodes[known.argmin()]]
                    raise InputError(
                        f"{self.source.place}: {moment.run.path} has no {self.variable} in record {moment.record + 1} "
                        f"at x = {x:.8g}, y = {y:.8g}; did that run fail?"
                    )
            values = self._at_places(raw)
            low, high = min(low, values.min()), max(high, values.max())
            wet = np.where(transfer.is_flooded(raw.water), np.atleast_2d(values)[0], np.nan)
            probes.append(wet[:: len(wet) // _PROBED_PLACES + 1].copy())
        self.reading.range = float(low), float(high)
        return np.array(probes)

    def _as_surveyed(self, moment: Moment) -> tuple[np.ndarray, np.ndarray]:
        """A file may grow meanwhile, but the records that were checked must stay."""
        raw = None
        with suppress(InputError, LookupError, ValueError):
            raw = self._raw(moment)
        if raw is None or raw.checksum() != self._checksums[moment]:
            raise changed_meanwhile(moment.run.path)
        return self._at_places(raw), self.transfer.is_flooded(raw.water)

    def _timeless(self) -> Moment | None:
        """The one record that holds at all times, if there is one."""
        source, run = self.source, self.runs[-1]
        if run.is_steady(self.variable):
            return Moment(0.0, run, 0, 0.0)
        if not isinstance(run, SelafinRun) or source.start is not None or source.interval is not None:
            return None
        if not len(run.seconds):
            raise InputError(f"{source.place}: {run.path} has no whole record")
        last = Moment(0.0, run, len(run.seconds) - 1, 0.0)
        if source.role != "initial" and self.quantity.name != "depth":
            others = (Moment(0.0, other, i, 0.0) for other in self.runs for i in range(len(other.seconds)))
            checksum = self._raw(last).checksum()
            if any(self._raw(moment).checksum() != checksum for moment in others):
                return None
        self.reading.remarks.append(f"its last record, at {run.seconds[-1]:g} s, is taken")
        return last

    def series(self) -> Series:
        if moment := self._timeless():
            self._survey([moment])
            report.record(self.reading)
            return Series.steady(self._as_surveyed(moment)[0])
        source, period = self.source, self.period
        moments = moments_of(self.runs, self.variable, source, period)
        span, times = span_for(moments, source, period), np.array([moment.time for moment in moments])
        first, last = span.start, span.stop
        # Tracers go straight from record to record, which keeps them within their bounds.
        bends = bool(self.is_level or self.pair) and any(parts_of(gap) > 1 for gap in np.diff(times[span]))
        if bends:
            used = [neighbours(interval, times) for interval in range(first, last - 1)]
            first, last = min(some.start for some in used), max(some.stop for some in used)
        probes = self._survey(moments[first:last])
        if self.is_level:
            note_if_sparse(source, times, span, probes)
        if not self.runs[0].start and source.start is None:
            self.reading.guesses.append("it has no date, so its times count from the case's start")
        self.reading.zone, self.reading.period = "UTC", (period.date(times[span][0]), period.date(times[span][-1]))
        report.record(self.reading)
        if bends:
            return curved(times, span, lambda i: self._as_surveyed(moments[i]))
        return Series(times[span], lambda i: self._as_surveyed(moments[span.start + i])[0])
