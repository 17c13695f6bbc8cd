"""The parts of a step that the layered and the depth-averaged model share."""

from collections.abc import Sequence

from slimgen.language import (
    COLUMN,
    Field,
    Kernel,
    Launch,
    Parameter,
    Statement,
    assign,
    column_sum,
    dA,
    dE,
    on_boundary,
    project,
    test_function,
    triangle_mean,
    where,
)

from ..equations import boundary, drying, external, surface
from ..equations.flow import Flow, dt
from ..equations.limiter import Limiter
from ..equations.physics import Physics
from ..equations.sources import added_water
from .health import health_statements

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

    def launches(self, share: float, substeps: int, new: Flow) -> list[Launch]:
        """Sub-cycles over `share` of the step."""
        running = Flow(self.physics, "_next")
        bindings = {running.elevation.name: new.elevation, running.transport.name: new.transport}
        timing: dict[str, Field | float] = {"stage_share": share, "substep_share": 1 / substeps}
        return [self.start.launch_with({**bindings, **timing})] + [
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


def closing_statements(new: Flow) -> list[Statement]:
    """Counts the water gained, checks the new state, and makes it the next step's start."""
    physics, start = new.physics, Flow(new.physics)
    rate = volume_gain.like("volume_gain_rate", storage="local")
    one = test_function(rate)
    return [
        *health_statements(new),
        project(rate, added_water(physics) * one * dA - where(on_boundary, external.mean_flux, 0) * one * dE),
        assign(volume_gain, volume_gain + dt * rate),
        *[drying.counting_taming()] * physics.drying,
        assign(start.elevation, new.elevation),
        assign(start.transport, new.transport),
    ]
