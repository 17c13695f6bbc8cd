"""How deep the water is at a given level, for fields that are set or summed on the host."""

import numpy as np

from .geometry import Geometry


class Bed:
    """`film` is the water that stays on dry land; 0 if none may be dry."""

    def __init__(self, geometry: Geometry, film: float = 0.0) -> None:
        self._still, self.film = geometry.depth, film

    def depth(self, nodes: np.ndarray, elevation: np.ndarray | float) -> np.ndarray:
        return self._still[nodes] + elevation

    def elevation(self, nodes: np.ndarray, depth: float) -> np.ndarray:
        return depth - self._still[nodes]
