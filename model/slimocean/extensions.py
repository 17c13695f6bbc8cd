"""Users' own terms, closures and equations of state."""

import runpy
import sys
import traceback
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar

from slimgen.errors import FormError, InputError
from slimgen.language import PRISM, TRIANGLE, Expr, Form, Parameter

from .equations.forced import Forced
from .equations.physics import Closure, Density, Term
from .inputs.text import read_bytes

Function = TypeVar("Function", bound=Callable[..., Any])


def _user_error(error: BaseException, filename: str) -> InputError:
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == filename]
    line = error.lineno if isinstance(error, SyntaxError) and not lines else lines[-1] if lines else 1
    cause = error.msg if isinstance(error, SyntaxError) else error
    return FormError(f"{type(error).__name__}: {cause}", f"{filename}, line {line}")


def _guarded(function: Function, check: Callable[[Any], bool], wanted: str) -> Function:
    """Whatever goes wrong in a user's function is reported at the user's line."""
    code = function.__code__

    @wraps(function)
    def guarded(*arguments: Any) -> Any:
        try:
            result = function(*arguments)
        except InputError as error:
            if str(error).startswith(code.co_filename):
                raise
            own = _user_error(error, code.co_filename)
            raise InputError(f"{str(own).partition(': ')[0]}: {str(error).partition(': ')[2]}") from None
        except Exception as error:
            raise _user_error(error, code.co_filename) from None
        if not check(result):
            raise FormError(
                f"{function.__name__} must return {wanted}", f"{code.co_filename}, line {code.co_firstlineno}"
            )
        return result

    return guarded  # type: ignore[return-value]


def _is_scalar(value: Any) -> bool:
    return isinstance(value, int | float) or (isinstance(value, Expr) and not value.shape)


class Equations:
    """Changes to the model's equations. Its methods are decorators, and declare inputs.

    A term is a function (flow, value, phi) that returns a form for the right-hand side. One that has the name of a
    term of the model replaces it. In an implicit term `value` is the unknown; everything in `flow` is known.
    """

    def __init__(self) -> None:
        self.terms: list[tuple[str, Term]] = []
        self.equation_of_state: Density | None = None
        self.mixing: Closure | None = None
        self.parameters: dict[str, float | None] = {}
        self.fields: dict[str, Forced] = {}

    def _term(self, equation: str, implicit: bool) -> Callable[[Function], Function]:
        def register(build: Function) -> Function:
            guarded = _guarded(build, lambda form: isinstance(form, Form), "a form, such as ... * phi * flow.volume")
            self.terms = [(own, term) for own, term in self.terms if (own, term.name) != (equation, build.__name__)]
            self.terms.append((equation, Term(guarded, implicit)))
            return build

        return register

    def momentum(self, *, implicit: bool = False) -> Callable[[Function], Function]:
        """A term of the momentum equation, as a force over ρ0."""
        return self._term("momentum", implicit)

    def tracer(self, name: str, *, implicit: bool = False) -> Callable[[Function], Function]:
        """A term of the equation for temperature, salinity or a passive tracer."""
        if not isinstance(name, str):
            raise FormError('name the tracer: @equations.tracer("salinity")')
        return self._term(name, implicit)

    def density(self, function: Function) -> Function:
        """The equation of state: (temperature, salinity, pressure in dbar) -> ρ − ρ0."""
        self.equation_of_state = _guarded(function, _is_scalar, "a scalar")
        return function

    def closure(self, function: Function) -> Function:
        """Vertical mixing: (flow, M², N²) -> (viscosity, diffusivity), one value a prism."""
        self.mixing = _guarded(
            function,
            lambda pair: isinstance(pair, tuple) and len(pair) == 2 and all(map(_is_scalar, pair)),
            "a viscosity and a diffusivity",
        )
        return function

    def parameter(self, name: str, default: float | None = None) -> Expr:
        """A number from [physics.parameters]. Changing it compiles nothing."""
        self.parameters[name] = default
        return Parameter(f"user_{name}")

    def field(self, name: str, *, layered: bool = False) -> Expr:
        """A number, formula or file from [physics.parameters]. It may vary in time."""
        self.fields[name] = Forced(f"user_{name}", PRISM if layered else TRIANGLE)
        return self.fields[name].value


def load_equations(path: Path) -> Equations:
    read_bytes(path, 0)
    sys.path.insert(0, str(path.parent))
    try:
        names = runpy.run_path(str(path), run_name="slimgen_equations")
    except InputError:
        raise
    except Exception as error:
        raise _user_error(error, str(path)) from None
    finally:
        sys.path.remove(str(path.parent))
    found = [value for value in names.values() if isinstance(value, Equations)]
    if len(found) != 1:
        raise InputError(f"{path}: it must make one slimocean.Equations(), and it makes {len(found)}")
    return found[0]
