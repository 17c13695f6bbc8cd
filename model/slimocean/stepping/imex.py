"""One IMEX stage of one field, for momentum and tracers alike."""

from collections.abc import Callable
from dataclasses import dataclass

from slimgen.language import (
    COLUMN,
    PRISM_POINTS,
    TRIANGLE_POINTS,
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
    solve,
    test_function,
    where,
)

from ..equations import boundary
from ..equations.continuity import horizontal_advection, layer_flux, layer_transport, skew_symmetry, vertical_advection
from ..equations.external import mean_flux
from ..equations.flow import Flow, dt
from ..equations.limiter import Limiter
from ..equations.physics import Physics, Term
from ..equations.tracers import tracer_terms

Operator = Callable[[Expr, Expr], Form]  # value, test function


@dataclass(frozen=True)
class Stage:
    """It goes from `start` to `new`, with fluxes taken at `flow`."""

    physics: Physics
    first: bool

    @property
    def start(self) -> Flow:
        return Flow(self.physics)

    @property
    def flow(self) -> Flow:
        return Flow(self.physics, "" if self.first else "_half")

    @property
    def for_implicit_terms(self) -> Flow:
        """The known fields, on the mesh at the middle of the step, which keeps the kept tendency second order."""
        flow = Flow(self.physics, "_half", self.flow.level)
        if self.physics.damped:
            flow.slow_weight = 0 if self.first else 1 / self.implicit_share
        return flow

    def takes(self, term: Term) -> bool:
        """Horizontal mixing is the dearest term.

        The damped scheme is first order in mixing anyway, and does it once.
        """
        return not (term.slow and self.first and self.physics.damped)

    @property
    def new(self) -> Flow:
        return Flow(self.physics, "_half" if self.first else "_next")

    @property
    def length(self) -> Expr:
        return dt / 2 if self.first else dt

    @property
    def name(self) -> str:
        return "half" if self.first else "full"

    @property
    def implicit_share(self) -> float:
        """Of the implicit terms; the rest is stage one's tendency, kept."""
        return 1 if self.first else 0.5 * self.physics.damped


class Advance:
    """`by_change` solves for the field's change, so that round-off scales with that and cannot wear away a total."""

    def __init__(
        self, stage: Stage, start: Field, known: Field, implicit: Operator | None, by_change: bool = True
    ) -> None:
        self.by_change = by_change
        self.stage, self.start, self.known, self.implicit = stage, start, known, implicit
        points = PRISM_POINTS if stage.physics.layered else TRIANGLE_POINTS
        self.change = start.like(f"{start.name}_change", points, "local")
        self.kept = start.like(f"{start.name}_kept", points)
        self.value = start + self.change if by_change else self.change
        self.phi = test_function(start)

    def statements(self, explicit: Form) -> list[Statement]:
        stage, phi, measure = self.stage, self.phi, self.stage.flow.dx
        gained = stage.new.thickness * self.change + stage.new.growth_since(stage.start) * self.start
        if not self.by_change:
            gained = stage.new.thickness * self.value - stage.start.thickness * self.start
        balance = inner(gained / stage.length, phi) * measure
        if stage.physics.layered:
            balance -= vertical_advection(self.value if stage.first else self.known, phi)
        if not self.implicit:
            return [solve(self.change, balance - explicit)]
        if not stage.first:
            return [solve(self.change, balance - explicit - self.mixed(self.implicit, phi))]
        # Evaluated again, a stiff term would amplify round-off and the limiter's changes. So its tendency is kept,
        # as what the other terms leave unexplained.
        tendency = self.change.like(f"{self.start.name}_explicit", storage="local")
        balance -= inner(tendency, phi) * measure
        return [
            project(tendency, explicit),
            solve(self.change, balance - self.implicit(self.value, phi)),
            project(self.kept, balance),
        ]

    def mixed(self, implicit: Operator, phi: Expr) -> Form:
        share = self.stage.implicit_share
        return (1 - share) * inner(self.kept, phi) * self.stage.flow.dx + share * implicit(self.value, phi)


def tracer_gain(physics: Physics, group: str) -> Field:
    """What each column has received through boundaries and from sources, for each square metre."""
    return Field(f"{group}_gain", COLUMN, len(physics.tracer_groups[group]))


def advance_tracers(stage: Stage, group: str) -> list[Kernel]:
    physics, flow = stage.physics, stage.flow
    start, known, new = stage.start.groups[group], flow.groups[group], stage.new.groups[group]
    terms = [list(filter(stage.takes, tracer_terms(physics, group, i))) for i in range(start.shape[0])]

    def chosen(wanted: Callable[[Term], bool]) -> Operator:
        return lambda value, phi: sum(
            (
                item(stage.for_implicit_terms if item.implicit else flow, value[i], phi[i])
                for i, own in enumerate(terms)
                for item in own
                if wanted(item)
            ),
            Form(),
        )

    def any_term(wanted: Callable[[Term], bool]) -> bool:
        return any(wanted(item) for own in terms for item in own)

    advance = Advance(stage, start, known, chosen(lambda t: t.implicit) if any_term(lambda t: t.implicit) else None)
    flux, entering = layer_flux if physics.layered else mean_flux, boundary.given_tracers(physics, group).value
    explicit = horizontal_advection(flow, layer_transport(flow), flux, known, entering, advance.phi)
    if physics.layered:
        explicit += skew_symmetry(known, advance.phi)
    names, kernels = " and ".join(physics.tracer_groups[group]), []
    if any_term(lambda t: t.slow):  # in a kernel of its own, since with the rest it would not fit a GPU's registers
        mixing = advance.change.like(f"{group}_mixing", storage="scratch")
        kernels.append(
            Kernel(
                f"{group}_mixing_{stage.name}",
                f"the horizontal mixing of {names}",
                project(mixing, chosen(lambda t: t.slow)(known, advance.phi)),
            )
        )
        explicit += inner(mixing, advance.phi) * flow.dx
    statements = advance.statements(explicit + chosen(lambda t: not t.implicit and not t.slow)(known, advance.phi))
    if not stage.first:
        gain = tracer_gain(physics, group)
        rate = gain.like(f"{group}_gain_rate", storage="local")
        one = test_function(rate)
        crossing = where(on_boundary, flux * boundary.carried(known, flux, entering), 0)
        inflow = chosen(lambda t: not t.implicit and not t.conservative)(known, one) - inner(crossing, one) * flow.sides
        statements[:0] = [project(rate, inflow), assign(gain, gain + dt * rate)]
        if any_term(lambda t: t.implicit and not t.conservative):
            sinks = advance.mixed(chosen(lambda t: t.implicit and not t.conservative), one)
            statements += [project(rate, sinks), assign(gain, gain + dt * rate)]
    if physics.limiter:
        statements += Limiter(group, start).tracer_bounds(stage.new, advance.value, start)
    return [
        *kernels,
        Kernel(
            f"{group}_{stage.name}", f"advances {names} by a {stage.name} step", statements, assign(new, advance.value)
        ),
    ]


def tracer_launches(stage: Stage) -> list[Launch]:
    return [kernel() for group in stage.physics.tracer_groups for kernel in advance_tracers(stage, group)]
