"""Scalar, vector and tensor expressions: arrays of SymPy scalars with checked shapes."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
import sympy

from ..errors import FormError
from .symbols import Absolute, Both, Less, Not


class Tensor:
    """The shape and components that values and conditions have in common."""

    __array_ufunc__ = None

    def __init__(self, parts: Any) -> None:
        self.parts: np.ndarray = np.array(parts, dtype=object)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.parts.shape

    @property
    def scalars(self) -> tuple[sympy.Expr, ...]:
        return tuple(self.parts.flat)

    def __bool__(self) -> bool:
        raise FormError("an expression has no truth value until a kernel runs; write where(condition, a, b)")

    def __repr__(self) -> str:
        return str(self.parts.tolist())

    def _repr_latex_(self) -> str:
        return f"${sympy.latex(sympy.Matrix(self.parts) if self.shape else self.parts.item())}$"


class Condition(Tensor):
    """The result of a comparison. Combine with &, | and ~; use in where()."""

    def __and__(self, other: Condition) -> Condition:
        return Condition(elementwise(Both, self, as_condition(other)))

    def __or__(self, other: Condition) -> Condition:
        return ~(~self & ~as_condition(other))

    def __invert__(self) -> Condition:
        return Condition(elementwise(Not, self))

    def __getitem__(self, index: int) -> Condition:
        return Condition(self.parts[index])


class Expr(Tensor):
    """A value at each point of the mesh. Arithmetic works component by component."""

    def __add__(self, other: Operand) -> Expr:
        return _matched(operator.add, self, other)

    def __radd__(self, other: Operand) -> Expr:
        return _matched(operator.add, other, self)

    def __sub__(self, other: Operand) -> Expr:
        return _matched(operator.sub, self, other)

    def __rsub__(self, other: Operand) -> Expr:
        return _matched(operator.sub, other, self)

    def __mul__(self, other: Operand) -> Expr:
        if not isinstance(other, Tensor | Real):
            return NotImplemented  # a measure takes it from here
        return pointwise(operator.mul, self, other)

    def __rmul__(self, other: Operand) -> Expr:
        return pointwise(operator.mul, other, self)

    def __truediv__(self, other: Operand) -> Expr:
        return pointwise(_divide, self, other)

    def __rtruediv__(self, other: Operand) -> Expr:
        return pointwise(_divide, other, self)

    def __pow__(self, other: Operand) -> Expr:
        return pointwise(operator.pow, self, other)

    def __rpow__(self, other: Operand) -> Expr:
        return pointwise(operator.pow, other, self)

    def __neg__(self) -> Expr:
        return pointwise(operator.neg, self)

    def __abs__(self) -> Expr:
        return pointwise(Absolute, self)

    def __lt__(self, other: Operand) -> Condition:
        return Condition(elementwise(Less, self, as_expr(other)))

    def __gt__(self, other: Operand) -> Condition:
        return Condition(elementwise(Less, as_expr(other), self))

    def __le__(self, other: Operand) -> Condition:
        return ~(self > other)

    def __ge__(self, other: Operand) -> Condition:
        return ~(self < other)

    def __getitem__(self, index: Any) -> Expr:
        try:
            return Expr(self.parts[index])
        except IndexError:
            raise FormError(f"{describe(self.shape)} has no component {index}") from None

    def __iter__(self) -> Iterator[Expr]:
        if not self.shape:
            raise FormError("a scalar has no components to unpack")
        return (Expr(part) for part in self.parts)


Operand: TypeAlias = Expr | float


def describe(shape: tuple[int, ...]) -> str:
    if len(shape) < 2:
        return f"a vector of {shape[0]}" if shape else "a scalar"
    return f"a {' x '.join(map(str, shape))} tensor"


def as_expr(value: Any) -> Expr:
    if isinstance(value, Expr):
        return value
    if isinstance(value, Condition):
        raise FormError("a condition is not a number; write where(condition, 1, 0)")
    if not isinstance(value, Real) or not math.isfinite(value):
        raise FormError(f"{value!r} is neither a finite number nor an expression")
    whole = isinstance(value, Integral) or (abs(float(value)) < 2**31 and float(value).is_integer())
    return Expr(sympy.Integer(int(float(value))) if whole else sympy.Float(float(value)))


def as_condition(value: Any) -> Condition:
    if not isinstance(value, Condition):
        raise FormError("a condition is needed here, such as a > b")
    return value


def elementwise(function: Callable[..., sympy.Expr], *operands: Tensor) -> np.ndarray:
    shapes = sorted({operand.shape for operand in operands} - {()})
    if len(shapes) > 1:
        raise FormError(f"mismatched shapes: {' and '.join(map(describe, shapes))}; use dot, inner or outer")
    shape = shapes[0] if shapes else ()
    result = np.empty(shape, dtype=object)
    for index in np.ndindex(shape):
        result[index] = function(*(operand.parts[index if operand.shape else ()] for operand in operands))
    return result


def pointwise(function: Callable[..., sympy.Expr], *operands: Operand) -> Expr:
    return Expr(elementwise(function, *map(as_expr, operands)))


def _matched(function: Callable[..., sympy.Expr], first: Operand, second: Operand) -> Expr:
    """Adding a scalar to a vector is nearly always a slip, so only plain numbers are broadcast."""
    a, b = as_expr(first), as_expr(second)
    if a.shape != b.shape and not any(not x.shape and x.parts.item().is_Number for x in (a, b)):
        raise FormError(f"mismatched shapes: cannot add {describe(a.shape)} and {describe(b.shape)}")
    return pointwise(function, a, b)


def _divide(a: sympy.Expr, b: sympy.Expr) -> sympy.Expr:
    if b == 0:
        raise FormError("division by zero")
    return a / b
