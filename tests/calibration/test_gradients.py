"""Gradients by the adjoint, objectives, and the fits and maps that are made with them."""

import json
import logging
import shutil

import numpy as np
import pytest
from estuaries import ESTUARY, FRICTION, STATIONS, constants_text, series_text, with_gauges

import standin
from slimgen import InputError
from slimgen.language import sin, sqrt, where
from slimocean import Calibration, Component, Equations, Simulation, joins, make_case
from slimocean.calibration import chain_rule
from slimocean.calibration.maps import Maps
from slimocean.diagnosis import UnstableRun
from slimocean.features.sponge import mean_target
from slimocean.verification.calibrations import write_gauges
from slimocean.verification.gradients import coast_sections
from slimocean.verification.harness import Harness
from slimocean.verification.random_coast import Coast, SetUp
from support import ROOT, changed, contents, long, require_module, slimgen, write_case

DRAG, AREA = "physics.bottom_drag", 30e3 * 4e3
NODAL = {"bed": {"scales": DRAG, "nodal": True}}


def calibration_of(sections, equations=None, **options):
    return Calibration(make_case(**sections), equations=equations, **{"backend": "c", "threads": 1} | options)


@pytest.fixture
def nodal(tmp_path):
    return with_gauges(tmp_path, constants_text(), controls=NODAL)


def test_a_gradient_by_nodes_matches_differences_however_little_memory_it_has(nodal):
    x, direction = np.random.default_rng(0).normal(size=(2, 27)) / 3
    with calibration_of(nodal) as calibration:
        misfit, gradient = calibration.gradient(x)
        assert misfit == calibration.misfit(x)
        higher, lower = (calibration.misfit(x + sign * 1e-6 * direction) for sign in (1, -1))
    assert gradient @ direction == pytest.approx((higher - lower) / 2e-6, rel=1e-6)
    with calibration_of(changed(nodal, calibrate={"memory": 5e-5})) as calibration:
        np.testing.assert_array_equal(calibration.gradient(x)[1], gradient)
    with pytest.raises(InputError, match="calibrate.memory: this mesh needs at least"):
        calibration_of(changed(nodal, calibrate={"memory": 1e-6})).gradient(x)


@pytest.mark.long
@pytest.mark.parametrize(("mover", "local"), [("terms", False), ("grains", True)])
def test_a_gradient_over_a_bed_that_moves_matches_differences(mover, local):
    class Scour(Component):
        @joins("bed_change")
        def scour(self, flow, bed, phi):
            return 1e-4 * flow.transport[0] * phi * flow.area

    equations, sections = Equations(), changed(ESTUARY, time={"duration": "3h", "local_steps": local})

    @equations.objective(at_end=True)
    def change(flow, phi):
        return (flow.bed_change**2 + flow.elevation / 10) / AREA * phi * flow.area

    if mover == "terms":
        sections, equations = changed(sections, bed={"lifts_water": False}), [equations, Scour()]
    else:
        sections = changed(sections, sediment={"sand": {"diameter": 1.5e-4}}, bed={"factor": 500})
    controls = {"drag": {"scales": DRAG}, "depth": {"scales": "mesh.depth", "nodal": True}}
    with calibration_of(changed(sections, calibrate={"controls": controls}), equations) as calibration:
        x, direction = np.random.default_rng(0).normal(size=(2, len(calibration.names))) / 30
        gradient = calibration.gradient(x)[1]
        for chosen in (np.arange(len(x)) == 0, np.arange(len(x)) > 0):
            higher, lower = (calibration.misfit(x + sign * 1e-5 * chosen * direction) for sign in (1, -1))
            assert gradient @ (chosen * direction) == pytest.approx((higher - lower) / 2e-5, rel=1e-5)


