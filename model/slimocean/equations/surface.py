"""What the atmosphere and the tide-generating force do at the surface."""

from slimgen.language import (
    TRIANGLE,
    Expr,
    Field,
    Kernel,
    Parameter,
    Statement,
    assign,
    at_top,
    column_sum,
    cos,
    exp,
    in_top_layer,
    maximum,
    minimum,
    named,
    norm,
    sin,
    sqrt,
    where,
)
from slimgen.language.expression import as_expr

from .drying import wetness
from .flow import Flow, reference_density, time
from .forced import Forced, in_plane
from .physics import GRAVITY, HEAT_CAPACITY

AIR_DENSITY = 1.22
STANDARD_PRESSURE = 101325.0
KELVIN = 273.15
STEFAN_BOLTZMANN = 5.670374e-8
EMISSIVITY = 0.97

# Pressure is given as its excess over the standard one, which single precision holds far better.
WEATHER = {
    name: Forced(name, TRIANGLE)
    for name in (
        "wind_x",
        "wind_y",
        "stress_x",
        "stress_y",
        "pressure",
        "rain",
        "evaporation",
        "heat_flux",
        "shortwave",
        "longwave",
        "air_temperature",
        "dew_point",
        "cloud",
    )
}
latitude = Field("latitude", TRIANGLE, continuous=True)

surface_stress = Field("surface_stress", TRIANGLE, 2)  # over ρ0
surface_load = Field("surface_load", TRIANGLE)  # air pressure less the tidal potential, in metres of water
fresh_water = Field("fresh_water", TRIANGLE)  # m/s, into the sea
surface_heating = Field("surface_heating", TRIANGLE)  # K m/s, without the short wave
sunlight = Field("sunlight", TRIANGLE)  # K m/s
potential_shape = Field("potential_shape", TRIANGLE, 2)  # the parts in cos(phase) and in sin(phase)
equilibrium_tide = Field("equilibrium_tide", TRIANGLE)


def wind_drag(law: str, speed: Expr) -> Expr:
    if law == "smith-banke":
        return 1e-3 * (0.63 + 0.066 * speed)
    if law == "large-pond":
        return 1e-3 * where(speed < 11, 1.2, 0.49 + 0.065 * speed)
    return 1e-3 * where(speed < 33, 2.7 / maximum(speed, 0.5) + 0.142 + speed / 13.09 - 3.14807e-10 * speed**6, 2.34)


def vapour_pressure(celsius: Expr) -> Expr:
    """At saturation over fresh water, in hPa."""
    total = as_expr(0)
    for coefficient in (
        6.136820929e-11,
        2.034080948e-8,
        3.031240396e-6,
        2.650648471e-4,
        1.428945805e-2,
        0.4436518521,
        6.107799961,
    ):
        total = total * celsius + coefficient
    return named("vapour_pressure", total)


def _exchange_coefficients(speed: Expr, warmer: Expr) -> tuple[Expr, Expr]:
    """Kondo (1975), for heat and for moisture."""

    def neutral(calm: Expr, *bands: Expr) -> Expr:
        light, moderate, strong, storm = bands
        return 1e-3 * where(
            speed < 2.2, calm, where(speed < 5, light, where(speed < 8, moderate, where(speed < 25, strong, storm)))
        )

    heat = neutral(
        1.185 * speed**-0.157,
        0.927 + 0.0546 * speed,
        1.15 + 0.01 * speed,
        1.17 + 0.0075 * speed - 0.00045 * (speed - 8) ** 2,
        1.652 - 0.017 * speed,
    )
    moisture = neutral(
        1.23 * speed**-0.16,
        0.969 + 0.0521 * speed,
        1.18 + 0.01 * speed,
        1.196 + 0.008 * speed - 0.0004 * (speed - 8) ** 2,
        1.68 - 0.016 * speed,
    )
    bulk = named("bulk_stability", 0.25 * warmer / speed**2)
    s = named("stability", bulk * abs(bulk) / (abs(bulk) + 0.01))
    stable = where(s > -3.3, 0.1 + 0.03 * s + 0.9 * exp(4.8 * minimum(s, 0)), 0)
    factor = named("stability_factor", where(s < 0, stable, 1 + 0.63 * sqrt(maximum(s, 0))))
    return heat * factor, moisture * factor


