"""Fills a machine's fields from a plan: the mesh's own, the forcing, and the initial state."""

from collections.abc import Callable

import numpy as np

from slimgen.language import Field
from slimgen.runtime.machine import Machine

from ..equations import density, drag, external, flow, mixing, momentum, shore, sources, surface, turbulence
from ..equations.flow import Flow
from ..equations.physics import GRAVITY
from ..forcing import interior
from ..forcing.astronomy import CONSTITUENTS
from ..forcing.boundaries import Boundaries
from ..forcing.feeds import Supply
from ..inputs.sampling import sampled, sampled_once
from ..mesh.domain import Domain
from ..stepping.common import constituent_fields, potential_shape
from .plan import Plan

_VALUES_AT_ONCE = 2**20  # of an initial field, so that sampling it takes little memory


def _columns(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), 1, -1, 1, 1)


def _bed_roughness(plan: Plan) -> np.ndarray:
    """For the closure: the z0 whose logarithmic profile has the case's drag."""
    given, depth = plan.coefficients.drag, np.maximum(plan.geometry.depth, 0.1)
    if plan.physics.drag == "roughness":
        return given
    coefficient = GRAVITY * given**2 / np.cbrt(depth) if plan.physics.drag == "manning" else given
    return np.maximum(depth * np.exp(-1 - drag.KARMAN / np.sqrt(np.maximum(coefficient, 1e-6))), 1e-6)


