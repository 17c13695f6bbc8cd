"""Finds the work that only a seldom-met condition needs, so that a kernel can branch round it."""

from collections.abc import Container, Sequence
from typing import NamedTuple

from .ir import Node, reachable


class Branch(NamedTuple):
    condition: Node
    choices: list[Node]  # the selects on it
    inputs: list[Node]  # what must be known before it


def _needed_anyway(roots: Sequence[Node], choices: Container[Node]) -> set[Node]:
    found, waiting = set[Node](), list(roots)
    while waiting:
        if (node := waiting.pop()) not in found:
            found.add(node)
            waiting += node.arguments[::2] if node in choices else node.arguments
    return found


def next_branch(roots: Sequence[Node], known: Container[Node]) -> Branch | None:
    """The first that is still to be taken. Its choices are those that need no other seldom choice."""
    nodes, waits = reachable(roots, known), set[Node]()
    choices: list[Node] = []
    for node in nodes:
        is_choice = node.op == "select" and node.arguments[0].op == "seldom" and not node.varies
        if any(argument in waits for argument in node.arguments):
            waits.add(node)
        elif is_choice:
            waits.add(node)
            choices += [node] * (not choices or node.arguments[0] is choices[0].arguments[0])
    if not choices:
        return None
    anyway = _needed_anyway(roots, set(choices))
    within = [node for node in reachable((own.arguments[1] for own in choices), known) if node not in anyway]
    used = [argument for node in (*within, *choices) for argument in node.arguments]
    inputs = [node for node in dict.fromkeys(used) if node in anyway and node.arguments and node not in known]
    return Branch(choices[0].arguments[0], choices, inputs)
