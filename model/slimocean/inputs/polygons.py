"""Polygons from shapefiles and GeoJSON."""

import json
import struct
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from slimgen.errors import InputError
from slimgen.files.crs import LON_LAT, is_lon_lat
from slimgen.files.text import read_bytes, read_text

from .places import Places
from .rasters import sidecar_crs

SUFFIXES = (".shp", ".geojson", ".json")
NEEDS_EXTRA = "slimgen's `mesh` extra: pip install '.[mesh]'"
_SAMPLES = 48
_METRES_A_DEGREE = 111195.0


def read_polygons(path: Path, crs: str | None) -> tuple[Any, str | None]:
    """All of a file's polygons as one Shapely geometry, and its coordinate system."""
    try:
        import shapefile
        import shapely
    except ImportError:
        raise InputError(f"{path}: polygons need {NEEDS_EXTRA}") from None
    read_bytes(path, 0)
    try:
        if path.suffix.lower() == ".shp":
            with open(path, "rb") as file, warnings.catch_warnings():
                warnings.simplefilter("error")  # it only warns of a file that is shorter than its header says
                shapes = [shape.__geo_interface__ for shape in shapefile.Reader(shp=file).iterShapes() if shape.points]
            crs = crs or sidecar_crs(path)
        else:
            document = json.loads(read_text(path))
            shapes = [feature.get("geometry", feature) for feature in document.get("features", [document])]
            crs = crs or LON_LAT
        parts = shapely.get_parts(shapely.make_valid([shapely.geometry.shape(shape) for shape in shapes if shape]))
    except (
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        struct.error,
        Warning,
        shapefile.ShapefileException,
        shapely.errors.ShapelyError,
    ) as error:
        raise InputError(f"{path}: the file is damaged or cut off ({str(error)[:200]})") from None
    if not (areas := [part for part in parts if part.area > 0]):
        raise InputError(f"{path}: it holds no polygons")
    return shapely.union_all(areas), crs


def covered_share(path: Path, crs: str | None, places: Places) -> np.ndarray:
    """How much of the area round each place lies inside the polygons, from 0 to 1."""
    region, crs = read_polygons(path, crs)
    import shapely

    shapely.prepare(region)
    x, y = places.seen_in(crs)
    if places.reach is None:
        return shapely.contains_xy(region, x, y).astype(float)
    north = places.reach / _METRES_A_DEGREE if is_lon_lat(crs or places.crs) else places.reach
    east = north / np.cos(np.radians(y)) if is_lon_lat(crs or places.crs) else north
    seeds = np.arange(_SAMPLES) + 0.5  # of a sunflower, which fill a disc evenly
    spots = np.sqrt(seeds / _SAMPLES) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * seeds)
    return sum(shapely.contains_xy(region, x + east * spot.real, y + north * spot.imag) / _SAMPLES for spot in spots)
