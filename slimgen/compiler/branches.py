"""Finds the work that only a seldom-met condition needs, so that a kernel can branch round it."""

from collections.abc import Container, Sequence
from typing import NamedTuple

from .ir import Node, reachable


class Branch(NamedTuple):
    condition: Node
    choices: list[Node]  # the selects on it

    @property
    def inputs(self) -> list[Node]:
        """What must be known before it. Whatever else it shares with later work, it computes for itself."""
        return [self.condition, *(own.arguments[2] for own in self.choices if own.arguments[2].arguments)]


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
    return Branch(choices[0].arguments[0], choices)
