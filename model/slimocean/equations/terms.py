"""One named term of one equation, and how it is stepped."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import Enum

from slimgen.language import Expr, Field, Form

from .flow import Flow

MOMENTUM, ELEVATION = "momentum", "elevation"
Build = Callable[[Flow, Expr, Expr], Form]  # the flow, the advanced quantity, its test function


class Stepping(Enum):
    EXPLICIT = "explicit"  # in both stages; in the depth-averaged momentum equation, once a step
    SLOW = "slow"  # explicit, but the damped scheme leaves it out of stage one
    FAST = "fast"  # explicit, and in every Runge-Kutta stage of the depth-averaged momentum equation
    IMPLICIT = "implicit"
    VERTICAL = "implicit, then explicit"  # vertical advection
    ADVECTION = "with the fluxes of water"  # the momentum's horizontal advection, which the scheme places itself
    SCHEME = "by the scheme"  # it is listed, and cannot be replaced


@dataclass(frozen=True)
class Term:
    """A term on the right-hand side of an equation."""

    equation: str
    name: str
    build: Build
    stepping: Stepping = Stepping.EXPLICIT
    conservative: bool = False  # it only moves things about, so budgets do not count it
    # In place of the form, where the scheme needs values: a drag's rate in 1/s, or a source of water in m/s.
    pointwise: Callable[[Flow], Expr] | None = None
    through_depth: bool = False  # a source of water that does not enter at the surface
    by_layer: Callable[[Flow], Expr] | None = None  # one that enters at some depths, for each unit of ζ
    taken_from: Field | None = None  # a store on COLUMN that loses what this implicit term gives its tracer
    origin: str = "model"  # or added, or replaced
    place: str = ""  # of a user's term

    @classmethod
    def of(
        cls, equation: str, build: Build, stepping: Stepping = Stepping.EXPLICIT, conservative: bool = False
    ) -> "Term":
        return cls(equation, build.__name__, build, stepping, conservative)

    @classmethod
    def of_the_scheme(cls, equation: str, name: str) -> "Term":
        return cls(equation, name, lambda *_: Form(), Stepping.SCHEME)

    @property
    def implicit(self) -> bool:
        return self.stepping is Stepping.IMPLICIT

    def __call__(self, flow: Flow, value: Expr, phi: Expr) -> Form:
        label = self.name if self.name.isidentifier() and self.name.isascii() else "term"
        form = self.build(flow, value, phi)
        is_users = self.origin != "model"
        return Form(tuple(replace(part, term=label if is_users else part.term or label) for part in form.integrals))


def forces_among(terms: Iterable[Term]) -> list[Term]:
    """The momentum's terms without its advection."""
    return [term for term in terms if term.stepping not in (Stepping.ADVECTION, Stepping.VERTICAL)]


def momentum_term(flow: Flow, name: str) -> Term:
    return next(term for term in flow.physics.terms[MOMENTUM] if term.name == name)


def summed(terms: Iterable[Term], flow: Flow, value: Expr, phi: Expr) -> Form:
    return sum((term(flow, value, phi) for term in terms), Form())
