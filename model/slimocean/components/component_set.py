"""A case's features and its user's components, and the unknowns and settings that they declare."""

from collections.abc import Callable, Sequence

from slimgen.errors import FormError
from slimgen.files.text import suggestion

from ..case.document import Key
from ..case.kinds import VALUE
from ..case.loading import has_temperature, reserved
from ..case.schema import Case
from ..equations.bed import BED_CHANGE
from ..equations.wet_dry import WetDry
from ..inputs import report
from ..inputs.sources import Constant, Source
from .declarations import Setting, State, place_of
from .extensions import UsersPart
from .feature import Feature
from .user_errors import overrides

_AT_REST = {"elevation": 0.0, "u": 0.0, "v": 0.0, "temperature": 10.0, "salinity": 35.0}


class ComponentSet:
    """`kinds` are all the features that there are. The case decides which of them it has."""

    def __init__(self, case: Case, kinds: Sequence[type[Feature]], users: Sequence[UsersPart] = ()) -> None:
        self.case, self.kinds, self.users, self.layered = case, kinds, users, case.vertical.layers != 0
        self.features = [feature for kind in kinds if (feature := kind.of(case, users))]
        self.tags = {name: tag for kind in kinds for name, tag in kind.tags(case, users).items()}
        self.wet_dry = next(filter(None, (feature.wet_dry() for feature in self.features)), WetDry())
        self.tracers = {name: tracer for feature in self.features for name, tracer in feature.tracers().items()}
        self.bed_moves = any(feature.moves_bed for feature in self.features) or any(
            term.equation == BED_CHANGE for user in users for term in user.terms
        )
        self.states, self.settings = self._states_and_settings()
        self._check_given_settings()
        if not self.layered:
            self._refuse_what_needs_layers()
        active = {"tracers": ("temperature", "salinity")} if has_temperature(case) else {}
        self.tracer_groups = active | {f"tracer_{name}": (name,) for name in self.tracers}
        self.state_groups = {f"state_{name}": (name,) for name in self.states}

    def _states_and_settings(self) -> tuple[dict[str, State], dict[str, Setting]]:
        states, settings = dict[str, State](), dict[str, Setting]()
        for user in self.users:
            for name, state in user.states.items():
                if (cause := reserved(name)) or name in (*states, *settings, *self.tracers, "k", "psi"):
                    raise FormError(f"{name}: {cause or 'something else has this name'}", state.place)
                states[name] = state
            for name, setting in user.settings.items():
                if name in (*states, *settings):
                    raise FormError(f"{name}: something else has this name", setting.place)
                settings[name] = setting
        return states, settings

    def _check_given_settings(self) -> None:
        given, key = self.case.physics.parameters, self.case.physics.key / "parameters"
        for name in given.keys() - {*self.states, *self.settings}:
            hint = suggestion(name, [*self.states, *self.settings])
            raise (key / name).error(f"the equations declare no such parameter or field{hint}")
        for name, setting in self.settings.items():
            if name not in given and setting.default is None:
                raise key.error(f"the equations need a value for {name}")
            if not setting.varies and not isinstance(given.get(name, Constant(0)), Constant):
                raise (key / name).error(
                    "a parameter takes a number; to let it vary, use equations.field() or Setting(varies=True)"
                )

    def _refuse_what_needs_layers(self) -> None:
        for user in self.users:
            weight = user.component.added_density if overrides(user.component, "added_density") else None
            functions: list[Callable[..., object] | None] = [weight, user.density, user.closure]
            for function in filter(None, functions):
                raise FormError(
                    "density and vertical mixing have no effect without layers, and this case has vertical.layers = 0",
                    place_of(function),
                )

    def value_of(self, name: str) -> Source:
        """A setting's value, or a state's first one."""
        default = self.states[name].initial if name in self.states else self.settings[name].default
        place = (self.states[name] if name in self.states else self.settings[name]).place
        return self.case.physics.parameters.get(name) or VALUE(default, Key(place, self.case.key.folder))

    def initial_sources(self) -> dict[str, Source]:
        given = {name: getattr(self.case.initial, name) or Constant(value) for name, value in _AT_REST.items()}
        given |= {name: tracer.initial for name, tracer in self.tracers.items()}
        return given | {name: self.value_of(name) for name in self.states}

    def parameters(self) -> dict[str, float]:
        values = {name: value for feature in self.features for name, value in feature.parameters().items()}
        for name in (name for name, setting in self.settings.items() if not setting.varies):
            source = self.value_of(name)
            assert isinstance(source, Constant)
            report.uses(source.place)
            values[f"user_{name}"] = source.value * float(source.factor.values) if source.factor else source.value
        return values
