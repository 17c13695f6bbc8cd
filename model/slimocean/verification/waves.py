"""Standing waves on irregular meshes, against linear theory after one period."""

import math
from collections.abc import Iterator

import numpy as np

from .harness import INVISCID, THERMAL, Check, G, Harness, Points, at_least, box, order, steps

_SMOOTH = INVISCID | {"density": THERMAL, "limiter": False}


def surface_wave(harness: Harness) -> Iterator[Check]:
    length, depth, amplitude, sizes = 6e4, 100.0, 1e-4, (10, 20, 40, 80)
    period = 2 * length / math.sqrt(G * depth)
    for label, layers in (("3D", 2), ("depth-averaged", 0)):
        errors = []
        for cells in sizes:
            simulation = harness.simulation(
                mesh=box([length, 2 * length / cells], [cells, 2], depth, 0.2),
                vertical={"layers": layers},
                time=steps(cells, period / cells, substeps=30),
                physics=_SMOOTH,
                initial={
                    "elevation": f"{amplitude} * cos(pi * x / {length})",
                    **({"temperature": 5} if layers else {}),
                },
            )
            simulation.run()
            points = Points(simulation, False)
            errors.append(points.rms(points["elevation"] / amplitude - np.cos(np.pi * points.x / length)))
        yield at_least(f"order, {label}", order(errors), 1.85)
    harness.draw_convergence("surface-wave", sizes, {"elevation": errors})


def internal_wave(harness: Harness) -> Iterator[Check]:
    length, depth, buoyancy, amplitude, sizes = 1e4, 100.0, 0.01, 1e-4, (4, 8, 16)
    period, gradient = 2 * length / (buoyancy * depth / math.pi), 1000 * buoyancy**2 / (0.2 * G)
    errors = []
    for cells in sizes:
        simulation = harness.simulation(
            mesh=box([length, 2 * length / cells], [cells, 2], depth, 0.2),
            vertical={"layers": cells},
            time=steps(20 * cells, period / (20 * cells)),
            physics=_SMOOTH,
            initial={
                "temperature": f"5 + {gradient} * (z + 50)"
                f" + {amplitude} * cos(pi * x / {length}) * sin(pi * z / {depth})"
            },
        )
        points = Points(simulation, True)
        simulation.run()
        mode = (points["temperature"] - 5 - gradient * (points.z + 50)) / amplitude
        errors.append(points.rms(mode - np.cos(np.pi * points.x / length) * np.sin(np.pi * points.z / depth)))
    yield at_least("order", order(errors), 1.85)
    harness.draw_convergence("internal-wave", sizes, {"temperature": errors})
