"""The case's open boundaries, as values on the edges of one rank's triangles."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from slimgen.language import Field

from ..case.document import Key
from ..case.nesting import is_nested
from ..case.schema import BoundaryOptions, Case
from ..equations import boundary
from ..equations.constants import GRAVITY, STANDARD_PRESSURE
from ..equations.flow import Unknowns
from ..equations.forced import Forced
from ..inputs import report
from ..inputs.boundary_nodes import listed_nodes
from ..inputs.places import Period, Places, Series, combined
from ..inputs.sampling import sampled, sampled_once
from ..inputs.sources import Constant, Source
from ..mesh.domain import Domain, to_gauss
from ..mesh.excerpt import Excerpt
from ..mesh.geometry import Geometry, tagged_edges
from .reader import ForcingSeries
from .tides.astronomy import TidalClock
from .tides.harmonic import Harmonic
from .tides.reading import read_tide

NO_RAMP = 1e30
_ROUND_OFF = 1e-7
_FAR_FROM_DATUM, _LEAST_DEPTH = 0.25, 1e-3  # m


def _flow_given(options: BoundaryOptions) -> bool:
    return bool(options.discharge or options.inflow or options.u or options.v)


def boundary_type(options: BoundaryOptions) -> str:
    if options.rating:
        return "flather"
    if is_nested(options):
        return options.type or "flather"
    return options.type or ("flux" if _flow_given(options) and not (options.tide or options.elevation) else "elevation")


def _keeps_first_level(options: BoundaryOptions) -> bool:
    """A given flux needs a level too, to turn a velocity into a transport."""
    kind = boundary_type(options)
    return kind == "radiation" or bool(options.rating) or (kind == "flux" and not options.elevation)


@dataclass
class Opening:
    """One tag's edges. Every rank reads its forcing on them all, so that all agree on what is wrong."""

    options: BoundaryOptions
    edges: np.ndarray
    places: Places  # both ends of each edge
    tide: list[Harmonic]
    pressure: Source | None  # of the air, if the level follows it
    follows_storm: bool = False  # it does so on the device, where a storm's pressure is known
    air_share: Series | None = None  # of the pressure's effect, where the weather sets in late

    def seen_in(self, part: Excerpt) -> "Opening":
        return replace(self, edges=part.renumbered_edges(self.edges))


def _air_share(case: Case, period: Period) -> Series | None:
    """The surface's ramp, if it has a delay, which the boundary's own ramp knows nothing of."""
    if not case.surface.ramp_delay:
        return None
    is_tanh = case.time.ramp_shape == "tanh"
    done = np.linspace(0, 4 if is_tanh else 1, 129)
    times = case.surface.ramp_delay + done * (case.surface.ramp or period.step)
    shares = np.tanh(2 * done) if is_tanh else (1 - np.cos(np.pi * done)) / 2
    return Series(times, shares[:, None].__getitem__)


