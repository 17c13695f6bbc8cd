"""Bed load and sliding, as amounts that each triangle shifts between its own corners.

The shifts are Galerkin's for a continuous bed, with upwinding that is third order where the bed is smooth and first
order at a front. They are in metres of bed over a corner's third of the triangle, for a bed of one class alone.
"""

from slimgen.language import (
    COLUMN,
    EDGE,
    SIDE,
    TRIANGLE,
    Expr,
    Field,
    Parameter,
    Statement,
    assign,
    corner_max,
    corner_min,
    dE,
    dot,
    edge_max,
    edge_per_area,
    grad,
    inner,
    inside,
    maximum,
    minimum,
    named,
    nodal,
    norm,
    normal,
    on_boundary,
    project,
    sqrt,
    test_function,
    triangle_mean,
    vector,
    where,
)
from slimgen.language.fields import basis_gradient

from ...equations.bed import bed_change, bed_factor
from ...equations.boundary import is_open
from ...equations.branching import only_if
from ...equations.constants import GRAVITY
from ...equations.flow import Flow, dt, inradius, still_depth
from ...equations.forced import Forced
from . import laws
from .grains import TINY, Grains, SedimentClass, active_layer, driving_velocity, felt_by, porosity, whole_drag
from .secondary_flow import turning
from .stores import Stores

_QUICKER = 1.05  # the current at which the law is tried again, for the speed of bed forms
_NEAR_CRITICAL = 0.25  # the least |1 − Fr²| in that speed
_HIGH_ORDER = 0.1  # a third would be third-order upwinding in full
_STEEPENING = 30  # upwinding is first order at a sharp step of one over this, of the depth
_SHARPNESS = 5  # a kink is sharp from one over this, of the slope
_LONGEST = 20  # inradii, for the length along a load that has no direction
_SLIDING_SPEED, _MOST_SLIDING = 0.01, 0.1  # m/s; and inradii in a step
# One over the stable step, for each unit of speed over the inradius, or of diffusivity over its square.
_WAVE_STRAIN, _COVER_STRAIN, _SPREADING_STRAIN = 1.5, 2, 2
_TRACE = 1e-3  # a cover that is too thin to limit the step
_LUMPED_EXCESS = 0.75  # the lumped mass matrix less the full one, on a corner's departure from the mean
_EDGE_PULL = 3  # at 1 an open edge would keep its first rate

bed_slope = named("bed_slope", -grad(still_depth))
surroundings = Field("surroundings", TRIANGLE, 3, "local")  # the means of `bed_slope` and `open_edges` at each vertex
has_last_load = Field("has_last_load", COLUMN)
bed_seconds = named("bed_seconds", dt * bed_factor / (1 - porosity))  # turns m/s of grains into a step's metres of bed
open_edges = named("has_an_open_edge", edge_max(where(on_boundary, is_open, 0)))
# At an open edge the mean slope is one-sided, and would pass for a kink.
_is_inland = named("is_inland", where(corner_max(surroundings[2]) > 0, 0, 1))


def _shifted_by(flux: Expr) -> Expr:
    """What a uniform flux brings to each corner."""
    return 3 * dot(flux, basis_gradient)


def sliding(flow: Flow) -> Expr:
    """A slope beyond the angle of repose diffuses until it is no steeper. One that is all dry stands."""
    steepness = named("steepness", norm(bed_slope))
    excess = maximum(steepness - Parameter("steepest_slope"), 0) / (steepness + TINY)
    reach = minimum(_SLIDING_SPEED * dt * bed_factor, _MOST_SLIDING * inradius) * inradius
    is_wet = flow.physics.wet_dry.is_wet(corner_max(flow.depth))
    return nodal("slid", _shifted_by(-where(is_wet, reach * excess, 0) * bed_slope))


