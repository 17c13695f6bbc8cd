"""Coordinate systems."""

from functools import lru_cache
from typing import Any

import numpy as np

from ..errors import InputError

LON_LAT = "EPSG:4326"


def is_lon_lat(crs: str | None) -> bool:
    return crs is not None and (crs.upper() == LON_LAT or bool(parsed_crs(crs).is_geographic))


@lru_cache
def parsed_crs(crs: str) -> Any:
    import pyproj  # slow to import, and most cases do without it

    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(f'{crs[:60]!r} is not a known coordinate system; write it like "EPSG:32755"') from None


def transformed(x: np.ndarray, y: np.ndarray, source: str, target: str) -> tuple[np.ndarray, np.ndarray]:
    if source.upper() == target.upper():
        return x, y
    import pyproj

    try:
        return pyproj.Transformer.from_crs(parsed_crs(source), parsed_crs(target), always_xy=True).transform(x, y)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"there is no way from {source[:40]} to {target[:40]}: {error}") from None
