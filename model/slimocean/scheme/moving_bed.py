"""Moves the bed between whole steps, so that every level of local steps sees one continuous bed.

A step is taken over the bed that is foreseen for its middle, which makes the coupling second order in time.
"""

from slimgen.language import (
    TRIANGLE,
    Expr,
    Field,
    Form,
    Kernel,
    Launch,
    Parameter,
    Statement,
    assign,
    inner,
    maximum,
    minimum,
    named,
    project,
    test_function,
    triangle_mean,
    where,
)
from slimgen.language.expression import as_expr
from slimgen.language.statements import variables_of

from ..case.loading import open_boundaries
from ..case.schema import Case
from ..components.physics import Physics
from ..equations import rounding
from ..equations.bed import BED_CHANGE, VertexMean, bed_change, bed_factor, first_still_depth
from ..equations.copies import Role
from ..equations.flow import Flow, dt, layer_fraction, still_depth, time
from ..equations.terms import summed
from .closing import volume_gain
from .scalars import gain_of

last_bed_speed = Field("last_bed_speed", TRIANGLE, continuous=True)  # upward, by the features, in the last step
users_bed_speed = Field("users_bed_speed", TRIANGLE, continuous=True)  # by users' terms, in this step


def _local(name: str) -> Field:
    return Field(name, TRIANGLE, storage="local")


def bed_state(physics: Physics) -> list[Field]:
    moving = [still_depth, bed_change, rounding.remainder_of(bed_change), last_bed_speed]
    return moving if physics.bed_moves else []


def held_share(case: Case) -> float:
    """The share of the bed's rise that the surface does not follow.

    Under a factor, the water that the bed displaces would have had that much longer to leave by an open boundary.
    Lifted whole, it would drive a false current, and slow bed forms by their speed over the flow's.
    """
    if case.bed.lifts_water == "auto":
        return 1 - 1 / case.bed.factor if open_boundaries(case) and case.bed.factor > 1 else 0.0
    return float(not case.bed.lifts_water)


def bed_parameters(case: Case) -> dict[str, float]:
    return {"morphological_factor": case.bed.factor, "bed_spin_up": case.bed.spin_up, "held_share": held_share(case)}


def _counting_displaced(flow: Flow, deepening: Field) -> list[Statement]:
    """The water that comes or goes is like the rest of its column, and the budgets count it."""
    physics, statements = flow.physics, rounding.accumulating(volume_gain, triangle_mean(deepening))
    growth = layer_fraction * deepening / 2 if physics.layered else deepening
    for group in (group for group in physics.groups if group not in physics.per_area):
        gain = gain_of(physics, group)
        part = physics.copy_of(gain, Role.PART, storage="local")
        statements.append(project(part, growth * inner(flow.groups[group], test_function(part)) * flow.dx))
        statements += rounding.accumulating(gain, part)
    return statements


def _placing(physics: Physics, height: Expr) -> list[Statement]:
    """Puts the bed at this height above the case's. A column whose surface follows keeps all that it holds.

    Each part is named, so that the compiler rounds it as it is written.
    """
    flow, wet_dry = Flow(physics), physics.wet_dry
    placed, lift, before, risen = map(_local, ("placed_depth", "lift", "storage_before", "storage_risen"))
    statements = [
        assign(placed, named("placed_depth", first_still_depth - height)),
        assign(lift, named("lift", still_depth - placed)),
        assign(before, flow.storage),
    ]
    if held_share(physics.components.case):
        deepening, kept = _local("deepening"), -Parameter("held_share") * lift
        if wet_dry.moves:
            kept = maximum(kept, minimum(wet_dry.films(1) - flow.depth, 0))
        statements += [
            assign(deepening, where(flow.depth > wet_dry.films(1.001), kept, 0)),  # a film rides on its land
            assign(lift, lift + deepening),
            assign(flow.transport, flow.transport + flow.mean_velocity * deepening),
            *_counting_displaced(flow, deepening),
        ]
    return [
        *statements,
        assign(still_depth, placed),
        assign(flow.elevation, wet_dry.elevation_storing(named("lifted_storage", before + lift))),
        assign(risen, named("risen", flow.storage - before)),
        assign(rounding.elevation_remainder, rounding.elevation_remainder + triangle_mean(lift - risen)),
    ]


def _users_form(physics: Physics) -> Form:
    return summed(physics.terms[BED_CHANGE], Flow.between_steps(physics), bed_change, test_function(bed_change))


def read_by_users_terms(physics: Physics) -> set[str]:
    """The names of the fields and parameters."""
    return {variable.name for variable in variables_of(part.integrand for part in _users_form(physics).integrals)}


def before_whole_step(physics: Physics) -> list[Launch]:
    if not physics.bed_moves:
        return []
    past_spin_up = minimum(maximum((time - Parameter("bed_spin_up")) / dt + 0.5, 0), 1)
    kernels, speed = [], as_expr(last_bed_speed)
    statements = [assign(bed_factor, Parameter("morphological_factor") * past_spin_up)]
    if physics.terms[BED_CHANGE]:
        rate, mean = _local("users_bed_rate"), VertexMean("users_bed_rate", 1)
        form = _users_form(physics)
        kernels = [
            Kernel("users_bed_rate", "the users' terms of the bed", project(rate, form), mean.offering(rate)),
            Kernel("gather_users_bed_rate", "their mean at each vertex", mean.gathering()),
        ]
        statements.append(assign(users_bed_speed, bed_factor * mean[0]))
        speed += users_bed_speed
    placing = _placing(physics, bed_change + dt / 2 * speed)
    kernels.append(Kernel("foresee_bed", "moves the bed to where it will be in mid-step", statements, placing))
    return [kernel() for kernel in kernels]


def after_whole_step(physics: Physics) -> list[Launch]:
    if not physics.bed_moves:
        return []
    flow, rise = Flow.between_steps(physics), _local("bed_rise")
    steps = [step for feature in physics.features if (step := feature.bed_step(flow))]
    moving = Kernel(
        "move_bed",
        "moves the bed to where the step has left it",
        *(step.statements for step in steps),
        assign(rise, sum((step.rise for step in steps), as_expr(0))),
        assign(last_bed_speed, rise / dt),
        rounding.accumulating(bed_change, rise + dt * users_bed_speed if physics.terms[BED_CHANGE] else rise),
        _placing(physics, bed_change),
    )
    return [*(launch for step in steps for launch in step.launches), moving()]
