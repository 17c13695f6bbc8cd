"""The adjoint of a gather at the vertices."""

from ..language.fields import as_field
from ..language.operators import maximum, triangle_mean, vector, where
from ..language.spaces import TRIANGLE, VERTEX
from ..language.statements import Kernel, Statement, assign, gather_sum
from .kernels import adjoint_of


def adjoint_of_gathers(name: str, gathers: list[Statement]) -> list[Kernel]:
    """The kernels that hand a vertex's adjoint to the triangle whose value it took. Ties share it evenly.

    Of a sum, every corner gets the whole. They need the gathered values at every vertex.
    """
    marking, summing, sharing = list[Statement](), list[Statement](), list[Statement]()
    for gather in gathers:
        assert gather.source
        extreme, source = as_field(gather.target), as_field(gather.source)
        owed, gained = as_field(adjoint_of(gather.target)), as_field(adjoint_of(gather.source))
        gave = extreme.like(f"gave_to_{extreme.name}", TRIANGLE)
        total, givers = (extreme.like(f"{part}_{extreme.name}", VERTEX) for part in ("owed_to", "givers_to"))
        if gather.kind == "gather_sum":
            summing.append(gather_sum(total, owed))
            sharing += [assign(gained, gained + total), assign(owed, 0)]
            continue
        margins = source - extreme if gather.kind == "gather_min" else extreme - source
        marking.append(assign(gave, vector(*(where(margin > 0, 0, 1) for margin in margins))))
        summing += [gather_sum(total, owed), gather_sum(givers, gave)]
        shares = extreme.like(f"share_of_{extreme.name}", TRIANGLE, "local")
        parts = zip(gave, total, givers, strict=True)
        sharing += [
            assign(shares, vector(*(has * whole / maximum(count, 1) for has, whole, count in parts))),
            assign(gained, gained + 3 * triangle_mean(shares)),
            assign(owed, 0),
        ]
    return [
        *([Kernel(f"{name}_givers", "marks the triangles whose values the vertices took", marking)] if marking else []),
        Kernel(f"{name}_sums", "sums the corners' adjoints, and the givers, at each vertex", summing),
        Kernel(f"{name}_shares", "hands the vertices' adjoints to the givers", sharing),
    ]
