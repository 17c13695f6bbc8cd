"""What the bed holds at each vertex, in metres of bed.

From the top there is an active layer, a well-mixed deposit, what is left of the first bed, and rock. Each class's net
gain is summed without loss, and the active layer is whatever the other two leave of it.
"""

from collections.abc import Sequence

from slimgen.language import COLUMN, TRIANGLE, Expr, Field, Statement, assign, maximum, minimum, nodal
from slimgen.language.expression import as_expr

from ...equations import rounding
from .grains import TINY, SedimentClass, active_layer

MOST_TAKEN = 0.999  # of a store, so that round-off cannot overdraw it

first_thickness = Field("first_bed_thickness", TRIANGLE, continuous=True)
cut = Field("cut_into_first_bed", TRIANGLE, continuous=True)  # beyond the first active layer


def net_gain(kind: SedimentClass) -> Field:
    return Field(f"bed_gain_of_{kind.name}", TRIANGLE, continuous=True)


def received(kind: SedimentClass) -> Field:
    """What the bed has gained from the water, and across open edges."""
    return kind.field("received", COLUMN, 2)


def first_share(kind: SedimentClass) -> Field:
    return kind.field("first_share")


class Stores:
    """A single class needs no layers, and with no rock below it never runs out."""

    def __init__(self, kinds: Sequence[SedimentClass], has_rock: bool) -> None:
        self.kinds, self.has_rock, self.sorts = kinds, has_rock, len(kinds) > 1
        self.is_endless = not (self.sorts or has_rock)
        self._first_active = minimum(first_thickness, active_layer) if has_rock else as_expr(active_layer)

    def fields(self) -> list[Field]:
        gains = [net_gain(kind) for kind in self.kinds]
        layers = [cut, *(kind.field("deposit") for kind in self.kinds)] if self.sorts else []
        return [*gains, *map(rounding.remainder_of, gains), *layers]

    def thickness(self) -> Expr:
        """Of all that lies on the rock."""
        return maximum(first_thickness + sum(map(net_gain, self.kinds)), 0)

    def available(self, kind: SedimentClass) -> Expr:
        """What a step may take."""
        first = (
            first_share(kind) * (self._first_active + cut) - kind.field("deposit") if self.sorts else first_thickness
        )
        held = nodal(f"rounded_store_of_{kind.name}", first + net_gain(kind))
        return nodal(f"available_{kind.name}", maximum(held + rounding.remainder_of(net_gain(kind)), 0))

    def cover(self, kind: SedimentClass) -> Expr:
        """The share of the bed's surface that it takes."""
        if self.is_endless:
            return as_expr(1)
        return nodal(f"cover_of_{kind.name}", minimum(self.available(kind) / active_layer, 1))

    def first_cover(self, kind: SedimentClass) -> Expr:
        return as_expr(1) if self.is_endless else first_share(kind) * self._first_active / active_layer

    def receiving(self, gains: Sequence[Expr]) -> list[Statement]:
        statements: list[Statement] = []
        for kind, gain in zip(self.kinds, gains, strict=True):
            statements += rounding.accumulating(net_gain(kind), gain)
        return statements + self._restoring_active_layer() if self.sorts else statements

    def _restoring_active_layer(self) -> list[Statement]:
        """It hands what it has too much of to the deposit. What it lacks comes from there, and then from below."""
        buried, dug, lacking = (Field(name, TRIANGLE, storage="local") for name in ("buried", "dug", "lacking"))
        deposits = [kind.field("deposit") for kind in self.kinds]
        active, deposited = sum(map(self.available, self.kinds), as_expr(0)), sum(deposits, as_expr(0))
        deeper = cut + maximum(lacking - deposited, 0)
        return [
            assign(buried, maximum(active - active_layer, 0) / maximum(active, active_layer)),
            assign(lacking, maximum(active_layer - active, 0)),
            assign(dug, minimum(lacking / (deposited + TINY), 1)),
            assign(cut, minimum(deeper, first_thickness - self._first_active) if self.has_rock else deeper),
            *(
                assign(deposit, (1 - dug) * deposit + buried * self.available(kind))
                for kind, deposit in zip(self.kinds, deposits, strict=True)
            ),
        ]
