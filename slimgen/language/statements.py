"""Statements give a field its values; a kernel is a short list of them."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy

from ..errors import FormError, calling_line
from .expression import Operand, as_expr, describe
from .fields import Field, Parameter, checked_name, zeta
from .forms import Form, Integral, Measure, check_sides, is_test, test_coefficients
from .glossary import Glossary
from .operators import dzeta, layer_mean
from .spaces import COLUMN, Horizontal, Space, Vertical
from .symbols import Leaf, Variable, derivative, digest, exchanged, leaves, reductions, sorted_leaves, variable_digest

HIGHEST_SELECTOR = 30
# What a selective kernel takes beyond its statements' variables.
SELECTOR = Field("selector", COLUMN).variable
LEAST_SELECTED, MOST_SELECTED = Parameter("least_selected").variable, Parameter("most_selected").variable
_made: ContextVar[list[Statement] | None] = ContextVar("statements_made", default=None)


@contextmanager
def statements_made() -> Iterator[list[Statement]]:
    """Collects the statements that are made meanwhile, for a caller that would otherwise lose them."""
    made: list[Statement] = []
    token = _made.set(made)
    try:
        yield made
    finally:
        _made.reset(token)


@dataclass(frozen=True)
class Statement:
    """Gives one field its values. assign(), project(), solve() and the like make one."""

    kind: str  # assign, project, column_sum, sweep_down, sweep_up, solve, or gather_ with min, max or sum
    target: Variable
    values: tuple[sympy.Expr, ...] = ()
    form: Form = Form()
    start: tuple[sympy.Expr, ...] = ()  # a sweep's first value
    source: Variable | None = None  # what a gather reads
    place: str = field(default_factory=calling_line)

    def __post_init__(self) -> None:
        if (watching := _made.get()) is not None:
            watching.append(self)

    @property
    def expressions(self) -> tuple[sympy.Expr, ...]:
        return self.values + self.start + tuple(integral.integrand for integral in self.form.integrals)

    def exchanging(self, scalars: Mapping[Variable, Variable]) -> Statement:
        if not scalars.keys() & variables_of(self.expressions):
            return self
        values, start = (
            tuple(exchanged(part, scalars) for part in expressions) for expressions in (self.values, self.start)
        )
        return replace(self, values=values, start=start, form=self.form.mapped(lambda part: exchanged(part, scalars)))

    def lines(self, glossary: Glossary) -> list[str]:
        name, text = self.target.name, glossary.text
        if self.source:
            return [f"{name} = {self.kind}({self.source.name})"]
        if self.form.integrals:
            head = f"solve for {name}, so that these sum to 0:" if self.kind == "solve" else f"{name} = project:"
            return [head, *(f"    {line}" for line in integral_lines(self.form.integrals, glossary))]
        values = [text(value) for value in self.values]
        if self.start:
            end = "surface" if self.kind == "sweep_down" else "bed"
            values = [f"sweep({rise}, {end}={text(start)})" for rise, start in zip(values, self.start, strict=True)]
        elif self.kind != "assign":
            values = [f"{self.kind}({value})" for value in values]
        return [f"{name}{f'[{i}]' * (len(values) > 1)} = {value}" for i, value in enumerate(values)]

    def __str__(self) -> str:
        return "\n".join(self.lines(Glossary(self.expressions)))


def integral_lines(integrals: Iterable[Integral], glossary: Glossary) -> list[str]:
    return [
        f"{integral.term}: " * bool(integral.term) + f"({glossary.text(integral.integrand)}) * {integral.measure.name}"
        for integral in integrals
    ]


def _target(target: Field, vertices: bool = False) -> Variable:
    if not isinstance(target, Field):
        raise FormError("a statement's first argument is the mesh field that it defines")
    if target.space.on_vertices != vertices:
        raise FormError("a field on vertices is defined by gather_min, gather_max or gather_sum, which define no other")
    return target.variable


def _values(target: Field, value: Operand, layered: bool) -> tuple[sympy.Expr, ...]:
    value = as_expr(value)
    if value.shape not in (target.shape, ()):
        raise FormError(f"mismatched shapes: {target.name} is {describe(target.shape)}, not {describe(value.shape)}")
    for scalar in value.scalars:
        if any(map(is_test, leaves(scalar))):
            raise FormError("a test function belongs in a form; use project() or solve()")
        check_sides(scalar, Measure("this field's nodes", layered, target.space.on_edges), shifts=True)
    return value.scalars if value.shape else value.scalars * target.variable.components


def _form(target: Field, form: Form) -> Form:
    if not isinstance(form, Form):
        raise FormError("a form is needed here; multiply the expression by a measure such as dx")
    if target.space.on_edges:
        raise FormError(f"{target.name} lives on edges, which have no test functions; use assign()")
    for integral in form.integrals:
        if target.space.layered and not integral.measure.layered:
            raise FormError(f"{integral.measure.name} cannot define the layered field {target.name}", integral.place)
        for symbol in test_coefficients(integral.integrand):
            test = symbol.access.variable
            if (test.components, test.space.layered) != (target.variable.components, target.space.layered):
                raise FormError(f"this is not the test function of {target.name}", integral.place)
    return form


def assign(target: Field, value: Operand) -> Statement:
    """A pointwise map: `target` takes `value` at its nodes."""
    return Statement("assign", _target(target), _values(target, value, target.space.layered))


def project(target: Field, form: Form) -> Statement:
    """Defines `target` by ∫ target φ = form. A flat target sums the form over its column."""
    return Statement("project", _target(target), form=_form(target, form))


def column_sum(target: Field, value: Operand) -> Statement:
    """The flat field `target` takes the sum over layers of ∫ value dζ, at its nodes."""
    if _target(target).space.layered:
        raise FormError(f"a column sum needs a flat field, and {target.name} has layers")
    return Statement("column_sum", target.variable, _values(target, value, True))


def sweep(target: Field, rise: Operand, surface: Operand | None = None, bed: Operand | None = None) -> Statement:
    """The value at each layer's top, given its `rise` across each layer and its value at the surface or the bed."""
    if _target(target).space.vertical is not Vertical.LAYER:
        raise FormError(f"a sweep needs a field that is constant in each layer, and {target.name} is not")
    starts = {kind: value for kind, value in (("sweep_down", surface), ("sweep_up", bed)) if value is not None}
    if len(starts) != 1:
        raise FormError("a sweep starts from either surface= or bed=")
    ((kind, start),) = starts.items()
    return Statement(kind, target.variable, _values(target, rise, True), start=_values(target, start, False))