def bulk_fluxes(sea: Expr, given: dict[str, Expr], wind_speed: Expr) -> tuple[Expr, Expr]:
    """Heat into the sea without the short wave, in W/m², and evaporation in m/s."""
    air, speed = given["air_temperature"], named("wind_speed", maximum(wind_speed, 0.1))
    pressure = STANDARD_PRESSURE + given.get("pressure", as_expr(0))

    def humidity(hectopascals: Expr) -> Expr:
        return named("humidity", 0.62198 * hectopascals / (pressure / 100 - 0.377 * hectopascals))

    vapour = vapour_pressure(given["dew_point"])
    air_density = named("air_density", pressure / (287.1 * (air + KELVIN) * (1 + 0.62198 * humidity(vapour))))
    heat, moisture = _exchange_coefficients(speed, sea - air)
    vaporised = named(
        "vaporised", air_density * moisture * speed * (humidity(0.98 * vapour_pressure(sea)) - humidity(vapour))
    )
    kelvin = named("sea_kelvin", sea + KELVIN)
    if "longwave" in given:
        longwave = EMISSIVITY * (given["longwave"] - STEFAN_BOLTZMANN * kelvin**4)
    else:  # Clark et al. (1974)
        clear = 1 - (0.4972 + 0.004683 * abs(latitude)) * given.get("cloud", as_expr(0)) ** 2
        longwave = (
            -EMISSIVITY
            * STEFAN_BOLTZMANN
            * kelvin**3
            * (clear * kelvin * (0.39 - 0.05 * sqrt(vapour)) + 4 * (sea - air))
        )
    sensible = -1008 * air_density * heat * speed * (sea - air)
    return sensible - (2.5e6 - 2340 * sea) * vaporised + longwave, vaporised / 1000


def surface_forcing(flow: Flow) -> Kernel | None:
    physics, zero = flow.physics, as_expr(0)
    given = {name: WEATHER[name].value for name in physics.weather}
    ramp = named("ramp", (1 - cos(3.141592653589793 * minimum(time * Parameter("surface_ramp_rate"), 1))) / 2)
    wet = wetness(flow)
    statements: list[Statement] = []
    wind = in_plane(given.get("wind_x", zero), given.get("wind_y", zero))
    stress = in_plane(given.get("stress_x", zero), given.get("stress_y", zero))
    if "wind_x" in given and "stress_x" not in given:
        stress = AIR_DENSITY * wind_drag(physics.wind_law, named("speed", norm(wind))) * norm(wind) * wind
    if given.keys() & {"wind_x", "stress_x"}:
        statements.append(assign(surface_stress, wet * ramp * stress / reference_density))
    heat, evaporation = given.get("heat_flux", zero), given.get("evaporation", zero)
    if physics.bulk_fluxes:
        sea = flow.tracer("temperature")
        if physics.layered:
            skin = Field("sea_surface_temperature", TRIANGLE, storage="local")
            statements.append(column_sum(skin, where(in_top_layer, at_top(sea) / 2, 0)))
            sea = skin
        bulk_heat, bulk_evaporation = bulk_fluxes(sea, given, norm(wind))
        heat, evaporation = heat + bulk_heat, given.get("evaporation", bulk_evaporation)
    if physics.heated:
        statements.append(assign(surface_heating, wet * heat / (reference_density * HEAT_CAPACITY)))
    if "shortwave" in given:
        statements.append(assign(sunlight, wet * given["shortwave"] / (reference_density * HEAT_CAPACITY)))
    if physics.fresh_water:
        statements.append(assign(fresh_water, given.get("rain", zero) - wet * evaporation))
    if physics.loaded:
        load = given.get("pressure", zero) / (GRAVITY * reference_density)
        statements.append(assign(surface_load, ramp * (load - equilibrium_tide if physics.potential else load)))
    return (
        Kernel("surface_forcing", "stress, load, heat and fresh water at the surface", statements)
        if statements
        else None
    )


def add_potential() -> Kernel:
    phase, factor, amplitude, keep = map(Parameter, ("phase", "nodal_factor", "amplitude", "keep"))
    wave = factor * amplitude * (potential_shape[0] * cos(phase) + potential_shape[1] * sin(phase))
    return Kernel(
        "add_potential",
        "adds one constituent to the equilibrium tide",
        assign(equilibrium_tide, where(keep > 0, equilibrium_tide, 0) + wave),
    )
