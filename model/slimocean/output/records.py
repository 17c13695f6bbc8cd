"""A NetCDF file that grows by one record at a time, and that a restart continues."""

import os
from collections.abc import Callable
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from slimgen.errors import InputError
from slimgen.files import netcdf

from . import files

Definition = Callable[[Any], dict[str, np.ndarray]]


class RecordFile:
    """Only the leading rank has one. `definition` defines the variables, and returns the values of the steady ones."""

    def __init__(self, path: Path, kind: str, start: datetime, definition: Definition, resume_at: float | None) -> None:
        self.path, self.kind, self.notes = path, kind, list[str]()
        self._units, self._definition = f"seconds since {start:%Y-%m-%d %H:%M:%S}", definition
        if resume_at is not None and path.exists():
            self._continue(resume_at)
        else:
            with files.drafted(path, kind) as dataset:
                self._define(dataset)
        with files.writing(path):
            self.dataset = netcdf.library().Dataset(path.absolute(), "a")
            self.dataset.set_fill_off()
            self.count = len(self.dataset.dimensions["time"])
            self.last_time = float(self.dataset["time"][-1]) if self.count else -np.inf
            self._record_bytes = sum(
                v.dtype.itemsize * int(np.prod(v.shape[1:])) + 3
                for v in self.dataset.variables.values()
                if "time" in v.dimensions
            )

    def _define(self, dataset: Any) -> None:
        dataset.createDimension("time", None)
        files.define(
            dataset, "time", "f8", ("time",), standard_name="time", units=self._units, calendar="proleptic_gregorian"
        )
        for name, values in self._definition(dataset).items():
            dataset[name][...] = values

    def _continue(self, time: float) -> None:
        """Records after the checkpoint will be made again. The file that holds them is kept under another name."""
        with netcdf.opened(self.path) as old, netcdf.library().Dataset("layout", "w", diskless=True) as layout:
            files.check_kind(old, self.path, self.kind)
            self._define(layout)
            if _outline(old) != _outline(layout):
                differing = sorted({name for name, *_ in set(_outline(old)) ^ set(_outline(layout))})
                raise InputError(
                    f"{self.path}: this run would write other variables than it holds ({', '.join(differing)}); "
                    "restart with another --out"
                )
            times = netcdf.floats(old["time"])
            kept = int(
                np.sum(np.logical_and.accumulate((times <= time * (1 + 1e-12)) & (np.diff(times, prepend=-1) > 0)))
            )
        if kept == len(times):
            return
        backup = next(path for i in count(1) if not (path := self.path.with_suffix(f".superseded-{i}.nc")).exists())
        with files.drafted(self.path, self.kind) as new, netcdf.library().Dataset(self.path.absolute()) as old:
            self._define(new)
            old.set_auto_mask(False)
            for record in range(kept):
                for name, variable in old.variables.items():
                    for part in (
                        np.ndindex(variable.shape[1:2] if variable.ndim > 2 else ())
                        if "time" in variable.dimensions
                        else ()
                    ):
                        new[name][(record, *part)] = variable[(record, *part)]
            try:
                os.link(self.path, backup)
            except OSError:
                self.path.rename(backup)
        self.notes.append(f"{self.path} had records after the checkpoint; they are kept in {backup.name}")

    def begin(self) -> None:
        """Claims the record's space first, so that a full disk cannot leave half a record."""
        with files.writing(self.path), open(self.path, "r+b") as file:
            size = os.fstat(file.fileno()).st_size
            if hasattr(os, "posix_fallocate"):
                try:
                    os.posix_fallocate(file.fileno(), size, self._record_bytes)
                finally:
                    file.truncate(size)

    def put(self, name: str, values: np.ndarray | float, *index: int) -> None:
        with files.writing(self.path):
            self.dataset[name][(self.count, *index)] = values

    def end(self, time: float) -> None:
        """Only now does the header count the record."""
        self.put("time", time)
        with files.writing(self.path):
            self.dataset.sync()
        self.count, self.last_time = self.count + 1, time

    def flush(self) -> None:
        with files.writing(self.path), open(self.path, "rb") as file:
            os.fsync(file.fileno())

    def close(self) -> None:
        with netcdf.LOCK:
            self.dataset._close(False)


def _outline(dataset: Any) -> list[tuple[Any, ...]]:
    return sorted(
        (name, variable.shape["time" in variable.dimensions :], variable.units if name == "time" else "")
        for name, variable in dataset.variables.items()
    )
