"""Sets users' terms among the model's, and refuses those that would not mean what they say."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from slimgen.errors import FormError
from slimgen.files.text import suggestion
from slimgen.language import PRISM, TRIANGLE, Expr, Field, Form, solve, test_function
from slimgen.language.statements import variables_of

from ..equations.bed import BED_CHANGE
from ..equations.flow import Flow, Unknowns
from ..equations.limiter import UsersLimiter
from ..equations.terms import ELEVATION, MOMENTUM, Build, Stepping, Term
from .declarations import LIMITER, Declared, place_of
from .user_errors import guarded, is_scalar


def _checked_build(declared: Declared, physics: Unknowns) -> Build:
    build = guarded(declared.function, lambda form: isinstance(form, Form), "a form, such as ... * phi * flow.volume")

    def checked(flow: Flow, value: Expr, phi: Expr) -> Form:
        form = build(flow, value, phi)
        for integral in form.integrals:
            if integral.measure.layered and not physics.layered:
                raise FormError(
                    f"{integral.measure.name} is a measure of layers, and this case has none; "
                    "write flow.volume, flow.surface, flow.bed or flow.sides",
                    integral.place,
                )
        return form

    return checked


def _on_trial(term: Term, physics: Unknowns) -> tuple[Field, Form]:
    """Gives a stand-in for the quantity, and the term's form in it."""
    flat = not physics.layered or physics.scalars.get(term.equation, ("",))[0] in physics.per_area
    value = Field("trial_value", TRIANGLE if flat else PRISM, 2 if term.equation == MOMENTUM else None)
    return value, term(Flow(physics), value, test_function(value))


def _can_be_solved(term: Term, physics: Unknowns) -> bool:
    value, form = _on_trial(term, physics)
    try:
        solve(value, form)
    except FormError:
        return False
    return True


def _following_the_flow(term: Term, physics: Unknowns) -> Term:
    """Frozen for a step, a force that turns with the current would gain energy. So without layers it is fast."""
    value, form = _on_trial(term, physics)
    read = variables_of(integral.integrand for integral in form.integrals)
    follows = read & {value.variable, Flow(physics).transport.variable}
    if not follows or any(integral.measure.lateral for integral in form.integrals):
        return term
    return replace(term, stepping=Stepping.FAST, build=lambda flow, u, phi: flow.wetness * term.build(flow, u, phi))


def place_term(declared: Declared, physics: Unknowns) -> None:
    """Adds the term to its equation, or puts it in the place of the one that it replaces."""
    terms = physics.terms
    if declared.equation not in terms:
        hint = suggestion(declared.equation, terms) or f"; its equations are {', '.join(terms)}"
        raise FormError(
            f"the term {declared.name} is for {declared.equation}, but this case has no such equation and "
            f"there is no [tracers.{declared.equation}]{hint}",
            declared.place,
        )
    present = terms[declared.equation]
    names = [term.name for term in present]
    if declared.by_name and not any(term.name == declared.name and term.origin == "model" for term in present):
        declared = replace(declared, replaces=None)
    term = Term(
        declared.equation, declared.name, _checked_build(declared, physics), origin="added", place=declared.place
    )
    if declared.equation == ELEVATION and declared.stepping not in (None, Stepping.EXPLICIT):
        raise FormError(
            "a source of water is evaluated once a step, and can be stepped in no other way", declared.place
        )
    if declared.equation == BED_CHANGE and declared.stepping not in (None, Stepping.EXPLICIT):
        raise FormError("the bed moves once a step, and can be stepped in no other way", declared.place)
    if declared.replaces is None:
        if declared.name in names:
            raise FormError(
                f"{declared.equation} has a term called {declared.name}; "
                f'give replaces="{declared.name}", or choose another name',
                declared.place,
            )
        if declared.stepping:
            term = replace(term, stepping=declared.stepping)
        elif declared.equation == MOMENTUM and not physics.layered:
            term = _following_the_flow(term, physics)
        present.append(term)
        return
    if declared.replaces not in names:
        raise FormError(
            f"in this case {declared.equation} has no term {declared.replaces}, only {', '.join(names)}", declared.place
        )
    old = present[names.index(declared.replaces)]
    if old.stepping is Stepping.SCHEME:
        raise FormError(
            f"{old.name} of {declared.equation} is part of the scheme, and cannot be replaced", declared.place
        )
    if old.origin != "model":
        raise FormError(
            f"{old.name} of {declared.equation} is given twice; the first is at {old.place}", declared.place
        )
    if declared.equation == MOMENTUM and old.stepping in (Stepping.ADVECTION, Stepping.VERTICAL) and declared.stepping:
        raise FormError(f"the scheme decides how {old.name} of momentum is stepped, so leave that out", declared.place)
    stepping = old.stepping if old.stepping is Stepping.VERTICAL else declared.stepping or old.stepping
    term = replace(term, name=old.name, origin="replaced", stepping=stepping)
    if term.implicit and not declared.stepping and not _can_be_solved(term, physics):
        term = replace(term, stepping=Stepping.FAST)
    if old.taken_from is not None and not term.implicit:
        raise FormError(f"{old.name} draws on a store, so its replacement must be implicit and linear", declared.place)
    present[names.index(old.name)] = replace(term, taken_from=old.taken_from)


def users_law(declared: Declared, earlier: Callable[..., Expr] | None) -> Callable[..., Expr]:
    """Checks a formula that is to replace a feature's."""
    if declared.stepping:
        raise FormError(f"{declared.replaces} is a law and not a term, so leave out how it is stepped", declared.place)
    if earlier:
        raise FormError(
            f"{declared.replaces} of {declared.equation} is given twice; the first is at {place_of(earlier)}",
            declared.place,
        )
    return guarded(declared.function, is_scalar, "a scalar, and not a form")


def is_limiter(declared: Declared) -> bool:
    """A function of Equations that is merely called limiter is a term like any other."""
    return declared.replaces == LIMITER and not declared.by_name


def _why_not_limited(equation: str, physics: Unknowns) -> str:
    if not physics.limiter:
        return "this case has physics.limiter = false"
    if equation == MOMENTUM and not physics.layered:
        return "without layers the momentum has only the limiter of bores, which is part of the external mode"
    limited = [*[MOMENTUM] * physics.layered, *physics.tracer_names]
    return "" if equation in limited else f"this case has one for {', '.join(limited) or 'nothing'}"


def users_limiter(declared: Declared, physics: Unknowns, given: Mapping[str, UsersLimiter]) -> UsersLimiter:
    """Checks a limiter that is to replace the model's. `given` has the limiters that came before it."""
    equation = declared.equation
    if cause := _why_not_limited(equation, physics):
        raise FormError(f"{equation} has no limiter to replace: {cause}", declared.place)
    if declared.stepping:
        raise FormError("a limiter acts after each stage, and can be stepped in no other way", declared.place)
    if equation in given:
        first = place_of(given[equation])
        raise FormError(f"the limiter of {equation} is given twice; the first is at {first}", declared.place)
    shape, wanted = ((2,), "vector") if equation == MOMENTUM else ((), "scalar")
    return guarded(
        declared.function,
        lambda limited: isinstance(limited, Expr) and limited.shape == shape,
        f"the limited value, which is a {wanted} expression",
    )
