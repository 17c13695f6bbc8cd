"""The keys of sand, mud and a bed that moves."""

from dataclasses import dataclass

from ..inputs.sources import Source
from .kinds import DURATION_OR_ZERO, FLAG, REQUIRED, Kind, Section, bounded_value, number, one_of, option, table

FINEST_SAND = 63e-6  # m

_POSITIVE, _NOT_NEGATIVE = number(0, above=True), number(0)
_OFF = Kind("false", lambda value, key: False if value is False else None)
_LAWS = one_of("meyer-peter-mueller", "van-rijn", "engelund-hansen")
_SPELLINGS = one_of("meyer-peter-muller", "meyer-peter-müller", "meyer-peter", "mpm")
_LAW = Kind(
    _LAWS.description,
    lambda value, key: "meyer-peter-mueller" if _SPELLINGS.read(value, key) else _LAWS.read(value, key),
)


@dataclass
class PowerLaw(Section):
    """Bed load of G uⁿ, in m²/s of grains."""

    coefficient: float = option(_NOT_NEGATIVE, REQUIRED, "G.")
    exponent: float = option(number(1, 10), REQUIRED, "n.")


@dataclass
class SedimentOptions(Section):
    """One class of [sand or mud](sediment.md). In suspension it is a tracer of the same name, in kg/m³."""

    diameter: float = option(number(1e-7, 0.5), REQUIRED, "In m. Below 63e-6 it is mud.")
    density: float = option(number(1000, 2e4, above=True), 2650, "Of the grains, in kg/m³.")
    share: Source = option(bounded_value(0), 1, "Its part of the first bed, in proportion to the other classes'.")
    bed_load: str | bool | PowerLaw | None = option(
        _LAW | _OFF | table(PowerLaw), None, "By default `meyer-peter-mueller` for sand, and none for mud."
    )
    suspended: str | bool = option(
        FLAG | one_of("van-rijn", "zyserman-fredsoe", "partheniades"),
        True,
        "The law of erosion. True is `van-rijn` for sand, and `partheniades` for mud.",
    )
    bed_load_scale: float = option(_NOT_NEGATIVE, 1, "Multiplies the law of bed load.")
    erosion_scale: float = option(_NOT_NEGATIVE, 1, "Multiplies the law of erosion.")
    settling: float | None = option(number(0, 10, above=True), None, "In m/s. By default a single grain's.")
    critical_stress: Source | None = option(
        bounded_value(0, above=True), None, "At which it starts to move, in Pa. By default Shields's, or 0.2 for mud."
    )
    erodibility: Source = option(bounded_value(0), 1e-4, "Of Partheniades's law, in kg/m²/s.")
    deposition_stress: float | None = option(
        _POSITIVE, None, "With that law, nothing settles on the bed above this, in Pa. By default it always does."
    )
    initial: Source = option(bounded_value(0), 0, "The first concentration, in kg/m³.")
    weighs: bool = option(FLAG, True, "With layers, it adds to the water's density.")

    @property
    def is_mud(self) -> bool:
        return self.diameter < FINEST_SAND

    @property
    def load_law(self) -> str | PowerLaw | None:
        if self.bed_load is None:
            return None if self.is_mud else "meyer-peter-mueller"
        return None if isinstance(self.bed_load, bool) else self.bed_load

    @property
    def erosion_law(self) -> str | None:
        if isinstance(self.suspended, str):
            return self.suspended
        return None if not self.suspended else "partheniades" if self.is_mud else "van-rijn"


@dataclass
class BedOptions(Section):
    """A bed that [moves](sediment.md), by `[sediment.NAME]` or by terms of your own."""

    factor: float = option(number(0, 1e5), 1, "The morphological factor: the bed's seconds in each of the flow's.")
    spin_up: float = option(DURATION_OR_ZERO, 0, "The bed stands still until this time from the start.")
    lifts_water: str | bool = option(
        one_of("auto") | FLAG,
        "auto",
        "Whether the surface [moves with the bed](sediment.md#the-water-over-a-moving-bed). With `auto` it does, "
        "but by only 1 / `factor` of the bed's rise if the case has an open boundary.",
    )
    porosity: float = option(number(0, 0.98), 0.4, "The pores' share of the bed.")
    thickness: Source | None = option(
        bounded_value(0), None, "Of what can be eroded, in m. Below it is rock. By default there is no rock."
    )
    active_layer: float = option(
        number(1e-4, 100), 0.1, "The depth in which classes sort, in m. Thinner cover over rock erodes more slowly."
    )
    roughness: Source | None = option(
        bounded_value(0, above=True), None, "Nikuradse's ks, in m. Sediment then feels it in place of the drag."
    )
    slope_effects: bool = option(FLAG, True, "Bed load is faster downhill, and turns downhill and into bends.")
    slope_along: float = option(number(0, 10), 1.3, "Bed load is multiplied by 1 − this × the rise along the flow.")
    slope_across: float = option(number(0.1, 100), 1.5, "β: the slope turns it by −∇z / (β √θ).")
    secondary_flow: float = option(
        number(0, 50), 7, "Without layers, it turns into a bend of radius r by tan δ = this × depth / r."
    )
    repose: float = option(number(1, 90), 32, "Steeper slopes slide, in degrees.")