def integrate(
    target: Field, slope: Field, surface: Operand | None = None, bed: Operand | None = None, tops: Field | None = None
) -> list[Statement]:
    """The matrix-free solve of ∂ζ target = slope, exact at the Gauss levels. `tops` gets each layer's top value."""
    if tops is None:
        tops = target.like(f"{target.name}_top", Space(target.space.horizontal, Vertical.LAYER), "local")
    mean_slope = layer_mean(slope)
    return [
        sweep(tops, 2 * mean_slope, surface, bed),
        assign(target, tops + (zeta - 1) * mean_slope - dzeta(slope) / 3),
    ]


def solve(target: Field, form: Form) -> Statement:
    """Defines `target` by form = 0, which must be linear in it and couple only the prisms of one column."""
    unknown = _target(target)
    found = False
    for integral in _form(target, form).integrals:
        for coefficient in test_coefficients(integral.integrand).values():
            if any(unknown in variables_of([part]) for part in _opaque_parts(coefficient)):
                raise FormError(f"the unknown {target.name} cannot be inside a reduction or nodal()", integral.place)
            for symbol in unknown_leaves(coefficient, unknown):
                found = True
                if integral.measure.lateral or symbol.access.slope:
                    raise FormError(
                        f"an implicit term may not couple columns, as {symbol} on {integral.measure.name} does; "
                        "write it with a known field",
                        integral.place,
                    )
                if integral.measure.layered != unknown.space.layered:
                    raise FormError(f"the flat unknown {target.name} may appear only with dA", integral.place)
                rate = derivative(coefficient, symbol)
                if rate == 0 or unknown_leaves(rate, unknown):
                    raise FormError(
                        f"an implicit term must be linear in {target.name}; take its coefficient from a known field",
                        integral.place,
                    )
    if not found:
        raise FormError(f"the form does not contain the unknown {target.name}")
    return Statement("solve", unknown, form=form)


