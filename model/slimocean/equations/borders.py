"""What the scheme does at an edge whose far side takes shorter steps. This is the plain case, in which none does."""

from slimgen.language import Expr, Field, Form


class Borders:
    def clock(self, time: Expr, step: Expr) -> tuple[Expr, Expr]:
        """The middle and the length of a column's own step, from those of the whole."""
        return time, step

    def layer_flux(self, own: Expr) -> Expr:
        """The flux through each lateral face, from the column's own estimate."""
        return own

    def own_part(self, form: Form) -> Form:
        """What a column evaluates itself of a second stage's form."""
        return form

    def handed_in(self, group: Field, phi: Expr) -> Form:
        """The rest, for a group of scalars, as its neighbours' shorter steps have summed it."""
        return Form()
