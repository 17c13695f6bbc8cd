"""What a case file may give for a value: a number, a formula or a file."""

import glob
from dataclasses import dataclass
from datetime import UTC, timezone
from pathlib import Path

from slimgen.errors import InputError

from .formula import Formula
from .quantities import UNITS, Conversion, Quantity, plain_unit


@dataclass(frozen=True)
class FileSource:
    place: str
    files: tuple[Path, ...]  # each may be a pattern with * or ?
    variable: tuple[str, ...] = ()  # several are added up; in a table, the column
    crs: str | None = None
    positive: str | None = None
    units: str | None = None
    scale: float = 1.0
    offset: float = 0.0
    hold: bool = False
    max_gap: float | None = None
    accumulation: float = 3600.0
    day_first: bool | None = None
    utc_offset: timezone = UTC

    @property
    def paths(self) -> list[Path]:
        found = []
        for path in self.files:
            if path.exists() or not any(mark in path.name for mark in "*?["):
                found.append(path)
            elif matches := sorted(glob.glob(path.name, root_dir=path.parent)):
                found += [path.parent / match for match in matches]
            else:
                raise InputError(f"{self.place}: no file matches {path}")
        return found

    def conversion(self, quantity: Quantity, units: str, what: str) -> Conversion:
        """From the file's units, or those that the case gives instead, and then by the case's scale and offset."""
        unit, known = plain_unit(self.units or units), UNITS.get(quantity.dimension, {})
        if unit and known and unit not in known:
            raise InputError(
                f"{what} is in {self.units or units!r}, which is no known unit of {quantity.name}; "
                f"give units = one of {', '.join(list(known)[:6])}"
            )
        scale, offset = known.get(unit, (1.0, 0.0))
        return scale * self.scale, offset * self.scale + self.offset


@dataclass(frozen=True)
class FormulaSource:
    formula: Formula
    every: float | None = None  # how often a formula in t is sampled


@dataclass(frozen=True)
class Constant:
    value: float
    place: str = ""


Source = Constant | FormulaSource | FileSource


def place_of(source: Source) -> str:
    return source.formula.place if isinstance(source, FormulaSource) else source.place
