"""The case's own tracers, with their sources, decay and settling."""

from collections.abc import Iterator, Sequence
from typing import Self

from slimgen.language import PRISM, TRIANGLE, Expr, Form, Parameter

from ..case.schema import Case, TracerOptions
from ..components.extensions import UsersPart
from ..components.feature import Feature, Tracer
from ..components.setup_context import SetupContext
from ..equations import settling
from ..equations.flow import Flow, Unknowns
from ..equations.forced import Forced
from ..equations.terms import Stepping, Term
from ..forcing.reader import ForcingSeries
from ..inputs.sampling import sampled
from ..mesh.domain import Domain


def _source(physics: Unknowns, name: str) -> Forced:
    return Forced(f"source_{name}", PRISM if physics.layered else TRIANGLE)


def _terms_of(physics: Unknowns, name: str, options: TracerOptions) -> Iterator[Term]:
    def source(flow: Flow, value: Expr, phi: Expr) -> Form:
        return _source(physics, name).value * phi * flow.volume

    def decay(flow: Flow, value: Expr, phi: Expr) -> Form:
        return -Parameter(f"decay_{name}") * value * phi * flow.volume

    def deposition(flow: Flow, value: Expr, phi: Expr) -> Form:
        return -Parameter(f"deposition_{name}") * value * phi * flow.bed

    if options.source:
        yield Term.of(name, source)
    if options.decay:
        yield Term.of(name, decay, Stepping.IMPLICIT)
    if options.settling is not None:
        if physics.layered:
            yield settling.term(name, Parameter(f"settling_{name}"))
        yield Term.of(name, deposition, Stepping.IMPLICIT)


class PassiveTracers(Feature):
    def __init__(self, case: Case) -> None:
        self.options = case.tracers

    @classmethod
    def of(cls, case: Case, users: Sequence[UsersPart]) -> Self | None:
        return cls(case) if case.tracers else None

    def tracers(self) -> dict[str, Tracer]:
        return {
            name: Tracer(options.units, options.initial, str(options.key)) for name, options in self.options.items()
        }

    def terms(self, physics: Unknowns) -> list[Term]:
        return [term for name, options in self.options.items() for term in _terms_of(physics, name, options)]

    def parameters(self) -> dict[str, float]:
        values = {}
        for name, options in self.options.items():
            values[f"decay_{name}"] = 1 / options.decay if options.decay else 0.0
            values[f"settling_{name}"] = options.settling or 0.0
            values[f"deposition_{name}"] = (options.settling or 0.0) * options.deposits
        return values

    def forcing_series(self, context: SetupContext, domain: Domain, physics: Unknowns) -> list[ForcingSeries]:
        return [
            ForcingSeries(
                _source(physics, name),
                sampled(options.source, name, domain.layered(domain.corners()), context.period).mapped(
                    lambda values: domain.on_elements(values)[:, :, None]
                ),
            )
            for name, options in self.options.items()
            if options.source
        ]
