"""How the flow carries a tracer, where a feature knows better than the plain way."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from slimgen.language import Expr

if TYPE_CHECKING:
    from .flow import Flow


@dataclass(frozen=True)
class Carriage:
    speed_share: Expr | float = 1  # its speed over the water's, with one value a column
    entering: Callable[[Flow, Expr], Expr] = lambda flow, given: given  # its value in what an open edge lets in
    is_positive: bool = False  # the limiter keeps its corners from going below zero
