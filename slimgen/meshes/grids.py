"""A grid from a mesh file, for programs that use slimgen alone."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files.crs import is_lon_lat
from ..grid import Grid
from .formats import read_mesh


def read_grid(path: str | Path, layers: np.ndarray | int = 1) -> Grid:
    """Kernels on it may use `coordinates` and `tagged(name)`. Its `notes` say what was mended in the mesh."""
    mesh = read_mesh(Path(path))
    if is_lon_lat(mesh.crs):
        raise InputError(f"{path}: its coordinates are degrees, and a grid needs those of a plane; project it first")
    tags = {
        **{alias: mesh.boundaries[tag] for alias, tag in mesh.aliases.items() if tag in mesh.boundaries},
        **mesh.boundaries,
    }
    return replace(Grid.planar(mesh.points, mesh.triangles, layers), tags=tags, notes=tuple(mesh.notes))
