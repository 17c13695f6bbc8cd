"""Wetting and drying: a lake at rest, Thacker's bowl, and a tidal beach."""

import math
from collections.abc import Iterator

import numpy as np

from .harness import INVISCID, Check, Extremes, G, Harness, at_least, at_most, box, greatest_speed, order, steps


def lake_at_rest(harness: Harness) -> Iterator[Check]:
    for label, layers, names in (("depth-averaged", 0, ("u_mean", "v_mean")), ("3D", 4, ("u", "v"))):
        simulation = harness.simulation(
            mesh=box([2e3, 2e3], [14, 14], "5 - 8 * exp(-((x - 1e3)**2 + (y - 900)**2) / 450**2)", 0.2),
            vertical={"layers": layers},
            time=steps(500, 4),
            physics={"wetting_drying": True, "coriolis": 1e-4},
        )
        simulation.run()
        yield at_most(f"speed, {label}, m/s", greatest_speed(simulation, names), harness.limit(1e-10, 1e-4))


def thacker(harness: Harness) -> Iterator[Check]:
    """The error is over all corners within 420 km. The limits are the errors that Thetis allows itself."""
    depth, radius, side, rise, seconds = 50.0, 430620.0, 951646.0, 2.0, 43200
    a = ((depth + rise) ** 2 - depth**2) / ((depth + rise) ** 2 + depth**2)
    share = f"(((x - {side / 2})**2 + (y - {side / 2})**2) / {radius**2})"
    root = math.sqrt(1 - a * a)

    def coefficients(time: float) -> tuple[float, float]:
        ratio = root / (1 - a * math.cos(math.sqrt(8 * G * depth) / radius * time))
        return depth * (ratio - 1), depth * (ratio**2 - 1)

    sizes, errors = (10, 25, 50) if harness.quick else (10, 25, 50, 100), []
    for cells in sizes:
        simulation = harness.simulation(
            mesh=box([side, side], [cells, cells], f"{depth} * (1 - {share})"),
            vertical={"layers": 0},
            time={"duration": seconds},
            physics=INVISCID | {"wetting_drying": True},
            initial={"elevation": "{} - {} * ".format(*coefficients(0)) + share},
        )
        simulation.run()
        squared = np.square(simulation.nodes[simulation.triangles] - side / 2).sum(axis=-1) / radius**2
        centre, curvature = coefficients(seconds)
        exact = np.maximum(centre - curvature * squared, depth * (squared - 1))
        inside = squared < (420e3 / radius) ** 2
        errors.append(math.sqrt(np.mean((simulation.get("elevation", dg=True) - exact)[inside] ** 2)))
    yield at_most("rms error on 10 x 10 cells, m", errors[0], 0.26)
    yield at_most("rms error on 25 x 25 cells, m", errors[1], 0.15)
    yield at_least("order", order(errors), 0.5)
    harness.draw_convergence("thacker", sizes, {"elevation": errors})


def beach(harness: Harness) -> Iterator[Check]:
    """A seiche floods and leaves an uneven beach, in 3D with the closure."""
    simulation = harness.simulation(
        mesh=box([4e3, 1e3], [24, 6], "6 - x / 500 + 0.3 * sin(y / 150)", 0.2),
        vertical={"layers": 5},
        time={"duration": "1h" if harness.quick else "3h"},
        physics={"wetting_drying": True, "coriolis": 1e-4},
        initial={
            "elevation": "0.8 * cos(pi * min(x / 3e3, 1))",
            "temperature": "15 + 5 * tanh((x - 2e3) / 500)",
            "salinity": 35,
        },
    )
    depth, temperature = Extremes(simulation, "water_depth", 60), Extremes(simulation, "temperature", 60)
    dry: list[float] = []
    simulation.add_callback(lambda own: dry.append(float(np.mean(own.get("water_depth") < 0.05))), 60)
    budgets = simulation.run()["budgets"]
    yield at_least("share of the nodes that flood and dry", max(dry) - min(dry), 0.05)
    yield at_least("least depth, m", depth.low, 0.0)
    for name in ("volume", "temperature"):
        yield at_most(
            f"drift of {name}", abs(budgets[name]["final"] / budgets[name]["initial"] - 1), harness.limit(1e-11, 1e-5)
        )
    yield at_most(
        "change of a uniform tracer", np.abs(simulation.get("salinity", dg=True) - 35).max(), harness.limit(1e-9, 1e-2)
    )
    yield at_most("temperature beyond its first range, °C", temperature.beyond(10, 20), 0.01)
