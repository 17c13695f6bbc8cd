"""Random coasts, each run twice in ways that should give one answer. No exact solution is needed."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np

from ..case.loading import make_case
from ..simulation import Simulation
from .coasts import stored
from .harness import Check, Harness, at_most, rms
from .random_coast import RECORD, Coast, SetUp

SEEDS = 100
_CUT, _OFFSHORE = 3, 12  # columns of cells; and the gauges that stand in open water
_TRACERS = ("temperature", "salinity", "dye")
_BEYOND_REACH, _SHALLOWS = 0.2, 0.3  # m
_LEAST_WARMTH = 1.0  # °C, as a range: a well-mixed coast has next to none


class Change(NamedTuple):
    """The level's limit is in m. Those of currents and stress are shares of their size, and tracers' of their range."""

    set_up: SetUp
    level: float
    mean_current: float
    upper_current: float
    tracer: float
    stress: float | None  # None where the nodes differ


# The limiter takes the velocity's two components apart, so only a quarter turn leaves it exactly as it was.
# More layers may move a tide by 4 %, and so its stress by 8 %.
CHANGES = {
    "turned a quarter and mirrored": Change(SetUp(angle=np.pi / 2, mirrored=True), 1e-3, 0.01, 0.01, 2e-3, 0.01),
    "turned by any angle": Change(SetUp(angle=2.0), 5e-3, 0.05, 0.05, 0.02, 0.05),
    "renumbered": Change(SetUp(renumbered=True), 1e-3, 0.01, 0.01, 2e-3, 0.01),
    "on another datum": Change(SetUp(datum=1000.0), 1e-3, 0.01, 0.01, 2e-3, 0.01),
    "in the other precision": Change(SetUp(precision="double"), 1e-3, 0.01, 0.01, 2e-3, 0.01),
    "at half the step": Change(SetUp(step_divisor=2), 0.02, 0.05, 0.1, 0.02, 0.1),
    "with a global step": Change(SetUp(local_steps=False), 0.02, 0.05, 0.1, 0.02, 0.1),
    "with twice the layers": Change(SetUp(layer_factor=2), 0.02, 0.05, 0.2, 0.05, 0.08),
    "with the mesh moved": Change(SetUp(shift=0.5), 0.05, 0.15, 0.15, 0.05, None),
    "cut short": Change(SetUp(cut=_CUT), 0.02, 0.05, 0.15, 0.05, None),
}


class Outcome(NamedTuple):
    series: dict[str, np.ndarray]  # [time, station]; vectors are complex, and in the coast's own frame
    budget: float  # the worst error
    stress: float  # on the bed, as a mean over the nodes offshore and over time
    fastest: float  # the greatest current outside the shallows, as a mean over time
    overreach: float  # how far the highest flooded ground lies above the highest water at sea


def _write_drive(path: Path, coast: Coast, first: Outcome) -> None:
    """The first run's level and mean flow along the cut."""
    line = coast.cut_line(_CUT)
    along_line = {name: values[:, -len(line) :] for name, values in first.series.items() if name != "time"}
    axes = {"time": first.series["time"], "y": line.imag, "x": line.real[0] + np.array([-1.0, 1.0])}
    with netCDF4.Dataset(path, "w") as dataset:
        for name, values in axes.items():
            dataset.createDimension(name, len(values))
            variable = dataset.createVariable(name, "f8", (name,))
            variable.units, variable[:] = "seconds since 2000-01-01" if name == "time" else "m", values
        flow = along_line["mean current"]
        for name, units, values in (
            ("elevation", "m", along_line["level"] + coast.sea_level),
            ("u", "m s-1", flow.real),
            ("v", "m s-1", flow.imag),
        ):
            variable = dataset.createVariable(name, "f8", tuple(axes))
            variable.units, variable[:] = units, np.repeat(values[..., None], 2, axis=2)


def _greatest_speed(simulation: Simulation, layered: bool) -> float:
    speed = np.hypot(*map(simulation.get, ("u", "v") if layered else ("u_mean", "v_mean")))
    return speed[..., simulation.get("water_depth") > _SHALLOWS].max()


