"""Which edges a case's weirs lie on: those of a fort.14, of a tag, or nearest to a line."""

from dataclasses import dataclass, fields, replace

import numpy as np

from slimgen.errors import InputError
from slimgen.files.units import FOOT
from slimgen.meshes.formats.adcirc import BARRIER_TYPES, WEIR_TYPES
from slimgen.meshes.mesh import BoundarySegment

from ...case.schema import Case
from ...case.structures import DamOptions, WeirOptions
from ...forcing.boundaries import Opening
from ...inputs import report
from ...inputs.places import Period
from ...inputs.sampling import sampled_once
from ...inputs.sources import FileSource
from ...mesh.geometry import Geometry, tagged_edges
from ...mesh.lines import all_lines
from ...mesh.paths import EdgePath, PathFinder, edges_from
from .ridge import is_ground_map, ridge_heights

_LEAST_HEAD = 0.04  # in the units of a fort.14
_UNTOPPED, DAM = 1e4, -2  # m; and the owner of a dam's edges
_WITH_PIPES = (5, 25)


@dataclass
class Crests:
    """One row an edge, each as 3 × triangle + edge. Values are at its start and end."""

    edges: np.ndarray
    partners: np.ndarray  # -1 on the mesh's edge
    height: np.ndarray
    free: np.ndarray
    drowned: np.ndarray
    least_head: np.ndarray
    share: np.ndarray  # one an edge: the length of the weir over that of the edges that zigzag about it
    owner: np.ndarray  # the weir's number among the case's, or -1 for the mesh's own

    @classmethod
    def joined(cls, parts: list["Crests"]) -> "Crests":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def with_other_sides(self) -> "Crests":
        paired = self.partners >= 0
        height, free, drowned, least = (
            values[paired, ::-1] for values in (self.height, self.free, self.drowned, self.least_head)
        )
        return Crests.joined(
            [
                self,
                Crests(
                    self.partners[paired],
                    self.edges[paired],
                    height,
                    free,
                    drowned,
                    least,
                    self.share[paired],
                    self.owner[paired],
                ),
            ]
        )


def _of_segments(geometry: Geometry, segments: list[BoundarySegment], unit: float) -> Crests:
    first, second = (
        np.concatenate([segment.nodes[part][:, [0, -1]] for segment in segments])
        for part in (slice(-1), slice(1, None))
    )
    columns = [segment.values[:, [0, 2, 1] if segment.code in WEIR_TYPES else [0, 1, 1]] for segment in segments]
    values = np.stack(
        [np.concatenate([column[part] for column in columns]) for part in (slice(-1), slice(1, None))], axis=2
    )
    paired = np.concatenate([np.full(len(segment.nodes) - 1, segment.code in WEIR_TYPES) for segment in segments])
    turned = edges_from(geometry, first[:, 0], second[:, 0]) < 0
    turned |= paired & (edges_from(geometry, second[:, 1], first[:, 1]) < 0)
    first[turned], second[turned], values[turned] = second[turned], first[turned], values[turned][..., ::-1]
    edges, partners = edges_from(geometry, first[:, 0], second[:, 0]), edges_from(geometry, second[:, 1], first[:, 1])
    real = (first != second).all(axis=1)  # where a weir ends, one side may stay at a node
    if len(
        wrong := np.flatnonzero(real & ((edges < 0) | (paired & (partners < 0)) | np.isnan(values).any(axis=(1, 2))))
    ):
        cause = (
            "lacks its crest or a coefficient"
            if np.isnan(values[wrong[0]]).any()
            else "does not follow the mesh's edges"
        )
        raise InputError(f"{geometry.mesh.name}: the weir at {geometry.nodes.describe(first[wrong[0], 0])} {cause}")
    height, free, drowned = values[real].transpose(1, 0, 2)
    return Crests(
        edges[real],
        np.where(paired, partners, -1)[real],
        unit * height,
        free,
        drowned,
        np.full(height.shape, unit * _LEAST_HEAD),
        np.ones(len(height)),
        np.full(len(height), -1),
    )