def _opaque_parts(expression: sympy.Expr) -> Iterator[sympy.Expr]:
    yield from reductions(expression)
    for symbol in leaves(expression):
        yield from symbol.access.variable.definition


def unknown_leaves(expression: sympy.Expr, unknown: Variable) -> list[Leaf]:
    return [symbol for symbol in sorted_leaves(expression) if symbol.access.variable == unknown]


def _gather(kind: str, target: Field, source: Field) -> Statement:
    vertical = _target(target, vertices=True).space.vertical
    fits = isinstance(source, Field) and source.space == Space(Horizontal.CENTRE, vertical)
    if not fits or source.shape != target.shape:
        raise FormError(f"{target.name} can be gathered only from a field of its shape with one value an element")
    return Statement(kind, target.variable, source=source.variable)


def gather_min(target: Field, source: Field) -> Statement:
    """At each vertex and layer, the least value of the elements that touch it."""
    return _gather("gather_min", target, source)


def gather_max(target: Field, source: Field) -> Statement:
    """At each vertex and layer, the greatest value of the elements that touch it."""
    return _gather("gather_max", target, source)


def gather_sum(target: Field, source: Field) -> Statement:
    """At each vertex, the sum of a flat field over the corners that meet there."""
    fits = isinstance(source, Field) and source.space == Space(Horizontal.CORNERS, Vertical.FLAT)
    if _target(target, vertices=True).space.layered or not fits or source.shape != target.shape:
        raise FormError(f"{target.name} must be flat, and be summed from a field of its shape on TRIANGLE")
    return Statement("gather_sum", target.variable, source=source.variable)


def variables_of(expressions: Iterable[sympy.Expr]) -> set[Variable]:
    found = {symbol.access.variable for expression in expressions for symbol in leaves(expression)}
    return found.union(*(variables_of(variable.definition) for variable in found))


