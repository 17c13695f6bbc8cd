"""One rank's part of the mesh, and the places on it where inputs are sampled."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from slimgen.runtime.mpi.communicator import Communicator
from slimgen.runtime.mpi.partition import Part, part_of

from ..inputs.places import Places
from .geometry import Geometry

_HAIR = 1e-8
_GATHERED_AT_ONCE = 2**18  # triangles
_KINDS_A_LEVEL = 3  # so that a block stays of one level when the flow shifts them all a little
_GAUSS = (1 - 3**-0.5) / 2


def to_gauss(first: np.ndarray, second: np.ndarray, axis: int) -> np.ndarray:
    step = _GAUSS * (second - first)
    return np.stack([first + step, second - step], axis=axis)


class Sharing(NamedTuple):
    owners: np.ndarray  # the rank of each of a geometry's triangles
    halo: int = 1  # rings of ghosts


class Domain:
    """Triangles are in Hilbert order, the rank's own before its ghosts."""

    def __init__(
        self,
        geometry: Geometry,
        communicator: Communicator,
        sharing: Sharing | None = None,
        haste: np.ndarray | None = None,
    ) -> None:
        """A rank alone needs no `sharing`. `haste` is each triangle's expected fast level, before it is rounded up."""
        assert sharing or communicator.size == 1
        self.geometry, self.communicator = geometry, communicator
        self.owners, halo = sharing or Sharing(np.zeros(len(geometry.layers), np.int32))
        self.part: Part = part_of(
            communicator.rank, self.owners, geometry.vertices, geometry.neighbours, geometry.order, halo
        )
        self.triangles, self.owned = self.part.triangles, self.part.owned
        self.nodes = geometry.mesh.triangles[self.triangles].astype(np.int32)
        self.vertex_nodes, vertices = np.unique(geometry.vertices[self.triangles], return_inverse=True)
        if (parted := geometry.parted_vertices) is not None:
            _, firsts, vertices = np.unique(parted[self.triangles], return_index=True, return_inverse=True)
            self.vertex_nodes = geometry.vertices[self.triangles].ravel()[firsts]
        self.grid = geometry.grid(self.triangles, vertices.reshape(-1, 3).astype(np.int32), self.part.zones)
        if haste is not None:
            self.grid.kinship = np.ceil(_KINDS_A_LEVEL * haste[self.triangles]).astype(np.int16)
        self.layer_count = int(self.grid.layers.max())
        self.whole_triangles = self.grid.numbers = geometry.whole_triangles[self.triangles]
        self._of_each_rank = communicator.gather((self.whole_triangles, self.owned)) or []

    def over(self, geometry: Geometry) -> "Domain":
        """The same part of a geometry that differs only in its bed."""
        other = copy(self)
        other.geometry = geometry
        return other

    @cached_property
    def local_index(self) -> np.ndarray:
        """This rank's number for each triangle of its geometry, or -1 if it does not hold it."""
        index = np.full(len(self.geometry.layers), -1, np.int32)
        index[self.triangles] = np.arange(len(self.triangles))
        return index

    def owned_index(self, triangles: np.ndarray) -> np.ndarray:
        """The same for some triangles, with -1 for its ghosts too."""
        return np.where(self.local_index[triangles] < self.owned, self.local_index[triangles], -1)

    @cached_property
    def corner_nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """This rank's nodes, and each corner's number among them."""
        nodes, numbers = np.unique(self.nodes.ravel(), return_inverse=True)
        return nodes, numbers.astype(np.int32)

    def gathered(self, values: np.ndarray) -> np.ndarray | None:
        """Gives the leading rank the values of every rank's own triangles, in the mesh file's order."""
        if (parts := self.communicator.gather(values[: self.owned])) is None:
            return None
        whole = np.empty((self.geometry.size.triangles, *values.shape[1:]), values.dtype)
        for (triangles, owned), part in zip(self._of_each_rank, parts, strict=True):
            whole[triangles[:owned]] = part
        return whole

    @cached_property
    def _in_file_order(self) -> list[np.ndarray]:
        """The rank's own triangles in each stretch of the mesh's file."""
        order = np.argsort(self.whole_triangles[: self.owned]).astype(np.int32)
        ends = np.arange(_GATHERED_AT_ONCE, self.geometry.size.triangles, _GATHERED_AT_ONCE)
        return np.split(order, np.searchsorted(self.whole_triangles[order], ends))

    def gathered_in_pieces(self, values_of: Callable[[np.ndarray], np.ndarray], layer: int) -> Iterator[np.ndarray]:
        """The same for the triangles that have a layer, a few at a time. All ranks must run it to its end."""
        for mine in (piece[self.grid.layers[piece] > layer] for piece in self._in_file_order):
            if parts := self.communicator.gather((self.whole_triangles[mine], values_of(mine))):
                numbers, values = map(np.concatenate, zip(*parts, strict=True))
                yield values[np.argsort(numbers)] if len(parts) > 1 else values

    def dealt(self, values_of: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Gives each rank what the leading one makes for its triangles, which are numbered as in the whole mesh."""
        return self.communicator.deal(lambda rank: values_of(self._of_each_rank[rank][0]))

    def at_corners(self, node_values: np.ndarray) -> np.ndarray:
        """Turns [node] or [node, component] into a flat field's host array."""
        return np.atleast_3d(node_values[self.nodes]).transpose(0, 2, 1)[:, None, :, None, :]

    def interfaces(self) -> np.ndarray:
        """Gives the layers' interfaces as fractions of the depth, as [vertex, interface]."""
        return self.geometry.interfaces(self.vertex_nodes)[:, : self.layer_count + 1]

    def places(self, nodes: np.ndarray) -> Places:
        return replace(self.geometry.places(nodes), whole=self.geometry.outline)

    def corners(self) -> Places:
        places = self.places(self.nodes.ravel())
        offsets = self.geometry.offsets(self.nodes, self.geometry.mesh.points[self.nodes[:, :1]])
        dx, dy = _HAIR * (offsets.mean(axis=1, keepdims=True) - offsets).reshape(-1, 2).T
        places.inward = replace(places, x=places.x + dx, y=places.y + dy)
        return places

    def layered(
        self,
        places: Places,
        elevation: np.ndarray | None = None,
        layers: slice = slice(None),
        depth: np.ndarray | None = None,
    ) -> Places:
        """The places at the top and the bottom of each of these layers, in turn. The default surface is the first."""
        if self.geometry.vertical is None:
            return places
        first, last, _ = layers.indices(self.layer_count)
        fractions = self.geometry.interfaces(self.geometry.nodes_at(places), slice(first, last + 1)).T
        faces = np.stack([fractions[:-1], fractions[1:]], axis=1)
        if elevation is not None:
            places = replace(places, surface=elevation)
        z = places.surface - faces * (places.first_depth if depth is None else np.maximum(depth, 0))
        inward = (z + _HAIR * (z[:, ::-1] - z)).reshape(2 * len(z), -1)
        return replace(
            places, z=z.reshape(inward.shape), inward=replace(places.inward or places, z=inward, inward=None)
        )

    def on_elements(self, values: np.ndarray, nodes: int = 3) -> np.ndarray:
        """Values sampled at layered() places, `nodes` to an element, as [element, layer, level, node]."""
        if self.geometry.vertical is None:
            return values.reshape(-1, 1, 1, nodes)
        faces = values.reshape(len(values) // 2, 2, values.shape[1] // nodes, nodes)
        return to_gauss(faces[:, 0], faces[:, 1], axis=2).transpose(1, 0, 2, 3)
