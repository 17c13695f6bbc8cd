"""Every key of a case file, with its kind, default and meaning."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from ..inputs.sources import FileSource, Source
from ..inputs.tracks.ibtracs import MINUTES
from .document import Key
from .kinds import (
    CRS,
    DATE,
    DURATION,
    DURATION_OR_ZERO,
    FILES,
    FLAG,
    LENGTH,
    PATH,
    REQUIRED,
    TEXT,
    VALUE,
    Kind,
    Section,
    bounded_value,
    by_name,
    list_of,
    number,
    one_of,
    option,
    table,
    word_or,
)
from .sediment import BedOptions, SedimentOptions
from .structures import NAMED_LINES, CulvertOptions, DamOptions, LineFile, OutfallOptions, Point, WeirOptions
from .waves import WaveOptions

MOST_LAYERS = 500
MOST_SUBSTEPS = 2000

_POSITIVE, _NOT_NEGATIVE, _POINT = number(0, above=True), number(0), list_of(number(), 2)
_MOMENT = Kind('a time from the start: seconds, or such as "12h"', (number() | DURATION).read)
_CLOSURE = one_of("k-epsilon", "k-omega", "gen") | _NOT_NEGATIVE


@dataclass
class Rectangle(Section):
    """Its sides are tagged west, east, south and north."""

    size: tuple[float, float] = option(list_of(_POSITIVE, 2), REQUIRED, "In metres, or in the units of `crs`.")
    cells: tuple[int, int] = option(list_of(number(1, 1e8, whole=True), 2), REQUIRED, "Each is cut into two triangles.")
    origin: tuple[float, float] = option(_POINT, [0, 0], "The south-west corner.")
    jitter: float = option(number(0, 0.24), 0, "Makes the mesh irregular, moving nodes by up to this share of a cell.")


@dataclass
class MeshOptions(Section):
    file: Path | None = option(PATH, None, "A mesh in any of the formats that can be read.")
    rectangle: Rectangle | None = option(table(Rectangle), None, "In place of a file.")
    crs: str | None = option(CRS, None, "Leave it out for plain metres.")
    depth: Source | None = option(VALUE, None, "Positive down. By default the mesh file's own.")
    positive: str | None = option(one_of("down", "up"), None, "Whether the mesh file's own z is a depth or a height.")
    units: str = option(
        one_of("m", "ft"),
        "m",
        "Of the file's depths and crests, and of its x and y if it has no `crs`. All else stays in metres.",
    )
    min_depth: float | None = option(number(), None, "Nodes that lie less deep below the datum are lowered to this.")
    smoothing: float | None = option(
        number(0, 1, above=True), None, "Smooths the bed until abs(h1 − h2) / (h1 + h2) is at most this on every edge."
    )
    reference_level: float | None = option(
        number(),
        None,
        "The level from which smoothing and layer counts [take depths](numerics.md#precision-and-the-datum). By "
        "default the water's median level at the start.",
    )
    weir_changes: FileSource | None = option(
        FILES, None, "ADCIRC's file of changes to a fort.14's weirs. Its `start` is the time of a hot start."
    )
    conditions: Path | None = option(PATH, None, "A Selafin mesh's `.cli` file. By default that of the same name.")
    weirs: Path | None = option(PATH, None, "[TELEMAC's file](telemac.md#weirs) of weirs between pairs of nodes.")
    factors: Path | None = option(
        PATH,
        None,
        "A file of [factors](calibration.md#the-fitted-case) for the case's values, from `slimgen calibrate`.",
    )
    periodic: tuple[tuple[str, str], ...] = option(list_of(list_of(TEXT, 2)), [], "Pairs of boundary tags to join.")


@dataclass
class LayerRange(Section):
    """Layer counts that follow the depth, with layers that lie level in deep water."""

    min: int = option(number(1, MOST_LAYERS, whole=True), REQUIRED, "In the shallows.")
    max: int = option(number(1, MOST_LAYERS, whole=True), REQUIRED, "At the deepest node.")


@dataclass
class VerticalOptions(Section):
    layers: int | LayerRange = option(
        number(0, MOST_LAYERS, whole=True) | table(LayerRange), 10, "Sigma layers; 0 runs the depth-averaged model."
    )
    surface_stretching: float | None = option(
        number(0, 10),
        None,
        "The lowest layer is about e to this power times as "
        "thick as the top one. By default 0, or 4 if the count follows the depth.",
    )
    bed_stretching: float = option(number(0, 10), 0, "Likewise crowds layers towards the bed.")


@dataclass
class TimeOptions(Section):
    start: datetime = option(DATE, "2000-01-01T00:00:00Z", "The time of the initial state.")
    duration: float = option(DURATION, REQUIRED, "Counted from `start`, also after a restart.")
    step: str | float = option(one_of("auto") | DURATION, "auto", "The internal step.")
    substeps: str | int = option(
        one_of("auto") | number(1, MOST_SUBSTEPS, whole=True), "auto", "External steps in one step."
    )
    step_divisor: int = option(
        number(1, 64, whole=True), 1, "A power of two that divides every step and sub-step, given or automatic."
    )
    vertical: str = option(
        one_of("damped", "midpoint"),
        "damped",
        "`midpoint` is second order throughout; `damped` also damps stiff vertical mixing.",
    )
    max_speed: float = option(
        _POSITIVE, 2, "The current, in m/s, that the automatic step is planned for. A faster one divides it."
    )
    ramp_shape: str = option(
        one_of("cosine", "tanh"), "cosine", "Of every `ramp`. `tanh` is tanh(2t / ramp), as in ADCIRC and SCHISM."
    )
    local_steps: str | bool = option(
        one_of("auto") | FLAG,
        "auto",
        "Each triangle takes its own share of an automatic step. `auto` does so where it pays.",
    )


@dataclass
class LinearDensity(Section):
    """ρ = reference + thermal (T − temperature) + haline (S − salinity)."""

    reference: float = option(number(500, 2000), 1000, "kg/m³; it is also ρ0.")
    thermal: float = option(number(), 0, "kg/m³ for each °C.")
    haline: float = option(number(), 0, "kg/m³ for each unit of salinity.")
    temperature: float = option(number(), 0, "°C.")
    salinity: float = option(number(), 0, "Practical salinity.")


@dataclass
class DragLaw(Section):
    """One of the first five."""

    coefficient: Source | None = option(bounded_value(0), None, "Cd, as a plain `bottom_drag` gives it.")
    roughness: Source | None = option(
        bounded_value(0), None, "z0 of the logarithmic law, in m. Where it is 0 there is no drag."
    )
    manning: Source | None = option(bounded_value(0), None, "Manning's n.")
    strickler: Source | None = option(bounded_value(0, above=True), None, "Strickler's K, which is 1 / n.")
    chezy: Source | None = option(bounded_value(0, above=True), None, "Chézy's C, for which Cd is g / C².")
    floor: float = option(_NOT_NEGATIVE, 0, "The least Cd.")
    least_depth: float = option(_NOT_NEGATIVE, 0, "Shallower water has the Cd that the law gives at this depth, in m.")
    shallow: tuple[float, float, float] | None = option(
        list_of(_POSITIVE, 3),
        None,
        "H0, θ and γ: multiplies Cd by (1 + (H0 / H)^θ)^(γ / θ), as ADCIRC's hybrid law does.",
    )
    acts_on: str | None = option(
        one_of("depth_mean", "lowest_layer", "bed"),
        None,
        "With layers, the velocity that Cd [is for](numerics.md#drag). By default `depth_mean` if the viscosity comes "
        "from one of the model's closures, and otherwise `bed`.",
    )


def _drag(value: object, key: Key) -> object:
    is_law = isinstance(value, dict) and not {"file", "formula"} & set(map(str.lower, value))
    return table(DragLaw).read(value if is_law else {"coefficient": value}, key)


@dataclass
class PhysicsOptions(Section):
    density: str | LinearDensity = option(
        one_of("jackett", "constant") | table(LinearDensity),
        "jackett",
        "The equation of state. ρ0 is 1025 kg/m³ unless a table gives it.",
    )
    reference_profile: bool = option(
        FLAG, True, "Take the initial mean profile from the density before differentiating it."
    )
    coriolis: str | Source | None = option(
        word_or(one_of("latitude"), VALUE), None, "f, in 1/s. By default `latitude`, or 0 on a mesh with no `crs`."
    )
    horizontal_viscosity: str | Source = option(
        word_or(one_of("smagorinsky"), bounded_value(0)), "smagorinsky", "m²/s."
    )
    horizontal_diffusivity: str | Source = option(word_or(one_of("okubo"), bounded_value(0)), "okubo", "m²/s.")
    vertical_viscosity: str | float = option(_CLOSURE, "k-epsilon", "m²/s.")
    vertical_diffusivity: str | float | None = option(
        _CLOSURE, None, "m²/s. By default the viscosity's closure, or `k-epsilon`."
    )
    smagorinsky: float = option(_NOT_NEGATIVE, 0.1, "Cs, in ν = (Cs Δ)² × strain rate, with Δ² the triangle's area.")
    okubo: float = option(_NOT_NEGATIVE, 2.06e-4, "α, in κ = α Δ^1.15 (SI units).")
    stability_functions: str = option(one_of("canuto-a", "canuto-b", "cheng"), "canuto-a", "Of the closure.")
    background_viscosity: float = option(_NOT_NEGATIVE, 1.3e-6, "Added to the closure's, in m²/s.")
    background_diffusivity: float = option(_NOT_NEGATIVE, 1.4e-7, "Likewise.")
    surface_roughness: float = option(_POSITIVE, 0.05, "z0 at the surface, for the closure, in m.")
    bottom_drag: DragLaw = option(
        Kind("a number, a formula, a file or a table", _drag, DragLaw), 2.5e-3, "Cd, or another law."
    )
    body_force: tuple[float | Source, float | Source] = option(
        list_of(Kind(VALUE.description, (number() | VALUE).read), 2),
        [0, 0],
        "An acceleration east and north, in m/s². It may vary in time.",
    )
    tidal_potential: tuple[str, ...] = option(list_of(TEXT), [], "The constituents whose tide-generating force acts.")
    potential_file: Path | None = option(PATH, None, "A fort.15 whose own amplitudes and phases that force takes.")
    potential_ramp: float | None = option(DURATION_OR_ZERO, None, "For that force. By default `surface.ramp`.")
    potential_delay: float = option(_MOMENT, 0, "When that ramp begins.")
    level_correction: Source | None = option(
        VALUE, None, "Raises the mean level by this, in m, as a low pressure would. Open boundaries follow it."
    )
    level_correction_ramp: tuple[float, float] | None = option(
        list_of(_MOMENT, 2), None, "The times between which it rises linearly from 0."
    )
    self_attraction: float = option(
        number(0, 0.2), 0, "β of scalar self-attraction and loading: the surface's slope acts with 1 − β."
    )
    wetting_drying: bool = option(FLAG, False, "Lets land flood and dry.")
    subcell_shore: bool = option(
        FLAG, False, "Lets a slope flood gradually between nodes, for a shore that the mesh resolves badly."
    )
    film: float = option(_POSITIVE, 0.01, "The water that stays on dry land, in m.")
    limiter: bool = option(FLAG, True, "Keeps tracers and velocity within the bounds of their neighbours.")
    rule: str = option(one_of("collocated", "exact"), "collocated", "The triangle's quadrature.")
    equations: Path | None = option(
        PATH, None, "A Python file of your own terms or components. It is run as a program."
    )
    parameters: dict[str, Source] = option(
        by_name(VALUE), {}, "Values for the settings that it declares, and first values for its states."
    )


@dataclass
class Water(Section):
    file: FileSource | None = option(
        FILES, None, "Gives those of the next five that it has. [An earlier run](nesting.md) gives tracers too."
    )
    elevation: Source | None = option(VALUE, None, "m.")
    u: Source | None = option(VALUE, None, "Eastward, in m/s.")
    v: Source | None = option(VALUE, None, "Northward, in m/s.")
    temperature: Source | None = option(VALUE, None, "°C.")
    salinity: Source | None = option(VALUE, None, "Practical salinity.")


@dataclass
class InitialOptions(Water):
    """By default the water is at rest, at 10 °C and a salinity of 35. Formulas may use x, y, z, lon, lat and depth."""

    dry: Source | None = option(VALUE, None, "1 on land that starts dry although it lies below the water's level.")


@dataclass
class Tide(Section):
    """From an atlas, a table or a fort.15; or one wave given here."""

    file: tuple[Path, ...] = option(list_of(PATH), [], "Files, a pattern with `*`, or a folder.")
    constituents: tuple[str, ...] = option(list_of(TEXT), [], "By default all that the files have.")
    astronomy: bool = option(FLAG, True, "False makes η = Σ A cos(ωt − lag), with t counted from `start`.")
    infer_minor: bool = option(FLAG, False, "Adds the lesser diurnal and semidiurnal constituents, from the greater.")
    amplitude: tuple[Source, ...] = option(list_of(VALUE), [], "In place of a file: m, one for each constituent.")
    phase: tuple[Source, ...] = option(
        list_of(VALUE), [], "The lag in degrees, one for each constituent; by default 0. It adds to a file's."
    )


@dataclass
class BoundaryOptions(Water):
    """Edges that no tag names are walls. Inflow has the initial tracer values unless others are given."""

    type: str | None = option(
        one_of("elevation", "flux", "flather", "radiation", "wall"),
        None,
        "By default `flux` if only a flow is given, `flather` for an earlier run, and otherwise `elevation`. Without "
        "an `elevation` the mean level is the datum, or under `flux` and `radiation` the initial level.",
    )
    tide: Tide | None = option(
        table(Tide), None, "Added to `elevation`; with `flather` or `flux`, its transports are used too."
    )
    discharge: Source | None = option(
        VALUE,
        None,
        "Into the domain, in m³/s, shared out by the water's first depth. It adds to `inflow`, `u` and `v`.",
    )
    inflow: Source | None = option(VALUE, None, "Into the domain, in m²/s.")
    tracers: dict[str, Source] = option(by_name(VALUE), {}, "Values of passive tracers, and of suspended sediment.")
    bed_load: dict[str, Source] = option(
        by_name(bounded_value(0)), {}, "By class, in m²/s of grains. By default what the flow there can carry."
    )
    inverse_barometer: bool | None = option(
        FLAG,
        None,
        "Adds the level that `surface.pressure` holds. By default it does where the level is a tide, alone or about a "
        "constant `elevation`.",
    )
    ramp: float = option(DURATION_OR_ZERO, 0, "Elevation and flow rise from the initial state in this time.")
    ramp_delay: float = option(_MOMENT, 0, "When that begins.")
    rating: Path | tuple[Point, ...] | None = option(
        PATH | list_of(_POINT),
        None,
        "A [rating curve](structures.md#rating-curves), in place of a level and a flow: a table, or pairs of a "
        "discharge out and a level.",
    )
    rating_inflow: bool = option(FLAG, False, "The curve's discharge is into the domain.")
    radiates_after: float | None = option(
        DURATION_OR_ZERO, None, "For a given flow: from this time on, waves leave about the level that it then has."
    )


@dataclass
class SurfaceOptions(Section):
    """Fluxes count into the sea. `air_temperature`, a humidity and wind together turn on the bulk formulae."""

    file: FileSource | None = option(
        FILES, None, "Gives those of the quantities below that it has, by their usual names."
    )
    wind_x: Source | None = option(VALUE, None, "Eastward at 10 m, in m/s.")
    wind_y: Source | None = option(VALUE, None, "Northward.")
    stress_x: Source | None = option(VALUE, None, "In Pa, in place of the wind's.")
    stress_y: Source | None = option(VALUE, None, "Northward.")
    pressure: Source | None = option(VALUE, None, "At sea level, in Pa.")
    rain: Source | None = option(VALUE, None, "m/s.")
    evaporation: Source | None = option(VALUE, None, "m/s, out of the sea; in place of the bulk formulae's.")
    heat_flux: Source | None = option(VALUE, None, "W/m², without the short wave; added to the bulk formulae's.")
    shortwave: Source | None = option(VALUE, None, "Net, in W/m².")
    longwave: Source | None = option(VALUE, None, "Downward, in W/m². Without it, the bulk formulae use `cloud`.")
    net_longwave: Source | None = option(VALUE, None, "Into the sea, in W/m², in place of `longwave`.")
    air_temperature: Source | None = option(VALUE, None, "At 2 m, in °C.")
    dew_point: Source | None = option(VALUE, None, "At 2 m, in °C.")
    specific_humidity: Source | None = option(VALUE, None, "At 2 m, in kg/kg, in place of `dew_point`.")
    relative_humidity: Source | None = option(VALUE, None, "Likewise, from 0 to 1.")
    cloud: Source | None = option(VALUE, None, "From 0 to 1.")
    wind_law: str = option(
        one_of("smith-banke", "large-pond", "large-yeager", "garratt", "pond-pickard", "hwang", "powell"),
        "smith-banke",
        "The drag coefficient. `powell` goes by the sector of a storm, and is `garratt` while there is none.",
    )
    wind_drag_cap: float = option(_POSITIVE, 2.5e-3, "The greatest drag coefficient, but in Powell's sectors.")
    air_density: float = option(number(0.5, 2), 1.22, "For the wind's stress, in kg/m³.")
    canopy: Source | None = option(
        bounded_value(0), None, "Multiplies the wind's stress: 0 under a forest, 1 in the open."
    )
    land_roughness: Source | None = option(
        bounded_value(0), None, "z0 upwind, in m, which slows the wind. A fort.13 gives it for twelve directions."
    )
    bulk_formulae: str = option(
        one_of("coare", "kondo"), "coare", "For sensible and latent heat: COARE 3.0 or Kondo's."
    )
    albedo: float = option(number(0, 1), 0.06, "For a `file` that has only the downward short wave.")
    water_type: str = option(one_of("i", "ia", "ib", "ii", "iii"), "ib", "Jerlov's, for the short wave's penetration.")
    extinction_lengths: tuple[float, float] | None = option(
        list_of(_POSITIVE, 2), None, "Over which red and blue light fade to 1/e, in m, in place of the water type's."
    )
    red_share: float | None = option(number(0, 1), None, "Of the short wave, in place of the water type's.")
    ramp: float = option(DURATION_OR_ZERO, 0, "For the stress, the pressure and the tidal potential.")
    ramp_delay: float = option(_MOMENT, 0, "When that of the stress and the pressure begins. Until then neither acts.")


@dataclass
class CycloneOptions(Section):
    """A storm's wind and pressure from its track. It is blended into any that `[surface]` gives."""

    track: Path = option(
        PATH, REQUIRED, "ATCF, HURDAT2, IBTrACS, or a table of time, lon, lat, wind, pressure and radius."
    )
    storm: str | None = option(TEXT, None, "Its name or number, in a file of several.")
    technique: str | None = option(TEXT, None, "Of an a-deck's forecasts, such as `OFCL`.")
    cycle: datetime | None = option(DATE, None, "The date of the forecast to take from an a-deck.")
    agency: str | None = option(
        one_of(*MINUTES), None, "Of IBTrACS. By default `usa`, and the others in this order where it has no value."
    )
    start: float | datetime | None = option(
        _MOMENT | DATE, None, "Moves the track in time, so that its first fix is at this time or date."
    )
    model: str = option(
        one_of("holland", "gahm", "aswip-holland", "aswip-gahm"),
        "holland",
        "`gahm` is fitted to the track's wind radii, quadrant by quadrant. The last two take ADCIRC's own fits.",
    )
    boundary_layer: float = option(number(0.5, 1.2), 0.9, "The wind at 10 m over the gradient wind.")
    averaging: float = option(number(0.5, 1.2), 0.8928, "The ten-minute wind over the track's one-minute wind.")
    ambient_pressure: float = option(number(9e4, 1.1e5), 101300, "Far from the storm, in Pa.")
    holland_b: tuple[float, float] = option(
        list_of(number(0.3, 4), 2), [1, 2.5], "The least and the greatest shape parameter."
    )
    air_density: float = option(number(0.5, 2), 1.293, "For the shape parameter, in kg/m³.")
    rotation_in_b: bool = option(FLAG, False, "For `holland`: the Earth's rotation shares the balance that sets it.")
    inflow: bool = option(FLAG, True, "Turns the wind inward, by 10° at the centre and 25° outside the eyewall.")
    true_bearings: bool = option(
        FLAG, True, "False takes a degree of longitude to be as long as one of latitude, for the wind's direction."
    )
    blend: tuple[float, float] = option(
        list_of(_POSITIVE, 2), [3e5, 5e5], "Between these radii, in m, it gives way to the background, if there is one."
    )
    partial: bool = option(
        FLAG,
        False,
        "Allows a track that covers only part of the run. The storm then grows and fades in the three hours beyond it.",
    )


