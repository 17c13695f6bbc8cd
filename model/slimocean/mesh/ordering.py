"""The Hilbert curve, along which triangles that are close in space are close in memory."""

import numpy as np

_BITS = 20


def hilbert_order(points: np.ndarray) -> np.ndarray:
    scaled = (points - points.min(axis=0)) / max(np.ptp(points, axis=0).max(), 1e-300)
    x, y = (scaled * (2**_BITS - 1)).astype(np.int32).T
    distance = np.zeros(len(points), np.int64)
    for bit in reversed(range(_BITS)):
        right, up = x >> bit & 1, y >> bit & 1
        distance = distance << 2 | (3 * right) ^ up
        mirror = -(right & ~up & 1)  # all ones in the lower right quadrant
        x, y = np.where(up, x, y ^ mirror), np.where(up, y, x ^ mirror)
    return np.argsort(distance, kind="stable")
