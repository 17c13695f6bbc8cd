"""The generic length scale closure, with one value a prism."""

import math
from dataclasses import dataclass

from slimgen.language import (
    CELL,
    TRIANGLE,
    Expr,
    Field,
    Form,
    Kernel,
    Parameter,
    above,
    assign,
    at_bottom,
    at_top,
    below,
    dot,
    ds_bed,
    dS_lateral,
    dS_layer,
    ds_surface,
    dx,
    in_bottom_layer,
    in_top_layer,
    inner,
    layer_avg,
    layer_jump,
    layer_mean,
    maximum,
    minimum,
    named,
    outside,
    project,
    solve,
    sqrt,
    term,
    test_function,
    triangle_mean,
    vector,
    where,
)

from .continuity import crossing_top, layer_flux
from .density import equation_of_state, pressure_at
from .drag import KARMAN
from .flow import Flow, dt, reference_density
from .mixing import background_viscosity, eddy_diffusivity, eddy_viscosity
from .physics import GRAVITY, Physics

turbulence = Field("turbulence", CELL, 2)  # k and ψ
turbulence_half = Field("turbulence_half", CELL, 2)
shear = Field("shear", CELL)  # M²
stratification = Field("stratification", CELL)  # N²
prism_height = Field("prism_height", CELL)
bed_roughness = Field("bed_roughness", TRIANGLE)
surface_roughness = Parameter("surface_roughness")

_STEADY_RICHARDSON = 0.25
_LEAST_MIXING = 1e-8
_LEAST_PSI = 1e-14
_FIRST_LENGTH = 0.01


@dataclass(frozen=True)
class Stability:
    """Sm = (n0 + n1 αN + n2 αM) / D and Sρ likewise with b, where D = 1 + d·(αN, αM, αN αM, αN², αM²)."""

    d: tuple[float, float, float, float, float]
    n: tuple[float, float, float]
    b: tuple[float, float, float]

    def functions(self, buoyancy: Expr, shear: Expr) -> tuple[Expr, Expr]:
        d1, d2, d3, d4, d5 = self.d
        inverse = named("inverse_D", 1 / (1 + buoyancy * (d1 + d4 * buoyancy + d3 * shear) + shear * (d2 + d5 * shear)))
        momentum, heat = ((c0 + c1 * buoyancy + c2 * shear) * inverse for c0, c1, c2 in (self.n, self.b))
        return momentum, heat

    def equilibrium(self, richardson: float) -> tuple[float, float]:
        """αM and Sm / Sρ where production balances dissipation: Sm αM − Sρ αN = 1, a quadratic in αM."""
        (d1, d2, d3, d4, d5), (n0, n1, n2), (b0, b1, b2), r = self.d, self.n, self.b, richardson
        a, b = n2 + (n1 - b2 - d3) * r - (b1 + d4) * r**2 - d5, n0 - d2 - (b0 + d1) * r
        shear = 2 / (b + math.sqrt(b * b + 4 * a))
        return shear, (n0 + (n1 * r + n2) * shear) / (b0 + (b1 * r + b2) * shear)

    @property
    def least_buoyancy(self) -> float:
        a, b = self.d[3] + self.b[1], self.d[0] + self.b[0]
        return (math.sqrt(b * b - 4 * a) - b) / (2 * a)


STABILITY = {
    "canuto-a": Stability(
        (0.2554703, 0.02871632, 0.005222471, 0.008677679, -3.372212e-5),
        (0.1066667, 0.01733966, -1.205188e-4),
        (0.1120448, 0.004519455, 8.871340e-4),
    ),
    "canuto-b": Stability(
        (0.1977438, 0.03154288, 0.004127429, 0.005831752, -4.186019e-5),
        (0.1270067, 0.01526333, -1.619983e-4),
        (0.1190476, 0.004294218, 6.581722e-4),
    ),
    "cheng": Stability(
        (0.2826186, 0.02816184, 0.005553704, 0.008927055, -5.027125e-5),
        (0.1070067, 0.01901173, -1.802361e-4),
        (0.1207729, 0.004375831, 5.483422e-4),
    ),
}

