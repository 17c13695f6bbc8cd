"""The baroclinic pressure force, as the adjoint of the fluxes that carry density.

Its work is what those fluxes take from the potential energy, so water at rest on a slope has nothing to feed on. With p
the weight of ρ′ above a point and π = p + ρ′z/2, the level gradient of p is ∇π + (ρ′∇z − z∇ρ′)/2 along a layer. Both
parts vanish where ρ′ is proportional to z.
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from slimgen.language import (
    COLUMN,
    PRISM,
    PRISM_POINTS,
    TRIANGLE,
    VERTEX_LAYER,
    Expr,
    Field,
    Form,
    Statement,
    assign,
    at_bottom,
    at_top,
    avg,
    column_sum,
    dot,
    dS_lateral,
    dx,
    grad,
    in_top_layer,
    inside,
    integrate,
    jump,
    maximum,
    named,
    normal,
    outside,
    project,
    test_function,
    where,
    zeta,
)
from slimgen.language.expression import as_expr

from ...case.schema import Case
from ...components.extensions import UsersPart
from ...components.feature import Constants, Diagnostics, Feature, Values
from ...components.setup_context import SetupContext
from ...components.user_errors import guarded, is_scalar, overrides
from ...equations import boundary
from ...equations.constants import GRAVITY
from ...equations.density import Density, density, jackett, linear, pressure_at, wave_speed_statements
from ...equations.flow import Flow, Unknowns
from ...equations.terms import MOMENTUM, Term
from ...mesh.bathymetry import steepness, wet_edges
from ...mesh.domain import Domain
from ...mesh.excerpt import Excerpt
from .profile import ReferenceProfile

_STEEP = 0.5

surface_density = Field("surface_density", TRIANGLE)  # the reference profile there, less ρ0
internal_speed = Field("internal_speed", COLUMN)
# The reference profile, as first + second × z along each layer's vertical edges. It is exact at their ends when at
# rest, and being straight between them it stays smooth as the layers move, however sharp the profile.
profile = Field("profile", VERTEX_LAYER, 2)
pressure_potential = Field("pressure_potential", PRISM)  # π, in kg/m²


def density_statements(flow: Flow) -> list[Statement]:
    anomaly, (temperature, salinity), z = flow.equation_of_state, flow.groups["tracers"], named("z", flow.z)
    whole = named("anomaly", anomaly(temperature, salinity, pressure_at(z)))
    # Taken at the prism's corners, where the initial state is given, so that a level stratification leaves nothing.
    reference = profile[0] + profile[1] * z
    excess = whole - reference + flow.added_density
    top, bottom = at_top(excess), at_bottom(excess)
    return [
        assign(density, top + (1 - zeta) / 2 * named("density_drop", bottom - top)),
        column_sum(surface_density, where(in_top_layer, at_top(reference) / 2, 0)),
    ]


def pressure_statements(flow: Flow) -> list[Statement]:
    weight, overburden = (Field(name, PRISM_POINTS, storage="local") for name in ("weight", "overburden"))
    phi = test_function(weight)
    return [
        project(weight, -flow.thickness * density * phi * dx),
        *integrate(overburden, weight, surface=0),
        project(pressure_potential, (overburden + density * flow.relative_z / 2) * phi * dx),
    ]


def baroclinic_pressure(flow: Flow, velocity: Expr, phi: Expr) -> Form:
    """−(g/ρ0) ∫ (∇π + (ρ′∇z − z∇ρ′)/2 + ρ_ref(η) ∇η)·φ, with half of each jump lifted into the prism"""
    z, buoyancy = flow.relative_z, GRAVITY / flow.reference_density
    within = grad(pressure_potential) + (density * grad(z) - z * grad(density)) / 2
    within += surface_density * grad(flow.elevation)
    across = jump(pressure_potential) + (outside(density) * inside(z) - inside(density) * outside(z)) / 2
    across += inside(surface_density) * jump(flow.elevation)
    across = flow.physics.wet_dry.on_face(across, 0)  # layers that exchange nothing of their own feel no force
    push = named("pressure_push", avg(flow.thickness) * across)
    gradient = named("pressure_gradient", within)
    return -buoyancy * dot(gradient, phi) * flow.volume + buoyancy / 2 * push * dot(normal, phi) * dS_lateral


def internal_wave_penalty(flow: Flow, velocity: Expr, phi: Expr) -> Form:
    """−∮ (c/2) {J} ([u]·n) n·φ, with c the speed of internal waves, which it upwinds"""
    speed = maximum(inside(internal_speed), outside(internal_speed))
    push = named("penalty_push", speed / 2 * avg(flow.thickness) * boundary.normal_velocity_jump(flow))
    return -push * dot(normal, phi) * flow.sides


class Buoyancy(Feature):
    def __init__(self, case: Case, users: Sequence[UsersPart]) -> None:
        self.options, self.users = case.physics, [user.component for user in users]
        users_law = next(filter(None, (user.density for user in users)), None)
        given = self.options.density
        self.weighs = bool(
            users_law or given != "constant" or any(overrides(user, "added_density") for user in self.users)
        )
        laws: dict[str, Density] = {"jackett": jackett, "constant": lambda *state: as_expr(0)}
        self.law = users_law or (laws[given] if isinstance(given, str) else linear)

    @classmethod
    def of(cls, case: Case, users: Sequence[UsersPart]) -> Self | None:
        return cls(case, users) if case.vertical.layers != 0 else None

    def _anomaly(self, temperature: Expr, salinity: Expr, pressure: Expr) -> Expr:
        return as_expr(self.law(temperature, salinity, pressure))

    def diagnostics(self) -> Diagnostics:
        def added_density(flow: Flow) -> Expr:
            parts = [guarded(user.added_density, is_scalar, "a scalar")(flow) for user in self.users]
            return as_expr(sum(parts)) + (flow.features_density if self.weighs else 0)

        def wave_speed(flow: Flow) -> Expr:
            return flow.derived("internal_wave_speed", COLUMN, None, lambda speed: [wave_speed_statements(flow, speed)])

        diagnostics: Diagnostics = {"equation_of_state": lambda flow: self._anomaly, "added_density": added_density}
        return (
            diagnostics | {"internal_wave_speed": wave_speed, "density_varies": lambda flow: True}
            if self.weighs
            else diagnostics
        )

    def terms(self, physics: Unknowns) -> list[Term]:
        return [Term.of(MOMENTUM, baroclinic_pressure), Term.of(MOMENTUM, internal_wave_penalty)] if self.weighs else []

    def coefficients(self, flow: Flow, first: bool) -> list[Statement]:
        if not self.weighs:
            return []
        statements = density_statements(flow) + pressure_statements(flow)
        return (
            statements + wave_speed_statements(flow, internal_speed) if first or not flow.physics.damped else statements
        )

    def transient_fields(self, physics: Unknowns) -> list[Field]:
        return [density, pressure_potential]

    def parameters(self) -> dict[str, float]:
        if isinstance(given := self.options.density, str):
            return {}
        origins = {"temperature_origin": given.temperature, "salinity_origin": given.salinity}
        return {"thermal": given.thermal, "haline": given.haline, **origins}

    def prepare(self, context: SetupContext) -> None:
        self.geometry = context.geometry
        self.profile = (
            ReferenceProfile(self._anomaly, context.geometry, context.initial, context.parameters, context.period)
            if self.weighs
            else None
        )

    def wave_speed(self, context: SetupContext) -> Values:
        deepest = context.geometry.still_depth[context.geometry.mesh.triangles].max(axis=1)
        return self.profile.internal_speed(deepest) if self.profile else 0.0

    def notes(self) -> list[str]:
        geometry, depth = self.geometry, self.geometry.still_depth
        if not self.profile or self.profile.contrast <= 0.1:
            return []
        a, b = wet_edges(geometry.mesh.triangles, depth)
        ratios = steepness(depth, a, b) * (np.maximum(depth[a], depth[b]) > 0.05 * depth.max())
        if not len(ratios) or ratios.max() <= _STEEP:
            return []
        first, second = a[ratios.argmax()], b[ratios.argmax()]
        return [
            f"the bed is steepest at {geometry.nodes.describe(first)}, from {depth[first]:.0f} m to "
            f"{depth[second]:.0f} m along one edge; stratified water may move falsely there (see mesh.smoothing)"
        ]

    def settled(self, part: Excerpt) -> dict[str, Any]:
        return {"profile": self.profile}

    def constants(self, context: SetupContext, domain: Domain, physics: Unknowns) -> Constants:
        def lines() -> Values:
            if not (self.profile and self.options.reference_profile):
                return 0.0
            if physics.bed_moves:  # the layers may go anywhere, so all share one line
                return self.profile.lines(self.profile.z[None, [0, -1]])[..., None, None]
            z = -domain.interfaces() * context.bed.depth(domain.vertex_nodes, context.geometry.reference_level)[:, None]
            return self.profile.lines(z)[..., None, None]

        return {profile: lines}
