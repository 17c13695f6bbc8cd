"""All the programs of one model, and the fields that they hand on."""

from collections.abc import Mapping, Sequence
from enum import Enum

from slimgen.errors import FormError
from slimgen.language import COLUMN, Expr, Field, Kernel, Launch, Parameter, assign, maximum
from slimgen.language.statements import variables_of

from ..components.feature import Values
from ..components.physics import Physics
from ..equations import bores, boundary, rounding
from ..equations.flow import Flow, TimeLevel, dt, inradius
from ..equations.limiter import prism_volume
from ..scheme import contents, moving_bed, objectives
from ..scheme.closing import volume_gain
from ..scheme.external_mode import RK2, RK3, SSP32, ExternalMode, Method
from ..scheme.health import failed_at, failure, last_sound
from ..scheme.imex import carried_tendency
from ..scheme.layered import sum_transport
from ..scheme.limiting import limiters_of
from ..scheme.observing import Observations
from ..scheme.scalars import gain_of
from ..scheme.step import global_step
from . import levels
from .local_schedule import local_programs

_MOST_CURRENT_CFL = 0.5
halvings_wanted = Field("halvings_wanted", COLUMN)


class StepMode(Enum):
    """How the step is divided."""

    GIVEN = "given"  # as the case says, and no otherwise
    GLOBAL = "global"  # all triangles alike, and in halves where the flow outruns the plan
    LOCAL = "local"


def method_of(physics: Physics, mode: StepMode) -> Method:
    """The external mode's method. Without layers its stages are nearly all the work, and RK2 goes further for it."""
    if mode is StepMode.LOCAL or (mode is StepMode.GLOBAL and physics.layered):
        return SSP32
    return RK3 if physics.layered else RK2


def _gauge(physics: Physics) -> Kernel:
    flow = Flow(physics)
    statements, current = levels.current_statements(flow)
    waves = levels.wave_speed(flow) + (0 if physics.layered else current)
    rate = maximum(current / _MOST_CURRENT_CFL, waves * Parameter("wave_strain")) / inradius
    excess = levels.undivided_step * maximum(rate, flow.closure_rate)
    return Kernel(
        "gauge_pace", "how often the step must be halved", statements, assign(halvings_wanted, levels.level_for(excess))
    )


def _closure_gauge(name: str, rate: Expr) -> list[Launch]:
    """Measures a closure's need for a note. `rate` is one over its longest step, or a plain zero without one."""
    if not rate.scalars[0].free_symbols:
        return []
    halvings = assign(halvings_wanted, levels.level_for(dt * rate))
    return [Kernel(name, "how often the closure would have the step halved", halvings)()]


def model_programs(
    physics: Physics, mode: StepMode, divisions: int, observations: Observations
) -> dict[str, list[Launch]]:
    """`divisions` is the number of sub-steps, or the deepest level."""
    forcing = [*moving_bed.before_whole_step(physics), *physics.forcing(), boundary.open_boundary(Flow(physics))()]
    taken = [*moving_bed.after_whole_step(physics), *physics.bed_moved(), *observations.each_step()]
    programs, local = {}, {}
    if mode is StepMode.LOCAL:
        state = [*Flow(physics).fields, *carried_fields(physics), failed_at, failure, last_sound]
        local, programs["step_taken"] = local_programs(physics, divisions, forcing, state), taken
    else:
        external = ExternalMode(physics, method_of(physics, mode), divisions)
        programs["step"] = [*forcing, *global_step(physics, external), *taken]
    programs |= {
        **observations.programs(),
        **contents.programs(physics),
        **objectives.programs(physics),
        "gauge_pace": [_gauge(physics)()] if mode is StepMode.GLOBAL else [],
        "gauge_closure": _closure_gauge("gauge_closure", Flow(physics).closure_rate) if mode is StepMode.GIVEN else [],
        "gauge_shear": _closure_gauge("gauge_shear", Flow(physics).breakdown_rate),
        "sum_transport": [sum_transport(Flow(physics))()] if physics.layered else [],
        "state_set": physics.state_set(),
        **{name: launches for feature in physics.features for name, launches in feature.programs().items()},
    }
    return local | {name: physics.derivations.supplied(launches) for name, launches in programs.items() if launches}


def carried_fields(physics: Physics) -> dict[Field, Values]:
    """What one step hands to the next beside the flow's own fields, with its first values."""
    carried = {field: first for feature in physics.features for field, first in feature.state_fields().items()}
    if physics.limiter and not physics.layered:
        carried[bores.roller(Flow(physics))] = 0.0
    gains = [volume_gain, *(gain_of(physics, group) for group in physics.groups)]
    summed = [Flow(physics).elevation, *Flow(physics).groups.values(), *gains]
    return carried | dict.fromkeys([*gains, *map(rounding.remainder_of, summed), *moving_bed.bed_state(physics)], 0.0)


def transient_fields(physics: Physics, tightly: bool) -> list[Field]:
    """Large fields that a stage needs at different times, and only for a few launches.

    `tightly` adds what one stage hands to the next. That saves room where scratch fields take whole arrays too.
    """
    if not physics.layered:
        return []
    flow, half = Flow(physics), Flow(physics, TimeLevel.HALF)
    limiters = limiters_of(flow).values()
    fields = [field for feature in physics.features for field in feature.transient_fields(physics)]
    fields += [field for limiter in limiters for field in (limiter.high, limiter.low)]
    if tightly:
        tendencies = [
            carried_tendency(physics, field) for field in (*flow.tracer_fields.values(), flow.layered_velocity)
        ]
        fields += [*half.tracer_fields.values(), half.layered_velocity, *tendencies, prism_volume]
        fields += [field for limiter in limiters for field in (limiter.mean, limiter.ceiling, limiter.floor)]
    return fields


def refuse_unwritten(programs: Mapping[str, Sequence[Launch]], given: set[str]) -> None:
    """A field that neither the host nor a kernel writes would read as zero."""
    launches = [launch for program in programs.values() for launch in program]
    written = given | {
        launch.field(statement.target).name for launch in launches for statement in launch.kernel.statements
    }
    for launch in launches:
        fields = (variable for variable in launch.kernel.variables if variable.kind == "field")
        for variable in sorted(
            (field for field in fields if launch.field(field).name not in written), key=lambda field: field.name
        ):
            statement = next(
                statement for statement in launch.kernel.statements if variable in variables_of(statement.expressions)
            )
            places = [
                integral.place
                for integral in statement.form.integrals
                if variable in variables_of([integral.integrand])
            ]
            raise FormError(
                f"nothing gives the field {variable.name} its values; make it a State or a Setting of a component, "
                "or use equations.field()",
                [*places, statement.place][0],
            )