class BedLoad:
    def __init__(
        self, kind: SedimentClass, stores: Stores, has_roughness: bool, feels_slope: bool, is_supplied: bool
    ) -> None:
        self.kind, self.stores = kind, stores
        self.has_roughness, self.feels_slope, self.is_supplied = has_roughness, feels_slope, is_supplied
        self.last_load = kind.field("last_load", TRIANGLE, 2)
        self.last_rate = kind.field("last_rate")  # of the class's gain, in m/s of grains
        self.supply = Forced(f"supply_of_{kind.name}", EDGE, storage="boundary")
        self.is_given = kind.field("supply_is_given", SIDE, storage="boundary")
        self.size, self.shift, self.entering, self.leaving = (
            kind.field(what, storage="local") for what in ("load_size", "shift", "entering", "leaving")
        )
        self.pace, self.allowed, self._celerity = (
            kind.field(what, COLUMN, storage="local") for what in ("pace", "allowed_load", "celerity")
        )
        self._load = kind.field("mean_load", TRIANGLE, 2, "local")

    def _grains(self, flow: Flow, quickening: float = 1) -> Grains:
        drag = whole_drag(flow, flow.depth, self.has_roughness)
        return felt_by(self.kind, flow, quickening * driving_velocity(flow), flow.depth, drag)

    def _heading(self, flow: Flow) -> tuple[Expr, Expr | float]:
        """The load's vector for each unit of its size, and the diffusivity that the slope gives it likewise."""
        grains = self._grains(flow)
        along = heading = named("heading", driving_velocity(flow) / (grains.speed + TINY))
        if not self.feels_slope:  # with no slope to balance it, secondary flow would be unstable at every scale
            return along, 0
        if not flow.physics.layered:
            heading = along + turning * vector(-along[1], along[0])
        stress = maximum(grains.total_stress, grains.stress, grains.critical_stress)
        rolling = named("rolling", sqrt(grains.weight / stress) / Parameter("slope_across"))
        heading = named("turned_heading", heading - rolling * (bed_slope - dot(bed_slope, along) * along))
        gain = maximum(1 - Parameter("slope_along") * dot(bed_slope, along), 0)
        return gain * heading / (norm(heading) + TINY), maximum(rolling, Parameter("slope_along"))

    def capacity(self, flow: Flow) -> tuple[Expr, Expr]:
        """The load's size over a level bed, and its vector over the real one."""
        size = flow.wetness * laws.bed_load(self.kind, flow, self._grains(flow))
        return size, named("level_load", size) * self._heading(flow)[0]

    def _load_statements(self, flow: Flow) -> list[Statement]:
        """The load is the mean of those at the step's two ends."""
        now, (heading, spreading) = self._load.like(f"load_of_{self.kind.name}", storage="local"), self._heading(flow)
        quicker = flow.wetness * laws.bed_load(self.kind, flow, self._grains(flow, _QUICKER))
        depth, current = triangle_mean(flow.depth), triangle_mean(flow.mean_velocity)
        damping = maximum(abs(1 - inner(current, current) / (GRAVITY * depth)), _NEAR_CRITICAL)
        response = triangle_mean(nodal("load_response", abs(quicker - self.size))) / (_QUICKER - 1)
        speeds = _WAVE_STRAIN * self._celerity + _SPREADING_STRAIN * corner_max(abs(self.size) * spreading) / inradius
        if not self.stores.is_endless:  # a mixture, or thin cover on rock, travels much faster than a bed form
            cover = self.stores.cover(self.kind)
            is_partial = (corner_min(cover) < 1) & (corner_max(cover) > _TRACE)
            speeds += where(is_partial, _COVER_STRAIN * corner_max(abs(self.size)) / active_layer, 0)
        return [
            assign(self.size, self.capacity(flow)[0]),
            assign(now, self.size * heading),
            assign(self._load, where(has_last_load > 0, (self.last_load + now) / 2, now)),
            assign(self.last_load, now),
            assign(self._celerity, response / (depth * damping)),
            assign(self.pace, Parameter("morphological_factor") / (1 - porosity) * speeds / inradius),
            assign(self.allowed, 1 / maximum(self.pace * dt, 1)),
        ]

    def _at_open_edges(self, flow: Flow) -> list[Statement]:
        """What enters is what the flow there can carry of the first bed, unless the case gives it.

        It is eased so that the edge moves with the bed just inside, and not on its own errors. See also inflow.py.
        """
        outward = named("outward_load", dot(inside(self._load), normal))
        risen = _EDGE_PULL * dot(inside(grad(bed_change)), normal) / edge_per_area
        restoring = minimum(maximum(1 - inside(self._celerity) * risen / (norm(inside(self._load)) + TINY), 0), 2)
        supply = inside(self.stores.first_cover(self.kind) * self.allowed) * maximum(-outward, 0) * restoring
        if self.is_supplied:
            given = inside(nodal("wetness_at_edge", flow.wetness)) * self.supply.value
            supply = where(self.is_given > 0, where(dot(inside(flow.transport), normal) < 0, given, 0), supply)
        statements = []
        for target, flux in ((self.entering, supply), (self.leaving, maximum(outward, 0) * inside(self.allowed))):
            statements += [
                project(target, where(on_boundary, is_open * flux, 0) * test_function(target) * dE),
                assign(target, bed_seconds * (target + 3 * triangle_mean(target)) / 4),  # as the mass matrix lumps it
            ]
        return only_if(f"open_to_{self.kind.name}", open_edges > 0, statements, (self.entering, 0), (self.leaving, 0))

    def statements(self, flow: Flow) -> list[Statement]:
        load = named("triangles_load", triangle_mean(self._load))
        along = named("load_direction", load / (norm(load) + TINY))
        length = named("length_along", 2 / (3 * triangle_mean(nodal("reach", abs(dot(along, basis_gradient)))) + TINY))
        slope = dot(along, bed_slope)
        around = nodal(f"slope_under_{self.kind.name}", dot(along, vector(surroundings[0], surroundings[1])))
        kink = named("kink", slope - triangle_mean(around))
        # A front is a kink in a slope that is steep enough for its crest to overtake its foot.
        length, steepest = minimum(length, _LONGEST * inradius), maximum(abs(slope), corner_max(abs(around)))
        sharpness = minimum((_SHARPNESS * kink / (steepest + TINY)) ** 2, 1)
        front = named(
            "front", _is_inland * minimum(_STEEPENING * length * steepest / triangle_mean(flow.depth) * sharpness, 1)
        )
        upwinding = self._celerity * length * (front * slope / 2 + (1 - front) * _HIGH_ORDER * kink)
        shift = _shifted_by(load - upwinding * along) + (1 - front) * self._unlumping()
        return [
            *self._load_statements(flow),
            assign(self.shift, bed_seconds * self.allowed * shift),
            *self._at_open_edges(flow),
        ]

    def _unlumping(self) -> Expr:
        """What the full mass matrix would add, at the last step's rates. Without it a dune would shed waves.

        It is a small part of a smooth load, and is held to that, so that it moves nothing where the bed lies still.
        """
        uneven = nodal(
            f"uneven_rate_of_{self.kind.name}", _LUMPED_EXCESS * (self.last_rate - triangle_mean(self.last_rate))
        )
        if not self.stores.is_endless:
            cover = self.stores.cover(self.kind)
            uneven *= corner_min(cover) / (corner_max(cover) ** 2 + TINY)
        most = _is_inland * corner_min(abs(self.size)) / (2 * inradius)
        return uneven * named("unlumped", most / (maximum(corner_max(abs(uneven)), most) + TINY**2))
