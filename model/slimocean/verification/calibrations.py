"""Calibration: twin experiments, whose truth is a plain run with formulas, and the reef's gauges left out in turn."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from slimgen.files import netcdf

from ..calibration.interface import Calibration
from ..case.loading import make_case
from ..inputs.formula import Formula
from .harness import Check, Harness, at_least, at_most, box, reported, rms

_LENGTH, _WIDTH, _DATUM = 60e3, 6e3, 300.0  # m
_SMOOTH_OVER, _DRAG_SPREAD, _TIDE_SPREAD, _NOISE = 20e3, 0.4, 0.05, 0.01
_GAUGES = {f"g{i}": [(i + 0.5) * _LENGTH / 8, 1.5e3] for i in range(8)}
_WAVES, _TRIALS = 30, 30


def _estuary(layers: int, drag: float | str, amplitude: float, lag: float) -> dict[str, Any]:
    """It shoals inland, and has a bank that dries."""
    depth = f"12 - 7 * x / {_LENGTH} - 13 * max(y / {_WIDTH} - 0.5, 0) * 2 - {_DATUM}"
    tide = {"constituents": ["M2"], "amplitude": amplitude, "phase": lag}
    return {
        "mesh": box([_LENGTH, _WIDTH], [16, 3], depth, 0.2),
        "vertical": {"layers": layers},
        "time": {"start": "2030-01-01", "duration": "19h"},
        "physics": {"bottom_drag": drag, "wetting_drying": True},
        "initial": {"elevation": _DATUM},
        "boundary": {"west": {"tide": tide, "elevation": _DATUM, "ramp": "3h"}},
        "output": {"stations": _GAUGES, "stations_every": "30min", "every": "1h"},
    }


def _random_field(random: np.random.Generator) -> str:
    """A formula whose covariance is the prior's, as a sum of random waves. It owes nothing to the fit's modes."""
    numbers, phases = random.normal(size=(_WAVES, 2)) / _SMOOTH_OVER, random.uniform(0, 2 * np.pi, _WAVES)
    waves = " + ".join(f"cos({a:.5e} * x + {b:.5e} * y + {c:.4f})" for (a, b), c in zip(numbers, phases, strict=True))
    return f"{_DRAG_SPREAD * (2 / _WAVES) ** 0.5} * ({waves})"


def write_gauges(
    harness: Harness, truth: dict[str, Any], folder: Path, random: np.random.Generator | None = None
) -> Path:
    """Writes the series at a case's stations, with noise if it is to be drawn from `random`."""
    with harness.simulation(**truth) as simulation:
        simulation.run(folder / "truth")
    with netcdf.opened(folder / "truth/stations.nc") as dataset:
        seconds, levels = (netcdf.floats(dataset[name]) for name in ("time", "elevation"))
    dates = np.datetime64("2030-01-01") + np.rint(seconds).astype("timedelta64[s]")
    noisy = levels + (_NOISE * random.normal(size=levels.shape) if random else 0)
    rows = [f"{date}Z," + ",".join(f"{level:.5f}" for level in row) for date, row in zip(dates, noisy, strict=True)]
    (folder / "gauges.csv").write_text("\n".join([",".join(["time", *truth["output"]["stations"]]), *rows]))
    return folder / "gauges.csv"


def _calibration(harness: Harness, sections: dict[str, Any], **options: Any) -> Calibration:
    case = make_case(**sections, calibrate=options)
    return Calibration(case, backend=harness.backend, precision=harness.precision, threads=harness.threads)