@dataclass
class TracerOptions(Section):
    """A passive tracer. Its name is a letter followed by letters, digits and `_`."""

    initial: Source = option(VALUE, 0, "Its first value.")
    source: Source | None = option(VALUE, None, "Added each second.")
    decay: float | None = option(DURATION, None, "The time in which it falls to 1/e.")
    settling: float | None = option(_NOT_NEGATIVE, None, "Downward, in m/s.")
    deposits: bool = option(FLAG, True, "Whether what settles on the bed leaves the water.")
    units: str = option(TEXT, "1", "For the output.")


@dataclass
class RiverOptions(Section):
    """Water that enters one column, over its whole depth. For a river across a boundary, use `discharge` there."""

    at: tuple[float, float] = option(_POINT, REQUIRED, "In the mesh's coordinates.")
    discharge: Source = option(VALUE, REQUIRED, "m³/s. Below zero it takes water out, with all that is in it.")
    temperature: str | Source | None = option(
        word_or(one_of("ambient"), VALUE),
        None,
        "By default the initial one there. `ambient` is that of the water that it joins.",
    )
    salinity: str | Source = option(word_or(one_of("ambient"), VALUE), 0, "Practical salinity.")
    ramp: float = option(DURATION_OR_ZERO, 0, "The discharge rises from zero in this time.")
    tracers: dict[str, Source] = option(by_name(VALUE), {}, "By default 0.")


