"""How far a case's results move when the step, the precision or the layers change."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .case.schema import MOST_LAYERS, Case, LayerRange
from .equations.bed import BED_CHANGE
from .equations.wet_dry import SHALLOW_FILMS
from .simulation import Simulation

_MOST_SAMPLES = 24
_BANDS = 10


class Rerun(NamedTuple):
    name: str
    case: Case
    precision: str


class Sample(NamedTuple):
    """Each quantity as [node] or [band, node], with its units. A vector is complex, and thin water is NaN."""

    time: float
    quantities: dict[str, tuple[np.ndarray, str]]


@dataclass
class Difference:
    """How far one quantity differs between two runs, over the nodes and the samples."""

    quantity: str
    units: str
    rms: float
    greatest: float
    x: float
    y: float
    time: float
    spread: float  # the rms of the quantity itself about its mean, or of the speed
    share_of_depth: float | None = None  # down to the middle of the band with the greatest change


def reruns(case: Case, precision: str) -> list[Rerun]:
    """A depth-averaged case has no layers to double."""
    other, layers = "single" if precision == "double" else "double", case.vertical.layers
    halved = replace(case, time=replace(case.time, step_divisor=2 * case.time.step_divisor))
    found = [Rerun("half the step", halved, precision), Rerun(f"{other} precision", case, other)]
    if isinstance(layers, LayerRange):
        more: int | LayerRange = replace(
            layers, min=min(2 * layers.min, MOST_LAYERS), max=min(2 * layers.max, MOST_LAYERS)
        )
    else:
        more = min(2 * layers, MOST_LAYERS)
    if more != layers:
        count = f"{more.min} to {more.max}" if isinstance(more, LayerRange) else more
        found.append(Rerun(f"{count} layers", replace(case, vertical=replace(case.vertical, layers=more)), precision))
    return found


def sample_times(case: Case) -> list[float]:
    """Some of the times of its records, and its end."""
    every, duration = case.output.every, case.time.duration
    interval = every * max(math.ceil(duration / every / _MOST_SAMPLES), 1)
    return [*(interval * np.arange(1, math.ceil(duration / interval - 1e-9))).tolist(), duration]


def _band_means(values: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Gives means over equal shares of the depth, as [band, node], so that runs with other layers can be compared.

    Values at the surface itself would not do, since a wind's current there goes on growing as the layers thin.
    """
    values, below = np.nan_to_num(values), np.nan_to_num((z[0] - z) / (z[0] - np.nanmin(z, axis=0)), nan=1)
    slopes = np.diff(values, axis=0) / np.maximum(np.diff(below, axis=0), 1e-12)

    def integral_down_to(share: float) -> np.ndarray:
        within = np.diff(np.minimum(below, share), axis=0)
        return (within * (values[:-1] + slopes * within / 2)).sum(axis=0)

    return _BANDS * np.diff([integral_down_to(share) for share in np.linspace(0, 1, _BANDS + 1)], axis=0)


def _sample(simulation: Simulation) -> Sample:
    plan, get = simulation._model.plan, simulation.get
    described = plan.observations.quantities
    deep = np.where(get("water_depth") > SHALLOW_FILMS * plan.bed.film, 1, np.nan)
    found = {"water level": (deep * get("elevation"), "m")}
    if plan.bed.film:  # it shows ground that only one run floods
        found["water depth"] = get("water_depth"), "m"
    if plan.physics.bed_moves:
        found["bed change"] = get(BED_CHANGE), "m"
    found["mean current"] = deep * (get("u_mean") + 1j * get("v_mean")), "m/s"
    if plan.physics.layered:
        z = get("z").astype(float)
        found["current"] = deep * _band_means(get("u") + 1j * get("v"), z), "m/s"
    for name in plan.physics.scalars:
        values, units = get(name).astype(float), described[name].units
        units = {"1": "", "degree_Celsius": "°C"}.get(units, units)
        found[name] = deep * (_band_means(values, z) if values.ndim > 1 else values), units
    return Sample(simulation.time, found)


def samples(simulation: Simulation, times: Iterable[float]) -> Iterator[Sample]:
    """Each at the first step that reaches its time."""
    for time in times:
        while simulation.time < time - 1e-6 * simulation.dt:
            simulation._one_step()
        simulation._model.check()
        yield _sample(simulation)


def differences(first: list[Sample], second: list[Sample], nodes: np.ndarray) -> list[Difference]:
    """A quantity that was nowhere deep enough is left out."""
    found = []
    for name, (_, units) in first[0].quantities.items():
        base, other = (np.array([sample.quantities[name][0] for sample in run]) for run in (first, second))
        if np.isnan(change := np.abs(other - base)).all():
            continue
        record, *band, node = np.unravel_index(np.nanargmax(change), change.shape)
        spread = np.sqrt(np.nanmean(np.abs(base) ** 2)) if np.iscomplexobj(base) else np.nanstd(base)
        figures: list[Any] = [np.sqrt(np.nanmean(change**2)), np.nanmax(change), *nodes[node], first[record].time]
        difference = Difference(name, units, *map(float, (*figures, spread)))
        found.append(replace(difference, share_of_depth=float(band[0] + 0.5) / _BANDS) if band else difference)
    return found
