"""Sets users' terms among the model's, and refuses those that would not mean what they say."""

from dataclasses import replace

from slimgen.errors import FormError
from slimgen.files.text import suggestion
from slimgen.language import PRISM, TRIANGLE, Expr, Field, Form, solve, test_function
from slimgen.language.statements import variables_of

from ..equations.flow import Flow, Layout
from ..equations.terms import ELEVATION, MOMENTUM, Build, Stepping, Term
from .declarations import Declared
from .guard import guarded


def _checked_build(own: Declared, physics: Layout) -> Build:
    build = guarded(own.function, lambda form: isinstance(form, Form), "a form, such as ... * phi * flow.volume")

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


def _on_trial(item: Term, physics: Layout) -> tuple[Field, Form]:
    """A stand-in for the quantity, and the term's form in it."""
    flat = not physics.layered or physics.scalars.get(item.equation, ("",))[0] in physics.per_area
    value = Field("trial_value", TRIANGLE if flat else PRISM, 2 if item.equation == MOMENTUM else None)
    return value, item(Flow(physics), value, test_function(value))


def _can_be_solved(item: Term, physics: Layout) -> bool:
    value, form = _on_trial(item, physics)
    try:
        solve(value, form)
    except FormError:
        return False
    return True


def _following_the_flow(item: Term, physics: Layout) -> Term:
    """Frozen for a step, a force that turns with the current would gain energy. So without layers it is fast."""
    value, form = _on_trial(item, physics)
    read = variables_of(integral.integrand for integral in form.integrals)
    follows = read & {value.variable, Flow(physics).transport.variable}
    if not follows or any(integral.measure.lateral for integral in form.integrals):
        return item
    return replace(item, stepping=Stepping.FAST, build=lambda flow, u, phi: flow.wetness * item.build(flow, u, phi))


def placed(own: Declared, terms: dict[str, list[Term]], physics: Layout) -> None:
    """Adds the term to its equation in `terms`, or puts it in the place of the one that it replaces."""
    if own.equation not in terms:
        hint = suggestion(own.equation, terms) or f"; its equations are {', '.join(terms)}"
        raise FormError(
            f"the term {own.name} is for {own.equation}, but this case has no such equation and "
            f"there is no [tracers.{own.equation}]{hint}",
            own.place,
        )
    present = terms[own.equation]
    names = [item.name for item in present]
    item = Term(own.equation, own.name, _checked_build(own, physics), origin="added", place=own.place)
    if own.equation == ELEVATION and own.stepping not in (None, Stepping.EXPLICIT):
        raise FormError("a source of water is evaluated once a step, and can be stepped in no other way", own.place)
    if own.replaces is None:
        if own.name in names:
            raise FormError(
                f'{own.equation} has a term called {own.name}; give replaces="{own.name}", or choose another name',
                own.place,
            )
        if own.stepping:
            item = replace(item, stepping=own.stepping)
        elif own.equation == MOMENTUM and not physics.layered:
            item = _following_the_flow(item, physics)
        present.append(item)
        return
    if own.replaces not in names:
        raise FormError(f"in this case {own.equation} has no term {own.replaces}, only {', '.join(names)}", own.place)
    old = present[names.index(own.replaces)]
    if old.stepping is Stepping.SCHEME:
        raise FormError(f"{old.name} of {own.equation} is part of the scheme, and cannot be replaced", own.place)
    if old.origin != "model":
        raise FormError(f"{old.name} of {own.equation} is given twice; the first is at {old.place}", own.place)
    stepping = old.stepping if old.stepping is Stepping.VERTICAL else own.stepping or old.stepping
    item = replace(item, name=old.name, origin="replaced", stepping=stepping)
    if item.implicit and not own.stepping and not _can_be_solved(item, physics):
        item = replace(item, stepping=Stepping.FAST)
    present[names.index(old.name)] = item