def read_openings(case: Case, geometry: Geometry, period: Period) -> list[Opening]:
    mesh, openings = geometry.mesh, list[Opening]()
    ranks = None
    if mesh.open_nodes is not None:
        ranks = np.full(len(mesh.points), -1)
        ranks[mesh.open_nodes] = np.arange(len(mesh.open_nodes))
    for tag, options in case.boundary.items():
        edges = tagged_edges(mesh, tag, str(options.key))
        if (geometry.twins.ravel()[edges] != edges).any():
            raise options.key.error("this boundary is periodic")
        for other in openings:
            if np.isin(edges, other.edges).any():
                raise options.key.error(f"it shares edges with {other.options.key.path[-1]}")
        kind = boundary_type(options)
        given = ("discharge", "inflow", "tide", "elevation")
        if kind == "radiation" and (name := next((key for key in given if getattr(options, key)), None)):
            raise (options.key / name).error('waves only leave by a radiation boundary; to send some in, use "flather"')
        unused = {"elevation": given[:2], "wall": given}.get(kind, ())
        for name in (name for name in unused if getattr(options, name)):
            raise (options.key / name).error(
                f'a boundary of type "{kind}" cannot take this; give type = "flather" or "flux"'
            )
        nodes = mesh.ends(edges).ravel()
        places = replace(geometry.places(nodes), boundary_nodes=listed_nodes(mesh))
        tide = (
            read_tide(options.tide, places, period, None if ranks is None else ranks[nodes], case.mesh.units == "ft")
            if options.tide
            else []
        )
        if kind == "flux" and tide and not all(harmonic.has_flow for harmonic in tide):
            raise (options.key / "tide").error('a boundary of type "flux" needs an atlas with transports')
        moving = [harmonic for harmonic in tide if harmonic.values["elevation"].any()]
        if (
            kind == "flather"
            and not _flow_given(options)
            and not all({"east", "north", "outflow"} & harmonic.values.keys() for harmonic in moving)
        ):
            if options.tide and options.tide.file:
                raise (options.key / "tide").error(
                    'a boundary of type "flather" needs the currents of its tide, or half of it would be lost; '
                    'give an atlas or a table that has them, or type = "elevation"'
                )
            report.note(f"{options.key}: its tide has no currents, so the wave that enters has half its amplitude")
        if options.inverse_barometer and not (case.surface.pressure or case.cyclone):
            raise (options.key / "inverse_barometer").error("this needs surface.pressure")
        steady = isinstance(options.elevation, Constant | None)  # a mean level knows nothing of the weather
        alone = kind == "radiation" or bool(options.tide and steady and kind != "flux")
        follows = alone if options.inverse_barometer is None else options.inverse_barometer
        pressure, follows_storm = (
            (case.surface.pressure if follows and not case.cyclone else None),
            follows and bool(case.cyclone),
        )
        if pressure or follows_storm:
            report.note(f"{options.key}: the inverse barometer is added to its level")
        wet = geometry.surface[nodes][places.first_depth > 0]
        first = float(np.median(wet)) if len(wet) else 0.0
        if (
            kind in ("elevation", "flather")
            and not (options.elevation or options.rating)
            and abs(first) > _FAR_FROM_DATUM
        ):
            report.note(
                f"{options.key}: it has no elevation, so its mean level is the datum; the water starts "
                f"{abs(first):.4g} m {'above' if first > 0 else 'below'} that"
            )
        if kind != "wall":
            openings.append(Opening(options, edges, places, tide, pressure, follows_storm, _air_share(case, period)))
    return openings


def tidal_clocks(openings: list[Opening]) -> list[TidalClock]:
    return list(dict.fromkeys(harmonic.wave for opening in openings for harmonic in opening.tide))


def _shares(surface: np.ndarray, ground: np.ndarray, lengths: np.ndarray, discharge: float) -> np.ndarray:
    """A discharge's share for each metre at the ends of edges, by the water's depth under its first `surface`.

    Where that is too little to carry the discharge, the section is filled to the level at which critical flow would.
    """
    from scipy.optimize import brentq

    def depth_at(level: float) -> np.ndarray:
        return np.maximum(surface, level) - ground

    def spare_capacity(level: float) -> float:
        return np.sqrt(GRAVITY * depth_at(level) ** 3).mean(axis=1) @ lengths - discharge

    level = ground.min() + _LEAST_DEPTH
    if spare_capacity(level) < 0:
        enough = ground.max() + (discharge**2 / (GRAVITY * lengths.sum() ** 2)) ** (1 / 3) + _LEAST_DEPTH
        level = brentq(spare_capacity, level, enough)
    depth = depth_at(level)
    return (depth / (depth.mean(axis=1) @ lengths)).ravel()


def _not_negative(opening: Opening, key: Key, values: np.ndarray) -> np.ndarray:
    """An earlier run's values may dip below zero by round-off."""
    if values.min() < -_ROUND_OFF * max(np.abs(values).max(), 1):
        place = opening.places.describe(int(values.argmin()) % values.shape[-1])
        raise key.error(f"it is {values.min():g} at {place}")
    return values


