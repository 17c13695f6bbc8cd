"""ANUGA's second-order scheme on a standing wave in a square basin: its cost, or its error after one period."""

import json
import sys
import time

import anuga
import numpy as np

SIDE, DEPTH, AMPLITUDE = 1e4, 10.0, 1e-5
cells, periods = (160, 0.05) if sys.argv[1] == "speed" else (64, 1.0)

basin = anuga.rectangular_cross_domain(cells, cells, len1=SIDE, len2=SIDE)
basin.set_flow_algorithm("DE1")
basin.set_store(False)
shape = np.cos(np.pi * basin.get_edge_midpoint_coordinates() / SIDE).prod(axis=1).reshape(-1, 3).mean(axis=1)
for name, value in (("elevation", -DEPTH), ("friction", 0.0)):
    basin.set_quantity(name, value)
basin.set_quantity("stage", AMPLITUDE * shape, location="centroids")
basin.set_boundary(dict.fromkeys(basin.get_boundary_tags(), anuga.Reflective_boundary(basin)))

end = periods * 2 * SIDE / np.sqrt(2 * basin.g * DEPTH)
marks = [(time.perf_counter(), basin.number_of_steps) for _ in basin.evolve(yieldstep=end, finaltime=end)]
seconds, steps = marks[-1][0] - marks[0][0], marks[-1][1]
error = np.linalg.norm(basin.quantities["stage"].centroid_values / AMPLITUDE - shape) / np.linalg.norm(shape)
print(json.dumps({"ns": 1e9 * seconds / steps / len(basin), "seconds": seconds, "error": float(error)}))
