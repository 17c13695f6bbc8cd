"""What each input quantity is called in providers' files, and what values it can have."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Quantity:
    name: str
    dimension: str = ""  # as slimgen.files.units calls it; without one, values are taken as they are
    aliases: tuple[str, ...] = ()  # variable names and CF standard names
    marine: bool = False  # files mask it on land
    credible: tuple[float, float] = (-float("inf"), float("inf"))
    plausible: tuple[float, float] = (-float("inf"), float("inf"))  # narrower, for files: a formula may be idealised


def _quantities(*quantities: Quantity) -> dict[str, Quantity]:
    return {quantity.name: quantity for quantity in quantities}


# ECMWF counts every flux downwards, so its evaporation is negative.
DOWNWARD_EVAPORATION = ("e", "ie", "mer", "avg_ie")
DOWNWARD_SHORTWAVE = ("ssrd", "msdwswrf", "avg_sdswrf", "rsds", "dswrf", "surface_downwelling_shortwave_flux_in_air")
NEUTRAL_WINDS = ("u10n", "v10n")

QUANTITIES = _quantities(
    Quantity(
        "depth",
        "length",
        ("elevation", "bathymetry", "topo", "z", "h", "band1", "deptho", "sea_floor_depth_below_geoid"),
        credible=(-12e3, 12e3),
    ),
    Quantity(
        "elevation",
        "length",
        (
            "surf_el",
            "zos",
            "ssh",
            "zeta",
            "sea_level",
            "water_level",
            "sea_surface_elevation",
            "sea_surface_height_above_geoid",
            "water_surface_height_above_reference_datum",
            "observed_sea_level",
            "level",
            "slev",
            "aslvbg02",
            "verified",
        ),
        True,
        (-12e3, 12e3),
    ),
    Quantity("u", "speed", ("water_u", "uo", "eastward_sea_water_velocity"), True, (-50, 50)),
    Quantity("v", "speed", ("water_v", "vo", "northward_sea_water_velocity"), True, (-50, 50)),
    Quantity(
        "temperature",
        "temperature",
        ("water_temp", "thetao", "temp", "sea_water_potential_temperature", "sea_water_temperature"),
        True,
        plausible=(-5, 100),
    ),
    Quantity(
        "salinity",
        "salinity",
        ("so", "salt", "sea_water_salinity", "sea_water_practical_salinity"),
        True,
        plausible=(-0.1, 400),
    ),
    Quantity("wind_x", "speed", ("u10", "10u", "uwind", "uwnd", "uas", "eastward_wind", "u10n"), credible=(-150, 150)),
    Quantity("wind_y", "speed", ("v10", "10v", "vwind", "vwnd", "vas", "northward_wind", "v10n"), credible=(-150, 150)),
    Quantity(
        "stress_x",
        "pressure",
        ("iews", "ewss", "surface_downward_eastward_stress", "metss", "avg_iews"),
        plausible=(-100, 100),
    ),
    Quantity(
        "stress_y",
        "pressure",
        ("inss", "nsss", "surface_downward_northward_stress", "mntss", "avg_inss"),
        plausible=(-100, 100),
    ),
    Quantity(
        "pressure",
        "pressure",
        ("msl", "prmsl", "psl", "slp", "air_pressure_at_mean_sea_level", "air_pressure_at_sea_level"),
        credible=(3e4, 1.2e5),
    ),
    Quantity(
        "rain", "water", ("tp", "mtpr", "avg_tprate", "prate", "pr", "precipitation_flux"), credible=(-1e-2, 1e-2)
    ),
    Quantity(
        "evaporation", "water", (*DOWNWARD_EVAPORATION, "evspsbl", "water_evaporation_flux"), credible=(-1e-2, 1e-2)
    ),
    Quantity("heat_flux", "heat", credible=(-1e4, 1e4)),
    Quantity(
        "shortwave",
        "heat",
        ("ssr", "msnswrf", "avg_snswrf", "surface_net_downward_shortwave_flux"),
        credible=(-50, 1e4),
    ),
    Quantity(
        "longwave",
        "heat",
        ("strd", "msdwlwrf", "avg_sdlwrf", "rlds", "surface_downwelling_longwave_flux_in_air"),
        credible=(0, 1e3),
    ),
    Quantity(
        "net_longwave",
        "heat",
        ("str", "msnlwrf", "avg_snlwrf", "surface_net_downward_longwave_flux"),
        credible=(-500, 200),
    ),
    Quantity("air_temperature", "temperature", ("t2m", "2t", "tas"), credible=(-100, 70)),
    Quantity("specific_humidity", "fraction", ("huss", "sh2", "q2m", "spfh"), credible=(0, 0.1)),
    Quantity("relative_humidity", "fraction", ("hurs", "r2", "rh2m"), credible=(0, 1.1)),
    Quantity("dew_point", "temperature", ("d2m", "2d", "dew_point_temperature"), credible=(-100, 70)),
    Quantity("cloud", "fraction", ("tcc", "clt", "cloud_area_fraction"), credible=(-0.01, 1.01)),
    Quantity("discharge", "discharge", ("q", "flow", "streamflow"), plausible=(-1e7, 1e7)),
)


_WAVE_HEIGHTS = ("swh", "hs", "vhm0", "hsig", "hm0", "sea_surface_wave_significant_height", "height")
# The peak's period comes before the means. ERA5's `tp` is its rain, so that name follows ERA5's own.
_WAVE_PERIODS = (
    *("pp1d", "vtpk", "tps", "rtp", "sea_surface_wave_period_at_variance_spectral_density_maximum", "mwp", "tp"),
    *("vtm10", "t0m1", "tmm10", "t01", "tm01", "vtm02", "t02", "tm02"),
    *(
        f"sea_surface_wave_mean_period_from_variance_spectral_density_{moment}_frequency_moment"
        for moment in ("inverse", "first", "second")
    ),
    *("sea_surface_wave_mean_period", "period"),
)
_WAVE_DIRECTIONS = (
    *("mwd", "vmdr", "theta0", "sea_surface_wave_from_direction", "sea_surface_wave_to_direction"),
    *("dir", "direction"),
)

# The dots keep these apart from the names that users give to tracers.
_COEFFICIENTS = {
    "weirs.crest": Quantity("crest", "length"),
    "tide.amplitude": Quantity("tide", "length"),
    "boundary.inflow": Quantity("inflow", "transport"),
    "bottom_drag.roughness": Quantity("bottom_drag", "length"),
    "physics.level_correction": Quantity("level_correction", "length", credible=(-100, 100)),
    "waves.height": Quantity("wave_height", "length", _WAVE_HEIGHTS, True, (0, 50)),
    "waves.period": Quantity("wave_period", "time", _WAVE_PERIODS, True, (0, 100)),
    "waves.direction": Quantity("wave_direction", "angle", _WAVE_DIRECTIONS, True, plausible=(-720, 720)),
}


def quantity_called(name: str) -> Quantity:
    return QUANTITIES.get(name) or _COEFFICIENTS.get(name) or Quantity(name)
