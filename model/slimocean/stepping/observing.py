"""The quantities that can be written out, and the kernels that form them, their time means and their harmonics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from slimgen.language import (
    PRISM,
    TRIANGLE,
    Expr,
    Field,
    Kernel,
    Launch,
    Parameter,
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

from ..equations.continuity import vertical_velocity
from ..equations.flow import Flow, dt, east
from ..equations.mixing import eddy_diffusivity, eddy_viscosity
from ..equations.physics import Physics
from ..equations.turbulence import turbulence
from .common import wave_clock

observed_flat = Field("observed_flat", TRIANGLE)
# Its two "levels" hold each prism's top and bottom. It borrows the density's storage, which is free between steps.
observed = Field("density", PRISM)
chosen, mean_length = Parameter("chosen"), Parameter("mean_length")


@dataclass(frozen=True)
class Quantity:
    value: Expr | None  # None for w, which has a kernel of its own
    layered: bool
    units: str
    long_name: str
    standard_name: str = ""
    default: bool = False


def _eastward(velocity: Expr) -> tuple[Expr, Expr]:
    return dot(velocity, east), dot(velocity, vector(-east[1], east[0]))


@dataclass
class Observations:
    physics: Physics
    tracer_units: Mapping[str, str] = field(default_factory=dict)
    time_means: Sequence[str] = ()
    harmonics: int = 0

    @cached_property
    def instant(self) -> dict[str, Quantity]:
        physics, flow = self.physics, Flow(self.physics)
        deep, (u_mean, v_mean), (u, v) = physics.layered, _eastward(flow.mean_velocity), _eastward(flow.velocity)
        gradient = grad(flow.velocity)
        quantities = {
            "elevation": Quantity(
                flow.elevation, False, "m", "surface elevation", "sea_surface_height_above_geoid", True
            ),
            "u_mean": Quantity(
                u_mean, False, "m s-1", "depth-mean eastward velocity", "barotropic_eastward_sea_water_velocity", True
            ),
            "v_mean": Quantity(
                v_mean, False, "m s-1", "depth-mean northward velocity", "barotropic_northward_sea_water_velocity", True
            ),
            "water_depth": Quantity(
                flow.depth, False, "m", "water depth", "sea_floor_depth_below_sea_surface", physics.drying
            ),
            "vorticity": Quantity(gradient[1, 0] - gradient[0, 1], deep, "s-1", "relative vorticity along the layers"),
        }
        if deep:
            quantities |= {
                "u": Quantity(u, True, "m s-1", "eastward velocity", "eastward_sea_water_velocity", True),
                "v": Quantity(v, True, "m s-1", "northward velocity", "northward_sea_water_velocity", True),
                "w": Quantity(None, True, "m s-1", "upward velocity", "upward_sea_water_velocity", True),
                "z": Quantity(flow.z, True, "m", "height of the level", "altitude", True),
            }
        described = {
            "temperature": ("degree_Celsius", "potential temperature", "sea_water_potential_temperature"),
            "salinity": ("1", "practical salinity", "sea_water_practical_salinity"),
        }
        for name in physics.tracer_names:
            units, long_name, standard = described.get(name, (self.tracer_units.get(name, "1"), name, ""))
            quantities[name] = Quantity(flow.tracer(name), deep, units, long_name, standard, True)
        if physics.closure:
            quantities["eddy_viscosity"] = Quantity(eddy_viscosity, True, "m2 s-1", "vertical eddy viscosity")
            quantities["eddy_diffusivity"] = Quantity(eddy_diffusivity, True, "m2 s-1", "vertical eddy diffusivity")
        if isinstance(physics.closure, str):
            quantities["tke"] = Quantity(turbulence[0], True, "m2 s-2", "turbulent kinetic energy")
        return quantities

    @property
    def sums(self) -> dict[str, Field]:
        return {
            name: Field(f"sum_of_{name}", PRISM if self.instant[name].layered else TRIANGLE) for name in self.time_means
        }

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        return self.instant | {
            f"{name}_time_mean": replace(
                self.instant[name],
                value=total / mean_length,
                default=False,
                long_name=f"{self.instant[name].long_name}, mean since the record before",
            )
            for name, total in self.sums.items()
        }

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

    def _chosen(self, layered: bool) -> Expr:
        value = as_expr(0)
        for number, quantity in enumerate(self.quantities.values()):
            if quantity.layered == layered and quantity.value is not None:
                value = where(chosen > number - 0.5, quantity.value, value)
        return value

    def programs(self) -> dict[str, list[Launch]]:
        def at_faces(value: Expr) -> Expr:
            return where(zeta > 0, at_top(value), at_bottom(value))

        kernels = [Kernel("observe_flat", "one flat quantity, for output", assign(observed_flat, self._chosen(False)))]
        if self.physics.layered:
            needs, w = vertical_velocity(Flow(self.physics))
            kernels += [
                Kernel("observe", "one layered quantity, for output", assign(observed, at_faces(self._chosen(True)))),
                Kernel("observe_w", "the vertical velocity, for output", needs, assign(observed, at_faces(w))),
            ]
        programs = {kernel.name: [kernel()] for kernel in kernels}
        if self.harmonics:
            sums, phase, factor = self.fits[0].like("harmonic_sums"), Parameter("phase"), Parameter("nodal_factor")
            state = [as_expr(self.instant[name].value) for name in ("elevation", "u_mean", "v_mean")]
            add = Kernel(
                "add_to_harmonics",
                "adds one sample to one constituent's sums",
                assign(sums, sums + factor * vector(*(wave(phase) * value for wave in (cos, sin) for value in state))),
            )
            programs["sample_harmonics"] = [
                add.launch_with({"harmonic_sums": own, **wave_clock(f"fit{i}")}) for i, own in enumerate(self.fits)
            ]
        return programs
