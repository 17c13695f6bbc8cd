"""Turns calls into the tables of tasks that the C back end's threads replay."""

import ctypes
from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ..grid import RIM
from ..language.symbols import Variable
from ..targets.c import FETCHED_VECTORS, MOST_FETCHES, fetch_count
from .cpu_memory import Memory, traced_fields
from .device import Call, may_follow
from .waves import PHASES, Waves

_BOUNDARY_WEIGHT = 1.3


class Task(NamedTuple):
    """As in replay.c. The first task of a chain holds its length."""

    function: int
    arguments: int
    parameters: int = 0
    first: int = 0
    last: int = 0
    chain: int = 1
    clock: int = 0


class Phase(NamedTuple):
    """A chain of calls, and the tasks that follow it on each block of the rim."""

    calls: Sequence[Call]
    on_rim: Sequence[Task] = ()

    @property
    def is_flat(self) -> bool:
        return not self.on_rim and all(call.entry.kind == "triangle" for call in self.calls)


def address(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def chains(calls: Sequence[Call]) -> list[Phase]:
    """Groups successive calls that can run on a block before any of them has run on the next."""
    groups: list[list[Call]] = []
    for call in calls:
        if groups and all(may_follow(earlier, call) for earlier in groups[-1]):
            groups[-1].append(call)
        else:
            groups.append([call])
    return [Phase(group) for group in groups]


def block_local_fields(fields: Sequence[Variable], programs: Sequence[Sequence[Call]]) -> set[str]:
    """The scratch fields that every chain writes before it reads them. These need storage for one block only."""
    local = {
        field.name
        for field in fields
        if field.storage in ("scratch", "local", "solver") and not field.space.on_vertices
    }
    assembled = {name for calls in programs for call in calls if call.entry.kind != "column" for name in call.writes}
    for chain in (chain for calls in programs for chain in chains(calls)):
        written: set[str] = set()
        for call in chain.calls:
            own = call.writes - assembled if call.entry.kind == "column" else set()  # a solver's factors
            local -= (call.reads - written - own) | call.reads_across
            written |= call.writes
    return local


class Recorder:
    """Makes one recording: rounds that end in a barrier, each with a list of tasks for every thread."""

    def __init__(
        self, memory: Memory, parameters: np.ndarray, functions: dict[str, int], clocks: dict[Call, np.ndarray]
    ) -> None:
        self.memory, self.layout, self.functions, self.clocks = memory, memory.layout, functions, clocks
        self.parameters = parameters
        self._fetch_tables: dict[tuple[Call, ...], list[int]] = {}  # the same for every thread
        self.rounds: list[list[list[Task]]] = []
        self.referenced: list[object] = [memory, parameters]  # tasks hold addresses into these

    def add(self, phases: Sequence[Phase], waves: Waves | None) -> None:
        self.referenced += [phases, waves]
        for flat, group in groupby(phases, lambda phase: phase.is_flat):
            alike = list(group)
            if flat and waves and len(alike) > 1:
                for first in range(0, len(alike), PHASES):
                    self._add_wave(alike[first : first + PHASES], waves)
            else:
                self.rounds += [self._round(phase) for phase in alike]

    def _table(self, rows: Any) -> int:
        table = np.array(rows, np.int64)
        self.referenced.append(table)
        return table.ctypes.data

    def _round(self, phase: Phase) -> list[list[Task]]:
        lists = []
        for thread, ranges in enumerate(self._shares(phase)):
            tasks = []
            if any(map(traced_fields, phase.calls)):
                traces = self.memory.traces[thread]
                tasks.append(Task(self.functions["forget_traces"], traces.table.ctypes.data, last=traces.count))
            for boundary, zone, first, last in ranges:
                tasks += [task._replace(first=first, last=last) for task in self._chain(phase, boundary, zone, thread)]
            lists.append(tasks)
        return lists

    def _add_wave(self, phases: Sequence[Phase], waves: Waves) -> None:
        segments, tables = self.layout.segments, []
        for thread in range(self.memory.threads):
            table = np.zeros((len(segments), PHASES), np.int64)
            for row, segment in zip(table, segments, strict=True):
                own = [self._chain(phase, segment.boundary, segment.zone, thread) for phase in phases]
                row[: len(own)] = [self._table(chain) if chain else 0 for chain in own]
            tables.append(self._table(table))
        self.rounds += [
            [
                [Task(self.functions["run_wave"], runs.ctypes.data, table, last=len(runs))]
                for runs, table in zip(shares, tables, strict=True)
            ]
            for shares in [waves.free, *waves.waiting[: len(phases)]]
            if any(map(len, shares))
        ]

    def _chain(self, phase: Phase, boundary: bool, zone: int, thread: int) -> list[Task]:
        calls = tuple(call for call in phase.calls if call.entry.kind == "vertex" or call.covers(boundary, zone))
        if calls not in self._fetch_tables:
            self._fetch_tables[calls] = self._fetches(calls)
        tasks = [
            Task(
                address(call.module[call.entry.symbol(boundary)]),
                self._table([*(self.memory.argument(field, thread) for field in call.fields), (fetches, 0, 0)]),
                self.parameters.ctypes.data + call.offset * self.parameters.itemsize,
                clock=self.clocks[call][thread].ctypes.data if self.clocks else 0,
            )
            for call, fetches in zip(calls, self._fetch_tables[calls], strict=True)
        ]
        tasks += phase.on_rim if zone == RIM else ()
        return [task._replace(chain=len(tasks)) for task in tasks]

    def _fetches(self, calls: Sequence[Call]) -> list[int]:
        """Deals what the next block needs out evenly among the places where the chain's kernels can fetch ahead."""
        memory, vector = self.memory, self.layout.width * self.memory.dtype.itemsize
        fields = [f for call in calls for f in call.fields if f.space.layered and not f.space.on_vertices]
        across = {name for call in calls for name in call.reads_across}
        pieces = [
            (memory.arrays[field.name].ctypes.data + position * vector, field.size * vector, rows.ctypes.data)
            for field in sorted(dict.fromkeys(fields), key=lambda field: -field.size)
            if field.name not in memory.local and field.storage != "boundary"
            for rows in (memory.new_rows if field.name in across and field.space.sloped else [memory.next_rows])
            for position in range(0, field.size, FETCHED_VECTORS)
        ]
        places = [(i, j) for i, call in enumerate(calls) for j in range(fetch_count(call.entry.operations[0]))]
        tables, pieces = np.zeros((len(calls), MOST_FETCHES, 3), np.int64), pieces[: len(places)]
        for number, piece in enumerate(pieces):
            tables[places[number * len(places) // len(pieces)]] = piece
        return [
            self._table(table) if call.entry.kind != "triangle" else 0
            for call, table in zip(calls, tables, strict=True)
        ]

    def _shares(self, phase: Phase) -> list[list[tuple[bool, int, int, int]]]:
        """For each thread, ranges of blocks as (boundary, zone, first, last), of about equal work."""
        layout, lanes, calls = self.layout, self.layout.width, phase.calls
        if calls and calls[0].entry.kind == "vertex":
            rows = layout.vertex_starts[::lanes]
            ranges = [(False, 0, 0, len(rows) - 1)]
        else:
            layered = any(call.entry.kind != "triangle" for call in calls)
            rows = layout.group_rows if layered else np.arange(len(layout.group_rows))
            ranges = [
                (s.boundary, s.zone, s.first // lanes, -(-(s.first + s.count) // lanes))
                for s in layout.segments
                if (phase.on_rim and s.zone == RIM) or any(call.covers(s.boundary, s.zone) for call in calls)
            ]
        work = np.zeros(len(rows))
        for boundary, _, first, last in ranges:
            work[first + 1 : last + 1] = np.diff(rows[first : last + 1]) * (_BOUNDARY_WEIGHT if boundary else 1)
        cuts = np.searchsorted(np.cumsum(work), np.linspace(0, work.sum(), self.memory.threads + 1))
        cuts[-1] = len(rows) - 1
        return [
            [
                (boundary, zone, max(first, low), min(last, high))
                for boundary, zone, first, last in ranges
                if max(first, low) < min(last, high)
            ]
            for low, high in zip(cuts[:-1], cuts[1:], strict=True)
        ]


class Recording:
    def __init__(
        self, library: ctypes.CDLL, mesh: np.ndarray, rounds: list[list[list[Task]]], referenced: object
    ) -> None:
        lists = [tasks for shares in rounds for tasks in shares]
        tables = [mesh, np.array([task for tasks in lists for task in tasks], np.int64)]
        tables.append(np.cumsum([0, *map(len, lists)], dtype=np.int64))
        self._arguments = [*(table.ctypes.data for table in tables), len(rounds), len(rounds[0]) if rounds else 1]
        self._replay, self._referenced = library.replay, (tables, referenced)

    def __call__(self) -> None:
        self._replay(*self._arguments)
