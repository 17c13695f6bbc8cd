"""The flux over a weir. Each side is a wall through which the weir's law sends it, in every external stage."""

import math

from slimgen.language import (
    EDGE,
    Expr,
    Field,
    Statement,
    beyond,
    column_sum,
    dot,
    edge_max,
    inside,
    maximum,
    minimum,
    named,
    normal,
    on_boundary,
    sqrt,
    vector,
    where,
)

from ...equations.constants import GRAVITY
from ...equations.flow import Flow, still_depth
from ...equations.forced import Forced
from ...equations.overflow import Overflow

_OPENING = 0.25  # a threshold is passed over this share of itself, so that both sides agree whatever the rounding
_TINY = 1e-12

# The crest; the coefficients of free and drowned flow; the least head; and 1 if there is a far side.
weir_law = Field("weir_law", EDGE, 5, "boundary")
# The weir's length over this edge's, and over its partner's; and the partner's outward normal.
weir_sides = Field("weir_sides", EDGE, 4, "boundary")
moving_crest = Forced("weir_crest", EDGE, storage="boundary")  # in place of the first, if any crest varies in time


def _beyond_threshold(value: Expr, threshold: Expr) -> Expr:
    return minimum(maximum((value - threshold) / (_OPENING * threshold + _TINY), 0), 1)


def free_flow(head: Expr) -> Expr:
    """Cp √g (⅔ h1)^1.5"""
    return weir_law[1] * math.sqrt(GRAVITY) * (2 / 3 * maximum(head, 0)) ** 1.5


def drowned_flow(lower: Expr, drop_at_rest: Expr, impedance: Expr, least_drop: Expr) -> Expr:
    """Cs h2 √(2g Δh), where the flux takes `impedance` times its size from the drop that there would be without it.

    That is the law in a steady state, and it is not stiff as the drop vanishes. No more passes than leaves the least
    drop standing, since a flux that switched off there would chatter.
    """
    conductance = named("conductance", weir_law[2] * math.sqrt(2 * GRAVITY) * maximum(lower, 0))
    eased = conductance * impedance
    by_the_law = 2 * conductance * drop_at_rest / (eased + sqrt(eased**2 + 4 * abs(drop_at_rest)) + _TINY)
    most = named("most_drowned", maximum(abs(drop_at_rest) - least_drop, 0) / (impedance + _TINY))
    return minimum(maximum(by_the_law, -most), most)


class WeirFlow(Overflow):
    def __init__(self, paired: bool, moves: bool) -> None:
        self.paired, self.moves = paired, moves

    def outflow(self, flow: Flow) -> Expr | float:
        (crest, _, _, least, has_far_side), (share, far_share, *far_normal) = weir_law, weir_sides
        crest = moving_crest.value if self.moves else crest
        if flow.physics.bed_moves:
            crest = maximum(crest, -inside(still_depth))
            if self.paired:
                crest = where(has_far_side > 0, maximum(crest, -beyond(still_depth)), crest)
        level = flow.physics.wet_dry.water_level(flow)
        near = named("own_head", inside(level) - crest)
        if not self.paired:
            return share * _beyond_threshold(2 / 3 * near, least) * free_flow(near)
        far = named("far_head", where(has_far_side > 0, beyond(level) - crest, -1))
        upper, lower, drop = (
            named("upper_head", maximum(near, far)),
            named("lower_head", minimum(near, far)),
            near - far,
        )
        slowness, far_slowness = (
            named("slowness", 1 / sqrt(GRAVITY * maximum(side(flow.depth), _TINY))) for side in (inside, beyond)
        )
        arriving = slowness * dot(inside(flow.transport), normal) - far_slowness * dot(
            beyond(flow.transport), vector(*far_normal)
        )
        drowned = drowned_flow(
            lower, named("drop_at_rest", drop + arriving), share * slowness + far_share * far_slowness, least / 4
        )
        # In a steady state the two laws meet where h2 = ⅔ h1.
        weight = minimum(maximum((lower - 2 / 3 * upper) / (0.01 * abs(upper) + _TINY), 0), 1)
        free = where(drop > 0, 1, -1) * free_flow(upper)
        topped = _beyond_threshold(where(has_far_side > 0, upper, 2 / 3 * upper), least)
        flux = named("weir_flux", topped * (free + weight * (drowned - free)))
        if (most := flow.physics.wet_dry.most_outflow(flow)) is not None:
            flux = maximum(
                minimum(flux, inside(most) / maximum(share, _TINY)), -beyond(most) / maximum(far_share, _TINY)
            )
        return share * flux

    def crossing(self) -> Expr:
        return edge_max(where(on_boundary, where(weir_law[1] + weir_law[2] > 0, 1, 0), 0))

    def entering(self, flow: Flow, name: str, given: Expr) -> Expr:
        """Water leaves a column at all depths alike, so what arrives has the mean over that edge."""
        if not self.paired:
            return given
        group, index = flow.physics.scalars[name]
        content = flow.groups[group]

        def recipe(mean: Field) -> list[list[Statement]]:
            return [[column_sum(mean, inside(flow.thickness) * inside(content) / inside(flow.depth))]]

        there = (
            flow.derived(f"{group}_on_edges", EDGE, len(content.scalars), recipe) if flow.physics.layered else content
        )
        return where(weir_law[4] > 0, beyond(there[index]), given)

    def levels_beyond(self, levels: Field) -> Expr:
        if not self.paired:
            return levels
        return edge_max(where(on_boundary, where(weir_law[4] > 0, beyond(levels), 0), 0))
