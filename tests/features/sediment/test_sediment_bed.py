"""Beds of sand and mud in whole runs: what is conserved, what must not matter, and what earns a note."""

import math

import numpy as np
import pytest

import standin
from slimgen.language import dot, norm
from slimocean import Component, Simulation, joins, make_case
from slimocean.verification.flumes import bend_sections
from slimocean.verification.harness import Harness
from support import (
    assert_same_bits,
    changed,
    contents,
    long,
    require_module,
    require_opencl,
    require_program,
    slimgen,
    write_case,
)

# Water sloshes in a closed basin, up a beach and over thin cover on rock.
BASIN = {
    "mesh": {
        "rectangle": {"size": [600, 300], "cells": [12, 6], "jitter": 0.2},
        "depth": "3.3 - x / 150 - 0.8 * exp(-((x - 250)**2 + (y - 120)**2) / 70**2) - 20",
    },
    "vertical": {"layers": 0},
    "time": {"duration": 240},
    "physics": {"wetting_drying": True},
    "initial": {"elevation": "20 + 0.8 * cos(pi * x / 500)"},
    "tracers": {"even": {"initial": 3}, "dye": {"initial": "x / 600"}},
    "sediment": {
        "sand": {"diameter": 2e-4, "share": "1 + y / 300"},
        "gravel": {"diameter": 1.5e-3, "suspended": False},
        "mud": {"diameter": 3e-5, "share": "max(x - 200, 0) / 200", "erodibility": 1e-3, "initial": 0.1},
    },
    "bed": {"factor": 40, "active_layer": 0.01, "thickness": "max(y - 60, 0) / 3000"},
    "output": {"every": 60, "dg": ["bed_change"]},
}
SAND = {"sand": {"diameter": 2e-4}}


def start(sections, precision="double", **options):
    return Simulation(make_case(**sections), **{"backend": "c", "threads": 1, "precision": precision} | options)


def finish(simulation, duration):
    simulation.step(round((duration - simulation.time) / simulation.dt))


def integral(simulation, name):
    corners = simulation.nodes[simulation.triangles]
    (ax, ay), (bx, by) = (corners[:, 1] - corners[:, 0]).T, (corners[:, 2] - corners[:, 0]).T
    return simulation.get(name, dg=True).astype(float).mean(axis=1) @ (ax * by - ay * bx) / 2


@pytest.mark.parametrize(
    ("layers", "local_steps", "precision"),
    [(0, False, "double"), long(0, True, "single"), long(3, True, "double"), long(3, False, "single")],
)
def test_each_class_closes_between_the_water_and_the_bed(tmp_path, layers, local_steps, precision):
    sections = changed(BASIN, vertical={"layers": layers}, time={"local_steps": local_steps})
    round_off, thinnest, lowest = (1e-12 if precision == "double" else 3e-6), [], []
    with start(sections, precision) as simulation:
        x, y = simulation.nodes.T
        first = np.maximum(y - 60, 0) / 3000
        shares = {"sand": 1 + y / 300, "gravel": 1 + 0 * y, "mud": np.maximum(x - 200, 0) / 200}

        def watch(running):
            lowest.extend(np.nanmin(c := running.get(name, dg=True)) / np.nanmax(c) for name in ("sand", "mud"))
            for name, share in shares.items():
                held = first * share / sum(shares.values()) + running.get(f"{name}_in_bed") / (2650 * 0.6)
                thinnest.append(held.min())

        simulation.add_callback(watch, 10)
        budgets = simulation.run(tmp_path)["budgets"]
        assert np.ptp(simulation.get("even")) < 30 * round_off
        assert np.abs(simulation.get("bed_change")).max() > 0.02
        gained = sum(simulation.get(f"{name}_in_bed") for name in shares) / (2650 * 0.6)
        np.testing.assert_allclose(simulation.get("bed_change"), gained, atol=round_off)
        size = 2650 * 0.6 * 600 * 300 * np.abs(gained).max()
        for name in shares:
            afloat = budgets[name]["final"] - budgets[name]["initial"] if name in budgets else 0
            assert abs(integral(simulation, f"{name}_in_bed") + 40 * afloat) < 10 * round_off * size, name
            assert np.abs(simulation.get(f"{name}_in_bed")).max() > 1
    assert min(thinnest) > -0.1 * round_off and min(lowest) > -1e-6, min(lowest)
    for name in ("volume", "dye"):
        assert budgets[name]["final"] == pytest.approx(budgets[name]["initial"], rel=round_off)
    assert max(abs(budget["error"]) for budget in budgets.values()) < 30 * round_off
    stored = contents(tmp_path / "fields.nc")
    at_nodes = np.zeros(len(x))
    at_nodes[stored["face_nodes"]] = stored["bed_change_dg"][-1]
    np.testing.assert_array_equal(at_nodes[stored["face_nodes"]], stored["bed_change_dg"][-1], "it is continuous")


