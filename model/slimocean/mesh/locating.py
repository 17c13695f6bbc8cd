"""Finds the triangle that holds a point, or the nearest place on the mesh to one that lies just off it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from slimgen.errors import InputError

from ..inputs import report
from .geometry import Geometry, corner_weights

_CANDIDATES = 12


class Location(NamedTuple):
    triangle: int
    weights: np.ndarray  # of its corners
    point: tuple[float, float]  # where it is, once on the mesh


class Locator:
    def __init__(self, geometry: Geometry) -> None:
        self.geometry, self.triangles = geometry, geometry.mesh.triangles

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.geometry.offsets(self.triangles, self.geometry.mesh.points[0]).mean(axis=1))

    def _best(self, point: np.ndarray, among: np.ndarray) -> tuple[int, np.ndarray]:
        weights = corner_weights(self.geometry.offsets(self.triangles[among], point))
        best = weights.min(axis=1).argmax()
        return int(among[best]), weights[best]

    def _nearest_on_the_edge(self, point: np.ndarray, what: str, nudges: bool) -> Location:
        geometry, edges = self.geometry, self.geometry.mesh.outer_edges
        offsets = geometry.offsets(geometry.mesh.ends(edges), point)
        squeeze = [np.cos(np.radians(point[1])) if geometry.in_degrees else 1, 1]
        start, along = offsets[:, 0] * squeeze, (offsets[:, 1] - offsets[:, 0]) * squeeze
        share = np.clip(-(start * along).sum(axis=1) / (along**2).sum(axis=1), 0, 1)
        distance = np.hypot(*(start + share[:, None] * along).T)
        i = distance.argmin()
        triangle, edge = divmod(int(edges[i]), 3)
        reach = np.hypot(*(np.ptp(geometry.offsets(self.triangles[triangle], point), axis=0) * squeeze))
        if distance[i] > (reach if nudges else 1e-6 * reach):
            raise InputError(f"{what} at x = {point[0]:.8g}, y = {point[1]:.8g} lies outside the mesh")
        x, y = point + offsets[i, 0] + share[i] * (offsets[i, 1] - offsets[i, 0])
        if distance[i] > 1e-6 * reach:
            report.note(f"{what} lies outside the mesh, and is moved to its edge at x = {x:.8g}, y = {y:.8g}")
        return Location(triangle, np.roll([1 - share[i], share[i], 0], edge), (float(x), float(y)))

    def locate(self, points: Sequence[Sequence[float]], names: Sequence[str], nudges: bool = True) -> list[Location]:
        given = np.array(points, float).reshape(-1, 2)
        from_first = -self.geometry.offsets(np.zeros(len(given), int), given)
        near = self._tree.query(from_first, range(1, min(_CANDIDATES, len(self.triangles)) + 1))[1]
        found = []
        for point, candidates, what in zip(given, np.sort(near, axis=1), names, strict=True):
            triangle, weights = self._best(point, candidates)
            if weights.min() < -1e-9:
                triangle, weights = self._best(point, np.arange(len(self.triangles)))
            if weights.min() < -1e-9:
                found.append(self._nearest_on_the_edge(point, what, nudges))
            else:
                found.append(Location(triangle, np.maximum(weights, 0), (float(point[0]), float(point[1]))))
        return found
