"""The particles of a run, group by group, on one rank's device."""

import math
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta

import numpy as np

from slimgen.errors import InputError
from slimgen.files.crs import LON_LAT, is_lon_lat, transformed
from slimgen.language.particles import first_weights, triangle
from slimgen.runtime.machine import Machine
from slimgen.runtime.particle_tables import Tables
from slimgen.runtime.swarm import AT_ONCE, IDENTITY, Numbering, Swarm

from ..components import behaviour
from ..components.particle_groups import PREPARING, Group, ParticleGroups
from ..components.site import Site
from ..equations import particle_state, walks
from ..equations.flow import east
from ..equations.particle_state import Edge
from ..forcing.sun import towards_sun
from ..mesh.domain import Domain
from ..mesh.plane import directions
from .release import Release

_SHOWN = ("status", "depth", "competent")
_IN_FLIGHT = ("stage", "to_go", "floors")  # they mean nothing between steps


def edge_kinds(site: Site) -> np.ndarray:
    """[triangle, edge]"""
    geometry = site.geometry
    kinds = np.where(geometry.neighbours == np.arange(geometry.twins.size).reshape(-1, 3), Edge.WALL, Edge.INNER)
    for edges in (site.coefficients.weir_edges, *(own.edges for own in site.openings if own.options.type != "wall")):
        kinds.flat[edges] = np.where(kinds.flat[edges] == Edge.WALL, Edge.OPEN, Edge.INNER)
    return kinds