# p, m and n of ψ = cμ0^p k^m l^n; then σk, c1, c2 and the least k
CLOSURES = {
    "k-epsilon": (3, 1.5, -1, 1.0, 1.44, 1.92, 1e-6),
    "k-omega": (-1, 0.5, -1, 2.0, 0.555, 0.833, 7.6e-6),
    "gen": (2, 1, -0.67, 0.8, 1.0, 1.22, 1e-6),
}


class Gls:
    """One closure's constants, those that follow from its stability functions included."""

    def __init__(self, closure: str, stability: str) -> None:
        self.p, self.m, self.n, self.sigma_k, self.c1, self.c2, self.least_k = CLOSURES[closure]
        self.stability = STABILITY[stability]
        self.c_mu = self.stability.equilibrium(0)[0] ** -0.25
        self.sigma_psi = (self.n * KARMAN / self.c_mu) ** 2 / (self.c2 - self.c1)
        steady_shear, prandtl = self.stability.equilibrium(_STEADY_RICHARDSON)
        self.c3_stable = self.c2 - (self.c2 - self.c1) * prandtl / _STEADY_RICHARDSON
        self.galperin = self.c_mu**3 * math.sqrt(_STEADY_RICHARDSON * steady_shear / 2)

    @property
    def at_rest(self) -> tuple[float, float]:
        return self.least_k, self.c_mu**self.p * self.least_k**self.m * _FIRST_LENGTH**self.n

    def dissipation(self, k: Expr, psi: Expr) -> Expr:
        p, m, n = self.p, self.m, self.n
        return named("dissipation", self.c_mu ** (3 + p / n) * k ** (1.5 + m / n) * psi ** (-1 / n))

    @term
    def production_and_dissipation(self, old: Field, new: Expr, phi: Expr) -> Form:
        """Sources are explicit and sinks implicit, which keeps k and ψ positive."""
        k, psi = old
        production, buoyancy = eddy_viscosity * shear, -eddy_diffusivity * stratification
        weighted = named("c3_buoyancy", where(stratification > 0, self.c3_stable, 1) * buoyancy)
        dissipation = self.dissipation(k, psi)
        source = vector(production + maximum(buoyancy, 0), psi / k * (self.c1 * production + maximum(weighted, 0)))
        sink = vector(dissipation - minimum(buoyancy, 0), self.c2 * dissipation - minimum(weighted, 0)) / k
        return prism_height / 2 * dot(source - sink * new, phi) * dx

    @term
    def turbulent_diffusion(self, new: Expr, phi: Expr) -> Form:
        conductance = named(
            "conductance",
            (background_viscosity + layer_avg(eddy_viscosity)) / minimum(above(prism_height), below(prism_height)),
        )
        flux = conductance * layer_jump(new) / vector(self.sigma_k, self.sigma_psi)
        return -dot(flux, layer_jump(phi)) * dS_layer

    @term
    def wall_layers(self, old: Field, phi: Expr) -> Form:
        """The flux of ψ from the logarithmic layers at the surface and the bed."""

        def flux(roughness: Expr) -> Expr:
            scale = -self.n * self.c_mu**self.p * KARMAN**self.n / self.sigma_psi
            return scale * eddy_viscosity * old[0] ** self.m * (prism_height / 2 + roughness) ** (self.n - 1)

        return flux(surface_roughness) * phi[1] * ds_surface + flux(triangle_mean(bed_roughness)) * phi[1] * ds_bed

    def kernel(self, name: str, old: Field, target: Field) -> Kernel:
        new = old.like("turbulence_solved", storage="local")
        phi = test_function(new)
        inertia = prism_height / dt * dot(new - old, phi) * dx  # over half a step
        tendency = self.production_and_dissipation(old, new, phi) + self.turbulent_diffusion(new, phi)
        k = named("k", maximum(new[0], self.least_k))
        frequency = sqrt(maximum(stratification, 1e-12) / (2 * self.galperin**2 * k))  # 1 / the longest length
        psi = maximum(new[1], self.c_mu**self.p * k**self.m * frequency**-self.n, _LEAST_PSI)
        lifetime = named("lifetime", target[0] / self.dissipation(*target))
        d1, d2, d3, d4, _ = self.stability.d
        buoyancy = named("alpha_N", maximum(stratification * lifetime**2, self.stability.least_buoyancy / 2))
        most_shear = (1 + buoyancy * (d1 + d4 * buoyancy)) / (d2 + d3 * buoyancy)
        momentum, heat = self.stability.functions(buoyancy, named("alpha_M", minimum(shear * lifetime**2, most_shear)))
        return Kernel(
            name,
            "advances k and ψ by half a step, and updates the eddy coefficients",
            solve(new, inertia - tendency - self.wall_layers(old, phi)),
            assign(target, vector(k, psi)),
            assign(eddy_viscosity, maximum(momentum * target[0] * lifetime, _LEAST_MIXING)),
            assign(eddy_diffusivity, maximum(heat * target[0] * lifetime, _LEAST_MIXING)),
        )


