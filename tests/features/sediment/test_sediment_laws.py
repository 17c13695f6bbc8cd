"""The laws of sand and mud against values worked by hand, and what is refused."""

import math

import numpy as np
import pytest

from slimgen import InputError
from slimocean import Component, Simulation, joins, make_case
from support import changed, write_case

# The inlet of van Rijn's flume, as an endless channel. Thetis's formulas give the values that the tests expect.
DEPTH, SPEED, DIAMETER = 0.397, 0.2 / 0.397, 160e-6
SETTLING, CRITICAL, SHIELDS, LOAD, REFERENCE, RATIO = 0.01810, 0.0572, 0.1885, 3.10e-6, 4.39e-4, 11.96
WEIGHT = 1650 * 9.81 * DIAMETER
CHANNEL = {
    "mesh": {
        "rectangle": {"size": [300, 300], "cells": [3, 3]},
        "depth": DEPTH,
        "periodic": [["west", "east"], ["south", "north"]],
    },
    "vertical": {"layers": 0},
    "time": {"duration": 60, "step": 0.5},
    "physics": {"density": {"reference": 1000}, "bottom_drag": 0},
    "initial": {"u": SPEED},
    "bed": {"roughness": 0.025},
}


def channel(equations=None, changes=None, **sand):
    sections = changed(CHANNEL, sediment={"sand": {"diameter": DIAMETER} | sand}, **changes or {})
    return Simulation(make_case(**sections), equations=equations, backend="c", threads=1)


def settled(simulation, name="sand"):
    simulation.step(120)
    return simulation.get(name)


def test_the_flumes_inlet_has_the_published_load_and_concentration():
    with channel() as simulation:
        np.testing.assert_allclose(simulation.get("sand_load_x"), LOAD, rtol=3e-3)
        simulation.step(4)
        rate = SETTLING * RATIO / DEPTH
        np.testing.assert_allclose(simulation.get("sand"), 2650 * REFERENCE / RATIO * (1 - math.exp(-2 * rate)), 0.05)
        simulation.step(116)
        np.testing.assert_allclose(simulation.get("sand"), 2650 * REFERENCE / RATIO, rtol=3e-3)
        np.testing.assert_allclose(simulation.get("bed_change"), -REFERENCE / RATIO * DEPTH / 0.6, rtol=3e-3)


def test_nothing_moves_below_the_critical_stress():
    with channel(changes={"initial": {"u": 0.99 * SPEED * math.sqrt(CRITICAL / SHIELDS)}}) as simulation:
        assert not settled(simulation).any() and not simulation.get("sand_load_x").any()


UNIT, SIZE = math.sqrt(1.65 * 9.81 * DIAMETER**3), DIAMETER * (1.65 * 9.81e12) ** (1 / 3)
DRAG = (0.4 / math.log(11.036 * DEPTH / 0.025)) ** 2


@pytest.mark.long
@pytest.mark.parametrize(
    ("law", "load"),
    [
        ("van-rijn", 0.053 * UNIT * (SHIELDS / CRITICAL - 1) ** 2.1 / SIZE**0.3),
        ("engelund-hansen", 0.05 * UNIT * (1000 * DRAG * SPEED**2 / WEIGHT) ** 2.5 / DRAG),
        ({"coefficient": 2e-3, "exponent": 2.7}, 2e-3 * SPEED**2.7),
        ("Meyer-Peter Müller", LOAD),
    ],
)
def test_each_law_of_bed_load(law, load):
    with channel(bed_load=law, bed_load_scale=2) as simulation:
        np.testing.assert_allclose(simulation.get("sand_load_x"), 2 * load, rtol=5e-3)


@pytest.mark.long
def test_a_slope_slows_the_load_uphill_and_turns_it_downhill():
    mesh = {"periodic": [], "depth": f"{DEPTH} - 1e-2 * (x - 10) - 2e-2 * (y - 10)"}
    with channel(changes={"mesh": mesh | {"rectangle": {"size": [20, 20], "cells": [2, 2]}}}) as simulation:
        x, y = (simulation.get(f"sand_load_{axis}")[4] for axis in "xy")
    assert math.hypot(x, y) == pytest.approx(LOAD * (1 - 1.3e-2), 3e-3)
    assert y / x == pytest.approx(-2e-2 / (1.5 * math.sqrt(1000 * DRAG * SPEED**2 / WEIGHT)), 3e-3)


@pytest.mark.long
def test_zyserman_and_fredsoes_concentration():
    stage, height = (SHIELDS - CRITICAL) ** 1.75, 2 * DIAMETER / DEPTH
    power = SETTLING / (0.4 * math.sqrt(DRAG) * SPEED) - 1
    expected = 2650 * 0.331 * stage / (1 + 0.72 * stage) * height * (1 - height**power) / power
    with channel(suspended="zyserman-fredsoe") as simulation:
        np.testing.assert_allclose(settled(simulation), expected, rtol=5e-3)


@pytest.mark.long
@pytest.mark.parametrize("layers", [0, 4])
def test_mud_settles_out_of_still_water_at_stokess_speed(layers):
    changes = {"vertical": {"layers": layers}, "initial": {"u": 0}}
    with channel(changes=changes, diameter=2e-5, initial=1, weighs=False) as simulation:
        fallen = 1.65 * 9.81 * 4e-10 / 18e-6 * 60
        expected = fallen if layers else DEPTH * (1 - math.exp(-fallen / DEPTH))  # unmixed, or mixed
        np.testing.assert_allclose(settled(simulation, "sand_in_bed"), expected, rtol=0.01)


