"""Function spaces: a horizontal element times a vertical one."""

from dataclasses import dataclass
from enum import Enum


class Horizontal(Enum):
    """Where a space keeps its values in plan view."""

    CENTRE = "centre"  # P0
    CORNERS = "corners"  # discontinuous P1
    POINTS = "points"  # discontinuous P1, with nodes at the collocated rule's points
    SIDES = "sides"  # P0 on each edge
    EDGES = "edges"  # P1 on each edge, with nodes at its Gauss points
    VERTICES = "vertices"  # continuous P1, stored once a mesh vertex


class Vertical(Enum):
    """How a space varies down a column."""

    FLAT = "flat"  # one value for the column
    LAYER = "layer"  # P0 in each layer
    LEVELS = "levels"  # P1 in each layer, with nodes at its Gauss levels, upper first
    ENDS = "ends"  # the same, with nodes at its top and bottom; no field has it, but column solvers work in it


_STORED_NODES = {Horizontal.CORNERS: 3, Horizontal.POINTS: 3, Horizontal.SIDES: 3, Horizontal.EDGES: 6}


@dataclass(frozen=True)
class Space:
    horizontal: Horizontal
    vertical: Vertical

    @property
    def layered(self) -> bool:
        return self.vertical is not Vertical.FLAT

    @property
    def on_edges(self) -> bool:
        return self.horizontal in (Horizontal.SIDES, Horizontal.EDGES)

    @property
    def on_vertices(self) -> bool:
        return self.horizontal is Horizontal.VERTICES

    @property
    def sloped(self) -> bool:
        """Whether its functions have a horizontal gradient."""
        return self.horizontal in (Horizontal.CORNERS, Horizontal.POINTS, Horizontal.VERTICES)

    @property
    def nodes(self) -> int:
        return _STORED_NODES.get(self.horizontal, 1)

    @property
    def levels(self) -> int:
        return 2 if self.vertical in (Vertical.LEVELS, Vertical.ENDS) else 1

    def __str__(self) -> str:
        return self.horizontal.value + (f" x {self.vertical.value}" if self.layered else "")


COLUMN = Space(Horizontal.CENTRE, Vertical.FLAT)
TRIANGLE = Space(Horizontal.CORNERS, Vertical.FLAT)
TRIANGLE_POINTS = Space(Horizontal.POINTS, Vertical.FLAT)
SIDE = Space(Horizontal.SIDES, Vertical.FLAT)
EDGE = Space(Horizontal.EDGES, Vertical.FLAT)
VERTEX = Space(Horizontal.VERTICES, Vertical.FLAT)
CELL = Space(Horizontal.CENTRE, Vertical.LAYER)
LAYER_POINTS = Space(Horizontal.POINTS, Vertical.LAYER)
PRISM = Space(Horizontal.CORNERS, Vertical.LEVELS)
PRISM_POINTS = Space(Horizontal.POINTS, Vertical.LEVELS)
LATERAL = Space(Horizontal.EDGES, Vertical.LEVELS)
VERTEX_LAYER = Space(Horizontal.VERTICES, Vertical.LAYER)