def _far_spreads(site: Site, spread: np.ndarray) -> np.ndarray:
    """No walk passes a weir, or goes up a river."""
    twins = site.geometry.twins
    far = np.where(twins == np.arange(twins.size).reshape(-1, 3), -1.0, spread[twins // 3])
    for own in site.openings:
        if own.options.type != "wall" and not (own.options.discharge or own.options.inflow):
            far.flat[own.edges] = 2 * spread[own.edges // 3]
    return far


def _steady_tables(site: Site, release: Release, diffusivity: np.ndarray, domain: Domain) -> dict[str, np.ndarray]:
    geometry, spread = site.geometry, np.sqrt(2 * diffusivity)
    nodes, count = geometry.mesh.triangles, len(geometry.layers)
    here, shares = release.regions.tables(count) if release.regions else (np.zeros((count, 3)), np.zeros((1, 2)))
    whole = {
        particle_state.edge_kind.name: edge_kinds(site),
        particle_state.layer_count.name: geometry.layers,
        walks.spread.name: spread,
        walks.far_spread.name: _far_spreads(site, spread),
        behaviour.regions_here.name: here,
        east.name: geometry.plane.east[nodes].transpose(0, 2, 1),
    }
    if geometry.plane.lon_lat:
        whole[behaviour.zenith.name] = directions(*geometry.plane.lon_lat)[0].T[nodes].mean(axis=1)
    return {name: values[domain.triangles] for name, values in whole.items()} | {"region_shares": shares}


def weights_of(records: np.ndarray) -> np.ndarray:
    return records["weight"].astype(float) if "weight" in (records.dtype.names or ()) else np.ones(len(records))


class Cloud:
    """One group."""

    def __init__(self, group: Group, release: Release, swarm: Swarm, machine: Machine) -> None:
        self.options, self.life, self.release, self.swarm, self._team = (
            group.options,
            group.life,
            release,
            swarm,
            machine.team,
        )
        self.record = np.dtype([own for own in swarm.record.descr if own[0] not in _IN_FLIGHT])

    def add(self, given: Mapping[str, np.ndarray | float] | np.ndarray, count: int) -> None:
        records = np.zeros(count, self.swarm.record)
        names = (given.dtype.names or ()) if isinstance(given, np.ndarray) else given
        for name in set(names) & set(self.record.names or ()):
            records[name] = given[name]
        self.swarm.add(records)

    def be_released(self) -> None:
        first_values = {attribute.name: value for attribute, value in self.life.first_values.items()}
        self.swarm.reserve(self.release.count // self._team.size)
        for own in self.release.births():
            places = {triangle.name: own.triangle, first_weights.name: own.weights[:, :2], IDENTITY: own.identity}
            self.add(
                first_values | places | {"born": own.born, "depth": own.depth, "source": own.source}, len(own.born)
            )

    def in_order(self) -> Iterator[np.ndarray]:
        """All ranks' particles by their identities, a few at a time. Only the leading rank gets any."""
        swarm, places = self.swarm, None
        if self._team.size > 1:
            identities = swarm.identities()
            places = np.argsort(identities)
            identities = identities[places]
        for first in range(0, self.release.count, AT_ONCE):
            last = min(first + AT_ONCE, self.release.count)
            own = (
                np.arange(first, last) if places is None else places[slice(*np.searchsorted(identities, (first, last)))]
            )
            if parts := self._team.gather(swarm.read(own)[list(self.record.names or ())].astype(self.record)):
                records = np.concatenate(parts)
                assert len(records) == last - first
                yield records[np.argsort(records[IDENTITY])]

    def described(self, records: np.ndarray) -> dict[str, np.ndarray]:
        """What users see of them."""
        geometry, crs = self.release.geometry, self.release.geometry.mesh.crs
        nodes, weights = geometry.mesh.triangles[records[triangle.name]], records[first_weights.name].astype(float)
        last = geometry.mesh.points[nodes[:, 2]]
        x, y = (last + (geometry.offsets(nodes[:, :2], last[:, None]) * weights[..., None]).sum(axis=1)).T
        values = {"x": x, "y": y, "weight": weights_of(records)}
        if crs:
            values["lon"], values["lat"] = (x, y) if is_lon_lat(crs) else transformed(x, y, crs, LON_LAT)
        names = self.record.names or ()
        return values | {name: records[name] for name in names if name in _SHOWN or name.startswith("trait_")}

    def whole(self) -> dict[str, np.ndarray]:
        """On every rank."""
        parts = list(self.in_order())
        return self._team.broadcast(self.described(np.concatenate(parts)) if parts else None)


class Clouds:
    """`direction` is -1 for a replay that runs backwards. The particles' clock then reads minus the time."""

    def __init__(
        self,
        component: ParticleGroups,
        releases: Mapping[str, Release],
        site: Site,
        domain: Domain,
        machine: Machine,
        whole_step: float,
        direction: int = 1,
    ) -> None:
        self.machine, self.whole_step, self.direction, self.tick = machine, whole_step, direction, 0
        self._start: datetime = site.case.time.start
        self._tables, numbering = Tables(machine), Numbering(domain.triangles, domain.local_index, domain.owners)
        self.groups: dict[str, Cloud] = {}
        for name, group in component.groups(machine.team.size > 1).items():
            release = releases[name]
            given = _steady_tables(site, release, component.diffusivities[name], domain)
            shape = len(release.names), len(release.regions.names) if release.regions else 1
            self.groups[name] = Cloud(
                group, release, Swarm(self._tables, group.kernel, given, numbering, release.seed, shape), machine
            )
        self.unreleased = set(self.groups)

    def release(self, time: float) -> None:
        """Of the groups that no checkpoint has given."""
        if fresh := [self.groups[name] for name in sorted(self.unreleased)]:
            self.machine.team.together(lambda: [own.be_released() for own in fresh])  # type: ignore[func-returns-value]
        self._run(fresh, time, 0.0)
        self.unreleased = set()

    def move(self, end: float, length: float) -> None:
        """Through a step that the flow has just taken."""
        self.tick += 1
        self._run(list(self.groups.values()), end, length)

    def _run(self, clouds: list[Cloud], end: float, length: float) -> None:
        self.machine.run(PREPARING)
        self._tables.refresh()
        sun = towards_sun(self._start + timedelta(seconds=end - self.direction * length / 2))
        shared = self.machine.parameters | dict(zip(("sun_x", "sun_y", "sun_z"), sun, strict=True))
        shared |= {"dt": length, "clock": self.direction * end, "whole_step": self.whole_step}
        for cloud in clouds:
            own = cloud.options
            given = {"sinking": self.direction * own.sinking, "windage": self.direction * own.windage}
            cloud.swarm.run(
                shared | given | {"given_spread": math.sqrt(2 * (own.vertical_diffusivity or 0))}, self.tick
            )

    def check(self) -> None:
        def raise_any() -> None:
            for cloud in self.groups.values():
                if fault := cloud.swarm.fault():
                    raise InputError(f"{cloud.options.key}: {fault}")

        self.machine.team.together(raise_any)
