"""stations.nc: the solution itself, not a nodal average, at chosen points."""

from pathlib import Path
from typing import Any

import numpy as np

from ..model import Model
from ..scheme.observing import WATER_LEVEL
from ..storage import files
from ..storage.records import RecordFile

_NAME_BYTES = 64  # at the least


class StationsFile:
    def __init__(self, model: Model, path: Path, resume_at: float | None) -> None:
        self.model, self.stations = model, model.plan.stations
        triangles, weights, _ = (np.array(column) for column in zip(*self.stations.values(), strict=True))
        local = model.domain.local_index[triangles]
        self.mine = np.flatnonzero((local >= 0) & (local < model.domain.owned))
        self.elements, self.weights = local[self.mine], weights[self.mine, None]
        self.layers, self.deepest = model.plan.geometry.layers[triangles], model.plan.geometry.size.most_layers
        self.quantities = {
            name: q for name, q in model.plan.observations.quantities.items() if q.default and name != "w"
        }
        self.file = model.communicator.leader_does(
            lambda: RecordFile(path, "stations", model.plan.case.time.start, self._define, resume_at)
        )

    def _define(self, dataset: Any) -> dict[str, np.ndarray]:
        dataset.featureType = "timeSeries"
        for name, length in (
            ("station", len(self.stations)),
            ("name_length", max(_NAME_BYTES, *(len(name.encode()) for name in self.stations))),
            ("level", self.deepest + 1),
        ):
            dataset.createDimension(name, length)
        files.define(
            dataset, "station_name", "S1", ("station", "name_length"), cf_role="timeseries_id", _Encoding="utf-8"
        )
        files.define_position(dataset, "station", self.model.plan.geometry.mesh.crs)
        for name, quantity in self.quantities.items():
            files.define(
                dataset,
                name,
                self.model.machine.device.dtype,
                ("time", *["level"] * quantity.layered, "station"),
                units=quantity.units,
                long_name=quantity.long_name,
                standard_name=quantity.standard_name,
                coordinates="station_x station_y station_name",
                **files.described(dataset, name),
            )
        points = np.array([point for _, _, point in self.stations.values()])
        names = np.array(list(self.stations))
        return {"station_name": names, "station_x": points[:, 0], "station_y": points[:, 1]}

    def _sampled(self, name: str) -> np.ndarray:
        """Gives a quantity at this rank's stations, as [level, station] or [station]."""
        layer = self.model.observe(name, self.elements)
        if not self.model.plan.observations.observable[name].layered:
            return (layer(0) * self.weights).sum(axis=-1)[:, 0]
        tops, bottoms = np.array([(layer(k) * self.weights).sum(axis=-1) for k in range(self.deepest)]).transpose(
            2, 0, 1
        )
        counts = self.layers[self.mine]
        levels = np.concatenate([tops[:1], (bottoms[:-1] + tops[1:]) / 2, bottoms[-1:]])
        return np.where(
            np.arange(self.deepest + 1)[:, None] < counts, levels, bottoms[counts - 1, np.arange(len(counts))]
        )

    def _by_the_shore(self, found: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """A station reads the level of the water in its triangle, or its own ground if that is higher."""
        bed, nodes = self.model.plan.bed, self.model.domain.nodes[self.elements]
        rise = self.model.bed_rise(self.elements)
        ground = bed.elevation(nodes, bed.film) + (rise.reshape(-1, 3) if isinstance(rise, np.ndarray) else rise)
        dry = (ground * self.weights[:, 0]).sum(axis=-1)
        elevation = np.minimum(np.maximum(self._sampled(WATER_LEVEL), dry), found["elevation"])
        depth = np.maximum(found["water_depth"] + elevation - found["elevation"], bed.film)
        if "z" in found:
            found["z"] = elevation + (found["z"] - found["elevation"]) * depth / found["water_depth"]
        return found | {"elevation": elevation, "water_depth": depth}

    def write(self) -> None:
        model, file = self.model, self.file
        found = {name: self._sampled(name) for name in self.quantities}
        parts = model.communicator.gather(
            (self.mine, self._by_the_shore(found) if model.physics.wet_dry.moves else found)
        )

        def append() -> None:
            assert file and parts
            if file.last_time < model.time * (1 - 1e-12):
                order = np.argsort(np.concatenate([mine for mine, _ in parts]))
                file.begin()
                for name in self.quantities:
                    file.put(name, np.concatenate([values[name] for _, values in parts], axis=-1)[..., order])
                file.end(model.time)

        model.communicator.leader_does(append)
