"""The laws of bed load and of erosion. A user's law has the same form as these, and takes their place."""

from collections.abc import Callable

from slimgen.language import Expr, maximum, minimum, named, sqrt, where

from ...case.sediment import PowerLaw
from ...equations.flow import Flow, reference_density
from .grains import TINY, Grains, SedimentClass, porosity

BED_LOAD, EROSION = "bed_load", "erosion"  # the names by which users replace them


def _power(value: Expr, exponent: float) -> Expr:
    """A half is a square root, which is cheaper than a power. Neither has an infinite derivative at zero here."""
    if (2 * exponent) % 1:
        return where(value > 0, maximum(value, TINY) ** exponent, 0)
    return value ** int(exponent) * (sqrt(value + TINY**2) if exponent % 1 else 1)


def _excess(grains: Grains) -> Expr:
    return named("excess_stress", maximum(grains.stress - grains.critical_stress, 0))


def _meyer_peter_mueller(grains: Grains, kind: SedimentClass) -> Expr:
    return 8 * _power(_excess(grains) / grains.weight, 1.5)


def _van_rijn(grains: Grains, kind: SedimentClass) -> Expr:
    return 0.053 * kind.number("size_effect") * _power(_excess(grains) / grains.critical_stress, 2.1)


def _engelund_hansen(grains: Grains, kind: SedimentClass) -> Expr:
    shields = named("total_shields", grains.total_stress / grains.weight)
    return 0.05 * _power(shields, 1.5) * reference_density * grains.speed**2 / grains.weight


_LOADS: dict[str, Callable[[Grains, SedimentClass], Expr]] = {
    "meyer-peter-mueller": _meyer_peter_mueller,
    "van-rijn": _van_rijn,
    "engelund-hansen": _engelund_hansen,
}


def bed_load(kind: SedimentClass, flow: Flow, grains: Grains) -> Expr:
    """In m²/s of grains, over a level bed of this class alone."""
    law, scale = kind.options.load_law, kind.number("bed_load_scale")
    if users := flow.physics.laws.get((kind.name, BED_LOAD)):
        return scale * users(flow, grains)
    assert law
    if isinstance(law, PowerLaw):
        return scale * kind.number("load_coefficient") * _power(grains.speed, law.exponent)
    load = scale * kind.number("unit_load") * _LOADS[law](grains, kind)
    if flow.wave_stress and law != "engelund-hansen":  # waves stir the grains, and only the current carries them
        return load * sqrt((grains.current_stress + TINY**2) / (grains.stress + TINY))
    return load


def reference_height(kind: SedimentClass, depth: Expr, roughness: Expr) -> Expr:
    """The height of the concentration that the law gives."""
    height = 2 * kind.number("diameter")
    if kind.options.erosion_law == "van-rijn":
        height = maximum(roughness / 2, depth / 100, height)
    return named("reference_height", minimum(height, depth / 5))


def erosion(kind: SedimentClass, flow: Flow, grains: Grains, height: Expr) -> Expr:
    """In kg/m²/s, from a bed of this class alone. For sand it is what would settle at the reference concentration."""
    law, scale = kind.options.erosion_law, kind.number("erosion_scale")
    if users := flow.physics.laws.get((kind.name, EROSION)):
        return scale * users(flow, grains)
    if law == "partheniades":
        return scale * kind.field("erodibility") * _excess(grains) / grains.critical_stress
    if law == "van-rijn":
        stage = _power(_excess(grains) / grains.critical_stress, 1.5)
        volume = 0.015 * grains.diameter / height * kind.number("size_effect") * stage
    else:
        stage = named("stage", _power(_excess(grains) / grains.weight, 1.75))
        volume = 0.331 * stage / (1 + 0.72 * stage)
    return scale * grains.settling * grains.density * minimum(volume, 1 - porosity)  # no denser than the bed
