"""A case's components, gathered into the equations that the step advances."""

from collections.abc import Callable
from functools import partial

from slimgen.language import TRIANGLE, Expr, Field, Form, Kernel, Launch, Statement, inner, project, test_function
from slimgen.language.expression import as_expr

from ..equations.advection import Advection, advection_terms
from ..equations.bed import BED_CHANGE, bed_change
from ..equations.borders import Borders
from ..equations.continuity import upward_velocity
from ..equations.flow import Flow, Unknowns, UsersFlow
from ..equations.limiter import UsersLimiter
from ..equations.overflow import Overflow
from ..equations.terms import ELEVATION, MOMENTUM, Stepping, Term, summed
from .component_set import ComponentSet
from .declarations import LIMITER, joined_terms
from .feature import Feature
from .placing import is_limiter, place_term, users_law, users_limiter

_UNITS = {"temperature": "degree_Celsius", "salinity": "1"}
users_water = Field("users_water", TRIANGLE)  # m/s: the users' terms of the elevation, at the step's start


def carried_in(flow: Flow, value: Expr, phi: Expr) -> Form:
    """The water of a user's source is like the water that it joins, so by itself it changes nothing but the level."""
    return users_water / flow.depth * inner(value, phi) * flow.volume


class Physics(Unknowns):
    """The features have been prepared by now. `borders` is for local steps."""

    def __init__(self, components: ComponentSet, borders: Borders | None = None) -> None:
        self.components, self.features, case = components, components.features, components.case
        super().__init__(
            layered=components.layered,
            damped=case.time.vertical == "damped",
            limiter=case.physics.limiter,
            wet_dry=components.wet_dry,
            tracer_groups=components.tracer_groups,
            state_groups=components.state_groups,
            per_area=frozenset(f"state_{name}" for name, state in components.states.items() if not state.layered),
            bed_moves=components.bed_moves,
            carriages={name: how for feature in self.features for name, how in feature.carriages().items()},
            borders=borders or Borders(),
            overflow=next(filter(None, (feature.overflow() for feature in self.features)), Overflow()),
        )
        self.tracer_units = {
            name: components.tracers[name].units if name in components.tracers else _UNITS[name]
            for name in self.tracer_names
        }
        self.users_limiters: dict[str, UsersLimiter] = {}  # by equation
        self._take_users_names()
        self._gather_diagnostics()
        self._gather_models_terms()
        self._gather_users_terms()

    def _take_users_names(self) -> None:
        components = self.components
        places = {
            name: scalar.place for kind in (components.tracers, components.states) for name, scalar in kind.items()
        }
        for name, place in places.items():
            self.names.take(self.scalars[name][0], name, place)
        for name, setting in components.settings.items():
            forced = setting.forced
            for variable in (
                (*forced.records, forced.weight, forced.weight_rate, forced.odd_first) if setting.varies else (forced,)
            ):
                self.names.take(variable.name, name, setting.place)

    def _gather_diagnostics(self) -> None:
        def water(flow: Flow, through_depth: bool) -> Expr:
            sources = (term for term in self.terms[ELEVATION] if term.through_depth or not through_depth)
            from_users = users_water if self.users_sources else 0
            return sum((term.pointwise(flow) for term in sources if term.pointwise), as_expr(from_users))

        def boundary_level(flow: Flow, level: Expr) -> Expr:
            for feature in self.features:
                level = feature.boundary_level(flow, level)
            return level

        self.diagnostics |= {
            "advection": Advection,
            # From here to `wake`, the scheme reads what a feature may give. These are the values without one.
            # A cyclone's air pressure in metres of water, which open boundaries follow.
            "storm_load": lambda flow: as_expr(0),
            "internal_wave_speed": lambda flow: as_expr(0),  # in m/s, for the length of the step
            "source_jump": lambda flow: as_expr(0),  # in m, that a point source or sink nearby can explain
            "density_varies": lambda flow: False,
            "surf": lambda flow: None,  # the height of short waves over that at which they break, if they push
            "bed_stirring": lambda flow: None,  # the size of `wave_stress` for a roughness, if it adds to the drag
            # One over the longest step that the closure can follow: as the flow goes on, and from a given state.
            "closure_rate": lambda flow: as_expr(0),
            "breakdown_rate": lambda flow: as_expr(0),
            "wake": lambda flow: None,  # how far the closure's mean current outruns the logarithmic law, in u* / κ
            "wave_stress": lambda flow: None,
            "head": lambda flow: sum((feature.surface_head(flow) for feature in self.features), as_expr(0)),
            "features_density": lambda flow: sum(feature.added_density(flow) for feature in self.features),
            "boundary_level": lambda flow: partial(boundary_level, flow),
            "boundary_outflow": lambda flow: sum(
                (feature.boundary_outflow(flow) for feature in self.features), as_expr(0)
            ),
            "added_water": lambda flow: water(flow, False),
            "water_by_layer": lambda flow: sum(
                (t.by_layer(flow) for t in self.terms[ELEVATION] if t.by_layer), as_expr(0)
            ),
            "water_through_depth": lambda flow: water(flow, True),
        }
        if self.layered:
            self.diagnostics["w"] = upward_velocity
        if self.bed_moves:
            self.diagnostics[BED_CHANGE] = lambda flow: bed_change
        for feature in self.features:
            self.diagnostics |= feature.diagnostics()

    def _gather_models_terms(self) -> None:
        self.terms[ELEVATION] = [Term.of_the_scheme(ELEVATION, "volume_balance")]
        self.terms |= {name: advection_terms(self, name) for name in (MOMENTUM, *self.tracer_names)}
        self.terms[MOMENTUM].append(Term.of_the_scheme(MOMENTUM, "surface_pressure"))
        self.terms |= {name: [] for name in self.components.states}
        self.terms |= {BED_CHANGE: []} if self.bed_moves else {}
        for feature in self.features:
            fixed = [
                Term(joined.equation, joined.name, joined.function, joined.stepping or Stepping.EXPLICIT)
                for joined in joined_terms(feature)
            ]
            for term in (*fixed, *feature.terms(self)):
                self.terms.setdefault(term.equation, []).append(term)

    def _gather_users_terms(self) -> None:
        laws = [law for feature in self.features for law in feature.laws()]
        for declared in (declared for user in self.components.users for declared in user.terms):
            if (law := (declared.equation, declared.replaces or "")) in laws and not declared.by_name:
                self.laws[law] = users_law(declared, self.laws.get(law))
            elif is_limiter(declared):
                self.users_limiters[declared.equation] = users_limiter(declared, self, self.users_limiters)
            else:
                place_term(declared, self)
        for name in (MOMENTUM, *self.tracer_names) if self.users_sources else ():
            self.terms[name].append(Term.of(name, carried_in))

    @property
    def users_sources(self) -> list[Term]:
        return [term for term in self.terms[ELEVATION] if term.origin != "model"]

    # The features' places in the step, which Feature describes.

    def _launches(self, place: Callable[[Feature, Flow], list[Launch]]) -> list[Launch]:
        return [launch for feature in self.features for launch in place(feature, Flow(self))]

    def forcing(self) -> list[Launch]:
        return self._launches(lambda feature, start: feature.forcing(start))

    def before_step(self) -> list[Launch]:
        launches, start = self._launches(lambda feature, start: feature.before_step(start)), Flow(self)
        if self.users_sources:
            form = summed(self.users_sources, start, UsersFlow(start).elevation, test_function(users_water))
            launches.append(Kernel("users_water", "the users' sources of water", project(users_water, form))())
        return launches

    def coefficients(self, flow: Flow, first: bool) -> list[Statement]:
        return [statement for feature in self.features for statement in feature.coefficients(flow, first)]

    def turbulence(self, first: bool) -> list[Launch]:
        return self._launches(lambda feature, start: feature.turbulence(start, first))

    def with_fluxes(self) -> list[Launch]:
        return self._launches(lambda feature, start: feature.with_fluxes(start, start.advection.flux))

    def after_step(self) -> list[Launch]:
        return self._launches(lambda feature, start: feature.after_step(start))

    def bed_moved(self) -> list[Launch]:
        return self._launches(lambda feature, start: feature.bed_moved(start)) if self.bed_moves else []

    def state_set(self) -> list[Launch]:
        return self._launches(lambda feature, start: feature.state_set(start))

    def listing(self) -> dict[str, list[dict[str, str]]]:
        """Each equation's terms: their names, how they are stepped, and whether a user added or replaced them."""
        listed = {
            equation: [{"name": term.name, "stepped": term.stepping.value, "origin": term.origin} for term in terms]
            for equation, terms in self.terms.items()
        }
        for equation in self.users_limiters:
            listed[equation].append({"name": LIMITER, "stepped": "after each stage", "origin": "replaced"})
        for subject, name in self.laws:
            listed.setdefault(subject, []).append({"name": name, "stepped": "as a law", "origin": "replaced"})
        return listed