def test_a_map_integrates_to_the_slope_by_one_factor(tmp_path, cli, refused):
    sections = with_gauges(tmp_path, constants_text(), controls=FRICTION)
    case = write_case(tmp_path / "case.toml", sections)
    status, _, log = cli("sensitivity", case, "--backend", "c")
    with calibration_of(sections) as calibration:
        slope = (calibration.misfit([1e-5]) - calibration.misfit([-1e-5])) / 2e-5
    with Simulation(case) as simulation:
        corners, triangles = simulation.nodes[simulation.triangles], simulation.triangles
    areas = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2
    values = contents(tmp_path / "sensitivity/sensitivity.nc")["physics_bottom_drag"]
    assert status == 0 and areas @ values[triangles].mean(axis=1) == pytest.approx(slope, rel=1e-5)
    assert f"{slope / 100:+.4g} for 1 % more of {DRAG} everywhere" in log and "trust" not in log
    assert (tmp_path / "sensitivity/sensitivity.png").exists() and "--overwrite" in refused("sensitivity", case)


@pytest.mark.long
def test_a_fit_by_gradients_finds_what_gauss_newton_does(nodal, monkeypatch):
    sections = changed(nodal, calibrate={"error": 0.02})
    with calibration_of(sections) as calibration:
        by_differences = calibration.fit()
        monkeypatch.setattr("slimocean.calibration.interface.MOST_ENTRIES", 1)
        by_gradients = calibration.fit()
    assert "covariance" in by_differences and "covariance" not in by_gradients
    assert np.linalg.norm(by_gradients["x"]) > 0.3
    assert 0.97 < by_gradients["misfit"]["fitted"] / by_differences["misfit"]["fitted"] < 1.001
    assert by_gradients["rms"] == pytest.approx(by_differences["rms"], rel=0.05)
    (found,), (expected,) = by_gradients["controls"], by_differences["controls"]
    assert 0.7 - found["uncertainty"] == pytest.approx(0.7 - expected["uncertainty"], rel=0.2)


def test_a_map_on_a_boundary_is_for_each_metre_of_it(tmp_path):
    controls = {"tide": {"scales": "boundary.west.tide"}}
    with calibration_of(with_gauges(tmp_path, constants_text(), controls=controls)) as calibration:
        nodal = calibration._controls.at_each_node(calibration._whole)
    # One unit of slope for each of the three nodes, whose shares of the 4 km are a quarter, a half and a quarter.
    values = Maps(nodal, calibration._misfit, np.zeros(len(calibration._gauges.steps) * 9), np.ones(6), []).by_key
    assert np.nansum(1 / values["boundary.west.tide, lag"]) == pytest.approx(4e3)


@pytest.mark.long
def test_a_fit_by_gradients_from_a_poor_first_guess_goes_on_to_the_truth(tmp_path):
    tide = {"constituents": ["M2"], "amplitude": 1.1, "phase": 6, "astronomy": False}
    truth = changed(ESTUARY, physics={"bottom_drag": 4e-3}, boundary={"west": {"tide": tide, "ramp": "1h"}})
    controls = {
        "bed": {"scales": DRAG, "bounds": [0.2, 5]},
        "depth": {"scales": "mesh.depth", "bounds": [0.7, 1.3]},
        "tide": {"scales": "boundary.west.tide"},
    }
    options = {"gauges": write_gauges(Harness(threads=1), truth, tmp_path), "error": 2e-3, "runs": 60}
    with calibration_of(changed(ESTUARY, calibrate=options | {"controls": controls})) as calibration:
        assert calibration.fit()["x"] == pytest.approx([0.6, 0, np.log(1.1), np.radians(6)], abs=0.02)
    with calibration_of(changed(ESTUARY, calibrate=options | {"controls": {"bed": controls["bed"]}})) as calibration:
        assert any("times the stated error" in warning for warning in calibration.fit()["warnings"])


def with_objectives(after=0, **control):
    return changed(ESTUARY, calibrate={"after": after, "controls": {"bed": {"scales": DRAG, **control}}})


