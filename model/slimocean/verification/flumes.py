"""Two flumes with sand beds, against what was measured: van Rijn's migrating trench, and Yen and Lee's bend."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from slimgen.files.text import read_text
from slimgen.meshes.mesh import RawMesh, checked

from ..mesh.rectangle import rectangle
from ..meshing.writing import write_mesh
from .harness import Check, Harness, at_most, reported, rms

_FRESH = {"reference": 1000}
_BEND_CENTRE, _RADIUS, _STRAIGHT, _BASE_DEPTH = (101.1819, 42.6371), 4.0, 11.5, 0.0544


def _table(path: Path) -> np.ndarray:
    return np.array([row.replace(",", " ").split() for row in read_text(path).splitlines() if row.strip()], float)


def trench_bed(
    harness: Harness, layers: int, factor: float = 100, cells: int = 80, **changes: dict[str, Any]
) -> tuple[np.ndarray, np.ndarray]:
    """Gives the places and the heights of the bed after 15 hours, as means across the flume."""
    spin_up, level, roughness = 200, 0.397, 0.025
    duration, depth = spin_up + 15 * 3600 / factor, "0.1 * max(min(3 - abs(x - 8), 1.5), 0)"
    tilt = (0.4 / (np.log(30 * level / roughness) - 1) * 0.2 / level) ** 2 / level  # it keeps the flow uniform
    run_up = 32 * bool(layers)  # in which the layers' turbulence and their sand develop
    cells = round(cells * (1 + run_up / 16))
    sections: dict[str, Any] = {
        "mesh": {
            "rectangle": {"size": (16 + run_up, 1.1), "cells": (cells, 1), "origin": (-run_up, 0)},
            "depth": depth,
        },
        "vertical": {"layers": layers},
        "time": {"duration": duration},
        "physics": {"density": _FRESH, "bottom_drag": {"roughness": roughness / 30}, "body_force": [tilt, 0]},
        "initial": {"elevation": level, "u": f"0.2 / ({level} + {depth})"},
        "boundary": {"west": {"discharge": 0.22}, "east": {"elevation": level}},
        "sediment": {"sand": {"diameter": 160e-6} | changes.pop("sand", {})},
        "bed": {"factor": factor, "spin_up": spin_up},
    }
    with harness.simulation(**{name: table | changes.get(name, {}) for name, table in sections.items()}) as simulation:
        simulation.step(round(duration / simulation.dt))
        x, rise = (
            values.reshape(2, -1).mean(axis=0) for values in (simulation.nodes[:, 0], simulation.get("bed_change"))
        )
    return x, rise - 0.1 * np.clip(np.minimum(x - 5, 11 - x), 0, 1.5)


def trench(harness: Harness) -> Iterator[Check]:
    """The diffusivities and the scale were chosen on these measurements. The quick version is coarser, and in 2D."""
    places, measured = _table(harness.data / "trench/experimental_data.csv").T
    flat: dict[str, Any] = {"physics": {"horizontal_diffusivity": 0.2}, "sand": {"erosion_scale": 0.85}}
    beds = {"2D": trench_bed(harness, 0, *((200, 40) if harness.quick else (100, 80)), **flat)}
    if not harness.quick:
        beds["3D"] = trench_bed(harness, 6, 100, 40, physics={"horizontal_diffusivity": 0.15})
    harness.draw_lines("trench", "x, m", "bed, m", {"after 15 hours": {"measured": (places, measured), **beds}})
    for name, bed in beds.items():
        yield at_most(f"{name}, rms error, mm", 1e3 * rms(np.interp(places, *bed) - measured), 7)
    for factor in () if harness.quick else (100, 20):
        first, second = (trench_bed(harness, 0, one, 40, **flat)[1] for one in (factor, factor / 2))
        label, change = f"2D, change on halving a factor of {factor}", 1e3 * (first - second)
        yield at_most(f"{label}, mm rms", rms(change), 1)
        yield reported(f"{label}, mm at most", np.abs(change).max())


def _write_bend(path: Path, cells: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Gives each node's distance along the centre line and from the bend's centre."""
    plain = rectangle((2 * _STRAIGHT + np.pi * _RADIUS, 1), cells)
    along, radius = plain.points[:, 0], _RADIUS + 0.5 - plain.points[:, 1]
    turned = np.clip(along - _STRAIGHT, 0, np.pi * _RADIUS)
    points = (radius + 1j * (along - _STRAIGHT - turned)) * np.exp(1j * turned / _RADIUS)
    ends = {tag: plain.ends(plain.boundaries[side]) for tag, side in (("inlet", "west"), ("outlet", "east"))}
    elements = np.pad(plain.triangles, ((0, 0), (0, 1)), constant_values=-1)
    raw = RawMesh(np.column_stack([points.real, points.imag]), elements, np.arange(1, len(elements) + 1), tagged=ends)
    write_mesh(replace(checked(raw, "the bend"), depth=0.002 * (along - along.max())), path)
    return along, radius