@dataclass
class SpongeOptions(Water):
    """Relaxes velocity and tracers to the values given here, or else to the initial ones. Elevation is left alone."""

    boundary: tuple[str, ...] = option(list_of(TEXT), [], "The tags that it lies along; by default the open ones.")
    width: float | None = option(_POSITIVE, None, "In m. The rate falls from the boundary as a half cosine.")
    time: float = option(DURATION, "6h", "The relaxation time at the boundary.")
    rate: Source | None = option(bounded_value(0), None, "In 1/s, in place of the three above.")
    velocity: bool = option(FLAG, True, "False relaxes the tracers alone.")
    depth_mean: bool = option(FLAG, False, "Also relax the depth-mean flow, which absorbs tides and surface waves.")


@dataclass
class PolygonFile(Section):
    """Polygons from a shapefile or GeoJSON. Features of one name count as one."""

    file: Path = option(PATH, REQUIRED, "")
    names: str | None = option(TEXT, None, "The property that names them. By default `name`, or else their numbers.")
    crs: str | None = option(CRS, None, "For a file that does not say.")
    partial: bool = option(FLAG, False, "Leaves out, with a note, those that hold none of the mesh's water.")


def _polygons(value: object, key: Key) -> object:
    if isinstance(value, dict) and "file" not in map(str.lower, value):
        return by_name(list_of(_POINT)).read(value, key) or None
    return table(PolygonFile).read(value if isinstance(value, dict) else {"file": value}, key)


