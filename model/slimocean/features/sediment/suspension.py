"""A class in the water: how it settles, and what it exchanges with the bed in each of a column's own steps.

Sand settles at its concentration at the reference height. A Rouse profile gives that from the mean over the depth, or
over the lowest layer.
"""

from dataclasses import replace

from slimgen.language import (
    COLUMN,
    LATERAL,
    PRISM_POINTS,
    SIDE,
    Expr,
    Field,
    Form,
    Kernel,
    Statement,
    assign,
    column_sum,
    corner_min,
    dzeta,
    exp,
    in_bottom_layer,
    inside,
    log,
    maximum,
    minimum,
    named,
    nodal,
    norm,
    normal,
    solve,
    sqrt,
    test_function,
    triangle_mean,
    vector,
    where,
    zeta,
)
from slimgen.language.expression import as_expr

from ...equations import settling
from ...equations.bed import bed_factor
from ...equations.boundary import given_shear
from ...equations.carriage import Carriage
from ...equations.constants import KARMAN
from ...equations.flow import Flow, dt, fraction_above, layer_fraction, reference_density
from ...equations.mixing import vertical_mixing
from ...equations.terms import Stepping, Term, summed
from . import laws
from .grains import (
    DEPTH_OVER_ROUGHNESS,
    TINY,
    SedimentClass,
    active_layer,
    driving_velocity,
    felt_by,
    given_roughness,
    whole_drag,
)
from .stores import MOST_TAKEN, Stores

_MOST_TILT = 0.8  # of the lowest layer: its value at the bed over its mean, less one
_STEEPEST_PROFILE = 4  # the greatest Rouse number
_LEAK = 1e-4  # of the settling speed; with it the steady equation has a solution over a bed that takes nothing
_ON_DRY_LAND = 1e-6  # a dry corner's weight, so that a dry triangle can still hand over its film's load
_SMOOTHEST_DRAG = 1e-4
_LEAST_ORIGIN = 0.01  # of the reference height, for a bed with no drag
_LEAST_POWER = 0.02  # the profiles' integrals are 0 / 0 at a power of 0

lowest_layer, lowest_mixing = (Field(name, COLUMN, storage="local") for name in ("lowest_layer", "lowest_mixing"))


def _off_zero(power: Expr) -> Expr:
    return named("profile_power", where(abs(power) < _LEAST_POWER, _LEAST_POWER, power))


def _mean_above(rouse: Expr, height: Expr) -> Expr:
    """The integral of (height / z)^rouse, from that height up to 1."""
    power = _off_zero(minimum(rouse, _STEEPEST_PROFILE) - 1)
    return height * (1 - exp(power * log(height))) / power


def ratio_to_depth_mean(rouse: Expr, height: Expr) -> Expr:
    """γ: the concentration at the reference `height` over the mean. That height is a share of the depth."""
    return 1 / minimum(_mean_above(rouse, height), 1)


def ratio_to_lowest_layer(rouse: Expr, height: Expr, origin: Expr, peclet: Expr) -> Expr:
    """The same in units of that layer, where mixing vanishes at `origin` below the bed.

    Below the reference height the profile goes on rising only as far as the layers resolve it, and as steeply as
    that layer's own mixing makes it. `peclet` is the settling speed times its height over its diffusivity.
    """
    within = named("resolved_height", minimum(height, 1))
    steepness = minimum(peclet * (0.5 + origin), rouse, _STEEPEST_PROFILE)
    at_top = exp(steepness * log((height + origin) / (within + origin)))
    over_top = 1 / (1 - minimum(steepness * within / (within + 2 * origin), _MOST_TILT))  # as a layer tilts
    return 1 / (_mean_above(rouse, within) + within * (1 + within * (at_top * over_top - 1)))


def lag(rouse: Expr, height: Expr) -> Expr:
    """F: the mean speed of the sand, which rides low in the logarithmic profile, over that of the water."""
    power, ln = _off_zero(1 - minimum(rouse, 1 / KARMAN)), named("log_height", log(height))
    raised, foot = named("raised_height", exp(power * ln)), ln - log(30)
    content = named("profile_content", (1 - raised) / power)
    return minimum(maximum((foot + (content + raised * ln) / (power * content)) / (foot + 1), 0), 1)


