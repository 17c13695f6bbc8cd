"""The advection of a tracer, as terms that a user may replace."""

from functools import cached_property

from slimgen.language import Expr, Form

from . import boundary, continuity
from .external import mean_flux
from .flow import Flow, Layout
from .terms import Stepping, Term


class Advection:
    """The fluxes of water during a stage, for tracers' terms. With them alone a uniform tracer stays uniform."""

    def __init__(self, flow: Flow) -> None:
        self._flow = flow
        self.flux: Expr = continuity.layer_flux if flow.physics.layered else mean_flux  # out through the sides

    @cached_property
    def transport(self) -> Expr:
        return continuity.layer_transport(self._flow)

    def entering(self, name: str) -> Expr:
        """The value that inflow brings across an open boundary."""
        group, index = self._flow.physics.scalars[name]
        physics = self._flow.physics
        return physics.overflow.entering(self._flow, name, boundary.given_tracers(physics, group).value[index])

    def upwind(self, name: str, value: Expr) -> Expr:
        return boundary.upwind_value(value, self.flux, self.entering(name))

    def horizontal(self, name: str, value: Expr, phi: Expr) -> Form:
        flow = self._flow
        form = continuity.horizontal_advection(flow, self.transport, self.flux, value, self.entering(name), phi)
        return form + continuity.skew_symmetry(value, phi) if flow.physics.layered else form

    def vertical(self, value: Expr, phi: Expr) -> Form:
        return continuity.vertical_advection(value, phi)


def advection_terms(physics: Layout, name: str) -> list[Term]:
    def horizontal_advection(flow: Flow, value: Expr, phi: Expr) -> Form:
        return flow.advection.horizontal(name, value, phi)

    def vertical_advection(flow: Flow, value: Expr, phi: Expr) -> Form:
        return flow.advection.vertical(value, phi)

    terms = [Term.of(name, horizontal_advection, conservative=True)]
    return [*terms, Term.of(name, vertical_advection, Stepping.VERTICAL, True)] if physics.layered else terms
