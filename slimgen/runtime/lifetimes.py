"""When fields hold values that are still needed, and the storage that can be saved by knowing it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from ..language.symbols import Variable
from .device import Call, may_follow


def chains(calls: Sequence[Call]) -> Iterator[list[Call]]:
    """Groups successive calls that can run on a block before any of them has run on the next."""
    chain: list[Call] = []
    for call in calls:
        if not all(may_follow(earlier, call) for earlier in chain):
            yield chain
            chain = []
        chain.append(call)
    if chain:
        yield chain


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
        for call in chain:
            own = call.writes - assembled if call.entry.kind == "column" else set()  # a solver's factors
            local -= (call.reads - written - own) | call.reads_across
            written |= call.writes
    return local


def lives(programs: Iterable[Sequence[Call]], names: Iterable[str]) -> dict[str, set[Call]]:
    """The calls during which each field needs its memory. One that a program reads before writing is left out."""
    found: dict[str, set[Call]] = {name: set() for name in names}
    for calls in programs:
        for name in list(found):
            written = None
            for position, call in enumerate(calls):
                if name in call.reads and written is None:
                    del found[name]
                    break
                if name in call.writes - call.reads:
                    written = position
                if name in call.reads | call.writes:
                    # Calls that may join this one's chain run on some blocks before it has run on others.
                    found[name].update(calls[written:position], next(chains(calls[position:])))
    return found


def overlay(sizes: Mapping[str, int], lives: Mapping[str, set[Call]]) -> dict[str, int]:
    """Where each field starts in one pool. Two overlap only if their lives do not."""
    starts: dict[str, int] = {}
    for name in sorted(sizes, key=lambda name: -sizes[name]):
        start = 0
        for other in sorted(starts, key=starts.__getitem__):
            if lives[name] & lives[other] and starts[other] < start + sizes[name]:
                start = max(start, starts[other] + sizes[other])
        starts[name] = start
    return starts
