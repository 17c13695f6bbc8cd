"""checkpoint.nc: the whole state in the mesh file's order, so that any back end and rank count can resume it."""

import hashlib
import json
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from slimgen.errors import InputError
from slimgen.files import netcdf
from slimgen.language import Field
from slimgen.runtime.gpu.device import GpuDevice

from ..components.feature_run import CheckpointPart
from ..equations import rounding
from ..equations.bed import BED_CHANGE
from ..mesh.geometry import Geometry
from ..model import Model
from ..setup.plan import Plan
from ..storage import files
from ..storage.deferred import Deferred
from ..timestepping.levels import recent_current

_KIND = "checkpoint"
_HEADER_BYTES = 200  # more than one variable takes of the header


@dataclass
class Header:
    start: str
    time: float
    steps: int
    step: float
    substeps: int
    triangles: int
    mesh_digest: str
    layers: list[float]  # fewest, most, and the two stretchings; empty without layers
    fitted: list[str]
    mean_length: float
    normal_matrix: list[list[float]]
    initial_totals: dict[str, float]
    fields: list[str]
    of_features: dict[str, Any]  # their tags and their parts' entries; in the file these stand beside the other keys
    pace: str = "given"  # the step mode; from here on, what format 3 added
    caution: int = 0  # the forced halvings
    merges_levels: bool = False
    schedule: dict[str, Any] | None = None  # on a GPU
    reference_level: float = 0.0  # from here on, what format 4 added; the stored heights count from it
    step_divisor: int = 1
    smoothing_version: int = 1
    quiet_pause: Sequence[int] = (0, 0)  # from format 5

    def to_json(self) -> str:
        return json.dumps(
            {key: value for key, value in asdict(self).items() if key != "of_features"} | self.of_features
        )

    @classmethod
    def from_json(cls, text: str) -> "Header":
        saved = dict(json.loads(text))
        return cls(**{name: saved.pop(name) for name in cls.__annotations__ if name in saved}, of_features=saved)


def _mesh_digest(geometry: Geometry) -> str:
    parts = (geometry.mesh.points.astype("<f8"), geometry.vertices.astype("<i8"))
    return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()


def _layering(geometry: Geometry) -> list[float]:
    vertical = geometry.vertical
    return [vertical.fewest, vertical.most, vertical.surface, vertical.bed] if vertical else []


def _header(model: Model, initial_totals: dict[str, float]) -> Header:
    plan, components = model.plan, model.physics.components
    return Header(
        plan.case.time.start.isoformat(),
        model.time,
        model.steps,
        plan.timing.step,
        plan.timing.substeps,
        len(plan.geometry.layers),
        _mesh_digest(plan.geometry),
        _layering(plan.geometry),
        [wave.name for wave in plan.fitted],
        model.mean_length,
        model.normal_matrix,
        initial_totals,
        [field.name for field in model.state_fields],
        {name: tag.value for name, tag in components.tags.items()}
        | {kind.checkpoint_key: None for kind in components.kinds if kind.checkpoint_key},
        plan.timing.mode.value,
        model.controller.forced_halvings,
        model.controller.merges_levels,
        asdict(device.schedule) if isinstance(device := model.machine.device, GpuDevice) else None,
        reference_level=plan.geometry.reference_level,
        step_divisor=plan.case.time.step_divisor,
        smoothing_version=plan.geometry.smoothing_version,
        quiet_pause=model.controller.quiet_pause,
    )


def _layer_count(geometry: Geometry, field: Field) -> int:
    return geometry.size.most_layers if field.space.layered else 1


def _prisms_of_layer(geometry: Geometry, layer: int) -> slice:
    """Prisms run layer, triangle, with no padding. Gives a layer's place among them."""
    return slice(*(int(np.minimum(geometry.layers, count).sum()) for count in (layer, layer + 1)))


