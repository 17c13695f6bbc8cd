"""A rectangle cut into triangles, with its sides tagged west, east, south and north."""

import numpy as np

from slimgen.meshes.mesh import Mesh, RawMesh, checked


def rectangle(
    size: tuple[float, float], cells: tuple[int, int], origin: tuple[float, float] = (0.0, 0.0), jitter: float = 0.0
) -> Mesh:
    """`jitter` moves inner nodes by up to that share of a cell and picks diagonals at random, the same on every run."""
    nx, ny = cells
    index = np.arange((nx + 1) * (ny + 1)).reshape(ny + 1, nx + 1)
    steps = np.stack(np.meshgrid(np.arange(nx + 1.0), np.arange(ny + 1.0)), axis=-1)
    random = np.random.RandomState(1)  # the legacy generator's stream is frozen
    steps[1:-1, 1:-1] += jitter * random.uniform(-1, 1, steps[1:-1, 1:-1].shape)
    points = steps.reshape(-1, 2) * size / cells + origin
    a, b, c, d = (corner.ravel() for corner in (index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]))
    flipped = (random.random_sample(len(a)) < 0.5) & (jitter > 0)
    none = np.full(len(a), -1)
    halves = np.where(flipped, [[a, b, d, none], [b, c, d, none]], [[a, b, c, none], [a, c, d, none]])
    sides = {"west": index[:, 0], "east": index[:, -1], "south": index[0], "north": index[-1]}
    tagged = {tag: np.stack([nodes[:-1], nodes[1:]], axis=1) for tag, nodes in sides.items()}
    raw = RawMesh(points, halves.transpose(2, 0, 1).reshape(-1, 4), np.arange(1, 2 * len(a) + 1), tagged=tagged)
    return checked(raw, "the rectangle")
