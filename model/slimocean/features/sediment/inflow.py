"""Holds the bed where sand enters that the case has not given.

The flow's own capacity cannot say how much should enter: a bed that rose would quicken the inflow, and rise on. So
the edge supplies whatever keeps its triangles at their first bed. Unless the level there is given, they may follow it
as far as their first depth, as a river's bed does when its whole reach rises or falls.
"""

from collections.abc import Sequence

from slimgen.language import (
    COLUMN,
    SIDE,
    TRIANGLE,
    Expr,
    Field,
    Statement,
    assign,
    dot,
    edge_max,
    inside,
    maximum,
    minimum,
    named,
    normal,
    on_boundary,
    triangle_mean,
    vector,
    where,
)

from ...equations import rounding
from ...equations.bed import VertexMean, bed_factor
from ...equations.boundary import ELEVATION_PULL, elevation_pull
from ...equations.flow import Flow
from .grains import SedimentClass
from .stores import MOST_TAKEN, Stores, first_share, net_gain, received

_LEVELS_LAG = 3  # steps by which the level's change may trail the bed's

first_level = Field("level_before_bed_moved", TRIANGLE)
has_started = Field("bed_has_started", COLUMN)


def is_held(kind: SedimentClass) -> Field:
    return kind.field("edge_is_held", SIDE, storage="boundary")


class HeldInflow:
    def __init__(self, stores: Stores, kinds: Sequence[SedimentClass]) -> None:
        self.stores, self.kinds, self.means = stores, kinds, VertexMean("inflow_marks", 2 + len(kinds))

    def marking(self, flow: Flow) -> Statement:
        entering = where(dot(inside(flow.transport), normal) < 0, 1, 0)
        is_level = edge_max(where(on_boundary, elevation_pull, 0)) > ELEVATION_PULL["flather"]
        marks = (edge_max(where(on_boundary, entering * is_held(kind), 0)) for kind in self.kinds)
        return self.means.offering(flow.elevation, where(is_level, 1, 0), *marks)

    def holding(self, gains: dict[str, Field]) -> list[Statement]:
        """Changes the `gains` at the vertices. A bed that has strayed comes back as fast as it would have gone on."""
        level, supplied = self.means[0], Field("supplied_to_hold", TRIANGLE, storage="local")
        statements = [
            assign(first_level, where(has_started > 0, first_level, level)),
            assign(has_started, where(bed_factor > 0, 1, has_started)),
        ]
        for number, kind in enumerate(self.kinds, 2):
            gain, moved = gains[kind.name], net_gain(kind)
            followed: Expr = first_share(kind) * (level - first_level) + _LEVELS_LAG * gain
            followed = named("followed", where(self.means[1] > 0, 0, followed))
            allowed = minimum(maximum(moved + gain, minimum(followed, 0)), maximum(followed, 0)) - moved
            held = minimum(maximum(allowed, -abs(gain)), abs(gain))
            if not self.stores.is_endless:
                held = maximum(held, minimum(-MOST_TAKEN * self.stores.available(kind), gain))
            statements += [
                assign(supplied, where(self.means[number] > 0, held - gain, 0)),
                assign(gain, gain + supplied),
                *rounding.accumulating(received(kind), vector(0, triangle_mean(supplied))),
            ]
        return statements
