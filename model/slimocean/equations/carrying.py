"""Advection of particles, from face to face, in the field that the faces' fluxes imply.

That field is linear in a triangle, and its normal part is the same on both sides of every edge. In each pass a particle
follows a parabola, which is a second-order Runge-Kutta step, until its time is up or it meets a face.
"""

import math
from collections.abc import Sequence

from slimgen.language import Expr, dot, maximum, minimum, named, sqrt, vector, where
from slimgen.language.expression import Operand, as_expr
from slimgen.language.particles import (
    Action,
    Attribute,
    at_particle,
    crossing,
    edge,
    first_weights,
    kept_inside,
    layer,
    nodes_of,
    repeat,
    update,
    weights,
    when,
)

from .flow import dt
from .particle_state import TINY, Course, Edge, Stage, clock, edge_is, height, layer_count, nearly_zero
from .swept import mean_depth, mean_thickness, risen, swept

_TO_ENDS = (math.sqrt(3) - 1) / 2
_MOST_TURNING = 0.3  # the change of velocity in one pass, over the velocity
_LEAST_WAY, _LEAST_TIME = 1e-4, 1e-6  # of a pass, so that a particle cannot stall at a corner


def _rates(flux: Expr, at: Expr) -> Expr:
    """Of the weights, times the thickness. `flux` is at the Gauss points; edge e lies opposite corner e + 2."""
    starts, ends = (
        [named("at_end", flux[2 * e + p] + _TO_ENDS * (flux[2 * e + p] - flux[2 * e + 1 - p])) for e in range(3)]
        for p in (0, 1)
    )
    rates = [at[c] * (starts[c] + ends[c - 1]) - at[c - 2] * starts[c - 2] - at[c - 1] * ends[c - 2] for c in range(3)]
    return vector(*rates)


def _exit_rate(weight: Expr, speed: Expr, bend: Expr) -> Expr:
    """One over the time until weight + speed t + bend t²/2 is zero; if it never is, zero or less."""
    square = named("discriminant", speed * speed - 2 * bend * weight)
    root = named("root", sqrt(maximum(square, 0)))
    away = speed > 0
    rate = where(away, -bend, root - speed) / where(away, speed + root, 2 * (weight + nearly_zero))
    return named("exit_rate", where(square < 0, 0, rate))


def soonest(rates: Sequence[Expr], labels: Sequence[Operand]) -> tuple[Expr, Expr]:
    """The greatest rate, and its label."""
    most, label = rates[0], as_expr(labels[0])
    for rate, own in zip(rates[1:], labels[1:], strict=True):
        most, label = named("soonest", maximum(rate, most)), where(rate > most, own, label)
    return most, label


def _motion(course: Course) -> tuple[Expr, Expr]:
    """The first and second derivatives of the weights, and with layers of ζ, by the share of the step."""
    fluxes = nodes_of(swept(course.physics))[0]
    if not course.physics.layered:
        depths = nodes_of(mean_depth)[0, 0]
        slowness = named("per_depth", 1 / dot(depths, weights))
        speed = named("speed", slowness * named("rate", _rates(fluxes[0], weights)))
        return speed, named(
            "bend", slowness * (_rates(fluxes[0], speed) - named("deepening", dot(depths, speed)) * speed)
        )
    shear = named("shear", math.sqrt(3) / 2 * (fluxes[0] - fluxes[1]))
    flux = named("flux", (fluxes[0] + fluxes[1]) / 2 + height * shear)
    thickness, (top, bottom) = nodes_of(mean_thickness)[0, 0], at_particle(risen)
    slowness = named("per_thickness", 1 / maximum(dot(thickness, weights), 1e-9))
    bulge = named("bulge", sum(shear, as_expr(0)))
    across = named("speed", slowness * named("rate", _rates(flux, weights)))
    up = named(
        "rise", slowness * (top * (1 + height) + bottom * (1 - height) + bulge * (1 - height) * (1 + height)) / 2
    )
    thickening = named("thickening", dot(thickness, across))
    bend = _rates(flux, across) + up * _rates(shear, weights) - thickening * across
    lift = up * ((top - bottom) / 2 - bulge * height - thickening)
    return vector(*across, up), named("bend", slowness * vector(*bend, lift))


def within_column(course: Course) -> list[Action]:
    """After a crossing."""
    if not course.uneven_layers:
        return []
    return [update("the column may have fewer layers", {layer: minimum(layer, at_particle(layer_count) - 1)})]


def _one_pass(course: Course) -> list[Action]:
    (speed, bend), (now, later), layered = _motion(course), course.to_go, course.physics.layered
    rates, faces = [_exit_rate(weights[c], speed[c], bend[c]) for c in range(3)], [1, 2, 0]
    if layered:  # the face ahead alone, since a pass ends before the particle can turn round
        side = named("side", where(speed[3] < 0, -1, 1))
        rates.append(_exit_rate(1 - side * height, -side * speed[3], -side * bend[3]))
        faces.append(3)
    rate, face = soonest(rates, faces)
    pace, turning = (named(name, maximum(*abs(own)) + TINY) for name, own in (("pace", speed), ("turning", bend)))
    per_pace = named("per_pace", 1 / pace)
    limit = named("limit", maximum(turning * per_pace / _MOST_TURNING, 1))
    allowed = named("allowed", 1 / maximum(rate, limit))
    time = named("time", minimum(maximum(allowed, where(rate > limit, 0, _LEAST_TIME)), now))
    spent = named("spent", maximum(time, minimum(_LEAST_WAY * per_pace, _LEAST_WAY), _LEAST_TIME))
    meets = (rate > limit) & (allowed < now)
    moved = named("moved", time * (speed + time / 2 * bend))
    changes: dict[Attribute, Operand] = {
        first_weights: kept_inside(first_weights + moved[:2]),
        edge: where(meets & (face < 2.5), face, -1),
        course.to_go: vector(maximum(now - where(time * pace < _LEAST_WAY**2, spent, time), 0), later),
    }
    if layered:
        onward = named("onward", minimum(maximum(layer - side, 0), at_particle(layer_count) - 1))
        passes = meets & (face > 2.5) & (abs(onward - layer) > 0.5)
        changes[layer] = where(passes, onward, layer)
        changes[height] = where(passes, -side, minimum(maximum(height + moved[3], -1), 1))
    crosses = edge_is(Edge.INNER)
    return [
        *within_column(course),
        update("along a parabola, to the first face", changes),
        when(
            "it has met an edge",
            edge > -0.5,
            update(
                "into the next triangle, or out to sea",
                {own: where(crosses, value, own) for own, value in crossing().items()}
                | course.leaving(edge_is(Edge.OPEN), clock - (now + later) * dt),
            ),
        ),
    ]


def carried(course: Course) -> Action:
    """For the first share in `to_go`."""
    return repeat("the flow carries it", course.is_in(Stage.CARRIED) & (course.to_go[0] > 0), _one_pass(course))
