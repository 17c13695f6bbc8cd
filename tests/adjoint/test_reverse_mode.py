"""Adjoints of small kernels and programs, against differences of the kernels themselves."""

import random
from math import comb

import numpy as np
import pytest
from dot_product import Trial, paired_grid, variables_in

from slimgen.adjoint.checkpoints import Checkpoints
from slimgen.adjoint.machine import NotFinite
from slimgen.compiler import reference
from slimgen.errors import InputError
from slimgen.language import *
from slimgen.language.statements import Selection
from slimgen.runtime.cpu.device import CpuDevice
from support import long

a, u, cell = Field("a", TRIANGLE), Field("u", TRIANGLE, 2), Field("cell", COLUMN)
points, on_edges = Field("points", TRIANGLE_POINTS), Field("on_edges", EDGE)
outer_value, rate = Field("outer_value", EDGE, storage="boundary"), Parameter("rate")
out, level = Field("out", TRIANGLE), Field("level", COLUMN)


def random_scalar(rng, depth, leaf):
    """Its values stay of order one. Some of its branches are not finite where they are not taken."""
    if not depth:
        return leaf()
    x, y, z = (random_scalar(rng, rng.randrange(depth), leaf) for _ in range(3))
    return rng.choice(
        [
            lambda: x + y - z,
            lambda: x * y - z,
            lambda: x / (2 + y**2),
            lambda: sqrt(1 + abs(x - 1.5)),
            lambda: maximum(x, 1.01 * y),
            lambda: minimum(2 - x, 0.3 * z),
            lambda: where((x > y + 0.01) | (z < 1.4321), y, -z),
            lambda: where(seldom(x > 1.6), y * z, y),
            lambda: where(x > 1.3, sqrt(x - 1.2) * y + log(x - 1.25), z),
            lambda: where(y > 1.3, sqrt(y - 1.2) * x, 0) + where(z + y > 3.5 + abs(z), sqrt(y - 1.2) * z, 1),
            lambda: minimum(1 / maximum(x - 1.5, 0), 3) * y,
            lambda: tanh(x) + exp(-(y**2)) * log(2 + cos(z)),
            lambda: (1.5 + sin(x)) ** rng.choice([-2, 1.5, 0.3, -1 / 3, tanh(y)]),
            lambda: named("part", x - y),
        ]
    )()


def random_kernel(seed):
    rng = random.Random(seed)

    def within():
        return rng.choice([a, u[1], cell, points, rate, grad(a)[0], nodal("product", a * u[0]), corner_max(u[0])])

    def on_an_edge():
        sided = rng.choice([inside, outside, avg])(rng.choice([a, u[0], cell, points, grad(u)[1, 0]]))
        others = [on_edges, twin(on_edges), beyond(a), beyond(on_edges), where(on_boundary, outer_value, rate)]
        return rng.choice([sided] * 4 + others)

    total, flux = Field("total", rng.choice([TRIANGLE, COLUMN, TRIANGLE_POINTS])), Field("flux", EDGE)
    phi, psi = test_function(total), test_function(out)
    form = random_scalar(rng, 2, within) * (phi + grad(phi)[1]) * dA + flux * normal[0] * phi * dE
    statements = [
        assign(flux, random_scalar(rng, 2, on_an_edge) + random_scalar(rng, 2, on_an_edge)),
        project(total, total * phi * dA + form),
        solve(out, ((3 + a) * out - total * random_scalar(rng, 1, within)) * psi * dA),
    ]
    return Kernel(f"random{seed}", "a random kernel", statements), rng.choice(reference.RULES)


def everything_varied(programs, order, backend="c", fixed=None, **options):
    grid, fixed = paired_grid(options.get("seed", 0)), fixed or {}
    variables = {n: v for n, v in variables_in(programs).items() if v not in grid.geometry()}
    varied = [name for name, v in variables.items() if name not in fixed and not v.space.on_vertices]
    written = {launch.field(s.target).name for p in programs.values() for launch in p for s in launch.kernel.statements}
    trial = Trial(programs, order, grid, varied, sorted(written & set(varied)), backend, **options)
    return trial, {name: trial.drawn(name) for name in varied} | {name: make(grid) for name, make in fixed.items()}


@pytest.mark.parametrize(
    "backend, seed", [*(("c", seed) for seed in range(8)), ("opencl", 0), *(long("c", seed) for seed in range(8, 20))]
)
def test_random_forms_pass_the_dot_product_test(backend, seed):
    kernel, rule = random_kernel(seed)
    trial, values = everything_varied({"once": [kernel()]}, ["once"], backend, rule=rule, seed=seed)
    by_adjoints, by_differences = trial.slopes(values)
    assert by_adjoints == pytest.approx(by_differences, rel=2e-6)


def levelled_programs():
    """A nonlinear scheme in which columns take turns, with a limiter, a boundary kernel and a field given twice."""
    other, low = Field("other", TRIANGLE), Field("low", COLUMN)
    least, phi = Field("least", VERTEX), test_function(out)
    flux = avg(a) * jump(other) + 0.3 * beyond(a) + where(on_boundary, outer_value, 0)
    stage = Kernel("stage", "", project(out, (sin(out) + a) / 2 * phi * dA - 0.02 * rate * flux * phi * dE))
    means = Kernel("means", "", assign(low, triangle_mean(out)))
    bounds = Kernel("bounds", "", gather_min(least, low))
    limit = Kernel("limit", "", assign(a, maximum(out, least) / 2 + least * cos(a)))
    edges = Kernel("edges", "", assign(outer_value, tanh(outer_value * inside(a) + outside(points))))
    selective = {kernel: kernel.selective() for kernel in (stage, means, bounds, limit)}

    def program(*limits):
        launches = [stage(other=a), stage(other=u_like), means(), bounds(), limit()]
        return [launch.on(Selection(level.variable, *limits), selective[launch.kernel]) for launch in launches]

    u_like = Field("u_like", TRIANGLE)
    return {"edges": [edges()], "fine": program(2), "middle": program(1, 1), "coarse": program(0, 0)}


