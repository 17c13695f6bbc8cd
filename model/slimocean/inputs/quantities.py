"""What each input quantity is called in providers' files, and how their units become ours."""

import re
from dataclasses import dataclass

Conversion = tuple[float, float]  # ours = scale × theirs + offset

_LENGTH = {
    "m": 1.0,
    "meter": 1.0,
    "meters": 1.0,
    "metre": 1.0,
    "metres": 1.0,
    "cm": 0.01,
    "centimeters": 0.01,
    "mm": 1e-3,
    "millimeter": 1e-3,
    "millimeters": 1e-3,
    "km": 1e3,
    "ft": 0.3048,
    "feet": 0.3048,
}
_CELSIUS = ("c", "degc", "degreec", "degreesc", "celsius", "degreecelsius", "degreescelsius", "°c")
_KELVIN = ("k", "kelvin", "degk", "degreek", "degreesk", "degreeskelvin")


def _scales(scales: dict[str, float]) -> dict[str, Conversion]:
    return {unit: (scale, 0.0) for unit, scale in scales.items()}


UNITS: dict[str, dict[str, Conversion]] = {
    "length": _scales(_LENGTH),
    "speed": _scales(
        {
            "ms-1": 1,
            "m/s": 1,
            "metersecond-1": 1,
            "meters/second": 1,
            "cms-1": 0.01,
            "cm/s": 0.01,
            "km/h": 1 / 3.6,
            "kmh-1": 1 / 3.6,
            "knots": 1852 / 3600,
            "kt": 1852 / 3600,
        }
    ),
    "temperature": {**dict.fromkeys(_CELSIUS, (1.0, 0.0)), **dict.fromkeys(_KELVIN, (1.0, -273.15))},
    "salinity": _scales(dict.fromkeys(("psu", "1e-3", "0.001", "1", "ppt", "g/kg", "gkg-1", "pss-78"), 1)),
    "pressure": _scales(
        {"pa": 1, "pascal": 1, "hpa": 100, "mbar": 100, "mb": 100, "millibars": 100, "kpa": 1e3, "nm-2": 1, "n/m2": 1}
    ),
    "heat": _scales({"wm-2": 1, "w/m2": 1, "wattmeter-2": 1}),
    "water": _scales(
        {
            "ms-1": 1,
            "m/s": 1,
            "kgm-2s-1": 1e-3,
            "kg/m2/s": 1e-3,
            "mm/s": 1e-3,
            "mm/h": 1e-3 / 3600,
            "mmh-1": 1e-3 / 3600,
            "mm/hr": 1e-3 / 3600,
            "mm/day": 1e-3 / 86400,
            "mmday-1": 1e-3 / 86400,
        }
    ),
    "fraction": _scales({"1": 1, "(0-1)": 1, "0-1": 1, "%": 0.01, "percent": 0.01}),
    "discharge": _scales(
        {
            "m3/s": 1,
            "m3s-1": 1,
            "cms": 1,
            "cumecs": 1,
            "cfs": 0.3048**3,
            "ft3/s": 0.3048**3,
            "l/s": 1e-3,
            "ml/day": 1e3 / 86400,
            "ml/d": 1e3 / 86400,
        }
    ),
}
# Totals over the time before each record, as reanalyses store their fluxes.
ACCUMULATED = {
    "heat": {"jm-2": 1.0, "j/m2": 1.0, "wm-2s": 1.0},
    "water": {"m": 1.0, "mofwaterequivalent": 1.0, "mm": 1e-3, "kgm-2": 1e-3},
    "pressure": {"nm-2s": 1.0},
}


def plain_unit(unit: str) -> str:
    return re.sub(r"[\s_^]|\*\*|(?<=[a-z\d])\.(?=[a-z])", "", unit.lower().replace("²", "2").replace("³", "3"))


@dataclass(frozen=True)
class Quantity:
    name: str
    dimension: str = ""  # a key of UNITS; without one, values are taken as they are
    aliases: tuple[str, ...] = ()  # variable names and CF standard names
    marine: bool = False  # files mask it on land
    credible: tuple[float, float] = (-float("inf"), float("inf"))


def _quantities(*quantities: Quantity) -> dict[str, Quantity]:
    return {quantity.name: quantity for quantity in quantities}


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
    ),
    Quantity("salinity", "salinity", ("so", "salt", "sea_water_salinity", "sea_water_practical_salinity"), True),
    Quantity("wind_x", "speed", ("u10", "10u", "uwind", "uwnd", "uas", "eastward_wind"), credible=(-150, 150)),
    Quantity("wind_y", "speed", ("v10", "10v", "vwind", "vwnd", "vas", "northward_wind"), credible=(-150, 150)),
    Quantity("stress_x", "pressure", ("iews", "ewss", "surface_downward_eastward_stress")),
    Quantity("stress_y", "pressure", ("inss", "nsss", "surface_downward_northward_stress")),
    Quantity(
        "pressure",
        "pressure",
        ("msl", "prmsl", "psl", "slp", "air_pressure_at_mean_sea_level", "air_pressure_at_sea_level"),
        credible=(3e4, 1.2e5),
    ),
    Quantity(
        "rain", "water", ("tp", "mtpr", "avg_tprate", "prate", "pr", "precipitation_flux"), credible=(-1e-2, 1e-2)
    ),
    Quantity("evaporation", "water", ("e", "evspsbl", "water_evaporation_flux"), credible=(-1e-2, 1e-2)),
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
    Quantity("air_temperature", "temperature", ("t2m", "2t", "tas"), credible=(-100, 70)),
    Quantity("dew_point", "temperature", ("d2m", "2d", "dew_point_temperature"), credible=(-100, 70)),
    Quantity("cloud", "fraction", ("tcc", "clt", "cloud_area_fraction"), credible=(-0.01, 1.01)),
    Quantity("discharge", "discharge", ("q", "flow")),
)


def quantity_called(name: str) -> Quantity:
    return QUANTITIES.get(name, Quantity(name))