class Kernel:
    """Statements that run in order on each column, or on each vertex."""

    is_selective = False

    def __init__(self, name: str, purpose: str, *statements: Statement | Iterable[Statement]) -> None:
        self.name, self.purpose = checked_name(name), purpose
        groups = [[item] if not isinstance(item, Iterable) else item for item in statements]
        self.statements: tuple[Statement, ...] = tuple(statement for group in groups for statement in group)
        if not self.statements or not all(isinstance(statement, Statement) for statement in self.statements):
            raise FormError(f"the kernel {name} needs statements such as assign(), project() or solve()")
        kinds = [statement.kind for statement in self.statements]
        if len({kind.startswith("gather") for kind in kinds}) > 1:
            raise FormError("vertex gathers need a kernel of their own")
        if {"sweep_up", "sweep_down"} <= set(kinds):
            raise FormError("a kernel sweeps in one direction; put the other sweep in a second kernel")
        if kinds.count("solve") > 1:
            raise FormError("a kernel holds one solve; put the other in a second kernel")
        names = sorted(variable.name for variable in self.variables)
        for first, second in zip(names, names[1:], strict=False):
            if first == second:
                raise FormError(f"two different things are called {first} in the kernel {name}")

    @cached_property
    def variables(self) -> set[Variable]:
        """The stored fields and the parameters that its statements mention."""
        found = variables_of(expression for statement in self.statements for expression in statement.expressions)
        found |= {variable for s in self.statements for variable in (s.target, s.source) if variable}
        return {variable for variable in found if variable.kind in ("field", "parameter") and not variable.definition}

    def selective(self, standing_in: Mapping[str, Field] | None = None) -> Kernel:
        """A copy for Launch.on(). In it, fields on COLUMN may stand in for the parameters of these names."""
        scalars = {Parameter(name).variable: stand_in.variable for name, stand_in in (standing_in or {}).items()}
        copy = Kernel(
            f"{self.name}_selected", self.purpose, (statement.exchanging(scalars) for statement in self.statements)
        )
        copy.is_selective, copy.variables = True, copy.variables | {SELECTOR, LEAST_SELECTED, MOST_SELECTED}
        return copy

    @property
    def terms(self) -> list[str]:
        return list(dict.fromkeys(i.term for s in self.statements for i in s.form.integrals if i.term))

    @cached_property
    def glossary(self) -> Glossary:
        return Glossary((part for statement in self.statements for part in statement.expressions), self.variables)

    @property
    def outline(self) -> list[str]:
        definitions = self.glossary.definitions()
        return [
            *(line for statement in self.statements for line in statement.lines(self.glossary)),
            *["where"] * bool(definitions),
            *(f"    {line}" for line in definitions),
        ]

    @cached_property
    def fingerprint(self) -> str:
        parts = [self.name, self.purpose, str(self.is_selective)]
        for statement in self.statements:
            parts += [statement.kind, *(variable_digest(v) for v in (statement.target, statement.source) if v)]
            parts += map(digest, statement.expressions)
            parts += [f"{integral.term} {integral.measure.name}" for integral in statement.form.integrals]
        return hashlib.sha256("\n".join(parts).encode()).hexdigest()

    def __call__(self, **bindings: Field | Parameter | float) -> Launch:
        """One run of the kernel, with the named fields and parameters replaced by others or by numbers."""
        formals = {variable.name: variable for variable in self.variables}
        for name, actual in bindings.items():
            if name not in formals:
                raise FormError(f"the kernel {self.name} has no field or parameter called {name}")
            formal = formals[name]
            if formal.kind == "parameter":
                fits = not isinstance(actual, Field)
            else:
                fits = isinstance(actual, Field) and (actual.space, actual.variable.size) == (formal.space, formal.size)
            if not fits:
                raise FormError(f"{name} in the kernel {self.name} cannot be replaced by something of another kind")
        return Launch(self, {n: a.variable if isinstance(a, Field | Parameter) else a for n, a in bindings.items()})

    def launch_with(self, bindings: Mapping[str, Field | Parameter | float]) -> Launch:
        """As calling it, but passing over the bindings that it has no use for."""
        names = {variable.name for variable in self.variables}
        return self(**{name: actual for name, actual in bindings.items() if name in names})

    def __str__(self) -> str:
        return "\n".join([f"# {self.name}: {self.purpose}", *self.outline])


@dataclass(frozen=True)
class Selection:
    """The columns in which a field on COLUMN, of whole numbers, lies from `least` to `most`, and from 0 to 30."""

    field: Variable
    least: int
    most: int = HIGHEST_SELECTOR

    @property
    def bits(self) -> int:
        """One for each value that it takes."""
        return (2 << self.most) - (1 << max(self.least, 0))


class Bound:
    """Something whose fields and parameters stand for others, by name."""

    bindings: Mapping[str, Variable | float]

    def field(self, formal: Variable) -> Variable:
        actual = self.bindings.get(formal.name, formal)
        assert isinstance(actual, Variable)
        return actual

    @property
    def selection(self) -> Selection | None:
        least, most = (self.bindings.get(bound.name) for bound in (LEAST_SELECTED, MOST_SELECTED))
        if not isinstance(least, int) or not isinstance(most, int):
            return None
        return Selection(self.field(SELECTOR), least, most)


@dataclass(frozen=True)
class Launch(Bound):
    """One run of a kernel, with some of its fields and parameters replaced. Calling a kernel makes one."""

    kernel: Kernel
    bindings: dict[str, Variable | float]

    def on(self, selection: Selection, selective: Kernel) -> Launch:
        """The launch by the kernel's selective() copy, which leaves the other columns as they are.

        A gather is then valid at the selected columns' vertices alone.
        """
        bounds = {LEAST_SELECTED.name: max(selection.least, 0), MOST_SELECTED.name: selection.most}
        return Launch(selective, {**self.bindings, SELECTOR.name: selection.field, **bounds})
