"""Particles in a uniform current round a periodic channel, whose bed rises by half the depth."""

import numpy as np
import pytest

from heaving import heaving_case
from support import contents

CHANNEL = {
    "mesh": {"rectangle": {"size": [2000, 600], "cells": [10, 3]}, "depth": 10, "periodic": [["west", "east"]]},
    "time": {"duration": 500, "step": 2},
    "physics": {"bottom_drag": 0},
    "initial": {"u": 0.5},
    "particles": {"cloud": {"at": [300, 250], "count": 4, "diffusivity": 0}},
    "output": {"every": 20},
}


@pytest.mark.long
@pytest.mark.parametrize("layers", [0, 3])
@pytest.mark.parametrize("lifts", [True, False])
def test_particles_keep_up_with_the_water_in_a_run_and_in_its_replay(cli, tmp_path, layers, lifts):
    cloud = CHANNEL["particles"]["cloud"] | ({"depth": 4, "vertical_diffusivity": 0} if layers else {})
    changes = {"vertical": {"layers": layers}, "bed": {"lifts_water": lifts}, "particles": {"cloud": cloud}}
    case = heaving_case(tmp_path, CHANNEL, 0.01, **changes)
    for arguments in (("run", case, "--out", "run"), ("track", case, "--flow", "run", "--out", "replay")):
        status, _, log = cli(*arguments, "--backend", "c", "--threads", 1)
        assert status == 0, log
    flow = contents(tmp_path / "run/fields.nc")
    np.testing.assert_allclose(flow["bed_change"][-1], 5)
    way = np.trapezoid(flow["u_mean"][:, 0], flow["time"])
    for folder in ("run", "replay"):
        found = contents(tmp_path / folder / "particles.nc")
        np.testing.assert_allclose(found["x"][:, -1] - found["x"][:, 0], way, rtol=2e-3)
        if layers:  # each keeps its share of the column
            np.testing.assert_allclose(found["depth"][:, -1], 4 if lifts else 2, rtol=5e-3)
