"""Water that crosses a wall. This is the plain case, in which none does."""

from typing import Any

from slimgen.language import Expr, Field


class Overflow:
    def outflow(self, flow: Any, shore: Any) -> Expr | float:
        """Through a boundary edge during a Runge-Kutta stage, in m²/s."""
        return 0

    def entering(self, flow: Any, name: str, given: Expr) -> Expr:
        """A tracer's value in the water that enters by a boundary edge."""
        return given

    def levels_beyond(self, levels: Field) -> Expr:
        """The finest time levels among the triangles that must step in time with this one."""
        return levels