class Suspension:
    def __init__(
        self, kind: SedimentClass, stores: Stores, has_roughness: bool, layered: bool, may_enter: bool
    ) -> None:
        """`may_enter` says that some open edge is given no concentration."""
        self.kind, self.stores, self.has_roughness, self.layered = kind, stores, has_roughness, layered
        self.has_profile = kind.options.erosion_law != "partheniades"  # Rouse's, from a reference concentration
        self.enters_balanced = may_enter and self.has_profile
        self.erosion = kind.field("erosion")  # kg/m²/s
        self.deposition_speed = kind.field("deposition_speed", COLUMN)
        self.lag = kind.field("lag", COLUMN)
        self.settled = kind.field("settled", COLUMN)  # kg/m², net, since the bed last moved
        self.exchanged = kind.field("exchanged", COLUMN)  # the sum of its magnitude, for the size of the budget
        self.handed = kind.field("handed", storage="local")  # each corner's part of it, in metres of bed
        self.eroded = kind.field("eroded", COLUMN, 2)  # as the law wanted, and what was held back of that
        self.friction = kind.field("friction_velocity", COLUMN, storage="kept" if layered else "local")
        self.balanced_profile = kind.field("balanced_profile", LATERAL, storage="boundary")
        self.is_balanced = kind.field("inflow_is_balanced", SIDE, storage="boundary")

    def terms(self) -> list[Term]:
        def bed_exchange(flow: Flow, value: Expr, phi: Expr) -> Form:
            """∫ (E − w γ c) φ over the bed, with c and φ as their means over the lowest layer"""
            value, phi = (part + dzeta(part) for part in (value, phi))
            return (self.erosion - self.deposition_speed * value) * phi * flow.bed

        def lowest_slope(flow: Flow, value: Expr, phi: Expr) -> Form:
            """Left alone, settling would tilt the lowest layer until its top were negative, wherever mixing is weak.

            So it settles freely, and what is eroded restores the tilt that mixing allows, up to a limit.
            """
            mixing = named("inverse_peclet", flow.eddy_diffusivity / (speed * flow.thickness))
            tilting = minimum(1 / (mixing + TINY), _MOST_TILT) * (1 + mixing)
            lifted = self.erosion * speed / maximum(self.deposition_speed, TINY if self.has_profile else speed)
            return (speed * value - tilting * lifted) * dzeta(phi) * flow.bed

        name, speed = self.kind.name, self.kind.number("settling")
        exchange = replace(Term.of(name, bed_exchange, Stepping.IMPLICIT), taken_from=self.settled)
        if not self.layered:
            return [exchange]
        return [settling.term(name, speed), Term.of(name, lowest_slope, Stepping.IMPLICIT, conservative=True), exchange]

    def carriage(self) -> Carriage:
        share = self.lag if self.has_profile and not self.layered else 1

        def entering(flow: Flow, given: Expr) -> Expr:
            """Water that is given no sand enters with as much as it would neither drop nor add to."""
            if self.enters_balanced:
                steady = (
                    self.balanced_profile if self.layered else inside(self.erosion / (self.deposition_speed + TINY))
                )
                given = where(self.is_balanced > 0, steady, given)
            return inside(share) * given

        return Carriage(share, entering, is_positive=True)

    def balancing(self, flow: Flow) -> Kernel:
        """Solves each column's own steady equation, since the layers' equilibrium is not quite Rouse's.

        Water that has only just entered lacks its turbulence and its shear, so it brings a developed channel's load.
        """
        steady, mixing = self.kind.field("steady_profile", PRISM_POINTS, storage="local"), flow.eddy_diffusivity
        entering = inside(steady)
        if flow.wake is not None:
            middle = fraction_above + layer_fraction / 2
            mixing = maximum(mixing, KARMAN * self.friction * flow.depth * middle * (1 - middle))
            height = 1 - middle + zeta * layer_fraction / 2
            developed = inside(norm(flow.mean_velocity) + self.friction / KARMAN * (1 + log(height + TINY)))
            given = norm(inside(flow.mean_velocity) + given_shear(flow.physics) * normal)
            entering *= minimum(maximum(developed, 0) / maximum(given, inside(norm(flow.mean_velocity)) / 2 + TINY), 2)
        phi = test_function(steady)
        own = [term.name for term in self.terms()]  # a user may have replaced them
        terms = (term for term in flow.physics.terms[self.kind.name] if term.name in own and term.implicit)
        form = summed(terms, flow, steady, phi) + vertical_mixing(flow, mixing, steady, phi)
        leak = _LEAK * self.kind.number("settling") * steady * phi * flow.bed
        statements = solve(steady, form - leak), assign(self.balanced_profile, entering)
        return Kernel(f"balance_of_{self.kind.name}", "the profile that enters by open edges", statements)

    def reach(self) -> Expr:
        """How deep a step may erode where the class covers the bed."""
        return corner_min(maximum(self.stores.available(self.kind), active_layer))

    def _reserve(self) -> Expr:
        """The mean depth that may be eroded, if each corner gives in proportion to its cover."""
        return named("reserve", triangle_mean(self.stores.cover(self.kind)) * self.reach())

    def _laid_down(self) -> Expr:
        return named("laid_down", bed_factor * self.settled / self.kind.number("packing"))

    def rates(self, flow: Flow) -> list[Statement]:
        kind, depth = self.kind, named("mean_depth", triangle_mean(flow.depth))
        drag = named("whole_drag", triangle_mean(whole_drag(flow, depth, self.has_roughness)))
        grains = felt_by(kind, flow, driving_velocity(flow), depth, drag)
        if self.has_roughness:
            roughness = triangle_mean(given_roughness)
        else:
            roughness = DEPTH_OVER_ROUGHNESS * depth * exp(-KARMAN / sqrt(maximum(drag, _SMOOTHEST_DRAG)))
        height = laws.reference_height(kind, depth, roughness)
        statements = [assign(self.erosion, flow.wetness * laws.erosion(kind, flow, grains, height))]
        if not self.has_profile:
            sticking = triangle_mean(maximum(1 - grains.stress / kind.number("deposition_stress"), 0))
            return [*statements, assign(self.deposition_speed, grains.settling * sticking), *self._rationing()]
        friction = sqrt(triangle_mean(nodal("mixing_stress", grains.total_stress)) / reference_density + TINY)
        statements.append(assign(self.friction, friction))
        rouse = named("rouse_number", grains.settling / (KARMAN * self.friction))
        if self.layered:
            statements += [
                column_sum(lowest_layer, where(in_bottom_layer, triangle_mean(flow.thickness), 0)),
                column_sum(lowest_mixing, where(in_bottom_layer, flow.eddy_diffusivity / 2, 0)),
            ]
            origin = maximum(triangle_mean(flow.bed_roughness), _LEAST_ORIGIN * height) / lowest_layer
            peclet = grains.settling * lowest_layer / (lowest_mixing + TINY)
            ratio = ratio_to_lowest_layer(rouse, named("relative_height", height / lowest_layer), origin, peclet)
        else:
            # A weir hands its neighbour the concentration itself, and thin water is one mixed body.
            lagging = flow.wetness * (1 - flow.physics.overflow.crossing())
            statements.append(assign(self.lag, 1 + lagging * (lag(rouse, height / depth) - 1)))
            ratio = ratio_to_depth_mean(rouse, named("relative_height", height / depth))
        return [*statements, assign(self.deposition_speed, grains.settling * ratio), *self._rationing()]

    def _rationing(self) -> list[Statement]:
        """Where a step could take more than the bed has, erosion and deposition are slowed alike.

        That keeps their balance, and the exchange with a thin active layer stays stable under any factor.
        """
        if self.stores.is_endless:
            return []
        cover, laid, kind = self.stores.cover(self.kind), self._laid_down(), self.kind
        left = named("left", maximum(self._reserve() + laid, 0))
        thinned = cover * minimum(left / (triangle_mean(cover) * active_layer + TINY), 1)
        wanted, allowed = kind.field("wanted", COLUMN, storage="local"), kind.field("allowed", COLUMN, storage="local")
        return [
            assign(self.erosion, self.erosion * where(laid < 0, thinned, minimum(cover + laid / active_layer, 1))),
            assign(wanted, dt * bed_factor * triangle_mean(self.erosion) / kind.number("packing")),
            assign(allowed, where(wanted > MOST_TAKEN * left, MOST_TAKEN * left / (wanted + TINY**2), 1)),
            assign(self.erosion, allowed * self.erosion),
            assign(self.deposition_speed, allowed * self.deposition_speed),
            assign(self.eroded, self.eroded + wanted * vector(1, 1 - allowed)),
        ]

    def handing_over(self, flow: Flow) -> list[Statement]:
        """Gives each corner its part of what has settled. None of it falls on dry land."""
        laid = self._laid_down()
        wet = nodal("wet_corners", flow.physics.wet_dry.corner_wetness(flow.depth) + _ON_DRY_LAND)
        falling = wet / triangle_mean(wet)
        counting = assign(self.exchanged, self.exchanged + abs(self.settled))
        if self.stores.is_endless:
            return [counting, assign(self.handed, laid * falling), assign(self.settled, 0)]
        # A concentration that dips below zero can overdraw a bare bed a little. That stays owed until more settles.
        taken, cover = named("taken", maximum(laid, -MOST_TAKEN * self._reserve())), self.stores.cover(self.kind)
        owed = where(laid < taken, self.settled * (1 - taken / minimum(laid, -(TINY**2))), as_expr(0))
        return [
            counting,
            assign(self.handed, taken * where(taken > 0, falling, cover / (triangle_mean(cover) + TINY**2))),
            assign(self.settled, owed),
        ]
