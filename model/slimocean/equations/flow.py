"""The model's state, and the view of it that every term gets."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import TYPE_CHECKING, Any

from slimgen.errors import FormError
from slimgen.language import (
    COLUMN,
    PRISM,
    PRISM_POINTS,
    SIDE,
    TRIANGLE,
    TRIANGLE_POINTS,
    VERTEX_LAYER,
    Expr,
    Field,
    Parameter,
    Statement,
    assign,
    at_bottom,
    at_top,
    column_sum,
    dA,
    dE,
    ds_bed,
    dS_lateral,
    ds_surface,
    dx,
    in_bottom_layer,
    in_top_layer,
    integrate,
    nodal,
    where,
    zeta,
)
from slimgen.language.forms import Weighted
from slimgen.language.spaces import Space

from .borders import Borders
from .carriage import Carriage
from .copies import FieldNames, Role
from .derived import Derivations, Recipe
from .overflow import Overflow
from .wet_dry import WetDry

if TYPE_CHECKING:
    from .terms import Term

still_depth = Field("still_depth", TRIANGLE, continuous=True)  # the bed, below the reference level
layer_fraction = Field("layer_fraction", VERTEX_LAYER)  # σ: the layer's share of the depth
fraction_above = Field("fraction_above", VERTEX_LAYER)
inradius = Field("inradius", COLUMN)
penalty_scale = Field("penalty_scale", SIDE)  # 2 / inradius, of the smaller triangle at the edge
east = Field("east", TRIANGLE, 2, continuous=True)  # the unit vector, in the plane that the model works in
position = Field("node_position", TRIANGLE, 2)  # in the mesh's own coordinates
coriolis_parameter = Field("coriolis_parameter", TRIANGLE)

reference_density = Parameter("reference_density")
# Kernels count heights from this level, so that single precision keeps its digits wherever the datum is.
reference_level = Parameter("reference_level")
dt = Parameter("dt")
time = Parameter("time")  # at the middle of the step, in seconds from the start
stage_share = Parameter("stage_share")  # of the step: 1/2, then 1


class TimeLevel(Enum):
    """Where in a step the fields are. Each value is the suffix of their names."""

    START = ""
    HALF = "_half"  # after stage one
    END = "_next"
    FIRST = "_first"  # after the first Runge-Kutta stage of a sub-step
    SECOND = "_second"

    def of(self, name: str) -> str:
        return name + self.value

    def in_place(self, name: str) -> str:
        """For a field that ends the step where it began it, which saves a copy."""
        return name if self is TimeLevel.END else self.of(name)


@dataclass
class Unknowns:
    """The fields that a flow is made of, their equations, and the choices of the scheme."""

    layered: bool
    damped: bool
    limiter: bool
    wet_dry: WetDry
    tracer_groups: Mapping[str, tuple[str, ...]]  # each field's tracers, which share its matrix
    state_groups: Mapping[str, tuple[str, ...]]  # likewise for components' own state
    per_area: frozenset[str]  # the groups that are amounts on each square metre, not in each cubic one
    bed_moves: bool = False
    carriages: dict[str, Carriage] = field(default_factory=dict)  # by tracer
    laws: dict[tuple[str, str], Callable[..., Expr]] = field(default_factory=dict)  # users', by subject and name
    diagnostics: dict[str, Callable[["Flow"], Any]] = field(default_factory=dict)  # what features supply
    derivations: Derivations = field(default_factory=Derivations)
    borders: Borders = field(default_factory=Borders)
    overflow: Overflow = field(default_factory=Overflow)
    terms: dict[str, list["Term"]] = field(default_factory=dict)  # by equation
    tracer_units: dict[str, str] = field(default_factory=dict)
    names: FieldNames = field(default_factory=FieldNames)

    @property
    def groups(self) -> dict[str, tuple[str, ...]]:
        return {**self.tracer_groups, **self.state_groups}

    @property
    def tracer_names(self) -> list[str]:
        return [name for members in self.tracer_groups.values() for name in members]

    @property
    def scalars(self) -> dict[str, tuple[str, int]]:
        """Every tracer and state, with its group and its place in it."""
        return {name: (group, i) for group, members in self.groups.items() for i, name in enumerate(members)}

    def space(self, group: str) -> Space:
        return PRISM if self.layered and group not in self.per_area else TRIANGLE

    def copy_of(self, original: Field, role: Role, space: Space | None = None, storage: str = "kept") -> Field:
        """A field of the same shape, under a name that nothing else has."""
        return original.like(self.names.of_copy(original.name, role), space, storage)


class Flow:
    """The water at one time level.

    A term is written with `volume`, `surface`, `bed` and `sides`, which serve the depth-averaged model too.
    """

    def __init__(
        self, physics: Unknowns, level: TimeLevel = TimeLevel.START, fields_at: TimeLevel | None = None
    ) -> None:
        """`fields_at` takes the layered velocity, the tracers and the states from another level."""
        self.physics, self.level, self._fields_at = physics, level, fields_at or level
        self.elevation = Field(level.of("elevation"), TRIANGLE)
        self.transport = Field(level.of("transport"), TRIANGLE, 2)
        self.groups = {
            name: Field(self._fields_at.in_place(name), physics.space(name), len(members))
            for name, members in physics.groups.items()
        }
        self.tracer_fields = {name: self.groups[name] for name in physics.tracer_groups}
        self.layered_velocity = Field(self._fields_at.in_place("velocity"), PRISM, 2)
        self.dx, self.sides = (dx, dS_lateral) if physics.layered else (dA, dE)
        self.surface, self.bed, self.area = (ds_surface, ds_bed, dA) if physics.layered else (dA, dA, dA)
        self.slow_weight = 1.0  # of the part of a slow term that rides on an implicit one
        self.time, self.step, self.reference_density, self.east = (
            *physics.borders.clock(time, dt),
            reference_density,
            east,
        )
        self.position, self.coriolis = position, coriolis_parameter

    @classmethod
    def between_steps(cls, physics: Unknowns) -> "Flow":
        """The flow on the run's clock, and not on that of a column's own last step."""
        flow = cls(physics)
        flow.time, flow.step = time, dt
        return flow

    @cached_property
    def storage(self) -> Expr:
        """The water above the reference level, in metres."""
        return self.physics.wet_dry.storage(self.elevation, self.level.of("storage"))

    @cached_property
    def depth(self) -> Expr:
        return nodal(self.level.of("depth"), self.storage + still_depth)

    @cached_property
    def wetness(self) -> Expr:
        return self.physics.wet_dry.wetness(self.depth)

    @cached_property
    def thickness(self) -> Expr:
        """J: metres of water for each unit of ζ, or the depth where there are no layers."""
        return nodal(self.level.of("Jz"), layer_fraction * self.depth / 2) if self.physics.layered else self.depth

    @property
    def volume(self) -> Weighted:
        return self.dx.weighted(self.thickness)

    @cached_property
    def z(self) -> Expr:
        if not self.physics.layered:
            return self.elevation - self.depth / 2
        top = nodal(self.level.of("z_top"), self.elevation - fraction_above * self.depth)
        return top + (zeta - 1) * self.thickness

    @property
    def relative_z(self) -> Expr:
        """The height above the reference level, even in a user's term, where z counts from the datum."""
        return self.z

    @cached_property
    def mean_velocity(self) -> Expr:
        return nodal(self.level.of("mean_velocity"), self.transport / self.depth)

    @property
    def velocity(self) -> Expr:
        return self.layered_velocity if self.physics.layered else self.mean_velocity

    def _scalar(self, name: str, kind: str, groups: Mapping[str, Sequence[str]]) -> Expr:
        for group, members in groups.items():
            if name in members:
                return self.groups[group][members.index(name)]
        known = ", ".join(member for members in groups.values() for member in members)
        raise FormError(f"there is no {kind} called {name}; this case has {known or 'none'}")

    def tracer(self, name: str) -> Expr:
        return self._scalar(name, "tracer", self.physics.tracer_groups)

    def state(self, name: str) -> Expr:
        return self._scalar(name, "state", self.physics.state_groups)

    @property
    def known(self) -> "Flow":
        """The flow of the level that its fields are from."""
        return self if self._fields_at is self.level else Flow(self.physics, self._fields_at)

    def __getattr__(self, name: str) -> Any:
        """Gives the features' diagnostics, such as w, bed_stress and eddy_viscosity."""
        if name.startswith("_") or name not in self.physics.diagnostics:
            offered = ", ".join(sorted(self.physics.diagnostics)) if not name.startswith("_") else ""
            raise AttributeError(f"the flow has no {name}; beyond its usual fields, this case offers {offered}")
        return self.physics.diagnostics[name](self.known)

    def derived(self, name: str, space: Space, components: int | None, recipe: Recipe, *inputs: Expr) -> Field:
        """A field that the step computes whenever a kernel needs it. `recipe` gives the statements of each kernel."""
        return self.physics.derivations.field(name, space, components, recipe, (self.level, *inputs))

    def _column_sum(self, name: str, value: Expr) -> Expr:
        components = value.shape[0] if value.shape else None
        return self.derived(name, TRIANGLE_POINTS, components, lambda total: [[column_sum(total, value)]], value)

    def column_integral(self, value: Expr) -> Expr:
        """∫ value dz, from the bed to the surface"""
        weighted = self.known.thickness * value
        return self._column_sum("column_integral", weighted) if self.physics.layered else weighted

    def at_surface(self, value: Expr) -> Expr:
        if not self.physics.layered:
            return value
        return self._column_sum("at_surface", where(in_top_layer, at_top(value) / 2, 0 * value))

    def at_bed(self, value: Expr) -> Expr:
        if not self.physics.layered:
            return value
        return self._column_sum("at_bed", where(in_bottom_layer, at_bottom(value) / 2, 0 * value))

    def integral_above(self, value: Expr) -> Expr:
        """∫ value dz, from each point up to the surface; without layers, from mid-depth"""
        weighted = self.known.thickness * value
        if not self.physics.layered:
            return weighted / 2

        def recipe(integral: Field) -> list[list[Statement]]:
            slope = integral.like("integrand", storage="local")
            return [[assign(slope, -weighted), *integrate(integral, slope, surface=0)]]

        return self.derived("integral_above", PRISM_POINTS, value.shape[0] if value.shape else None, recipe, weighted)

    def growth_since(self, start: "Flow") -> Expr:
        """The change in thickness, formed from elevations so that single precision keeps its digits."""
        rise = self.storage - start.storage
        return nodal("Jz_growth", layer_fraction * rise / 2) if self.physics.layered else rise

    @property
    def fields(self) -> list[Field]:
        velocity = [self.layered_velocity] if self.physics.layered else []
        return [self.elevation, self.transport, *velocity, *self.groups.values()]

    def standing_for(self, formal: "Flow") -> dict[str, Field]:
        """Bindings that run a kernel written for `formal` on this time level."""
        return {theirs.name: ours for theirs, ours in zip(formal.fields, self.fields, strict=True)}


class UsersFlow:
    """A flow whose heights count from the case's datum, as users' own formulas expect."""

    def __init__(self, flow: Flow) -> None:
        self._flow = flow

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._flow, name)
        if name in ("elevation", "storage", "z"):
            return found + reference_level
        return UsersFlow(found) if isinstance(found, Flow) else found
