"""Horizontally uniform flows on a periodic mesh: mixed layers and boundary layers."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.optimize import brentq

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
    return ekman_layers(harness, mixing=1)


def ekman_layers(harness: Harness, mixing: float) -> Iterator[Check]:
    """Both layers start from the spiral, and must keep it for half an inertial period, when an error is at its height.

    `mixing` scales the model's viscosity alone, to show that the checks can fail.
    """
    coriolis, viscosity, depth, drag, geostrophic = 1e-4, 5e-4, 20, 2.5e-3, -1j * G * 5e-6 / 1e-4
    decay = (1 + 1j) / math.sqrt(2 * viscosity / coriolis)
    # At the bed ν ∂z w = Cd |w| w, with w = u + iv.
    slip = brentq(lambda speed: speed * abs(1 + drag * speed / (viscosity * decay)) - abs(geostrophic), 0, 1)
    at_bed = geostrophic / (1 + drag * slip / (viscosity * decay))
    layers: dict[str, tuple[complex, Callable[[np.ndarray], np.ndarray], dict[str, Any], dict[str, Any]]] = {
        "surface": (0, lambda z: _STRESS / (1027 * viscosity * decay) * np.exp(decay * z), {}, {"stress_x": _STRESS}),
        "bottom": (
            geostrophic,
            lambda z: (at_bed - geostrophic) * np.exp(-decay * (z + depth)),
            {"body_force": [G * 5e-6, 0], "bottom_drag": drag},
            {},
        ),
    }
    panels = {}
    for name, (far, spiral, physics, weather) in layers.items():
        for count, limit in ((14, 0.1), (25, 0.02)):
            simulation = _column(
                harness,
                depth,
                count,
                {"duration": 350 * 90, "step": 90},
                {"coriolis": coriolis, "vertical_viscosity": mixing * viscosity} | physics,
                surface=weather,
            )
            start = far + spiral(simulation.get("z", dg=True))
            simulation.set("u", start.real)
            simulation.set("v", start.imag)
            simulation.run()
            points = Points(simulation, True)
            error = points.rms(np.abs(points["u"] + 1j * points["v"] - far - spiral(points.z)))
            yield at_most(
                f"{name}, {count} layers, relative rms error", error / points.rms(np.abs(spiral(points.z))), limit
            )
        exact = far + spiral(np.linspace(-depth, 0, 200))
        panels[f"{name} layer"] = {
            "spiral": (exact.real, exact.imag),
            "model": (_profile(simulation, "u")[0], _profile(simulation, "v")[0]),
        }
    harness.draw_lines("ekman", "u, m/s", "v, m/s", panels)