def _trial(harness: Harness, layers: int, seed: int) -> dict[str, np.ndarray]:
    """Gives the errors and the stated uncertainties of the drag's logarithm at the nodes, and of the tide."""
    random = np.random.default_rng(seed)
    field, (gain, lag) = _random_field(random), _TIDE_SPREAD * random.normal(size=2)
    truth = _estuary(layers, f"2.5e-3 * exp({field})", 1.5 * np.exp(gain), 90 + np.degrees(lag))
    controls = {
        "friction": {"scales": "physics.bottom_drag", "smooth_over": _SMOOTH_OVER, "spread": _DRAG_SPREAD},
        "tide": {"scales": "boundary.west.tide", "spread": _TIDE_SPREAD},
    }
    with tempfile.TemporaryDirectory() as name:
        gauges = write_gauges(harness, truth, Path(name), random)
        first_guess = _estuary(layers, 2.5e-3, 1.5, 90)
        with _calibration(harness, first_guess, gauges=gauges, error=_NOISE, controls=controls) as calibration:
            found = calibration.fit(Path(name, "fit"))
        with netcdf.opened(Path(name, "fit/factors.nc")) as dataset:
            names = ("node_x", "node_y", "physics_bottom_drag", "physics_bottom_drag_uncertainty")
            x, y, factor, uncertainty = (netcdf.floats(dataset[variable]) for variable in names)
    true, tide = Formula(field, "the truth")({"x": x, "y": y}), found["controls"][1]["entries"]
    return {
        "drag before": true,
        "drag": np.log(factor) - true,
        "drag's uncertainty": uncertainty,
        "tide before": np.array([gain, lag]),
        "tide": np.array([entry["change"] for entry in tide]) - [gain, lag],
        "tide's uncertainty": np.array([entry["uncertainty"] for entry in tide]),
        "runs": np.array([found["runs"]]),
    }


def _twin(harness: Harness, layers: int) -> Iterator[Check]:
    trials = [_trial(harness, layers, seed) for seed in range(1 if harness.quick else _TRIALS)]
    found = {name: np.concatenate([trial[name] for trial in trials]) for name in trials[0]}
    for name in ("drag", "tide"):
        scaled = found[name] / found[f"{name}'s uncertainty"]
        yield at_most(f"{name}: rms error over the first guess's", rms(found[name]) / rms(found[f"{name} before"]), 0.5)
        yield at_most(f"{name}: rms error over the stated uncertainty", rms(scaled), 2)
        if not harness.quick:
            yield at_least(f"{name}: the same, since an uncertainty can be too wide", rms(scaled), 0.5)
            yield at_least(f"{name}: share within two stated deviations", np.mean(np.abs(scaled) < 2), 0.8)
    yield reported("runs, on average", found["runs"].mean())


def twin_flat(harness: Harness) -> Iterator[Check]:
    """Recovers a random field of friction and a boundary's tide from eight noisy gauges."""
    return _twin(harness, 0)


def twin_layers(harness: Harness) -> Iterator[Check]:
    """The same with three layers and k-epsilon."""
    return _twin(harness, 3)


def reef_calibration(harness: Harness) -> Iterator[Check]:
    """The default controls on the public mesh. Each gauge is also predicted by a whole fit that never saw it."""
    data = harness.data / "gbr"
    reefs = data / "reefs/GBR_AIMS_eReefs-basemap_Reefs.shp"
    drag = {"file": reefs, "offset": 2.5e-3, "scale": 0.1}
    sections: dict[str, Any] = {
        "mesh": {"file": data / "hgrid.gr3", "crs": "EPSG:4326", "min_depth": 5},
        "vertical": {"layers": 0},
        "time": {"start": "2023-01-01", "duration": "2d"},
        "physics": {"bottom_drag": drag, "tidal_potential": ["M2"], "wetting_drying": True},
        "boundary": {"open": {"tide": {"file": data / "tide_elevation.csv", "constituents": ["M2"]}, "ramp": "12h"}},
    }
    gauges = data / "gauge_constants.csv"
    with _calibration(harness, sections, gauges=gauges, left_out="run") as calibration:
        found = calibration.fit()
    yield reported("M2's rms vector error before, m", found["rms"]["before"])
    yield reported("fitted, m", found["rms"]["fitted"])
    yield at_most("left out and linearised, m", found["rms"]["left_out_linearised"], 0.15)
    yield at_most("left out and run again, m", found["rms"]["left_out"], 0.15)
    if harness.quick:
        return
    (header, *rows), errors = gauges.read_text(encoding="utf-8").splitlines(), []
    for i in range(len(rows)):
        with tempfile.TemporaryDirectory() as name:
            Path(name, "others.csv").write_text("\n".join([header, *rows[:i], *rows[i + 1 :]]), encoding="utf-8")
            with _calibration(harness, sections, gauges=Path(name, "others.csv")) as others:
                x = np.array(others.fit()["x"])
        # The default controls do not depend on the gauges, so one fit's x serves the other.
        with _calibration(harness, sections, gauges=gauges) as every:
            misfit, outcome = every._misfit, every._members.readings(every._controls.factors(x))
        assert misfit.gauges
        errors.append(misfit.gauges.error_at(i, misfit.residuals(outcome)))
    yield at_most("left out of a whole fit, m", rms(errors), 0.15)
