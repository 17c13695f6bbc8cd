"""The sub-cell shore: water stored around a node before the node itself floods.

On a slope, the ground that a node stands for is taken to lie evenly within `band` above and below it. The depth is the
mean over that ground, and so exceeds the water level's height above the node by a lift. The formulas serve forms and
arrays alike.
"""

from typing import TypeVar

import numpy as np

from slimgen.language import TRIANGLE, Expr, Field

Value = TypeVar("Value", Expr, np.ndarray)

shore_band = Field("shore_band", TRIANGLE, continuous=True)


def _positive(value: Value) -> Value:
    return (value + abs(value)) / 2


def lift_by_height(height: Value, band: Value) -> Value:
    """Below the band it stays constant, so that the two functions are inverses there too."""
    return (_positive(band - height) - _positive(-band - height)) ** 2 / (4 * band)


def lift_by_depth(depth: Value, band: Value) -> Value:
    return _positive(band**0.5 - _positive(depth) ** 0.5) ** 2
