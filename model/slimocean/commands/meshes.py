"""slimgen mesh info and mesh make."""

import json
from argparse import Namespace
from typing import Any

import numpy as np

from slimgen.errors import InputError
from slimgen.meshes.formats import read_mesh
from slimgen.meshes.mesh import Mesh, looks_geographic

from ..equations.constants import GRAVITY
from ..inputs.maps import depth_sign
from ..mesh.geometry import Geometry
from ..meshing.making import make_mesh
from ..meshing.recipe import load_recipe
from ..setup.timestep import EXTERNAL_CFL

_LISTED = 5
_ASSUMED_DEPTH = 10.0


def _spread(values: np.ndarray) -> dict[str, float]:
    return {"min": float(values.min()), "median": float(np.median(values)), "max": float(values.max())}


def describe(mesh: Mesh) -> dict[str, Any]:
    depth = mesh.depth
    if depth is not None:
        try:
            depth = np.nan_to_num(depth) * depth_sign(depth, mesh.depth_hint, mesh.name)
        except InputError as error:
            mesh.notes.append(str(error).partition(": ")[2])
    x = mesh.points[mesh.triangles, 0]
    if (
        mesh.crs is None
        and looks_geographic(mesh.points)
        and (
            np.ptp(x, axis=1).max() > 300 or (depth is not None and depth.max() > 3 * np.ptp(mesh.points, axis=0).max())
        )
    ):
        mesh.crs = "EPSG:4326"
        mesh.notes.append('its coordinates look like degrees and are taken so here; a case must say crs = "EPSG:4326"')
    if depth is None:
        mesh.notes.append(f"it has no depths; the steps are for {_ASSUMED_DEPTH:g} m")
    geometry = Geometry(mesh, np.full(len(mesh.points), _ASSUMED_DEPTH) if depth is None else depth, None)
    grid = geometry.grid(np.arange(len(mesh.triangles)), mesh.triangles)
    sides = grid.sides @ np.array([1, 1j])
    smallest = np.abs(np.angle(-sides / np.roll(sides, 1, axis=1), deg=True)).min(axis=1)
    steps = (
        EXTERNAL_CFL * geometry.inradii / np.sqrt(GRAVITY * np.maximum(geometry.depth[mesh.triangles].max(axis=1), 0.1))
    )
    return {
        "vertices": len(mesh.points),
        "triangles": len(mesh.triangles),
        "boundaries": {tag: len(edges) for tag, edges in mesh.boundaries.items()},
        "boundary_edges": len(mesh.outer_edges),
        "crs": mesh.crs,
        "x": _spread(mesh.points[:, 0]),
        "y": _spread(mesh.points[:, 1]),
        "depth": None if depth is None else _spread(depth),
        "edge_length": _spread(grid.lengths),
        "smallest_angle": _spread(smallest),
        "angles_below_20": int(np.sum(smallest < 20)),
        "external_step": _spread(steps),
        "limiting_elements": [
            {"element": int(mesh.numbers[i]), "step": float(steps[i]), "where": geometry.describe(int(i))}
            for i in np.argsort(steps, kind="stable")[:_LISTED]
        ],
        "notes": mesh.notes,
    }


def _as_text(report: dict[str, Any]) -> str:
    tags = ", ".join(f"{tag} ({count})" for tag, count in report["boundaries"].items()) or "none"
    rows = {
        "x": "x",
        "y": "y",
        "depth": "depth, m",
        "edge_length": "edge length, m",
        "smallest_angle": "smallest angle, °",
        "external_step": "external step, s",
    }
    return "\n".join(
        [
            f"{report['vertices']:,} vertices, {report['triangles']:,} triangles, "
            f"{report['angles_below_20']} with an angle below 20°",
            f"{report['boundary_edges']} boundary edges; tags: {tags}",
            f"{'':18}{'least':>12}{'median':>12}{'greatest':>12}",
            *(
                f"{label:18}" + "".join(f"{value:12.6g}" for value in report[key].values())
                for key, label in rows.items()
                if report[key]
            ),
            "these limit the step:",
            *(f"  {item['step']:.3g} s at {item['where']}" for item in report["limiting_elements"]),
            *(f"note: {note}" for note in report["notes"]),
        ]
    )


def info(options: Namespace) -> None:
    report = describe(read_mesh(options.file, options.crs, guess_crs=True))
    print(json.dumps(report, indent=2) if options.json else _as_text(report))


def make(options: Namespace) -> None:
    recipe = load_recipe(options.recipe)
    if options.resolution is not None:
        if not 0 < options.resolution < 1e7:
            raise InputError("--resolution is a length in metres")
        recipe.resolution = options.resolution
    path = options.out or recipe.out
    if path.exists() and not options.overwrite:
        raise InputError(f"{path} is already there; replace it with --overwrite, or choose another --out")
    mesh = make_mesh(recipe, path)
    mesh.notes.clear()
    print(f"wrote {path}\n{_as_text(describe(mesh))}")
