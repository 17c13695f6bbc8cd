"""A bed that a user's term moves, and the water over it."""

import numpy as np
import pytest

from heaving import BEACH, heaving_case
from slimocean import Simulation, load_case
from slimocean.setup.plan import Plan
from support import changed, long

CHANNEL = {
    "mesh": {"rectangle": {"size": [8e3, 200], "cells": [80, 2]}, "depth": 10},
    "vertical": {"layers": 0},
    "time": {"duration": 200},
    "physics": {"bottom_drag": 0, "horizontal_viscosity": 0},
}


@pytest.mark.parametrize("layers", [long(0), long(2)])
def test_a_rising_bed_sends_out_the_waves_of_linear_theory(tmp_path, layers):
    """The level is the integral of d'Alembert's two waves over the time of the uplift, which goes on throughout."""
    from scipy.special import erf

    case = heaving_case(tmp_path, CHANNEL, "1e-4 * exp(-((x - 4e3) / 500)**2)", vertical={"layers": layers})
    with Simulation(case, backend="c", threads=1) as simulation:
        simulation.run(tmp_path / "out")
        x, speed = simulation.nodes[:, 0] - 4e3, np.sqrt(98.1)
        exact = (
            1e-4 * 500 * np.sqrt(np.pi) / (4 * speed) * (erf((x + 200 * speed) / 500) - erf((x - 200 * speed) / 500))
        )
        np.testing.assert_allclose(simulation.get("elevation"), exact, atol=0.01 * exact.max())
        assert abs(simulation.budgets()["volume"]["error"]) < 1e-13


def test_the_factor_multiplies_a_users_term_from_the_end_of_the_spin_up(tmp_path):
    case = heaving_case(tmp_path, changed(BEACH, bed={"factor": 3, "spin_up": 10.25}), "1e-3 + 0 * x")
    with Simulation(case, backend="c", threads=1) as simulation:
        simulation.step(40)
        np.testing.assert_allclose(simulation.get("bed_change"), 3e-3 * 29.75, rtol=1e-12)
        assert np.abs(simulation.get("u_mean")).max() < 1e-11  # a lake that is lifted whole stays at rest


@pytest.mark.long
def test_single_precision_keeps_a_rise_that_is_too_slow_for_one_step(tmp_path):
    case = heaving_case(
        tmp_path, changed(BEACH, time={"duration": 2000}), {"formula": "where(t < 9, 0.1, 1e-8)", "every": 1}
    )
    with Simulation(case, backend="c", threads=1, precision="single") as simulation:
        simulation.step(20)
        first = simulation.get("bed_change")
        simulation.step(1980)
        np.testing.assert_allclose(simulation.get("bed_change") - first, 1980e-8, rtol=0.02)
        assert abs(simulation.budgets()["volume"]["error"]) < 1e-6


@pytest.mark.parametrize(("heave", "is_noted"), [("where(t < 10, 0.1, 0)", True), ("1e-4 * x", False)])
def test_a_movement_that_an_automatic_step_may_miss_earns_a_note(tmp_path, heave, is_noted):
    notes = Plan(load_case(heaving_case(tmp_path, CHANNEL, heave))).notes
    assert any("give a time.step that resolves it" in note for note in notes) == is_noted