@pytest.mark.parametrize("after", [0, 1234.5])
def test_objectives_are_means_in_time_or_values_at_the_end(after):
    equations, end = Equations(), 15 * 3600 + 7

    @equations.objective()
    def clock(flow, phi):
        return flow.time * phi * flow.area

    @equations.objective(maximise=True, at_end=True)
    def last(flow, phi):
        return 3 * flow.time * flow.position[0] / 15e3 * phi * flow.area

    with calibration_of(changed(with_objectives(after), time={"duration": end}), equations) as calibration:
        assert calibration.misfit([0]) == pytest.approx(AREA * ((after + end) / 2 - 3 * end), rel=1e-12)


def cost_of_drag(target):
    equations = Equations()

    @equations.objective()
    def distance(flow, phi):
        return (flow.drag_parameter - target(flow.position[0])) ** 2 * phi * flow.area

    return equations


def test_a_bounded_design_reaches_its_known_optimum_and_goes_on_after_an_interruption(tmp_path):
    """The best drag is the target, which is linear, except where the bounds hold it."""
    sections = changed(with_objectives(nodal=True, bounds=[0, 2]), time={"duration": "20min"})
    with calibration_of(sections, cost_of_drag(lambda x: 2.5e-3 * (x / 20e3 + 0.2))) as calibration:
        found = calibration.fit()
    short = changed(sections, calibrate={"runs": 3})
    with calibration_of(short, cost_of_drag(lambda x: 2.5e-3 * (x / 20e3 + 0.2))) as calibration:
        assert "give more calibrate.runs" in calibration.fit(tmp_path / "fit")["warnings"][0]
    with calibration_of(sections, cost_of_drag(lambda x: 2.5e-3 * (x / 20e3 + 0.2))) as calibration:
        again = calibration.fit(tmp_path / "fit", overwrite=True)
    fitted = contents(tmp_path / "fit/factors.nc")
    np.testing.assert_allclose(fitted["physics_bottom_drag"], fitted["node_x"] / 20e3 + 0.2, atol=0.03)
    assert again["x"] == found["x"] and again["resumed_runs"] == 3 < found["runs"]
    with calibration_of(sections, cost_of_drag(lambda x: -1e-3 + 0 * x)) as calibration:
        found = calibration.fit(tmp_path / "none")
    assert found["x"] == [-1] * 27 and found["objectives"][0]["fitted"] == pytest.approx(1e-6 * AREA)
    Simulation(tmp_path / "none/case.toml").close()
    with pytest.raises(InputError, match="bounds: mesh.factors already multiplies"):
        Calibration(tmp_path / "none/case.toml", equations=cost_of_drag(lambda x: 0))


def test_an_objective_with_no_finite_gradient_is_named():
    equations = Equations()
    tiny = equations.parameter("tiny", 1e-200)

    @equations.objective()
    def steep(flow, phi):
        return sin(flow.drag_parameter / tiny) / tiny * phi * flow.area

    with pytest.raises(UnstableRun, match=r"kernel add_to_objectives, at t = 600 s and element .* your steep"):
        calibration_of(changed(with_objectives(), time={"duration": 600}), equations).gradient([0])


def test_an_objective_that_is_not_a_number_is_refused():
    with pytest.raises(UnstableRun, match="the objective distance is nan"):
        calibration_of(
            changed(with_objectives(), time={"duration": 600}), cost_of_drag(lambda x: sqrt(x - 9e3))
        ).misfit([0])


def test_a_gradient_that_runs_belie_is_doubted_also_when_a_fit_goes_on(tmp_path):
    """Only the smooth tenth of this objective has a derivative."""
    equations = Equations()

    @equations.objective()
    def stepped(flow, phi):
        return (where(flow.drag_parameter > 2.5e-3, 0.18, 0) + flow.drag_parameter / 5e-3) * phi * flow.area

    sections = changed(with_objectives(bounds=[0.5, 1.5]), time={"duration": 600})
    for _ in range(2):
        with calibration_of(sections, equations) as calibration:
            found = calibration.fit(tmp_path / "fit", overwrite=True)
        assert any("do not trust the gradient by bed: its slope is 0.1 times" in text for text in found["warnings"])
    assert found["resumed_runs"] == found["runs"]


