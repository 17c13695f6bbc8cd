"""Rivers, rain and sponge zones."""

from slimgen.language import COLUMN, PRISM, TRIANGLE, Expr, Field, Form, inner
from slimgen.language.expression import as_expr

from .flow import Flow
from .forced import Forced
from .physics import Physics
from .surface import fresh_water

river_inflow = Forced("river_inflow", COLUMN)  # m/s: the discharge over the area of the triangle that takes it
sponge_rate = Field("sponge_rate", TRIANGLE)


def river_content(physics: Physics, group: str) -> Forced:
    return Forced(f"river_{group}", COLUMN, len(physics.tracer_groups[group]))


def sponge_target(physics: Physics, name: str, components: int) -> Forced:
    return Forced(f"sponge_{name}", PRISM if physics.layered else TRIANGLE, components)


def added_water(physics: Physics) -> Expr:
    """In m/s."""
    return as_expr(0) + (fresh_water if physics.fresh_water else 0) + (river_inflow.value if physics.rivers else 0)


def rain(flow: Flow, value: Expr, phi: Expr) -> Form:
    """Water that falls or evaporates has the surface's velocity and temperature."""
    return fresh_water * inner(value, phi) * flow.surface
