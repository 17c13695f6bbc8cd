"""All that is settled about a case before any device is touched."""

from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from slimgen.files.text import suggestion
from slimgen.language import Launch
from slimgen.runtime.mpi.communicator import Communicator

from ..case.idle import UsersChanges, idle_keys, unread_values
from ..case.loading import reference_density_of
from ..case.schema import Case
from ..components.component import Component
from ..components.component_set import ComponentSet
from ..components.declarations import Kind
from ..components.extensions import Changes, load_equations, users_parts
from ..components.feature import Outlook
from ..components.physics import Physics
from ..components.setup_context import SetupContext
from ..equations import flow
from ..equations.bed import BED_CHANGE
from ..features.built_in import BUILT_IN
from ..forcing.boundaries import NO_RAMP, Opening, read_openings
from ..forcing.tides.astronomy import standard_name
from ..inputs.places import Period
from ..inputs.report import Report
from ..inputs.sampling import sampled
from ..mesh.bed import Bed
from ..mesh.domain import Domain, Sharing
from ..mesh.geometry import Geometry, VerticalReference
from ..scheme.moving_bed import bed_parameters, read_by_users_terms
from ..scheme.observing import Observations
from ..timestepping.levels import LevelBorders
from ..timestepping.programs import StepMode, model_programs
from ..timestepping.timestep import Resumed, choose_timing, mode_wanted, released_speed
from .factor_file import read_factors
from .factors import DEPTH, Factors, Scalable, multiplied, scaled_openings
from .geometry import first_elevation, geometry_of, with_scaled_depth
from .stations import locate_stations

_TIDAL_GROWTH = 3  # how much higher than at the boundary a fixed step lets a tide rise
_SCANNED_RECORDS = 2000
_STEP_SLACK = 1.3  # by which a step may pass its limit without a note


def _scheme_parameters(case: Case) -> dict[str, float]:
    return {
        "reference_density": reference_density_of(case),
        **bed_parameters(case),
        "step_divisor": case.time.step_divisor,
        "ramp_is_tanh": float(case.time.ramp_shape == "tanh"),
        "surface_ramp_rate": 1 / case.surface.ramp if case.surface.ramp else NO_RAMP,
        "surface_ramp_delay": case.surface.ramp_delay,
    }


class FromFile(list[Component]):
    """The components of the case's own physics.equations."""


def equations_of(case: Case, given: Changes) -> Changes:
    return FromFile(load_equations(case.physics.equations)) if given is None and case.physics.equations else given


