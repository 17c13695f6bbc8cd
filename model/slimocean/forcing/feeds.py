"""Keeps the two records that bracket each step on the device, and reads the next in the background."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from slimgen.runtime.machine import Machine

from ..equations.forced import Forced
from ..inputs.places import Series
from .astronomy import Wave


@dataclass
class Supply:
    """Records as host arrays, for all elements or for those listed."""

    forced: Forced
    series: Series
    elements: np.ndarray | None = None


class _Feed:
    def __init__(self, supply: Supply, machine: Machine, reader: ThreadPoolExecutor) -> None:
        self.supply, self.machine, self.reader = supply, machine, reader
        self.held = [-1, -1]  # the even record and the odd one
        self.coming: tuple[int, Future[np.ndarray]] | None = None
        self.window = (np.inf, np.inf)  # the times of the two records
        self.before = 0

    def _packed(self, record: int) -> np.ndarray:
        supply = self.supply
        values = supply.series.record(min(record, len(supply.series.times) - 1))
        return self.machine.packed(supply.forced.records[0], values, supply.elements)

    def _move_to(self, time: float) -> None:
        series = self.supply.series
        self.before = before = series.bracket(time)[0]
        for record in (before, before + 1):
            if self.held[record % 2] != record:
                ready = self.coming[1].result() if self.coming and self.coming[0] == record else self._packed(record)
                self.machine.upload(self.supply.forced.records[record % 2], ready)
                self.held[record % 2] = record
        if before + 2 < len(series.times) and not (self.coming and self.coming[0] == before + 2):
            self.coming = before + 2, self.reader.submit(self._packed, before + 2)
        self.window = (
            (float(series.times[before]), float(series.times[before + 1])) if len(series.times) > 1 else (0.0, 1.0)
        )

    def parameters(self, time: float) -> dict[str, float]:
        first, last = self.window
        if not (
            first <= time < last
            or (time < first and self.held[0] == 0)
            or (time >= last and self.before + 2 >= len(self.supply.series.times) and self.held[0] >= 0)
        ):
            self._move_to(time)
            first, last = self.window
        weight = min(max((time - first) / (last - first), 0.0), 1.0)
        rate = 1 / (last - first) if first <= time <= last else 0.0
        odd_first = self.before % 2
        forced = self.supply.forced
        return {
            forced.weight.name: 1 - weight if odd_first else weight,
            forced.weight_rate.name: -rate if odd_first else rate,
        }


class Feeds:
    """Everything that depends on the time: records, and the clocks of tidal constituents by parameter name."""

    def __init__(
        self,
        machine: Machine,
        supplies: list[Supply],
        waves: dict[str, Wave],
        timed: Sequence[Callable[[float], dict[str, float]]] = (),
    ) -> None:
        self.machine, self.waves, self._timed = machine, waves, timed
        self._reader = ThreadPoolExecutor(1)
        feeds = [_Feed(supply, machine, self._reader) for supply in supplies if machine.uses(supply.forced.records[0])]
        self._varying = [feed for feed in feeds if len(feed.supply.series.times) > 1]
        self.longest_step = min((feed.supply.series.longest_step for feed in self._varying), default=math.inf)
        for feed in feeds:
            if feed not in self._varying:
                machine.set_parameters(**dict.fromkeys(feed.parameters(0.0), 0.0))
        machine.set_parameters(**{f"{name}_frequency": wave.frequency for name, wave in waves.items()})

    def set_time(self, time: float) -> None:
        values = {"time": time}
        for feed in self._varying:
            values |= feed.parameters(time)
        for parameters in self._timed:
            values |= parameters(time)
        for name, wave in self.waves.items():
            values[f"{name}_phase"], values[f"{name}_nodal_factor"] = wave.at(time)
        self.machine.set_parameters(**values)

    def close(self) -> None:
        self._reader.shutdown(cancel_futures=True)
