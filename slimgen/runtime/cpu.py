"""The C back end: SIMD across columns, threads across blocks, and chains of kernels run while a block is in cache."""

import ctypes
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import DeviceError
from ..grid import RIM, Grid
from ..language.symbols import Variable
from ..targets.layouts import BlockLayout
from ..targets.source import PRELUDE, Source, prelude, render
from .device import Call, Device, Leg, Mailbox, Replay, Transfer, may_follow, usable_cores
from .messages import Copies, Message
from .toolchain import CompilerError, shared_library

_ALIGNMENT = 64
_TRIANGLES_PER_THREAD = 400  # with fewer, waiting at barriers costs more than a thread gains
_BOUNDARY_WEIGHT = 1.3

_Copy = tuple[int, np.ndarray, object]  # a pack or unpack function, its arguments, and what they point to


def chains(calls: Sequence[Call]) -> list[list[Call]]:
    """Groups successive calls that can run on a block before any of them has run on the next."""
    groups: list[list[Call]] = []
    for call in calls:
        if groups and all(may_follow(earlier, call) for earlier in groups[-1]):
            groups[-1].append(call)
        else:
            groups.append([call])
    return groups


def block_local_fields(fields: Sequence[Variable], programs: Sequence[Sequence[Call]]) -> set[str]:
    """The scratch fields that every chain writes before it reads them. These need storage for one block only."""
    local = {
        field.name
        for field in fields
        if field.storage in ("scratch", "local", "solver") and not field.space.on_vertices
    }
    for chain in (chain for calls in programs for chain in chains(calls)):
        written: set[str] = set()
        for call in chain:
            local -= (call.reads - written) | call.reads_across
            written |= call.writes
    return local