def _points(value: object, key: Key) -> object:
    if not isinstance(value, list | tuple) or not value:
        return None
    many = value if isinstance(value[0], list | tuple) else [value]
    return {str(number): _POINT(point, key) for number, point in enumerate(many, 1)}


Polygons = PolygonFile | dict[str, tuple[tuple[float, float], ...]]
_POLYGONS = Kind("a file, or a table of lists of corners by name", _polygons, PolygonFile)


@dataclass
class ParticleOptions(Section):
    """A group of [particles](particles.md), released from `at` or from `polygons`."""

    at: dict[str, tuple[float, float]] | Path | None = option(
        Kind("a point, or a list of points", _points) | by_name(_POINT) | PATH,
        None,
        "In the mesh's coordinates. A file is a table with name, x and y.",
    )
    polygons: Polygons | None = option(_POLYGONS, None, "Particles are spread over the water in each.")
    count: int = option(number(1, 2e9, whole=True), 1000, "From each point or polygon.")
    spread: str = option(one_of("area", "volume"), "area", "`volume` puts more in a polygon's deeper parts.")
    start: float | datetime | None = option(
        DURATION_OR_ZERO | DATE,
        None,
        "From the case's start, or a date. By default when the run or the restart begins.",
    )
    over: float = option(DURATION_OR_ZERO, 0, "The release is spread evenly over this time.")
    depth: str | float | tuple[float, float] | None = option(
        one_of("mixed", "bed") | _NOT_NEGATIVE | list_of(_NOT_NEGATIVE, 2),
        None,
        "Below the surface, in m; or between two depths. By default `mixed`, through the whole column.",
    )
    diffusivity: Source | None = option(bounded_value(0), None, "Horizontal, in m²/s. By default the tracers'.")
    vertical_diffusivity: float | None = option(_NOT_NEGATIVE, None, "By default the tracers', from the closure.")
    sinking: float = option(number(-10, 10), 0, "In m/s. Below zero they rise.")
    windage: float = option(number(0, 1), 0, "The share of the wind that moves them; with layers, in the top one.")
    behaviour: str | None = option(TEXT, None, "The name of a `Behaviour` in `physics.equations`.")
    regions: Polygons | None = option(
        Kind(_POLYGONS.description, _polygons),
        None,
        "To settle on and count time in, given as `polygons` are. By default those.",
    )
    seed: int = option(number(0, 2**31, whole=True), 0, "With the group's name, it fixes every random number.")


