"""The picture that sums up a run, and a plain map of any values on a mesh."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..equations.bed import BED_CHANGE
from ..storage.reading import Stored
from .figures import as_text, new_figure, saved
from .maps.colours import ColourScale, View, scale_for
from .maps.drawing import draw_sheet, label_axes
from .maps.reading import MapFile
from .maps.slices import VerticalSlice
from .maps.subject import Subject

__all__ = ["as_text", "new_figure", "overview", "paint", "saved"]


def paint(
    axes: Any,
    x: np.ndarray,
    y: np.ndarray,
    triangles: np.ndarray,
    values: np.ndarray,
    label: str,
    degrees: bool,
    limit: float | None = None,
) -> None:
    scale = ColourScale("RdBu_r", -limit, limit) if limit else scale_for("", values, View())
    axes.tripcolor(x, y, triangles, values, shading="gouraud", rasterized=True, **scale.shading)
    aspect = 1 / np.cos(np.radians(y.mean())) if degrees else 1
    axes.set(aspect=aspect, xmargin=0, ymargin=0)
    labels = ("longitude, °E", "latitude, °N") if degrees else ("x, m", "y, m")
    label_axes(axes, labels, aspect * np.ptp(y) / np.ptp(x))
    scale.add_bar(axes, values, label)


def overview(fields: Path, path: Path, record: int = -1, extent: Sequence[float] | None = None) -> None:
    """Three maps, and a section across the strongest contrast if there are layers."""
    stored, file, view = Stored(fields), MapFile(fields), View(extent=extent)
    varying = [
        name
        for name in ("salinity", "temperature", "vorticity", "speed", "elevation", *stored.names)
        if name in stored.names
        and name != "z"
        and np.ptp(values := stored.values(name, record, 0)) > 1e-4 * np.abs(values).max()
    ]
    names = list(
        dict.fromkeys(
            name
            for name in [*[BED_CHANGE] * file.bed_moves, *varying, *stored.names]
            if name != "temperature" or "salinity" not in varying[:1]
        )
    )
    cut = next((name for name in varying if stored.layered(name)), None)
    figure = new_figure(12, 6.4 if np.ptp(stored.x) > 1.5 * np.ptp(stored.y) else 9)
    panels = list(figure.subplots(2, 2).flat)
    for axes, name in zip(panels[:3] if cut else panels, names, strict=False):
        draw_sheet(axes, file.sheet(name, record), view)
    if cut:
        surface = stored.values(cut, record, 0)
        x = np.clip(stored.x[np.abs(surface - np.median(surface)).argmax()], *np.percentile(stored.x, [10, 90]))
        VerticalSlice(Subject(fields, cut), [x, stored.y.min(), x, stored.y.max()]).draw(panels[3], record, view)
        panels[0].axvline(x / file.ground.unit[1], color="white", linestyle=":", linewidth=1)
    figure.suptitle(stored.date(record))
    saved(figure, path)
