"""From each element's own corner values to one value at each node and level."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ..mesh.geometry import Geometry
from ..model import Model


def whole_layers(model: Model, layer: Callable[[int], np.ndarray], layered: bool) -> Iterator[np.ndarray | None]:
    """Each layer of the whole mesh on the leading rank, and None on the others. All ranks must run it to its end."""
    for k in range(int(model.plan.geometry.layers.max()) if layered else 1):
        yield model.domain.gathered(layer(k))


class NodeAverager:
    """A node takes the mean of the prisms that touch it. Levels below a node's own bed repeat the bed's value."""

    def __init__(self, geometry: Geometry) -> None:
        self.nodes, self.node_layers = geometry.mesh.triangles.ravel(), geometry.node_layers
        self.valence = np.bincount(self.nodes)

    def flat(self, corners: np.ndarray) -> np.ndarray:
        return np.bincount(self.nodes, corners.ravel()) / self.valence

    def levels(self, layers: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """From [triangle, top and bottom, corner] for each layer, top first."""
        above = None
        for k, layer in enumerate(layers):
            present = k < self.node_layers
            top, bottom = self.flat(layer[:, 0]), self.flat(layer[:, 1])
            yield top if above is None else np.where(present, (above + top) / 2, above)
            above = bottom if above is None else np.where(present, bottom, above)
        assert above is not None
        yield above
