"""A mesh with its plane, depths and layers. The leading rank has the whole, and each other an excerpt."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from slimgen.errors import InputError
from slimgen.files.crs import is_lon_lat
from slimgen.files.text import suggestion
from slimgen.grid import Grid
from slimgen.meshes.mesh import Mesh

from ..inputs.places import Places
from .ordering import hilbert_order
from .plane import plane_of
from .vertical import VerticalGrid

_LEAST_SAMPLE = 4096  # nodes


def tagged_edges(mesh: Mesh, name: str, place: str) -> np.ndarray:
    if (tag := mesh.tag(name)) is None:
        tags = ", ".join(mesh.boundaries) or "none"
        raise InputError(
            f"{place}: {mesh.name} has no boundary called {name} (its tags: {tags}){suggestion(name, mesh.boundaries)}"
        )
    return mesh.boundaries[tag]


def joined_nodes(mesh: Mesh, pairs: Sequence[tuple[str, str]], place: str) -> np.ndarray:
    """For each node, the one that stands for it once each pair of boundaries is joined by a translation."""
    from scipy.spatial import KDTree

    joined = np.arange(len(mesh.points))
    for pair in pairs:
        kept, moved = (np.unique(mesh.ends(tagged_edges(mesh, tag, place))) for tag in pair)
        shift = mesh.points[kept].mean(axis=0) - mesh.points[moved].mean(axis=0)
        distance, nearest = KDTree(mesh.points[kept]).query(mesh.points[moved] + shift)
        if len(kept) != len(moved) or not distance.max() < 1e-6 * np.hypot(*shift):
            raise InputError(f"{place}: the nodes of {pair[0]} and {pair[1]} do not match by a translation")
        joined[moved] = kept[nearest]
    for _ in pairs:
        joined = joined[joined]
    corners = joined[mesh.triangles].astype(np.int64)
    directed = (corners << 32 | np.roll(corners, -1, axis=1)).ravel()
    if len(np.unique(directed)) < len(directed) or (corners == np.roll(corners, 1, axis=1)).any():
        raise InputError(f"{place}: a periodic mesh needs at least three cells between the joined boundaries")
    return joined


def corner_weights(corners: np.ndarray) -> np.ndarray:
    """The barycentric coordinates of the origin in each triangle, from [triangle, corner, axis]."""
    first, second = np.roll(corners, -1, axis=1), np.roll(corners, -2, axis=1)
    weights = first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]
    return weights / np.abs(weights.sum(axis=1, keepdims=True))


class VerticalReference(NamedTuple):
    """What the bed and the layers follow from, besides the case.

    A stored run keeps its own, so that it goes on over the same bed. The defaults are those of formats 1 to 3.
    """

    reference_level: float = 0.0  # above the datum; kernels count heights from it
    smoothing_version: int = 1


class MeshSize(NamedTuple):
    triangles: int
    nodes: int
    prisms: int
    fewest_layers: int  # of a column; one where there are no layers
    most_layers: int


class Geometry:
    """`size`, `prisms`, `elements` and `outline` are the whole mesh's, even in an excerpt."""

    film: float | None = None  # on dry land, once a case has said; results state it, so that a nest can tell the land
    bed_moves = False  # likewise; the depths here are then those of the start

    def __init__(
        self,
        mesh: Mesh,
        depth: np.ndarray,
        vertical: VerticalGrid | None,
        joined: np.ndarray | None = None,
        reference: VerticalReference | None = None,
        surface: np.ndarray | None = None,
    ) -> None:
        """`depth` and the first `surface`, which on land is the ground, count from the case's datum."""
        self.mesh, self.vertical, self.in_degrees = mesh, vertical, is_lon_lat(mesh.crs)
        self.plane = plane_of(mesh.points, mesh.crs, mesh.name)
        self.vertices = mesh.triangles if joined is None else joined[mesh.triangles]
        self.depth = depth if joined is None else depth[joined]
        self.reference_level, self.smoothing_version = reference or VerticalReference()
        self.still_depth = self.depth + self.reference_level
        self.surface = np.zeros(len(depth)) if surface is None else np.maximum(surface, -self.depth)
        self.given_depth, self.given_surface = self.depth, self.surface  # before any factor
        self.node_layers = vertical.counts(self.still_depth) if vertical else np.ones(len(depth), np.int64)
        self.layers = self.node_layers[mesh.triangles].max(axis=1)
        self.order = hilbert_order(self.plane.points[mesh.triangles].mean(axis=1))
        self.partners: np.ndarray | None = None
        self.parted_vertices: np.ndarray | None = None  # the kernels' own, where each side of a weir has its own bed
        whole = self.grid(np.arange(len(mesh.triangles)), self.vertices)
        self.areas, self.inradii, self.twins = whole.areas, whole.inradii, (mesh if joined is None else whole).twins
        prisms, fewest, most = int(self.layers.sum()) if vertical else 0, int(self.layers.min()), int(self.layers.max())
        self.size = MeshSize(len(self.layers), len(depth), prisms, fewest, most)

    moved_walls: Sequence[tuple[np.ndarray, np.ndarray]] = ()  # each line of a weir or a dam, and its nodes

    def with_bed(self, depth: np.ndarray, surface: np.ndarray) -> "Geometry":
        """The same mesh over another bed. Each layer keeps its share of the depth, so none comes or goes."""
        other = copy(self)
        other.depth, other.still_depth = depth, depth + self.reference_level
        other.surface = np.maximum(surface, -depth)
        other.nodes = replace(self.nodes, depth=depth, surface=other.surface)
        other.outline = other.places(self.nodes_at(self.outline))
        return other

    def interfaces(self, nodes: np.ndarray, which: slice = slice(None)) -> np.ndarray:
        """Gives the layers' interfaces at these nodes as fractions of the depth, along a new last axis."""
        assert self.vertical
        return self.vertical.interfaces(self.given_depth[nodes] + self.reference_level, which)

    def nodes_at(self, places: Places) -> np.ndarray:
        """Gives this geometry's own index of each place's node."""
        assert places.nodes is not None
        return places.nodes if len(self.depth) == self.size.nodes else np.searchsorted(self.whole_nodes, places.nodes)

    def pair(self, edges: np.ndarray, others: np.ndarray) -> None:
        """Makes walls of these edges, whose sides can still read each other. Each is 3 × triangle + edge."""
        self.partners = np.full(self.twins.shape, -1)
        self.partners.flat[edges], self.partners.flat[others] = others, edges
        self.twins = np.where(self.partners < 0, self.twins, np.arange(self.twins.size).reshape(-1, 3))
        if self.bed_moves:  # it would pass the wall by a vertex that both sides share
            self.parted_vertices = self._fans_round(self.vertices)

    @property
    def neighbours(self) -> np.ndarray:
        """The twins, and the partners among them."""
        return self.twins if self.partners is None else np.where(self.partners < 0, self.twins, self.partners)

    def fans(self) -> np.ndarray:
        """Numbers the corners, as [triangle, corner]. Those at one node that no weir divides share a number."""
        return self.mesh.triangles if self.partners is None else self._fans_round(self.mesh.triangles)

    def _fans_round(self, corners: np.ndarray) -> np.ndarray:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        nodes, twins = corners.ravel(), self.twins.ravel()
        own, across = np.arange(len(twins)), twins - twins % 3 + (twins + 1) % 3  # the twin ends where this edge starts
        joined = (twins != own) & (nodes[across] == nodes)
        links = coo_array((np.ones(joined.sum()), (own[joined], across[joined])), shape=(len(own),) * 2)
        return connected_components(links, directed=False)[1].reshape(-1, 3)

    def _partners_among(self, triangles: np.ndarray) -> np.ndarray | None:
        if self.partners is None:
            return None
        local = np.full(len(self.twins), -1)
        local[triangles] = np.arange(len(triangles))
        others = self.partners[triangles]
        return np.where((others >= 0) & (local[others // 3] >= 0), 3 * local[others // 3] + others % 3, -1)

    def grid(self, triangles: np.ndarray, vertices: np.ndarray, zones: np.ndarray | int = 0) -> Grid:
        nodes = self.mesh.triangles[triangles]
        corners, stretch = self.plane.points[nodes], self.plane.stretch[nodes]
        return Grid(
            vertices,
            np.roll(corners, -1, axis=1) - corners,
            self.layers[triangles],
            (stretch + np.roll(stretch, -1, axis=1)) / 2,
            stretch.mean(axis=1),
            zones,
            partners=self._partners_among(triangles),
        )

    @property
    def prisms(self) -> int:
        return self.size.prisms

    @property
    def elements(self) -> int:
        """Prisms, or triangles where there are no layers."""
        return self.prisms or self.size.triangles

    @cached_property
    def whole_triangles(self) -> np.ndarray:
        """Each triangle's index in the whole mesh."""
        return np.arange(len(self.layers), dtype=np.int32)

    @cached_property
    def whole_nodes(self) -> np.ndarray:
        return np.arange(len(self.depth), dtype=np.int32)

    @cached_property
    def outline(self) -> Places:
        """Nodes that stand for all, where every rank must treat an input alike: the boundary's, and a spread sample."""
        mesh, nodes = self.mesh, self.nodes
        outer = mesh.ends(mesh.outer_edges)[:, 0]
        spread = np.linspace(0, len(self.depth) - 1, min(max(_LEAST_SAMPLE, 2 * len(outer)), len(self.depth)))
        keys = [*(self.plane.lon_lat or ()), *([] if nodes.numbers is None else [nodes.numbers])]
        extremes = np.array([pick(key) for key in keys for pick in (np.argmin, np.argmax)], int)
        return self.places(np.unique(np.concatenate([outer, np.rint(spread).astype(int), extremes])))

    @cached_property
    def nodes(self) -> Places:
        reach = np.sqrt(np.bincount(self.mesh.triangles.ravel(), np.repeat(self.areas / 3, 3)) / np.pi)
        return Places(
            self.mesh.points[:, 0],
            self.mesh.points[:, 1],
            self.mesh.crs,
            self.depth,
            reach=reach,
            numbers=self.mesh.node_numbers,
            surface=self.surface,
            nodes=self.whole_nodes,
        )

    def places(self, nodes: np.ndarray) -> Places:
        whole = self.nodes
        numbers = None if whole.numbers is None else whole.numbers[nodes]
        return Places(
            whole.x[nodes],
            whole.y[nodes],
            whole.crs,
            self.depth[nodes],
            numbers=numbers,
            surface=self.surface[nodes],
            nodes=self.whole_nodes[nodes],
        )

    def edge_lengths(self, edges: np.ndarray) -> np.ndarray:
        """In metres on the ground."""
        ends, points = self.mesh.ends(edges), self.plane.points
        return np.hypot(*(points[ends[:, 1]] - points[ends[:, 0]]).T) * self.plane.stretch[ends].mean(axis=1)

    def place_in(self, triangle: int, point: Sequence[float], on_node: bool = False) -> Places:
        """A point at the first surface, with the depth and the level of its triangle's nearest node."""
        corners = self.mesh.triangles[triangle]
        node = corners[[np.hypot(*self.offsets(corners, np.array(point)).T).argmin()]]
        places = replace(self.places(node), x=np.array(point[:1], float), y=np.array(point[1:], float))
        return (self.places(node) if on_node else places).at_heights(self.surface[node][None])

    def offsets(self, nodes: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """From points in the mesh's own coordinates to nodes, the short way round the globe."""
        offsets = self.mesh.points[nodes] - origins
        if self.in_degrees:
            offsets[..., 0] -= 360 * np.round(offsets[..., 0] / 360)
        return offsets

    def describe(self, triangle: int) -> str:
        nodes = self.mesh.triangles[triangle]
        origin = self.mesh.points[nodes[0]]
        x, y = origin + self.offsets(nodes, origin).mean(axis=0)
        return (
            f"element {self.mesh.numbers[triangle]} (x = {x:.8g}, y = {y:.8g}, depth {self.depth[nodes].mean():.4g} m)"
        )
