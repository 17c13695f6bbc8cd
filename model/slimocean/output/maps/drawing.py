"""Maps: a quantity's colours, the coast, the current's arrows and the tide's phases."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from slimgen.files.crs import LON_LAT, transformed

from ...equations.bed import BED_CHANGE
from ...inputs import report
from ..figures import as_text, new_figure, save_frames, unit_text
from .colours import ColourScale, View, scale_for
from .contours import Box, lines_at, round_values
from .ground import Ground
from .sheets import Sheet, SheetDifference, touching
from .subject import Subject

LAND = "0.85"
_FEWEST_TRIANGLES, _ARROWS = 5000, 26
_HALO = [withStroke(linewidth=2.2, foreground="white")]


def _aspect(ground: Ground, box: Box) -> float:
    return 1 / np.cos(np.radians((box[1] + box[3]) / 2)) if ground.degrees else 1.0


def map_figure(ground: Ground, view: View, panels: int = 1) -> Figure:
    box = ground.box(view.extent)
    shape = (box[3] - box[1]) * _aspect(ground, box) / (box[2] - box[0])
    width = float(np.clip(6 / shape, 2.5, 7.2 if panels == 1 else 5))
    return new_figure(panels * (width + 2), float(np.clip(width * shape, 2.2, 7)) + 1.2)


def sheet_scale(sheet: Sheet, values: np.ndarray, view: View, trims: bool = True) -> ColourScale:
    is_change = isinstance(sheet, SheetDifference)
    if sheet.is_phase and not (is_change or view.limits or view.log) and values.size and np.ptp(values) > 180:
        return ColourScale("twilight", 0, 360)
    is_of_bed = sheet.name in ("bed", "depth", BED_CHANGE)  # a scour hole is small, and is what is looked for
    return scale_for(sheet.name, values, view, is_change, trims and not is_of_bed)


def _colour(axes: Any, sheet: Sheet, box: Box, scale: ColourScale) -> None:
    """Colours are blended across a triangle, and values are not. So large triangles are divided first."""
    x, y, triangles, values = part = sheet.wet_part
    corners = np.stack([x, y, values], axis=1)[triangles[touching(part, box)]]
    while 0 < len(corners) < _FEWEST_TRIANGLES:
        six = np.concatenate([corners, (corners + np.roll(corners, -1, axis=1)) / 2], axis=1)
        corners = six[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]].reshape(-1, 3, 3)
    if len(corners):
        x, y, values = corners.reshape(-1, 3).T
        size, triangles = sheet.ground.unit[1], np.arange(len(x)).reshape(-1, 3)
        shown = scale.drawable(sheet.real(values))
        axes.tripcolor(
            x.real / size, y.real / size, triangles, shown, shading="gouraud", rasterized=True, **scale.shading
        )


def _coast(axes: Any, ground: Ground) -> None:
    """Draws the mesh's edge, and the shore of still water within it."""
    lines = list(np.stack([ground.x, ground.y], axis=1)[ground.outline])
    lines += lines_at(Sheet(ground, "bed", "", "m", ground.bed), ground.still_level)
    axes.add_collection(LineCollection([line / ground.unit[1] for line in lines], colors="0.1", linewidths=0.6))
    if ground.walls is not None:
        walls = np.stack([ground.x, ground.y], axis=1)[ground.walls] / ground.unit[1]
        axes.add_collection(LineCollection(list(walls), colors="0.1", linewidths=1.6))


def label_axes(axes: Any, labels: tuple[str, str], shape: float) -> None:
    """`shape` is the map's height over its width. A short side has few ticks, so that their numbers stay apart."""
    axes.set(xlabel=labels[0], ylabel=labels[1], facecolor=LAND)
    for axis, length in ((axes.xaxis, 1 / shape), (axes.yaxis, shape)):
        axis.set_major_locator(MaxNLocator(int(np.clip(8 * length, 1, 5)), steps=[1, 2, 5, 10], min_n_ticks=1))
    axes.ticklabel_format(style="plain", useOffset=False)


def draw_sheet(axes: Any, sheet: Sheet, view: View, scale: ColourScale | None = None, trims: bool = True) -> None:
    ground = sheet.ground
    box, (unit, size) = ground.box(view.extent), ground.unit
    if not (seen := sheet.seen(box)).size:
        report.note(f"{sheet.name} has no values in this view: it is all dry, or off the mesh")
    scale = scale or sheet_scale(sheet, seen, view, trims)
    _colour(axes, sheet, box, scale)
    own = sheet.parts[0].ground if isinstance(sheet, SheetDifference) else ground
    if sheet.name == BED_CHANGE:
        _draw_lines(axes, Sheet(own, "bed", "", "m", own.bed), box, " m", "0.45")
    _coast(axes, own)
    aspect = _aspect(ground, box)
    axes.set(aspect=aspect, xlim=(box[0] / size, box[2] / size), ylim=(box[1] / size, box[3] / size))
    axes.set_title(as_text(sheet.title))
    labels = ("longitude, °E", "latitude, °N") if ground.degrees else (f"x, {unit}", f"y, {unit}")
    label_axes(axes, labels, aspect * (box[3] - box[1]) / (box[2] - box[0]))
    scale.add_bar(axes, seen, unit_text(sheet.units))