class Boundaries:
    """Host arrays for the triangles in `elements`: those of this rank that have an open edge."""

    def __init__(
        self, openings: list[Opening], domain: Domain, physics: Unknowns, period: Period, initial: dict[str, Source]
    ) -> None:
        self.openings, self.domain, self.physics, self.period, self.initial = openings, domain, physics, period, initial
        local = [domain.local_index[opening.edges // 3] for opening in openings]
        self.elements = np.unique(
            np.concatenate([np.empty(0, int), *(triangles[triangles >= 0] for triangles in local)])
        )
        self._mine = [triangles >= 0 for triangles in local]
        self._rows = [np.searchsorted(self.elements, triangles[triangles >= 0]) for triangles in local]

    def _spread(self, parts: list[np.ndarray], layers: int = 1, levels: int = 1) -> np.ndarray:
        """Turns each opening's [edge, layer, level, end] into one component of an edge field's host array."""
        values = np.zeros((len(self.elements), 3, layers, levels, 2))
        for opening, mine, rows, part in zip(self.openings, self._mine, self._rows, parts, strict=True):
            values[rows, opening.edges[mine] % 3] = to_gauss(part[mine, ..., 0], part[mine, ..., 1], axis=-1)
        return values.transpose(0, 2, 3, 1, 4).reshape(len(self.elements), layers, 1, levels, 6)

    def _flat(self, parts: list[np.ndarray]) -> np.ndarray:
        return self._spread([part.reshape(-1, 1, 1, 2) for part in parts])

    def per_edge(self, value: Callable[[BoundaryOptions], float]) -> np.ndarray:
        return self._flat([np.full(o.places.shape, value(o.options)) for o in self.openings])[..., ::2]

    def constants(self) -> list[tuple[Field, np.ndarray]]:
        before = [sampled_once(self.initial["elevation"], "elevation", o.places, self.period) for o in self.openings]
        return [
            (boundary.elevation_pull, self.per_edge(lambda options: boundary.ELEVATION_PULL[boundary_type(options)])),
            (
                boundary.follows_air,
                self._flat([np.full(o.places.shape, float(o.follows_storm)) for o in self.openings])[..., ::2],
            ),
            (boundary.is_open, self.per_edge(lambda options: 1)),
            (boundary.ramp_rate, self.per_edge(lambda options: 1 / options.ramp if options.ramp else NO_RAMP)),
            (boundary.ramp_delay, self.per_edge(lambda options: options.ramp_delay)),
            (
                boundary.elevation_before_ramp,
                self._flat([level - self.domain.geometry.reference_level for level in before]),
            ),
        ]

    def harmonics(self, wave: TidalClock) -> np.ndarray:
        elevations, outflows = [], []
        for opening in self.openings:
            values = next((harmonic.values for harmonic in opening.tide if harmonic.wave == wave), {})
            zero = np.zeros(opening.places.shape, complex)
            east, north = self._normals(opening)
            elevations.append(values.get("elevation", zero))
            outflows.append(
                values.get("east", zero) * east + values.get("north", zero) * north + values.get("outflow", 0)
            )
        return np.concatenate(
            [
                self._flat([part(values) for values in quantity])
                for quantity in (elevations, outflows)
                for part in (np.real, lambda values: -values.imag)
            ],
            axis=2,
        )

    def _normals(self, opening: Opening) -> tuple[np.ndarray, np.ndarray]:
        """The outward normal's parts east and north, at both ends of each edge."""
        plane, ends = self.domain.geometry.plane, self.domain.geometry.mesh.ends(opening.edges)
        along = np.repeat(plane.points[ends[:, 1]] - plane.points[ends[:, 0]], 2, axis=0)
        (x, y), (ex, ey) = (along / np.hypot(*along.T)[:, None]).T, plane.east[ends.ravel()].T
        return y * ex - x * ey, -y * ey - x * ex

    def _series(self, opening: Opening, source: Source | None, name: str, places: Places | None = None) -> Series:
        return sampled(source or Constant(0.0), name, places or opening.places, self.period)

    def _inflow(self, opening: Opening) -> Series:
        ends, lengths = self.domain.geometry.mesh.ends(opening.edges), self.domain.geometry.edge_lengths(opening.edges)
        section = self.domain.geometry.given_surface[ends], -self.domain.geometry.given_depth[ends], lengths
        parts = [
            self._series(opening, opening.options.inflow, "boundary.inflow"),
            self._series(opening, opening.options.discharge, "discharge"),
        ]
        return combined(
            parts, lambda inflow, discharge: inflow + _shares(*section, np.abs(discharge).max()) * discharge
        )

    def _profiles(self, forced: Forced, names: tuple[str, ...]) -> ForcingSeries:
        domain, parts = self.domain, []
        for name in names:
            for opening in self.openings:
                places = domain.layered(opening.places)
                given = (
                    opening.options.tracers.get(name)
                    if name not in ("u", "v", "temperature", "salinity")
                    else getattr(opening.options, name)
                )
                if given or name in ("u", "v"):
                    series = self._series(opening, given, name, places)
                    if name in self.physics.carriages and self.physics.carriages[name].is_positive:
                        series = series.mapped(partial(_not_negative, opening, opening.options.key / "tracers" / name))
                    parts.append(series)
                else:
                    parts.append(Series.steady(sampled_once(self.initial[name], name, places, self.period)))
        count, shape = len(self.openings), (domain.layer_count, 2) if self.physics.layered else (1, 1)

        def merge(*values: np.ndarray) -> np.ndarray:
            return np.concatenate(
                [
                    self._spread([domain.on_elements(part, 2) for part in values[i * count : (i + 1) * count]], *shape)
                    for i in range(len(names))
                ],
                axis=2,
            )

        return ForcingSeries(forced, combined(parts, merge), self.elements)

    def _level(self, opening: Opening, density: float) -> Series:
        given = self._series(opening, opening.options.elevation, "elevation")
        if _keeps_first_level(opening.options):
            given = Series.steady(sampled_once(self.initial["elevation"], "elevation", opening.places, self.period))
        given = given.mapped(lambda level: level - self.domain.geometry.reference_level)
        if not opening.pressure:
            return given
        parts = [
            given,
            self._series(opening, opening.pressure, "pressure"),
            opening.air_share or Series.steady(np.ones(1)),
        ]
        return combined(
            parts, lambda level, air, share: level - share * (air - STANDARD_PRESSURE) / (density * GRAVITY)
        )

    def along_edges(self, forced: Forced, table: str, name: str) -> ForcingSeries:
        """What the boundaries give under this name in one of their tables. It cannot be negative."""

        parts = [
            self._series(opening, getattr(opening.options, table).get(name), f"{table}.{name}").mapped(
                partial(_not_negative, opening, opening.options.key / table / name)
            )
            for opening in self.openings
        ]
        return ForcingSeries(forced, combined(parts, lambda *values: self._flat(list(values))), self.elements)

    def forcing_series(self, density: float) -> list[ForcingSeries]:
        def flat(forced: Forced, parts: list[Series]) -> ForcingSeries:
            return ForcingSeries(forced, combined(parts, lambda *values: self._flat(list(values))), self.elements)

        return [
            flat(boundary.given_elevation, [self._level(opening, density) for opening in self.openings]),
            flat(boundary.given_inflow, [self._inflow(opening) for opening in self.openings]),
            self._profiles(boundary.given_velocity(self.physics), ("u", "v")),
            *(
                self._profiles(boundary.given_tracers(self.physics, group), names)
                for group, names in self.physics.tracer_groups.items()
            ),
        ]
