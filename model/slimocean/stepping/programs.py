"""All the programs of one model, and the fields that they hand on."""

from collections.abc import Mapping, Sequence

from slimgen.errors import FormError
from slimgen.language import Field, Launch
from slimgen.language.statements import variables_of

from ..components.component import Moment, Values
from ..components.physics import Physics
from ..equations import bores, boundary
from ..equations.flow import Flow
from ..equations.limiter import Limiter
from . import common, depth_averaged, split
from .observing import Observations
from .scalars import gain_of


def model_programs(physics: Physics, substeps: int, observations: Observations) -> dict[str, list[Launch]]:
    scheme = split if physics.layered else depth_averaged
    programs = {
        "step": [
            *physics.launches(Moment.STEP_START),
            boundary.open_boundary(Flow(physics))(),
            *scheme.step_launches(physics, substeps),
            *physics.launches(Moment.STEP_END),
            *observations.each_step(),
        ],
        **observations.programs(),
        "sum_transport": [split.sum_transport(Flow(physics))()] if physics.layered else [],
        "state_set": physics.launches(Moment.STATE_SET),
    }
    return {name: physics.derivations.supplied(launches) for name, launches in programs.items() if launches}


def kept_fields(physics: Physics) -> dict[Field, Values]:
    """What one step hands to the next beside the flow's own fields, with its first values."""
    kept = {field: first for own in physics.components for field, first in own._kept_fields().items()}
    if physics.limiter and not physics.layered:
        kept[bores.roller(Flow(physics))] = 0.0
    return kept | dict.fromkeys([common.volume_gain, *(gain_of(physics, group) for group in physics.groups)], 0.0)


def transient_fields(physics: Physics) -> list[Field]:
    """Large fields that a stage needs at different times, and only for a few launches."""
    if not physics.layered:
        return []
    flow = Flow(physics)
    limiters = [
        Limiter(name, field) for name, field in {**flow.tracer_fields, "velocity": flow.layered_velocity}.items()
    ]
    bounds = [field for limiter in limiters for field in (limiter.high, limiter.low)]
    return [field for own in physics.components for field in own._transient_fields(physics)] + bounds


def refuse_unwritten(programs: Mapping[str, Sequence[Launch]], given: set[str]) -> None:
    """A field that neither the host nor a kernel writes would read as zero."""
    launches = [launch for own in programs.values() for launch in own]
    written = given | {launch.field(own.target).name for launch in launches for own in launch.kernel.statements}
    for launch in launches:
        fields = (variable for variable in launch.kernel.variables if variable.kind == "field")
        for variable in sorted(
            (own for own in fields if launch.field(own).name not in written), key=lambda own: own.name
        ):
            statement = next(own for own in launch.kernel.statements if variable in variables_of(own.expressions))
            places = [own.place for own in statement.form.integrals if variable in variables_of([own.integrand])]
            raise FormError(
                f"nothing gives the field {variable.name} its values; make it a State or a Setting of a component, "
                "or use equations.field()",
                [*places, statement.place][0],
            )
