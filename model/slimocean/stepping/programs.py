"""All the programs of one model."""

from collections.abc import Sequence

from slimgen.language import Launch

from ..equations.physics import Physics
from . import common, depth_averaged, split
from .observing import Observations


def model_programs(
    physics: Physics,
    substeps: int,
    tides: int = 1,
    potential: Sequence[tuple[int, float]] = (),
    observations: Observations | None = None,
) -> dict[str, list[Launch]]:
    observations = observations or Observations(physics)
    scheme = split if physics.layered else depth_averaged
    step = common.forcing_launches(physics, tides, potential) + scheme.step_launches(physics, substeps)
    programs = {"step": step + observations.each_step(), **observations.programs()}
    return programs | (split.refreshing_programs(physics) if physics.layered else {})
