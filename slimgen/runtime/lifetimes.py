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


def block_lives(fields: Sequence[Variable], programs: Sequence[Sequence[Call]]) -> dict[str, set[Call]]:
    """The scratch fields that every chain writes before it reads them, and the calls during which each is alive.

    These need storage for one block only.
    """
    found = {
        field.name: set[Call]()
        for field in fields
        if field.storage in ("scratch", "local", "solver") and not field.space.on_vertices
    }
    assembled = {name for calls in programs for call in calls if call.entry.kind != "column" for name in call.writes}
    for chain in (chain for calls in programs for chain in chains(calls)):
        written: dict[str, int] = {}
        for position, call in enumerate(chain):
            own = call.writes - assembled if call.entry.kind == "column" else set()  # a solver's factors
            written |= dict.fromkeys((call.writes - call.reads) | own, position)
            for name in (call.reads | call.writes) & found.keys():
                if name in written and name not in call.reads_across:
                    found[name].update(chain[written[name] : position + 1])
                else:
                    del found[name]
    return found


def traced_fields(call: Call) -> list[Variable]:
    return [f for f in call.fields if f.space.layered and (f.space.on_vertices or f.name in call.reads_across)]


def trace_lives(programs: Sequence[Sequence[Call]]) -> dict[str, set[Call]]:
    """A trace lasts from the first call of a chain that reads it to the last."""
    found: dict[str, set[Call]] = {}
    for chain in (chain for calls in programs for chain in chains(calls)):
        first: dict[str, int] = {}
        for position, call in enumerate(chain):
            for name in (field.name for field in traced_fields(call)):
                found.setdefault(name, set()).update(chain[first.setdefault(name, position) : position + 1])
    return found


def lives(programs: Iterable[Sequence[Call]], fields: Iterable[Variable], interleaved: bool) -> dict[str, set[Call]]:
    """The calls during which each field needs its memory. One that a program reads before writing is left out.

    If calls are `interleaved`, those of a chain run on some columns before the earlier ones have run on others.
    """
    storages = {field.name: field.storage for field in fields}
    found: dict[str, set[Call]] = {name: set() for name in storages}
    for calls in programs:
        for name in list(found):
            written = None
            for position, call in enumerate(calls):
                is_factor = storages[name] == "solver" and not (position and name in calls[position - 1].writes)
                if name in call.writes and (name not in call.reads or is_factor):
                    written = position
                if name in call.reads | call.writes:
                    if written is None or (call.selection and storages[name] == "kept"):
                        del found[name]
                        break
                    found[name].update(
                        calls[written:position], next(chains(calls[position:])) if interleaved else [call]
                    )
    return found


def sharing(lengths: Mapping[str, int], lives: Mapping[str, set[Call]]) -> list[list[str]]:
    """Groups of fields that can share one buffer, each with its longest first."""
    groups: list[list[str]] = []
    for name in sorted(lives, key=lambda name: -lengths[name]):
        group = next((own for own in groups if not any(lives[name] & lives[other] for other in own)), None)
        groups.append([name]) if group is None else group.append(name)
    return groups + [[name] for name in lengths if name not in lives]


def overlay(sizes: Mapping[str, int], lives: Mapping[str, set[Call]]) -> tuple[dict[str, int], int]:
    """Where each field starts in one pool, and the pool's size. Two overlap only if their lives do not."""
    starts: dict[str, int] = {}
    for name in sorted(sizes, key=lambda name: -sizes[name]):
        start = 0
        for other in sorted(starts, key=starts.__getitem__):
            if lives[name] & lives[other] and starts[other] < start + sizes[name]:
                start = max(start, starts[other] + sizes[other])
        starts[name] = start
    return starts, max((starts[name] + size for name, size in sizes.items()), default=0)
