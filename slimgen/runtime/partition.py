"""Shares triangles among ranks, and finds the ghosts that each rank needs of the others."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import InputError
from ..grid import CORE, GHOST, RIM

_COLUMN_WEIGHT = 3  # a column's two-dimensional work, in layers
_LEAST_SHARE, _FEWEST_A_RANK = 0.1, 100  # of the work and of the triangles, in a level that is shared out


@dataclass
class Border:
    """What goes to and comes from one other rank, as local triangles in an order that both sides share."""

    rank: int
    sent: np.ndarray
    received: np.ndarray


@dataclass
class Part:
    triangles: np.ndarray  # the rank's own, then its ghosts
    owned: int
    zones: np.ndarray | int = CORE
    width: int = 1
    near: list[Border] = field(default_factory=list)  # ghosts that share a vertex with an owned triangle
    wide: list[Border] = field(default_factory=list)  # those, and all within `width` edges


def _level_weights(work: np.ndarray, levels: np.ndarray, ranks: int) -> np.ndarray:
    """METIS's weights, one for each group of levels. A level with too little to share goes with the next coarser."""
    groups, group, share, count = np.zeros(len(work), np.int64), 0, 0.0, 0
    for level in np.unique(levels)[::-1]:
        if (
            share > _LEAST_SHARE
            and count > _FEWEST_A_RANK * ranks
            and work[levels <= level].sum() > _LEAST_SHARE * work.sum()
        ):
            group, share, count = group + 1, 0.0, 0
        members = levels == level
        groups[members], share, count = group, share + work[members].sum() / work.sum(), count + int(members.sum())
    weights = np.zeros((len(work), group + 1), np.int64)
    weights[np.arange(len(work)), groups] = np.ceil(work * (1e8 / np.bincount(groups, work))[groups])
    return weights.ravel()


def partition(
    twins: np.ndarray,
    layers: np.ndarray,
    order: np.ndarray,
    ranks: int,
    work: np.ndarray | None = None,
    levels: np.ndarray | None = None,
) -> np.ndarray:
    """Each triangle's rank, by METIS, with columns weighted by their layers.

    With local steps, each level's `work` is shared out, and the cut keeps away from the finest levels.
    """
    count = len(twins)
    if ranks == 1:
        return np.zeros(count, np.int32)
    if ranks > count:
        raise InputError(f"{ranks} ranks cannot share {count} triangles")
    try:
        import pymetis
    except ImportError:
        raise InputError("running on several ranks needs slimgen's `mpi` extra: pip install '.[mpi]'") from None
    around = twins // 3
    inner = around != np.arange(count)[:, None]
    inner[:, 1:] &= around[:, 1:] != around[:, :1]  # across a weir two triangles may meet twice
    inner[:, 2] &= around[:, 2] != around[:, 1]
    graph = pymetis.CSRAdjacency(np.concatenate([[0], np.cumsum(inner.sum(axis=1))]), twins[inner] // 3)
    weights: dict[str, Any] = {"vweights": layers + _COLUMN_WEIGHT}
    if work is not None and levels is not None:
        across = np.maximum(levels[:, None], levels[twins // 3])[inner]
        weights = {
            "vweights": _level_weights(work, levels, ranks),
            "eweights": 2 ** np.minimum(across - across.min(), 12),
        }
    owners = np.array(pymetis.part_graph(ranks, graph, **weights).vertex_part, np.int32)
    if len(np.unique(owners)) < ranks:  # METIS leaves ranks empty on tiny meshes
        owners[order] = np.arange(count) * ranks // count
    return owners


def _surroundings(
    members: np.ndarray, vertices: np.ndarray, twins: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the triangles that share a vertex with the members, and of those and all within `width` edges."""
    touched = np.zeros(vertices.max() + 1, bool)
    touched[vertices[members]] = True
    near, reached = touched[vertices].any(axis=1), members.copy()
    near[twins[members] // 3] = True  # a partner shares no vertex
    for _ in range(width):
        reached[twins[reached] // 3] = True
    return near, near | reached


def part_of(
    rank: int, owners: np.ndarray, vertices: np.ndarray, twins: np.ndarray, order: np.ndarray, width: int
) -> Part:
    mine = owners == rank
    if mine.all():
        return Part(order, len(order))
    wanted = _surroundings(mine, vertices, twins, width)
    triangles = np.concatenate([order[mine[order]], order[(wanted[1] & ~mine)[order]]])
    local = np.full(len(owners), -1)
    local[triangles] = np.arange(len(triangles))
    zones = np.where(mine[triangles], CORE, GHOST)
    part = Part(triangles, int(mine.sum()), zones, width)
    for other in np.unique(owners[wanted[1] & ~mine]).tolist():
        theirs = owners == other
        for borders, ours, needed in zip(
            (part.near, part.wide), wanted, _surroundings(theirs, vertices, twins, width), strict=True
        ):
            border = Border(other, local[needed & mine], local[ours & theirs])
            borders += [border] * bool(len(border.sent))
            zones[border.sent] = RIM
    return part
