"""What walls, results and their readers make of a bed that has moved."""

import json
import shutil

import netCDF4
import numpy as np
import pytest
import tifffile

from heaving import BEACH, heaving_case
from slimgen import InputError
from slimgen.runtime.mpi.communicator import Communicator
from slimocean import Simulation, convergence, make_case
from slimocean.case.loading import load_case
from slimocean.diagnosis import UnstableRun
from slimocean.inputs.runs.own import OwnRun
from slimocean.output import pictures
from slimocean.output.maps.colours import View
from slimocean.output.maps.drawing import sheet_scale
from slimocean.output.maps.reading import MapFile
from slimocean.output.maps.subject import Subject
from slimocean.setup.plan import Plan
from support import assert_same_bits, changed, contents, slimgen

# Points south and north of the dam: in deep water, just off the shore, and just ashore.
X, Y = np.tile([500.0, 1280, 1320], 2), np.repeat([130.0, 1070], 3)
RISE, DEPTH = np.repeat([-4.0, 4], 3), np.tile([8, 0.2, np.nan], 2)


def simulation_of(case, **options):
    return Simulation(case, backend="c", threads=1, **options)


@pytest.fixture(scope="module")
def moved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("moved")
    with simulation_of(heaving_case(folder)) as simulation:
        simulation.run(folder / "run")
    return folder / "run"


def without(moved, folder, name):
    shutil.copy(moved / "fields.nc", path := folder / "fields.nc")
    with netCDF4.Dataset(path, "a") as dataset:
        dataset.renameVariable(name, "other")
    return path


def test_each_side_of_a_dam_has_its_own_bed(moved):
    found = contents(moved / "fields.nc")
    sides = np.sign(found["node_y"][found["face_nodes"]].mean(axis=1, keepdims=True) - 600)
    np.testing.assert_allclose(found["bed_change_dg"][-1], 4 * sides + np.zeros(3), atol=1e-12)
    assert np.abs(found["u_mean"]).max() < 1e-10


def test_vertices_are_parted_only_along_a_dam_and_only_if_the_bed_moves(tmp_path):
    def vertices(case):
        return len(Plan(case).domain(Communicator()).vertex_nodes)

    groyne, ring = {"groyne": {"line": [[0, 600], [1000, 600]]}}, {"periodic": [["west", "east"]], "depth": 5}
    assert vertices(load_case(heaving_case(tmp_path))) == 77 + 11
    assert vertices(load_case(heaving_case(tmp_path, dams=groyne))) == 77 + 5
    assert vertices(load_case(heaving_case(tmp_path, mesh=ring))) == 70 + 10
    assert vertices(make_case(**BEACH | {"physics": {"wetting_drying": True}, "output": {}})) == 77


@pytest.mark.parametrize("heave", [0.1, -0.1])
def test_the_ground_is_the_crest_of_a_buried_weir_wherever_it_moves(tmp_path, heave):
    def depths(crest, heave):
        weir = {"sill": {"line": [[0, 600], [2000, 600]], "crest": crest}}
        sections = {name: section for name, section in BEACH.items() if name != "dams"}
        first = {"elevation": "where(y > 600, 0, -0.9)"}
        case = heaving_case(tmp_path, sections, heave, mesh={"depth": 1}, weirs=weir, initial=first)
        with simulation_of(case) as simulation:
            simulation.run()
            return simulation.get("water_depth", dg=True)

    expected = depths(-1, 0)
    assert np.abs(np.abs(expected - 0.55) - 0.45).max() > 0.05
    np.testing.assert_allclose(depths(-9, heave), expected, atol=1e-9)


def test_stations_by_the_shore_stand_on_the_moved_bed(moved):
    found = contents(moved / "stations.nc")
    np.testing.assert_allclose(found["elevation"][-1] - found["elevation"][0], [-4, 4, 4], atol=1e-9)
    np.testing.assert_allclose(found["water_depth"][-1], found["water_depth"][0], atol=1e-9)


@pytest.mark.parametrize("lacking", [None, "elevation", "water_depth"])
def test_maps_find_the_shore_over_the_bed_of_their_record(moved, tmp_path, lacking):
    file = MapFile(without(moved, tmp_path, lacking) if lacking else moved / "fields.nc")
    for record, share in enumerate((0, 0.5, 1)):
        if lacking != "water_depth":
            np.testing.assert_allclose(file.sheet("water_depth", record).at(X, Y), DEPTH, atol=1e-9)
        if lacking != "elevation":
            np.testing.assert_allclose(file.sheet("elevation", record).at(X, Y), share * RISE + 0 * DEPTH, atol=1e-9)
        np.testing.assert_allclose(file.sheet("bed", record).at(X, Y), (X - 1300) / 100 + share * RISE, atol=1e-9)
        np.testing.assert_allclose(file.values("depth", record), -file.values("bed", record))


def test_a_file_that_has_lost_its_bed_is_refused(moved, tmp_path):
    for reader in (MapFile, OwnRun):
        with pytest.raises(InputError, match="lost its bed_change"):
            reader(without(moved, tmp_path, "bed_change"))


