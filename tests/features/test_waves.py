"""Short waves, against linear theory and balances. `slimgen verify` has the beach."""

import math
import os

import netCDF4
import numpy as np
import pytest
from scipy.optimize import brentq

from slimgen import InputError
from slimgen.compiler.evaluator import evaluate_plain
from slimgen.language import Parameter, dot
from slimocean import Component, Equations, Output, Simulation, make_case
from slimocean.features.waves import relative_depth
from slimocean.inputs.places import Period, Places
from slimocean.inputs.sampling import sampled
from support import assert_same_bits, changed, long, slimgen, write_case

G, RHO = 9.81, 1025
BASIN = {
    "mesh": {"rectangle": {"size": [2e3, 400], "cells": [10, 2], "jitter": 0.2}, "depth": 5},
    "vertical": {"layers": 0},
    "time": {"start": "2030-01-01", "duration": "1h", "local_steps": False},
    "physics": {"bottom_drag": {"roughness": 1e-3}},
    "waves": {"height": 1, "period": 8, "direction": 240},
}


def started(**changes):
    case = make_case(**changed(BASIN, **changes))
    return Simulation(case, backend="c", precision="single", threads=1)


def finished(**changes):
    simulation = started(**changes)
    simulation.run()
    return simulation


def exact_kd(period, depth):
    deep = (2 * math.pi / period) ** 2 * depth / G
    return brentq(lambda kd: kd * math.tanh(kd) - deep, 1e-9, 1e6)


def orbital(height, period, depth):
    return math.pi * height / (period * math.sinh(exact_kd(period, depth)))


def rough_stress(speed, period, roughness):
    return 1.39 * (speed * period / (2 * math.pi * roughness)) ** -0.52 * speed**2 / 2


def test_the_wave_number_is_that_of_the_dispersion_relation():
    kd = np.geomspace(1e-3, 20, 400)
    found = evaluate_plain(relative_depth(Parameter("deep")).scalars[0], {"deep": kd * np.tanh(kd)})
    assert np.abs(found / kd - 1).max() < 1.2e-3


@pytest.mark.parametrize(
    ("waves", "broken", "rms"),
    [
        ({}, 1, 0.5**0.5),
        ({"regular": True}, 1, 1),
        ({"height": 4}, 3, 3 * 0.5**0.5),
        ({"height": 4, "regular": True}, 3.9, 3.9),
        ({"height": 4, "regular": True, "breaking": 0.5}, 2.5, 2.5),
    ],
)
def test_the_bed_feels_the_broken_waves(waves, broken, rms):
    simulation, speed = started(waves=waves), orbital(rms, 8, 5)
    assert simulation.get("wave_height") == pytest.approx(broken, rel=1e-5)
    assert simulation.get("orbital_velocity") == pytest.approx(speed, rel=2e-3)
    assert simulation.get("wave_stress") == pytest.approx(RHO * rough_stress(speed, 8, 1e-3), rel=3e-3)


def test_a_smooth_bed_has_the_laminar_stress_and_a_very_rough_one_a_bounded_factor():
    speed = orbital(0.5**0.5, 8, 5)
    for roughness, stress in ((1e-9, speed * math.sqrt(1.36e-6 * math.pi / 4)), (0.2, 0.15 * speed**2)):
        simulation = started(physics={"bottom_drag": {"roughness": roughness}})
        assert simulation.get("wave_stress") == pytest.approx(RHO * stress, rel=4e-3)


@pytest.mark.parametrize("changes", [{"mesh": {"depth": 9e3}, "waves": {"period": 2.5}}, {"waves": {"height": 0}}])
def test_deep_water_and_a_calm_leave_the_bed_alone(changes):
    simulation = finished(time={"duration": 60}, **changes)
    assert np.abs(simulation.get("wave_stress")).max() < 1e-6 and np.abs(simulation.get("u_mean")).max() < 1e-5


@pytest.mark.parametrize("layers", [0, long(3)])
def test_uniform_waves_drive_nothing_at_walls_or_open_edges(layers):
    simulation = finished(
        vertical={"layers": layers}, boundary={"west": {"elevation": 0}, "north": {"type": "flather"}}
    )
    assert max(np.abs(simulation.get(name)).max() for name in ("elevation", "u_mean", "v_mean")) < 2e-5


