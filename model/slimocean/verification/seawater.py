"""The equation of state, as a generated kernel computes it."""

from collections.abc import Iterator

import numpy as np

from slimgen.grid import Grid
from slimgen.language import COLUMN, Field, Kernel, assign
from slimgen.runtime.backends import open_device
from slimgen.runtime.machine import Machine

from ..equations.density import JACKETT_REFERENCE, jackett
from .harness import Check, Harness, at_most

# θ, S and p, with ρ: three from Jackett et al. (2006), and one from MOM6's unit test.
_PUBLISHED = {
    (25, 35, 2000): 1031.65056056576,
    (20, 20, 1000): 1017.72886801964,
    (12, 40, 8000): 1062.95279820631,
    (25, 35, 1000): 1027.539690758425,
}


def _anomaly(states: np.ndarray, backend: str, precision: str) -> np.ndarray:
    state, result = Field("state", COLUMN, 3), Field("anomaly", COLUMN)
    grid = Grid(
        np.arange(3 * len(states)).reshape(-1, 3),
        np.tile([[1.0, 0], [-1, 1], [0, -1]], (len(states), 1, 1)),
        np.ones(len(states), int),
    )
    kernel = Kernel("jackett", "the density anomaly", assign(result, jackett(*state)))
    machine = Machine(open_device(backend, precision), grid, {"once": [kernel()]})
    machine.write(state, states[:, None, :, None, None])
    machine.run("once")
    return machine.read(result).ravel().astype(float)


def equation_of_state(harness: Harness) -> Iterator[Check]:
    density = JACKETT_REFERENCE + _anomaly(np.array(list(_PUBLISHED)), harness.backend, "double")
    yield at_most("error in the check values, kg/m³", np.abs(density - list(_PUBLISHED.values())).max(), 1e-10)
    coastal = np.random.default_rng(0).uniform([-2, 0, 0], [35, 40, 500], (100_000, 3))
    single, double = (_anomaly(coastal, harness.backend, precision) for precision in ("single", "double"))
    yield at_most("single precision's worst error, kg/m³", np.abs(single - double).max(), 2e-5)