@pytest.mark.long
def test_mud_erodes_by_partheniades_and_does_not_settle_above_its_stress():
    with channel(diameter=2e-5, erodibility=2e-4, critical_stress=0.3, deposition_stress=0.1) as simulation:
        np.testing.assert_allclose(settled(simulation), 2e-4 * (1000 * DRAG * SPEED**2 / 0.3 - 1) * 60 / DEPTH, 1e-6)


@pytest.mark.long
def test_waves_stir_sand_that_the_current_alone_would_leave():
    """Soulsby's peak stress, for waves along the current."""
    speed, height, period, number = 0.2, 0.1, 2.0, 1.7071  # the wave number solves the dispersion relation
    orbit = math.pi * height / period / math.sinh(number * DEPTH)
    waves = orbit * math.sqrt(1.36e-6 * 2 * math.pi / period) * 1000 / WEIGHT  # laminar, over such fine sand
    current = SHIELDS * (speed / SPEED) ** 2
    mean = current * (1 + 1.2 * (waves / (waves + current)) ** 3.2)
    given = {"height": height, "period": period, "direction": 270, "regular": True}
    with channel(changes={"waves": given, "initial": {"u": speed}}) as simulation:
        expected = 8 * UNIT * (mean + waves - CRITICAL) ** 1.5 * math.sqrt(mean / (mean + waves))
        assert current < CRITICAL
        np.testing.assert_allclose(simulation.get("sand_load_x"), expected, rtol=0.01)


class OwnLaws(Component):
    @joins("sand", replaces="bed_load")
    def bagnold(self, flow, grains):
        return 1e-5 * grains.stress * grains.speed

    @joins("sand", replaces="erosion")
    def pick_up(self, flow, grains):
        return 0.1 * grains.settling


@pytest.mark.long
def test_a_users_laws_take_the_place_of_the_models():
    with channel(OwnLaws()) as simulation:
        np.testing.assert_allclose(simulation.get("sand_load_x"), 1e-5 * SHIELDS * WEIGHT * SPEED, rtol=3e-3)
        np.testing.assert_allclose(settled(simulation), 0.1 / RATIO, rtol=3e-3)
        assert {"name": "bed_load", "stepped": "as a law", "origin": "replaced"} in simulation.terms["sand"]


def test_a_law_for_a_load_that_is_turned_off_is_refused():
    with pytest.raises(InputError, match="bed_load"):
        channel(OwnLaws(), bed_load=False)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sand": {"diameter": 0}}, "sediment.sand.diameter: expected"),
        ({"sand": {"diameter": 2}}, "sediment.sand.diameter: expected"),
        ({"sand": {"density": 900}}, "sediment.sand.density: expected"),
        ({"sand": {"density": 1010}, "physics": {"density": "jackett"}}, "sediment.sand.density: these grains would"),
        ({"sand": {"critical_stress": -1}}, "sediment.sand.critical_stress: expected"),
        ({"sand": {"critical_stress": "x - 50"}}, "sediment.sand.critical_stress: it is -50"),
        ({"sand": {"deposition_stress": 0}}, "sediment.sand.deposition_stress: expected"),
        ({"sand": {"initial": "x - 50"}}, "sediment.sand.initial: it is -50"),
        ({"sand": {"bed_load": "van-rjin"}}, "van-rijn"),
        ({"sand": {"share": 0}}, "sediment.sand.share: no class has a share"),
        ({"sand": {"suspended": False, "bed_load": False}}, "sediment.sand: nothing can carry it"),
        ({"sand": {"diameter": 2e-5, "suspended": "van-rijn"}}, "sediment.sand.suspended: this law is for sand"),
        ({"bed": {"porosity": 1}}, "bed.porosity: expected"),
        ({"bed": {"porosity": 40}}, "bed.porosity: expected"),
        ({"bed": {"factor": -1}}, "bed.factor: expected"),
        ({"bed": {"thickness": "1 - x"}}, "bed.thickness: it is -299"),
        ({"bed": {"thickness": "t"}}, "bed.thickness"),
        ({"bed": {"spin_up": 60}}, "bed.spin_up: it lasts the whole run"),
        ({"rivers": {"creek": {"at": [9, 9], "discharge": 1, "tracers": {"sand": -1}}}}, "tracers.sand: a conc"),
        ({"tracers": {"sand": {}}}, "a tracer has this name"),
        ({"tracers": {"sand_share": {}}}, "its results need the name sand_share"),
        ({"boundary": {"west": {"bed_load": {"snad": 1}}}}, "boundary.west.bed_load.snad: there is no"),
    ],
)
def test_what_cannot_be_is_refused_or_noted_by_key(cli, tmp_path, changes, message):
    others = {name: table for name, table in changes.items() if name != "sand"}
    sections = changed(CHANNEL, sediment={"sand": {"diameter": DIAMETER} | changes.get("sand", {})}, **others)
    status, output, errors = cli("run", write_case(tmp_path / "case.toml", sections), "--backend", "c")
    assert message in output + errors and "Traceback" not in errors
    assert status == (0 if "spin_up" in message else 2)
