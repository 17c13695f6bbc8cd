"""Boundaries that hold to a rating curve.

The wave that leaves is kept, and the one that enters is that which puts the whole section on the curve. Unlike a level
that follows the last discharge, that is stable for any curve of an outflow.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Self

import numpy as np

from slimgen.language import (
    COLUMN,
    SIDE,
    Expr,
    Field,
    Form,
    Kernel,
    Launch,
    Parameter,
    dE,
    dot,
    inside,
    maximum,
    minimum,
    named,
    normal,
    project,
    sqrt,
    test_function,
    where,
)
from slimgen.runtime.machine import Machine
from slimgen.runtime.relay import Gathering

from ..case.schema import BoundaryOptions, Case
from ..components.extensions import UsersPart
from ..components.feature import Constants, Feature
from ..components.feature_run import FeatureRun
from ..components.setup_context import SetupContext
from ..equations.boundary import elevation_before_ramp
from ..equations.constants import GRAVITY
from ..equations.flow import Flow, Unknowns
from ..inputs.rating_curves import read_rating
from ..mesh.domain import Domain
from ..mesh.excerpt import Excerpt
from ..mesh.geometry import Geometry

_READING, _TINY, _FAR = "read_rated_edges", 1e-12, 1e3
_SUMS = ("outflow", "admittance", "pressure", "conveyance")  # of q, c, c η and c³ along a boundary

rated_number = Field("rated_number", SIDE)  # of the edge's curve, from 1
triangle_area = Field("triangle_area", COLUMN)


def _sums(number: int) -> Field:
    return Field(f"rated_sums{number}", COLUMN, len(_SUMS))


def _celerity(flow: Flow) -> Expr:
    """Dry ground counts for nothing."""
    return named("edge_celerity", sqrt(GRAVITY * maximum(inside(flow.depth) - 2 * flow.physics.wet_dry.films(1), 0)))


def _extended(curve: np.ndarray) -> np.ndarray:
    """Rows of a discharge and a level. The ends go on straight, but the flow does not turn round below the first."""
    (flow, level), (rise, climb) = curve[0], curve[1] - curve[0]
    dry = [[0, level - (flow * climb / rise if rise else 0)]] if flow > 0 else []
    low = np.array([*dry, *curve])
    return np.array([low[0] - [0, _FAR], *low, curve[-1] + _FAR * (curve[-1] - curve[-2])])


def _refuse_runaway(options: BoundaryOptions, curve: np.ndarray, geometry: Geometry, edges: np.ndarray) -> None:
    """An inflow that grows faster with the level than waves can carry it off has no steady state."""
    ends = geometry.mesh.ends(edges)
    lengths = geometry.edge_lengths(edges)
    for (q0, z0), (q1, z1) in pairwise(curve):
        if q1 - q0 > (z1 - z0) * np.sqrt(GRAVITY * np.maximum(geometry.depth[ends] + z1, 0)).mean(axis=1) @ lengths:
            raise (options.key / "rating").error(
                f"from {q0:g} to {q1:g} m³/s the inflow grows faster with the level than waves can carry it off, "
                "so it would run away; give a level or a discharge"
            )


class _RatingRun(FeatureRun):
    def __init__(self, feature: "RatingCurves", domain: Domain, machine: Machine) -> None:
        self.feature, self.machine, self.reference = feature, machine, domain.geometry.reference_level
        self._gatherings = [Gathering(machine, domain.owned_index(np.unique(edges // 3))) for edges in feature.edges]
        self._extremes = [(math.inf, -math.inf)] * len(feature.edges)  # of the level

    def lead_step(self, length: float) -> bool:
        self.machine.run(_READING)
        for number, gather in enumerate(self._gatherings):
            sums = list(map(math.fsum, gather(_sums(number)).T))
            self.machine.set_parameters(
                **{f"rated{number}_{name}": total for name, total in zip(_SUMS, sums, strict=True)}
            )
            level, (low, high) = self.reference + sums[2] / (sums[1] + _TINY), self._extremes[number]
            self._extremes[number] = (min(low, level), max(high, level)) if sums[1] else (low, high)
        return True

    def notes(self) -> list[str]:
        return [
            f"{options.key / 'rating'}: the level there went from {low:.4g} to {high:.4g} m, beyond the curve's "
            f"{curve[0, 1]:.4g} to {curve[-1, 1]:.4g} m, whose ends were carried on straight"
            for options, curve, (low, high) in zip(self.feature.rated, self.feature.curves, self._extremes, strict=True)
            if high > curve[-1, 1] + 1e-3 or (low < curve[0, 1] - 1e-3 and curve[0, 0] > 0)
        ]


class RatingCurves(Feature):
    def __init__(self, rated: list[BoundaryOptions]) -> None:
        self.rated = rated

    @classmethod
    def of(cls, case: Case, users: Sequence[UsersPart]) -> Self | None:
        return cls(rated) if (rated := [options for options in case.boundary.values() if options.rating]) else None

    def prepare(self, context: SetupContext) -> None:
        for options in self.rated:
            for name in sorted(options.given - {"rating", "rating_inflow", "temperature", "salinity", "tracers"}):
                raise (options.key / name).error("the rating curve sets this boundary's level and flow")
        self.curves = [read_rating(options.rating, options.key / "rating") for options in self.rated]
        self.edges = [next(o.edges for o in context.openings if o.options is options) for options in self.rated]
        self._take_curves(context)

    def _take_curves(self, context: SetupContext) -> None:
        for number, (options, curve, edges) in enumerate(zip(self.rated, self.curves, self.edges, strict=True)):
            if curve[-1, 1] <= (bed := -context.geometry.depth[context.geometry.mesh.ends(edges)].max()):
                raise (options.key / "rating").error(
                    f"all of its levels are under the bed there, which is at {bed:.4g} m"
                )
            if options.rating_inflow:
                _refuse_runaway(options, curve, context.geometry, edges)
            context.parameters |= {f"rated{number}_{name}": 0.0 for name in _SUMS}
            for point, (flow, level) in enumerate(_extended(curve)):
                context.parameters[f"rated{number}_flow{point}"] = -flow if options.rating_inflow else flow
                context.parameters[f"rated{number}_level{point}"] = level - context.geometry.reference_level

    def meet_equations(self, context: SetupContext, physics: Unknowns) -> None:
        self.physics = physics

    def settled(self, part: Excerpt) -> dict[str, Any]:
        return {"curves": self.curves, "edges": list(map(part.renumbered_edges, self.edges))}

    def _on_curve(self, number: int) -> tuple[Expr, Expr]:
        """The level, and the outflow over the conveyance, at which Q + Σc η is what leaves."""
        outflow, admittance, pressure, conveyance = (Parameter(f"rated{number}_{name}") for name in _SUMS)
        points = [
            (Parameter(f"rated{number}_flow{i}"), Parameter(f"rated{number}_level{i}"))
            for i in range(len(_extended(self.curves[number])))
        ]
        flow, level = points[1]
        for i, ((q0, z0), (q1, z1)) in enumerate(pairwise(points)):
            # The first piece is far longer than the rest, so it counts back from its end, to keep the digits.
            q, z = (q0, z0) if i else (q1, z1)
            share = (outflow + pressure - q - admittance * z) / maximum(q1 - q0 + admittance * (z1 - z0), _TINY)
            share = named("share_of_piece", minimum(maximum(share, 0 if i else -1), 1 if i else 0))
            flow, level = flow + share * (q1 - q0), level + share * (z1 - z0)  # type: ignore[assignment]
        return level, flow / (conveyance + _TINY)

    def boundary_level(self, flow: Flow, others: Expr) -> Expr:
        for number in range(len(self.rated)):
            level = self._on_curve(number)[0] - elevation_before_ramp
            others = where(abs(rated_number - number - 1) < 0.5, level, others)
        return others

    def boundary_outflow(self, flow: Flow) -> Expr | float:
        shares = (where(abs(rated_number - n - 1) < 0.5, self._on_curve(n)[1], 0) for n in range(len(self.rated)))
        return sum(shares) * _celerity(flow) ** 3

    def programs(self) -> dict[str, list[Launch]]:
        flow, statements = Flow.between_steps(self.physics), []
        celerity, level = _celerity(flow), inside(flow.physics.wet_dry.water_level(flow))
        parts = dot(inside(flow.transport), normal), celerity, celerity * level, celerity**3
        for number in range(len(self.rated)):
            one, weight = (
                test_function(_sums(number)),
                where(abs(rated_number - number - 1) < 0.5, inside(triangle_area), 0),
            )
            statements.append(
                project(_sums(number), sum((weight * part * one[i] * dE for i, part in enumerate(parts)), Form()))
            )
        return {_READING: [Kernel(_READING, "what reaches boundaries that have a rating curve", statements)()]}

    def constants(self, context: SetupContext, domain: Domain, physics: Unknowns) -> Constants:
        numbers = np.zeros(domain.geometry.twins.shape)
        for number, edges in enumerate(self.edges, 1):
            numbers.flat[edges] = number
        return {
            rated_number: lambda: numbers[domain.triangles][:, None, None, None],
            triangle_area: lambda: domain.geometry.areas[domain.triangles].reshape(-1, 1, 1, 1, 1),
        }

    def start(self, domain: Domain, machine: Machine, step: float) -> FeatureRun:
        return _RatingRun(self, domain, machine)
