"""What a chain of C kernels fetches into the cache for its next block, and at which places in their loops."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..language.symbols import Variable
from ..targets.c import FETCHED_VECTORS, MOST_FETCHES, fetch_count
from .cpu_memory import Memory
from .device import Call

_NEW_BLOCKS, _NEW_VERTEX_BLOCKS = 3, 2  # seldom does a block need more than the one before it had


def _new_rows(read: np.ndarray, first_rows: np.ndarray, most: int) -> np.ndarray:
    """[most, block]: the first rows of the blocks that the next block reads and this one does not, or -1."""
    count, span = read.shape[1], len(first_rows)
    pairs = np.unique(np.arange(count) * span + read)
    block, other = np.divmod(np.setdiff1d(pairs[pairs >= span] - span, pairs, assume_unique=True), span)
    number = np.searchsorted(block, block, side="right") - 1 - np.arange(len(block))  # the furthest on come first
    rows, few = np.full((most, count), -1, np.int32), number < most
    rows[number[few], block[few]] = first_rows[other[few]]
    return rows


class Fetches:
    def __init__(self, memory: Memory) -> None:
        self.memory, self.layout = memory, memory.layout
        self._blocks = np.arange(len(self.layout.group_rows) - 1)
        self._next_rows: dict[int, np.ndarray] = {}
        self._aims: dict[tuple[Call, ...], np.ndarray] = {}

    @cached_property
    def _neighbour_rows(self) -> np.ndarray:
        return _new_rows(np.vstack([self._blocks, self.memory.neighbours]), self.layout.group_rows, _NEW_BLOCKS)

    @cached_property
    def _vertex_rows(self) -> np.ndarray:
        first_rows = self.layout.vertex_starts[:: self.layout.width]
        return _new_rows(self.memory.vertex_blocks, first_rows, _NEW_VERTEX_BLOCKS)

    def _rows(self, field: Variable, across: bool) -> np.ndarray:
        """[few, block]: where to fetch the field from. One fetch covers several blocks of a small field."""
        if field.space.on_vertices:
            return self._vertex_rows
        if across and field.space.sloped:
            return self._neighbour_rows
        covered = max(1, FETCHED_VECTORS // field.size)
        if covered not in self._next_rows:
            rows = np.where(self._blocks % covered == 0, self.layout.group_rows[1:], -1)
            self._next_rows[covered] = rows.astype(np.int32)[None]
        return self._next_rows[covered]

    def aims(self, calls: tuple[Call, ...]) -> np.ndarray:
        """A table of replay.c's Aim, with the pieces dealt out evenly among the places. A row of zeros ends it."""
        if calls not in self._aims:
            counts = [fetch_count(call.entry.operations[0]) if call.entry.kind != "vertex" else 0 for call in calls]
            places = [i * MOST_FETCHES + place for i, count in enumerate(counts) for place in range(count)]
            pieces = self._pieces(calls)[: len(places)] if places else []
            aims = [(*piece, places[number * len(places) // len(pieces)]) for number, piece in enumerate(pieces)]
            self._aims[calls] = np.array([*aims, (0,) * 5], np.int64)
        return self._aims[calls]

    def _pieces(self, calls: Sequence[Call]) -> list[tuple[int, int, int, int]]:
        memory, vector = self.memory, self.layout.width * self.memory.dtype.itemsize
        fields = [field for call in calls for field in call.fields if field.space.layered]
        across = {name for call in calls for name in call.reads_across}
        return [
            (memory.arrays[field.name].ctypes.data, field.size * vector, position * vector, rows.ctypes.data)
            for field in sorted(dict.fromkeys(fields), key=lambda field: -field.size)
            if field.name not in memory.local and field.storage != "boundary"
            for rows in self._rows(field, field.name in across)
            for position in range(0, field.size, FETCHED_VECTORS)
        ]