def run_coast(harness: Harness, coast: Coast, set_up: SetUp, first: Outcome | None = None) -> Outcome:
    """A coast that is cut short is driven by its `first` run."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, level = Path(scratch), coast.sea_level + set_up.datum
        sections = coast.sections(folder, set_up, np.concatenate([coast.gauges, coast.cut_line(_CUT)]))
        if set_up.cut:
            assert first
            _write_drive(folder / "drive.nc", coast, first)
            sections["boundary"]["sea"] = {"type": "flather", "file": folder / "drive.nc"}
        with replace(harness, precision=set_up.precision).start(make_case(**sections)) as simulation:
            own_nodes, stresses, speeds = coast.unplaced(simulation.nodes @ [1, 1j], set_up), [], []
            offshore = coast.depth(own_nodes) > 1.5 * coast.tide
            simulation.add_callback(lambda running: stresses.append(running.get("bed_stress")[offshore].mean()), RECORD)
            simulation.add_callback(lambda running: speeds.append(_greatest_speed(running, bool(coast.layers))), RECORD)
            budgets = simulation.run(folder / "results")["budgets"]
        stations, extremes = (stored(folder / "results" / name) for name in ("stations.nc", "extremes.nc"))
    series = {
        "time": stations["time"],
        "level": stations["elevation"] - level,  # a gauge that stands dry reads its ground
        "mean current": coast.unplaced(stations["u_mean"] + 1j * stations["v_mean"], set_up),
    }
    if coast.layers:
        # At the surface itself, a logarithmic layer's speed goes on growing as the layers thin.
        stations |= {name: stations[name][:, set_up.layer_factor] for name in ("u", "v")}
        # Within an unmixed top layer the limiter decides where its heat lies, so tracers count by that layer's mean.
        tops = {name: stations[name][:, : set_up.layer_factor + 1] for name in _TRACERS}
        stations |= {name: (top[:, 1:] + top[:, :-1]).mean(axis=1) / 2 for name, top in tops.items()}
        series["upper current"] = coast.unplaced(stations["u"] + 1j * stations["v"], set_up)
    series |= {name: stations[name] for name in (*_TRACERS, *["bed_change"] * bool(coast.grain))}
    ground, highest = -extremes["depth"], extremes["elevation_max"]
    overreach = ground[np.isfinite(highest)].max() - np.nanmax(highest[ground < level])
    budget = float(np.abs([budget["error"] for budget in budgets.values()]).max())
    return Outcome(series, budget, float(np.mean(stresses)), float(np.mean(speeds)), float(overreach))


def compare(harness: Harness, seed: int, name: str) -> Iterator[Check]:
    change = CHANGES[name]
    of_the_step = change.set_up.step_divisor > 1 or not change.set_up.local_steps
    lagoon = of_the_step and seed // len(CHANGES) % 2 == 0  # in every other round of the changes
    coast, label = Coast(seed, True if change.set_up.layer_factor > 1 else None, lagoon), f"seed {seed} {name}"
    first = run_coast(harness, coast, SetUp())
    second = run_coast(harness, coast, change.set_up, first)
    for quantity in sorted(first.series.keys() - {"time"}):
        gauges = len(coast.gauges) if quantity == "level" else _OFFSHORE
        base, other = (outcome.series[quantity][:, :gauges] for outcome in (first, second))
        if quantity == "level":
            yield at_most(f"{label}, level at the worst gauge, m rms", rms(other - base, 0).max(), change.level)
        elif quantity == "bed_change":  # it follows the stress to a power, and that the square of the current
            yield at_most(f"{label}, the bed's change", rms(other - base) / rms(base), 4 * change.mean_current)
        elif np.iscomplexobj(base):
            limit = change.mean_current if quantity == "mean current" else change.upper_current
            yield at_most(f"{label}, {quantity}", rms(other - base) / rms(base), limit)
        else:
            scale = max(np.ptp(base), _LEAST_WARMTH * (quantity == "temperature"))
            yield at_most(f"{label}, {quantity}", rms(other - base) / scale, change.tracer)
    if change.stress:
        yield at_most(f"{label}, mean stress on the bed", abs(second.stress / first.stress - 1), change.stress)
    if of_the_step:  # a closure fails first in the thinnest layers, inshore of the gauges
        yield at_most(f"{label}, the greatest current", abs(first.fastest / second.fastest - 1), 0.1)
    yield at_most(f"{label}, the worst budget", np.maximum(first.budget, second.budget), 1e-4)
    overreach = np.maximum(first.overreach, second.overreach)
    yield at_most(f"{label}, flooded ground above the sea, m", overreach, _BEYOND_REACH)


def sweep(harness: Harness) -> Iterator[Check]:
    """The seeds take the changes in turn."""
    for seed in range(len(CHANGES) if harness.quick else SEEDS):
        yield from compare(harness, seed, list(CHANGES)[seed % len(CHANGES)])
