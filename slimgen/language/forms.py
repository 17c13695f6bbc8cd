"""Measures and weak forms. A form is checked as it is written."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, wraps
from numbers import Real
from typing import ParamSpec

import sympy

from ..errors import FormError, calling_line
from .expression import Operand, as_expr, describe
from .operators import needs_side
from .symbols import Leaf, Named, Reduce, Where, altered, leaves, over_edges, reductions, sorted_leaves


@dataclass(frozen=True)
class Measure:
    """Where an integral is taken. Horizontal lengths are true ones; the vertical is dζ."""

    name: str
    layered: bool = True
    lateral: bool = False

    def __rmul__(self, integrand: Operand) -> Form:
        value = as_expr(integrand)
        if value.shape:
            raise FormError(f"mismatched shapes: an integrand is a scalar, not {describe(value.shape)}; use inner()")
        scalar = value.parts.item()
        if scalar == 0:
            return Form(())
        check_sides(scalar, self)
        test_coefficients(scalar)
        return Form((Integral(scalar, self, "", calling_line()),))

    def weighted(self, weight: Operand) -> Weighted:
        return Weighted(weight, self)

    def __add__(self, other: Measure | Weighted | Measures) -> Measures:
        return Measures((self, other))


@dataclass(frozen=True)
class Weighted:
    """A measure that carries a weight, such as a Jacobian."""

    weight: Operand
    measure: Measure

    def __rmul__(self, integrand: Operand) -> Form:
        return as_expr(integrand) * self.weight * self.measure

    def __add__(self, other: Measure | Weighted | Measures) -> Measures:
        return Measures((self, other))


@dataclass(frozen=True)
class Measures:
    """A sum of measures, as in f * (ds_bed + ds_surface)."""

    parts: tuple[Measure | Weighted | Measures, ...]

    def __rmul__(self, integrand: Operand) -> Form:
        return sum((as_expr(integrand) * part for part in self.parts), Form())

    def __add__(self, other: Measure | Weighted | Measures) -> Measures:
        return Measures((*self.parts, other))


dx = Measure("dx")
dS_lateral = Measure("dS_lateral", lateral=True)
dS_layer = Measure("dS_layer")
ds_surface = Measure("ds_surface")
ds_bed = Measure("ds_bed")
dA = Measure("dA", layered=False)
dE = Measure("dE", layered=False, lateral=True)


@dataclass(frozen=True)
class Integral:
    integrand: sympy.Expr
    measure: Measure
    term: str
    place: str


@dataclass(frozen=True)
class Form:
    """A sum of integrals, each linear in the test function."""

    integrals: tuple[Integral, ...] = ()

    __array_ufunc__ = None  # a NumPy number then leaves the product to the form

    def __add__(self, other: Form | int) -> Form:
        if isinstance(other, Real) and other == 0:  # as sum() starts
            return self
        if not isinstance(other, Form):
            raise FormError("only a form can be added to a form; multiply the expression by a measure such as dx")
        return Form(self.integrals + other.integrals)

    __radd__ = __add__

    def __sub__(self, other: Form | int) -> Form:
        return self + -other

    def __rsub__(self, other: Form | int) -> Form:
        return -self + other

    def __neg__(self) -> Form:
        return -1 * self

    def __mul__(self, factor: Operand) -> Form:
        """The factor goes under each integral."""
        if isinstance(factor, Form) or as_expr(factor).shape:
            raise FormError("a form can be multiplied only by a scalar")
        scalar = as_expr(factor).parts.item()
        if any(map(is_test, leaves(scalar))):
            raise FormError("the test function is used nonlinearly; a form already holds it")
        for measure in {integral.measure for integral in self.integrals}:
            check_sides(scalar, measure)
        return self.mapped(lambda integrand: scalar * integrand)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Operand) -> Form:
        return self * (1 / as_expr(divisor))

    def mapped(self, change: Callable[[sympy.Expr], sympy.Expr]) -> Form:
        changed = (replace(integral, integrand=change(integral.integrand)) for integral in self.integrals)
        return Form(tuple(integral for integral in changed if integral.integrand != 0))

    def __str__(self) -> str:
        return "\n".join(f"+ ({i.integrand}) * {i.measure.name}  # {i.term}".rstrip("# ") for i in self.integrals)

    def _repr_latex_(self) -> str:
        parts = (rf"\int {sympy.latex(i.integrand)}\,\verb|{i.measure.name}|" for i in self.integrals)
        return f"${' + '.join(parts) or 0}$"


Arguments = ParamSpec("Arguments")


def term(build: Callable[Arguments, Form]) -> Callable[Arguments, Form]:
    """Marks a function as one term of an equation. Its name appears in the generated source."""

    @wraps(build)
    def labelled(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Form:
        form = build(*arguments, **keywords)
        if not isinstance(form, Form):
            raise FormError(f"the term {build.__name__} must return a form; multiply by a measure such as dx")
        label = build.__name__ if build.__name__.isidentifier() and build.__name__.isascii() else "term"
        return Form(tuple(replace(integral, term=integral.term or label) for integral in form.integrals))

    return labelled


def is_test(symbol: Leaf) -> bool:
    return symbol.access.variable.kind == "test"


def check_sides(scalar: sympy.Expr, measure: Measure, shifts: bool = False) -> None:
    """Refuses what has no single value where `measure` evaluates it. `shifts` admits above() and below() in maps."""
    between = measure is dS_layer
    for part in _outermost_over_edges(scalar):
        _check_reduction(part, measure)
        check_sides(part.args[1], Measure(f"the edges of {part.args[0]}()", measure.layered, lateral=True))
    scalar = scalar.xreplace({part: sympy.Dummy() for part in _outermost_over_edges(scalar)})
    for symbol in sorted_leaves(scalar):
        side, variable = symbol.access.side, symbol.access.variable
        if variable.space.layered and not measure.layered:
            raise FormError(f"{symbol} varies with depth, so it cannot be used in two dimensions; use a column sum")
        if variable.space.on_edges and not measure.lateral:
            raise FormError(f"{symbol} exists only on edges; use it with dS_lateral or dE")
        if side in ("inside", "outside", "beyond") and not measure.lateral:
            raise FormError(f"{symbol} has a meaning only on dS_lateral and dE")
        if side in ("above", "below") and not (between or shifts):
            raise FormError(f"{symbol} has a meaning only on dS_layer")
        if is_test(symbol) and side == "outside":
            raise FormError("each element tests with its own function: write phi, not outside(phi) or jump(phi)")
        if measure.lateral and not side and not is_test(symbol) and needs_side(symbol, True):
            raise FormError(f"no side chosen for {symbol} on a face; write inside(), outside(), avg() or jump()")
        if between and not side and needs_side(symbol, False):
            raise FormError(f"no side chosen for {symbol} between layers; write above(), below() or layer_jump()")
    for reduction in reductions(scalar):
        _check_reduction(reduction, measure)


@cache
def _outermost_over_edges(expression: sympy.Basic) -> frozenset[Reduce]:
    if over_edges(expression):
        return frozenset([expression])
    return frozenset().union(*map(_outermost_over_edges, expression.args))


def _check_reduction(reduction: Reduce, measure: Measure) -> None:
    how = reduction.args[0].name
    if measure is dS_layer or (measure.lateral and how not in ("at_top", "at_bottom", "layer_mean")):
        raise FormError(f"{how}() cannot be used on {measure.name}; assign it to a field first")


@cache
def test_coefficients(integrand: sympy.Expr) -> dict[Leaf, sympy.Expr]:
    """What multiplies each value and derivative of the test function. Nothing is expanded."""

    def tested(part: sympy.Expr) -> bool:
        return any(map(is_test, leaves(part)))

    if not tested(integrand):
        raise FormError("every part of an integrand must be multiplied by the test function")
    if isinstance(integrand, Leaf):
        return {altered(integrand, side="") if integrand.access.side == "inside" else integrand: sympy.S.One}
    if isinstance(integrand, Named):
        return test_coefficients(integrand.args[1])
    if integrand.is_Add:
        return _merged([test_coefficients(part) for part in integrand.args], sympy.Add)
    if isinstance(integrand, Where) and not tested(integrand.args[0]):
        branches = [test_coefficients(part) if part != 0 else {} for part in integrand.args[1:]]
        return _merged(branches, lambda yes, no: Where(integrand.args[0], yes, no))
    factors = [factor for factor in integrand.args if tested(factor)]
    if not integrand.is_Mul or len(factors) > 1:
        raise FormError("the test function is used nonlinearly; it may only be multiplied, added and differentiated")
    rest = [factor for factor in integrand.args if factor is not factors[0]]
    return {symbol: sympy.Mul(*rest, value) for symbol, value in test_coefficients(factors[0]).items()}


def _merged(parts: list[dict[Leaf, sympy.Expr]], combine: Callable[..., sympy.Expr]) -> dict[Leaf, sympy.Expr]:
    symbols = sorted({symbol for part in parts for symbol in part}, key=str)
    return {symbol: combine(*(part.get(symbol, sympy.S.Zero) for part in parts)) for symbol in symbols}
