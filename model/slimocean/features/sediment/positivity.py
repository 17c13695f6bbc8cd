"""Keeps a concentration from going below zero where it settles through several layers in one step."""

from slimgen.language import COLUMN, Kernel, assign, column_sum, maximum, prism_mean, vector, where

from ...equations.flow import Flow
from .grains import TINY, SedimentClass


def kernels(flow: Flow, kind: SedimentClass) -> list[Kernel]:
    """An overdrawn prism is emptied, and the rest of its column pays. The limiter has seen to the corners."""
    field, sums = flow.groups[flow.physics.scalars[kind.name][0]], kind.field("signed_contents", COLUMN, 2)
    content, (held, owed) = prism_mean(flow.thickness * field[0]), sums
    repaid = where(content < 0, 0, 1 - owed / (held + TINY**2)) * field
    summing = column_sum(sums, vector(maximum(content, 0), maximum(-content, 0)))
    return [
        Kernel(f"overdraft_of_{kind.name}", "what each column holds, and what its overdrawn prisms owe", summing),
        Kernel(f"repay_{kind.name}", "empties those prisms", assign(field, where(owed < held, repaid, field))),
    ]