@dataclass
class OutputOptions(Section):
    every: float = option(
        DURATION, "1h", "Between the records of `fields.nc`. The start and the end are always written."
    )
    checkpoint: float | None = option(DURATION, None, "Between checkpoints. One is always written at the end.")
    fields: tuple[str, ...] | None = option(
        list_of(TEXT), None, "Averaged to the nodes. By default the state, `w` and `z`."
    )
    dg: tuple[str, ...] = option(list_of(TEXT), [], "Fields to write also at each element's own corners.")
    face_means: tuple[str, ...] = option(list_of(TEXT), [], "Fields to write also as each element's mean.")
    time_means: tuple[str, ...] = option(list_of(TEXT), [], "Fields to write also as means since the record before.")
    stations: dict[str, tuple[float, float]] | Path = option(
        by_name(_POINT) | PATH, {}, "Positions by name, or a table with name, x and y."
    )
    sections: LineFile | dict[str, tuple[Point, ...]] = option(
        NAMED_LINES, {}, "[Lines](structures.md#sections) whose fluxes go to `sections.nc`. A file is as a weir's."
    )
    regions: Polygons | None = option(
        Kind(_POLYGONS.description, _polygons), None, "Polygons, as particles' are, whose contents go to `regions.nc`."
    )
    stations_every: float | None = option(
        DURATION, None, "Also for sections, regions and structures. By default `every`."
    )
    particles_every: float | None = option(DURATION, None, "By default `every`.")
    harmonics: tuple[str, ...] = option(list_of(TEXT), [], "Constituents to fit to the elevation and the mean flow.")
    harmonics_after: float = option(DURATION_OR_ZERO, 0, "The spin-up to leave out of the fit.")
    extremes: bool = option(
        FLAG, False, "Also write `extremes.nc`: the highest water, the strongest wind and the like."
    )
    vtk: bool = option(FLAG, False, "Also write the records for ParaView.")
    picture: bool = option(FLAG, False, "Also draw `picture.png`.")