def _change_across(value: Expr) -> Expr:
    """Top face minus bottom face, where a face between layers takes the mean of its two sides."""
    top, bottom = at_top(triangle_mean(value)), at_bottom(triangle_mean(value))
    return named(
        "change_across",
        top
        - bottom
        + (where(in_top_layer, 0, above(bottom) - top) + where(in_bottom_layer, 0, bottom - below(top))) / 2,
    )


def gradients(flow: Flow) -> Kernel:
    tracers, anomaly = flow.groups["tracers"], equation_of_state(flow.physics)
    middle, half = triangle_mean(layer_mean(tracers)), _change_across(tracers) / 2
    pressure = pressure_at(triangle_mean(layer_mean(flow.z)))  # one pressure for both, to leave compression out
    lower, upper = (anomaly(state[0], state[1], pressure) for state in (middle - half, middle + half))
    change = _change_across(flow.velocity)
    return Kernel(
        "vertical_gradients",
        "the squared shear and buoyancy frequencies of each prism",
        assign(prism_height, 2 * triangle_mean(flow.thickness)),
        assign(shear, inner(change, change) / prism_height**2),
        assign(stratification, GRAVITY / reference_density * (lower - upper) / prism_height),
    )


def advect_turbulence(physics: Physics) -> Kernel:
    """Upwind, and implicit in the prism's own value: the result is a weighted mean, so it stays positive."""
    inflow = Field("inflow", CELL, 3, "local")
    phi, old = test_function(inflow), turbulence_half

    def brought(speed: Expr, value: Expr) -> Expr:
        return maximum(speed, 0) * vector(1, *value)

    rising = below(crossing_top)
    form = (
        dot(brought(-layer_flux, outside(old)), phi) * dS_lateral
        + (dot(brought(rising, below(old)), above(phi)) + dot(brought(-rising, above(old)), below(phi))) * dS_layer
    )
    held = named("held", triangle_mean(Flow(physics, "_half").thickness) / dt)
    return Kernel(
        "advect_turbulence",
        "carries k and ψ with the flow for one step",
        project(inflow, form),
        assign(turbulence, (held * old + vector(inflow[1], inflow[2])) / (held + inflow[0])),
    )


def algebraic_closure(flow: Flow) -> Kernel:
    closure = flow.physics.closure
    assert callable(closure)
    viscosity, diffusivity = closure(flow, shear, stratification)
    return Kernel(
        "closure",
        "the user's eddy coefficients",
        assign(eddy_viscosity, viscosity),
        assign(eddy_diffusivity, diffusivity),
    )
