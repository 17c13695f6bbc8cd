"""All the programs of one model."""

from collections.abc import Sequence

from slimgen.language import Field, Launch

from ..equations.density import density
from ..equations.flow import Flow
from ..equations.limiter import Limiter
from ..equations.mixing import viscosity_field
from ..equations.physics import Physics
from ..equations.pressure import pressure_potential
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


def transient_fields(physics: Physics) -> list[Field]:
    """Large fields that a stage needs at different times, and only for a few launches."""
    if not physics.layered:
        return []
    flow = Flow(physics)
    limiters = [Limiter(name, field) for name, field in {**flow.groups, "velocity": flow.layered_velocity}.items()]
    return [
        density,
        pressure_potential,
        viscosity_field(physics),
        *(field for limiter in limiters for field in (limiter.high, limiter.low)),
    ]