def test_the_greatest_depth_is_that_of_the_water(moved):
    file = MapFile(moved / "extremes.nc")
    np.testing.assert_allclose(file.values("water_depth_max")[:7], np.arange(13, 0, -2))
    np.testing.assert_allclose(file.values("water_depth_max")[-11:-4], np.arange(13, 0, -2))
    np.testing.assert_allclose(file.sheet("water_depth_max").at(X, Y), DEPTH, atol=1e-9)
    np.testing.assert_allclose(file.sheet("elevation_max").at(X, Y), np.maximum(RISE, 0) + 0 * DEPTH, atol=1e-9)
    np.testing.assert_allclose(file.sheet("bed").at(X, Y), (X - 1300) / 100 + RISE, atol=1e-9)
    assert np.isnan(file.sheet("flood").at(X, Y)).all()


def test_erosion_and_deposition_are_drawn_about_zero_and_on_land(moved, cli, tmp_path, monkeypatch):
    sheet = Subject(moved, "bed_change").sheet(-1)
    scale = sheet_scale(sheet, np.array([0.1, 0.5]), View())
    assert (scale.colours, scale.low, scale.high) == ("RdBu_r", -0.5, 0.5)
    assert cli("export", moved, "bed_change", "--cell", 100, "--out", "rise.tif")[0] == 0
    np.testing.assert_allclose(tifffile.imread(tmp_path / "rise.tif")[[0, -1]], [[4] * 20, [-4] * 20], atol=1e-6)
    assert cli("export", moved, "bed", "--time", "20s", "--contours", 0, "--out", "shore.geojson")[0] == 0
    (shore,) = json.loads((tmp_path / "shore.geojson").read_text())["features"]
    x, y = np.concatenate(shore["geometry"]["coordinates"]).T
    np.testing.assert_allclose(x[abs(y - 600) >= 200], np.where(y > 600, 1100, 1500)[abs(y - 600) >= 200])
    drawn = []
    monkeypatch.setattr(pictures, "saved", lambda figure, path: drawn.append(figure.axes[0]))
    pictures.overview(moved / "fields.nc", tmp_path / "picture.png")
    assert "rise of the bed" in drawn[0].get_title() and "−10 m" in [text.get_text() for text in drawn[0].texts]


@pytest.mark.parametrize("lacking", ["elevation", "water_depth"])
def test_a_nest_reads_the_water_over_the_moved_bed(moved, tmp_path, lacking):
    found, water = contents(moved / "fields.nc"), OwnRun(without(moved, tmp_path, lacking)).water(2, False)
    np.testing.assert_allclose(water.surface, found["elevation"][2], atol=1e-9)
    np.testing.assert_array_equal(water.wet, found["node_x"] < 1300)


def test_a_mean_level_goes_with_the_mean_bed(moved, tmp_path):
    with netCDF4.Dataset(path := without(moved, tmp_path, "water_depth"), "a") as dataset:
        dataset["elevation"][2] = dataset["elevation"][1:].mean(axis=0)
        dataset.renameVariable("elevation", "elevation_time_mean")
    expected = contents(moved / "fields.nc")["water_depth"][2]
    np.testing.assert_allclose(OwnRun(path).water(2, True).depth, expected, atol=1e-9)


def test_a_new_case_starts_on_the_last_bed(moved):
    found, file = contents(moved / "fields.nc"), str(moved / "fields.nc")
    rest = {"vertical": {"layers": 0}, "time": {"duration": 1}, "physics": {"wetting_drying": True}}
    for mesh, rise, note in (
        (BEACH["mesh"] | {"depth": {"file": file}}, found["bed_change"][-1], "that of its last record is taken"),
        ({"file": file, "depth": {"file": file}}, found["bed_change"][-1], "that of its last record is taken"),
        (BEACH["mesh"] | {"depth": {"file": file, "variable": "depth"}}, 0, ""),
        ({"file": file}, 0, "that of the start is taken"),
    ):
        plan = Plan(make_case(mesh=mesh, **rest))
        np.testing.assert_allclose(plan.geometry.depth, found["depth"] - rise, atol=1e-9)
        assert note in " ".join(plan.inputs.notes)


def test_what_is_set_and_sampled_lies_over_the_moved_bed(moved):
    with simulation_of(moved.parent / "case.toml", restart=moved / "checkpoint.nc") as simulation:
        x, y = simulation.nodes[simulation.triangles].transpose(2, 0, 1)
        rise = 4 * np.sign(y.mean(axis=1, keepdims=True) - 600)
        assert np.ptp(convergence._sample(simulation).quantities["bed change"][0]) == pytest.approx(8)
        simulation.set("elevation", 0)
        depth = simulation.get("water_depth", dg=True)
        np.testing.assert_allclose(depth, np.maximum((1300 - x) / 100 - rise, 0.01), atol=1e-9)
        simulation.set("u_mean", 0.3)
        np.testing.assert_allclose(simulation.get("u_mean", dg=True)[depth > 1], 0.3)