def _aligned(count: int, dtype: Any) -> np.ndarray:
    size = count * np.dtype(dtype).itemsize
    raw = np.zeros(size + _ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % _ALIGNMENT
    return raw[start : start + size].view(dtype)


def _aligned_copy(values: np.ndarray) -> np.ndarray:
    copy = _aligned(values.size, values.dtype)
    copy[:] = values.ravel()
    return copy


def _address(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def _loaded(path: Path) -> ctypes.CDLL:
    try:
        return ctypes.CDLL(str(path))
    except OSError as error:
        raise DeviceError(f"cannot load a compiled kernel ({error}); delete it, or set SLIMGEN_CACHE") from None


def _replay_library() -> ctypes.CDLL:
    files = {"replay.c": render("c/replay.c")}
    try:
        library = _loaded(shared_library("replay", files, ["-fopenmp"]))
    except CompilerError:
        library = _loaded(shared_library("replay", files, []))
    library.replay.argtypes = [ctypes.c_void_p] * 3 + [ctypes.c_long] * 2
    library.replay.restype = None
    return library


class CpuDevice(Device):
    name = target = "c"

    def __init__(self, precision: str, threads: int | None = None, lanes: int | None = None) -> None:
        super().__init__(precision)
        self._library = _replay_library()
        self.lanes = lanes or self._library.vector_bytes() // self.dtype.itemsize
        self._asked_threads = threads if self._library.has_threads() else 1
        self.threads = self._asked_threads or usable_cores()
        self._memory: dict[str, np.ndarray] = {}

    @property
    def description(self) -> str:  # type: ignore[override]
        return f"C, {self.lanes} lanes, {self.threads} thread{'s' * (self.threads > 1)}"

    def build(self, source: Source) -> ctypes.CDLL:
        options = [
            f"-DLANES={self.lanes}",
            "-fno-tree-vectorize",
            "-fno-tree-slp-vectorize",
            *["-DSINGLE"] * (self.precision == "single"),
        ]
        files = {"kernel.c": source.text, PRELUDE: prelude("c")}
        return _loaded(shared_library(source.name, files, options, self.compiled))

    def prepare(
        self, grid: Grid, fields: Sequence[Variable], programs: Sequence[Sequence[Call]], parameters: int
    ) -> None:
        self.layout = layout = BlockLayout(grid, self.lanes)
        self.threads = self._asked_threads or max(1, min(self.threads, len(grid.triangles) // _TRIANGLES_PER_THREAD))
        self._local = block_local_fields(fields, programs)
        self._block_length = {}
        for field in fields:
            length = layout.length(field)
            if field.name in self._local:
                length = field.size * self.lanes * (int(grid.layers.max()) if field.space.layered else 1)
                self._block_length[field.name] = length = length + -length % 1024  # threads share no page
                length *= self.threads
            if length >= 2**32:
                raise DeviceError(f"the field {field.name} is too large for one process; use more MPI ranks")
            self._memory[field.name] = _aligned(length, self.dtype)
        self._parameters = _aligned(parameters, self.dtype)
        self._parameter_view = self._parameters.data
        self._vertex_rows = np.ascontiguousarray(layout.vertex_starts[:: self.lanes], np.int64)
        self._tables = [
            _aligned_copy(layout.links()),
            _aligned_copy(layout.rings()),
            np.ascontiguousarray(layout.group_rows, np.int64),
            self._vertex_rows,
        ]
        counts = [len(layout.triangle_of) // self.lanes, len(layout.vertex_of) // self.lanes]
        self._mesh = np.array([table.ctypes.data for table in self._tables] + counts, np.int64)

    def upload(self, field: Variable, memory: np.ndarray) -> None:
        self.download(field)[:] = memory

    def download(self, field: Variable) -> np.ndarray:
        if field.name in self._local:
            raise DeviceError(f"{field.name} is scratch and never leaves the cache; give it storage='kept' to see it")
        return self._memory[field.name]

    def set_parameters(self, table: memoryview) -> None:
        self._parameter_view[:] = table

    def holds_whole(self, field: Variable) -> bool:
        return field.name not in self._local

    def close(self) -> None:
        """The arrays go with the last recording that points into them."""

    def wait(self) -> None:
        """A replay returns when it is done."""

    @property
    def allocated_bytes(self) -> int:
        return sum(array.nbytes for array in [*self._memory.values(), *self._tables])

    def record(self, calls: Sequence[Call]) -> Replay:
        return self._recorded([(chain, []) for chain in chains(calls)])

    def profile(self, calls: Sequence[Call]) -> list[float]:
        clocks = {call: np.zeros((self.threads, 8)) for call in calls}  # a cache line for each thread
        self._recorded([(chain, []) for chain in chains(calls)], clocks)()
        return [clocks[call].sum() / self.threads for call in calls]

    def mailbox(self, outgoing: Message, incoming: Message) -> Mailbox:
        buffers = [_aligned(message.length, self.dtype) for message in (outgoing, incoming)]
        packs = [self._copy_task(copies, buffers[0], outward=True) for copies in outgoing.copies]
        unpacks = [self._copy_task(copies, buffers[1], outward=False) for copies in incoming.copies]
        return Mailbox(buffers[0].ctypes.data, buffers[1].ctypes.data, (packs, unpacks))

    def transfer(self, leg: Leg, mailbox: Mailbox) -> Transfer:
        """Packing joins the rim's chain, so each block is packed as soon as it is computed."""
        packs, unpacks = mailbox.own
        send = self._recorded([*((chain, []) for chain in chains(leg.before)), (list(leg.rim), packs)])
        blocks = len(self.layout.group_rows) - 1
        tasks = [[function, arguments.ctypes.data, 0, 0, blocks, 1, 0] for function, arguments, _ in unpacks]
        return Transfer(send, self.record(leg.core), self._recording(tasks, [0, len(tasks)], 1, unpacks))

    def _copy_task(self, copies: Copies, message: np.ndarray, outward: bool) -> _Copy:
        starts = np.searchsorted(copies.slots, np.arange(len(self.layout.group_rows)) * self.lanes)
        tables = [np.ascontiguousarray(table, np.int64) for table in (copies.in_field, copies.in_message, starts)]
        arrays = [self._memory[copies.field.name], message, *tables]
        function = _address(self._library[f"{'pack' if outward else 'unpack'}_{self.dtype.itemsize}"])
        return function, np.array([array.ctypes.data for array in arrays], np.int64), arrays

    def _recorded(
        self, phases: list[tuple[list[Call], list[_Copy]]], clocks: dict[Call, np.ndarray] | None = None
    ) -> Replay:
        tasks: list[list[int]] = []
        starts, referenced = [0], list[object]([phases])
        for chain, packs in phases:
            for thread, ranges in enumerate(self._shares(chain, bool(packs))):
                for boundary, zone, first, last in ranges:
                    links = []
                    for call in chain:
                        if call.entry.kind == "vertex" or call.covers(boundary, zone):
                            fields = np.array([self._argument(field, thread) for field in call.fields], np.int64)
                            referenced.append(fields)
                            links.append(
                                [
                                    _address(call.module[call.entry.symbol(boundary)]),
                                    fields.ctypes.data,
                                    self._parameters.ctypes.data + call.offset * self.dtype.itemsize,
                                    clocks[call][thread].ctypes.data if clocks else 0,
                                ]
                            )
                    links += [
                        [function, arguments.ctypes.data, 0, 0] for function, arguments, _ in packs if zone == RIM
                    ]
                    tasks += [[*link, first, last, len(links), clock] for *link, clock in links]
                starts.append(len(tasks))
        return self._recording(tasks, starts, self.threads, referenced)

    def _recording(self, tasks: list[list[int]], starts: list[int], threads: int, referenced: object) -> Replay:
        tables = [self._mesh, np.array(tasks, np.int64), np.array(starts, np.int64)]
        arguments = [*(table.ctypes.data for table in tables), (len(starts) - 1) // threads, threads]
        return _Recording(self._library, arguments, (tables, referenced, self._memory, self._tables))

    def _argument(self, field: Variable, thread: int) -> tuple[int, int]:
        address = self._memory[field.name].ctypes.data
        if field.name in self._local:
            return address + thread * self._block_length[field.name] * self.dtype.itemsize, 0
        return address, 1

    def _shares(self, chain: list[Call], with_rim: bool) -> list[list[tuple[bool, int, int, int]]]:
        """For each thread, ranges of blocks as (boundary, zone, first, last), of about equal work."""
        lanes = self.lanes
        if chain and chain[0].entry.kind == "vertex":
            rows, ranges = self._vertex_rows, [(False, 0, 0, len(self._vertex_rows) - 1)]
        else:
            layered = any(call.entry.kind != "triangle" for call in chain)
            rows = self.layout.group_rows if layered else np.arange(len(self.layout.group_rows))
            ranges = [
                (s.boundary, s.zone, s.first // lanes, -(-(s.first + s.count) // lanes))
                for s in self.layout.segments
                if (with_rim and s.zone == RIM) or any(call.covers(s.boundary, s.zone) for call in chain)
            ]
        work = np.zeros(len(rows))
        for boundary, _, first, last in ranges:
            work[first + 1 : last + 1] = np.diff(rows[first : last + 1]) * (_BOUNDARY_WEIGHT if boundary else 1)
        cuts = np.searchsorted(np.cumsum(work), np.linspace(0, work.sum(), self.threads + 1))
        cuts[-1] = len(rows) - 1
        return [
            [
                (boundary, zone, max(first, low), min(last, high))
                for boundary, zone, first, last in ranges
                if max(first, low) < min(last, high)
            ]
            for low, high in zip(cuts[:-1], cuts[1:], strict=True)
        ]


class _Recording:
    def __init__(self, library: ctypes.CDLL, arguments: list[int], referenced: object) -> None:
        self._replay, self._arguments = library.replay, arguments
        self._referenced = referenced  # the arguments are addresses into these

    def __call__(self) -> None:
        self._replay(*self._arguments)
