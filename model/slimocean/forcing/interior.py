"""Forcing that acts inside the domain: weather, rivers, tracer sources and sponges."""

import numpy as np

from ..case.schema import Case
from ..equations import momentum, sources, surface, tracers
from ..equations.physics import Physics
from ..inputs.places import Period, Series, combined
from ..inputs.sampling import sampled, sampled_once
from ..inputs.sources import Constant, Source
from ..mesh.domain import Domain
from ..mesh.geometry import Geometry, tagged_edges
from .feeds import Supply

# Paulson and Simpson's share of red light, and the depths over which red and blue light fade.
WATER_TYPES = {
    "i": (0.58, 0.35, 23.0),
    "ia": (0.62, 0.6, 20.0),
    "ib": (0.67, 1.0, 17.0),
    "ii": (0.77, 1.5, 14.0),
    "iii": (0.78, 1.4, 7.9),
}


def weather_supplies(case: Case, physics: Physics, domain: Domain, period: Period) -> list[Supply]:
    nodes, corners = np.unique(domain.nodes, return_inverse=True)

    def supply(name: str) -> Supply:
        series = sampled(getattr(case.surface, name) or Constant(0.0), name, domain.places(nodes), period)
        origin = surface.STANDARD_PRESSURE if name == "pressure" else 0
        return Supply(
            surface.WEATHER[name], series.mapped(lambda values: values[corners].reshape(-1, 1, 1, 1, 3) - origin)
        )

    return [supply(name) for name in sorted(physics.weather)]


def source_supplies(case: Case, physics: Physics, domain: Domain, period: Period) -> list[Supply]:
    return [
        Supply(
            tracers.tracer_source(physics, name),
            sampled(tracer.source, name, domain.layered(domain.corners()), period).mapped(
                lambda values: domain.on_elements(values)[:, :, None]
            ),
        )
        for name, tracer in case.tracers.items()
        if tracer.source
    ]


def river_supplies(
    case: Case, physics: Physics, domain: Domain, period: Period, initial: dict[str, Source]
) -> list[Supply]:
    """Rivers that enter one triangle add their flows, and mix their contents."""
    if not case.rivers:
        return []
    geometry, rivers = domain.geometry, list(case.rivers.values())
    triangles = np.array([geometry.locate(river.at, f"{river.key}: the river")[0] for river in rivers])
    entered, rows = np.unique(triangles, return_inverse=True)
    mine = domain.local_index[entered] >= 0
    places = [
        domain.places(geometry.mesh.triangles[triangle, :1]).at_heights(np.zeros((1, 1))) for triangle in triangles
    ]

    def flow(i: int) -> Series:
        def checked(values: np.ndarray) -> np.ndarray:
            if values.min() < 0:
                raise (rivers[i].key / "discharge").error(f"it falls to {values.min():g}, and a river cannot flow out")
            return values

        return sampled(rivers[i].discharge, "discharge", places[i], period).mapped(checked)

    def content(i: int, name: str) -> Series:
        given = {"temperature": rivers[i].temperature, "salinity": rivers[i].salinity, **rivers[i].tracers}.get(
            name, Constant(0.0)
        )
        return (
            sampled(given, name, places[i], period)
            if given
            else Series.steady(sampled_once(initial[name], name, places[i], period))
        )

    def inflow(*flows: np.ndarray) -> np.ndarray:
        return (np.bincount(rows, np.ravel(flows)) / geometry.areas[entered])[mine].reshape(-1, 1, 1, 1, 1)

    def mixture(*values: np.ndarray) -> np.ndarray:
        flows, *contents = np.reshape(values, (-1, len(rivers)))
        weights = (flows + 1e-30) / np.bincount(rows, flows + 1e-30)[rows]
        return np.stack([np.bincount(rows, weights * own) for own in contents], axis=1)[mine][:, None, :, None, None]

    flows, elements = [flow(i) for i in range(len(rivers))], domain.local_index[entered[mine]]
    return [Supply(sources.river_inflow, combined(flows, inflow), elements)] + [
        Supply(
            sources.river_content(physics, group),
            combined(flows + [content(i, name) for name in names for i in range(len(rivers))], mixture),
            elements,
        )
        for group, names in physics.tracer_groups.items()
    ]


def sponge_rates(case: Case, geometry: Geometry, period: Period) -> np.ndarray:
    """At each node."""
    from scipy.spatial import KDTree

    sponge, plane = case.sponge, geometry.plane
    assert sponge
    if sponge.rate:
        return np.maximum(sampled_once(sponge.rate, "rate", geometry.nodes, period), 0)
    if not (tags := sponge.boundary or tuple(case.boundary)):
        raise sponge.key.error("there is no open boundary for it to lie along; give boundary")
    edges = np.concatenate([tagged_edges(geometry.mesh, tag, str(sponge.key)) for tag in tags])
    distance = KDTree(plane.points[geometry.mesh.ends(edges).ravel()]).query(plane.points)[0] * plane.stretch
    return (1 + np.cos(np.pi * np.minimum(distance / sponge.width, 1))) / (2 * sponge.time)


def sponge_supplies(
    case: Case, physics: Physics, domain: Domain, period: Period, initial: dict[str, Source]
) -> list[Supply]:
    if not case.sponge:
        return []
    elements = np.flatnonzero(sponge_rates(case, domain.geometry, period)[domain.nodes].any(axis=1))
    places = domain.layered(domain.places(domain.nodes[elements].ravel()))

    def target(names: tuple[str, ...]) -> Series:
        parts = [
            sampled(given, name, places, period)
            if (given := name not in case.tracers and getattr(case.sponge, name))
            else Series.steady(sampled_once(initial[name], name, places, period))
            for name in names
        ]
        return combined(parts, lambda *values: np.stack([domain.on_elements(part) for part in values], axis=2))

    def depth_mean(values: np.ndarray) -> np.ndarray:
        vertical = domain.geometry.vertical
        if vertical is None:
            return values
        shares = np.diff(vertical.interfaces(domain.geometry.depth[domain.nodes[elements]]))[..., : domain.layer_count]
        return np.cumsum(values.mean(axis=3, keepdims=True) * shares.transpose(0, 2, 1)[:, :, None, None], axis=1)[
            :, -1:
        ]

    velocity = target(("u", "v"))
    return [
        Supply(sources.sponge_target(physics, "velocity", 2), velocity, elements),
        Supply(momentum.sponge_mean_target, velocity.mapped(depth_mean), elements),
        *(
            Supply(sources.sponge_target(physics, group, len(names)), target(names), elements)
            for group, names in physics.tracer_groups.items()
        ),
    ]


def potential_shape(geometry: Geometry, species: int) -> np.ndarray:
    """[node, 2]: the equilibrium tide's parts in the cosine and the sine of the Greenwich phase."""
    assert geometry.plane.lon_lat
    lon, lat = np.radians(geometry.plane.lon_lat)
    size = (0.5 - 1.5 * np.sin(lat) ** 2, np.sin(2 * lat), np.cos(lat) ** 2)[species]
    return np.stack([size * np.cos(species * lon), -size * np.sin(species * lon)], axis=1)
