"""The fields of a bed that moves.

It is continuous, and stands still during a step. scheme/moving_bed.py moves it between steps.
"""

from slimgen.language import COLUMN, TRIANGLE, VERTEX, Expr, Field, Statement, assign, gather_sum, vector

BED_CHANGE = "bed_change"  # the equation that users' terms join

bed_change = Field(BED_CHANGE, TRIANGLE, continuous=True)  # up from the case's bed, in m
first_still_depth = Field("first_still_depth", TRIANGLE, continuous=True)
bed_factor = Field("bed_factor", COLUMN)  # the bed's seconds in each of this step's; 0 during the spin-up
triangle_area = Field("triangle_area", COLUMN)


class VertexMean:
    """A mean by area over the corners that meet at each vertex. It keeps the integral of what is averaged."""

    def __init__(self, name: str, components: int) -> None:
        self._parts = Field(f"parts_of_{name}", TRIANGLE, components + 1)
        self._sums = Field(f"sums_of_{name}", VERTEX, components + 1)

    def offering(self, *values: Expr) -> Statement:
        return assign(self._parts, triangle_area * vector(1, *values))

    def gathering(self) -> Statement:
        return gather_sum(self._sums, self._parts)

    def __getitem__(self, component: int) -> Expr:
        """It holds at the corners alone, so assign it to a field before taking a mean or a gradient."""
        return self._sums[component + 1] / self._sums[0]
