"""Beds that move, and sand in suspension, against exact solutions."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..equations.constants import GRAVITY
from .harness import Check, Harness, at_least, at_most, box, order, reported

_POROSITY = 0.4
_NO_FRICTION = {"bottom_drag": 0, "horizontal_viscosity": 0}


def _power_law(coefficient: float, **bed: Any) -> dict[str, Any]:
    law = {"coefficient": coefficient, "exponent": 3}
    return {
        "sediment": {"sand": {"diameter": 1e-3, "suspended": False, "bed_load": law}},
        "bed": {"porosity": _POROSITY, "slope_effects": False, **bed},
    }


def sinking_bed_error(harness: Harness, cells: int, jitter: float = 0.0, is_supplied: bool = False) -> float:
    """A load that grows evenly along a frictionless channel lowers the bed and the water alike, for ever.

    Gives the rms error of the bed over its fall. The discharge is 1 m²/s, and the current goes from 1 to 1.44 m/s.
    """
    length, coefficient, duration = 20.0, 0.005, 30.0
    growth = 2 * coefficient / length
    speed, fall = f"(1 + 2 * x / {length})**(1 / 3)", growth / (1 - _POROSITY)
    level = f"-({speed})**2 / {2 * GRAVITY}"
    with harness.simulation(
        mesh=box((length, length / 5), (cells, cells // 5), f"1 / {speed} - {level}", jitter),
        vertical={"layers": 0},
        time={"duration": duration},
        physics=_NO_FRICTION,
        initial={"elevation": level, "u": speed},
        boundary={
            "west": {"inflow": 1} | ({"bed_load": {"sand": coefficient}} if is_supplied else {}),
            "east": {"elevation": f"{level} - {fall} * t"},
        },
        **_power_law(coefficient),
    ) as simulation:
        simulation.step(round(duration / simulation.dt))
        return float(np.sqrt(np.mean((simulation.get("bed_change") / (fall * duration) + 1) ** 2)))


def sinking_bed(harness: Harness) -> Iterator[Check]:
    counts = (10, 20, 40) if harness.quick else (10, 20, 40, 80)
    errors = {
        "even": [sinking_bed_error(harness, cells) for cells in counts],
        "irregular": [sinking_bed_error(harness, cells, 0.15) for cells in counts],
    }
    harness.draw_convergence("sinking-bed", counts, errors)
    for kind, found in errors.items():
        yield reported(f"{kind} mesh, error over the bed's fall", found[-1])
        yield at_least(f"{kind} mesh, order", order(found), 1.8)


def travelled_dune(
    harness: Harness,
    height: float,
    cells: int = 20,
    lengths: float = 5,
    layers: int = 0,
    jitter: float = 0.0,
    factor: float = 8,
) -> tuple[np.ndarray, np.ndarray]:
    """Gives the places and heights of the bed after a sin² dune has travelled.

    All are in the dune's own length, of 20 m, and its own height. The water is 0.5 m deep, and moves at 1 m/s.
    """
    length, depth, coefficient, spin_up, whole = 20.0, 0.5, 1e-4, 20.0, lengths + 3
    froude = 1 / (GRAVITY * depth)  # squared
    speed = factor * 3 * coefficient / (depth * (1 - froude) * (1 - _POROSITY))
    dune = f"{height} * sin(pi * min(max(x / {length} - 1, 0), 1))**2"
    duration = spin_up + lengths * length / speed
    with harness.simulation(
        mesh=box((whole * length, 2 * length / cells), (round(whole * cells), 2), f"{depth} - {dune}", jitter),
        vertical={"layers": layers},
        time={"duration": duration},
        physics=_NO_FRICTION | ({"vertical_viscosity": 0.01, "density": "constant"} if layers else {}),
        initial={
            "elevation": f"-{froude / (1 - froude)} * {dune}",
            "u": f"{depth} / ({depth} - {dune} / {1 - froude})",
        },
        boundary={tag: {"type": "flather", "u": 1} for tag in ("west", "east")},
        **_power_law(coefficient, factor=factor, spin_up=spin_up),
    ) as simulation:
        simulation.step(round(duration / simulation.dt))
        x = simulation.nodes[:, 0] / length
        bed = np.sin(np.pi * np.clip(x - 1, 0, 1)) ** 2 + simulation.get("bed_change") / height
    return x, bed


def dune(harness: Harness) -> Iterator[Check]:
    curves = {}
    for name, jitter in (("even", 0.0), ("irregular", 0.15)):
        x, bed = travelled_dune(harness, 2e-4, jitter=jitter)
        weights = np.maximum(bed - 0.1, 0)
        yield at_most(
            f"low dune, {name} mesh, error of its speed", abs((x @ weights / weights.sum() - 1.5) / 5 - 1), 0.02
        )
        yield at_least(f"low dune, {name} mesh, share of its height that is kept", bed.max(), 0.95)
        yield at_most(f"low dune, {name} mesh, deepest trough over its height", -bed.min(), 0.02)
        curves[name] = np.sort(x), bed[np.argsort(x)]
    x, bed = travelled_dune(harness, 0.05, lengths=3)
    yield at_most("high dune with a front, deepest trough over its height", -bed.min(), 0.02)
    curves["high"] = np.sort(x), bed[np.argsort(x)]
    exact = np.linspace(0, 8, 400), np.sin(np.pi * np.clip(np.linspace(0, 8, 400) - 6, 0, 1)) ** 2
    harness.draw_lines("dune", "lengths", "heights", {"after five lengths": {"exact": exact, **curves}})
