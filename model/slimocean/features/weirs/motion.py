"""Crests that move: those of a case's formulas and files, and a fort.14's under ADCIRC's file of changes."""

import math
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from slimgen.errors import InputError
from slimgen.files.units import FOOT

from ...components.setup_context import SetupContext
from ...inputs import report
from ...inputs.adcirc.weir_changes import crest_in_time, read_entries
from ...inputs.places import Period, Series, combined
from ...inputs.report import Reading
from ...inputs.sampling import sampled, varies_in_time
from ...inputs.sources import FileSource, Source
from ...mesh.geometry import Geometry
from .crests import Crests, ground_under, raised_to_ground

_NEAR = 1e-2  # of a weir's edge, within which a point means its node
_STEPS_IN_A_CHANGE, _SHORTEST_LIMIT = 8, 10.0  # s


@dataclass
class CrestMotion:
    sources: dict[int, Source]  # by the weir's number
    courses: list[tuple[np.ndarray, np.ndarray]]  # some of the edges' ends, and [time, crest] for them

    def heights(self, crests: Crests, geometry: Geometry, period: Period) -> Series:
        """Gives the crest at both ends of every edge."""
        ends, parts, ground = [], [], ground_under(crests, geometry)
        for owner, source in self.sources.items():
            ends.append(np.flatnonzero(np.repeat(crests.owner == owner, 2)))
            places = geometry.places(geometry.mesh.ends(crests.edges).ravel()[ends[-1]])
            parts.append(sampled(source, "weirs.crest", places, period))
        if self.courses:
            ends.append(np.concatenate([own for own, _ in self.courses]))
            parts.append(self._changes())

        def merged(*values: np.ndarray) -> np.ndarray:
            heights = crests.height.copy()
            for own, part in zip(ends, values, strict=True):
                heights.flat[own] = part
            return raised_to_ground(heights, ground, geometry)

        return combined(parts, merged)

    def _changes(self) -> Series:
        times = np.unique(np.concatenate([course[0] for _, course in self.courses]))
        longest = max(np.diff(times).min(initial=math.inf) / _STEPS_IN_A_CHANGE, _SHORTEST_LIMIT)

        def record(i: int) -> np.ndarray:
            return np.concatenate([np.full(len(own), np.interp(times[i], *course)) for own, course in self.courses])

        return Series(times, record, longest)


def _courses(source: FileSource, context: SetupContext, crests: Crests) -> list[tuple[np.ndarray, np.ndarray]]:
    source.uses("start")
    geometry, path, run = context.geometry, source.paths[0], context.whole_run
    unit, hot_start = FOOT if context.case.mesh.units == "ft" else 1, source.start or 0.0
    hot_start = (hot_start - run.start).total_seconds() if isinstance(hot_start, datetime) else hot_start
    near = geometry.mesh.ends(crests.edges)
    far = np.where(crests.partners[:, None] < 0, near, geometry.mesh.ends(crests.partners)[:, ::-1])
    reach = _NEAR * np.hypot(*geometry.offsets(near[:, 0], geometry.mesh.points[near[:, 1]]).T)[:, None]
    ground, courses = ground_under(crests, geometry), list[tuple[np.ndarray, np.ndarray]]()

    def is_at(nodes: np.ndarray, point: tuple[float, float]) -> np.ndarray:
        offsets = geometry.offsets(nodes, np.multiply(point, 1 if geometry.mesh.crs else unit))
        return (np.hypot(offsets[..., 0], offsets[..., 1]) <= reach) & (crests.owner == -1)[:, None]

    for entry in read_entries(path):
        first, second = entry.points[0], entry.points[-1]
        found = is_at(near, first) | is_at(far, first)
        if not len(own := np.flatnonzero(found & (is_at(near, second) | is_at(far, second) | (near == far)))):
            raise InputError(f"{entry.place}: {geometry.mesh.name} has no weir with a node, or a pair of them, there")
        if any(np.isin(own, taken).any() for taken, _ in courses):
            raise InputError(f"{entry.place}: an earlier line changes the same node")
        crest, bed = crests.height.flat[own[0]] / unit, ground.flat[own[0]] / unit
        courses.append((own, crest_in_time(entry, path.parent, crest, bed, hot_start, run.last) * [[1], [unit]]))
    heights = np.concatenate([course[1] for _, course in courses] or [np.zeros(1)])
    report.record(Reading("crest", str(path), f"{len(courses)} changes", range=(heights.min(), heights.max())))
    return courses


def crest_motion(context: SetupContext, crests: Crests | None) -> CrestMotion | None:
    case, geometry = context.case, context.geometry
    if case.mesh.weir_changes and (crests is None or not (crests.owner == -1).any()):
        raise (case.mesh.key / "weir_changes").error(f"{geometry.mesh.name} has no weirs of its own")
    if crests is None:
        return None
    nodes = geometry.mesh.ends(crests.edges)[:, 0]
    sources = {
        owner: options.crest
        for owner, options in enumerate(case.weirs.values())
        if varies_in_time(
            options.crest, "weirs.crest", geometry.places(nodes[crests.owner == owner]), context.whole_run
        )
    }
    courses = _courses(case.mesh.weir_changes, context, crests) if case.mesh.weir_changes else []
    return CrestMotion(sources, courses) if sources or courses else None