def test_a_factor_of_zero_keeps_a_sink_and_a_sponges_target():
    sections = changed(
        with_objectives(scales=["rivers.pump.discharge", "sponge.rate"], bounds=[0, 1]),
        rivers={"pump": {"at": [5e3, 1e3], "discharge": -100}},
        sponge={"rate": 1e-4, "u": 0.3, "depth_mean": True},
    )
    calibration = calibration_of(sections, cost_of_drag(lambda x: 0))
    values = calibration._adjoint._values_at(calibration._controls, np.array([-1.0]))
    assert not values.of("sink_inflow_even", 0).any()
    assert values.of(mean_target.records[0].name, 0)[:, :3] == pytest.approx(0.3)


@pytest.mark.long
def test_with_layers_a_gradient_takes_differences_and_says_so(caplog):
    sections = changed(with_objectives(bounds=[1, 2]), vertical={"layers": 2}, time={"duration": 60})
    with caplog.at_level(logging.INFO), calibration_of(sections, cost_of_drag(lambda x: 0)) as calibration:
        assert calibration.gradient([0])[1] == pytest.approx([2 * 2.5e-3**2 * AREA], rel=1e-4)
        with pytest.raises(InputError, match="maps need the adjoint, and there is none since the case has layers"):
            calibration.sensitivity()
    assert "the gradient takes differences, with 2 runs, since the case has layers" in caplog.text


@pytest.mark.parametrize(
    "control, message",
    [
        ({"bounds": [2, 3]}, "starts at 1"),
        ({"bounds": [0, 2], "smooth_over": 9e3}, "not for a tide or for smooth_over"),
        ({"bounds": [0, 2], "scales": "mesh.depth"}, "must stay above zero"),
    ],
)
def test_bounds_that_cannot_hold_are_refused(control, message):
    with pytest.raises(InputError, match=f"controls.bed.bounds: .*{message}"):
        calibration_of(with_objectives(**control), cost_of_drag(lambda x: 0))


@pytest.mark.long
def test_a_nodes_depth_counts_on_both_sides_of_a_periodic_boundary(tmp_path, monkeypatch):
    mesh = {
        "rectangle": {"size": [30e3, 4e3], "cells": [6, 6]},
        "depth": "10 - x / 1e4",
        "periodic": [["south", "north"]],
    }
    river = changed(ESTUARY, mesh=mesh, boundary={"east": {"discharge": 9000}})
    sections = with_gauges(tmp_path, constants_text(), river, controls={"bed": {"scales": "mesh.depth", "nodal": True}})
    with calibration_of(sections) as calibration:
        x, direction = calibration.first_guess, np.random.default_rng(0).normal(size=49)
        higher, lower = (calibration.misfit(sign * 1e-7 * direction) for sign in (1, -1))
        assert calibration.gradient(x)[1] @ direction == pytest.approx((higher - lower) / 2e-7, rel=1e-5)
    monkeypatch.setattr(chain_rule, "_far_reaching_nodes", lambda geometry: [])
    with pytest.raises(InputError, match="changes still_depth beyond the triangles round that node"):
        calibration_of(sections).gradient(x)


def maps_of(case, out, *arguments, **options):
    slimgen("sensitivity", case, "--out", out, *arguments, **options)
    return {name: values for name, values in contents(out / "sensitivity.nc").items() if values.dtype.kind == "f"}


