"""One quantity over a mesh at one time, which has no value on dry land; and the difference of two."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .ground import Ground

_HALVINGS = 10  # in the search for the water's edge between two nodes


class WaterCover(NamedTuple):
    level: np.ndarray
    depth: np.ndarray
    least: float  # the depth below which land counts as dry
    bed: np.ndarray  # under that level


class WetPart(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    triangles: np.ndarray
    values: np.ndarray


@dataclass(eq=False)
class Sheet:
    """A phase is held as a complex number, so that it can be interpolated across 360°."""

    ground: Ground
    name: str
    title: str
    units: str
    values: np.ndarray  # at the nodes, with NaN at the dry ones
    water: WaterCover | None = None
    is_depth: bool = False  # of water, which is 0 on dry land
    date: str = ""

    @property
    def is_phase(self) -> bool:
        return np.iscomplexobj(self.values)

    def real(self, values: np.ndarray) -> np.ndarray:
        return np.degrees(np.angle(values)) % 360 if self.is_phase else values

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.between(*self.ground.locate(x, y))

    def between(self, nodes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """By the shore only the wet corners count, since a dry one's level is that of its ground."""
        wet = np.isfinite(self.values[nodes])
        with np.errstate(invalid="ignore", divide="ignore"):
            shares = weights * wet / (weights * wet).sum(axis=1, keepdims=True)
        values = (shares * np.where(wet, self.values[nodes], 0)).sum(axis=1)
        if self.water is None:
            return np.where((weights * wet).sum(axis=1) >= 0.5, values, np.nan)
        level = (shares * np.where(wet, self.water.level[nodes], 0)).sum(axis=1)
        stored = (weights * np.nan_to_num(self.water.depth[nodes])).sum(axis=1)
        depth = np.minimum(level - (weights * self.water.bed[nodes]).sum(axis=1), stored)
        ashore = np.where(depth > self.water.least, depth if self.is_depth else values, np.nan)
        return np.where((weights * ~wet).sum(axis=1) < 1e-9, values, ashore)

    @cached_property
    def wet_part(self) -> WetPart:
        """The triangles that have values. Those by the shore are cut at the water's edge."""
        return cut_at_the_shore(WetPart(self.ground.x, self.ground.y, self.ground.triangles, self.values), self.at)

    def seen(self, box: tuple[float, float, float, float]) -> np.ndarray:
        """The values at the nodes in a view, or at those round it if it holds few."""
        x, y, triangles, values = self.wet_part
        inside = (x >= box[0]) & (y >= box[1]) & (x <= box[2]) & (y <= box[3]) & np.isfinite(values)
        if inside.sum() < 3:
            return self.real(values[np.unique(triangles[touching(self.wet_part, box)])])
        return self.real(values[inside])


def cut_at_the_shore(whole: WetPart, at: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> WetPart:
    """Keeps what has values. `at` gives them between the nodes."""
    x, y, triangles, at_nodes = whole
    wet = np.isfinite(at_nodes)
    count = wet[triangles].sum(axis=1)
    if not (partly := (count == 1) | (count == 2)).any():
        return WetPart(x, y, triangles[count == 3], at_nodes)
    cut, is_tip = triangles[partly], count[partly] == 1
    odd = (wet[cut] == is_tip[:, None]).argmax(axis=1)
    a, b, c = (cut[np.arange(len(cut)), (odd + turn) % 3] for turn in range(3))
    edges = np.concatenate([np.where(is_tip, [a, other], [other, a]).T for other in (b, c)])
    edges, which = np.unique(edges, axis=0, return_inverse=True)
    start, end = edges.T
    share, values = np.zeros(len(edges)), at_nodes[start]
    for halving in range(1, _HALVINGS + 1):
        tried = share + 0.5**halving
        found = at(x[start] + tried * (x[end] - x[start]), y[start] + tried * (y[end] - y[start]))
        share, values = np.where(np.isfinite(found), tried, share), np.where(np.isfinite(found), found, values)
    share = np.maximum(share, 0.5**_HALVINGS)
    on_b, on_c = len(x) + which.reshape(2, -1)
    pieces = [((a, on_b, on_c), is_tip), ((on_b, b, c), ~is_tip), ((on_b, c, on_c), ~is_tip)]
    return WetPart(
        np.concatenate([x, x[start] + share * (x[end] - x[start])]),
        np.concatenate([y, y[start] + share * (y[end] - y[start])]),
        np.concatenate([triangles[count == 3], *(np.stack(nodes, axis=1)[chosen] for nodes, chosen in pieces)]),
        np.concatenate([at_nodes, values]),
    )


def touching(part: WetPart, box: tuple[float, float, float, float]) -> np.ndarray:
    x, y = part.x[part.triangles], part.y[part.triangles]
    return (x.max(axis=1) > box[0]) & (y.max(axis=1) > box[1]) & (x.min(axis=1) < box[2]) & (y.min(axis=1) < box[3])


class SheetDifference(Sheet):
    """It has the nodes of `ground`, which is one of the two meshes. Between them each run gives its own value."""

    def __init__(self, first: Sheet, second: Sheet, ground: Ground, title: str) -> None:
        super().__init__(ground, first.name, title, first.units, np.empty(0), None, first.is_depth, first.date)
        self.parts = first, second
        found = [
            (part.values, np.ones(len(ground.x), bool))
            if part.ground.is_same(ground)
            else self._sampled(part, ground.x, ground.y)
            for part in self.parts
        ]
        self.values, self.shared = self._subtracted(found), found[0][1] & found[1][1]
        self.wet_in_one = int((self.shared & (np.isfinite(found[0][0]) != np.isfinite(found[1][0]))).sum())

    def _sampled(self, part: Sheet, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nodes, weights = part.ground.locate(*part.ground.placed(x, y, self.ground.crs))
        return part.between(nodes, weights), np.isfinite(weights[:, 0])

    def _subtracted(self, found: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        (a, in_first), (b, in_second) = found
        if self.is_depth:  # land that only one run floods is what such a map is for
            known = in_first & in_second & (np.isfinite(a) | np.isfinite(b))
            return np.where(known, np.nan_to_num(a) - np.nan_to_num(b), np.nan)
        return a * np.conj(b) if np.iscomplexobj(a) else a - b

    def real(self, values: np.ndarray) -> np.ndarray:
        return np.degrees(np.angle(values)) if self.is_phase else values

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self._subtracted([self._sampled(part, x, y) for part in self.parts])