@dataclass
class ParallelOptions(Section):
    fast_division: bool = option(FLAG, False, "Approximate reciprocals and roots on a GPU, in single precision.")
    halo: str | int = option(
        one_of("auto") | number(1, 30, whole=True),
        "auto",
        "Rings of ghosts for the external mode. With 3 it exchanges once a "
        "sub-step, with 6 once in two. Results do not change.",
    )


@dataclass
class ControlOptions(Section):
    """What a calibration may change. It is one factor, unless `zones`, `smooth_over` or `nodal` makes it a field."""

    scales: tuple[str, ...] = option(
        list_of(TEXT),
        REQUIRED,
        "The [key](calibration.md#what-can-be-scaled) that it multiplies, such as `physics.bottom_drag`; or several.",
    )
    spread: float | None = option(
        number(0, 10, above=True),
        None,
        "The prior's standard deviation of the factor's logarithm. Its [default](calibration.md#controls) is by key.",
    )
    zones: Polygons | None = option(
        Kind(_POLYGONS.description, _polygons), None, "Polygons, as particles' are, with a factor for each."
    )
    smooth_over: float | None = option(LENGTH, None, "The distance over which a smooth factor is alike.")
    nodal: bool = option(FLAG, False, "A factor for each node.")
    bounds: tuple[float, float] | None = option(
        list_of(_NOT_NEGATIVE, 2), None, "The least and the greatest factor, as for a [design](adjoint.md#objectives)."
    )
    fades: tuple[float, float] | bool | None = option(
        list_of(_NOT_NEGATIVE, 2) | FLAG,
        None,
        "The water's depths between which the change fades out; or false. For `mesh.depth` 100 and 200 m by default.",
    )


