"""One stage of the tracers, and of the components' own state."""

from slimgen.language import (
    COLUMN,
    Expr,
    Field,
    Form,
    Kernel,
    Launch,
    Statement,
    assign,
    inner,
    on_boundary,
    project,
    test_function,
    where,
)

from ..equations import rounding
from ..equations.borders import across_sides
from ..equations.copies import Role
from ..equations.flow import Unknowns, dt
from ..equations.limiter import Limiter
from ..equations.terms import Stepping, Term
from .imex import Advance, Operator, Stage


def gain_of(physics: Unknowns, group: str) -> Field:
    """What each column has received through boundaries and from sources, for each square metre."""
    return Field(physics.names.of_copy(group, Role.GAIN), COLUMN, len(physics.groups[group]))


class GroupTerms:
    """The terms that one stage takes, of the scalars that share a field."""

    def __init__(self, stage: Stage, group: str) -> None:
        self.stage, self.names = stage, stage.physics.groups[group]
        self.terms = [(i, term) for i, name in enumerate(self.names) for term in stage.terms(name)]

    def operator(self, *steppings: Stepping, counted_only: bool = False) -> Operator | None:
        """The part of these terms that a column evaluates itself. `counted_only` takes those that change the budget."""
        whole = self.whole(*steppings, counted_only=counted_only)
        if not whole or self.stage.first:
            return whole
        return lambda value, phi: self.stage.physics.borders.own_part(whole(value, phi))

    def whole(self, *steppings: Stepping, counted_only: bool = False) -> Operator | None:
        chosen: list[tuple[int, Term]] = [
            (i, term)
            for i, term in self.terms
            if term.stepping in steppings and not (counted_only and term.conservative)
        ]

        def form(value: Expr, phi: Expr) -> Form:
            return sum((term(self.stage.flow_for(term), value[i], phi[i]) for i, term in chosen), Form())

        return form if chosen else None

    def across_sides(self, value: Expr, phi: Expr, counted_only: bool = False) -> Form:
        whole = self.whole(Stepping.EXPLICIT, Stepping.FAST, Stepping.SLOW, counted_only=counted_only)
        return across_sides(whole(value, phi)) if whole else Form()

    def across_boundaries(self, known: Expr, one: Expr) -> Form:
        """What the model's own advection brings in."""
        flow, form = self.stage.flow, Form()
        for i, term in self.terms:
            if term.name == "horizontal_advection" and term.origin == "model":
                leaving = flow.advection.flux * flow.advection.upwind(self.names[i], known[i])
                form -= where(on_boundary, leaving, 0) * one[i] * flow.sides
        return form


def _counting(terms: GroupTerms, advance: Advance, gain: Field) -> tuple[list[Statement], list[Statement]]:
    """The budget's statements before the solve, and after it."""
    rate = terms.stage.physics.copy_of(gain, Role.RATE, storage="local")
    one, count = test_function(rate), rounding.accumulating(gain, dt * rate)
    inflow = terms.across_boundaries(advance.known, one)
    explicit = (Stepping.EXPLICIT, Stepping.FAST, Stepping.SLOW, Stepping.VERTICAL)
    if sources := terms.operator(*explicit, counted_only=True):
        inflow += sources(advance.known, one)
    sinks = terms.operator(Stepping.IMPLICIT, counted_only=True)
    return [project(rate, inflow), *count], [project(rate, advance.mixed(sinks, one)), *count] if sinks else []


def _debiting(terms: GroupTerms, advance: Advance) -> list[Statement]:
    """Takes from each term's store just what the two stages have given the tracer by that term."""
    stage, statements = terms.stage, list[Statement]()
    for i, term in terms.terms:
        if (store := term.taken_from) is not None:
            first = stage.physics.copy_of(store, Role.FIRST_RATE)
            rate = first if stage.first else stage.physics.copy_of(store, Role.RATE, storage="local")
            statements.append(project(rate, term(stage.flow_for(term), advance.value[i], test_function(rate))))
            if not stage.first:
                statements.append(assign(store, store - dt * (first + stage.implicit_share * (rate - first))))
    return statements


def advance_group(stage: Stage, group: str) -> list[Kernel]:
    physics, flow, terms = stage.physics, stage.flow, GroupTerms(stage, group)
    start, known, new = stage.start.groups[group], flow.groups[group], stage.new.groups[group]
    implicit, vertical = terms.operator(Stepping.IMPLICIT), terms.operator(Stepping.VERTICAL)
    advance = Advance(stage, start, known, implicit, vertical, per_area=group in physics.per_area)
    names, kernels, explicit = " and ".join(terms.names), [], Form()
    if plain := terms.operator(Stepping.EXPLICIT, Stepping.FAST):
        explicit += plain(known, advance.phi)
    if slow := terms.operator(Stepping.SLOW):
        # It has a kernel of its own, since with the rest it would not fit a GPU's registers.
        mixing = physics.copy_of(start, Role.MIXING_TENDENCY, advance.change.space, "scratch")
        statement = project(mixing, slow(known, advance.phi))
        kernels.append(Kernel(f"{group}_mixing_{stage.name}", f"the horizontal mixing of {names}", statement))
        explicit += inner(mixing, advance.phi) * advance.measure
    if not stage.first and terms.across_sides(known, advance.phi).integrals:
        explicit += physics.borders.handed_in(stage.start, group, advance.phi)
    statements, value = advance.statements(explicit) + _debiting(terms, advance), advance.value
    if not stage.first:
        before, after = _counting(terms, advance, gain_of(physics, group))
        summing, value = rounding.added(start, advance.change)
        statements = before + statements + after + summing
    if physics.limiter and group in physics.tracer_groups:
        statements += Limiter(physics, group, start).tracer_bounds(stage.new, value, start)
    purpose = f"advances {names} by a {stage.name} step"
    return [*kernels, Kernel(f"{group}_{stage.name}", purpose, statements, assign(new, value))]


def tracers(stage: Stage) -> list[Launch]:
    """Advances the tracers, and the components' states with them."""
    return [kernel() for group in stage.physics.groups for kernel in advance_group(stage, group)]


def drying(stage: Stage) -> list[Launch]:
    return stage.physics.wet_dry.after_stage(stage.start, stage.new)
