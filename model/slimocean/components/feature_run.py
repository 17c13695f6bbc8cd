"""A feature's part in a running model. Under MPI, all ranks call each method together unless it says otherwise."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..storage.records import RecordFile

# Given what reads some pieces from a checkpoint's dataset, it has the leading rank read them, and yields them on all.
CheckpointReader = Callable[[Callable[[Any], Iterator[Any]]], Iterator[Any]]


class CheckpointPart(Protocol):
    """What a feature stores in a checkpoint beside its fields."""

    @property
    def header(self) -> dict[str, Any]: ...

    def define(self, dataset: Any) -> None:
        """Defines its variables. Only the leading rank calls this."""

    def values(self) -> Iterator[tuple[str, slice, np.ndarray]]:
        """Yields each variable's name, a place in it, and what to write there."""


class Records(Protocol):
    """A feature's files of records, which only the leading rank holds."""

    every: float
    file: RecordFile | None
    notes: list[str]

    def is_new(self) -> bool: ...

    def write(self, time: float) -> None: ...


class FeatureRun:
    def begin(self, time: float) -> None:
        """Comes once the state is that of the run's beginning."""

    def lead_step(self, length: float) -> bool:
        """Comes before each step or part of one is tried, with its parameters set. Says whether it is short enough."""
        return True

    def follow_step(self, end: float, length: float) -> None:
        """Comes after each step, and after each part of one that was halved."""

    def check(self) -> None:
        """Raises an error if anything has gone wrong since the last check."""

    def amounts(self) -> dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Gives each budget's content, gain and size, for each square metre of the rank's own triangles.

        Under a tracer's name, they are added to that tracer's.
        """
        return {}

    def checkpoint_part(self) -> CheckpointPart | None:
        return None

    def restore(self, entry: Any, checkpoint: CheckpointReader, path: Path) -> None:
        """Reads its part of a checkpoint, whose header has this `entry` for it, or None."""

    def open_records(self, folder: Path, resume_at: float | None) -> Records | None:
        return None

    def write_snapshots(self, folder: Path, time: float) -> None:
        """Writes the feature's `snapshot_files`."""

    def notes(self) -> list[str]:
        """Says what the user should know of the run so far."""
        return []

    def summary(self, steps: int) -> tuple[dict[str, Any], list[str]]:
        """Gives entries for summary.json, and lines for the end of a run."""
        return {}, []