class _Draft:
    """Only the leading rank has one."""

    def __init__(self, path: Path, model: Model, header: Header, parts: dict[str, CheckpointPart]) -> None:
        self.path, self.dataset, self.sums = path, None, dict.fromkeys(header.fields, 0)
        self.model, self.header, self.parts, self.lengths = model, header, parts, dict.fromkeys(header.fields, 0)
        header.of_features |= {key: part.header for key, part in parts.items()}

    def begin(self) -> None:
        geometry, text = self.model.plan.geometry, self.header.to_json()
        with files.writing(self.path):
            self.dataset = dataset = files.new_dataset(self.path, _KIND, "NETCDF3_64BIT_DATA")
            dataset.setncatts(
                {"header": text, "header_crc32": str(zlib.crc32(text.encode())), "time": self.header.time}
            )
            sizes = {f"values_{field.variable.size}": field.variable.size for field in self.model.state_fields}
            for name, length in {
                "triangle": len(geometry.layers),
                "node": len(geometry.depth),
                "flat": 1,
                "prism": geometry.layers.sum(),
                "field": len(self.sums) + 1,
                **sizes,
            }.items():
                dataset.createDimension(name, length)
            # The library moves all that it has defined whenever the header outgrows its room, so that is claimed first.
            dataset.room = " " * _HEADER_BYTES * (len(self.sums) + 20 * len(self.parts))
            dataset.createVariable("depth", "f8", ("node",))
            dataset.delncattr("room")
            for field in self.model.state_fields:
                dimensions = (
                    *(("prism",) if field.space.layered else ("flat", "triangle")),
                    f"values_{field.variable.size}",
                )
                dataset.createVariable(field.name, self.model.machine.device.dtype, dimensions)
            dataset.createVariable("crc32", "i8", ("field",))
            for part in self.parts.values():
                part.define(dataset)
            dataset["depth"][:] = geometry.depth

    def append(self, field: Field, values: np.ndarray) -> None:
        """Takes the field's next triangles, or its next prisms."""
        first = self.lengths[field.name]
        place = slice(first, first + len(values))
        self.sums[field.name], self.lengths[field.name] = files.crc32_of(values, self.sums[field.name]), place.stop
        if len(values):
            self.write(field.name, place if field.space.layered else (0, place), values.reshape(len(values), -1))

    def write(self, name: str, place: slice | tuple[int, slice], values: np.ndarray) -> None:
        assert self.dataset
        with files.writing(self.path):
            self.dataset[name][place] = values

    def end(self) -> None:
        assert self.dataset
        with files.writing(self.path):
            self.dataset["crc32"][:] = [files.crc32_of(self.model.plan.geometry.depth), *self.sums.values()]
            self.dataset.sync()
            self.dataset.close()
            files.publish(self.path)


def write_checkpoint(model: Model, path: Path, initial_totals: dict[str, float]) -> None:
    """It is written whole under another name and then renamed, so a failure leaves the one before."""
    parts = {kind.checkpoint_key: part for kind, run in model.runs.items() if (part := run.checkpoint_part())}
    domain, device, attempt = model.domain, model.machine.device, Deferred()
    draft = _Draft(path, model, _header(model, initial_totals), parts) if model.communicator.leads else None
    if draft:
        attempt(draft.begin)
    for field in model.state_fields:
        memory = device.download(field.variable)
        for k in range(_layer_count(domain.geometry, field)):
            for values in domain.gathered_in_pieces(partial(device.layout.fetch, field.variable, memory, k), k):
                assert draft
                attempt(draft.append, field, values)
    for piece in (piece for part in parts.values() for piece in part.values()):
        assert draft
        attempt(draft.write, *piece)
    if draft:
        attempt(draft.end)
        files.discard(draft.dataset, path)
    model.communicator.collectively(attempt.raise_any)


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, Header]]:
    with netcdf.opened(path) as dataset:
        files.check_kind(dataset, path, _KIND)
        dataset.set_auto_mask(False)
        text = netcdf.attribute(dataset, "header")
        if str(zlib.crc32(text.encode())) != netcdf.attribute(dataset, "header_crc32"):
            raise InputError(f"{path}: the checkpoint is damaged: its header fails its checksum")
        try:
            yield dataset, Header.from_json(text)
        except (IndexError, KeyError, ValueError, TypeError) as error:
            raise InputError(f"{path}: the checkpoint is damaged: {error}") from None


def read_header(path: Path) -> Header:
    with _opened(path) as (_, header):
        return header


def refuse_other_case(path: Path, plan: Plan) -> None:
    """It needs the whole mesh and no kernel, so it can come before anything is compiled."""
    geometry, start = plan.geometry, plan.case.time.start.isoformat()
    with _opened(path) as (dataset, saved):
        _verify(path, dataset, saved, "depth", files.crc32_of(depth := dataset["depth"][:]))

    def layers(layering: list[float]) -> str:
        fewest, most, surface, bed = layering or [0] * 4
        return f"{fewest}{f' to {most}' * (most > fewest)} layers" + f" stretched by {surface:g} and {bed:g}" * bool(
            surface or bed
        )

    if saved.mesh_digest != _mesh_digest(geometry):
        counts = (
            f"{saved.triangles} triangles, not {geometry.size.triangles}"
            if saved.triangles != geometry.size.triangles
            else "other nodes or connections"
        )
        raise InputError(f"{path}: the checkpoint is of another mesh, with {counts}")
    if not np.allclose(depth, geometry.depth, rtol=1e-9, atol=1e-9):
        node = int(np.abs(depth - geometry.depth).argmax())
        raise InputError(
            f"{path}: the checkpoint is of another mesh: its depth at {geometry.nodes.describe(node)} is "
            f"{depth[node]:g} m, not {geometry.depth[node]:g} m"
        )
    if saved.layers != _layering(geometry):
        raise InputError(
            f"{path}: the checkpoint has {layers(saved.layers)}, and the case {layers(_layering(geometry))}"
        )
    if saved.start != start:
        raise InputError(f"{path}: the checkpoint's run started at {saved.start}, and the case starts at {start}")