@dataclass
class CalibrateOptions(Section):
    """For [`slimgen calibrate`](calibration.md). A plain run passes over it."""

    gauges: tuple[Path, ...] = option(
        list_of(PATH), [], "Tables of harmonic constants, or series at `output.stations`. A name may hold `*`."
    )
    error: float = option(_POSITIVE, 0.05, "Of each level or constant, in m, with what the model cannot resolve.")
    current_error: float = option(_POSITIVE, 0.05, "Likewise of each current's two parts, in m/s.")
    after: float | None = option(
        DURATION_OR_ZERO,
        None,
        "The spin-up to leave out. By default `output.harmonics_after`, or twice the longest ramp.",
    )
    constituents: tuple[str, ...] = option(
        list_of(TEXT), [], "Of the constants. By default those of `output.harmonics`, or else all that the case forces."
    )
    remove_offset: bool = option(FLAG, False, "Leaves the mean difference out of each series of levels.")
    runs: int | None = option(
        number(3, 1e6, whole=True),
        None,
        "The most runs, or gradients. By default 19 with no controls, else three Jacobians' worth or 30 gradients.",
    )
    left_out: str = option(
        one_of("linearised", "run"), "linearised", "`run` checks each gauge's error when left out by one more run."
    )
    memory: float = option(_POSITIVE, 1.0, "In GB, for the [states that an adjoint keeps](adjoint.md#cost-and-memory).")
    controls: dict[str, ControlOptions] = option(by_name(table(ControlOptions)), {}, "By default three smooth ones.")