@pytest.mark.long
def test_a_step_that_the_deepened_water_has_outgrown_is_blamed(tmp_path):
    changes = {"bed": {"lifts_water": False}, "time": {"duration": 4000, "step": 2, "substeps": 1}}
    case = heaving_case(tmp_path, heave=-1, mesh={"depth": 5}, initial={"elevation": "x / 1e4"}, **changes)
    with simulation_of(case) as simulation, pytest.raises(UnstableRun, match="try a shorter one"):
        simulation.run()


@pytest.mark.long
def test_harmonics_leave_out_ground_that_has_risen_from_the_tide(tmp_path):
    changes = {"time": {"duration": "13h", "step": 4}, "output": {"every": "13h", "harmonics": ["M2"]}}
    with simulation_of(heaving_case(tmp_path, heave=1e-4, bed={"lifts_water": False}, **changes)) as simulation:
        simulation.run(tmp_path / "run")
    file = MapFile(tmp_path / "run/harmonics.nc")
    np.testing.assert_allclose(file.values("bed_change"), 4.68)
    known = np.isfinite(file.sheet("M2").values)
    assert known.any() and file.ground.x[known].max() < 1300 - 468


@pytest.mark.long
def test_a_culvert_that_the_bed_buries_is_noted(tmp_path):
    pipe = {"from": [300, 450], "to": [300, 750], "diameter": 8}
    case = heaving_case(tmp_path, mesh={"depth": 10}, culverts={"pipe": pipe})
    with simulation_of(case) as simulation:
        summary = simulation.run()
    assert any("risen over 50 % of its height" in note for note in summary["notes"])
    assert abs(summary["budgets"]["volume"]["error"]) < 1e-12


@pytest.mark.long
def test_a_discharge_and_a_rating_curve_hold_over_a_bed_that_has_tilted(tmp_path):
    ends = {"west": {"discharge": 1000, "ramp": 600}, "east": {"rating": [[0, -0.5], [2000, 1.5]]}}
    sections = {name: section for name, section in BEACH.items() if name != "dams"} | {"boundary": ends}
    sections |= {"time": {"duration": "4h"}}
    output = {"every": "1h", "sections": {"middle": [[1000, 0], [1000, 1200]]}}
    heave = "where(t < 2000, 1e-3 * (y / 600 - 1), 0)"
    case = heaving_case(tmp_path, sections, heave, mesh={"depth": 4}, output=output)
    with simulation_of(case) as simulation:
        simulation.run(tmp_path / "run")
        assert simulation.get("elevation")[simulation.nodes[:, 0] == 2000].mean() == pytest.approx(0.5, abs=0.01)
        assert np.ptp(simulation.get("bed_change")) > 2
    assert abs(contents(tmp_path / "run/sections.nc")["discharge"][-1, 0]) == pytest.approx(1000, rel=0.01)


@pytest.mark.long
def test_no_grain_passes_a_dam_that_spans_the_basin():
    sections = changed(BEACH, mesh={"depth": 3}, initial={"u": "where(y < 600, 1.5 * sin(pi * x / 2000), 0)"})
    sections |= {"physics": {}, "time": {"duration": 300}, "sediment": {"fine": {"diameter": 2e-4, "suspended": False}}}
    with simulation_of(make_case(**sections)) as simulation:
        simulation.run()
        rise = simulation.get("bed_change", dg=True)
        is_north = simulation.nodes[simulation.triangles, 1].mean(axis=1) > 600
    assert np.abs(rise[is_north]).max() < 1e-20 and abs(rise.mean()) < 1e-12 * np.ptp(rise) and np.ptp(rise) > 1e-5


CURRENT = changed(
    BEACH,
    mesh={"rectangle": {"size": [2000, 1200], "cells": [10, 6], "jitter": 0.2}, "depth": "6 - 2 * sin(x / 300)"},
    initial={"elevation": "0.5 * cos(x / 640) * where(y > 900, 1, 0)"},
)


@pytest.mark.long
@pytest.mark.parametrize(("layers", "local"), [(0, True), (3, False), (3, True)])
def test_a_parted_bed_has_the_same_bits_on_ranks_and_across_a_restart(tmp_path, layers, local):
    sections = changed(CURRENT, vertical={"layers": layers}, dams={"spur": {"line": [[1000, 600], [1000, 200]]}})
    sections["time"] = {"duration": 40, "local_steps": local}

    def run(out, duration, *more, ranks=1):
        case = heaving_case(tmp_path, sections, "0.02 * sin(x / 200 + y / 170)", time={"duration": duration})
        slimgen("run", case, "--out", tmp_path / out, "--backend", "c", "--threads", 1, *more, ranks=ranks)

    run("whole", 40)
    run("parts", 20, ranks=2)
    run("parts", 40, "--restart", tmp_path / "parts/checkpoint.nc", ranks=2)
    assert_same_bits(tmp_path / "parts", tmp_path / "whole", ("fields.nc", "checkpoint.nc", "extremes.nc"))