class Plan:
    sharing: Sharing | None = None  # of the mesh, once it is known that there are several ranks
    factors: Factors  # by which `case` and `geometry` differ from those that were given
    scalable: Scalable  # the case as it was given
    parameters: dict[str, float]
    notes: list[str]
    at_start: Period

    def __init__(
        self,
        case: Case,
        equations: Changes = None,
        resumed: Resumed | None = None,
        geometry: Geometry | None = None,
        replay: Period | None = None,
        reference: VerticalReference | None = None,
    ) -> None:
        """`geometry` stands in for the case's own, and `replay` for the times that its particles pass through.

        `reference` is that of a stored run.
        """
        self.case, self.inputs = case, Report()
        with self.inputs.collecting():
            components = self._read_case(equations, geometry, resumed.reference if resumed else reference)
            whole = Period(case.time.start, 0, case.time.duration, 120.0)
            run = replace(whole, first=min(resumed.time if resumed else 0.0, case.time.duration))
            elevation = first_elevation(case, self.geometry.nodes)
            self._choose_step(components, elevation, run, resumed)
            self.stations = locate_stations(case.output, self.geometry)
            self._outlook = partial(
                Outlook,
                replay or run,
                checkpointed=resumed.of_features if resumed else {},
                is_replay=replay is not None,
            )
            self._whole_run, self.factors = whole, {}
            if case.mesh.factors:
                components = self._scale(read_factors(case.mesh.factors, self.geometry, self.scalable))
                self.notes.append(f"{case.mesh.factors} multiplies {', '.join(self.factors)}")
                self.notes += self.outgrown_limits(components)
                elevation = first_elevation(self.case, self.geometry.nodes)
            self._finish(components, elevation)
            self.notes += self._notes_on_the_bed(components)

    def _finish(self, components: ComponentSet, elevation: np.ndarray) -> None:
        self._gather_equations(components)
        outlook = self._outlook(elevation, partial(self._highest_water, elevation, self._whole_run, None))
        for feature in components.features:
            feature.plan_run(self.context, outlook)
        self.context.period = self.period

    def _notes_on_the_bed(self, components: ComponentSet) -> list[str]:
        case, physics = self.case, self.physics
        if physics.bed_moves and case.bed.spin_up >= case.time.duration:
            return [f"{case.bed.key / 'spin_up'}: it lasts the whole run, so the bed does not move"]
        if not physics.terms.get(BED_CHANGE) or self.timing.mode is StepMode.GIVEN:
            return []
        read = read_by_users_terms(physics)
        changing = [
            name
            for name, setting in components.settings.items()
            if setting.forced.weight.name in read and self.context.varies(components.value_of(name), name)
        ]
        note = (
            f"the terms of {BED_CHANGE} change in time, and are taken once in each step of {self.timing.step:.3g} s, "
            "from formulas that may be sampled only every fifth step; for a quicker movement, such as an earthquake, "
            "give a time.step that resolves it"
        )
        return [note] if changing or flow.time.name in read else []

    def scaled(self, factors: Factors) -> "Plan":
        """The plan of the case with these factors beside its own. It has the same steps, layers and sharing."""
        plan = copy(self)
        plan.inputs, plan.notes = Report(), []
        with plan.inputs.collecting():
            components = plan._scale(multiplied(self.factors, factors))
            plan._finish(components, first_elevation(plan.case, plan.geometry.nodes))
        return plan

    def _scale(self, factors: Factors) -> ComponentSet:
        """Prepares the features again. The step was chosen without factors, so that results are smooth in them."""
        given, geometry = self.scalable, copy(self._given_geometry)
        self.factors, self.case = factors, given.scaled_case(factors, geometry.reference_level)
        if DEPTH in factors:
            geometry = with_scaled_depth(self.case, geometry, factors[DEPTH])
        components = ComponentSet(self.case, BUILT_IN, given.components.users)
        self.parameters = self.parameters | components.parameters()
        self._prepare(components, geometry, scaled_openings(given.openings, self.case, geometry, factors))
        return components

    def outgrown_limits(self, components: ComponentSet) -> list[str]:
        """Gives a note for each term that factors have made too stiff for the step."""
        timing, notes = self.timing, []
        taken = timing.step if timing.longest_steps is None else np.minimum(timing.longest_steps, timing.step)
        for feature in components.features:
            with np.errstate(divide="ignore"):
                limits = feature.step_limits(self.context, bool(components.tracer_groups))
            notes += [
                f"the step is that of the case without factors, and with them it is {excess:.2g} times what {name} "
                "allows, so the run may be unstable or inaccurate; time.step_divisor shortens it"
                for name, limit in limits.items()
                if (excess := np.max(taken / limit)) > _STEP_SLACK
            ]
        return notes

    def _prepare(self, components: ComponentSet, geometry: Geometry, openings: list[Opening]) -> None:
        self.geometry, self.initial = geometry, components.initial_sources()
        self.bed = next(filter(None, (feature.bed(geometry) for feature in components.features)), Bed(geometry))
        geometry.film, geometry.bed_moves = self.bed.film, components.bed_moves
        self.context = SetupContext(
            self.case, geometry, self.bed, openings, self.initial, self.parameters, self.at_start
        )
        for feature in components.features:
            feature.prepare(self.context)
        self.coefficients = self.context.coefficients

    def _read_case(
        self, equations: Changes, geometry: Geometry | None, reference: VerticalReference | None
    ) -> ComponentSet:
        """Reads the mesh and the boundaries, and lets each feature read what it needs."""
        case = self.case
        components = ComponentSet(case, BUILT_IN, users_parts(equations_of(case, equations)))
        geometry = geometry or geometry_of(case, reference)
        self.parameters = (
            _scheme_parameters(case) | components.parameters() | {"reference_level": geometry.reference_level}
        )
        self.notes = [f"{geometry.mesh.name}: {note}" for note in geometry.mesh.notes]
        self.at_start = Period(case.time.start)
        openings = read_openings(case, geometry, replace(self.at_start, last=case.time.duration))
        self._given_geometry = copy(geometry)  # weirs will change the other
        self._prepare(components, geometry, openings)
        self.notes += [note for feature in components.features for note in feature.notes()]
        self.notes += [note for user in components.users for note in user.notes]
        users = UsersChanges(
            closure=any(user.closure for user in components.users),
            density=any(user.density for user in components.users),
            scalars=bool(components.states),
            bed=components.bed_moves,
            replace_the_file=equations is not None and not isinstance(equations, FromFile),
        )
        self._idle = idle_keys(case, users)
        self.notes += [f"{place}: it has no effect, since {reason}" for place, reason in self._idle.items()]
        self.scalable = Scalable(case, components, openings, self._idle)
        return components

    def _choose_step(
        self, components: ComponentSet, elevation: np.ndarray, run: Period, resumed: Resumed | None
    ) -> None:
        case, geometry = self.case, self.geometry
        self._refuse_dry_start(elevation, components.wet_dry.moves)
        released = released_speed(geometry.depth[geometry.mesh.triangles], elevation[geometry.mesh.triangles])
        growth = _TIDAL_GROWTH if mode_wanted(case, resumed) is StepMode.GIVEN else None
        self.timing = timing = choose_timing(
            self.context, components, elevation, self._highest_water(elevation, run, growth), released, resumed
        ).divided(case.time.step_divisor)
        self.parameters["planned_speed"] = max(case.time.max_speed, released)
        self.period = replace(run, step=timing.step)
        if timing.mode is StepMode.LOCAL:
            self.period = replace(run, step=timing.global_step, longest_step=timing.step)
            if case.parallel.halo not in (1, "auto"):
                self.notes.append("local steps exchange one ring of ghosts, whatever parallel.halo says")
        elif timing.step > _STEP_SLACK * timing.limit:
            self.notes.append(
                f"the step of {timing.step:g} s may be unstable or inaccurate: {timing.cause} allow "
                f"{timing.limit:.3g} s at {geometry.describe(timing.triangle)}"
            )

    def _gather_equations(self, components: ComponentSet) -> None:
        """Every rank does this for itself, since users' equations cannot be sent."""
        self.physics = Physics(components, LevelBorders() if self.timing.mode is StepMode.LOCAL else None)
        for feature in components.features:
            feature.meet_equations(self.context, self.physics)
        output = self.case.output
        self.fitted = [
            self.context.clock_for(name, output.key / "harmonics")
            for name in dict.fromkeys(map(standard_name, output.harmonics))
        ]
        self.observations = self._observations()

    def account_for_values(self) -> None:
        """Comes on the leading rank, once the forcing and the first state have been sampled too."""
        self.scalable.refuse_unread(self.factors, self.inputs)
        unread = unread_values(self.case, self.inputs, self._idle)
        self.inputs.notes += [note for note in dict.fromkeys(unread) if note not in self.inputs.notes]

    def feature(self, kind: type[Kind]) -> Kind | None:
        return next((feature for feature in self.physics.features if isinstance(feature, kind)), None)

    def features_bytes(self, itemsize: int) -> float:
        """The memory that features need beside their fields, on all ranks. An `itemsize` of 0 is a GPU's host."""
        return sum(feature.memory_bytes(itemsize) for feature in self.physics.features) if itemsize else 0

    def _observations(self) -> Observations:
        output, trial = self.case.output, Observations(self.physics)
        known = trial.instant
        self.notes += trial.notes
        for key in ("fields", "dg", "face_means", "time_means"):
            allowed = {name.lower(): name for name in known if not (known[name].needs and key == "time_means")}
            for name in getattr(output, key) or ():
                if name.lower() not in allowed:
                    hint = suggestion(name, allowed) or f"; the choices are {', '.join(allowed.values())}"
                    raise (output.key / key).error(f"this case cannot write {name[:40]} here{hint}")
            if getattr(output, key):
                setattr(
                    output,
                    key,
                    tuple(
                        dict.fromkeys(name if name in known else allowed[name.lower()] for name in getattr(output, key))
                    ),
                )
        return Observations(self.physics, output.time_means, len(self.fitted))

    def _refuse_dry_start(self, elevation: np.ndarray, may_dry: bool) -> None:
        geometry, depth = self.geometry, self.geometry.depth + elevation
        if depth.min() <= 0 and not may_dry:
            raise self.case.mesh.key.error(
                f"{np.sum(depth <= 0)} nodes are dry at the start, such as "
                f"{geometry.nodes.describe(int(depth.argmin()))}; "
                "give min_depth, which counts from the datum, or set physics.wetting_drying = true"
            )
        if depth.max() <= 0:
            raise self.case.mesh.key.error("the whole mesh is dry at the start; depths count downwards")

    def _highest_water(self, elevation: np.ndarray, run: Period, growth: float | None) -> np.ndarray:
        """With no `growth` it is the highest that the case gives. A step that follows the flow needs no more."""
        depth, rise = self.geometry.depth + elevation, 0.0
        level = elevation[depth > 0].max()
        for opening in self.context.openings:
            tide, lift = np.max(sum(np.abs(h.values["elevation"]) for h in opening.tide)), 0.0
            if opening.options.elevation:
                series = sampled(opening.options.elevation, "elevation", opening.places, run)
                records = range(0, len(series.times), 1 + len(series.times) // _SCANNED_RECORDS)
                lift = max(series.record(i).max() - level for i in records)
            rise = max(rise, growth * max(tide, lift) if growth else tide + lift)
        return np.full(len(depth), level + rise)

    def domain(self, communicator: Communicator) -> Domain:
        levels = self.timing.levels
        return Domain(self.geometry, communicator, self.sharing, levels.haste if levels else None)

    def programs(self) -> dict[str, list[Launch]]:
        timing = self.timing
        return model_programs(
            self.physics, timing.mode, timing.deepest if timing.levels else timing.substeps, self.observations
        )
