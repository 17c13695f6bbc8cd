"""A boundary's tide, from whichever kind of file gives it."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from slimgen.errors import InputError
from slimgen.files import netcdf
from slimgen.files.text import read_bytes, read_text, suggestion
from slimgen.meshes.formats.lines import Lines, leading_numbers

from ..case.schema import Tide
from ..inputs.places import Period, Places
from ..inputs.sampling import sampled_once
from ..inputs.sources import Constant, FileSource
from ..inputs.tables import Table, read_table
from . import atlases
from .astronomy import CONSTITUENTS, Wave, constituent, standard_name

_TABLE_REACH = 6  # how many of its own spacings a table may be from the boundary


@dataclass
class Harmonic:
    """A exp(−i lag) at each place: of the elevation, and perhaps of the transports east and north."""

    wave: Wave
    values: dict[str, np.ndarray] = field(default_factory=dict)


def read_tide(tide: Tide, places: Places, period: Period, open_ranks: np.ndarray | None = None) -> list[Harmonic]:
    """`open_ranks` gives each place's position in the mesh's list of open nodes, which a fort.15 follows."""
    if bool(tide.file) == bool(tide.amplitude):
        raise tide.key.error("give either file or amplitude")
    wanted = list(dict.fromkeys(map(standard_name, tide.constituents)))
    found: dict[str, Harmonic] = {}
    offered: list[str] = []

    def slot(name: str) -> dict[str, np.ndarray] | None:
        offered.append(name)
        if name not in (wanted or CONSTITUENTS):
            return None
        return found.setdefault(
            name, Harmonic(Wave.of(name, period.start if tide.astronomy else None, tide.key))
        ).values

    if tide.amplitude:
        if len(tide.amplitude) != len(wanted) or len(tide.phase) not in (0, len(wanted)):
            raise tide.key.error("give one amplitude, and one phase or none, for each of the constituents")
        for name, size, lag in zip(wanted, tide.amplitude, tide.phase or [Constant(0)] * len(wanted), strict=True):
            values = slot(name)
            assert values is not None
            amplitude, degrees = (sampled_once(source, "tide", places, period) for source in (size, lag))
            values["elevation"] = amplitude * np.exp(-1j * np.radians(degrees))
    for path, named in _files(tide):
        if (charts := _charts(path)) is not None or not named:
            for chart in charts or []:
                if (values := slot(chart.constituent)) is not None and chart.quantity not in values:
                    values[chart.quantity] = chart.sample(places)
        elif (waves := _fort15(path, open_ranks)) is not None:
            offered += waves
            found |= {name: harmonic for name, harmonic in waves.items() if name in (wanted or waves)}
        else:
            table = read_table(path)
            names = np.array([standard_name(name) for name in table.texts(table.column("constituent", "name"))])
            for name in dict.fromkeys(names.tolist()):
                if not wanted:
                    constituent(name, f"{path}, line {table.lines[names.tolist().index(name)]}")
                if (values := slot(name)) is not None:
                    values["elevation"] = _from_table(table, names == name, places)
    for name in wanted or ["any constituent"] * (not found):
        if "elevation" not in getattr(found.get(name), "values", {}):
            raise tide.key.error(
                f"the files have no elevation for {name} (they have {', '.join(dict.fromkeys(offered)) or 'none'})"
                + suggestion(name, offered)
            )
    return [harmonic for harmonic in found.values() if "elevation" in harmonic.values]


def _files(tide: Tide) -> list[tuple[Path, bool]]:
    """Each file, and whether the case named it by itself; others that hold no tides are passed over."""
    files = []
    for path in FileSource(str(tide.key), tide.file).paths:
        files += (
            [(other, False) for other in sorted(path.iterdir()) if other.is_file()] if path.is_dir() else [(path, True)]
        )
    return files


def _charts(path: Path) -> list[atlases.Chart] | None:
    if netcdf.is_netcdf(path):
        return atlases.netcdf_charts(path)
    if order := atlases.otis_order(path):
        return list(atlases.otis_charts(path, order))
    if read_bytes(path, 2) == b"\0\0":  # OTIS's grid file
        return []
    if atlases.is_got_text(read_bytes(path, 1000).decode("latin-1")):
        return [atlases.got_chart(read_text(path), path)]
    return None


def _from_table(table: Table, rows: np.ndarray, places: Places) -> np.ndarray:
    """The three nearest rows, weighted by the inverse square of their distance. One row holds everywhere."""
    from scipy.spatial import KDTree

    amplitude = table.numbers(table.column("amp_m", "amplitude", "amp"))[rows]
    lag = table.numbers(table.column("greenwich_phase_lag_deg", "phase", "phase_deg", "lag"))[rows]
    values = amplitude * np.exp(-1j * np.radians(lag))
    if len(values) == 1:
        return np.full(places.shape, values[0])
    x, y = (
        table.numbers(table.column(*names))[rows] for names in (("lon", "longitude", "x"), ("lat", "latitude", "y"))
    )
    degrees = places.lon_lat if table.find("lon", "longitude") is not None else None

    def spread(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        lam, phi = np.radians(x), np.radians(y)
        return np.stack(
            [x, y] if degrees is None else [np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=1
        )

    tree = KDTree(spread(x, y))
    distance, nearest = tree.query(spread(*(degrees or (places.x, places.y))), min(3, len(values)))
    spacing = tree.query(tree.data, 2)[0][:, 1].max()
    if len(far := np.flatnonzero(distance[:, 0] > _TABLE_REACH * spacing)):
        raise InputError(f"{table.path}: no row is near the open boundary at {places.describe(far[0])}")
    weights = np.maximum(distance, 1e-12) ** -2
    return (values[nearest] * weights).sum(axis=1) / weights.sum(axis=1)


def _fort15(path: Path, open_ranks: np.ndarray | None) -> dict[str, Harmonic] | None:
    """Finds the block of boundary constituents by its shape, since what precedes it depends on many switches.

    The block is a count; a name and three numbers for each; then for each a name and a row for every open node.
    """
    text = read_text(path)
    if not (path.suffix == ".15" or re.search(r"\bNBFR\b|\bNFOVER\b", text, re.IGNORECASE)):
        return None
    lines = Lines(text, path)
    rows = [leading_numbers(line) for line in lines.lines] + [[]] * 2
    for start, row in enumerate(rows):
        count = int(row[0]) if len(row) == 1 and row[0] == int(row[0]) and 0 < 2 * row[0] < len(rows) - start - 2 else 0
        heads = range(start + 1, start + 1 + 2 * count, 2)
        if count and all(not rows[i] and len(rows[i + 1]) == 3 and rows[i + 1][0] < 0.01 for i in heads):
            break
    else:
        raise InputError(f"{path}: it has no tidal constituents for an open boundary (NBFR)")
    if open_ranks is None or (open_ranks < 0).any():
        raise InputError(f"{path}: a fort.15 gives tides only for the open boundary of its own fort.14")
    lines.position, waves = start + 1 + 2 * count, {}
    for head in heads:
        name, (frequency, factor, argument) = (
            standard_name(re.split(r"[\s!]+", lines.lines[head].strip())[0]),
            rows[head + 1],
        )
        lines.row(0, f"the name of {name}")
        length = next(i for i, row in enumerate(rows[lines.position :]) if len(row) != 2)
        if length <= open_ranks.max():
            raise lines.error(
                lines.position + length, f"{name} has values for {length} nodes, and the mesh has more open nodes"
            )
        amplitude, lag = lines.block(length, 2, 2, "an amplitude and a phase")[open_ranks].T
        wave = Wave(name, frequency, None, math.radians(argument), factor)
        waves[name] = Harmonic(wave, {"elevation": amplitude * np.exp(-1j * np.radians(lag))})
    return waves
