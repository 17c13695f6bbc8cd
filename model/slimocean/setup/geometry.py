"""The mesh, depths and layers that a case describes."""

from dataclasses import replace

import numpy as np

from slimgen.files.crs import is_lon_lat
from slimgen.files.units import FOOT
from slimgen.meshes.formats import read_mesh
from slimgen.meshes.mesh import Mesh, looks_geographic

from ..case.schema import Case, LayerRange, MeshOptions
from ..inputs import report
from ..inputs.maps import depth_sign
from ..inputs.places import Period, Places
from ..inputs.report import Reading
from ..inputs.runs.own import tells_of_moved_bed
from ..inputs.sampling import sampled_once, sampled_steady
from ..inputs.sources import Constant, FileSource
from ..inputs.telemac.weirs import read_paired_weirs
from ..mesh.bathymetry import SMOOTHING_VERSION, smoothed
from ..mesh.geometry import Geometry, VerticalReference, joined_nodes
from ..mesh.rectangle import rectangle
from ..mesh.vertical import VerticalGrid
from .memory import least_bytes, refuse_if_too_large

_DEFAULT_STRETCHING = 4.0
_ASTRAY = 0.25  # a first level may lie this share of the depth, and a metre, from the reference level without a note


def mesh_of(case: Case) -> Mesh:
    options = case.mesh
    if options.file:
        weirs = read_paired_weirs(options.weirs) if options.weirs else []
        mesh = read_mesh(options.file, options.crs, conditions=options.conditions, weirs=weirs)
        if options.units == "ft":
            mesh.points, mesh.depth = (
                mesh.points * (1 if mesh.crs else FOOT),
                None if mesh.depth is None else FOOT * mesh.depth,
            )
        return mesh
    if options.units == "ft":
        raise (options.key / "units").error("a rectangle is in metres")
    for name in sorted(options.given & {"conditions", "weirs"}):
        raise (options.key / name).error("this is for a Selafin file")
    box = options.rectangle
    assert box
    triangles = 2 * box.cells[0] * box.cells[1]
    refuse_if_too_large(least_bytes(triangles), f"{box.key}: a mesh of {triangles:,} triangles")
    mesh = replace(rectangle(box.size, box.cells, box.origin, box.jitter), crs=options.crs)
    if is_lon_lat(options.crs) and not looks_geographic(mesh.points):
        raise box.key.error(f"with the crs {options.crs}, the size and the origin are in degrees")
    return mesh


def _with_sign(source: FileSource, options: MeshOptions, mesh: Mesh) -> FileSource:
    """If the mesh has no z of its own, mesh.positive can only be meant for the map."""
    if mesh.depth is None:
        return replace(source, positive=options.positive)
    report.note(f"{options.key / 'positive'}: it has no effect, since `depth` replaces the mesh file's own z")
    return source


def _depth_of(case: Case, mesh: Mesh) -> np.ndarray:
    options, depth, first = case.mesh, mesh.depth, case.initial.elevation
    level, whole_run = (
        first.value if isinstance(first, Constant) else 0.0,
        Period(case.time.start, 0, case.time.duration),
    )
    places = Places(
        mesh.points[:, 0],
        mesh.points[:, 1],
        mesh.crs,
        numbers=mesh.node_numbers,
        surface=level,
        may_dry=case.physics.wetting_drying,
    )
    if depth is not None and (
        options.depth is None or "depth" in getattr(getattr(options.depth, "formula", None), "names", ())
    ):
        reading = Reading("depth", mesh.name, "the nodes' z")
        sign = depth_sign(depth, options.positive or mesh.depth_hint, mesh.name, reading, places)
        depth, reading.sign = sign * depth, "positive down" if sign > 0 else "positive up"
        reading.range = float(np.nanmin(depth)), float(np.nanmax(depth))
        report.record(reading)
        if options.file and tells_of_moved_bed(options.file):
            report.note(
                f"{mesh.name}: its bed moved, and that of the start is taken; for the last, give the run's fields.nc "
                'as mesh.depth = { file = "..." }'
            )
        if np.nanmax(depth) <= 0 > np.nanmin(depth) and not (
            options.positive or options.depth or case.initial.elevation
        ):
            raise options.key.error(
                f'every node of {mesh.name} is above the water; if it holds heights, give positive = "up"'
            )
    if options.depth is not None:
        source = options.depth
        if isinstance(source, FileSource) and source.positive is None and options.positive:
            source = _with_sign(source, options, mesh)
        depth = sampled_steady(source, "depth", replace(places, depth=depth), whole_run)
    if depth is None:
        raise options.key.error(f"{mesh.name} has no depths; give depth")
    if not np.isfinite(depth).all():
        x, y = mesh.points[np.argmin(np.isfinite(depth))]
        raise options.key.error(f"{mesh.name} has no depth at x = {x:.8g}, y = {y:.8g}")
    return np.array(depth)


