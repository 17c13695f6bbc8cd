"""What verification cases share: how to run, how to measure, and how to report."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..case.loading import make_case
from ..case.schema import Case
from ..components.extensions import Equations
from ..simulation import Simulation
from ..storage.files import writing

G = 9.81
INVISCID = {
    "horizontal_viscosity": 0,
    "horizontal_diffusivity": 0,
    "vertical_viscosity": 0,
    "vertical_diffusivity": 0,
    "bottom_drag": 0,
}
THERMAL = {"reference": 1000.0, "thermal": -0.2, "temperature": 5.0}


@dataclass(frozen=True)
class Check:
    name: str
    figure: float
    limit: float | None  # None for a figure that is only reported
    passed: bool
    relation: str = ""


def at_most(name: str, figure: float, limit: float) -> Check:
    return Check(name, float(figure), limit, bool(figure <= limit), "<=")


def at_least(name: str, figure: float, limit: float) -> Check:
    return Check(name, float(figure), limit, bool(figure >= limit), ">=")


def reported(name: str, figure: float) -> Check:
    return Check(name, float(figure), None, math.isfinite(figure))


@dataclass
class Harness:
    backend: str = "c"
    precision: str = "double"
    threads: int | None = None
    quick: bool = False  # shorter or coarser, against the same limits
    pictures: Path | None = None
    data: Path = Path()

    def simulation(self, equations: Equations | None = None, **sections: Any) -> Simulation:
        sections.setdefault("output", {"every": sections["time"]["duration"]})
        return self.start(make_case(**sections), equations)

    def start(self, case: Case, equations: Equations | None = None) -> Simulation:
        case.output.picture = False
        return Simulation(
            case, equations=equations, backend=self.backend, precision=self.precision, threads=self.threads
        )

    def limit(self, double: float, single: float) -> float:
        return double if self.precision == "double" else single

    @contextmanager
    def _figure(self, name: str, panels: int, height: float) -> Iterator[Any]:
        from ..output.pictures import new_figure

        figure = new_figure(9, height)
        yield np.atleast_1d(figure.subplots(1, panels))
        assert self.pictures
        with writing(self.pictures):
            self.pictures.mkdir(parents=True, exist_ok=True)
            figure.savefig(self.pictures / f"{name}.png", dpi=90)

    def draw(self, name: str, drawing: Callable[..., None], panels: int = 1, height: float = 3.2) -> None:
        """`drawing` gets the axes of each panel, if pictures are wanted."""
        if self.pictures:
            with self._figure(name, panels, height) as axes:
                drawing(*axes)

    def draw_lines(
        self, name: str, xlabel: str, ylabel: str, panels: dict[str, dict[str, tuple[Any, Any]]], log: bool = False
    ) -> None:
        """Curves by panel and label. Each panel's first is the reference."""

        def drawing(*all_axes: Any) -> None:
            for axes, (title, curves) in zip(all_axes, panels.items(), strict=True):
                for i, (label, (x, y)) in enumerate(curves.items()):
                    axes.plot(x, y, "k--" if i == 0 else "o-" if log else "-", label=label, linewidth=1.2)
                axes.set(
                    title=title,
                    xlabel=xlabel,
                    ylabel=ylabel,
                    xscale="log" if log else "linear",
                    yscale="log" if log else "linear",
                )
                axes.legend(fontsize=8)
                axes.tick_params(axis="x", which="minor", labelbottom=False)

        self.draw(name, drawing, len(panels))

    def draw_convergence(self, name: str, sizes: Sequence[float], errors: Mapping[str, Sequence[float]]) -> None:
        first = next(iter(errors.values()))[0]
        curves = {"second order": (sizes, [first * (sizes[0] / size) ** 2 for size in sizes])}
        self.draw_lines(
            name, "resolution", "error", {name: curves | {k: (sizes, v) for k, v in errors.items()}}, log=True
        )


def rms(values: Any, axis: int | None = None) -> Any:
    """Every value counts alike. `Points.rms` weights them by what they stand for."""
    return np.sqrt(np.mean(np.abs(values) ** 2, axis))


def order(errors: Sequence[float]) -> float:
    """Gives the order of convergence, from the two finest of runs that each halve the size."""
    return math.log2(errors[-2] / errors[-1])


def at_points(corners: np.ndarray) -> np.ndarray:
    """Interpolates corner values to the triangle's three quadrature points and, in a prism, its two Gauss levels."""
    values = corners / 2 + corners.sum(axis=-1, keepdims=True) / 6
    if corners.ndim < 4:
        return values
    mean = values.mean(axis=-2, keepdims=True)
    return mean + (values - mean) / math.sqrt(3)


class Points:
    """A simulation's quadrature points, as they are now, with the area or volume that each stands for."""

    def __init__(self, simulation: Simulation, layered: bool) -> None:
        self.simulation = simulation
        corners = simulation.nodes[simulation.triangles]
        (ax, ay), (bx, by) = (corners[:, 1] - corners[:, 0]).T, (corners[:, 2] - corners[:, 0]).T
        self.x, self.y, self.weights = (
            at_points(corners[..., 0]),
            at_points(corners[..., 1]),
            (ax * by - ay * bx)[:, None] / 6,
        )
        self.z = np.zeros(1)
        if layered:
            z = simulation.get("z", dg=True).astype(float)
            self.x, self.y, self.z = self.x[:, None], self.y[:, None], at_points(z)
            self.weights = self.weights[:, None] * at_points(z[:, :, :1] - z[:, :, 1:]) / 2

    def __getitem__(self, name: str) -> np.ndarray:
        return at_points(self.simulation.get(name, dg=True).astype(float))

    def rms(self, values: np.ndarray) -> float:
        weights = np.broadcast_to(self.weights, values.shape)
        return math.sqrt(np.nansum(weights * values**2) / np.nansum(weights))


def greatest_speed(simulation: Simulation, names: tuple[str, str] = ("u", "v")) -> float:
    return float(np.nanmax(np.hypot(*(simulation.get(name, dg=True) for name in names))))


def box(
    size: Sequence[float], cells: Sequence[int], depth: float | str, jitter: float = 0.0, **more: Any
) -> dict[str, Any]:
    return {"rectangle": {"size": size, "cells": cells, "jitter": jitter}, "depth": depth, **more}


def steps(count: int, step: float, **more: Any) -> dict[str, Any]:
    return {"duration": count * step, "step": step, **more}


class RangeWatcher:
    """The least and greatest corner values of a field, looked at every so often."""

    def __init__(self, simulation: Simulation, name: str, every: float | None = None) -> None:
        self.name, self.low, self.high = name, math.inf, -math.inf
        self(simulation)
        simulation.add_callback(self, every)

    def __call__(self, simulation: Simulation) -> None:
        values = simulation.get(self.name, dg=True)
        self.low, self.high = min(self.low, float(np.nanmin(values))), max(self.high, float(np.nanmax(values)))

    def beyond(self, low: float, high: float) -> float:
        return max(low - self.low, self.high - high, 0.0)