LEVELS = {"level": lambda grid: np.random.default_rng(1).integers(-1, 4, (len(grid.triangles), 1, 1, 1, 1))}
ORDER = ["edges", "fine", "middle", "fine", "coarse"] * 3


@pytest.mark.parametrize("backend", ["c", "opencl"])
def test_programs_with_levels_and_gathers_pass_the_dot_product_test(backend):
    trial, values = everything_varied(levelled_programs(), ORDER, backend, LEVELS)
    by_adjoints, by_differences = trial.slopes(values)
    assert by_adjoints == pytest.approx(by_differences, rel=2e-6)


@pytest.mark.parametrize("backend", ["c", "opencl"])
@pytest.mark.parametrize("beside_a_bound", [False, long(True)])
def test_a_gathered_sum_passes_the_dot_product_test(backend, beside_a_bound):
    total, most = Field("total", VERTEX, 2), Field("most", VERTEX)
    offer = Kernel("offer", "", assign(u, vector(a * cell, sin(u[0]) + 2)), assign(cell, 1 + triangle_mean(a) / 3))
    sums = Kernel("sums", "", gather_sum(total, u), *[gather_max(most, cell)] * beside_a_bound)
    take = Kernel("take", "", assign(a, total[0] / total[1] + cos(a) * (most if beside_a_bound else 1)))
    trial, values = everything_varied({"once": [offer(), sums(), take()]}, ["once"] * 3, backend)
    by_adjoints, by_differences = trial.slopes(values)
    assert by_adjoints == pytest.approx(by_differences, rel=2e-6)


def test_a_gradient_has_the_same_bits_with_any_threads_and_checkpoints():
    gradients = []
    for threads, copies in ((1, 99), (2, 4)):
        trial, values = everything_varied(
            levelled_programs(), ORDER, CpuDevice("double", threads), LEVELS, copies=copies
        )
        gradients.append(trial.gradient(values))
        assert trial.machine.checkpoints.most_held == min(copies, len(ORDER))
    assert {"a", "rate", "outer_value", "points"} <= gradients[0].keys()
    for name, values in gradients[0].items():
        np.testing.assert_array_equal(gradients[1][name], values, name)


def test_the_root_of_zero_has_no_derivative():
    trial, values = everything_varied({"once": [Kernel("speed", "", assign(out, norm(u) * u[0]))()]}, ["once"])
    assert not trial.gradient(values | {"u": 0.0})["u"].any()


def test_a_gradient_that_is_not_finite_names_its_kernel():
    kernels = [
        Kernel("innocent", "", assign(points, 2 * cell)),
        Kernel("steep", "", assign(a, 1e-200 / points)),
        Kernel("later", "", assign(out, 1e110 * a)),
    ]
    trial, values = everything_varied({"once": [kernel() for kernel in kernels]}, ["once"])
    values["cell"][17] = 1e-200
    with pytest.raises(NotFinite, match="adjoint_steep makes it so in adjoint_of_points, in triangle 17"):
        trial.gradient(values)


def test_a_field_that_is_missing_from_the_state_is_found_out():
    kernel = Kernel("drift", "", assign(a, a + cell), assign(out, out * a))
    trial, values = everything_varied({"once": [kernel()]}, ["once"])
    trial.measure(values)
    trial.machine.start_noting([out], 8)
    for _ in range(2):
        trial.machine.run("once")
        trial.machine.begin_leg()
    with pytest.raises(RuntimeError, match="a replay does not give the run's own out"):
        trial.machine.go_back()


def test_a_kernel_with_layers_is_refused():
    deep = Field("deep", PRISM)
    with pytest.raises(InputError, match="sinking works on layers"):
        everything_varied({"once": [Kernel("sinking", "", assign(deep, deep * a))()]}, ["once"])


class _NoDevice:
    class layout:
        slot_of = None


@pytest.mark.parametrize("legs, most", [(1, 4), (50, 50), (60, 50), (1000, 70), (300, 4), (2000, 12), (77, 9)])
def test_checkpoints_stay_within_their_number_and_repeat_little(legs, most):
    checkpoints, position, taken = Checkpoints(_NoDevice, [], most), [0], []

    def take(leg):
        assert position == [leg]
        position[0] += 1
        taken.append(leg)

    def restore(leg):
        assert checkpoints.has(leg)
        position[0] = leg

    for leg in range(legs):
        checkpoints.offer(leg)
    visited = [leg for leg in checkpoints.backwards(legs, restore, take) if checkpoints.has(leg)]
    assert visited == list(reversed(range(legs))) and checkpoints.most_held <= most
    if legs <= most**2 / 4:
        assert len(taken) <= min(legs, 2 * max(legs - most, 0))
    elif most > 4:  # Griewank's bound, for half of the copies
        assert len(taken) <= legs * next(r for r in range(legs) if comb(most // 2 - 2 + r, r) >= legs)
