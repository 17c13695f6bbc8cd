"""Gmsh's formats 2.2 and 4.1, as text or binary. Physical curves become tags, by name or else by number."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...files.text import number, shortened
from ..mesh import RawMesh
from .lines import NodeNumbers

# By element type: its dimension, corners and nodes. Nodes beyond the corners belong to curved elements.
_TYPES = {
    15: (0, 1, 1),
    1: (1, 2, 2),
    8: (1, 2, 3),
    26: (1, 2, 4),
    2: (2, 3, 3),
    9: (2, 3, 6),
    21: (2, 3, 10),
    3: (2, 4, 4),
    16: (2, 4, 8),
    10: (2, 4, 9),
}
_BINARY = {"int": "i4", "size": "u8", "real": "f8"}

Block = tuple[int, np.ndarray, np.ndarray, np.ndarray]  # type, element numbers, physical tags [element, tag], nodes


class _Section:
    """The numbers of one section, taken in order."""

    def __init__(self, content: str | bytes, name: str, path: Path, order: str) -> None:
        self.where, self.order, self.position = f"{path}, in ${name}", order, 0
        body = _body(content, name, path)
        if body is None:
            raise InputError(f"{path}: the file has no ${name} section; is it cut off?")
        self.data = body if isinstance(body, bytes) else self._numbers(body)

    def _numbers(self, text: str) -> np.ndarray:
        words = text.split()
        with suppress(ValueError):
            if np.isfinite(plain := np.array(words, dtype=float)).all():
                return plain
        values = [number(word) for word in words]
        if None in values:
            raise InputError(f"{self.where}: {shortened(words[values.index(None)])} is not a number")
        return np.array(values, dtype=float)

    def take(self, kind: str | np.dtype, count: float) -> np.ndarray:
        dtype = np.dtype(self.order + _BINARY[kind]) if isinstance(kind, str) else kind
        length = count * (dtype.itemsize if isinstance(self.data, bytes) else 1)
        if not 0 <= length <= len(self.data) - self.position:
            raise InputError(f"{self.where}: the file is cut off, or claims {count:.0f} more values than it holds")
        part = self.data[self.position : self.position + int(length)]
        self.position += int(length)
        if not isinstance(part, bytes):
            return part
        return np.frombuffer(part, dtype).astype(float) if isinstance(kind, str) else np.frombuffer(part, dtype)

    def whole(self, kind: str, count: int = 1) -> list[int]:
        return [int(value) for value in np.nan_to_num(self.take(kind, count), nan=-1, posinf=-1)]

    def heading(self) -> int:
        """Format 2 writes a section's count as a line of text even in a binary file."""
        if not isinstance(self.data, bytes):
            return self.whole("int")[0]
        self.position = self.data.find(b"\n") + 1
        return int(number(self.data[: self.position].decode("latin-1")) or 0)

    def shape_of(self, kind: int) -> tuple[int, int, int]:
        if kind not in _TYPES:
            raise InputError(f"{self.where}: elements of Gmsh type {kind} cannot be read; mesh the surface only")
        return _TYPES[kind]


def _body(content: str | bytes, name: str, path: Path) -> str | bytes | None:
    def find(pattern: str, start: int = 0) -> re.Match[str] | re.Match[bytes] | None:
        if isinstance(content, bytes):
            return re.compile(pattern.encode()).search(content, start)
        return re.compile(pattern, re.IGNORECASE).search(content, start)

    if not (opening := find(rf"\${name}[ \t\r]*\n")):
        return None
    if not (closing := find(rf"\$End{name}", opening.end())):
        raise InputError(f"{path}: the file is cut off in ${name}")
    return content[opening.end() : closing.start()]


def _as_text(body: str | bytes | None) -> str:
    return body.decode(errors="replace") if isinstance(body, bytes) else body or ""


def _nodes_2(section: _Section) -> tuple[np.ndarray, np.ndarray]:
    count = section.heading()
    if isinstance(section.data, bytes):
        rows = section.take(np.dtype([("number", section.order + "i4"), ("xyz", section.order + "f8", 3)]), count)
        return rows["number"].astype(float), rows["xyz"]
    rows = section.take("real", 4 * count).reshape(-1, 4)
    return rows[:, 0], rows[:, 1:]