def test_a_lake_over_an_uneven_bed_stays_at_rest():
    still = {"mud": BASIN["sediment"]["mud"] | {"initial": 0}}
    with start(changed(BASIN, initial={"elevation": 20}, sediment=still)) as simulation:
        finish(simulation, 240)
        assert np.abs(simulation.get("u_mean")).max() < 1e-10 and not simulation.get("bed_change").any()


@pytest.mark.long
@pytest.mark.parametrize("layers", [0, 3])
def test_a_lake_whose_surface_is_held_stays_at_rest_as_mud_fills_it(layers):
    mud = {"mud": {"diameter": 5e-5, "initial": 5, "weighs": False}}
    sections = changed(BASIN, initial={"elevation": 20}, vertical={"layers": layers}, physics={"density": "constant"})
    with start(sections | {"sediment": mud, "bed": {"factor": 100, "lifts_water": False}}) as simulation:
        finish(simulation, 240)
        assert simulation.get("bed_change").max() > 0.1 and np.abs(simulation.get("u_mean")).max() < 1e-9
        assert np.ptp(simulation.get("even")) < 1e-11
        assert max(abs(budget["error"]) for budget in simulation.budgets().values()) < 1e-11


@pytest.mark.long
@pytest.mark.parametrize("layers", [0, 3])
def test_ranks_threads_and_a_restart_give_the_same_bits(tmp_path, layers):
    opened = {"west": {"elevation": "20.8 - t / 150"}, "north": {"discharge": 200, "bed_load": {"gravel": 1e-5}}}
    sections = changed(BASIN, vertical={"layers": layers}, time={"local_steps": True}, boundary=opened)
    whole = write_case(tmp_path / "whole.toml", sections)
    half = write_case(tmp_path / "half.toml", changed(sections, time={"duration": 120}))
    slimgen("run", whole, "--backend", "c", "--threads", 2, "--out", tmp_path / "one")
    slimgen("run", half, "--backend", "c", "--threads", 1, "--out", tmp_path / "two", ranks=2)
    slimgen("run", whole, "--backend", "c", "--out", tmp_path / "two", "--restart", tmp_path / "two/checkpoint.nc")
    assert_same_bits(tmp_path / "one", tmp_path / "two")


@pytest.mark.long
@pytest.mark.opencl
@pytest.mark.parametrize("layers", [0, 2])
def test_opencl_agrees_with_c(layers):
    require_opencl()
    sections = changed(BASIN, vertical={"layers": layers}, boundary={"west": {"elevation": 20.8}})
    found = []
    for backend in ("c", "opencl"):
        with start(sections | {"sediment": SAND, "tracers": {}}, backend=backend) as simulation:
            simulation.step(10)
            found.append(simulation.get("bed_change"))
    assert np.abs(found[0] - found[1]).max() < 1e-8 * np.abs(found[0]).max()


