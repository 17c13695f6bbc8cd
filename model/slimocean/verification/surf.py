"""Regular waves on a plane beach: the set-up of Longuet-Higgins and Stewart, and the current along the shore."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..simulation import Simulation
from .harness import Check, G, Harness, at_most, box, greatest_speed, reported

_SLOPE, _TOE, _LENGTH = 1 / 50, 7.03, 400.0  # the still water is this deep at x = 0, so it ends between two nodes
_HEIGHT, _PERIOD, _BREAKING = 2.0, 16.0, 0.78
_LEVEL = 500.0  # of the still water above the datum
_THIN = 0.1  # m: the force fades in a triangle with a shallower corner
_FREQUENCY = 2 * math.pi / _PERIOD


def _linear_theory(depth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """k and n, by Newton's method."""
    deep = _FREQUENCY**2 * depth / G
    kd = deep / np.sqrt(np.tanh(deep))
    for _ in range(6):
        kd -= (kd * np.tanh(kd) - deep) / (np.tanh(kd) + kd / np.cosh(kd) ** 2)
    return kd / depth, 0.5 + kd / np.sinh(2 * kd)


def _steady_level(unbroken: Any, angle: float) -> tuple[np.ndarray, np.ndarray]:
    """Gives x and η, from dSxx + ρ g d dη = 0 with η = 0 at the toe. `unbroken` gives the height at x."""
    x = np.linspace(0, _LENGTH, 8001)
    level = np.zeros_like(x)
    for _ in range(60):
        depth = np.maximum(_TOE - _SLOPE * x + level, 1e-9)
        n = _linear_theory(depth)[1]
        stress = np.minimum(unbroken(x), _BREAKING * depth) ** 2 / 8 * (n * (1 + math.cos(angle) ** 2) - 0.5)
        level = np.concatenate([[0], np.cumsum(-2 * np.diff(stress) / (depth[1:] + depth[:-1]))])
    return x, level


def _beach(harness: Harness, cells: int, layers: int, duration: str, waves: dict[str, Any], **more: Any) -> Simulation:
    """Single precision, the step and the physics are as a user gets them."""
    size = [_LENGTH, 3 * _LENGTH / cells]
    simulation = replace(harness, precision="single").simulation(
        mesh=box(size, [cells, 3], f"{_TOE - _LEVEL} - {_SLOPE} * x", 0.2, **more),
        vertical={"layers": layers},
        time={"duration": duration},
        physics={"wetting_drying": True},
        initial={"elevation": _LEVEL},
        boundary={"west": {"type": "flather", "elevation": _LEVEL}},
        waves={"period": _PERIOD, "regular": True, "ramp": "10min"} | waves,
    )
    simulation.run()
    return simulation


def wave_set_up(harness: Harness) -> Iterator[Check]:
    """The waves shoal by Green's law until they break."""
    x, exact = _steady_level(lambda x: _HEIGHT * (1 - _SLOPE * x / _TOE).clip(0.01) ** -0.25, 0)
    highest = exact[_TOE - _SLOPE * x + exact > 0][-1]
    height = f"{_HEIGHT} * max(1 - {_SLOPE / _TOE} * x, 0.01)**-0.25"
    curves = {"theory": (x, exact)}
    for layers in (0, 5):
        simulation = _beach(
            harness, 100, layers, "20min" if harness.quick else "1h", {"height": height, "direction": 270}
        )
        label, across = f"{layers} layers", simulation.nodes[:, 0]
        level, depth = simulation.get("elevation") - _LEVEL, simulation.get("water_depth")
        error, wet = np.abs(level - np.interp(across, x, exact)) / highest, depth > _THIN
        yield at_most(f"{label}, worst level over the set-up at the shore", error[wet].max(), 0.02)
        yield reported(f"{label}, the same at the last wet nodes", error[depth > 0.012].max())
        outside = across < x[exact.argmin()] - 8
        set_down = level[outside].mean() / np.interp(across[outside], x, exact).mean()
        yield at_most(f"{label}, error of the mean set-down", abs(set_down - 1), 0.02)
        inner = (depth > 2 * _THIN) & (depth < 1)  # here the waves are long, as the closed form assumes
        slope = np.polyfit(across[inner], level[inner], 1)[0] / _SLOPE * (1 + 8 / (3 * _BREAKING**2))
        yield at_most(f"{label}, error of the slope against 1 / (1 + 8 / 3γ²)", abs(slope - 1), 0.02)
        yield reported(f"{label}, greatest mean current, m/s", greatest_speed(simulation, ("u_mean", "v_mean")))
        order = np.argsort(across[wet])
        curves[label] = across[wet][order], level[wet][order]
    harness.draw_lines("wave-set-up", "x, m", "mean level, m", {"set-up": curves})


def longshore_current(harness: Harness) -> Iterator[Check]:
    """Longuet-Higgins's balance with no mixing, −dSxy/dx = τ, for one angle everywhere and Soulsby's mean stress."""
    angle, drag = math.radians(10), 2.5e-3
    x, level = _steady_level(lambda x: _HEIGHT + 0 * x, angle)
    depth = np.maximum(_TOE - _SLOPE * x + level, 1e-6)
    (k, n), height = _linear_theory(depth), np.minimum(_HEIGHT, _BREAKING * depth)
    push = np.maximum(-np.gradient(G * height**2 / 8 * n * math.sin(angle) * math.cos(angle), x), 1e-12)
    orbit = height / (2 * np.sinh(k * depth))
    roughness = depth * math.exp(-1 - 0.4 / math.sqrt(drag))
    waves = 1.39 * (orbit / roughness) ** -0.52 * (_FREQUENCY * orbit) ** 2 / 2
    current = push
    for _ in range(50):
        current = push / (1 + 1.2 * (waves / (waves + current)) ** 3.2)
    exact = np.sqrt(current / drag)
    for layers in (0,) if harness.quick else (0, 5):
        given = {"height": _HEIGHT, "direction": 270 - math.degrees(angle)}
        simulation = _beach(harness, 50, layers, "2h", given, periodic=[["south", "north"]])
        water = simulation.get("water_depth")
        surf = (water > 0.5) & (water < 0.8 * _HEIGHT / _BREAKING)
        error = simulation.get("v_mean")[surf] / np.interp(simulation.nodes[surf, 0], x, exact) - 1
        yield at_most(f"{layers} layers, worst current in the surf zone", np.abs(error).max(), 0.1 if layers else 0.03)
