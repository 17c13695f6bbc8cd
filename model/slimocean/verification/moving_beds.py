"""Beds that move, and sand in suspension, against exact solutions."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from slimgen.language import Expr, prism_mean

from ..components.extensions import Equations
from ..equations.constants import GRAVITY, KARMAN
from ..equations.flow import Flow
from .harness import Check, Harness, at_least, at_most, box, order, reported, rms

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
        return rms(simulation.get("bed_change") / (fall * duration) + 1)


def sinking_bed(harness: Harness) -> Iterator[Check]:
    """The exact solution needs the load that enters. Without it the bed at the inflow is free to drift a little."""
    counts = (20, 40, 80) if harness.quick else (40, 80, 160)
    set_ups = {"even mesh": (0.0, True), "irregular mesh": (0.15, True), "no supply given": (0.0, False)}
    errors = {name: [sinking_bed_error(harness, cells, *how) for cells in counts] for name, how in set_ups.items()}
    harness.draw_convergence("sinking-bed", counts, errors)
    for name, found in errors.items():
        yield at_most(f"{name}, error over the bed's fall", found[-1], 1e-3)
        figure = (order(found[:2]) + order(found)) / 2 if harness.quick else order(found)
        yield at_least(f"{name}, order", figure, 1.8) if set_ups[name][1] else reported(f"{name}, order", figure)


def travelled_dune(
    harness: Harness,
    height: float,
    cells: int = 20,
    lengths: float = 5,
    layers: int = 0,
    jitter: float = 0.0,
    factor: float = 30,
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
        x, bed = travelled_dune(harness, 2e-3, jitter=jitter)
        weights = np.maximum(bed - 0.1, 0)
        yield at_most(
            f"low dune, {name} mesh, error of its speed", abs((x @ weights / weights.sum() - 1.5) / 5 - 1), 0.02
        )
        yield at_least(f"low dune, {name} mesh, share of its height that is kept", bed.max(), 0.95)
        yield at_most(f"low dune, {name} mesh, deepest trough over its height", -bed.min(), 0.02)
        curves[name] = np.sort(x), bed[np.argsort(x)]
    x, bed = travelled_dune(harness, 0.05, lengths=3)
    yield at_most("high dune with a front, deepest trough over its height", -bed.min(), 0.03)
    curves["high"] = np.sort(x), bed[np.argsort(x)]
    exact = np.linspace(0, 8, 400), np.sin(np.pi * np.clip(np.linspace(0, 8, 400) - 6, 0, 1)) ** 2
    harness.draw_lines("dune", "lengths", "heights", {"after five lengths": {"exact": exact, **curves}})


def rouse(harness: Harness) -> Iterator[Check]:
    """Fine sand in a steady channel with a parabolic diffusivity, against van Rijn's concentration at its foot."""
    depth, friction, roughness, settling, diameter, critical = 4.0, 0.05, 0.08, 0.01, 1.5e-4, 0.15
    origin = roughness / 30
    speed = friction / KARMAN * ((1 + origin / depth) * np.log(1 + depth / origin) - 1)
    equations = Equations()

    @equations.closure
    def parabola(flow: Flow, shear: Expr, stratification: Expr) -> tuple[Expr, Expr]:
        height = depth + prism_mean(flow.z)
        return (mixing := KARMAN * friction * (height + origin) * (1 - height / depth)), mixing

    physics = {"density": {"reference": 1000}, "bottom_drag": {"roughness": origin}}
    with harness.simulation(
        equations,
        mesh=box((3e3, 3e3), (3, 3), depth, periodic=[["west", "east"], ["south", "north"]]),
        vertical={"layers": 40, "bed_stretching": 3},
        time={"duration": 6000, "step": 10},
        physics=physics | {"body_force": [friction**2 / depth, 0]},
        initial={"u": speed},
        sediment={"sand": {"diameter": diameter, "settling": settling, "critical_stress": critical, "weighs": False}},
    ) as simulation:
        simulation.step(600)
        height, found = depth + simulation.get("z")[:, 0], simulation.get("sand")[:, 0]
    on_grains, foot = 1000 * (KARMAN * speed / np.log(11.036 * depth / (3 * diameter))) ** 2, roughness / 2
    size = diameter * (1.65 * GRAVITY / 1e-12) ** (1 / 3)
    reference = 2650 * 0.015 * diameter / foot * (on_grains / critical - 1) ** 1.5 / size**0.3
    inner = (height > foot) & (height < 0.9 * depth)
    height, found = height[inner], found[inner]
    shape = (foot + origin) / (height + origin) * (depth - height) / (depth - foot)
    exact = reference * shape ** (settling / (KARMAN * friction) * depth / (depth + origin))
    harness.draw_lines("rouse", "kg/m³", "m", {"Rouse's profile": {"exact": (exact, height), "model": (found, height)}})
    yield at_most("worst error of the concentration, up to 0.9 of the depth", np.abs(found / exact - 1).max(), 0.05)