@pytest.mark.long
@pytest.mark.parametrize(("backend", "layers"), [("cuda", 2), ("hip", 0)])
def test_the_gpu_sources_agree_with_c_on_a_stand_in_driver(tmp_path, backend, layers):
    sections = changed(BASIN, vertical={"layers": layers}, time={"duration": 5}, boundary={"west": {"elevation": 20.8}})
    require_program("g++"), require_module({"cuda": "cuda", "hip": "rocm"}[backend])
    case = write_case(tmp_path / "case.toml", changed(sections, initial={"u": 0.8}) | {"sediment": SAND, "tracers": {}})
    slimgen("run", case, "--backend", "c", "--out", tmp_path / "c")
    options = {"module": "standin", "env": standin.environment(tmp_path)}
    slimgen("run", case, "--backend", backend, "--out", tmp_path / "gpu", **options)
    expected, found = (contents(tmp_path / name / "fields.nc")["bed_change"][-1] for name in ("c", "gpu"))
    assert np.abs(found - expected).max() < 1e-8 * np.abs(expected).max()


# A channel whose flow is uniform, so that its bed should not move.
REACH = {
    "mesh": {"rectangle": {"size": [400, 40], "cells": [20, 2]}, "depth": 2},
    "vertical": {"layers": 0},
    "time": {"duration": 600},
    "physics": {"bottom_drag": 2.5e-3, "body_force": [2.5e-3 / 2, 0]},
    "initial": {"u": 1},
    "boundary": {"west": {"inflow": 2}, "east": {"elevation": 0}},
    "sediment": SAND,
    "bed": {"factor": 50, "spin_up": 300},
}


def test_sand_enters_in_equilibrium_and_the_spin_up_holds_the_bed():
    with start(REACH) as simulation:
        simulation.step(math.floor(300 / simulation.dt))
        assert simulation.get("sand").min() > 0.05 and not simulation.get("bed_change").any()
        finish(simulation, 600)
        assert np.abs(simulation.get("bed_change")).max() < 1e-6


@pytest.mark.long
def test_clear_water_scours_what_it_carries_away_and_stops_at_rock(tmp_path):
    law = {"diameter": 1e-3, "suspended": False, "bed_load": {"coefficient": 1e-4, "exponent": 3}}
    sections = changed(REACH, sediment={"sand": law}, boundary={"west": {"inflow": 2, "bed_load": {"sand": 0}}})
    with start(changed(sections, bed={"thickness": 0.03, "active_layer": 0.01})) as simulation:
        summary = simulation.run(tmp_path)
        assert integral(simulation, "bed_change") == pytest.approx(-1e-4 * 40 * 300 * 50 / 0.6, rel=0.01)
        assert summary["sediment"]["sand"]["across_boundaries"] == pytest.approx(-2650 * 1e-4 * 40 * 300 * 50, 0.01)
        bed = simulation.get("bed_change")
        assert bed.min() >= -0.03 and bed[simulation.nodes[:, 0] < 30].max() < -0.029


@pytest.mark.long
def test_a_mixture_armours_once_its_active_layer_has_lost_its_fine_part():
    """With a third of it too coarse to move, three active layers' depth is worked over, and two are lost."""
    classes = {
        "mud": {"diameter": 1e-5, "share": 2, "erodibility": 2e-3, "deposition_stress": 0.01},
        "stones": {"diameter": 0.05, "suspended": False},
    }
    with start(changed(REACH, bed={"active_layer": 0.01, "factor": 100}) | {"sediment": classes}) as simulation:
        finish(simulation, 600)
        np.testing.assert_allclose(simulation.get("bed_change"), -0.02, rtol=1e-3)
        np.testing.assert_allclose(simulation.get("stones_share"), 1, rtol=1e-3)


