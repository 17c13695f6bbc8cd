"""A tracer that sinks through the layers."""

from slimgen.language import Expr, Form, above, dS_layer, dx, dzeta, layer_jump

from .flow import Flow
from .terms import Stepping, Term


def term(name: str, speed: Expr) -> Term:
    """Nothing leaves by the bed."""

    def settling(flow: Flow, value: Expr, phi: Expr) -> Form:
        """−∫ w c ∂ζφ − ∮ w c↑ [φ]"""
        return -speed * value * dzeta(phi) * dx - speed * above(value) * layer_jump(phi) * dS_layer

    return Term.of(name, settling, Stepping.IMPLICIT, conservative=True)