def _lines(finder: PathFinder, options: WeirOptions | DamOptions) -> list[np.ndarray]:
    lines = all_lines(options.line, finder.geometry, options.key / "line")
    if not (parts := [part for line in lines for part in finder.parts_on_mesh(line, str(options.key))]):
        raise options.key.error(
            f"its line, from x = {lines[0][0, 0]:.8g}, y = {lines[0][0, 1]:.8g}, lies outside the mesh"
        )
    return parts


def _paths(
    finder: PathFinder, options: WeirOptions | DamOptions, parts: list[np.ndarray]
) -> list[tuple[np.ndarray, EdgePath]]:
    twins, found = finder.geometry.twins.ravel(), [finder.along(line, str(options.key)) for line in parts]
    lines, paths = [line for line, path in zip(parts, found, strict=True) if path], list(filter(None, found))
    if not paths:
        raise options.key.error("its line is shorter than an edge of the mesh")
    if short := [line[0] for line, path in zip(parts, found, strict=True) if not path]:
        report.note(
            f"{options.key}: {len(short)} of its lines are shorter than an edge, and are left out, such as that from "
            f"x = {short[0][0]:.8g}, y = {short[0][1]:.8g}"
        )
    edges = np.concatenate([path.edges for path in paths])
    outer = np.sum(twins[edges] == edges) * isinstance(options, WeirOptions)
    ends = ("", ", and one end meets the mesh's edge", ", and both ends meet the mesh's edge")[paths[0].ends_on_coast]
    furthest = round(max(path.furthest for path in paths), 6)
    report.note(
        f"{options.key}: it follows {len(edges)} edges, at most {furthest:.3g} m from its "
        f"line, which gives it a length of {sum(path.length for path in paths):.4g} m"
        + (ends if len(paths) == 1 else f", in {len(paths)} parts")
        + f"; {outer} are on the mesh's edge, so what tops them is lost" * bool(outer)
    )
    return list(zip(lines, paths, strict=True))


def _crests(
    geometry: Geometry, edges: np.ndarray, height: np.ndarray, share: np.ndarray, law: tuple[float, ...], owner: int
) -> Crests:
    """Where two of its lines take one edge, it has the higher crest, and the length of both."""
    highest = np.argsort(-height.sum(axis=1), kind="stable")
    edges, first, which = np.unique(edges[highest], return_index=True, return_inverse=True)
    twins, height, share = geometry.twins.ravel()[edges], height[highest][first], np.bincount(which, share[highest])
    free, drowned, least = (np.full(height.shape, coefficient) for coefficient in law)
    return Crests(
        edges, np.where(twins == edges, -1, twins), height, free, drowned, least, share, np.full(len(edges), owner)
    )


def _of_case(
    finder: PathFinder, options: WeirOptions, parts: list[np.ndarray], owner: int, period: Period, whole_run: Period
) -> Crests:
    geometry = finder.geometry
    if options.boundary:
        paths, edges = [], tagged_edges(geometry.mesh, options.boundary, str(options.key))
        share = np.ones(len(edges))
    else:
        paths = _paths(finder, options, parts)
        edges, share = (np.concatenate([path[part] for _, path in paths]) for part in (0, 1))
    places, crest = geometry.places(geometry.mesh.ends(edges).ravel()), options.crest
    if paths and isinstance(crest, FileSource) and is_ground_map(crest, places, whole_run):
        height = ridge_heights(crest, geometry, [(line, path.edges) for line, path in paths], options.search, period)
    else:
        height = sampled_once(crest, "weirs.crest", places, period).reshape(-1, 2)
    return _crests(geometry, edges, height, share, (options.free, options.drowned, options.least_head), owner)