@pytest.mark.parametrize(
    ("mesh", "across", "direction", "facing"),
    [
        ({}, "x / 2e3", 270, 1),
        ({}, "x / 2e3", 0, 0),
        (
            {"rectangle": {"size": [0.04, 0.004], "cells": [10, 2], "origin": [10, 60]}, "crs": "EPSG:4326"},
            "(x - 10) / 0.04",
            90,
            1,
        ),
    ],
)
def test_the_surface_is_low_under_high_waves(mesh, across, direction, facing):
    waves = {"height": f"sqrt({across} + 1e-9)", "direction": direction, "ramp": "3h"}
    simulation = finished(mesh=mesh, time={"duration": "3h"}, waves=waves)
    kd, x = exact_kd(8, 5), simulation.nodes[:, 0]
    n = 0.5 + kd / math.sinh(2 * kd)
    fall = -np.polyfit((x - x.min()) / np.ptp(x), simulation.get("elevation"), 1)[0]
    assert fall == pytest.approx((n * (1 + facing) - 0.5) / (16 * 5), rel=0.015)


@pytest.mark.parametrize(("layers", "drag"), [(0, True), (0, False), long(10, True)])
def test_a_current_meets_soulsbys_mean_stress(layers, drag):
    simulation = finished(
        mesh={"periodic": [["west", "east"]]},
        vertical={"layers": layers},
        time={"duration": "12h"},
        physics={"body_force": [1e-4, 0]},
        waves={"drag": drag},
    )
    waves = drag * rough_stress(orbital(0.5**0.5, 8, 5), 8, 1e-3)
    current = brentq(lambda own: own * (1 + 1.2 * (waves / (waves + own)) ** 3.2) - 5e-4, 1e-9, 1)
    speed = math.sqrt(current) / 0.4 * (math.log(5 / 1e-3) - 1)
    assert simulation.get("u_mean") == pytest.approx(speed, rel=0.04 if layers else 3e-3)
    assert simulation.get("bed_stress") == pytest.approx(RHO * 5e-4, rel=3e-3)


def test_a_component_reads_the_stress_along_the_waves_travel_as_it_turns_through_north(tmp_path):
    (tmp_path / "buoy.csv").write_text("time,Hs (cm),Tp (s),Dir (degT)\n0,100,8,330\n7200,100,8,30\n")

    class Reader(Component):
        def outputs(self, flow):
            eastward, northward = flow.wave_stress(1e-4)
            return {"eastward": Output(eastward, "m2 s-2", "east"), "northward": Output(northward, "m2 s-2", "north")}

    sections = BASIN | {"waves": {"file": tmp_path / "buoy.csv"}}
    simulation = Simulation(make_case(**sections), equations=[Reader()], backend="c", precision="single", threads=1)
    stress = rough_stress(orbital(0.5**0.5, 8, 5), 8, 1e-4)
    assert simulation.get("eastward") == pytest.approx(stress / 2, rel=3e-3)
    simulation.run()
    assert simulation.get("eastward") == pytest.approx(0, abs=1e-5 * stress)
    assert simulation.get("northward") == pytest.approx(-stress, rel=3e-3)


def write_grid(path, names=("swh", "mwp", "mwd"), directions=(350, 10), standard_name=None, **attributes):
    """The direction changes from west to east."""
    axes = {"time": [0.0, 2.0], "y": [-1e3, 1e3], "x": [0, 2e3]}
    with netCDF4.Dataset(path, "w") as dataset:
        dataset.setncatts(attributes)
        for axis, points in axes.items():
            dataset.createDimension(axis, 2)
            variable = dataset.createVariable(axis, "f8", (axis,))
            variable.units, variable[:] = "hours since 2030-01-01" if axis == "time" else "m", points
        for name, unit, values in zip(names, ("m", "s", "Degree true"), (1, 8, directions), strict=False):
            variable = dataset.createVariable(name, "f8", tuple(axes))
            variable.units, variable[:] = unit, np.broadcast_to(values, (2, 2, 2))
        if standard_name:
            variable.standard_name = standard_name
    return path


def read_midway(waves):
    case = make_case(**BASIN | {"waves": waves})
    place, period = Places(np.array([1e3]), np.zeros(1), None), Period(case.time.start, 0, 3600)
    names = "height", "period", "direction"
    return [sampled(getattr(case.waves, name), f"waves.{name}", place, period).at(0)[0] for name in names]


@pytest.mark.parametrize("names", ["swh pp1d mwd", "hs t01 dir", "hs tps theta0", "VHM0 VTPK VMDR"])
def test_a_grid_is_read_by_its_usual_names_and_across_north(tmp_path, names):
    assert read_midway({"file": write_grid(tmp_path / "a.nc", names.split())}) == pytest.approx([1, 8, 0], abs=1e-9)


