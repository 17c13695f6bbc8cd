"""The parts of a step that the layered and the depth-averaged model share."""

from collections.abc import Sequence

from slimgen.language import (
    COLUMN,
    Expr,
    Field,
    Kernel,
    Launch,
    Parameter,
    Statement,
    assign,
    column_sum,
    corner_min,
    dA,
    dE,
    inner,
    norm,
    on_boundary,
    prism_mean,
    project,
    test_function,
    triangle_mean,
    vector,
    where,
)

from ..equations import boundary, drying, external, surface
from ..equations.flow import Flow, dt, inradius
from ..equations.limiter import Limiter
from ..equations.physics import Physics
from ..equations.sources import added_water

FASTEST_CREDIBLE = 100.0  # m/s
LARGEST_CREDIBLE = 1e15

step_number = Parameter("step_number")
failed_at = Field("failed_at", COLUMN)  # the step at which a column first went wrong, or 0
health = Field("health", COLUMN, 2)  # which field did, counted from 1, and the column's last sound CFL number
volume_gain = Field("volume_gain", COLUMN)


def constituent_fields(count: int) -> list[Field]:
    return [boundary.harmonics.like(f"harmonics{i}", storage="boundary") for i in range(count)]


def potential_shape(species: int) -> Field:
    return surface.potential_shape.like(f"potential_shape{species}")


def wave_clock(name: str) -> dict[str, Parameter]:
    return {part: Parameter(f"{name}_{part}") for part in ("phase", "frequency", "nodal_factor")}


def forcing_launches(physics: Physics, tides: int, potential: Sequence[tuple[int, float]]) -> list[Launch]:
    """`potential` lists each constituent's species and amplitude."""
    start = Flow(physics)
    add_tide, add_potential = boundary.add_constituent(), surface.add_potential()
    launches = [
        add_tide(harmonics=field, keep=i, **wave_clock(f"tide{i}")) for i, field in enumerate(constituent_fields(tides))
    ]
    launches.append(boundary.open_boundary(start)())
    launches += [
        add_potential.launch_with(
            {
                "potential_shape": potential_shape(species),
                "amplitude": amplitude,
                "keep": i,
                **wave_clock(f"potential{i}"),
            }
        )
        for i, (species, amplitude) in enumerate(potential)
    ]
    if weather := surface.surface_forcing(start):
        launches.append(weather())
    if physics.drying:
        launches.append(
            Kernel("ration_water", "how fast each triangle may drain", drying.allowance_statements(start))()
        )
    return launches


class ExternalMode:
    def __init__(self, physics: Physics) -> None:
        self.physics = physics
        self.start = Kernel("external_start", "starts the external mode", external.restart_statements(physics))
        self.times = [when for _, _, when in external.runge_kutta(physics)]
        self.stages = [external.runge_kutta_stage(physics, number) for number in range(len(self.times))]

    def launches(self, share: float, substeps: int, flow: Flow, new: Flow) -> list[Launch]:
        """Sub-cycles over `share` of the step."""
        running = Flow(self.physics, "_next")
        bindings = {running.elevation.name: new.elevation, running.transport.name: new.transport}
        timing: dict[str, Field | float] = {
            "stage_share": share,
            "substep_share": 1 / substeps,
            "transport_at_stage": flow.transport,
        }
        return [self.start.launch_with(bindings)] + [
            stage.launch_with({**bindings, **timing, "lead": share * (substep + when) / substeps - 0.5})
            for substep in range(substeps)
            for stage, when in zip(self.stages, self.times, strict=True)
        ]


def limiter_kernels(new: Flow, with_velocity: bool) -> tuple[Kernel, list[Kernel]]:
    """The gather of all bounds, and the limiting of each tracer field."""
    limiters = {group: Limiter(group, field) for group, field in new.groups.items()}
    gathers = [limiter.gathers() for limiter in limiters.values()]
    gathers += [Limiter("velocity", new.layered_velocity).gathers()] * with_velocity
    return Kernel("gather_bounds", "the limiter's bounds at each vertex", *gathers), [
        Kernel(f"limit_{group}", "applies the limiter", limiter.limited(new.groups[group]))
        for group, limiter in limiters.items()
    ]


def stir_shallows(physics: Physics, first: bool) -> list[Kernel]:
    """A shallow column is one mixed body.

    Within a step it keeps its first value, which makes its advection monotone.
    """
    start, new = Flow(physics), Flow(physics, "_half" if first else "_next")
    source = start if first else new
    shallow = drying.shallow_flag > 0 if first else (drying.shallow_flag > 0) | drying.is_shallow(new)
    means = {group: field.like(f"{group}_column_mean", COLUMN) for group, field in source.groups.items()}
    average = column_sum if physics.layered else assign
    suffix = "half" if first else "full"
    return [
        Kernel(
            f"column_means_{suffix}",
            "each column's mean tracers",
            [
                average(means[group], triangle_mean(source.thickness * field) / triangle_mean(source.depth))
                for group, field in source.groups.items()
            ],
        ),
        Kernel(
            f"stir_shallows_{suffix}",
            "mixes shallow columns",
            [assign(field, where(shallow, means[group], field)) for group, field in new.groups.items()],
        ),
    ]


def watched_fields(physics: Physics) -> list[str]:
    return ["elevation", "velocity", *physics.tracer_names]


def closing_statements(new: Flow) -> list[Statement]:
    """Counts the water gained, checks the new state, and makes it the next step's start."""
    physics, start = new.physics, Flow(new.physics)
    tracers = [part for field in new.groups.values() for part in field]
    sizes = Field("sizes", COLUMN, 1 + len(tracers), "local")
    squares = vector(inner(new.velocity, new.velocity), *tracers)
    statements = [column_sum(sizes, prism_mean(squares) / 2) if physics.layered else assign(sizes, squares)]
    culprit: Expr | float = 0
    for number, size in reversed(list(enumerate(sizes, 2))):
        culprit = where(abs(size) < (LARGEST_CREDIBLE if number > 2 else FASTEST_CREDIBLE**2), culprit, number)
    culprit = where((corner_min(new.depth) > 0) & (triangle_mean(new.depth) < LARGEST_CREDIBLE), culprit, 1)
    verdict = vector(culprit, where(culprit > 0, health[1], norm(new.mean_velocity) * dt / inradius))
    rate = volume_gain.like("volume_gain_rate", storage="local")
    one = test_function(rate)
    return statements + [
        assign(health, where(failed_at > 0, health, verdict)),
        assign(failed_at, where((failed_at < 1) & (culprit > 0), step_number, failed_at)),
        project(rate, added_water(physics) * one * dA - where(on_boundary, external.mean_flux, 0) * one * dE),
        assign(volume_gain, volume_gain + dt * rate),
        assign(start.elevation, new.elevation),
        assign(start.transport, new.transport),
    ]