def _of_dams(finder: PathFinder, dams: list[tuple[DamOptions, list[np.ndarray]]]) -> Crests:
    """A dam is a weir that passes nothing. On the mesh's edge there is a wall already."""
    edges = np.concatenate([path.edges for dam in dams for _, path in _paths(finder, *dam)])
    edges = edges[finder.geometry.twins.ravel()[edges] != edges]
    height = np.full((len(edges), 2), finder.geometry.reference_level + _UNTOPPED)
    return _crests(finder.geometry, edges, height, np.zeros(len(edges)), (0.0, 0.0, _LEAST_HEAD), DAM)


def _off_openings(crests: Crests, geometry: Geometry, openings: list[Opening]) -> Crests:
    """A fort.14 may list a barrier one edge into an open boundary."""
    open_edges = np.concatenate([np.empty(0, int), *(opening.edges for opening in openings)])
    if (shared := np.isin(crests.edges, open_edges) | np.isin(crests.partners, open_edges)).any():
        report.note(
            f"{geometry.mesh.name}: {shared.sum()} edges of its weirs are also on an open boundary, such as one of "
            f"{geometry.describe(int(crests.edges[shared][0]) // 3)}; they are open"
        )
    return Crests(*(getattr(crests, field.name)[~shared] for field in fields(crests)))


def ground_under(crests: Crests, geometry: Geometry) -> np.ndarray:
    """The higher of the two sides."""
    ground, paired = -geometry.depth[geometry.mesh.ends(crests.edges)], crests.partners >= 0
    ground[paired] = np.maximum(ground[paired], -geometry.depth[geometry.mesh.ends(crests.partners[paired])][:, ::-1])
    return ground


def raised_to_ground(heights: np.ndarray, ground: np.ndarray, geometry: Geometry) -> np.ndarray:
    """A bed that moves may bury a crest or lay it bare, so the law itself then takes the higher."""
    return heights if geometry.bed_moves else np.maximum(heights, ground)


def crests_of(case: Case, geometry: Geometry, openings: list[Opening], period: Period) -> Crests | None:
    """Finds the edges on both sides of each weir, and their crests."""
    geometry.moved_walls = ()
    mesh, finder, whole_run = geometry.mesh, PathFinder(geometry), replace(period, last=case.time.duration)
    for options in case.weirs.values():
        if bool(options.boundary) == bool(options.line) or (isinstance(options.line, tuple) and len(options.line) == 1):
            raise options.key.error("give either a line of two or more points, or a boundary")
    weirs = [(options, _lines(finder, options) if options.line else []) for options in case.weirs.values()]
    dams = [(options, _lines(finder, options)) for options in case.dams.values()]
    finder.expect([line for walls in (weirs, dams) for _, lines in walls for line in lines])
    parts = [_of_case(finder, *weir, i, period, whole_run) for i, weir in enumerate(weirs)]
    parts += [_of_dams(finder, dams)] if dams else []
    geometry.moved_walls = finder.found
    if segments := [
        segment for segment in mesh.segments if segment.code in (*BARRIER_TYPES, *WEIR_TYPES) and len(segment.nodes) > 1
    ]:
        parts.append(
            _off_openings(_of_segments(geometry, segments, FOOT if case.mesh.units == "ft" else 1), geometry, openings)
        )
        report.note(f"{mesh.name}: water flows over its {len(segments)} weirs and barriers")
    if any(segment.code in _WITH_PIPES for segment in segments):
        report.note(f"{mesh.name}: the pipes through its weirs are not modelled")
    if not any(len(part.edges) for part in parts):
        return None
    crests = Crests.joined(parts).with_other_sides()
    if len(twice := np.flatnonzero(np.bincount(crests.edges) > 1)):
        raise InputError(f"{case.key}: two weirs share an edge of {geometry.describe(int(twice[0]) // 3)}")
    ground = ground_under(crests, geometry)
    if len(buried := np.unique(mesh.ends(crests.edges)[crests.height < ground])):
        report.note(
            f"{case.key}: a weir's crest is below the ground at {len(buried)} nodes, such as "
            f"{geometry.nodes.describe(buried[0])}; there the ground is its crest"
        )
    return replace(crests, height=raised_to_ground(crests.height, ground, geometry))
