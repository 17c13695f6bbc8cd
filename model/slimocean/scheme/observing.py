"""The quantities that can be written out, and the kernels that form them, their time means and their harmonics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from slimgen.errors import FormError
from slimgen.language import (
    PRISM,
    TRIANGLE,
    Expr,
    Field,
    Kernel,
    Launch,
    Parameter,
    Statement,
    assign,
    at_bottom,
    at_top,
    cos,
    dot,
    grad,
    sin,
    vector,
    where,
    zeta,
)
from slimgen.language.expression import as_expr
from slimgen.language.statements import variables_of

from ..case.loading import reserved
from ..components.declarations import Output, place_of
from ..components.physics import Physics
from ..components.user_errors import guarded, is_scalar
from ..equations.bed import BED_CHANGE, bed_change
from ..equations.continuity import vertical_velocity
from ..equations.density import density
from ..equations.flow import Flow, dt, east
from ..equations.forced import wave_clock

WATER_LEVEL = "water level"
_X, _Y = ", x-component", ", y-component"  # QGIS pairs the parts of a vector by these words

observed_flat = Field("observed_flat", TRIANGLE)
# Its two "levels" hold each prism's top and bottom. It borrows the density's storage, which is free between steps.
observed = density
chosen, mean_length = Parameter("chosen"), Parameter("mean_length")


@dataclass(frozen=True)
class Observable:
    value: Expr
    layered: bool
    units: str
    long_name: str
    standard_name: str = ""
    default: bool = False
    needs: Sequence[Statement] = ()  # in the kernel that forms it
    is_height: bool = False  # the kernel's value counts from the reference level


def _observable(name: str, output: Output) -> Observable:
    value = as_expr(output.value)
    layered = any(variable.space.layered for variable in variables_of(value.scalars))
    return Observable(value, layered, output.units, output.meaning or name, output.standard_name, output.default)


def _are_outputs(found: object) -> bool:
    return isinstance(found, Mapping) and all(
        isinstance(output, Output) and is_scalar(output.value) for output in found.values()
    )


def _eastward(velocity: Expr) -> tuple[Expr, Expr]:
    return dot(velocity, east), dot(velocity, vector(-east[1], east[0]))


@dataclass
class Observations:
    physics: Physics
    time_means: Sequence[str] = ()
    harmonics: int = 0
    notes: list[str] = field(default_factory=list)

    @cached_property
    def instant(self) -> dict[str, Observable]:
        physics, flow = self.physics, Flow.between_steps(self.physics)
        deep, (u_mean, v_mean), (u, v) = physics.layered, _eastward(flow.mean_velocity), _eastward(flow.velocity)
        gradient = grad(flow.velocity)
        quantities = {
            "elevation": Observable(
                flow.elevation, False, "m", "surface elevation", "sea_surface_height_above_geoid", True, is_height=True
            ),
            "u_mean": Observable(
                u_mean, False, "m s-1", f"depth-mean velocity{_X}", "barotropic_eastward_sea_water_velocity", True
            ),
            "v_mean": Observable(
                v_mean, False, "m s-1", f"depth-mean velocity{_Y}", "barotropic_northward_sea_water_velocity", True
            ),
            "water_depth": Observable(
                flow.depth, False, "m", "water depth", "sea_floor_depth_below_sea_surface", physics.wet_dry.moves
            ),
            "vorticity": Observable(
                gradient[1, 0] - gradient[0, 1], deep, "s-1", "relative vorticity along the layers"
            ),
        }
        if deep:
            needs, w = vertical_velocity(flow)
            quantities |= {
                "u": Observable(u, True, "m s-1", f"velocity{_X}", "eastward_sea_water_velocity", True),
                "v": Observable(v, True, "m s-1", f"velocity{_Y}", "northward_sea_water_velocity", True),
                "w": Observable(w, True, "m s-1", "upward velocity", "upward_sea_water_velocity", True, needs),
                "z": Observable(
                    flow.z, True, "m", "height of the level", "height_above_mean_sea_level", True, is_height=True
                ),
            }
        if physics.bed_moves:
            quantities[BED_CHANGE] = Observable(bed_change, False, "m", "rise of the bed since the start", "", True)
        described = {
            "temperature": ("degree_Celsius", "potential temperature", "sea_water_potential_temperature"),
            "salinity": ("1", "practical salinity", "sea_water_practical_salinity"),
        }
        described |= {name: (tracer.units, name, "") for name, tracer in physics.components.tracers.items()}
        described |= {
            name: (state.units, state.meaning or name, "") for name, state in physics.components.states.items()
        }
        for name, (group, index) in physics.scalars.items():
            quantities[name] = Observable(
                flow.groups[group][index], physics.space(group).layered, *described[name], True
            )
        for user in (part.component for part in physics.components.users):
            for name, output in guarded(user.outputs, _are_outputs, "a dictionary of scalar Outputs by name")(
                flow
            ).items():
                if (cause := reserved(name)) or name in quantities:
                    raise FormError(
                        f"the output {name}: {cause or 'something else has this name'}", place_of(user.outputs)
                    )
                quantities[name] = _observable(name, output)
        for feature in physics.features:
            for name, output in feature.outputs(flow).items():
                if name in quantities and quantities[name].value.scalars != as_expr(output.value).scalars:
                    self.notes.append(
                        f"the output called {name} is the case's own, and not the model's {output.meaning}"
                    )
                quantities.setdefault(name, _observable(name, output))
        return quantities

    @property
    def sums(self) -> dict[str, Field]:
        return {
            name: Field(f"sum_of_{name}", PRISM if self.instant[name].layered else TRIANGLE) for name in self.time_means
        }

    @cached_property
    def quantities(self) -> dict[str, Observable]:
        return self.instant | {
            f"{name}_time_mean": replace(
                self.instant[name],
                value=total / mean_length,
                default=False,
                long_name=f"{self.instant[name].long_name}, mean since the record before",
            )
            for name, total in self.sums.items()
        }

    @cached_property
    def observable(self) -> dict[str, Observable]:
        """The quantities, with the water level that only stations read. No user's name has a space, as that has."""
        level = replace(self.instant["elevation"], value=self.physics.wet_dry.water_level(Flow(self.physics)))
        return self.quantities | ({WATER_LEVEL: level} if self.physics.wet_dry.moves else {})

    @property
    def fits(self) -> list[Field]:
        """Sums of elevation and mean flow times the cosine, then the sine; for the mean, then for each constituent."""
        return [Field(f"harmonic_sums{i}", TRIANGLE, 6) for i in range(self.harmonics + bool(self.harmonics))]

    def each_step(self) -> list[Launch]:
        if not self.time_means:
            return []
        return [
            Kernel(
                "add_to_means",
                "adds the new state to the time means",
                [
                    assign(
                        total, where(Parameter("mean_goes_on") > 0, total, 0) + dt * as_expr(self.instant[name].value)
                    )
                    for name, total in self.sums.items()
                ],
            )()
        ]

    def program_for(self, name: str) -> str:
        """Most quantities share a kernel. One that needs more than the state has its own."""
        quantity = self.observable[name]
        if quantity.needs or self.physics.derivations.are_among(variables_of(quantity.value.scalars)):
            return f"observe_{name}" if name != "flat" else "observe_0_flat"  # no user's name starts with a digit
        return "observe" if quantity.layered else "observe_flat"

    def _observing(self, program: str) -> Kernel:
        members = [
            (i, quantity)
            for i, (name, quantity) in enumerate(self.observable.items())
            if self.program_for(name) == program
        ]
        first = members[0][1]
        value = first.value
        for number, quantity in members[1:]:
            value = where(chosen > number - 0.5, quantity.value, value)
        if first.layered:
            statement = assign(observed, where(zeta > 0, at_top(value), at_bottom(value)))
        else:
            statement = assign(observed_flat, value)
        return Kernel(program, "one quantity, for output", first.needs, statement)

    def programs(self) -> dict[str, list[Launch]]:
        programs = {
            program: [self._observing(program)()] for program in dict.fromkeys(map(self.program_for, self.observable))
        }
        if self.harmonics:
            sums, phase, factor = self.fits[0].like("harmonic_sums"), Parameter("phase"), Parameter("nodal_factor")
            state = [as_expr(self.instant[name].value) for name in ("elevation", "u_mean", "v_mean")]
            add = Kernel(
                "add_to_harmonics",
                "adds one sample to one constituent's sums",
                assign(sums, sums + factor * vector(*(wave(phase) * value for wave in (cos, sin) for value in state))),
            )
            programs["sample_harmonics"] = [
                add.launch_with({"harmonic_sums": fit, **wave_clock(f"fit{i}")}) for i, fit in enumerate(self.fits)
            ]
        return programs