def _verify(path: Path, dataset: Any, saved: Header, name: str, checksum: int) -> None:
    if checksum != dict(zip(["depth", *saved.fields], dataset["crc32"][:].tolist(), strict=True))[name]:
        raise InputError(f"{path}: the checkpoint is damaged: {name} fails its checksum")


def _inspected(model: Model, path: Path) -> tuple[Header, int, list[str]]:
    """Gives the header, the format's version, and the fields that must start afresh."""
    wanted = _header(model, {})
    with _opened(path) as (dataset, saved):
        version = int(dataset.format_version)
    if BED_CHANGE in saved.fields and BED_CHANGE not in wanted.fields:
        raise InputError(
            f"{path}: the checkpoint's bed has moved, and nothing moves this case's; "
            "to hold it as it is, keep what moved it and give bed.factor = 0"
        )
    unusable = {field.name for field in model.plan.observations.fits if saved.fitted != wanted.fitted}
    for key, tag in model.physics.components.tags.items():
        if (value := saved.of_features.get(key, type(tag.value)())) != tag.value:
            if not tag.fields:
                raise InputError(f"{path}: the checkpoint needs physics.{key} = {json.dumps(value)}")
            unusable |= set(tag.fields)
    lacking = [name for name in wanted.fields if name not in saved.fields or name in unusable]
    for name in (name for name in lacking if name in ("elevation", "transport", "velocity")):
        raise InputError(f"{path}: the checkpoint is damaged: it lacks {name}")
    return saved, version, lacking


def _stored_layers(path: Path, field: Field, geometry: Geometry) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yields each layer's values, and each triangle's row among them. The checksum is tested after the last."""
    with _opened(path) as (dataset, saved):
        stored, checksum = dataset[field.name], 0
        for k in range(_layer_count(geometry, field)):
            if "prism" in stored.dimensions:
                values, rows = stored[_prisms_of_layer(geometry, k)], np.maximum(np.cumsum(geometry.layers > k) - 1, 0)
            else:  # a flat field, or one from before format 5, in which every column was padded to the deepest
                values, rows = stored[k], geometry.whole_triangles
            checksum = files.crc32_of(values, checksum)
            yield values.reshape(len(values), field.variable.components, field.space.levels, field.space.nodes), rows
        _verify(path, dataset, saved, field.name, checksum)


def _load(model: Model, path: Path, field: Field) -> None:
    """The leading rank reads a layer at a time, and deals it out."""
    domain, layers = model.domain, _stored_layers(path, field, model.plan.geometry)

    def next_layer(_: int) -> np.ndarray:
        whole: Any = model.communicator.leader_does(lambda: next(layers))
        return domain.dealt(lambda triangles: whole[0][whole[1][triangles]])

    model.machine.write_layers(field, next_layer)
    for k in range(domain.layer_count, _layer_count(domain.geometry, field)):
        next_layer(k)
    model.communicator.leader_does(lambda: next(layers, None))


def restore(model: Model, path: Path) -> tuple[dict[str, float], list[str]]:
    """Returns the run's first totals, and notes of what the checkpoint lacks or the case has no use for.

    All ranks call it together, and only the leading one opens the file. It must have passed refuse_other_case().
    """
    ranks = model.communicator

    def pieces(reader: Callable[[Any], Iterator[Any]]) -> Iterator[Any]:
        with _opened(path) as (dataset, _):
            yield from reader(dataset)

    saved, version, lacking = ranks.broadcast(ranks.leader_does(lambda: _inspected(model, path)))
    for field in (field for field in model.state_fields if field.name not in lacking):
        _load(model, path, field)
    for kind, run in model.runs.items():
        run.restore(saved.of_features.get(kind.checkpoint_key), lambda reader: ranks.from_leader(pieces(reader)), path)
    model.time, model.steps, model.mean_length = saved.time, saved.steps, saved.mean_length
    model.controller.forced_halvings, model.controller.quiet_pause = saved.caution, list(saved.quiet_pause)
    if saved.fitted == [wave.name for wave in model.plan.fitted]:
        model.normal_matrix = saved.normal_matrix
    return saved.initial_totals, [
        *(note for feature in model.physics.features for note in feature.restart_notes(version)),
        *(
            f"the checkpoint has no usable {name}, which starts afresh"
            for name in lacking
            if not name.startswith(rounding.PREFIX) and name != recent_current.name
        ),
        *(
            note
            for kind in model.physics.components.kinds
            if (entry := saved.of_features.get(kind.checkpoint_key))
            for note in kind.unused_in_checkpoint(model.plan.case, entry)
        ),
    ]
