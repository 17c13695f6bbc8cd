"""Veros on 128 x 128 x 32 cells of stratified water under wind, with two tracers, TEOS-10, a limiter and its TKE
closure.
"""

import json
import os
import statistics
import sys
import time

os.environ.update(VEROS_BACKEND="jax", VEROS_FLOAT_TYPE=sys.argv[1], VEROS_DISKLESS_MODE="1", VEROS_LOGLEVEL="warning")

import veros  # noqa: E402  (it reads the environment when imported)
from veros.core.operators import numpy as np  # noqa: E402

SHAPE, SPACING, DEPTH = (128, 128, 32), 2e3, 320.0
SETTINGS = {
    "identifier": "channel",
    **dict(zip(("nx", "ny", "nz"), SHAPE, strict=True)),
    "dt_mom": 120.0,
    "dt_tracer": 120.0,
    "runlen": 86400.0,
    "coord_degree": False,
    "enable_streamfunction": False,
    "eq_of_state_type": 5,
    "A_h": 50.0,
    "r_quad_bot": 2.5e-3,
    "tke_mxl_choice": 2,
    "kappaM_min": 1e-4,
    "kappaH_min": 1e-5,
    **{
        f"enable_{name}": True
        for name in (
            "cyclic_x",
            "superbee_advection",
            "hor_friction",
            "quadratic_bottom_friction",
            "implicit_vert_friction",
            "tke",
            "conserve_energy",
        )
    },
}


def fill(state, **values):
    for name, value in values.items():
        old = getattr(state.variables, name)
        setattr(state.variables, name, (0 * old + value).astype(old.dtype))


def first_state(state):
    grid = state.variables
    front = np.tanh((grid.yt[None, :, None] - 128e3) / 2e4 - np.sin(grid.xt[:, None, None] * 6 * np.pi / 256e3) / 2)
    height = grid.zt / DEPTH
    fill(
        state,
        temp=(grid.maskT * (15 + 8 * height + front))[..., None],
        salt=(grid.maskT * (34 - height - front / 5))[..., None],
        surface_taux=0.1 * grid.maskU[..., -1],
        forc_tke_surface=1e-6,
    )


def routine(action):
    def method(self, state):
        action(state)

    return veros.veros_routine(method)


class Channel(veros.VerosSetup):
    set_parameter = routine(lambda state: state.settings.update(SETTINGS))
    set_grid = routine(lambda state: fill(state, dxt=SPACING, dyt=SPACING, dzt=DEPTH / SHAPE[2]))
    set_coriolis = routine(lambda state: fill(state, coriolis_t=1e-4))
    set_topography = routine(lambda state: fill(state, kbot=1))
    set_initial_conditions = routine(first_state)
    set_diagnostics = routine(lambda state: state.diagnostics.clear())
    set_forcing = after_timestep = routine(lambda state: None)


model, seconds = Channel(), []
model.setup()
for _ in range(14):
    began = time.perf_counter()
    model.step(model.state)
    for name in ("u", "w", "temp", "salt", "tke"):
        getattr(model.state.variables, name).block_until_ready()
    seconds.append(time.perf_counter() - began)
print(json.dumps({"ns": 1e9 * statistics.median(seconds[4:]) / (SHAPE[0] * SHAPE[1] * SHAPE[2])}))