@pytest.mark.long
def test_mud_that_was_laid_down_is_eroded_again_from_below_the_active_layer():
    classes = {
        "mud": {"diameter": 1e-5, "share": 0, "settling": 0.02, "initial": 1, "erodibility": 1e-3},
        "stones": {"diameter": 0.05, "suspended": False},
    }
    classes["mud"]["deposition_stress"] = 0.01
    mesh = {"rectangle": {"size": [3e3, 3e3], "cells": [3, 3]}, "periodic": [["west", "east"], ["south", "north"]]}
    sections = changed(REACH, mesh=mesh, time={"duration": 2000, "step": 2}, initial={"u": 0})
    sections |= {"sediment": classes, "boundary": {}, "bed": {"active_layer": 0.01, "factor": 100}}
    with start(sections | {"physics": {"bottom_drag": 0}, "bed": sections["bed"] | {"roughness": 0.01}}) as simulation:
        finish(simulation, 1000)
        laid = 100 * 2 / (2650 * 0.6)
        np.testing.assert_allclose(simulation.get("bed_change"), laid, rtol=1e-3)
        simulation.set("u_mean", 1)
        finish(simulation, 2000)
        assert simulation.get("bed_change").max() < 0.3 * laid  # the rest lies under the stones that it mixed with


@pytest.mark.long
def test_a_cliff_under_water_slides_to_the_angle_of_repose():
    mesh = {"rectangle": {"size": [10, 1], "cells": [20, 2]}, "depth": "3 + min(max(2 * (x - 5), -1), 1)"}
    sections = {"mesh": mesh, "vertical": {"layers": 0}, "time": {"duration": 30}, "bed": {"factor": 1000}}
    with start(sections | {"sediment": {"sand": {"diameter": 0.05, "suspended": False}}}) as simulation:
        finish(simulation, 30)
        x = simulation.nodes[:, 0]
        depth = 3 + np.clip(2 * (x - 5), -1, 1) - simulation.get("bed_change")
        np.testing.assert_allclose(depth, 3 + np.clip(math.tan(math.radians(32)) * (x - 5), -1, 1), atol=0.1)
        assert abs(integral(simulation, "bed_change")) < 1e-12


@pytest.mark.long
def test_suspended_mud_makes_a_gravity_current_as_salt_of_its_weight_does():
    mesh = {"rectangle": {"size": [200, 20], "cells": [20, 2]}, "depth": 5}
    physics = {"density": {"reference": 1000, "haline": 1}, "vertical_viscosity": 1e-3, "vertical_diffusivity": 0}
    plain = {"mesh": mesh, "vertical": {"layers": 4}, "time": {"duration": 100}, "physics": physics}
    front, found = "(1 + tanh((x - 100) / 20))", []
    mud = {"diameter": 1e-7, "initial": f"{1 / (1 - 1000 / 2650)} * {front}", "erodibility": 0}
    for more in ({"initial": {"salinity": front}}, {"initial": {"salinity": 0}, "sediment": {"mud": mud}}):
        with start(plain | more | {"time": {"duration": 100, "step": 1}}) as simulation:
            finish(simulation, 100)
            found.append(simulation.get("u"))
    assert np.abs(found[0]).max() > 0.03
    np.testing.assert_allclose(found[1], found[0], atol=0.02 * np.abs(found[0]).max())


@pytest.mark.parametrize(("factor", "step", "note"), [(50, "auto", ""), (2e4, "auto", "too great"), (1e5, 1, "held")])
def test_a_factor_too_great_earns_a_note(tmp_path, factor, step, note):
    with start(changed(REACH, bed={"factor": factor, "spin_up": 590}, time={"step": step})) as simulation:
        notes = [text for text in simulation.run(tmp_path)["notes"] if "bed.factor" in text]
    assert any(note in text for text in notes) if note else not notes


def test_a_negative_concentration_at_a_boundary_is_refused(refused, tmp_path):
    sections = changed(REACH, boundary={"west": {"inflow": 2, "tracers": {"sand": "y / 40 - 0.5"}}})
    assert "boundary.west.tracers.sand: it is -0.5" in refused("run", write_case(tmp_path / "case.toml", sections))