@pytest.mark.parametrize(
    ("marks", "cure", "expected"),
    [
        ({"Directional_convention": "cartesian"}, {"scale": -1, "offset": 270}, -100),
        ({"standard_name": "sea_surface_wave_to_direction"}, {"offset": 180}, -170),
    ],
)
def test_another_convention_is_refused_until_it_is_turned(tmp_path, marks, cure, expected):
    path = write_grid(tmp_path / "a.nc", directions=(350, 30), **marks)
    with pytest.raises(InputError, match=f"offset = {cure['offset']}"):
        read_midway({"file": path})
    assert read_midway({"file": path, "direction": {"file": path, **cure}})[2] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("waves", "message"),
    [
        ({"height": -1}, "waves.height"),
        ({"height": "1 - x / 1e3"}, "waves.height"),
        ({"period": 0}, "waves.period"),
        ({"period": "8 - x / 100"}, "waves.period"),
        ({"height": 8, "period": 1}, "waves.period.*steeper"),
        ({"breaking": 0}, "waves.breaking"),
        ({"direction": None}, "direction is missing"),
        ({"direction": None, "file": "two.nc"}, "waves.file.*no direction"),
        ({"file": {"file": "two.nc", "scale": 2}}, "waves.file.scale"),
        ({"direction": "points.xyz"}, "waves.direction.*across north"),
    ],
)
def test_waves_that_cannot_be_are_refused(tmp_path, monkeypatch, waves, message):
    monkeypatch.chdir(tmp_path)
    write_grid("two.nc", ("swh", "mwp"))
    (tmp_path / "points.xyz").write_text("x y direction\n-9e3 -9e3 350\n9e3 -9e3 10\n0 9e3 0\n")
    given = {name: value for name, value in (BASIN["waves"] | waves).items() if value is not None}
    with pytest.raises(InputError, match=message):
        Simulation(make_case(**BASIN | {"waves": given}), backend="c", threads=1).run()


def test_a_drag_of_ones_own_is_said_to_get_nothing_from_the_waves(tmp_path):
    equations = Equations()

    @equations.momentum()
    def bed_drag(flow, velocity, phi):
        return -1e-3 * dot(velocity, phi) * flow.bed

    case = make_case(**changed(BASIN, time={"duration": 60}))
    notes = Simulation(case, equations=equations, backend="c", threads=1).run(tmp_path / "out")["notes"]
    assert any("add nothing to the bed's drag" in note for note in notes)


def test_tracers_may_have_the_names_of_the_waves_quantities():
    make_case(**BASIN, tracers={name: {} for name in ("wave_height", "wave_period", "wave_stress", "height")})


@pytest.mark.parametrize("layers", [0, long(3)])
def test_a_wide_surf_zone_feeds_no_long_waves_in_local_steps(layers):
    simulation = finished(
        mesh={"rectangle": {"size": [500, 125], "cells": [16, 4], "jitter": 0.2}, "depth": 4},
        vertical={"layers": layers},
        time={"duration": "30min", "local_steps": True},
        initial={"elevation": "0.01 * sin(x / 7) * cos(y / 11) + 0.01 * cos(x / 40)"},
        waves={"height": 4, "period": 20, "regular": True},
    )
    assert np.abs(simulation.get("elevation")).max() < 0.01


@pytest.mark.parametrize("layers", [long(0), long(3)])
def test_a_beach_has_the_same_bits_on_any_ranks_and_across_a_restart(tmp_path, layers):
    sections = changed(
        BASIN,
        mesh={"rectangle": {"size": [2e3, 800], "cells": [20, 6], "jitter": 0.2}, "depth": "9 - x / 210"},
        vertical={"layers": layers},
        time={"local_steps": True},
        physics={"wetting_drying": True},
        waves={"height": "2 + sin(t / 300)", "ramp": 900},
        output={"every": 300, "fields": ["elevation", "u_mean", "wave_height", "wave_stress", "bed_stress"]},
    )
    sections["waves"]["direction"] = write_grid(tmp_path / "a.nc")

    poisoned = os.environ | {"SLIMGEN_POISON_GHOSTS": "1"}

    def run(name, duration, *more, ranks):
        case = write_case(tmp_path / f"{name}.toml", changed(sections, time={"duration": duration}))
        options = "--backend", "c", "--precision", "single", "--threads", 1
        slimgen("run", case, "--out", tmp_path / name, *options, *more, ranks=ranks, env=poisoned)

    run("one", 1200, ranks=1)
    run("two", 600, ranks=2)
    run("two", 1200, "--restart", tmp_path / "two/checkpoint.nc", ranks=1)
    assert_same_bits(tmp_path / "two", tmp_path / "one")
