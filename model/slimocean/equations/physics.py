"""The choices that change the generated source. Everything else is a value given at run time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from slimgen.language import Expr, Form, term

if TYPE_CHECKING:
    from .flow import Flow

GRAVITY = 9.81
HEAT_CAPACITY = 3985.0  # of sea water, J/kg/K

Density = Callable[[Expr, Expr, Expr], Expr]  # temperature, salinity, pressure in dbar -> ρ − ρ0
Closure = Callable[["Flow", Expr, Expr], tuple[Expr, Expr]]  # flow, M², N² -> viscosity, diffusivity


@dataclass(frozen=True)
class Term:
    """One term on the right-hand side of the momentum equation or of a tracer's."""

    build: Callable[[Flow, Expr, Expr], Form]  # flow, the advanced quantity, its test function
    implicit: bool = False
    conservative: bool = False  # it only moves things about, so budgets do not count it
    slow: bool = False  # the damped scheme leaves it out of stage one

    @property
    def name(self) -> str:
        return self.build.__name__

    def __call__(self, flow: Flow, value: Expr, phi: Expr) -> Form:
        return term(self.build)(flow, value, phi)


@dataclass(frozen=True)
class Passive:
    name: str
    source: bool = False
    decays: bool = False
    settles: bool = False


@dataclass(frozen=True)
class Physics:
    layered: bool = True
    density: str | Density = "jackett"  # or linear, or constant
    closure: str | Closure | None = "k-epsilon"
    stability: str = "canuto-a"
    drag: str = "quadratic"  # or roughness, or manning
    damped: bool = True
    limiter: bool = True
    drying: bool = False
    subcell_shore: bool = False
    active_tracers: bool = True  # temperature and salinity; only the depth-averaged model can do without
    passive: tuple[Passive, ...] = ()
    weather: frozenset[str] = frozenset()  # the surface quantities that are given
    wind_law: str = "smith-banke"
    potential: bool = False
    rivers: bool = False
    sponge: bool = False
    user_terms: tuple[tuple[str, Term], ...] = ()  # by equation: "momentum", or a tracer's name

    @property
    def bulk_fluxes(self) -> bool:
        return "air_temperature" in self.weather

    @property
    def fresh_water(self) -> bool:
        return self.bulk_fluxes or bool(self.weather & {"rain", "evaporation"})

    @property
    def heated(self) -> bool:
        return self.bulk_fluxes or "heat_flux" in self.weather

    @property
    def loaded(self) -> bool:
        return self.potential or "pressure" in self.weather

    @property
    def tracer_groups(self) -> dict[str, tuple[str, ...]]:
        """The tracers of each field. Temperature and salinity share one, and so their matrix."""
        active = {"tracers": ("temperature", "salinity")} if self.active_tracers else {}
        return active | {f"tracer_{tracer.name}": (tracer.name,) for tracer in self.passive}

    @property
    def tracer_names(self) -> list[str]:
        return [name for members in self.tracer_groups.values() for name in members]

    def with_user_terms(self, equation: str, terms: list[Term]) -> list[Term]:
        """A user's term replaces the one of its name, or else is added."""
        own = [item for target, item in self.user_terms if target == equation]
        return list({item.name: item for item in terms + own}.values())
