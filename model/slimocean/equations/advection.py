"""The advection of tracers and of momentum, as terms that a user may replace."""

from copy import copy
from functools import cached_property

from slimgen.errors import FormError
from slimgen.language import Expr, Form

from . import boundary, continuity, external
from .carriage import Carriage
from .flow import Flow, Unknowns
from .terms import MOMENTUM, Stepping, Term, momentum_term


class Advection:
    """The fluxes of water during a stage. With them alone a uniform tracer stays uniform.

    By default they are those that have been corrected to the external mode's.
    """

    def __init__(self, flow: Flow, flux: Expr | None = None, transport: Expr | None = None) -> None:
        self._flow, self._transport = flow, transport
        corrected = continuity.layer_flux if flow.physics.layered else external.mean_flux
        self.flux: Expr = corrected if flux is None else flux  # out through the sides

    @cached_property
    def transport(self) -> Expr:
        return continuity.layer_transport(self._flow) if self._transport is None else self._transport

    def entering(self, name: str) -> Expr:
        """The value that inflow brings across an open boundary, of a tracer or of "momentum"."""
        if name == MOMENTUM:
            return boundary.entering_velocity(self._flow)
        physics = self._flow.physics
        if name not in physics.tracer_names:
            known = ", ".join([MOMENTUM, *physics.tracer_names])
            raise FormError(f"the flow carries nothing called {name}; it carries {known}")
        group, index = physics.scalars[name]
        given = self._carriage(name).entering(self._flow, boundary.given_tracers(physics, group).value[index])
        return physics.overflow.entering(self._flow, name, given)

    def _carriage(self, name: str) -> Carriage:
        return self._flow.physics.carriages.get(name, Carriage())

    def _entering_for(self, name: str, value: Expr) -> Expr:
        if (entering := self.entering(name)).shape != value.shape:
            raise FormError(f"this value is not of the shape of {name}, whose inflow it would get; give its own name")
        return entering

    def upwind(self, name: str, value: Expr) -> Expr:
        return boundary.upwind_value(
            self._carriage(name).speed_share * value, self.flux, self._entering_for(name, value)
        )

    def horizontal(self, name: str, value: Expr, phi: Expr) -> Form:
        flow, entering = self._flow, self._entering_for(name, value)
        if name == MOMENTUM and not flow.physics.layered:
            return external.advection(flow, value, self.flux, phi)
        carried = self._carriage(name).speed_share * value
        form = continuity.horizontal_advection(flow, self.transport, self.flux, carried, entering, phi)
        return form + continuity.skew_symmetry(value, phi) if flow.physics.layered and name != MOMENTUM else form

    def vertical(self, value: Expr, phi: Expr) -> Form:
        return continuity.vertical_advection(value, phi)


def advection_terms(physics: Unknowns, name: str) -> list[Term]:
    def horizontal_advection(flow: Flow, value: Expr, phi: Expr) -> Form:
        return flow.advection.horizontal(name, value, phi)

    def vertical_advection(flow: Flow, value: Expr, phi: Expr) -> Form:
        return flow.advection.vertical(value, phi)

    stepping = Stepping.ADVECTION if name == MOMENTUM else Stepping.EXPLICIT
    terms = [Term.of(name, horizontal_advection, stepping, conservative=True)]
    return [*terms, Term.of(name, vertical_advection, Stepping.VERTICAL, True)] if physics.layered else terms


def momentum_advection(flow: Flow, phi: Expr, flux: Expr | None = None, transport: Expr | None = None) -> Form:
    """The momentum's horizontal advection, whether the model's or a user's, by these fluxes of water."""
    carried = copy(flow)
    vars(carried)["advection"] = Advection(flow, flux, transport)
    return momentum_term(flow, "horizontal_advection")(carried, flow.velocity, phi)