@dataclass
class Case(Section):
    """A checked case. Make one with `load_case` or `make_case`."""

    mesh: MeshOptions = option(table(MeshOptions), REQUIRED, "")
    vertical: VerticalOptions = option(table(VerticalOptions), {}, "")
    time: TimeOptions = option(table(TimeOptions), REQUIRED, "")
    physics: PhysicsOptions = option(table(PhysicsOptions), {}, "")
    initial: InitialOptions = option(table(InitialOptions), {}, "")
    boundary: dict[str, BoundaryOptions] = option(by_name(table(BoundaryOptions)), {}, "")
    surface: SurfaceOptions = option(table(SurfaceOptions), {}, "")
    cyclone: CycloneOptions | None = option(table(CycloneOptions), None, "")
    waves: WaveOptions | None = option(table(WaveOptions), None, "")
    weirs: dict[str, WeirOptions] = option(by_name(table(WeirOptions)), {}, "")
    dams: dict[str, DamOptions] = option(by_name(table(DamOptions)), {}, "")
    culverts: dict[str, CulvertOptions] = option(by_name(table(CulvertOptions)), {}, "")
    outfalls: dict[str, OutfallOptions] = option(by_name(table(OutfallOptions)), {}, "")
    tracers: dict[str, TracerOptions] = option(by_name(table(TracerOptions)), {}, "")
    sediment: dict[str, SedimentOptions] = option(by_name(table(SedimentOptions)), {}, "")
    bed: BedOptions = option(table(BedOptions), {}, "")
    rivers: dict[str, RiverOptions] = option(by_name(table(RiverOptions)), {}, "")
    sponge: SpongeOptions | None = option(table(SpongeOptions), None, "")
    particles: dict[str, ParticleOptions] = option(by_name(table(ParticleOptions)), {}, "")
    output: OutputOptions = option(table(OutputOptions), {}, "")
    parallel: ParallelOptions = option(table(ParallelOptions), {}, "")
    calibrate: CalibrateOptions | None = option(table(CalibrateOptions), None, "")
    document: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)  # as it was written
