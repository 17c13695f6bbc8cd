"""The model's state, and the view of it that every term gets."""

from functools import cached_property

from slimgen.errors import FormError
from slimgen.language import (
    COLUMN,
    PRISM,
    SIDE,
    TRIANGLE,
    VERTEX_LAYER,
    Expr,
    Field,
    Parameter,
    dA,
    dE,
    ds_bed,
    dS_lateral,
    ds_surface,
    dx,
    nodal,
    zeta,
)
from slimgen.language.forms import Weighted

from .physics import Physics
from .shore import lift_by_depth, lift_by_height, shore_band

still_depth = Field("still_depth", TRIANGLE, continuous=True)
layer_fraction = Field("layer_fraction", VERTEX_LAYER)  # σ: the layer's share of the depth
fraction_above = Field("fraction_above", VERTEX_LAYER)
inradius = Field("inradius", COLUMN)
penalty_scale = Field("penalty_scale", SIDE)  # 2 / inradius, of the smaller triangle at the edge
east = Field("east", TRIANGLE, 2, continuous=True)  # the unit vector, in the plane that the model works in

reference_density = Parameter("reference_density")
dt = Parameter("dt")
time = Parameter("time")  # at the middle of the step, in seconds from the start
stage_share = Parameter("stage_share")  # of the step: 1/2, then 1


class Flow:
    """The water at one time level: "" for the step's start, "_half" after stage one, "_next" for its end.

    A term is written with `volume`, `surface` and `bed`, which serve the depth-averaged model too.
    """

    def __init__(self, physics: Physics, level: str = "", fields_at: str | None = None) -> None:
        """`fields_at` takes the layered velocity and the tracers from another level."""
        self.physics, self.level = physics, level
        self.elevation = Field(f"elevation{level}", TRIANGLE)
        self.transport = Field(f"transport{level}", TRIANGLE, 2)
        # The 3D fields end the step where they began it, which saves a copy of each.
        suffix = (level if fields_at is None else fields_at).replace("_next", "")
        self.groups = {
            name: Field(name + suffix, PRISM if physics.layered else TRIANGLE, len(members))
            for name, members in physics.tracer_groups.items()
        }
        self.layered_velocity = Field(f"velocity{suffix}", PRISM, 2)
        self.dx, self.sides = (dx, dS_lateral) if physics.layered else (dA, dE)
        self.surface, self.bed = (ds_surface, ds_bed) if physics.layered else (dA, dA)
        self.slow_weight = 1.0  # of the part of a slow term that rides on an implicit one
        self.time, self.step, self.reference_density, self.east = time, dt, reference_density, east

    @cached_property
    def storage(self) -> Expr:
        """The water above the datum, in metres. It is the elevation, except at a sub-cell shore."""
        if not self.physics.subcell_shore:
            return self.elevation
        return nodal(f"storage{self.level}", self.elevation + lift_by_height(self.elevation + still_depth, shore_band))

    def elevation_storing(self, storage: Expr) -> Expr:
        return storage - lift_by_depth(storage + still_depth, shore_band) if self.physics.subcell_shore else storage

    @cached_property
    def depth(self) -> Expr:
        return nodal(f"depth{self.level}", self.storage + still_depth)

    @cached_property
    def thickness(self) -> Expr:
        """J: metres of water for each unit of ζ, or the depth where there are no layers."""
        return nodal(f"Jz{self.level}", layer_fraction * self.depth / 2) if self.physics.layered else self.depth

    @property
    def volume(self) -> Weighted:
        return self.dx.weighted(self.thickness)

    @cached_property
    def z(self) -> Expr:
        if not self.physics.layered:
            return self.elevation - self.depth / 2
        top = nodal(f"z_top{self.level}", self.elevation - fraction_above * self.depth)
        return top + (zeta - 1) * self.thickness

    @cached_property
    def mean_velocity(self) -> Expr:
        return nodal(f"mean_velocity{self.level}", self.transport / self.depth)

    @property
    def velocity(self) -> Expr:
        return self.layered_velocity if self.physics.layered else self.mean_velocity

    def tracer(self, name: str) -> Expr:
        for group, members in self.physics.tracer_groups.items():
            if name in members:
                return self.groups[group][members.index(name)]
        known = ", ".join(self.physics.tracer_names)
        raise FormError(f"there is no tracer called {name}; this case has {known or 'none'}")

    def growth_since(self, start: "Flow") -> Expr:
        """The change in thickness, formed from elevations so that single precision keeps its digits."""
        rise = self.storage - start.storage
        return nodal("Jz_growth", layer_fraction * rise / 2) if self.physics.layered else rise

    @property
    def fields(self) -> list[Field]:
        velocity = [self.layered_velocity] * self.physics.layered
        return [self.elevation, self.transport, *velocity, *self.groups.values()]

    def standing_for(self, formal: "Flow") -> dict[str, Field]:
        """Bindings that run a kernel written for `formal` on this time level."""
        return {theirs.name: ours for theirs, ours in zip(formal.fields, self.fields, strict=True)}
