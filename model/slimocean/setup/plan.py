"""All that is settled about a case before any device is touched."""

from dataclasses import replace

import numpy as np

from slimgen.language import Launch

from ..case.schema import Case
from ..extensions import Equations, load_equations
from ..forcing.astronomy import CONSTITUENTS, Wave, constituent, standard_name
from ..forcing.boundaries import read_openings, tidal_waves
from ..forcing.interior import sponge_rates
from ..inputs.places import Period
from ..inputs.sampling import sampled, sampled_once
from ..inputs.text import suggestion
from ..mesh.bathymetry import steepness, wet_edges
from ..stepping.observing import Observations
from ..stepping.programs import model_programs
from .bed import Bed
from .choices import Coefficients, initial_sources, parameters_of, physics_of
from .geometry import geometry_of
from .profile import Profile
from .timestep import choose_timing, released_speed

_TIDAL_GROWTH = 3  # how much higher than at the boundary the automatic step lets a tide rise
_STEEP = 0.5
_SCANNED_RECORDS = 2000


class Plan:
    """`resumed` is a checkpoint's time, step and sub-step count."""

    def __init__(
        self, case: Case, equations: Equations | None = None, resumed: tuple[float, float, int] | None = None
    ) -> None:
        self.case = case
        self.equations = equations or (
            load_equations(case.physics.equations) if case.physics.equations else Equations()
        )
        self.physics = physics = physics_of(case, self.equations)
        self.parameters = parameters_of(case, self.equations)
        self.geometry = geometry = geometry_of(case)
        self.bed = Bed(geometry, physics.subcell_shore)
        self.notes = [f"{geometry.mesh.name}: {note}" for note in geometry.mesh.notes]
        self.initial = initial_sources(case)
        self.at_start = Period(case.time.start)
        self.coefficients = Coefficients(case, geometry)
        self.openings = read_openings(case, geometry, self.at_start)
        self.tides = tidal_waves(self.openings)
        self.potential = self._potential()
        self.fitted = [
            self._clock_for(name, case.output.key / "harmonics")
            for name in dict.fromkeys(map(standard_name, case.output.harmonics))
        ]
        self.observations = self._observations()
        buoyant = physics.layered and physics.density != "constant"
        self.profile = Profile(physics, geometry, self.initial, self.parameters, self.at_start) if buoyant else None
        self.sponge = sponge_rates(case, geometry, self.at_start) if case.sponge else np.zeros(1)
        first, step, substeps = resumed or (0.0, None, None)
        run = Period(case.time.start, min(first, case.time.duration), case.time.duration, 120.0)
        elevation = sampled_once(self.initial["elevation"], "elevation", geometry.nodes, self.at_start)
        self.timing = choose_timing(
            case,
            physics,
            geometry,
            self.coefficients,
            self.profile,
            self._highest_water(elevation, run),
            released_speed(geometry.depth[geometry.mesh.triangles], elevation[geometry.mesh.triangles]),
            self.sponge.max(),
            step,
            substeps,
        )
        self.period = replace(run, step=self.timing.step)
        self._warn()

    def _clock_for(self, name: str, place: object) -> Wave:
        """The boundary's own clock for a constituent, so that phases mean the same everywhere."""
        astronomical = not self.tides or any(wave.start for wave in self.tides)
        return next((wave for wave in self.tides if wave.name == name), None) or Wave.of(
            name, self.case.time.start if astronomical else None, place
        )

    def _potential(self) -> list[Wave]:
        key, names = self.case.physics.key / "tidal_potential", self.case.physics.tidal_potential
        if names and self.geometry.plane.lon_lat is None:
            raise key.error("it needs mesh.crs")
        for name in names:
            if not constituent(name, key).potential:
                raise key.error(
                    f"{name} has none; these do: {', '.join(n for n, c in CONSTITUENTS.items() if c.potential)}"
                )
        return [self._clock_for(name, key) for name in dict.fromkeys(map(standard_name, names))]

    def _observations(self) -> Observations:
        output, units = self.case.output, {name: tracer.units for name, tracer in self.case.tracers.items()}
        known = list(Observations(self.physics).instant)
        for key in ("fields", "dg", "face_means", "time_means"):
            allowed = {name.lower(): name for name in known if (name, key) != ("w", "time_means")}
            for name in getattr(output, key) or ():
                if name.lower() not in allowed:
                    hint = suggestion(name, allowed) or f"; the choices are {', '.join(allowed.values())}"
                    raise (output.key / key).error(f"this case cannot write {name[:40]} here{hint}")
            if getattr(output, key):
                setattr(output, key, tuple(dict.fromkeys(allowed[name.lower()] for name in getattr(output, key))))
        return Observations(self.physics, units, output.time_means, len(self.fitted))

    def _highest_water(self, elevation: np.ndarray, run: Period) -> np.ndarray:
        geometry, rise = self.geometry, 0.0
        depth = geometry.depth + elevation
        if depth.min() <= 0 and not self.physics.drying:
            raise self.case.mesh.key.error(
                f"{np.sum(depth <= 0)} nodes are dry at the start, such as "
                f"{geometry.nodes.describe(int(depth.argmin()))}; "
                "give min_depth, or set physics.wetting_drying = true"
            )
        if depth.max() <= 0:
            raise self.case.mesh.key.error("the whole mesh is dry at the start; depths count downwards")
        level = elevation[depth > 0].max()
        for opening in self.openings:
            rise = max(rise, _TIDAL_GROWTH * np.max(sum(np.abs(h.values["elevation"]) for h in opening.tide)))
            if opening.options.elevation:
                series = sampled(opening.options.elevation, "elevation", opening.places, run)
                records = range(0, len(series.times), 1 + len(series.times) // _SCANNED_RECORDS)
                rise = max(rise, _TIDAL_GROWTH * max(series.record(i).max() - level for i in records))
        return np.full(len(depth), level + rise)

    def _warn(self) -> None:
        geometry, timing = self.geometry, self.timing
        if timing.step > 1.3 * timing.limit:
            self.notes.append(
                f"the step of {timing.step:g} s may be unstable: {timing.cause} allow {timing.limit:.3g} s "
                f"at {geometry.describe(timing.triangle)}"
            )
        if self.profile and self.profile.contrast > 0.1:
            a, b = wet_edges(geometry.mesh.triangles, geometry.depth)
            ratios = steepness(geometry.depth, a, b) * (
                np.maximum(geometry.depth[a], geometry.depth[b]) > 0.05 * geometry.depth.max()
            )
            if len(ratios) and ratios.max() > _STEEP:
                ends = a[ratios.argmax()], b[ratios.argmax()]
                self.notes.append(
                    f"the bed is steepest at {geometry.nodes.describe(ends[0])}, from "
                    f"{geometry.depth[ends[0]]:.0f} m to "
                    f"{geometry.depth[ends[1]]:.0f} m along one edge; stratified water may move "
                    "falsely there (see mesh.smoothing)"
                )

    def programs(self) -> dict[str, list[Launch]]:
        potential = [(CONSTITUENTS[wave.name].species, CONSTITUENTS[wave.name].potential) for wave in self.potential]
        return model_programs(self.physics, self.timing.substeps, len(self.tides), potential, self.observations)
