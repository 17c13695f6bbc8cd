"""The triangles of a stored result, and the search for many points among them."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from slimgen.errors import InputError
from slimgen.files.crs import transformed

_BATCH = 100_000  # points that are sought together
_ON_THE_EDGE = 1e-7  # of a triangle's height


@dataclass(eq=False)
class Ground:
    x: np.ndarray
    y: np.ndarray
    triangles: np.ndarray
    bed: np.ndarray  # its height above the datum
    still_level: float
    crs: str | None
    degrees: bool
    walls: np.ndarray | None = None  # the nodes of each edge of a weir or a dam

    def raised(self, rise: np.ndarray) -> "Ground":
        """The same mesh, with what has been found out about it, over a bed that has moved."""
        other = copy(self)
        other.bed = self.bed + rise
        return other

    def unwrapped(self, x: np.ndarray) -> np.ndarray:
        """Gives longitudes on the mesh's own turn round the Earth."""
        return x - 360 * np.round((x - (self.x.min() + self.x.max()) / 2) / 360) if self.degrees else x

    def placed(self, x: np.ndarray, y: np.ndarray, crs: str | None) -> tuple[np.ndarray, np.ndarray]:
        """Gives points of another coordinate system in the mesh's."""
        return transformed(x, y, crs, self.crs) if crs and self.crs else (x, y)

    @property
    def span(self) -> str:
        return f"x = {self.x.min():.8g} to {self.x.max():.8g}, y = {self.y.min():.8g} to {self.y.max():.8g}"

    @property
    def unit(self) -> tuple[str, float]:
        """The unit of a picture's axes, and its size."""
        return ("°", 1.0) if self.degrees else ("km", 1e3) if max(np.ptp(self.x), np.ptp(self.y)) > 3e3 else ("m", 1.0)

    def box(self, extent: Sequence[float] | None) -> tuple[float, float, float, float]:
        """Gives the west, south, east and north of a view, which by default is the whole mesh."""
        if extent is None:
            return self.x.min(), self.y.min(), self.x.max(), self.y.max()
        west, south, east, north = extent
        east += 360 * (self.degrees and east < 0 < west)
        if not (np.isfinite(extent).all() and west < east and south < north):
            raise InputError("--extent takes X0 Y0 X1 Y1: the lower left corner, and then the upper right")
        turn = float(self.unwrapped(np.array((west + east) / 2))) - (west + east) / 2
        if west + turn >= self.x.max() or east + turn <= self.x.min() or south >= self.y.max() or north <= self.y.min():
            raise InputError(f"--extent X0 Y0 X1 Y1 lies outside the mesh, which spans {self.span}")
        return west + turn, south, east + turn, north

    def is_same(self, other: "Ground") -> bool:
        pairs = ((self.x, other.x), (self.y, other.y), (self.triangles, other.triangles))
        return self.crs == other.crs and all(np.array_equal(*pair) for pair in pairs)

    @cached_property
    def outline(self) -> np.ndarray:
        """The nodes of the edges that have one triangle."""
        ends = np.sort(np.stack([self.triangles, np.roll(self.triangles, -1, axis=1)], axis=-1).reshape(-1, 2))
        _, first, count = np.unique(ends[:, 0] * len(self.x) + ends[:, 1], return_index=True, return_counts=True)
        return ends[first[count == 1]]

    @cached_property
    def _trees(self) -> list[tuple[np.ndarray, Any, float]]:
        """Triangles are grouped by size, so that a search among the small ones need not reach far."""
        corners = np.stack([self.x, self.y], axis=1)[self.triangles]
        centres = corners.mean(axis=1)
        radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
        sizes = np.floor(2 * np.log2(radii))
        groups = (np.flatnonzero(sizes == size) for size in np.unique(sizes))
        return [(group, KDTree(centres[group]), 1.001 * radii[group].max()) for group in groups]

    def locate(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Gives the three nodes round each point and their weights, which are NaN outside the mesh."""
        points = np.stack([self.unwrapped(x), y], axis=1)
        nodes, weights = np.zeros((len(x), 3), int), np.full((len(x), 3), np.nan)
        finite = np.flatnonzero(np.isfinite(points).all(axis=1))
        for start in range(0, len(finite), _BATCH):
            batch = finite[start : start + _BATCH]
            sought = KDTree(points[batch], balanced_tree=False)
            for group, tree, radius in self._trees:
                near = sought.sparse_distance_matrix(tree, radius, output_type="ndarray")
                point, corners = batch[near["i"]], self.triangles[group[near["j"]]]
                dx, dy = self.x[corners] - points[point, :1], self.y[corners] - points[point, 1:]
                areas = dx[:, [1, 2, 0]] * dy[:, [2, 0, 1]] - dx[:, [2, 0, 1]] * dy[:, [1, 2, 0]]
                shares = areas / areas.sum(axis=1, keepdims=True)
                inside = shares.min(axis=1) >= -_ON_THE_EDGE
                nodes[point[inside]], weights[point[inside]] = corners[inside], np.maximum(shares[inside], 0)
        return nodes, weights / weights.sum(axis=1, keepdims=True)

    def distances(self, x0: Any, y0: Any, x1: Any, y1: Any) -> np.ndarray:
        """Gives the metres between pairs of points."""
        if not self.degrees:
            return np.hypot(x1 - x0, y1 - y0)
        import pyproj

        x0, y0, x1, y1 = map(np.array, np.broadcast_arrays(x0, y0, x1, y1))
        return pyproj.Geod(ellps="WGS84").inv(x0, y0, x1, y1)[2]
