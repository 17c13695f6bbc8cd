"""Sediment's part in a run: the step that the bed allows, the budgets of its stores, and notes on the factor."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from slimgen.language import Field
from slimgen.runtime.machine import Machine
from slimgen.runtime.mpi.communicator import SharedError
from slimgen.runtime.mpi.sums import total

from ...case.sediment import BedOptions
from ...components.feature_run import CheckpointPart, CheckpointReader, FeatureRun
from ...equations import rounding
from ...mesh.domain import Domain
from . import gauges
from .grains import SedimentClass
from .stores import Stores, net_gain, received
from .suspension import Suspension

_MOST_OUTRUNNING = 0.1  # the bed forms' speed over the current's
_MOST_IN_A_TIDE = 0.1  # the bed's change between slack waters, over the depth
_MOVING_SHARE = 0.25  # of a period: one flood or ebb moves as much as its peak rate would in this time
_MOST_HELD_BACK = 0.02
_MOST_HALVED = 0.1


def budget_name(kind: SedimentClass) -> str:
    return f"{kind.name}_in_bed"


@dataclass
class _BedEntry:
    """The stores are fields, so a checkpoint needs only this beside them."""

    header: dict[str, Any]

    def define(self, dataset: Any) -> None:
        pass

    def values(self) -> Iterator[tuple[str, slice, np.ndarray]]:
        return iter(())


@dataclass
class SedimentRun(FeatureRun):
    options: BedOptions
    stores: Stores
    suspensions: Mapping[str, Suspension]
    tidal_period: float | None
    first_bed: dict[str, float]
    domain: Domain
    machine: Machine
    step: float
    _time_halved = _time_stepped = 0.0
    _has_refused = False

    def lead_step(self, length: float) -> bool:
        halvings = self.machine.values_of(gauges.bed_halvings).bit_length() - 1
        is_short_enough = not halvings or length <= gauges.LONGEST_STEP / 2**halvings
        self._has_refused |= not is_short_enough
        return is_short_enough

    def follow_step(self, end: float, length: float) -> None:
        self._time_stepped += length
        self._time_halved += 2 * length * (self._has_refused and 2 * length < 1.01 * self.step)
        self._has_refused = False

    def checkpoint_part(self) -> CheckpointPart:
        return _BedEntry({"first_bed": self.first_bed, "factor": self.options.factor})

    def restore(self, entry: Any, checkpoint: CheckpointReader, path: Path) -> None:
        if entry is None:
            return
        stored, now = entry["first_bed"], self.first_bed
        for key in sorted(stored.keys() | now.keys(), key=lambda key: (key in stored and key in now, key[:3] == "bed")):
            if not math.isclose(stored.get(key, math.nan), now.get(key, math.nan), rel_tol=1e-9):
                what = key if key in stored and key in now else "list of classes"
                raise SharedError(
                    f"{path}: the checkpoint's bed was made with another {what}; keep that as it was, or start a new "
                    'case on the moved bed with mesh.depth = { file = "fields.nc" }'
                )
        if entry["factor"] != self.options.factor:  # the notes must be of the factor that they name
            for field in (gauges.carried, gauges.moved, *(one.eroded for one in self.suspensions.values())):
                if self.machine.uses(field):
                    self.machine.write(field, 0.0)

    def _read(self, field: Field) -> np.ndarray:
        """Gives the mean over each of the rank's own triangles, as [component, triangle]."""
        values = self.machine.read(field, np.arange(self.domain.owned)).astype(float)
        return values.reshape(self.domain.owned, field.variable.components, field.space.nodes).mean(axis=2).T

    def _read_sum(self, field: Field) -> np.ndarray:
        return self._read(field) + self._read(rounding.remainder_of(field))

    def _totals(self, rows: np.ndarray) -> list[float]:
        areas = self.domain.geometry.areas[self.domain.triangles[: self.domain.owned]]
        return [total(row * areas, self.domain.communicator) for row in rows]

    def amounts(self) -> dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]:
        found = {}
        for kind in self.stores.kinds:
            held, gained = self._read_sum(net_gain(kind))[0], self._read_sum(received(kind)).sum(axis=0)
            packing = kind.packing
            found[budget_name(kind)] = (
                packing * held,
                packing * gained,
                packing * (abs(held) + self.options.active_layer),
            )
        for name, suspension in self.suspensions.items():  # water that starts and ends clear has carried this much
            (exchanged,) = self._read(suspension.exchanged)
            found[name] = 0 * exchanged, 0 * exchanged, exchanged / 2
        return found

    def summary(self, steps: int) -> tuple[dict[str, Any], list[str]]:
        entries, lines = {}, []
        for kind in self.stores.kinds:
            (held,), packing = self._read_sum(net_gain(kind)), kind.packing
            rows = np.array([np.maximum(held, 0), np.maximum(-held, 0), *self._read_sum(received(kind))])
            names = ("deposited", "eroded", "from_the_water", "across_boundaries")
            entries[kind.name] = entry = dict(zip(names, self._totals(packing * rows), strict=True))
            lines.append(f"{kind.name}: {entry['deposited']:.4g} kg deposited, and {entry['eroded']:.4g} kg eroded")
        return {"sediment": entries}, lines

    def _share(self, field: Field) -> list[float]:
        """Gives each later component's total over the first's."""
        whole, *parts = self._totals(self._read(field))
        return [part / whole if whole > 0 else 0.0 for part in parts]

    def notes(self) -> list[str]:
        factor, key = self.options.factor, self.options.key / "factor"
        outrunning, held_back = self._share(gauges.carried) if self.machine.uses(gauges.carried) else (0, 0)
        (filling,) = self._share(gauges.moved)
        in_a_tide, notes = filling * (self.tidal_period or 0) * _MOVING_SHARE, []
        for size, most, cause in (
            (outrunning, _MOST_OUTRUNNING, "bed forms move at {:.0%} of the current's speed"),
            (in_a_tide, _MOST_IN_A_TIDE, "where the bed moves, half a tide changes the depth by {:.0%}"),
        ):
            if factor > 1 and size > most:
                smaller = max(1, float(f"{factor * most / size:.1g}") / 2)
                notes.append(
                    f"{key}: {factor:g} is too great for this case, since {cause.format(size)}; "
                    f"the bed may be wrong, so try {smaller:g}"
                )
        if held_back > _MOST_HELD_BACK:
            notes.append(
                f"{key}: the bed moves too fast for the step, so {held_back:.0%} of the sand's transport was held "
                "back; give a smaller factor or a shorter step"
            )
        elif self._time_halved > _MOST_HALVED * self._time_stepped:
            notes.append(f"{key}: the bed moves fast enough to limit the step, so a smaller factor may cost no more")
        for name, suspension in self.suspensions.items() if not self.stores.is_endless else ():
            if (slowed := self._share(suspension.eroded)[0]) > _MOST_HELD_BACK:
                notes.append(
                    f"{key}: a step would erode more {name} than the active layer holds, so its exchange with the bed "
                    f"was slowed by {slowed:.0%}; give a smaller factor, a thicker active_layer or a shorter step"
                )
        return notes
