"""Horizontally uniform flows on a periodic mesh: mixed layers and boundary layers."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..simulation import Simulation
from .harness import INVISCID, Check, G, Harness, Points, at_most, box

_WATER = {"reference": 1027.0, "thermal": -0.2, "temperature": 10.0}
_STRESS = 0.1027


def _column(
    harness: Harness, depth: float, layers: int, time: dict[str, Any], physics: dict[str, Any], **more: Any
) -> Simulation:
    mesh = box([6e4, 6e4], [3, 3], depth, periodic=[["west", "east"], ["south", "north"]])
    return harness.simulation(
        mesh=mesh, vertical={"layers": layers}, time=time, physics=INVISCID | {"density": _WATER} | physics, **more
    )


def _profile(simulation: Simulation, name: str) -> tuple[np.ndarray, np.ndarray]:
    return simulation.get(name).mean(axis=1), simulation.get("z").mean(axis=1)


def kato_phillips(harness: Harness) -> Iterator[Check]:
    """Wind deepens a mixed layer as 1.05 u* √(t / N). Its depth is that of the last prism with k above 1e-5."""
    hours = np.arange(1, 31)
    law = 1.05 * 0.01 * np.sqrt(3600 * hours / 0.01)
    curves = {"1.05 u* √(t/N)": (hours, law)}
    for closure in ("k-epsilon",) if harness.quick else ("k-epsilon", "k-omega", "gen"):
        simulation = _column(
            harness,
            50,
            100,
            {"duration": "30h", "step": 60},
            {"vertical_viscosity": closure, "vertical_diffusivity": closure},
            surface={"stress_x": _STRESS},
            initial={"temperature": f"10 + {1027 * 1e-4 / (0.2 * G)} * z"},
        )
        depths = []
        for _ in hours:
            simulation.step(60)
            turbulent = simulation.get("tke", dg=True).mean(axis=(1, 2, 3)) > 1e-5
            depths.append(-simulation.get("z", dg=True).mean(axis=(1, 2, 3))[turbulent].min())
        curves[closure] = (hours, np.array(depths))
        for hour in (24, 30):
            yield at_most(f"{closure}, relative error at {hour} h", abs(depths[hour - 1] / law[hour - 1] - 1), 0.05)
    harness.draw_lines("kato-phillips", "hours", "mixed-layer depth, m", {"Kato-Phillips": curves})


def channel(harness: Harness) -> Iterator[Check]:
    """A surface slope of 1e-5 against a rough bed gives the logarithmic profile."""
    depth, roughness, friction = 15, 1.5e-3, math.sqrt(G * 15 * 1e-5)
    simulation = _column(
        harness,
        depth,
        20,
        {"duration": "5h", "step": 250},
        {
            "vertical_viscosity": "k-epsilon",
            "vertical_diffusivity": "k-epsilon",
            "bottom_drag": {"roughness": roughness},
            "body_force": [G * 1e-5, 0],
        },
        initial={"u": 0.5},
    )
    simulation.run()

    def law(z: np.ndarray) -> np.ndarray:
        return friction / 0.4 * np.log((z + depth + roughness) / roughness)

    points = Points(simulation, True)
    yield at_most("rms error, m/s", points.rms(points["u"] - law(points.z)), 0.05)
    z = np.linspace(0.02 - depth, 0, 200)
    harness.draw_lines(
        "channel",
        "u, m/s",
        "z, m",
        {"Steady channel": {"logarithmic law": (law(z), z), "model": _profile(simulation, "u")}},
    )


def ekman(harness: Harness) -> Iterator[Check]:
    """Both layers start from the spiral, and must keep it for four hours."""
    coriolis, viscosity, depth = 1e-4, 5e-4, 20
    scale = math.sqrt(2 * viscosity / coriolis)
    surface, geostrophic = math.sqrt(2) * _STRESS / (1027 * coriolis * scale), G * 5e-6 / coriolis
    top, bed = f"(z / {scale})", f"((z + {depth}) / {scale})"
    layers: dict[str, tuple[dict[str, str], dict[str, Any], dict[str, Any], tuple[float, float]]] = {
        "surface": (
            {
                "u": f"{surface} * exp({top}) * cos({top} - pi / 4)",
                "v": f"{surface} * exp({top}) * sin({top} - pi / 4)",
            },
            {},
            {"stress_x": _STRESS},
            (0.035, 0.065),
        ),
        "bottom": (
            {"u": f"{geostrophic} * exp(-{bed}) * sin({bed})", "v": f"-{geostrophic} * (1 - exp(-{bed}) * cos({bed}))"},
            {"body_force": [G * 5e-6, 0], "bottom_drag": {"roughness": 1e-3}},
            {},
            (0.04, 0.065),
        ),
    }

    def spiral(name: str, z: np.ndarray) -> np.ndarray:
        if name == "surface":
            return surface * np.exp((1 + 1j) * z / scale - 1j * np.pi / 4)
        return -1j * geostrophic * (1 - np.exp(-(1 + 1j) * (z + depth) / scale))

    panels = {}
    for name, (initial, physics, weather, limits) in layers.items():
        for count, limit in zip((5, 25), limits[::-1], strict=True):
            simulation = _column(
                harness,
                depth,
                count,
                {"duration": "4h", "step": 90},
                {"coriolis": coriolis, "vertical_viscosity": viscosity} | physics,
                initial=initial,
                surface=weather,
            )
            simulation.run()
            points = Points(simulation, True)
            error = np.abs(points["u"] + 1j * points["v"] - spiral(name, points.z))
            yield at_most(f"{name}, {count} layers, rms error, m/s", points.rms(error), limit)
        exact = spiral(name, np.linspace(-depth, 0, 200))
        panels[f"{name} layer"] = {
            "spiral": (exact.real, exact.imag),
            "model": (_profile(simulation, "u")[0], _profile(simulation, "v")[0]),
        }
    harness.draw_lines("ekman", "u, m/s", "v, m/s", panels)