def write_constants(plan: Plan, domain: Domain, machine: Machine) -> None:
    geometry, coefficients, mine = plan.geometry, plan.coefficients, domain.triangles
    plane, corners = geometry.plane, domain.at_corners

    def interfaces() -> np.ndarray:
        assert geometry.vertical
        return geometry.vertical.interfaces(geometry.depth[domain.vertex_nodes])[:, : domain.layer_count + 1]

    def offsets() -> np.ndarray:
        points = plane.points[domain.nodes] - plane.points[domain.nodes[:, :1]]
        points = (points - points.mean(axis=1, keepdims=True)) * np.reshape(domain.grid.cell_stretch, (-1, 1, 1))
        return points.transpose(0, 2, 1)[:, None, :, None, :]

    def turning() -> np.ndarray:
        """(−∂y, ∂x) of the logarithm of the stretch, in true lengths."""
        logarithm = np.log(plane.stretch[domain.nodes])
        opposite = np.roll(domain.grid.sides, -1, axis=1)
        along = ((logarithm - logarithm[:, :1])[..., None] * opposite).sum(axis=1)
        return _columns(-along / (2 * domain.grid.plane_areas * domain.grid.cell_stretch)[:, None])

    def body_force() -> np.ndarray:
        (eastward, northward), east = plan.case.physics.body_force, plane.east[domain.nodes].mean(axis=1)
        return _columns(eastward * east + northward * east[:, ::-1] * [-1, 1])

    makers: dict[Field, Callable[[], np.ndarray | float]] = {
        flow.still_depth: lambda: corners(geometry.depth),
        flow.layer_fraction: lambda: np.diff(interfaces())[..., None, None, None],
        flow.fraction_above: lambda: interfaces()[:, :-1, None, None, None],
        flow.inradius: lambda: _columns(geometry.inradii[mine]),
        flow.penalty_scale: lambda: (
            2 / np.minimum(geometry.inradii[mine, None], geometry.inradii[geometry.twins[mine] // 3])
        )[:, None, None, None],
        flow.east: lambda: corners(plane.east),
        external.corner_offset: offsets,
        momentum.coriolis_parameter: lambda: corners(coefficients.coriolis),
        momentum.map_turning: turning,
        momentum.body_force: body_force,
        mixing.smagorinsky_area: lambda: _columns(coefficients.smagorinsky_area[mine]),
        mixing.constant_viscosity: lambda: _columns(coefficients.viscosity[mine]),
        mixing.horizontal_diffusivity: lambda: _columns(coefficients.diffusivity[mine]),
        drag.drag_parameter: lambda: corners(coefficients.drag),
        turbulence.bed_roughness: lambda: corners(_bed_roughness(plan)),
        sources.sponge_rate: lambda: corners(plan.sponge),
        surface.latitude: lambda: corners(plane.lon_lat[1]) if plane.lon_lat else 45.0,
    }
    for field, make in makers.items():
        if machine.uses(field):
            machine.write(field, make())
    if plan.bed.bands is not None:
        machine.write(shore.shore_band, corners(plan.bed.bands))
    if plan.profile and plan.case.physics.reference_profile and machine.uses(density.profile):
        z = -interfaces() * plan.bed.depth(domain.vertex_nodes, 0.0)[:, None]
        machine.write(density.profile, plan.profile.lines(z)[..., None, None])
    for species in {CONSTITUENTS[wave.name].species for wave in plan.potential}:
        machine.write(potential_shape(species), corners(interior.potential_shape(geometry, species)))


def forcing_of(plan: Plan, domain: Domain) -> tuple[list[tuple[Field, np.ndarray, np.ndarray]], list[Supply]]:
    """The boundary's steady fields, with the elements that they are given for; and all that may vary in time."""
    arguments = (plan.case, plan.physics, domain, plan.period)
    supplies = [
        *interior.weather_supplies(*arguments),
        *interior.source_supplies(*arguments),
        *interior.river_supplies(*arguments, plan.initial),
        *interior.sponge_supplies(*arguments, plan.initial),
    ]
    for name, forced in plan.equations.fields.items():
        layered = forced.records[0].space.layered
        series = sampled(
            plan.case.physics.parameters[name],
            f"user_{name}",
            domain.layered(domain.corners()) if layered else domain.corners(),
            plan.period,
        )
        shaped = (
            (lambda values: domain.on_elements(values)[:, :, None])
            if layered
            else (lambda values: values.reshape(-1, 1, 1, 1, 3))
        )
        supplies.append(Supply(forced, series.mapped(shaped)))
    edges = Boundaries(plan.openings, domain, plan.physics, plan.period, plan.initial)
    steady = edges.constants() + list(
        zip(constituent_fields(len(plan.tides)), map(edges.harmonics, plan.tides), strict=True)
    )
    return [(field, values, edges.elements) for field, values in steady], supplies + edges.supplies()


def initial_state(plan: Plan, domain: Domain) -> list[tuple[Field, Callable[[int], np.ndarray]]]:
    """Each field, and what gives its layers. In a layered model the transport still has to be summed."""
    physics, state, places = plan.physics, Flow(plan.physics), domain.corners()
    elevation = sampled_once(plan.initial["elevation"], "elevation", places, plan.at_start)
    if physics.drying:
        elevation = np.maximum(elevation, plan.bed.elevation(domain.nodes.ravel(), plan.case.physics.film))
    depth = plan.bed.depth(domain.nodes.ravel(), elevation)
    east = plan.geometry.plane.east[domain.nodes].transpose(2, 0, 1)[:, :, None, None]
    batch = max(1, _VALUES_AT_ONCE // len(elevation))

    def layers_of(names: tuple[str, ...]) -> Callable[[int], np.ndarray]:
        held: dict[int, np.ndarray] = {}

        def layer(k: int) -> np.ndarray:
            if k // batch not in held:
                held.clear()
                where = domain.layered(places, elevation, slice(k, k + batch), depth)
                parts = [
                    domain.on_elements(sampled_once(plan.initial[name], name, where, plan.at_start)) for name in names
                ]
                if names == ("u", "v"):
                    moving = (depth > 2 * plan.case.physics.film * physics.drying).reshape(-1, 1, 1, 3)
                    parts = [
                        moving * (parts[0] * east[0] - parts[1] * east[1]),
                        moving * (parts[0] * east[1] + parts[1] * east[0]),
                    ]
                held[k // batch] = np.stack(parts, axis=2)
            return held[k // batch][:, k % batch]

        return layer

    weight, velocity = depth.reshape(-1, 1, 1, 3), layers_of(("u", "v"))
    fields = [
        (state.elevation, lambda k: elevation.reshape(-1, 1, 1, 3)),
        (state.layered_velocity, velocity) if physics.layered else (state.transport, lambda k: weight * velocity(k)),
        *((state.groups[group], layers_of(names)) for group, names in physics.tracer_groups.items()),
    ]
    if isinstance(physics.closure, str):
        at_rest = np.reshape(turbulence.Gls(physics.closure, physics.stability).at_rest, (1, 2, 1, 1))
        fields.append((turbulence.turbulence, lambda k: at_rest))
        fields += [
            (own, lambda k: np.full((1, 1, 1, 1), 1e-6)) for own in (mixing.eddy_viscosity, mixing.eddy_diffusivity)
        ]
    return fields