def test_a_checkpoint_whose_bed_has_moved_needs_a_bed_that_can(cli, refused, tmp_path):
    short = changed(REACH, time={"duration": 310})
    assert cli("run", write_case(tmp_path / "case.toml", short), "--backend", "c", "--out", "first")[0] == 0
    fixed = write_case(tmp_path / "fixed.toml", REACH | {"sediment": {}, "bed": {}})
    assert "bed.factor = 0" in refused("run", fixed, "--backend", "c", "--restart", "first/checkpoint.nc")


@pytest.mark.parametrize(
    ("changes", "what"),
    [
        ({"bed": {"porosity": 0.5}}, "bed.porosity"),
        ({"bed": {"thickness": 1}}, "bed.thickness"),
        long({"sediment": {"grit": {"diameter": 1e-3, "suspended": False}}}, "list of classes"),
    ],
)
def test_a_restart_cannot_change_what_the_stores_count_from(cli, refused, tmp_path, changes, what):
    short = changed(REACH, time={"duration": 310})
    assert cli("run", write_case(tmp_path / "case.toml", short), "--backend", "c", "--out", "first")[0] == 0
    other = write_case(tmp_path / "other.toml", changed(REACH, **changes))
    assert f"another {what}" in refused("run", other, "--backend", "c", "--restart", "first/checkpoint.nc")


def test_a_restart_can_add_sand_and_its_notes_are_of_its_own_factor(tmp_path):
    notes, restart = [], None
    for number, (duration, factor) in enumerate([(300, None), (310, 2e4), (600, 50)]):
        sections = changed(REACH, time={"duration": duration}, bed={"factor": factor})
        with start(sections if factor else sections | {"sediment": {}, "bed": {}}, restart=restart) as simulation:
            notes.append(any("too great" in note for note in simulation.run(tmp_path / str(number))["notes"]))
        restart = tmp_path / str(number) / "checkpoint.nc"
    assert notes == [False, True, False]


@pytest.mark.long
def test_sand_lags_the_water_and_a_reach_that_is_given_its_equilibrium_keeps_it(tmp_path):
    """The lag is the mean of a logarithmic current, weighted by a power of the height, as a quadrature gives it."""
    with start(REACH) as simulation:
        finish(simulation, 600)
        balance = float(simulation.get("sand").mean())
    given = {"west": {"inflow": 2, "tracers": {"sand": balance}}}
    output = {"every": 300, "sections": {"middle": [[200, 50], [200, -10]]}}
    sand = {"sand": {"diameter": 2e-4, "initial": balance}}
    with start(changed(REACH, boundary=given, output=output, sediment=sand)) as simulation:
        simulation.run(tmp_path)
        assert np.abs(simulation.get("bed_change")).max() < 1e-6
    size = 2e-4 * (9.81e12 * (2650 / 1025 - 1)) ** (1 / 3)
    rouse, heights = 0.05 * (math.sqrt(1 + 0.01 * size**3) - 1) / (0.4 * 0.05), np.geomspace(0.01, 1, 4001)
    profile, current = heights**-rouse, np.log(heights * 30 / 0.01) / (np.log(30 / 0.01) - 1)
    lag = np.trapezoid(profile * current, heights) / np.trapezoid(profile, heights)
    assert abs(contents(tmp_path / "sections.nc")["sand_flux"][-1, 0]) == pytest.approx(lag * 80 * balance, 1e-3)


@pytest.mark.long
def test_a_given_load_does_not_enter_against_the_water():
    sand = {"sand": {"diameter": 1e-2, "suspended": False}}
    with start(changed(REACH, sediment=sand, boundary={"east": {"elevation": 0, "bed_load": {"sand": 1e-4}}})) as run:
        finish(run, 600)
        assert not run.get("bed_change").any()


class OwnTerms(Component):
    @joins("momentum", replaces="bed_drag")
    def quadratic(self, flow, u, phi):
        return -2.5e-3 * norm(flow.velocity) * dot(u, phi) * flow.bed

    @joins("silt", replaces="bed_exchange")
    def sticking(self, flow, silt, phi):
        return -1e-3 * silt * phi * flow.bed


