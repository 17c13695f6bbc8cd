"""What a routine costs, counted from its IR: for each prism, and for each column besides."""

from collections.abc import Iterable

from ..language.symbols import Variable
from .ir import Address, Routine, operation_count, reachable

VERTICES_PER_TRIANGLE = 0.5
_VALENCE = 6
_MESH_TABLE = 24  # entries for each column


def operations(routine: Routine) -> tuple[int, int]:
    nodes = routine.nodes()
    in_loop = sum(
        operation_count(n for n in reachable(loop.roots) if n.varies or n.op == "total") for loop in routine.loops
    )
    flat = operation_count(node for node in nodes if not node.varies and node.op != "total")
    for _, target, _ in routine.gathers:
        count = round(target.size * (_VALENCE - 1) * VERTICES_PER_TRIANGLE)
        in_loop, flat = (in_loop + count, flat) if target.space.layered else (in_loop, flat + count)
    return round(in_loop * routine.systems / routine.rows.every), flat * routine.systems


def traffic(routine: Routine) -> tuple[float, float]:
    """Values to and from main memory, if each pass fetches a value once and caches serve its neighbours.

    A mesh table entry counts as a value.
    """
    passes = [
        [node.detail for node in reachable(loop.roots) if node.op == "load" and node.varies] for loop in routine.loops
    ]
    passes.append([a for a in routine.loads() if not a.variable.space.layered or a.route == "ring"])
    moved = [address for loads in passes for address in _distinct(loads)] + routine.writes()
    sizes = [0.0, 0.0]
    for address in moved:
        space = address.variable.space
        sizes[not space.layered] += VERTICES_PER_TRIANGLE if space.on_vertices else 1
    routes = {(a.route.partition("_")[0], a.variable.space.layered) for a in routine.loads() if a.route}
    entries = len({place for place, _ in routes}) + sum(2 for _, layered in routes if layered) + 2 * bool(routine.loops)
    return sizes[0], sizes[1] + entries


def whole_field_traffic(moved: Iterable[Variable]) -> tuple[float, float]:
    """The same for fields that are read or written whole, and the whole mesh table, in the interior."""
    sizes = [0.0, _MESH_TABLE]
    for field in moved:
        if field.storage != "boundary":
            sizes[not field.space.layered] += field.size * (VERTICES_PER_TRIANGLE if field.space.on_vertices else 1)
    return sizes[0], sizes[1]


def _distinct(loads: list[Address]) -> set[Address]:
    """A value read in a neighbour is one that the neighbour holds at any of its corners."""
    return {
        Address(address.variable, address.position + corner)
        for address in loads
        for corner in (range(3) if "_" in address.route else [0])
    }