def _elements_2(section: _Section) -> Iterator[Block]:
    left = section.heading()
    while left > 0:
        if isinstance(section.data, bytes):
            kind, count, tags = section.whole("int", 3)
            width, skipped = 1 + tags + section.shape_of(kind)[2], 1
        else:  # take all the lines that go on with this one's type and count of tags
            start = section.position
            _, kind, tags = section.whole("int", 3)
            width, skipped, section.position = 3 + max(tags, 0) + section.shape_of(kind)[2], 3, start
            ahead = section.data[start : start + width * min(left, 4096)]
            rows = ahead[: len(ahead) // width * width].reshape(-1, width)
            count = int(np.append((rows[:, 1] == kind) & (rows[:, 2] == tags), False).argmin())
        rows = section.take("int", max(count, 1) * width).reshape(-1, width)
        yield kind, rows[:, 0], rows[:, skipped : skipped + min(tags, 1)], rows[:, skipped + tags :]
        left -= len(rows)


def _nodes_4(section: _Section) -> tuple[np.ndarray, np.ndarray]:
    numbers, positions = [np.empty(0)], [np.empty((0, 3))]
    for _ in range(section.whole("size", 4)[0]):
        dimension, _, parametric = section.whole("int", 3)
        count, width = section.whole("size")[0], 3 + max(dimension, 0) * bool(parametric)
        numbers.append(section.take("size", count))
        positions.append(section.take("real", count * width).reshape(-1, width)[:, :3])
    return np.concatenate(numbers), np.concatenate(positions)


def _curve_tags(section: _Section, partitioned: bool) -> dict[int, np.ndarray]:
    if partitioned:
        section.whole("size")
        section.take("int", 2 * section.whole("size")[0])  # the ghosts
    points, curves, _, _ = section.whole("size", 4)
    tags = {}
    for dimension, count in enumerate((points, curves)):
        for _ in range(count):
            (entity,) = section.whole("int")
            parent = section.whole("int", 2)[0] if partitioned else dimension
            if partitioned:
                section.take("int", section.whole("size")[0])
            section.take("real", 6 if dimension else 3)
            physical = section.take("int", section.whole("size")[0])
            if dimension:
                tags[entity] = np.abs(physical) if parent == 1 else physical[:0]  # else it parts two partitions
                section.take("int", section.whole("size")[0])
    return tags


def _elements_4(section: _Section, curve_tags: dict[int, np.ndarray]) -> Iterator[Block]:
    for _ in range(section.whole("size", 4)[0]):
        _, entity, kind = section.whole("int", 3)
        width = 1 + section.shape_of(kind)[2]
        rows = section.take("size", section.whole("size")[0] * width).reshape(-1, width)
        yield kind, rows[:, 0], np.tile(curve_tags.get(entity, np.empty(0)), (len(rows), 1)), rows[:, 1:]


def read_gmsh(content: str | bytes, path: Path) -> RawMesh:
    heading = _body(content, "MeshFormat", path)
    version = number([*_as_text(heading).split(), ""][0]) or 0
    order = ">" if isinstance(heading, bytes) and b"\0\0\0\1" in heading else "<"

    def section(name: str) -> _Section:
        return _Section(content, name, path, order)

    if 2 <= version < 3:
        (numbers, positions), blocks = _nodes_2(section("Nodes")), _elements_2(section("Elements"))
    elif version == 4.1:
        curve_tags: dict[int, np.ndarray] = {}
        for name in (name for name in ("Entities", "PartitionedEntities") if _body(content, name, path)):
            curve_tags |= _curve_tags(section(name), name != "Entities")
        (numbers, positions), blocks = _nodes_4(section("Nodes")), _elements_4(section("Elements"), curve_tags)
    else:
        raise InputError(f"{path}: Gmsh format {version:g} cannot be read; save it as 2.2 or 4.1")
    numbering = NodeNumbers(numbers, path)
    names = dict(re.findall(r'^\s*1\s+(\d+)\s+"(.*)"', _as_text(_body(content, "PhysicalNames", path)), re.MULTILINE))
    cells, cell_numbers, lines = [np.empty((0, 4), int)], [np.empty(0)], defaultdict(list)
    for kind, elements, tags, nodes in blocks:
        dimension, corners, _ = _TYPES[kind]
        indices = numbering.indices(nodes[:, :corners], "element", elements)
        if dimension == 2:
            cells.append(np.pad(indices, [(0, 0), (0, 4 - corners)], constant_values=-1))
            cell_numbers.append(elements)
        for tag in np.unique(tags[tags > 0]) if dimension == 1 else ():
            lines[f"{tag:.0f}"].append(indices[(tags == tag).any(axis=1)])
    # Format 2 lists a cell again for each physical surface that it is in.
    first = np.sort(np.unique(np.concatenate(cells), axis=0, return_index=True)[1])
    tagged = {names.get(tag, tag): np.concatenate(lines[tag]) for tag in sorted(lines, key=int)}
    return RawMesh(
        positions[:, :2],
        np.concatenate(cells)[first],
        np.concatenate(cell_numbers)[first].astype(np.int64),
        positions[:, 2] if positions[:, 2].any() else None,
        tagged,
        names,
        depth_hint="",
    )
