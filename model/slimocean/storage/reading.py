"""Stored fields, concentrations or stations, read back for pictures and for VTK."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from slimgen.errors import InputError
from slimgen.files import netcdf
from slimgen.files.text import suggestion

from ..mesh.geometry import VerticalReference
from . import files


class Stored:
    def __init__(self, path: Path, kind: str = "fields") -> None:
        self.path, place = path, "station" if kind == "stations" else "node"
        with netcdf.opened(path) as dataset:
            files.check_kind(dataset, path, kind)
            self.times = netcdf.floats(dataset["time"])
            self.start = datetime.fromisoformat(dataset["time"].units.partition("since ")[2])
            self.degrees = "degree" in dataset[f"{place}_x"].units
            self.x, self.y = (netcdf.floats(dataset[f"{place}_{axis}"]) for axis in "xy")
            self.bed_moves = kind == "fields" and files.has_moved_bed(dataset, path)
            series = {
                name: v
                for name, v in dataset.variables.items()
                if v.dimensions[:1] == ("time",) and v.dimensions[-1] == place
            }
            self._units = {name: variable.units for name, variable in series.items()}
            self._levels = {name: variable.shape[1] for name, variable in series.items() if variable.ndim == 3}
            if place == "node":
                self.triangles, self.depth = np.asarray(dataset["face_nodes"][:]), netcdf.floats(dataset["depth"])
                self.reference = VerticalReference(
                    float(getattr(dataset, "reference_level", 0.0)), int(getattr(dataset, "smoothing_version", 1))
                )
                self.node_layers = np.asarray(dataset["node_layers"][:]) if "node_layers" in dataset.variables else None
            self.stations = [] if place == "node" else [str(name) for name in dataset["station_name"][:]]
        if not len(self.times):
            raise InputError(f"{path}: it has no records")
        self.x = self.unwrapped(self.x)
        self.unit = ("degrees", 1.0) if self.degrees else ("km", 1e3) if np.ptp(self.x) > 3e3 else ("m", 1.0)
        self._velocity: tuple[str, ...] = next(
            (pair for pair in (("u", "v"), ("u_mean", "v_mean")) if set(pair) <= self._units.keys()), ()
        )
        self.names = [*self._units, *["speed"] * bool(self._velocity)]

    def unwrapped(self, x: np.ndarray) -> np.ndarray:
        return x - 360 * np.round((x - self.x[0]) / 360) if self.degrees else x

    def _stored_name(self, name: str) -> str:
        if name not in self.names:
            raise InputError(
                f"{self.path}: it has no {name}{suggestion(name, self.names) or ', only ' + ', '.join(self.names)}"
            )
        return name if name in self._units else self._velocity[0]

    def layered(self, name: str) -> bool:
        return self._stored_name(name) in self._levels

    def levels(self, name: str) -> int:
        return self._levels.get(self._stored_name(name), 1)

    def label(self, name: str) -> str:
        return {"1": "", "degree_Celsius": "°C", "m s-1": "m/s", "s-1": "1/s"}.get(
            unit := self._units[self._stored_name(name)], unit
        )

    def date(self, record: int) -> str:
        return f"{self.start + timedelta(seconds=self.times[record]):%Y-%m-%d %H:%M:%S}"

    def values(self, name: str, record: int, level: int | None = None) -> np.ndarray:
        if self._stored_name(name) != name:
            return np.hypot(*(self.values(part, record, level) for part in self._velocity))
        if level is not None and self.layered(name) and not -self.levels(name) <= level < self.levels(name):
            raise InputError(f"{self.path}: its levels are 0 to {self.levels(name) - 1}")
        with netcdf.opened(self.path) as dataset:
            return netcdf.floats(dataset[name], (record, level) if level is not None and self.layered(name) else record)