def bend_sections(
    harness: Harness, factor: float = 20, cells: tuple[int, int] = (142, 8), **changes: dict[str, Any]
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """Gives radii, and the bed's rise there over the base depth at 90° and 180°, after the flood of five hours."""
    spin_up = 100
    minutes = f"(max(t - {spin_up}, 0) * {factor / 60})"
    flood, duration = f"min({minutes} / 100, (300 - {minutes}) / 200)", spin_up + 18000 / factor
    with tempfile.TemporaryDirectory() as folder:
        along, radius = _write_bend(Path(folder, "bend.msh"), cells)
        sections: dict[str, Any] = {
            "mesh": {"file": Path(folder, "bend.msh"), "positive": "down"},
            "vertical": {"layers": 0},
            "time": {"duration": duration},
            "physics": {
                "density": _FRESH,
                "bottom_drag": {"roughness": 0.0035 / 30},
                "wetting_drying": True,
                "film": 5e-4,
            },
            "initial": {"elevation": f"{_BASE_DEPTH} - depth"},
            "boundary": {
                "inlet": {"discharge": f"0.02 + 0.033 * {flood}", "ramp": 10},
                "outlet": {"elevation": f"{_BASE_DEPTH} + {0.103 - _BASE_DEPTH} * {flood}"},
            },
            "sediment": {"sand": {"diameter": 1e-3, "suspended": False} | changes.pop("sand", {})},
            "bed": {"factor": factor, "spin_up": spin_up, "porosity": 0.375},
        }
        with harness.simulation(**{name: table | changes.get(name, {}) for name, table in sections.items()}) as run:
            run.step(round(duration / run.dt))
            rise = run.get("bed_change").reshape(cells[1] + 1, -1)[::-1] / _BASE_DEPTH
    places = {angle: _STRAIGHT + np.radians(angle) * _RADIUS for angle in (90, 180)}
    along = along[: cells[0] + 1]
    found = {angle: np.array([np.interp(place, along, row) for row in rise]) for angle, place in places.items()}
    return np.unique(radius), found


def bend(harness: Harness) -> Iterator[Check]:
    """The strength of the secondary flow was chosen on these measurements."""
    factor, cells = (40, (106, 8)) if harness.quick else (20, (142, 8))
    radii, found = bend_sections(harness, factor, cells, bed={"secondary_flow": 11})
    panels = {}
    for angle, rise in found.items():
        x, y, measured = _table(harness.data / f"yen_bend/yen_{angle}profilexy-koor.dat").T
        places = np.hypot(x - _BEND_CENTRE[0], y - _BEND_CENTRE[1])
        panels[f"{angle}°"] = {"measured": (places, measured), "model": (radii, rise)}
        yield at_most(
            f"rms error at {angle}°, over the base depth", rms(np.interp(places, radii, rise) - measured), 0.13
        )
    harness.draw_lines("bend", "radius, m", "rise over the base depth", panels)