@pytest.mark.long
def test_a_gradient_has_the_same_bits_on_any_threads_and_ranks(tmp_path, monkeypatch):
    sections = changed(coast_sections(1, tmp_path, SetUp()), time={"duration": "1h"}, calibrate={"after": "20min"})
    (tmp_path / "aims.py").write_text(
        f"from slimocean.verification.gradients import coast_objectives\nown = coast_objectives({Coast(1).sea_level})"
    )
    case = write_case(tmp_path / "case.toml", changed(sections, physics={"equations": "aims.py"}))
    expected = maps_of(case, tmp_path / "one", "--backend", "c", "--threads", 1)
    assert {"mesh_depth", "surface_wind_x", "tracers_dye_initial", "boundary_sea_tide_lag"} <= expected.keys()
    sparing = write_case(
        tmp_path / "sparing.toml", changed(sections, physics={"equations": "aims.py"}, calibrate={"memory": 6e-4})
    )
    for name, values in maps_of(sparing, tmp_path / "sparing", "--backend", "c", "--threads", 1).items():
        np.testing.assert_allclose(values, expected[name], atol=1e-12 * np.nanmax(np.abs(values)), err_msg=name)
    monkeypatch.setenv("SLIMGEN_POISON_GHOSTS", "1")  # it also sorts the columns again at every step
    for ranks, threads in ((1, 2), (3, 1)):
        found = maps_of(case, tmp_path / f"{ranks}", "--backend", "c", "--threads", threads, ranks=ranks)
        for name, values in expected.items():
            np.testing.assert_array_equal(found[name], values, name)


@pytest.mark.parametrize("backend", [long("opencl"), long("cuda"), long("hip")])
def test_the_gpu_sources_agree_with_c(backend, tmp_path):
    options = {}
    if backend != "opencl":
        require_module({"hip": "rocm"}.get(backend, backend))
        options = {"module": "standin", "env": standin.environment(tmp_path)}
    levels = series_text(np.arange(0, 3601, 600), dict.fromkeys(STATIONS, 0.1))
    sections = with_gauges(tmp_path, levels, changed(ESTUARY, time={"duration": "1h"}), after=0, controls=NODAL)
    case = write_case(tmp_path / "case.toml", sections)
    expected = maps_of(case, tmp_path / "c", "--backend", "c")["physics_bottom_drag"]
    found = maps_of(case, tmp_path / backend, "--backend", backend, **options)["physics_bottom_drag"]
    assert np.abs(found - expected).max() < 1e-8 * np.abs(expected).max()


@pytest.mark.long
def test_the_farm_beats_any_even_layout_although_the_limiter_flickers(tmp_path):
    """The best even layout, which is a search in one number, earns 8.2 MW."""
    case = shutil.copytree(ROOT / "examples/farm", tmp_path / "farm") / "case.toml"
    text = case.read_text().replace("limiter = false", "limiter = true")
    case.write_text(text.replace("[calibrate.controls", "[calibrate]\nruns = 5\n[calibrate.controls"))
    slimgen("calibrate", case, "--out", tmp_path / "layout", "--backend", "c", "--precision", "single")
    found = json.loads((tmp_path / "layout/calibration.json").read_text())
    assert found["objectives"][0]["fitted"] > 9.5e6
    assert any("the limiter of bores flickers" in warning for warning in found["warnings"])
    assert not any("failed" in warning or "trust" in warning for warning in found["warnings"])


def test_show_prints_a_kernels_adjoint(cli, refused, tmp_path):
    case = write_case(tmp_path / "case.toml", ESTUARY)
    status, source, _ = cli("show", "wave_stage_1", "--case", case, "--adjoint", "--target", "cuda")
    assert status == 0 and "KERNEL void adjoint_wave_stage_1_selected_gather_kernel(" in source
    assert "adjoint_of_elevation_first[" in source and "adjoint_of_still_depth[" in source
    assert "only flat kernels have adjoints" in refused("show", "continuity", "--adjoint")
    assert "for one whole kernel" in refused("show", "--adjoint")


def test_a_small_zone_is_noted_and_a_key_within_another_is_refused(caplog):
    calibration_of(with_objectives(zones={"pond": [[5e3, 500], [5.3e3, 500], [5.3e3, 800]]}), cost_of_drag(lambda x: 0))
    assert "pond is smaller than the mesh can show" in caplog.text
    with pytest.raises(InputError, match="would take the factor twice"):
        calibration_of(
            with_objectives(scales=["boundary.west.tide", "boundary.west.tide.M2"]), cost_of_drag(lambda x: 0)
        )
