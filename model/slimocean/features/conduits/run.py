"""Conduits in a running model: handing each end the other's reading, and structures.nc."""

from pathlib import Path
from typing import Any

import numpy as np

from slimgen.runtime.machine import Machine
from slimgen.runtime.relay import Gathering, scatter

from ...case.schema import Case
from ...components.feature_run import FeatureRun
from ...equations.bed import first_still_depth
from ...equations.flow import still_depth
from ...mesh.domain import Domain
from ...storage.named_series import NamedSeries, times_volume
from .forms import READING, SOLVING, Given, Held, Slot, mouth_level, step_too_long
from .layout import Mouths, conduits_of

_NOTED_LACK = 0.01  # of what a conduit has passed
_NOTED_BURIAL = 0.1  # of a culvert's height


class ConduitRun(FeatureRun):
    def __init__(
        self, case: Case, layout: Mouths, slots: list[Slot], units: dict[str, str], domain: Domain, machine: Machine
    ) -> None:
        self.case, self.layout, self.slots, self.units, self.machine = case, layout, slots, units, machine
        self.conduits = conduits_of(case)
        self._of_slots = [np.flatnonzero(layout.slot == slot.number) for slot in slots]
        self._notes = list[str]()
        self._order = np.argsort(np.concatenate(self._of_slots))
        self._mouths = [Gathering(machine, domain.owned_index(layout.triangle[rows])) for rows in self._of_slots]
        self._gauges = Gathering(machine, domain.owned_index(layout.gauges))
        self._bed_moves = domain.geometry.bed_moves
        self._here = [layout.held_by(domain, slot.number) for slot in slots]

    def _gathered(self, name: str) -> np.ndarray:
        """One of the slots' fields, as [mouth, value]."""
        parts = [gather(getattr(slot, name)) for slot, gather in zip(self.slots, self._mouths, strict=True)]
        return np.concatenate(parts)[self._order]

    def lead_step(self, length: float) -> bool:
        self.machine.run(READING)
        readings = self._gathered("reading")[self.layout.ends].reshape(len(self.conduits), -1)
        ends = np.concatenate([readings, self._gauges(mouth_level)], axis=1)
        for slot, (mouths, elements) in zip(self.slots, self._here, strict=True):
            scatter(self.machine, slot.ends, elements, ends[self.layout.conduit[mouths]])
        self.machine.run(SOLVING)
        return self.machine.values_of(step_too_long) <= 1

    def begin(self, time: float) -> None:
        second = self.layout.ends[:, 1]
        are_new = self._gathered("held")[second, Held.IDENTITY] != self.layout.given[second, Given.IDENTITY]
        self._notes = [
            f"{options.key}: the checkpoint does not have it in this place, so its totals and its gate start afresh"
            for options, is_new in zip(self.conduits.values(), are_new, strict=True)
            if is_new and time > 0
        ]

    def _measure(self, time: float = 0.0) -> dict[str, np.ndarray]:
        second = self.layout.ends[:, 1]
        held, totals = (self._gathered(name)[second].astype(float) for name in ("held", "totals"))
        goes_on = (held[:, Held.IDENTITY] == self.layout.given[second, Given.IDENTITY])[:, None]
        held, totals = held * goes_on, totals * goes_on
        names = ["volume", "lacking", *(f"{name}_total" for name in self.units)]
        return {
            "discharge": held[:, Held.FLOW],
            "opening": held[:, Held.OPENING],
            **dict(zip(names, totals.T, strict=True)),
        }

    def open_records(self, folder: Path, resume_at: float | None) -> NamedSeries:
        variables = {
            "discharge": ("m3 s-1", "discharge in the last step"),
            "opening": ("1", "share that was open in the last step"),
            "volume": ("m3", "water passed since the start"),
            "lacking": ("m3", "water that could not be taken since the start"),
            **{
                f"{name}_total": (times_volume(unit), f"{name} passed since the start")
                for name, unit in self.units.items()
            },
        }
        every = self.case.output.stations_every or self.case.output.every
        start, ranks = self.case.time.start, self.machine.communicator
        return NamedSeries(
            folder,
            "structure",
            dict(
                zip(self.conduits, self.layout.given[self.layout.ends[:, 0], Given.IDENTITY].astype(int), strict=True)
            ),
            variables,
            self._measure,
            every,
            start,
            resume_at,
            ranks,
        )

    def _burials(self) -> list[str]:
        """The law knows nothing of the bed, so a culvert that it has covered passes too much."""
        if not self._bed_moves:
            return []
        given, shares = self.layout.given, []
        for field in (first_still_depth, still_depth):
            bed = -np.concatenate([gather(field) for gather in self._mouths])[self._order].mean(axis=1)
            shares.append(np.clip((bed - given[:, Given.INVERT]) / np.maximum(given[:, Given.HEIGHT], 1e-9), 0, 1))
        buried = shares[1] * (shares[1] - shares[0] > _NOTED_BURIAL) * given[:, Given.IS_CULVERT]
        return [
            f"{options.key}: the bed has risen over {100 * share:.0f} % of its height at one end; the whole opening "
            "still counts, so it may pass too much"
            for options, share in zip(self.conduits.values(), buried[self.layout.ends].max(axis=1), strict=True)
            if share
        ]

    def notes(self) -> list[str]:
        found = self._measure()
        cause = "its triangle held too little water" + " for the given step" * (self.case.time.step != "auto")
        return (
            self._notes
            + self._burials()
            + [
                f"{options.key}: it passed {volume:.4g} m³, and {lacking:.4g} m³ less than it would have, since {cause}"
                for options, volume, lacking in zip(
                    self.conduits.values(), found["volume"], found["lacking"], strict=True
                )
                if lacking > _NOTED_LACK * abs(volume)
            ]
        )

    def summary(self, steps: int) -> tuple[dict[str, Any], list[str]]:
        found = self._measure()
        by_name = {
            name: {key: float(values[i]) for key, values in found.items()} for i, name in enumerate(self.conduits)
        }
        return {"structures": by_name}, []
