"""Fills a machine's fields from a plan: the mesh's own, the forcing, and the initial state."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from slimgen.language import Field
from slimgen.runtime.machine import Machine

from ..components.declarations import Setting
from ..components.feature import Constants
from ..components.setup_context import per_column
from ..equations import bed, external, flow
from ..equations.flow import Flow
from ..forcing.boundaries import Boundaries
from ..forcing.reader import ForcingSeries
from ..inputs.sampling import sampled, sampled_once
from ..inputs.sources import Constant, FileSource
from ..mesh.domain import Domain
from ..timestepping import levels
from ..timestepping.level_planning import wave_reaches
from .geometry import first_elevation
from .plan import Plan

_VALUES_AT_ONCE = 2**20  # of an initial field, so that sampling it takes little memory


def _boundaries(plan: Plan, domain: Domain) -> Boundaries:
    return Boundaries(plan.context.openings, domain, plan.physics, plan.period, plan.initial)


def constants_of(plan: Plan, domain: Domain) -> Constants:
    geometry, mine, plane, corners = plan.geometry, domain.triangles, plan.geometry.plane, domain.at_corners

    def offsets() -> np.ndarray:
        points = plane.points[domain.nodes] - plane.points[domain.nodes[:, :1]]
        points = (points - points.mean(axis=1, keepdims=True)) * np.reshape(domain.grid.cell_stretch, (-1, 1, 1))
        return points.transpose(0, 2, 1)[:, None, :, None, :]

    constants: Constants = {
        flow.still_depth: lambda: corners(geometry.still_depth),
        flow.layer_fraction: lambda: np.diff(domain.interfaces())[..., None, None, None],
        flow.fraction_above: lambda: domain.interfaces()[:, :-1, None, None, None],
        flow.inradius: lambda: per_column(geometry.inradii[mine]),
        flow.penalty_scale: lambda: (
            2 / np.minimum(geometry.inradii[mine, None], geometry.inradii[geometry.twins[mine] // 3])
        )[:, None, None, None],
        flow.east: lambda: corners(plane.east),
        flow.position: lambda: corners(geometry.mesh.points),
        external.corner_offset: offsets,
    }
    if plan.physics.bed_moves:
        constants[bed.first_still_depth] = constants[flow.still_depth]
        constants[bed.triangle_area] = lambda: per_column(geometry.areas[mine])
    if (longest := plan.timing.longest_steps) is not None:
        constants[levels.longest_step] = lambda: per_column(longest[mine])
        constants[levels.wave_reach] = lambda: per_column(wave_reaches(geometry)[mine])
    edges = _boundaries(plan, domain)

    def on_edges(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return values, edges.elements

    constants |= {field: partial(on_edges, values) for field, values in edges.constants()}
    for feature in plan.physics.features:
        constants |= feature.constants(plan.context, domain, plan.physics)
    return constants


def write_constants(plan: Plan, domain: Domain, machine: Machine) -> None:
    for field, make in constants_of(plan, domain).items():
        if machine.uses(field):
            made = make()
            machine.write(field, *made) if isinstance(made, tuple) else machine.write(field, made)


def _setting_series(plan: Plan, domain: Domain, setting: Setting) -> ForcingSeries:
    places = domain.layered(domain.corners()) if setting.layered else domain.corners()
    series = sampled(plan.physics.components.value_of(setting.name), setting.forced.name, places, plan.period)
    if setting.layered:
        return ForcingSeries(setting.forced, series.mapped(lambda values: domain.on_elements(values)[:, :, None]))
    return ForcingSeries(setting.forced, series.mapped(lambda values: values.reshape(-1, 1, 1, 1, 3)))


def forcing_of(plan: Plan, domain: Domain) -> list[ForcingSeries]:
    """All that may vary in time."""
    physics = plan.physics
    return [
        *(series for feature in physics.features for series in feature.forcing_series(plan.context, domain, physics)),
        *(_setting_series(plan, domain, setting) for setting in physics.components.settings.values() if setting.varies),
        *_boundaries(plan, domain).forcing_series(plan.parameters["reference_density"]),
    ]


def _on_interfaces(
    plan: Plan, domain: Domain, name: str, elevation: np.ndarray, depth: np.ndarray
) -> np.ndarray | None:
    """A file's first values as [interface, node], for which it is read once, and not again for every few layers.

    That cannot be done if the corners at a node start with different surfaces.
    """
    source, vertical, (nodes, of_corner) = plan.initial[name], plan.geometry.vertical, domain.corner_nodes
    surface, height = np.empty((2, len(nodes)))
    surface[of_corner], height[of_corner] = elevation, np.maximum(depth, 0)
    if not (vertical and isinstance(source, FileSource) and np.array_equal(surface[of_corner], elevation)):
        return None
    values, share = np.empty((domain.layer_count + 1, len(nodes))), 4 * _VALUES_AT_ONCE // (domain.layer_count + 1)
    for part in (slice(first, first + share) for first in range(0, len(nodes), share)):
        fractions = plan.geometry.interfaces(nodes[part], slice(len(values))).T
        places = replace(domain.places(nodes[part]), surface=surface[part], z=surface[part] - fractions * height[part])
        values[:, part] = sampled_once(source, name, places, plan.at_start)
    return values


def initial_state(plan: Plan, domain: Domain) -> list[tuple[Field, Callable[[int], np.ndarray]]]:
    """Each field, and what gives its layers. In a layered model the transport still has to be summed."""
    physics, state, places = plan.physics, Flow(plan.physics), domain.corners()
    elevation = plan.bed.covered(domain.nodes.ravel(), first_elevation(plan.case, places))
    depth = plan.bed.depth(domain.nodes.ravel(), elevation)
    east = plan.geometry.plane.east[domain.nodes].transpose(2, 0, 1)[:, :, None, None]
    batch = max(1, _VALUES_AT_ONCE // len(elevation))

    def layers_of(names: tuple[str, ...]) -> Callable[[int], np.ndarray]:
        held: dict[int, np.ndarray] = {}
        on_nodes: dict[str, np.ndarray | None] = {}

        def sampled_layers(name: str, layers: slice, corners: np.ndarray) -> np.ndarray:
            source = plan.initial[name]
            if name not in on_nodes:
                on_nodes[name] = _on_interfaces(plan, domain, name, elevation, depth)
            if (values := on_nodes[name]) is not None:
                faces = np.stack([values[:-1][layers], values[1:][layers]], axis=1)
                return faces[..., domain.corner_nodes[1][corners]].reshape(-1, len(corners))
            here = places.only(corners) if len(corners) < len(elevation) else places
            if isinstance(source, Constant) and physics.layered:
                count = 2 * len(range(domain.layer_count)[layers])
                return np.broadcast_to(sampled_once(source, name, here, plan.at_start), (count, len(corners)))
            here = domain.layered(here, elevation[corners], layers, depth[corners])
            return sampled_once(source, name, here, plan.at_start)

        def batch_from(first: int) -> np.ndarray:
            """Columns that end above it are not sampled."""
            deep = domain.grid.layers > first
            corners = np.flatnonzero(np.repeat(deep, 3))
            parts = [domain.on_elements(sampled_layers(name, slice(first, first + batch), corners)) for name in names]
            if names == ("u", "v"):
                moving = plan.bed.moves(domain.nodes[deep], elevation.reshape(-1, 3)[deep])[:, None, None]
                (u, v), (ex, ey) = parts, east[:, deep]
                parts = [moving * (u * ex - v * ey), moving * (u * ey + v * ex)]
            values = np.zeros((len(deep), parts[0].shape[1], len(parts), *parts[0].shape[2:]))
            for i, part in enumerate(parts):
                values[deep, :, i] = part
            return values

        def layer(k: int) -> np.ndarray:
            if k // batch not in held:
                held.clear()
                held[k // batch] = batch_from(k)
            if k == domain.layer_count - 1:
                on_nodes.clear()
                return held.pop(k // batch)[:, k % batch]
            return held[k // batch][:, k % batch]

        return layer

    def on_area(names: tuple[str, ...]) -> Callable[[int], np.ndarray]:
        parts = [sampled_once(plan.initial[name], name, places, plan.at_start).reshape(-1, 1, 3) for name in names]
        return lambda k: np.stack(parts, axis=1)

    weight, velocity = depth.reshape(-1, 1, 1, 3), layers_of(("u", "v"))
    fields = [
        (state.elevation, lambda k: elevation.reshape(-1, 1, 1, 3) - plan.geometry.reference_level),
        (state.layered_velocity, velocity) if physics.layered else (state.transport, lambda k: weight * velocity(k)),
        *(
            (state.groups[group], (on_area if group in physics.per_area else layers_of)(names))
            for group, names in physics.groups.items()
        ),
    ]
    return fields


def checked_inputs(plan: Plan, domain: Domain) -> list[ForcingSeries]:
    """Reads the first of every input, with no device, and accounts for the case's values. Gives the forcing."""
    with plan.inputs.collecting():
        all_series = forcing_of(plan, domain)
        for forcing_series in all_series:
            forcing_series.series.record(0)
        for _, layer in initial_state(plan, domain):
            layer(0)
    plan.account_for_values()
    return all_series
