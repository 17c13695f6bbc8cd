"""The vertex-based limiter: each element is scaled about its mean until its corners lie within their bounds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from slimgen.language import (
    CELL,
    COLUMN,
    VERTEX,
    VERTEX_LAYER,
    Expr,
    Field,
    Parameter,
    Statement,
    above,
    assign,
    at_bottom,
    at_top,
    below,
    corner_max,
    corner_min,
    gather_max,
    gather_min,
    in_bottom_layer,
    in_top_layer,
    maximum,
    minimum,
    named,
    nodal,
    prism_mean,
    triangle_mean,
    vector,
    where,
    zeta,
)
from slimgen.language.spaces import Space

from .copies import Role
from .flow import Flow, Unknowns

_SLACK = 1e-12  # keeps round-off at one corner from flattening a whole prism

epsilon = Parameter("epsilon")  # of the precision in use
prism_volume = Field("prism_volume", CELL)


def _borrowed(mean: Expr) -> Expr:
    """What lifts a negative mean to zero, from the prisms above and below."""
    content = named("content", mean * prism_volume)

    def taken_from(other: Expr) -> Expr:
        return minimum(maximum(-content, 0), maximum(other, 0)) - minimum(maximum(-other, 0), maximum(content, 0))

    upper = where(in_top_layer, 0, taken_from(above(mean) * above(prism_volume)))
    lower = where(in_bottom_layer, 0, taken_from(below(mean) * below(prism_volume)))
    return named("borrowed", (upper + lower) / prism_volume)


def _kept_share(deviation: Expr, mean: Expr, ceiling: Expr, floor: Expr) -> Expr:
    room = named("room", where(deviation > 0, ceiling, floor) - mean)
    return named("kept_share", minimum(corner_min((abs(room) + _SLACK) / (abs(deviation) + _SLACK)), 1))


@dataclass(frozen=True)
class Bounds:
    """What a user's limiter is told of the element."""

    mean: Expr
    floor: Expr  # this and the ceiling are at each corner
    ceiling: Expr
    slope: Expr  # the part of the value that the model's limiter scales down


UsersLimiter = Callable[[Flow, Expr, Bounds], Expr]


class Limiter:
    """The limiter of the field `name`, which serves it at every time level."""

    def __init__(self, physics: Unknowns, name: str, like: Field) -> None:
        def copy(role: Role, space: Space) -> Field:
            return like.like(physics.names.of_copy(name, role), space)

        self.layered = like.space.layered
        self.salty = self.layered and name == "tracers"  # temperature and salinity
        members = physics.tracer_groups.get(name, ())
        self.is_positive = any(physics.carriages[one].is_positive for one in members if one in physics.carriages)
        element, vertex = (CELL, VERTEX_LAYER) if self.layered else (COLUMN, VERTEX)
        self.mean, self.high, self.low = (copy(role, element) for role in (Role.MEAN, Role.HIGH, Role.LOW))
        self.ceiling, self.floor = copy(Role.CEILING, vertex), copy(Role.FLOOR, vertex)

    def _mean(self, flow: Flow, value: Expr, near: Expr | float = 0) -> Statement:
        """The mean is summed as a departure from `near`, so that a uniform field's mean has no round-off."""
        thickness = triangle_mean(flow.thickness)
        weight = nodal("corner_weight", 3 * thickness + flow.thickness)  # as the rows of the mass matrix sum
        return assign(self.mean, near + prism_mean(nodal("departure", weight * (value - near))) / (4 * thickness))

    def tracer_bounds(self, flow: Flow, value: Expr, before: Expr) -> list[Statement]:
        """Bounds from the mean and the corners at the step's start. Means alone would tear a sloping stratification."""
        high, low = corner_max(before), corner_min(before)
        # A stored corner may round past its bound, which would then widen a little at every step.
        return [
            self._mean(flow, value, high),
            assign(self.high, maximum(self.mean, high - epsilon * abs(high))),
            assign(self.low, minimum(self.mean, low + epsilon * abs(low))),
        ] + [assign(prism_volume, prism_mean(flow.thickness))] * self.salty

    def velocity_bounds(self, flow: Flow, value: Expr) -> list[Statement]:
        """Bounds from the prism's mean, and from that of a face on the surface or the bed."""
        surface = where(in_top_layer, at_top(triangle_mean(value)), self.mean)
        bed = where(in_bottom_layer, at_bottom(triangle_mean(value)), self.mean)
        return [
            self._mean(flow, value),
            assign(self.high, maximum(self.mean, surface, bed)),
            assign(self.low, minimum(self.mean, surface, bed)),
        ]

    def gathers(self) -> list[Statement]:
        return [gather_max(self.ceiling, self.high), gather_min(self.floor, self.low)]

    def _bounds(self) -> tuple[Expr, Expr]:
        if not self.layered:
            return self.ceiling, self.floor
        return (
            maximum(self.ceiling, where(zeta > 0, above(self.ceiling), below(self.ceiling))),
            minimum(self.floor, where(zeta > 0, above(self.floor), below(self.floor))),
        )

    def limited(self, flow: Flow, field: Field, users: Sequence[UsersLimiter | None]) -> Statement:
        """`users` has, for each tracer of the field, any limiter that takes the place of the model's."""
        ceiling, floor = self._bounds()
        deviation = named("deviation", field - self.mean)
        lift: Expr | float = 0
        if self.salty:  # mixing under a sharp halocline can overdraw a prism of fresh water
            lift = vector(0, _borrowed(self.mean[1]))
            floor = vector(floor[0], maximum(floor[1], minimum((self.mean + lift)[1], 0)))
        elif self.is_positive:
            floor = maximum(floor, minimum(self.mean, 0))
        scale = _kept_share(deviation, self.mean + lift, ceiling, floor)
        values = list(field + (lift + (scale - 1) * deviation))
        for i, limiter in enumerate(users):
            if limiter:
                bounds = Bounds((self.mean + lift)[i], floor[i], ceiling[i], deviation[i])
                values[i] = limiter(flow, (field + lift)[i], bounds)
        return assign(field, vector(*values))

    def limited_shear(self, flow: Flow, velocity: Field, users: UsersLimiter | None) -> Statement:
        """Scales only the departure from the depth mean, whose energy then cannot grow.

        Were the depth mean's slope clipped in some layers, restoring the transport would give it back for nothing.
        """
        deviation = named("deviation", velocity - self.mean)
        common = flow.mean_velocity - prism_mean(flow.thickness * flow.mean_velocity) / prism_mean(flow.thickness)
        ceiling, floor = self._bounds()
        if users:
            return assign(velocity, users(flow, velocity, Bounds(self.mean, floor, ceiling, deviation - common)))
        scale = _kept_share(deviation, self.mean, ceiling, floor)
        return assign(velocity, velocity + (scale - 1) * (deviation - common))
