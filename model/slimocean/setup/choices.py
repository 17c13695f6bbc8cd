"""A case's physics, split into what changes the generated source and what is only a value."""

import numpy as np

from ..case.loading import SURFACE
from ..case.schema import Case, LinearDensity
from ..equations.density import JACKETT_REFERENCE
from ..equations.physics import Passive, Physics
from ..extensions import Equations
from ..forcing.boundaries import NO_RAMP
from ..forcing.interior import WATER_TYPES
from ..inputs.places import Period
from ..inputs.sampling import sampled_once
from ..inputs.sources import Constant, Source
from ..inputs.text import suggestion
from ..mesh.geometry import Geometry

EARTH_ROTATION = 7.292115e-5
_AT_REST = {"elevation": 0.0, "u": 0.0, "v": 0.0, "temperature": 10.0, "salinity": 35.0}


def physics_of(case: Case, equations: Equations) -> Physics:
    options, layered = case.physics, case.vertical.layers != 0
    weather = {name for name in SURFACE if getattr(case.surface, name)}
    for pair in ({"wind_x", "wind_y"}, {"stress_x", "stress_y"}):
        weather |= pair if weather & pair else set()
    waters = [case.initial, *case.boundary.values()]
    active = layered or any(water.temperature or water.salinity for water in waters)
    closure = next(
        (value for value in (options.vertical_viscosity, options.vertical_diffusivity) if isinstance(value, str)), None
    )
    drag = options.bottom_drag
    physics = Physics(
        layered=layered,
        density=equations.equation_of_state
        or ("linear" if isinstance(options.density, LinearDensity) else options.density),
        closure=(equations.mixing or closure) if layered else None,
        stability=options.stability_functions,
        drag="roughness" if drag.roughness else "manning" if drag.manning else "quadratic",
        damped=case.time.vertical == "damped",
        limiter=options.limiter,
        drying=options.wetting_drying,
        subcell_shore=options.subcell_shore,
        active_tracers=active,
        passive=tuple(
            Passive(name, bool(own.source), bool(own.decay), own.settling is not None)
            for name, own in case.tracers.items()
        ),
        weather=frozenset(weather if active else weather - set(SURFACE[SURFACE.index("heat_flux") :])),
        wind_law=case.surface.wind_law,
        potential=bool(options.tidal_potential),
        rivers=bool(case.rivers),
        sponge=case.sponge is not None,
        user_terms=tuple(equations.terms),
    )
    known = ["momentum", *physics.tracer_names]
    for name, term in equations.terms:
        if name not in known:
            raise case.key.error(
                f"the term {term.name} is for {name}, but there is no [tracers.{name}]{suggestion(name, known)}"
            )
    return physics


def initial_sources(case: Case) -> dict[str, Source]:
    given = {name: getattr(case.initial, name) or Constant(value) for name, value in _AT_REST.items()}
    return given | {name: tracer.initial for name, tracer in case.tracers.items()}


def parameters_of(case: Case, equations: Equations) -> dict[str, float]:
    options, surface = case.physics, case.surface
    values = {
        "reference_density": JACKETT_REFERENCE,
        "film": options.film,
        "surface_roughness": options.surface_roughness,
        "surface_ramp_rate": 1 / surface.ramp if surface.ramp else NO_RAMP,
        "sponge_mean": float(bool(case.sponge and case.sponge.depth_mean)),
        **dict(zip(("red_share", "red_depth", "blue_depth"), WATER_TYPES[surface.water_type], strict=True)),
    }
    if isinstance(linear := options.density, LinearDensity):
        values |= {
            "reference_density": linear.reference,
            "thermal": linear.thermal,
            "haline": linear.haline,
            "temperature_origin": linear.temperature,
            "salinity_origin": linear.salinity,
        }
    for name in ("viscosity", "diffusivity"):
        given = getattr(options, f"vertical_{name}")
        from_closure = isinstance(given, str)
        values[f"background_{name}"] = getattr(options, f"background_{name}") if from_closure else given
        values[f"{name}_from_closure"] = float(from_closure or equations.mixing is not None)
    for name, tracer in case.tracers.items():
        values |= {
            f"decay_{name}": 1 / tracer.decay if tracer.decay else 0.0,
            f"settling_{name}": tracer.settling or 0.0,
            f"deposition_{name}": (tracer.settling or 0.0) * tracer.deposits,
        }
    return values | _user_parameters(case, equations)


def _user_parameters(case: Case, equations: Equations) -> dict[str, float]:
    given, key = case.physics.parameters, case.physics.key / "parameters"
    declared = [*equations.parameters, *equations.fields]
    for name in given.keys() - set(declared):
        raise (key / name).error(f"the equations declare no such parameter or field{suggestion(name, declared)}")
    for name in declared:
        if name not in given and equations.parameters.get(name) is None:
            raise key.error(f"the equations need a value for {name}")
    values = {}
    for name, default in equations.parameters.items():
        source = given.get(name, Constant(default or 0.0))
        if not isinstance(source, Constant):
            raise (key / name).error("a parameter takes a number; declare it with equations.field() to let it vary")
        values[f"user_{name}"] = source.value
    return values


class Coefficients:
    """Coefficients that vary over the whole mesh but not in time."""

    def __init__(self, case: Case, geometry: Geometry) -> None:
        self.geometry, self._period, options = geometry, Period(case.time.start), case.physics
        self._key = options.key
        coriolis = options.coriolis or ("latitude" if geometry.plane.lon_lat else Constant(0.0))
        if isinstance(coriolis, str):
            if geometry.plane.lon_lat is None:
                raise (options.key / "coriolis").error('"latitude" needs mesh.crs')
            self.coriolis = 2 * EARTH_ROTATION * np.sin(np.radians(geometry.plane.lon_lat[1]))
        else:
            self.coriolis = sampled_once(coriolis, "coriolis", geometry.nodes, self._period)
        drag = options.bottom_drag
        self.drag = self._at_nodes(
            drag.roughness or drag.manning or drag.coefficient, "bottom_drag", bool(drag.roughness)
        )
        viscosity, diffusivity, areas = options.horizontal_viscosity, options.horizontal_diffusivity, geometry.areas
        self.smagorinsky_area = options.smagorinsky**2 * areas * isinstance(viscosity, str)
        self.viscosity = (
            0 * areas if isinstance(viscosity, str) else self._on_triangles(viscosity, "horizontal_viscosity")
        )
        self.diffusivity = (
            options.okubo * areas ** (1.15 / 2)
            if isinstance(diffusivity, str)
            else self._on_triangles(diffusivity, "horizontal_diffusivity")
        )

    def _at_nodes(self, source: Source | None, name: str, positive: bool = False) -> np.ndarray:
        assert source
        values = sampled_once(source, name, self.geometry.nodes, self._period)
        if values.min() < 0 or (positive and values.min() == 0):
            raise (self._key / name).error(
                f"it is {values.min():g} at {self.geometry.nodes.describe(int(values.argmin()))}"
            )
        return values

    def _on_triangles(self, source: Source, name: str) -> np.ndarray:
        return self._at_nodes(source, name)[self.geometry.mesh.triangles].mean(axis=1)
