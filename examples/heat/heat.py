"""Heat conduction in a slab, with slimgen alone: no ocean. Run it as: python heat.py [BACKEND]"""

import sys

import numpy as np

from slimgen import Grid, Machine, open_device
from slimgen.language import *

CELLS, LAYERS, HEIGHT, STEPS, END = 16, 8, 0.25, 2000, 0.01

old, new = Field("old", PRISM), Field("new", PRISM)
dt, J, phi = Parameter("dt"), HEIGHT / LAYERS / 2, test_function(new)


@term
def conduction_sideways(T):
    flux = dot(avg(grad(T)), normal) - 3 * edge_per_area * jump(T)
    return -J * dot(grad(T), grad(phi)) * dx + J * where(on_boundary, 0, flux) * phi * dS_lateral


@term
def conduction_upwards(T):
    flux = layer_avg(dzeta(T)) + 2 * layer_jump(T)
    return (
        -dzeta(T) * dzeta(phi) / J * dx
        - (flux * layer_jump(phi) + layer_jump(T) * layer_avg(dzeta(phi))) / J * dS_layer
    )


step = Kernel(
    "conduct",
    "explicit sideways, implicit upwards",
    solve(new, J * (new - old) / dt * phi * dx - conduction_sideways(old) - conduction_upwards(new)),
)

ticks = np.linspace(0, 1, CELLS + 1)
points = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
a = np.flatnonzero((points < 1).all(axis=1))
triangles = np.concatenate([np.stack([a, a + 1, a + CELLS + 2], 1), np.stack([a, a + CELLS + 2, a + CELLS + 1], 1)])

# A field's array runs [triangle, layer, component, level, corner]; the levels are each layer's Gauss points.
x = points[triangles, 0][:, None, None, None, :]
depth = 2 * J * (np.arange(LAYERS)[:, None] + 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3))[:, None, :, None]
mode = np.cos(np.pi * x) * np.cos(np.pi * depth / HEIGHT)

device = open_device(sys.argv[1] if len(sys.argv) > 1 else "auto")
machine = Machine(device, Grid.planar(points, triangles, LAYERS), {"two steps": [step(), step(old=new, new=old)]})
machine.write(old, mode)
machine.set_parameters(dt=END / STEPS)
for _ in range(STEPS // 2):
    machine.run("two steps")

exact = mode * np.exp(-(np.pi**2) * (1 + HEIGHT**-2) * END)
print(f"relative error: {np.abs(machine.read(old) - exact).max() / exact.max():.2e}")
