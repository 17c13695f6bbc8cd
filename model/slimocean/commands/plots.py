"""slimgen plot."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from slimgen.errors import InputError

from ..inputs import report
from ..output.maps.reading import MapFile, lacking, map_files
from ..output.maps.subject import Subject, record_at
from ..output.series import PLACES, SeriesFile, is_series
from ..output.vtk import write_vtk
from ..storage.reading import Stored
from .checks import need_plotting

if TYPE_CHECKING:
    from ..output.maps.colours import View

_PARTICLE_VIEWS = ("tracks", "concentration", "connectivity", "self-recruitment")
_VIEW_OF_FILE = {"particles.nc": "tracks", "concentration.nc": "concentration", "connectivity.nc": "connectivity"}
_OF_MAPS = ("minus", "limits", "log", "extent", "arrows")


def _refuse(options: Namespace, what: str, *flags: str) -> None:
    if given := [flag for flag in flags if getattr(options, flag)]:
        raise InputError(f"--{given[0]} does not apply to {what}")


def _pass_over(options: Namespace, what: str, *flags: str) -> None:
    for flag in (flag for flag in flags if getattr(options, flag)):
        report.note(f"--{flag} has no effect on {what}")


def _picture_file(options: Namespace, usual: Path) -> Path:
    out: Path = options.out or usual.with_suffix(".gif" if options.animate else ".png")
    if options.animate and out.suffix.lower() != ".gif":
        raise InputError(f"{out}: an animation is written as a .gif")
    if out.suffix.lower() in (".tif", ".tiff"):
        report.note(f"{out} is only a picture, with no georeference and no values; `slimgen export` writes a GeoTIFF")
    return out


def _particle_view(results: Path, field: str) -> str | None:
    """A tracer of the same name comes first."""
    if not results.is_dir():
        return (field if field in _PARTICLE_VIEWS else None) or _VIEW_OF_FILE.get(results.name)
    if not (results / "particles.nc").exists():
        return None
    if not (results / "fields.nc").exists():
        return field or "tracks"
    return field if field in _PARTICLE_VIEWS and field not in Stored(results / "fields.nc").names else None


def _plot_particles(options: Namespace, view: str) -> Path:
    _refuse(options, "the particles' pictures", *_OF_MAPS)
    from ..output import particle_pictures as pictures

    if view not in _PARTICLE_VIEWS:
        raise InputError(f"{options.results} has particles alone; choose one of {', '.join(_PARTICLE_VIEWS)}")
    if options.animate and view != "tracks":
        raise InputError("of the particles' pictures, only tracks can be animated")
    folder = options.results if options.results.is_dir() else options.results.parent
    mesh, out = Stored(folder / "concentration.nc", "concentration"), _picture_file(options, folder / view)
    record = record_at(mesh.times, options.time)
    if view == "tracks":
        pictures.draw_tracks(folder / "particles.nc", mesh, options.group, record, options.animate, out)
    elif view == "concentration":
        pictures.draw_concentration(mesh, options.group, record, out)
    elif view == "connectivity":
        pictures.draw_matrix(folder / "connectivity.nc", options.group, out)
    else:
        pictures.draw_recruitment(folder / "connectivity.nc", mesh, options.group, out)
    return out


def _series_files(options: Namespace) -> list[SeriesFile]:
    """Gives the files of series that are asked for, or none if a map is."""
    results, field = options.results, options.field
    if not results.is_dir():
        return [SeriesFile(results)] if options.stations or is_series(results) else []
    if options.stations:
        return [SeriesFile(results / "stations.nc")]
    names = []
    for path in filter(Path.exists, map_files(results)):
        names += MapFile(path).names
        if not field or field in names:
            return []
    held = [SeriesFile(path) for place in PLACES if (path := results / f"{place}s.nc").exists()]
    if held and not (found := [file for file in held if not field or field in file.units]):
        raise lacking(results, field, [*names, *(name for file in held for name in file.units)])
    return found if held else []


def _plot_series(options: Namespace, held: list[SeriesFile], view: "View") -> Path:
    from ..output.series_picture import draw_series

    _refuse(options, "series", "extent", "arrows")
    _pass_over(options, "series", "time", "section", "animate")
    first, minus = held[0], options.minus
    name = options.field or next(name for name in ("elevation", "discharge", *first.units) if name in first.units)
    held = [file for file in held if name in file.units] or held
    others = [minus and SeriesFile(minus / file.path.name if minus.is_dir() else minus) for file in held]
    detail = "".join(f"_{file.place}s" for file in held) + "_difference" * bool(minus)
    out = _picture_file(options, first.path.parent / f"{name}{detail}")
    draw_series(list(zip(held, others, strict=True)), name, options.level, view, out)
    return out


def _plot_flood(options: Namespace, path: Path, view: "View") -> Path:
    from ..output.flood_map import draw_extremes

    _pass_over(options, "the extremes", "time", "level")
    draw_extremes(path, None, out := _picture_file(options, path.parent / "flood"), view)
    return out


def _plot_maps(options: Namespace, view: "View") -> list[Path]:
    from ..output.maps.drawing import draw_map
    from ..output.maps.slices import draw_slice
    from ..output.pictures import overview

    results, file = options.results, MapFile(map_files(options.results)[0])
    is_plain = not any(getattr(options, flag) for flag in ("minus", "limits", "log", "arrows", "section", "animate"))
    if is_plain and not options.field and file.kind == "fields":
        record, extremes = record_at(file.times, options.time), results / "extremes.nc"
        _pass_over(options, "the overview", "level")
        overview(file.path, out := _picture_file(options, file.path.parent / "picture"), record, options.extent)
        return [_plot_flood(options, extremes, view), out] if extremes.exists() and not options.out else [out]
    usual = {"fields": "temperature" if options.section else "elevation", "extremes": "flood"}
    name = options.field or usual.get(file.kind) or next((n for n in file.names if n.endswith("_amplitude")), "bed")
    subject = Subject(results, name, options.level, options.minus)
    if is_plain and name == "flood" and subject.file.kind == "extremes":
        return [_plot_flood(options, subject.file.path, view)]
    if options.animate and not subject.is_timed:
        raise InputError(f"{subject.file.path}: {name} does not change with time, so it cannot be animated")
    record = subject.record(options.time)
    records = range(len(subject.file.times)) if options.animate else [record]
    _pass_over(options, "an animation", *["time"] * options.animate)
    detail = "_section" * bool(options.section) + "_difference" * bool(options.minus)
    out = _picture_file(options, subject.file.path.parent / f"{name}{detail}")
    if options.section:
        _refuse(options, "a section", "extent", "arrows")
        _pass_over(options, "a section", "level")
        draw_slice(subject, options.section, records, view, out)
    else:
        draw_map(subject, records, view, out)
    return [out]


def _written(options: Namespace) -> list[Path]:
    if options.vtk:
        _refuse(options, "--vtk", *_OF_MAPS)
        path = options.results / "fields.nc" if options.results.is_dir() else options.results
        return [write_vtk(path, options.out or path.parent / "vtk")]
    need_plotting()
    from ..output.maps.colours import View

    if of_particles := _particle_view(options.results, options.field or ""):
        return [_plot_particles(options, of_particles)]
    _pass_over(options, "anything but particles", "group")
    view = View(options.limits, options.log, options.extent, options.arrows)
    if held := _series_files(options):
        return [_plot_series(options, held, view)]
    return _plot_maps(options, view)


def plot(options: Namespace) -> None:
    with (said := report.Report()).collecting():
        paths = _written(options)
    print(*(f"note: {note}" for note in said.notes), *(f"wrote {path}" for path in paths), sep="\n")