def _east(ground: Ground, x: np.ndarray, y: np.ndarray) -> np.ndarray | float:
    """Stored currents point east and north, and a projection's axes need not."""
    if ground.degrees or not ground.crs:
        return 1.0
    lon, lat = transformed(x, y, ground.crs, LON_LAT)
    ahead = transformed(lon + 1e-4, lat, LON_LAT, ground.crs)
    return np.exp(1j * np.arctan2(ahead[1] - y, ahead[0] - x))


def arrows_of(current: tuple[Sheet, Sheet], box: Box) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gives the places of evenly spaced arrows, and each as x + iy on the map."""
    ground = current[0].ground
    sides = np.array([box[2] - box[0], (box[3] - box[1]) * _aspect(ground, box)])
    counts = np.maximum(np.round(_ARROWS * sides / sides.max()), 2).astype(int)
    along = (np.linspace(box[i], box[i + 2], 2 * counts[i] + 1)[1::2] for i in range(2))
    x, y = (axis.ravel() for axis in np.meshgrid(*along))
    arrows = (current[0].at(x, y) + 1j * current[1].at(x, y)) * _east(ground, x, y)
    return x[np.isfinite(arrows)], y[np.isfinite(arrows)], arrows[np.isfinite(arrows)]


def _draw_arrows(axes: Any, current: tuple[Sheet, Sheet], box: Box, fastest: float) -> None:
    x, y, arrows = arrows_of(current, box)
    if not fastest:
        return report.note("the current is 0 wherever an arrow would be, so none is drawn")
    ground, key = current[0].ground, float(f"{fastest:.1g}")
    across = _ARROWS * min(1, (box[2] - box[0]) / (box[3] - box[1]) / _aspect(ground, box))
    style = {"pivot": "middle", "color": "black", "edgecolor": "white", "linewidth": 0.4, "units": "inches"}
    size = ground.unit[1]
    drawn = axes.quiver(
        x / size, y / size, arrows.real, arrows.imag, scale=fastest * across, scale_units="width", width=0.022, **style
    )
    what = "change in " * isinstance(current[0], SheetDifference)
    what += "depth-mean current" if current[0].name == "u_mean" else "current"
    axes.figure.supxlabel(" \n ", fontsize="small")  # this keeps a line free for the key
    axes.quiverkey(drawn, 0.75, 0.03, key, f"{what}, {key:g} m/s", labelpos="W", coordinates="figure")


def _draw_lines(axes: Any, sheet: Sheet, box: Box, unit: str, colour: str) -> None:
    size = sheet.ground.unit[1]
    for value in round_values(sheet, box):
        lines, label = sorted(lines_at(sheet, value), key=len), f"{value:g}{unit}".replace("-", "−")
        axes.add_collection(
            LineCollection([line / size for line in lines], colors=colour, linewidths=0.7, path_effects=_HALO)
        )
        inside = [line[((line >= box[:2]) & (line <= box[2:])).all(axis=1)] for line in lines]
        if len(longest := max(inside, key=len, default=())):
            place = longest[len(longest) // 2] / size
            axes.annotate(label, place, color=colour, ha="center", va="center", fontsize=9, path_effects=_HALO)


def draw_track(axes: Any, ground: Ground, track: list[np.ndarray]) -> None:
    if track:
        x, y = ground.unwrapped(track[0]) / ground.unit[1], track[1] / ground.unit[1]
        axes.plot(x, y, "o-", color="crimson", markersize=3, linewidth=1, scalex=False, scaley=False)


def draw_map(subject: Subject, records: Sequence[int], view: View, path: Path) -> None:
    """Draws one record as a picture, or several as a GIF with one scale."""
    sample = {record: subject.sheet(record) for record in records[:: 1 + len(records) // 20]}
    first, file = sample[records[0]], subject.file
    box, figure = first.ground.box(view.extent), map_figure(first.ground, view)
    values = np.concatenate([sheet.seen(box) for sheet in sample.values()])
    scale = sheet_scale(first, values, view, trims=file.is_timed(subject.name) and not subject.other)
    speeds = [np.abs(arrows_of(subject.current(record), box)[2]) for record in sample if view.arrows]
    fastest = max((speed.max(initial=0) for speed in speeds), default=0)
    variable = file.parts(subject.name)[0]

    def frame(record: int) -> None:
        axes, sheet = figure.subplots(), sample.get(record) or subject.sheet(record)
        draw_sheet(axes, sheet, view, scale)
        draw_track(axes, sheet.ground, file.track)
        caption = sheet.date
        if view.arrows:
            _draw_arrows(axes, subject.current(record), box, fastest)
        if file.kind == "harmonics" and variable.endswith("_amplitude") and not subject.other:
            phase = subject.sheet(record, variable.removesuffix("amplitude") + "phase")
            _draw_lines(axes, phase, box, "°", "k")
            caption = f"lines: {phase.title}"
        axes.set_title("\n".join(as_text(line) for line in (sheet.title, caption) if line))

    save_frames(figure, frame, records, path)
