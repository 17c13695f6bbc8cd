"""Scales of colour, and bars that say how far the values go beyond them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize

from slimgen.errors import InputError

from ...equations.bed import BED_CHANGE
from ...inputs import report

_SIGNED = ("elevation", "u", "v", "w", "u_mean", "v_mean", "vorticity")
_COLOURS = {"temperature": "RdYlBu_r", "speed": "magma", "speed_mean": "magma", "flood": "Blues", "depth": "YlGnBu"}
_COLOURS |= {"bed": "YlGnBu_r"}
_DECADES = 4  # that a logarithmic scale spans unless it is told otherwise


@dataclass(frozen=True)
class View:
    """What the user has asked of a picture."""

    limits: Sequence[float] | None = None
    log: bool = False
    extent: Sequence[float] | None = None
    arrows: bool = False

    def __post_init__(self) -> None:
        if self.limits and not (np.isfinite(self.limits).all() and self.limits[0] < self.limits[1]):
            raise InputError("--limits takes two numbers, the lower first")
        if self.limits and self.log and self.limits[0] <= 0:
            raise InputError("--limits must be above 0 with --log")


@dataclass
class ColourScale:
    colours: str
    low: float
    high: float
    log: bool = False

    @property
    def shading(self) -> dict[str, Any]:
        return {"cmap": self.colours, "norm": (LogNorm if self.log else Normalize)(self.low, self.high)}

    def drawable(self, values: np.ndarray) -> np.ndarray:
        """What has no logarithm takes the lowest colour, so that it does not look like land."""
        return np.maximum(values, self.low / 2) if self.log else values

    def add_bar(self, axes: Any, values: np.ndarray, label: str) -> None:
        """An end that values go beyond is pointed, and has the furthest of them beside it."""
        known = values[np.isfinite(values)]
        least, most = (known.min(), known.max()) if known.size else (self.low, self.high)
        slack = 1e-6 * (self.low if self.log else self.high - self.low)
        under, over = least < self.low - slack, most > self.high + slack
        extend = ("neither", "min", "max", "both")[int(under) + 2 * int(over)]
        bar = axes.figure.colorbar(ScalarMappable(**self.shading), ax=axes, label=label, shrink=0.8, extend=extend)
        if not self.log:
            bar.formatter.set_useOffset(False)
            bar.formatter.set_scientific(not 1e-5 < max(abs(self.low), abs(self.high)) < 1e7)
        digits = 4 + int(np.clip(np.log10(max(abs(least), abs(most), 1e-300) / (self.high - self.low)), 0, 6))
        for beyond, text, end in ((under, f"min {least:.{digits}g}", 0), (over, f"max {most:.{digits}g}", 1)):
            if beyond:
                place = {"xycoords": "axes fraction", "textcoords": "offset points", "va": ("top", "bottom")[end]}
                bar.ax.annotate(text.replace("-", "−"), (0, 1.1 * end - 0.05), (0, 28 * end - 14), **place)


def scale_for(name: str, values: np.ndarray, view: View, is_change: bool = False, trims: bool = True) -> ColourScale:
    """With `trims`, a few outlying values do not take the colours from all the others."""
    known, is_change = values[np.isfinite(values)], is_change or name == BED_CHANGE
    if view.log:
        if not (positive := known[known > 0]).size:
            raise InputError(f"{name} has no values above 0 here, so --log cannot show it")
        if positive.size < known.size:
            report.note(f"{name} is 0 or less in places, which have the lowest colour")
        low, high = view.limits or (max(positive.min(), positive.max() / 10**_DECADES), positive.max())
        return ColourScale(_COLOURS.get(name, "viridis"), low if low < high else high / 10, high, True)
    known = known if known.size else np.zeros(1)
    low, high = np.percentile(known, [0.5, 99.5] if trims else [0, 100])
    if not 1e-3 * np.ptp(known) < high - low < 0.7 * np.ptp(known):  # the few are all there is to see, or do no harm
        low, high = known.min(), known.max()
    low, high = view.limits or (low, high)
    is_signed = (is_change and not view.limits) or ((is_change or name in _SIGNED) and low < 0 < high)
    if is_signed and not view.limits:
        low, high = -max(abs(low), abs(high)), max(abs(low), abs(high))
    if not view.limits and high - low <= 1e-9 * abs(high):
        low, high = low - (abs(low) or 1) / 100, high + (abs(high) or 1) / 100
    # White must mean 0.
    return ColourScale("RdBu_r" if is_signed and low == -high else _COLOURS.get(name, "viridis"), low, high)
