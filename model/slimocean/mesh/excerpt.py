"""The few triangles of a mesh that one rank needs to know, as a mesh of their own."""

from copy import copy
from dataclasses import replace

import numpy as np

from slimgen.meshes.mesh import Mesh

from .geometry import Geometry
from .plane import Plane


class Excerpt:
    """Triangles and nodes keep the whole mesh's order, so that all ranks sum and send them alike.

    Indexing an array of the whole mesh with `triangles` or `nodes` gives the excerpt's own.
    """

    def __init__(self, whole: Geometry, chosen: np.ndarray) -> None:
        """`chosen` marks the triangles. Where it cuts the mesh, the excerpt has a boundary."""
        self.triangles, self._chosen = np.flatnonzero(chosen), chosen
        self.nodes = np.union1d(whole.mesh.triangles[self.triangles], whole.vertices[self.triangles])
        self.geometry = self._geometry(whole)

    def holds(self, triangles: np.ndarray) -> np.ndarray:
        return self._chosen[triangles]

    def renumbered(self, triangles: np.ndarray) -> np.ndarray:
        """Turns the whole mesh's triangles into the excerpt's, which must hold them."""
        assert self.holds(triangles).all()
        return np.searchsorted(self.triangles, triangles)

    def renumbered_edges(self, edges: np.ndarray) -> np.ndarray:
        """The same for edges, as 3 × triangle + edge. One that is not held, or is -1, becomes -1."""
        held = (edges >= 0) & self.holds(edges // 3)
        return np.where(held, 3 * np.searchsorted(self.triangles, edges // 3) + edges % 3, -1)

    def _mesh(self, whole: Mesh) -> Mesh:
        return replace(
            whole,
            points=whole.points[self.nodes],
            triangles=np.searchsorted(self.nodes, whole.triangles[self.triangles]),
            numbers=whole.numbers[self.triangles],
            node_numbers=None if whole.node_numbers is None else whole.node_numbers[self.nodes],
            depth=None,
            boundaries={},
            open_nodes=None,
            segments=[],
        )

    def _geometry(self, whole: Geometry) -> Geometry:
        part, triangles, nodes, plane = copy(whole), self.triangles, self.nodes, whole.plane
        part.moved_walls = ()
        part.outline, part.nodes = whole.outline, whole.places(nodes)
        part.mesh, part.whole_triangles, part.whole_nodes = self._mesh(whole.mesh), triangles, nodes
        lon_lat = plane.lon_lat and (plane.lon_lat[0][nodes], plane.lon_lat[1][nodes])
        part.plane = Plane(plane.points[nodes], plane.stretch[nodes], plane.east[nodes], lon_lat)
        at_nodes = "depth still_depth surface given_depth given_surface node_layers"
        for names, rows in ((at_nodes, nodes), ("layers areas inradii", triangles)):
            vars(part).update({name: getattr(whole, name)[rows] for name in names.split()})
        part.vertices = np.searchsorted(nodes, whole.vertices[triangles])
        part.parted_vertices = None if whole.parted_vertices is None else whole.parted_vertices[triangles]
        part.order = self.renumbered(whole.order[self.holds(whole.order)])
        twins = self.renumbered_edges(whole.twins[triangles])
        part.twins = np.where(twins < 0, np.arange(twins.size).reshape(-1, 3), twins)
        part.partners = None if whole.partners is None else self.renumbered_edges(whole.partners[triangles])
        return part
