"""SMS's 2dm. Node strings become the tags 1, 2, ... or the names that the file gives them."""

from pathlib import Path

import numpy as np

from ...errors import InputError
from ...files.text import number
from ..mesh import RawMesh
from .lines import Lines, NodeNumbers, string_edges

_CORNERS = {"e3t": [1, 2, 3], "e6t": [1, 3, 5], "e4q": [1, 2, 3, 4], "e8q": [1, 3, 5, 7], "e9q": [1, 3, 5, 7]}


def read_sms(text: str, path: Path) -> RawMesh:
    lines = Lines(text, path)
    cards: dict[str, tuple[list[int], list[str]]] = {card: ([], []) for card in ("nd", "ns", *_CORNERS)}
    for position, line in enumerate(lines.lines):
        card, *rest = line.split(maxsplit=1)
        if card.lower() in cards:
            cards[card.lower()][0].append(position)
            cards[card.lower()][1].append("".join(rest))
    nodes = lines.table(*cards["nd"], 4, 4, "a node's number, x, y and z")
    numbering = NodeNumbers(nodes[:, 0], path)
    cells = []
    for card, corners in _CORNERS.items():
        rows = lines.table(*cards[card], corners[-1] + 1, corners[-1] + 1, "an element's number and nodes")
        cells.append(np.pad(rows[:, [0, *corners]], [(0, 0), (0, 4 - len(corners))], constant_values=np.nan))
    table = np.concatenate(cells)
    table = table[np.argsort(table[:, 0], kind="stable")]
    raw = RawMesh(
        nodes[:, 1:3],
        numbering.indices(table[:, 1:], "element", table[:, 0]),
        table[:, 0].astype(np.int64),
        nodes[:, 3],
        depth_hint="",
    )
    string: list[float] = []
    for position, line in zip(*cards["ns"], strict=True):
        words = line.split()
        for i, word in enumerate(words):
            if (node := number(word)) is None:
                raise lines.error(position, f"{word!r} is not a node of a node string")
            string.append(abs(node))
            if node < 0:
                count = str(len(raw.tagged) + 1)
                name = next((label.strip('"') for label in words[i + 1 :] if number(label) is None), count)
                raw.tagged[name] = string_edges(numbering.indices(np.array(string), "a node string"), len(string) > 2)
                raw.aliases |= {count: name, f"ns{count}": name}
                string = []
                break
    if string:
        raise InputError(f"{path}: the file is cut off: its last node string has no end")
    return raw
