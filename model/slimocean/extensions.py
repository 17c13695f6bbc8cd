"""Users' changes to the equations: the decorators of Equations, and a file of them or of components."""

import runpy
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from slimgen.errors import FormError, InputError, calling_line
from slimgen.files.text import read_bytes
from slimgen.language import Expr

from .components.component import Component
from .components.declarations import Declared, Function, Setting, place_of
from .components.guard import guarded, is_scalar, user_error
from .equations.density import Density
from .equations.terms import ELEVATION, MOMENTUM, Stepping

_MODULE = "slimgen_equations"


class Equations(Component):
    """A component without a class of its own. Its methods are decorators, and declare inputs.

    A term is a function (flow, value, phi) that returns a form for the right-hand side. One that has the name of a
    term of the model replaces it, and by default is stepped as that was. In an implicit term `value` is the unknown;
    everything in `flow` is known.
    """

    def __init__(self) -> None:
        self.equation_of_state: Density | None = None
        self.mixing: Callable[..., tuple[Expr, Expr]] | None = None
        self._declared: list[Declared] = []
        self._settings: dict[str, Setting] = {}
        self._redefined: list[str] = []

    def declared_terms(self) -> list[Declared]:
        return self._declared

    def declared_settings(self) -> dict[str, Setting]:
        return self._settings

    def _notes(self) -> list[str]:
        return self._redefined

    def _term(self, equation: str, implicit: bool) -> Callable[[Function], Function]:
        def register(build: Function) -> Function:
            """One function that is made again and again, as in a loop, gives many terms. A new one overrides."""
            name = "term" if build.__name__ == "<lambda>" else build.__name__
            alike = [
                own for own in self._declared if (own.equation, own.function.__name__) == (equation, build.__name__)
            ]
            if alike and name != "term" and alike[0].function.__code__ is not build.__code__:
                self._redefined.append(f"{place_of(build)}: this {name} takes the place of that at {alike[0].place}")
                self._declared, alike = [own for own in self._declared if own not in alike], []
            name += f"_{len(alike) + 1}" if alike else ""
            stepping = Stepping.IMPLICIT if implicit else None
            self._declared.append(Declared(equation, name, build, stepping, name, place_of(build), by_name=True))
            return build

        return register

    def momentum(self, *, implicit: bool = False) -> Callable[[Function], Function]:
        """A term of the momentum equation, as a force over ρ0."""
        return self._term(MOMENTUM, implicit)

    def tracer(self, name: str, *, implicit: bool = False) -> Callable[[Function], Function]:
        """A term of the equation for temperature, salinity or a passive tracer."""
        if not isinstance(name, str):
            raise FormError('name the tracer: @equations.tracer("salinity")', calling_line(__name__))
        return self._term(name, implicit)

    def elevation(self) -> Callable[[Function], Function]:
        """A source of water, in m/s."""
        return self._term(ELEVATION, False)

    def turbulence(self, name: str, *, implicit: bool = False) -> Callable[[Function], Function]:
        """A term of the closure's equation for "k" or for "psi"."""
        return self._term(name, implicit)

    def density(self, function: Function) -> Function:
        """The equation of state: (temperature, salinity, pressure in dbar) -> ρ − ρ0."""
        self.equation_of_state = guarded(function, is_scalar, "a scalar")
        return function

    def closure(self, function: Function) -> Function:
        """Vertical mixing: (flow, M², N²) -> (viscosity, diffusivity), one value a prism."""
        self.mixing = guarded(
            function,
            lambda pair: isinstance(pair, tuple) and len(pair) == 2 and all(map(is_scalar, pair)),
            "a viscosity and a diffusivity",
        )
        return function

    def _setting(self, name: str, setting: Setting) -> Expr:
        setting.name, self._settings[name] = name, setting
        return setting.__get__(self)

    def parameter(self, name: str, default: float | None = None) -> Expr:
        """A number from [physics.parameters]. Changing it compiles nothing."""
        return self._setting(name, Setting(default))

    def field(self, name: str, *, layered: bool = False) -> Expr:
        """A number, formula or file from [physics.parameters]. It may vary in time."""
        return self._setting(name, Setting(varies=True, layered=layered))


Changes = Component | Sequence[Component] | None


def components_of(changes: Changes) -> list[Component]:
    given = [] if changes is None else list(changes) if isinstance(changes, Sequence) else [changes]
    for own in given:
        if not isinstance(own, Component):
            raise InputError(
                f"equations takes an Equations(), an instance of a Component or a list of them, not {own!r}"
            )
    for name, what in (("equation_of_state", "density"), ("mixing", "closure")):
        if sum(bool(getattr(own, name, None)) for own in given) > 1:
            raise InputError(f"more than one @{what} is given")
    return given


def load_equations(path: Path) -> list[Component]:
    """The components that the file makes, and one of each class that it defines and neither makes nor derives from."""
    read_bytes(path, 0)
    sys.path.insert(0, str(path.parent))
    try:
        names = runpy.run_path(str(path), run_name=_MODULE)
        found = list({id(own): own for own in names.values() if isinstance(own, Component)}.values())
        kinds = [
            own
            for own in dict.fromkeys(v for v in names.values() if isinstance(v, type))
            if issubclass(own, Component) and own.__module__ == _MODULE
        ]
        for kind in kinds:
            if not any(isinstance(own, kind) for own in found) and not any(kind in own.__mro__[1:] for own in kinds):
                found.append(kind())
    except InputError:
        raise
    except Exception as error:
        raise user_error(error, str(path)) from None
    finally:
        sys.path.remove(str(path.parent))
    if not found:
        raise InputError(
            f"{path}: it must make a slimocean.Equations() or define a slimocean.Component, and does neither"
        )
    return found
