"""The conformal plane that the model works in."""

from dataclasses import dataclass

import numpy as np

from slimgen.errors import InputError
from slimgen.files.crs import LON_LAT, is_lon_lat, transformed

EARTH_RADIUS = 6371008.8
_WIDEST = 120  # degrees from the centre; the map's scale is 4 there


@dataclass
class Plane:
    """For each node."""

    points: np.ndarray  # [node, 2]
    stretch: np.ndarray  # true length over length in the plane
    east: np.ndarray  # [node, 2], a unit vector
    lon_lat: tuple[np.ndarray, np.ndarray] | None


def _directions(lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Unit vectors up, east and north, each [3, ...]."""
    lam, phi = np.radians(lon), np.radians(lat)
    return (
        np.array([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)]),
        np.array([-np.sin(lam), np.cos(lam), 0 * lam]),
        np.array([-np.sin(phi) * np.cos(lam), -np.sin(phi) * np.sin(lam), np.cos(phi)]),
    )


def _stereographic(lon: np.ndarray, lat: np.ndarray, name: str) -> Plane:
    """Of a sphere, about the mesh's centre."""
    up, east, _ = _directions(lon, lat)
    x, y, z = up.sum(axis=1)
    centre, *axes = _directions(
        np.round(np.degrees(np.arctan2(y, x)), 3), np.round(np.degrees(np.arctan2(z, np.hypot(x, y))), 3)
    )

    def along(axis: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        return (axis[:, None] * vectors).sum(axis=0)

    stretch = (1 + along(centre, up)) / 2
    if stretch.min() < (1 + np.cos(np.radians(_WIDEST))) / 2:
        raise InputError(f"{name}: the mesh reaches more than {_WIDEST}° from its centre; a global mesh cannot be run")
    points = np.stack([along(axis, up) / stretch for axis in axes], axis=1)
    heading = np.stack([along(axis, east) for axis in axes], axis=1) - points * along(centre, east)[:, None] / 2
    return Plane(EARTH_RADIUS * points, stretch, heading / np.hypot(*heading.T)[:, None], (lon, lat))


def plane_of(points: np.ndarray, crs: str | None, name: str) -> Plane:
    if crs is None:
        return Plane(points, np.ones(len(points)), np.broadcast_to([1.0, 0.0], points.shape), None)
    lon, lat = transformed(points[:, 0], points[:, 1], crs, LON_LAT)
    if not (np.isfinite(lon).all() and np.abs(lat).max() <= 90):
        raise InputError(f"{name}: these coordinates do not fit the crs {crs}")
    if is_lon_lat(crs):
        return _stereographic(lon, lat, name)
    import pyproj

    # A projected system keeps its own plane. A short walk east gives its turn and its scale.
    ahead = pyproj.Geod(ellps="WGS84").fwd(lon, lat, np.full(len(lon), 90.0), np.full(len(lon), 10.0))[:2]
    walk = np.stack(transformed(*ahead, LON_LAT, crs), axis=1) - np.stack(transformed(lon, lat, LON_LAT, crs), axis=1)
    length = np.hypot(*walk.T)
    return Plane(points, 10 / length, walk / length[:, None], (lon, lat))
