"""What the stored files have in common: format versions, safe writing, and the UGRID mesh."""

import errno
import os
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from slimgen import __version__
from slimgen.errors import InputError
from slimgen.files.crs import is_lon_lat, parsed_crs
from slimgen.files.netcdf import LOCK, library

from ..mesh.geometry import Geometry

FORMAT_VERSION = 5  # inputs/runs/own.py must be able to read it
# Classic NetCDF appends a record without moving anything, so a killed run leaves the earlier ones readable.
RECORD_FORMAT = "NETCDF3_64BIT_OFFSET"
LARGE_FORMAT = "NETCDF3_64BIT_DATA"  # for a record of 4 GiB or more in one variable; fewer programs read it
GRID_MAPPING = "crs"
_FULL = 2**16  # bytes that a full disk may still have free


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        with LOCK:
            yield
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        with suppress(OSError):  # HDF5 does not say why it failed
            cause = os.strerror(errno.ENOSPC) if shutil.disk_usage(path.parent).free < _FULL else cause
        raise InputError(f"{path}: cannot be written: {cause}") from None


def refuse_to_replace(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise InputError(f"{path} is already there; replace it with --overwrite, or choose another --out")


def draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.partial")


def publish(path: Path) -> None:
    """Puts a finished draft in place, and on the disk."""
    with open(draft_of(path), "rb") as draft:
        os.fsync(draft.fileno())
    os.replace(draft_of(path), path)


def set_aside(path: Path) -> Path:
    """Keeps a file that is about to be replaced under another name, which it returns."""
    backup = next(free for i in count(1) if not (free := path.with_suffix(f".superseded-{i}.nc")).exists())
    with writing(backup):
        try:
            os.link(path, backup)
        except OSError:
            shutil.copyfile(path, backup)
    return backup


def discard(dataset: Any, path: Path) -> None:
    """Gives up a draft, and the space that it took."""
    if dataset is not None and dataset.isopen():
        with suppress(OSError, RuntimeError):
            dataset._close(False)  # close() would leave the handle marked open, and crash when it is collected
    with suppress(OSError):
        draft_of(path).unlink()


@contextmanager
def drafted(path: Path, kind: str, file_format: str = RECORD_FORMAT) -> Iterator[Any]:
    """A new NetCDF file that appears whole or not at all."""
    dataset = None
    with writing(path):
        try:
            dataset = new_dataset(path, kind, file_format)
            yield dataset
            dataset.sync()
            dataset.close()
            publish(path)
        finally:
            discard(dataset, path)


def new_dataset(path: Path, kind: str, file_format: Any) -> Any:
    dataset = library().Dataset(draft_of(path).absolute(), "w", format=file_format)
    dataset.set_fill_off()
    dataset.setncatts(
        {
            "Conventions": "CF-1.8 UGRID-1.0",
            "source": f"slimgen {__version__}",
            "slimgen_file": kind,
            "format_version": np.int32(FORMAT_VERSION),
        }
    )
    return dataset


def write_text(path: Path, text: str) -> None:
    with writing(path):
        try:
            draft_of(path).write_text(text, encoding="utf-8")
            publish(path)
        finally:
            discard(None, path)


def crc32_of(values: np.ndarray, running: int = 0) -> int:
    return zlib.crc32(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).data, running)


def check_kind(dataset: Any, path: Path, kind: str) -> None:
    if getattr(dataset, "slimgen_file", None) != kind or not isinstance(
        getattr(dataset, "format_version", None), np.integer
    ):
        raise InputError(f"{path}: this is not a {kind} file of slimgen")
    if dataset.format_version > FORMAT_VERSION:
        raise InputError(
            f"{path}: it has format version {dataset.format_version}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade slimgen"
        )


