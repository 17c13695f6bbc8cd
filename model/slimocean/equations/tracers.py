"""The terms of the tracer equations, other than advection."""

from slimgen.language import (
    PRISM,
    TRIANGLE,
    Expr,
    Form,
    Parameter,
    above,
    at_bottom,
    at_top,
    dS_layer,
    dx,
    dzeta,
    exp,
    in_bottom_layer,
    layer_jump,
    named,
    triangle_mean,
    where,
)

from . import mixing, sources
from .external import rounded_in
from .flow import Flow
from .forced import Forced
from .physics import Passive, Physics, Term
from .surface import sunlight, surface_heating


def round_off(flow: Flow, tracer: Expr, phi: Expr) -> Form:
    """Water that round-off adds has the column's own content. A film would otherwise feel it within hours."""
    return rounded_in * tracer * phi * flow.surface


def surface_heat(flow: Flow, temperature: Expr, phi: Expr) -> Form:
    return surface_heating * phi * flow.surface


def short_wave(flow: Flow, temperature: Expr, phi: Expr) -> Form:
    """Each prism keeps what enters its top and does not leave its bottom; the lowest keeps all. Two bands fade."""
    if not flow.physics.layered:
        return sunlight * phi * flow.surface
    depth = named("light_path", triangle_mean(flow.elevation - flow.z))
    red = Parameter("red_share")
    left = named(
        "light_left", red * exp(-depth / Parameter("red_depth")) + (1 - red) * exp(-depth / Parameter("blue_depth"))
    )
    return sunlight * (at_top(left) - where(in_bottom_layer, 0, at_bottom(left))) / 2 * phi * dx


def tracer_source(physics: Physics, name: str) -> Forced:
    return Forced(f"source_{name}", PRISM if physics.layered else TRIANGLE)


def _passive_terms(physics: Physics, tracer: Passive) -> list[Term]:
    def source(flow: Flow, value: Expr, phi: Expr) -> Form:
        return tracer_source(physics, tracer.name).value * phi * flow.volume

    def decay(flow: Flow, value: Expr, phi: Expr) -> Form:
        return -Parameter(f"decay_{tracer.name}") * value * phi * flow.volume

    def settling(flow: Flow, value: Expr, phi: Expr) -> Form:
        """−∫ w c ∂ζφ − ∮ w c↑ [φ]"""
        speed = Parameter(f"settling_{tracer.name}")
        return -speed * value * dzeta(phi) * dx - speed * above(value) * layer_jump(phi) * dS_layer

    def deposition(flow: Flow, value: Expr, phi: Expr) -> Form:
        return -Parameter(f"deposition_{tracer.name}") * value * phi * flow.bed

    candidates = [
        (Term(source), tracer.source),
        (Term(decay, implicit=True), tracer.decays),
        (Term(settling, implicit=True, conservative=True), tracer.settles and physics.layered),
        (Term(deposition, implicit=True), tracer.settles),
    ]
    return [item for item, wanted in candidates if wanted]


def tracer_terms(physics: Physics, group: str, index: int) -> list[Term]:
    members = physics.tracer_groups[group]
    name = members[index]

    kappa = mixing.level_diffusivity(group) if physics.layered else mixing.horizontal_diffusivity

    def horizontal_diffusion(flow: Flow, value: Expr, phi: Expr) -> Form:
        return mixing.horizontal_diffusion(flow, value, phi, kappa)

    def vertical_diffusion(flow: Flow, value: Expr, phi: Expr) -> Form:
        return mixing.vertical_diffusion(flow, value, phi, kappa)

    def river(flow: Flow, value: Expr, phi: Expr) -> Form:
        content = sources.river_content(physics, group).value[index]
        return sources.river_inflow.value * content / flow.depth * phi * flow.volume

    def sponge(flow: Flow, value: Expr, phi: Expr) -> Form:
        target = sources.sponge_target(physics, group, len(members)).value[index]
        return sources.sponge_rate * (target - value) * phi * flow.volume

    heat = name == "temperature"
    candidates = [
        (Term(horizontal_diffusion, conservative=True, slow=True), True),
        (Term(vertical_diffusion, implicit=True, conservative=True), physics.layered),
        (Term(round_off, conservative=True), physics.drying),
        (Term(surface_heat), heat and physics.heated),
        (Term(short_wave), heat and "shortwave" in physics.weather),
        (Term(sources.rain), heat and physics.fresh_water),
        (Term(river), physics.rivers),
        (Term(sponge), physics.sponge),
    ]
    terms = [item for item, wanted in candidates if wanted]
    terms += [item for tracer in physics.passive if tracer.name == name for item in _passive_terms(physics, tracer)]
    return physics.with_user_terms(name, terms)
