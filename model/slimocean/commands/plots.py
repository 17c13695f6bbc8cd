"""slimgen plot."""

import re
from argparse import Namespace
from pathlib import Path

import numpy as np

from slimgen.errors import InputError
from slimgen.files.text import seconds

from ..output.reading import Stored
from ..output.vtk import write_vtk
from .checks import need_plotting


def _plot_extremes(options: Namespace, path: Path) -> None:
    need_plotting()
    from ..output.flood_map import draw_extremes

    name = None if options.field == "flood" else options.field
    out = options.out or path.parent / f"{name or 'flood'}.png"
    draw_extremes(path, name, out)
    print(f"wrote {out}")


def plot(options: Namespace) -> None:
    is_folder, field = options.results.is_dir(), options.field or ""
    has_extremes = is_folder and (options.results / "extremes.nc").exists()
    if options.results.name == "extremes.nc" or (
        has_extremes and re.fullmatch(r"flood|.*_m(ax|in)(_time)?|.*wet_.*", field)
    ):
        return _plot_extremes(options, options.results / "extremes.nc" if is_folder else options.results)
    if has_extremes and not (
        field or options.out or options.vtk or options.stations or options.animate or options.section
    ):
        _plot_extremes(options, options.results / "extremes.nc")
    kind = "stations" if options.stations or options.results.name == "stations.nc" else "fields"
    path = options.results / f"{kind}.nc" if options.results.is_dir() else options.results
    if options.vtk:
        print(f"wrote {write_vtk(path, options.out or path.parent / 'vtk')}")
        return
    need_plotting()
    from ..output import pictures

    stored, record = Stored(path, kind), -1
    if options.time is not None:
        if (time := seconds(options.time)) is None or not stored.times[0] <= time <= stored.times[-1]:
            raise InputError(
                f"--time takes such as 12h, from {stored.times[0]:g} s to {stored.times[-1]:g} s, not {options.time}"
            )
        record = int(np.abs(stored.times - time).argmin())
    name = options.field or ("temperature" if options.section else "elevation")
    detail = "_stations" * (kind == "stations") + "_section" * bool(options.section)
    whole = not (options.field or detail or options.animate)
    out = options.out or path.parent / (
        "picture.png" if whole else f"{name}{detail}.{'gif' if options.animate else 'png'}"
    )
    if options.animate and out.suffix.lower() != ".gif":
        raise InputError(f"{out}: an animation is written as a .gif")
    if whole:
        pictures.overview(path, out, record)
    elif kind == "stations":
        pictures.draw_stations(stored, name, options.level, out)
    else:
        records = range(len(stored.times)) if options.animate else [record]
        pictures.draw_field(stored, name, records, options.level, options.section, out)
    print(f"wrote {out}")
