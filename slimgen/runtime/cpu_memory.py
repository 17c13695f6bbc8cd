"""The arrays of the C back end: fields, the mesh's tables, and each thread's own room."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import DeviceError
from ..language.symbols import Variable
from ..targets.layouts import LINKS, BlockLayout
from .device import Call
from .lifetimes import overlay

_ALIGNMENT = 64
_TRACE = np.dtype([(member, np.int64) for member in ("values", "size", "block", "alike")])  # as in the prelude


def aligned(count: int, dtype: Any) -> np.ndarray:
    size = count * np.dtype(dtype).itemsize
    raw = np.zeros(size + _ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % _ALIGNMENT
    return raw[start : start + size].view(dtype)


def private_table(shape: tuple[int, ...]) -> np.ndarray:
    """One that a thread writes, so it shares no cache line."""
    count = math.prod(shape)
    return aligned(count + _ALIGNMENT // 8, np.int64)[:count].reshape(shape)


def _aligned_copy(values: np.ndarray) -> np.ndarray:
    copy = aligned(values.size, values.dtype).reshape(values.shape)
    copy[:] = values
    return copy


def traced_fields(call: Call) -> list[Variable]:
    return [f for f in call.fields if f.space.layered and (f.space.on_vertices or f.name in call.reads_across)]


class Traces:
    """One thread's table of traces, a near and a far one for each field, and the room for their values."""

    def __init__(self, fields: Sequence[Variable], block_length: int, dtype: np.dtype) -> None:
        self.count = 2 * len(fields)
        self.table = private_table((len(fields), 2, _TRACE.itemsize // 8)).view(_TRACE)[..., 0]
        self._rooms = [aligned(2 * 3 * field.size * block_length, dtype).reshape(2, -1) for field in fields]
        for field, traces, rooms in zip(fields, self.table, self._rooms, strict=True):
            traces["values"], traces["size"] = [room.ctypes.data for room in rooms], field.size
        self.of = {field.name: traces for field, traces in zip(fields, self.table, strict=True)}


class Memory:
    """The fields in `local` live only within a chain, so each thread holds just one block of them.

    Those with `lives` share a pool.
    """

    def __init__(
        self,
        layout: BlockLayout,
        fields: Sequence[Variable],
        local: set[str],
        lives: Mapping[str, set[Call]],
        threads: int,
        dtype: np.dtype,
    ) -> None:
        self.layout, self.local, self.threads, self.dtype = layout, local, threads, dtype
        self._block_length = layout.width * int(layout.layers.max())
        lengths = {field.name: self._length(field) for field in fields}
        pooled = {name: lengths.pop(name) for name in lives if name not in local}
        starts = overlay(pooled, lives)
        pool = aligned(max((starts[name] + length for name, length in pooled.items()), default=0), dtype)
        self.arrays = {name: aligned(length, dtype) for name, length in lengths.items()}
        self.size = sum(array.nbytes for array in [pool, *self.arrays.values()])  # in bytes
        self.arrays |= {name: pool[starts[name] :][:length] for name, length in pooled.items()}
        self.links = _aligned_copy(layout.links())
        rows = (layout.group_rows, layout.vertex_starts[:: layout.width])
        self._tables = [self.links, _aligned_copy(layout.rings()), *(np.ascontiguousarray(r, np.int64) for r in rows)]
        self.size += sum(table.nbytes for table in self._tables)
        counts = [len(layout.triangle_of) // layout.width, len(layout.vertex_of) // layout.width]
        self.mesh = np.array([table.ctypes.data for table in self._tables] + counts + [0] * 2, np.int64)
        self.traces: list[Traces] = []

    @cached_property
    def neighbours(self) -> np.ndarray:
        """[neighbour, block]: the blocks across each block's edges."""
        return self._blocks_of(self.links[LINKS["ACROSS"] :][:3] >> 5)

    @property
    def vertex_blocks(self) -> np.ndarray:
        """[corner, block]: the blocks of vertices at each block's corners."""
        return self._blocks_of(self.links[LINKS["VERTEX"] :][:3])

    def _blocks_of(self, slots: np.ndarray) -> np.ndarray:
        width = self.layout.width
        return (slots // width).reshape(3, -1, width).transpose(0, 2, 1).reshape(3 * width, -1)

    def _length(self, field: Variable) -> int:
        length = self.layout.length(field)
        if field.name in self.local:
            length = field.size * (self._block_length if field.space.layered else self.layout.width)
            length = (length + -length % 1024) * self.threads  # threads share no page
        if length >= 2**32:
            raise DeviceError(f"the field {field.name} is too large for one process; use more MPI ranks")
        return length

    def add_traces(self, fields: Sequence[Variable], functions: Sequence[int]) -> None:
        """`functions` are those that end the prelude's Mesh."""
        self.mesh[-2:] = functions
        self.traces = [Traces(fields, self._block_length, self.dtype) for _ in range(self.threads)]

    def argument(self, field: Variable, thread: int) -> tuple[int, int, int]:
        """The prelude's Field."""
        array = self.arrays[field.name]
        if field.name in self.local:
            return array.ctypes.data + thread * array.nbytes // self.threads, 0, 0
        traced = self.traces and field.name in self.traces[thread].of
        return array.ctypes.data, 1, self.traces[thread].of[field.name].ctypes.data if traced else 0

    def note_if_alike(self, field: Variable) -> None:
        """For a field that only the host changes, after it has."""
        if field.space.on_vertices and self.traces and field.name in self.traces[0].of:
            layers, alike = self.layout.layers, False
            if layers.min() == layers.max():
                values = self.arrays[field.name].reshape(-1, layers[0] * field.size, self.layout.width)
                alike = bool(np.all(values == values[0, :, :1]))
            for traces in self.traces:
                traces.of[field.name]["alike"] = alike