def first_elevation(case: Case, places: Places) -> np.ndarray:
    """As the case gives it, so on land it may lie below the ground."""
    assert places.depth is not None
    start = Period(case.time.start)
    elevation = sampled_once(case.initial.elevation or Constant(0.0), "elevation", places, start)
    if not (dry := case.initial.dry):
        return elevation
    return np.where(sampled_once(dry, "dry", places, start) > 0.5, np.minimum(elevation, -places.depth), elevation)


def _first_surface(case: Case, mesh: Mesh, depth: np.ndarray) -> np.ndarray:
    """The water's level at the start, or the ground where that is dry."""
    is_given = case.initial.elevation or case.initial.dry
    return np.maximum(first_elevation(case, Geometry(mesh, depth, None).nodes) if is_given else 0.0, -depth)


def _reference(case: Case, surface: np.ndarray, wet: np.ndarray, stored: VerticalReference | None) -> VerticalReference:
    """The water's median level at the start moves with the datum, so what counts from it does not."""
    given = case.mesh.reference_level
    if stored and given not in (None, stored.reference_level):
        raise (case.mesh.key / "reference_level").error(f"that of the stored run is {stored.reference_level!r}")
    median = float(np.quantile(surface[wet] if wet.any() else surface, 0.5, method="lower"))
    return stored or VerticalReference(median if given is None else given, SMOOTHING_VERSION)


def _deepened(case: Case, mesh: Mesh, depth: np.ndarray) -> np.ndarray:
    if (least := case.mesh.min_depth) is None or depth.min() >= least:
        return depth
    mesh.notes.append(
        f"min_depth lowered {np.sum(depth < least)} of {len(depth)} nodes to {least:g} m below the datum, "
        f"by at most {least - depth.min():.3g} m"
    )
    return np.maximum(depth, least)


def _smoothed(
    mesh: Mesh, depth: np.ndarray, is_land: np.ndarray, limit: float, reference: VerticalReference
) -> np.ndarray:
    """Land is left as it is, even where some water in the mesh stands higher."""
    level, version = reference
    still = np.where(is_land & (version > 1), 0, depth + level)
    smooth = smoothed(mesh.triangles, still, limit, version)
    mesh.notes.append(
        f"smoothing changed {np.sum(smooth != still)} depths, by at most {np.abs(smooth - still).max():.3g} m"
    )
    return np.where(smooth != still, smooth - level, depth)


def with_scaled_depth(case: Case, geometry: Geometry, factors: np.ndarray) -> Geometry:
    """Multiplies the depth of the water at the start. So land and the shore stay, and the datum does not count."""
    water = geometry.depth + geometry.surface
    depth = geometry.depth + (factors - 1) * water
    depth[geometry.mesh.triangles] = depth[geometry.vertices]  # the two sides of a periodic boundary have one bed
    return geometry.with_bed(depth, first_elevation(case, replace(geometry.nodes, depth=depth, surface=0.0)))


def geometry_of(case: Case, stored: VerticalReference | None = None) -> Geometry:
    mesh, options, limit = mesh_of(case), case.vertical, case.mesh.smoothing or 1
    depth = _deepened(case, mesh, _depth_of(case, mesh))
    surface = _first_surface(case, mesh, depth)
    wet = depth + surface > 2 * case.physics.film * case.physics.wetting_drying
    reference = _reference(case, surface, wet, stored)
    level, smooths = reference.reference_level, limit < 1
    if smooths:
        depth = _smoothed(mesh, depth, ~wet, limit, reference)
        surface = _first_surface(case, mesh, depth)  # its formula may read the depth
    deepest = depth.max() + level
    if mesh.crs is None and looks_geographic(mesh.points) and deepest > np.ptp(mesh.points, axis=0).max():
        mesh.notes.append('it is deeper than it is wide: if its coordinates are degrees, give crs = "EPSG:4326"')
    layers = options.layers
    fewest, most = (layers.min, layers.max) if isinstance(layers, LayerRange) else (layers, layers)
    counting = ["the smoothing"] * smooths + ["the layer counts"] * (fewest < most)
    if counting and level and case.mesh.reference_level is None:
        mesh.notes.append(
            f"for {' and '.join(counting)}, depths count from the water's median level at the start, {level:.6g} m; "
            "mesh.reference_level gives another"
        )
    if fewest < most and (astray := wet & (np.abs(surface - level) > _ASTRAY * (depth + surface) + 1)).any():
        mesh.notes.append(
            f"at {astray.sum()} nodes the water starts up to {np.abs(surface - level)[astray].max():.3g} m from the "
            "reference level, so the layer counts follow the bed and not the water's depth; where they change, a "
            "river's current may be several per cent off, so give it one count"
        )
    stretching = (
        _DEFAULT_STRETCHING * (fewest < most) if options.surface_stretching is None else options.surface_stretching
    )
    vertical = VerticalGrid(fewest, most, max(deepest, 1e-3), stretching, options.bed_stretching) if most else None
    joined = joined_nodes(mesh, case.mesh.periodic, str(case.mesh.key / "periodic")) if case.mesh.periodic else None
    return Geometry(mesh, depth, vertical, joined, reference, surface)