def define(dataset: Any, name: str, kind: Any, dimensions: tuple[str, ...], **attributes: Any) -> Any:
    if name in dataset.variables or (name in dataset.dimensions and dimensions != (name,)):
        raise InputError(f"the results need the name {name} for something else; rename the tracer, state or output")
    variable = dataset.createVariable(name, kind, dimensions)
    variable.setncatts({key: value for key, value in attributes.items() if not isinstance(value, str) or value})
    return variable


def define_position(dataset: Any, prefix: str, crs: str | None) -> None:
    for axis, word, direction in (("x", "longitude", "east"), ("y", "latitude", "north")):
        name, unit = (word, f"degrees_{direction}") if is_lon_lat(crs) else (f"projection_{axis}_coordinate", "m")
        define(
            dataset,
            f"{prefix}_{axis}",
            "f8",
            (prefix,),
            standard_name=name,
            units=unit,
            grid_mapping=GRID_MAPPING if crs else "",
        )
    if crs:
        dataset.crs = crs
        define(dataset, GRID_MAPPING, "i4", (), **parsed_crs(crs).to_cf(), **_for_qgis(crs))


def _for_qgis(crs: str) -> dict[str, Any]:
    """MDAL, which reads meshes for QGIS, passes over CF's attributes and looks for these."""
    code = parsed_crs(crs).to_epsg(min_confidence=100)
    return {"epsg": np.int32(code)} if code else {"wkt": parsed_crs(crs).to_wkt()}


def described(dataset: Any, name: str) -> dict[str, str]:
    """What a quantity's variable needs beside its names and units."""
    return {
        "grid_mapping": GRID_MAPPING if GRID_MAPPING in dataset.variables else "",
        "positive": "up" if name == "z" else "",
    }


def define_mesh(dataset: Any, geometry: Geometry) -> dict[str, np.ndarray]:
    """Returns the values to write once all is defined; defining after writing would move the whole file."""
    mesh = geometry.mesh
    dataset.reference_level, dataset.smoothing_version = geometry.reference_level, np.int32(geometry.smoothing_version)
    if geometry.film is not None:
        dataset.film = geometry.film
    if geometry.bed_moves:
        dataset.bed_moves = np.int32(1)
    if geometry.partners is not None:
        walls = mesh.ends(np.flatnonzero(geometry.partners.ravel() > np.arange(geometry.partners.size)))
        dataset.wall_nodes = walls.ravel().astype(np.int32)
    for name, length in (("node", len(mesh.points)), ("face", len(mesh.triangles)), ("corner", 3)):
        dataset.createDimension(name, length)
    define(
        dataset,
        "mesh",
        "i4",
        (),
        cf_role="mesh_topology",
        topology_dimension=np.int32(2),
        node_coordinates="node_x node_y",
        face_node_connectivity="face_nodes",
        face_dimension="face",
    )
    define_position(dataset, "node", mesh.crs)
    define(dataset, "face_nodes", "i4", ("face", "corner"), cf_role="face_node_connectivity", start_index=np.int32(0))
    define(
        dataset,
        "depth",
        "f8",
        ("node",),
        standard_name="sea_floor_depth_below_geoid",
        units="m",
        positive="down",
        grid_mapping=GRID_MAPPING if mesh.crs else "",
        **on_mesh("node"),
    )
    return {
        "mesh": np.zeros((), np.int32),
        "node_x": mesh.points[:, 0],
        "node_y": mesh.points[:, 1],
        "face_nodes": mesh.triangles,
        "depth": geometry.depth,
    }


def has_moved_bed(dataset: Any, path: Path) -> bool:
    """Whether the file's bed lies `bed_change` above its `depth`."""
    if not (moves := "bed_change" in dataset.variables) and "bed_moves" in dataset.ncattrs():
        raise InputError(f"{path}: its bed moved, and it has lost its bed_change, so it cannot be read")
    return moves


def on_mesh(location: str) -> dict[str, str]:
    return {"mesh": "mesh", "location": location, "coordinates": "node_x node_y" * (location == "node")}
