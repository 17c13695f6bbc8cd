"""Finds the sums that are linear across the triangle. One is cheaper formed at the corners and interpolated whole."""

from collections.abc import Iterable
from functools import cache

import sympy

from ..language.forms import test_coefficients
from ..language.spaces import Horizontal
from ..language.statements import Statement
from ..language.symbols import Leaf, Variable, degree, leaves

Value = tuple[Variable, int, bool]  # a field's component, and whether it is the neighbour's


@cache
def _is_linear(expression: sympy.Expr) -> bool:
    on_edges = any(symbol.access.variable.space.horizontal is Horizontal.EDGES for symbol in leaves(expression))
    return not on_edges and degree(expression, vertical=False) == 1


@cache
def _interpolations(expression: sympy.Expr) -> frozenset[tuple[Value, bool]]:
    """What interpolating leaf by leaf takes, in a loop over layers if there is one. A ζ derivative takes two levels."""
    accesses = [symbol.access for symbol in leaves(expression)]
    layered = any(access.variable.space.layered for access in accesses)
    return frozenset(
        ((access.variable, access.component, access.side in ("outside", "beyond")), second)
        for access in accesses
        if access.variable.space.sloped and not access.slope and access.variable.space.layered == layered
        for second in {False, access.dzeta}
    )


def _linear_part(expression: sympy.Expr) -> sympy.Expr | None:
    if _is_linear(expression):
        return expression
    parts = [part for part in expression.args if _is_linear(part)] if expression.is_Add else []
    return sympy.Add(*parts) if len(parts) > 1 else None


class LinearSums:
    """Knows which values a kernel interpolates in any case, on edges and inside: those cost a sum nothing."""

    def __init__(self, statements: Iterable[Statement]) -> None:
        self._interpolated: dict[bool, set[Value]] = {False: set(), True: set()}
        self._seen: set[tuple[sympy.Expr, bool]] = set()
        for statement in statements:
            if statement.target.space.horizontal in (Horizontal.POINTS, Horizontal.EDGES):
                for value in statement.values:
                    self._note(value, statement.target.space.on_edges)
            for integral in statement.form.integrals:
                for coefficient in test_coefficients(integral.integrand).values():
                    self._note(coefficient, integral.measure.lateral)

    def _note(self, expression: sympy.Expr, lateral: bool) -> None:
        if (expression, lateral) in self._seen:
            return
        self._seen.add((expression, lateral))
        linear = _linear_part(expression)
        whole = linear is not None and len(_interpolations(linear)) > 1
        if isinstance(expression, Leaf) and not whole:
            self._interpolated[lateral] |= {value for value, _ in _interpolations(expression)}
        for part in expression.args if linear is not expression or not whole else ():
            if not (whole and _is_linear(part)):
                self._note(part, lateral)

    def worthwhile_part(self, expression: sympy.Expr, lateral: bool) -> sympy.Expr | None:
        """The expression, or some of its terms, if interpolating that whole saves work."""
        linear = _linear_part(expression)
        if linear is None:
            return None
        spared = [value for value, _ in _interpolations(linear) if value not in self._interpolated[lateral]]
        return linear if len(spared) > 1 else None
