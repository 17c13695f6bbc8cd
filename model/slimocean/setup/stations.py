"""Where a case's stations are."""

from pathlib import Path

from ..case.schema import OutputOptions
from ..inputs.points import read_points
from ..mesh.geometry import Geometry
from ..mesh.locating import Location, Locator


def locate_stations(options: OutputOptions, geometry: Geometry) -> dict[str, Location]:
    given, place = options.stations, str(options.key / "stations")
    if isinstance(given, Path):
        given, place = read_points(given, geometry.mesh.crs), str(given)
    if not given:
        return {}
    found = Locator(geometry).locate(list(given.values()), [f"{place}: the station {name}" for name in given])
    return dict(zip(given, found, strict=True))
