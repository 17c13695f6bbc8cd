"""The step and the sub-step count: the longest that the mesh, the waves and the mixing allow."""

import math
from dataclasses import dataclass

import numpy as np

from ..case.schema import MOST_SUBSTEPS
from ..components.physics import Physics
from ..components.site import Site
from ..equations.constants import GRAVITY

EXTERNAL_CFL, INTERNAL_CFL = 0.55, 0.45  # step × speed / inradius
_FLAT_CFL = 0.45
_MOST_AUTOMATIC_SUBSTEPS = {True: 30, False: 10}  # with layers and without
MOST_STEPS = 1e10


@dataclass
class Timing:
    step: float
    substeps: int
    limit: float  # the longest step that seems safe with these sub-steps
    cause: str
    triangle: int
    wave_speeds: np.ndarray  # of the surface, in each triangle


def released_speed(still_depth: np.ndarray, elevation: np.ndarray) -> float:
    """The fastest current that a fall of the surface across one triangle can start: 2 (c above − c below).

    Both arrays are [triangle, corner].
    """
    depth = np.maximum(still_depth + elevation, 0)
    highest = np.where(depth > 0, elevation, -np.inf).max(axis=1, keepdims=True)
    head = np.clip(highest + still_depth, depth, depth.max(axis=1, keepdims=True))
    return float(2 * (np.sqrt(GRAVITY * head) - np.sqrt(GRAVITY * depth)).max())


def choose_timing(
    site: Site,
    physics: Physics,
    highest_water: np.ndarray,
    released: float,
    step: float | None = None,
    substeps: int | None = None,
) -> Timing:
    """`highest_water` is at each node, and `released` is the speed that the initial state can set off.

    A `step` and `substeps` given here stand in for "auto".
    """
    case, geometry = site.case, site.geometry
    options, corners, radius = case.time, geometry.mesh.triangles, geometry.inradii
    waves = np.sqrt(GRAVITY * np.maximum(geometry.depth + highest_water, case.physics.film)[corners].max(axis=1))
    current = np.maximum(np.minimum(options.max_speed, waves), released)
    external = EXTERNAL_CFL * radius / waves if physics.layered else _FLAT_CFL * radius / (waves + current)
    internal = sum(own._wave_speed(site) for own in physics.components)
    limits = {"currents and internal waves": INTERNAL_CFL * radius / (current + internal)}
    with np.errstate(divide="ignore"):
        for own in physics.components:
            limits |= own._step_limits(site, physics)
    count = substeps if isinstance(options.substeps, str) else options.substeps
    if (given := step if isinstance(options.step, str) else options.step) is not None:
        needed = math.ceil(given / external.min() - 1e-9)
        if count is None and needed > MOST_SUBSTEPS:
            raise (options.key / "step").error(
                f"surface waves would need {needed} sub-steps; the most is {MOST_SUBSTEPS}"
            )
        count = count or needed
    limits["surface waves"] = external * (count or _MOST_AUTOMATIC_SUBSTEPS[physics.layered])
    cause = min(limits, key=lambda name: limits[name].min())
    limit = float(limits[cause].min())
    if given is None:
        interval = min(case.output.every, options.duration)
        finer = case.output.stations_every or interval
        interval = finer if math.isclose(interval / finer, round(interval / finer)) else interval
        given = interval / math.ceil(interval / limit)
    if options.duration / given > MOST_STEPS:
        raise options.key.error(
            f"the run would take {options.duration / given:.1e} steps of {given:.3g} s, which {cause} "
            f"set at {geometry.describe(int(limits[cause].argmin()))}"
        )
    return Timing(
        given, count or math.ceil(given / external.min() - 1e-9), limit, cause, int(limits[cause].argmin()), waves
    )
