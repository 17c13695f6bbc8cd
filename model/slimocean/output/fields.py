"""fields.nc: the chosen quantities on the whole mesh, one record for each output time."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from ..equations.bed import BED_CHANGE
from ..model import Model
from ..storage import files
from ..storage.averaging import NodalValues
from ..storage.deferred import Deferred
from ..storage.records import RecordFile
from . import budgets

_ENDS = ("surface", "bed")
# QGIS merges variables that have one long name.
_KINDS = {"": "", "_dg": " at the corners", "_face": " on the faces"}


class FieldsFile:
    def __init__(self, model: Model, path: Path, resume_at: float | None) -> None:
        self.model, options, quantities = model, model.plan.case.output, model.plan.observations.quantities
        default = [name for name, quantity in quantities.items() if quantity.default]
        at_nodes = [
            *(default if options.fields is None else options.fields),
            *(f"{name}_time_mean" for name in options.time_means),
        ]
        if model.physics.bed_moves and BED_CHANGE not in at_nodes:  # without it the file's depth would mislead
            at_nodes.append(BED_CHANGE)
        if "z" not in at_nodes and any(quantities[name].layered for name in at_nodes):
            at_nodes.append("z")
        self.wanted = {"": at_nodes, "_dg": options.dg, "_face": options.face_means}
        # Map viewers show one value a node.
        layered = [name for name in at_nodes if quantities[name].layered and name != "z"]
        self.sliced = [name for name in layered if not {f"{name}_at_{end}" for end in _ENDS} & quantities.keys()]
        self.notes = [
            f"{name} is not written at the surface and the bed, since the case has taken a name that this needs"
            for name in layered
            if name not in self.sliced
        ]
        self.totals = {  # with their units
            "volume": "m3",
            **{name: f"{quantities[name].units} {self._extent(name)}" for name in model.physics.scalars},
            **{name: units for feature in model.physics.features for name, units in feature.budgets().items()},
        }
        self.is_behind = True  # a record is finished while the next steps are taken
        self._writer = ThreadPoolExecutor(1, "slimgen-records")
        self._pending: Future[None] | None = None
        self.file = model.communicator.leader_does(
            lambda: RecordFile(path, "fields", model.plan.case.time.start, self._define, resume_at)
        )

    def _extent(self, name: str) -> str:
        return "m2" if self.model.physics.scalars[name][0] in self.model.physics.per_area else "m3"

    def _define(self, dataset: Any) -> dict[str, np.ndarray]:
        geometry, quantities = self.model.plan.geometry, self.model.plan.observations.quantities
        steady = files.define_mesh(dataset, geometry)
        dataset.film = float(self.model.plan.bed.film)
        if geometry.vertical:
            layers = int(geometry.layers.max())
            for name, length in (("level", layers + 1), ("layer", layers), ("side", 2)):
                dataset.createDimension(name, length)
            files.define(
                dataset, "node_layers", "i4", ("node",), long_name="layers above the bed", **files.on_mesh("node")
            )
            steady["node_layers"] = geometry.node_layers
        shapes = {
            "": (("level", "node"), ("node",)),
            "_dg": (("layer", "face", "side", "corner"), ("face", "corner")),
            "_face": (("layer", "face"), ("face",)),
        }
        for suffix, names in self.wanted.items():
            for name in names:
                quantity = quantities[name]
                files.define(
                    dataset,
                    name + suffix,
                    self.model.machine.device.dtype,
                    ("time", *shapes[suffix][not quantity.layered]),
                    units=quantity.units,
                    long_name=quantity.long_name + _KINDS[suffix],
                    standard_name=quantity.standard_name,
                    **files.on_mesh("face" if suffix else "node"),
                    **files.described(dataset, name),
                )
        for name, end in ((name, end) for name in self.sliced for end in _ENDS):
            described = {"units": quantities[name].units, "long_name": f"{quantities[name].long_name} at the {end}"}
            kind, where = self.model.machine.device.dtype, files.on_mesh("node") | files.described(dataset, name)
            files.define(dataset, f"{name}_at_{end}", kind, ("time", "node"), **described, **where)
        for name, units in self.totals.items():
            files.define(dataset, f"{name}_total", "f8", ("time",), units=units, long_name=f"{name} in the domain")
            files.define(
                dataset, f"{name}_gain", "f8", ("time",), units=units, long_name=f"{name} received since the start"
            )
        return steady

    def write(self) -> None:
        """The device forms the record, and the leading rank's second thread writes it. All ranks call it together."""
        model, file, attempt = self.model, self.file, Deferred()
        self.catch_up()
        if model.communicator.broadcast(file and file.last_time >= model.time * (1 - 1e-12)):
            return
        if file:
            attempt(file.begin)
        for name in dict.fromkeys([*self.wanted["_dg"], *self.wanted["_face"]]):
            self._write_by_element(name, attempt)
        model.communicator.collectively(attempt.raise_any)
        for name in self.wanted[""]:
            if values := model.observe_at_nodes(name):
                self._behind(self._put_nodal, name, values)
        amounts = budgets.measure(model)
        if file:
            self._behind(self._end_record, model.time, amounts)
        if not self.is_behind:
            self.catch_up()

    def _behind(self, action: Callable[..., None], *arguments: Any) -> None:
        """Once a part of a record has failed, the rest is left out, so the file does not count it."""
        before = self._pending

        def in_turn() -> None:
            if before:
                before.result()
            action(*arguments)

        self._pending = self._writer.submit(in_turn)

    def catch_up(self) -> None:
        """Waits for the record that is being written, and raises any error in it on all ranks."""
        pending, self._pending = self._pending, None
        self.model.communicator.collectively(pending.result if pending else lambda: None)

    def close(self) -> None:
        """Lets that record end. This rank may be alone in it, on its way out after an error."""
        self._writer.shutdown()

    def _put_nodal(self, name: str, values: NodalValues) -> None:
        assert self.file
        plan, bed = self.model.plan, self.model.plan.geometry.size.most_layers
        if not plan.observations.quantities[name].layered:
            return self.file.put(name, values.level(0))
        for level in range(bed + 1):
            self.file.put(name, values.level(level), level)
        for end, level in zip(_ENDS, (0, bed), strict=True) if name in self.sliced else ():
            self.file.put(f"{name}_at_{end}", values.level(level))

    def _end_record(self, time: float, amounts: dict[str, budgets.Amounts]) -> None:
        assert self.file
        for name, (total, gain, _) in amounts.items():
            self.file.put(f"{name}_total", total)
            self.file.put(f"{name}_gain", gain)
        self.file.end(time)

    def _write_by_element(self, name: str, attempt: Deferred) -> None:
        """Corner values are too many to hold, so they are written at once. Layers that a column lacks are NaN."""
        model, layered = self.model, self.model.plan.observations.quantities[name].layered
        for k, layer in enumerate(model.whole_layers(model.observe(name), layered)):
            if layer is not None and self.file:
                for suffix in (suffix for suffix in ("_dg", "_face") if name in self.wanted[suffix]):
                    values = np.where((k < model.plan.geometry.layers)[:, None, None], layer, np.nan)
                    values = values.mean(axis=(1, 2)) if suffix == "_face" else values if layered else values[:, 0]
                    attempt(self.file.put, name + suffix, values, *[k] * layered)