@pytest.mark.long
def test_a_users_drag_erodes_mud_and_a_users_exchange_reaches_the_bed():
    classes = {"mud": {"diameter": 1e-5, "deposition_stress": 0.01}, "silt": {"diameter": 3e-5, "initial": 1}}
    mesh = {"rectangle": {"size": [3e3, 3e3], "cells": [3, 3]}, "periodic": [["west", "east"], ["south", "north"]]}
    sections = changed(REACH, mesh=mesh, time={"step": 1}, physics={"bottom_drag": 0})
    with start(sections | {"sediment": classes, "boundary": {}, "bed": {}}, equations=OwnTerms()) as simulation:
        simulation.step(100)
        np.testing.assert_allclose(simulation.get("mud"), 0.5e-4 * (1025 * 2.5e-3 / 0.2 - 1) * 100 / 2, rtol=5e-3)
        np.testing.assert_allclose(simulation.get("silt_in_bed"), 2 * (1 - math.exp(-0.05)), rtol=1e-3)


def test_a_bump_at_the_inflow_raises_the_reach_by_no_more_than_itself():
    mesh = {"rectangle": {"size": [400, 120], "cells": [8, 2]}, "depth": "2 - 0.02 * exp(-(x / 60)**2)"}
    with start(changed(REACH, mesh=mesh, time={"duration": 3e4}, bed={"factor": 300})) as simulation:
        finish(simulation, 3e4)
        assert 0.01 < simulation.get("bed_change").max() < 0.03


@pytest.mark.long
def test_a_tide_digs_no_pit_at_a_level_boundary_and_its_budget_raises_no_alarm(tmp_path):
    """Water enters such an edge a tenth too slowly. The run starts and ends with clear water."""
    ends = {"west": {"elevation": "0.3 * sin(pi * min(t / 3e4, 1))"}, "east": {"elevation": 0}}
    sections = REACH | {"mesh": {"rectangle": {"size": [4e3, 400], "cells": [20, 2]}, "depth": 5}, "physics": {}}
    with start(sections | {"initial": {}, "boundary": ends, "time": {"duration": 6e4}}) as run:
        summary = run.run(tmp_path)
        x, bed = run.nodes[:, 0], run.get("bed_change")
    assert np.abs(bed[x < 250]).max() < 0.1 * np.abs(bed).max()
    assert summary["budgets"]["sand"]["final"] < 1 and not [note for note in summary["notes"] if "budget" in note]


@pytest.mark.long
def test_secondary_flow_grows_no_noise_on_cells_as_small_as_the_depth():
    bump = "2 - 0.02 * exp(-((x - 10)**2 + (y - 5)**2) / 8)"
    mesh = {"rectangle": {"size": [30, 12], "cells": [20, 8], "jitter": 0.2}, "depth": bump}
    sand = {"sand": {"diameter": 3e-4, "suspended": False}}
    sections = changed(REACH, mesh=mesh, time={"duration": 900}, sediment=sand, bed={"factor": 400, "spin_up": 60})
    with start(sections, "single") as simulation:
        finish(simulation, 900)
        assert -0.025 < simulation.get("bed_change").min() < -0.01 and simulation.get("bed_change").max() < 0.01


@pytest.mark.long
def test_a_bend_tilts_its_bed_until_the_slope_balances_the_secondary_flow():
    """In a steady flow 0.08 m deep at its outlet, the cross slope tends to β √θt × 7 H / r."""
    discharge, depth = 0.035, 0.08
    ends = {"inlet": {"discharge": discharge, "ramp": 10}, "outlet": {"elevation": depth}}
    radii, rises = bend_sections(Harness(precision="single", threads=1), 50, (71, 4), boundary=ends)
    drag = (0.4 / (math.log(30 * depth / 0.0035) - 1)) ** 2
    shields = drag * (discharge / depth) ** 2 / (1.65 * 9.81e-3)
    slope = np.polyfit(radii, 0.0544 * rises[90], 1)[0]
    assert slope == pytest.approx(-1.5 * math.sqrt(shields) * 7 * depth / 4, rel=0.2)
