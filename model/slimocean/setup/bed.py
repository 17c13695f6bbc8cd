"""How deep the water is at a given level, for fields that are set or summed on the host."""

import numpy as np

from ..equations.shore import lift_by_depth, lift_by_height
from ..mesh.geometry import Geometry

_NO_BAND = 1e-6  # m: far below any film, and safe to divide by


def _bands(vertices: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Half way to a node's highest or lowest neighbour, whichever is less. A crest gets none, so a dyke stays tight."""
    deepest, highest, corners = depth.copy(), depth.copy(), depth[vertices]
    np.maximum.at(deepest, vertices, corners.max(axis=1, keepdims=True))
    np.minimum.at(highest, vertices, corners.min(axis=1, keepdims=True))
    return np.maximum(np.minimum(deepest - depth, depth - highest) / 2, _NO_BAND)


class Bed:
    def __init__(self, geometry: Geometry, subcell_shore: bool) -> None:
        self._still, self.bands = geometry.depth, None
        if subcell_shore:
            self.bands = np.full(len(geometry.depth), _NO_BAND)
            self.bands[geometry.mesh.triangles] = _bands(geometry.vertices, geometry.depth)[geometry.vertices]

    def depth(self, nodes: np.ndarray, elevation: np.ndarray | float) -> np.ndarray:
        height = self._still[nodes] + elevation
        return height if self.bands is None else height + lift_by_height(height, self.bands[nodes])

    def elevation(self, nodes: np.ndarray, depth: float) -> np.ndarray:
        plain = depth - self._still[nodes]
        return plain if self.bands is None else plain - lift_by_depth(np.array(depth), self.bands[nodes])
