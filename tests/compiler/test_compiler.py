"""The compiler on small kernels: known answers, and random valid forms against the NumPy evaluator."""

import random
import subprocess
import sys
from math import factorial
from pathlib import Path

import numpy as np
import pytest

from slimgen.checking import check_kernel, distorted_grid, evaluate_once, random_values, relative_errors, run_once
from slimgen.compiler import reference
from slimgen.compiler.algebra import Algebra
from slimgen.compiler.ir import Rank, reachable
from slimgen.compiler.lowering import lower
from slimgen.compiler.pipelining import pipelined
from slimgen.compiler.scheduling import scheduled
from slimgen.errors import FormError
from slimgen.language import *
from slimgen.runtime.backends import open_device
from slimgen.runtime.cpu.device import CpuDevice
from slimgen.runtime.gpu.device import GpuDevice
from slimgen.targets.source import generate

a, b, u = Field("a", PRISM), Field("b", PRISM_POINTS), Field("u", PRISM, 2)
cell, flat, column = Field("cell", CELL), Field("flat", TRIANGLE), Field("column", COLUMN)
on_vertices, smooth, rate = (
    Field("on_vertices", VERTEX_LAYER),
    Field("smooth", TRIANGLE, continuous=True),
    Parameter("rate"),
)


def random_scalar(rng, depth, sided=lambda value: value, layered=True):
    """Its values stay of order one for inputs from 1 to 2."""
    if not depth:
        leaves = [flat, column, smooth, rate, grad(flat)[0], nodal("product", flat * smooth)]
        leaves += [
            a,
            b,
            u[1],
            cell,
            on_vertices,
            zeta,
            dzeta(a),
            grad(b)[1],
            grad(on_vertices)[0],
            dzeta(grad(u))[0, 1],
            grad(nodal("tilted", on_vertices * flat + zeta * a))[1],
        ] * layered
        return sided(rng.choice(leaves))
    x, y, z = (random_scalar(rng, rng.randrange(depth), sided, layered) for _ in range(3))
    return rng.choice(
        [
            lambda: x + y - z,
            lambda: x * y,
            lambda: 0.3 * x - 2 * y + 1,
            lambda: x / (2 + y**2),
            lambda: sqrt(1 + abs(x)),
            lambda: maximum(x, y),
            lambda: minimum(-3 * x, 0),
            lambda: where((x > y + 0.01) | (z < 1.4321), y, -z),
            lambda: tanh(x),
            lambda: exp(-(x**2)) * log(2 + cos(y)),
            lambda: (1.5 + sin(x)) ** rng.choice([-2, 1.5, 0.3, 3, -0.75]),
            lambda: named("part", x - y),
        ]
    )()


def random_form(rng, target):
    phi, form = test_function(target), Form()
    layered = target.space.layered
    for _ in range(3):
        kind = rng.choice(["volume", "lateral", "layer", "ends"] + ["flat", "edge"] * (not layered))
        test = rng.choice([phi, grad(phi)[rng.randrange(2)], phi + dzeta(phi)]) + (0 if target.space.sloped else phi)
        if kind in ("volume", "ends", "flat"):
            measure = {"volume": dx, "flat": dA}.get(kind) or rng.choice([ds_surface, ds_bed])
            form += random_scalar(rng, 2, layered=kind != "flat") * test * measure
        elif kind == "layer":
            value = random_scalar(rng, 2, lambda leaf: rng.choice([above, below, layer_avg])(leaf))
            form += value * rng.choice([above, below, layer_avg])(test) * dS_layer
        else:
            value = random_scalar(rng, 2, lambda leaf: rng.choice([inside, outside, avg])(leaf), kind == "lateral")
            form += where(on_boundary, rate, value) * normal[0] * test * (dS_lateral if kind == "lateral" else dE)
    return form


def random_kernel(seed):
    rng = random.Random(seed)
    out = Field("out", rng.choice([PRISM, PRISM_POINTS, CELL, LAYER_POINTS]))
    total, mapped = (
        Field("total", rng.choice([TRIANGLE, COLUMN, TRIANGLE_POINTS])),
        Field("mapped", rng.choice([PRISM, CELL])),
    )
    reduction = rng.choice([at_top, at_bottom, layer_mean, triangle_mean, corner_max, corner_min, above, below])
    statements = [
        project(out, random_form(rng, out)),
        project(total, random_form(rng, total)),
        assign(mapped, reduction(random_scalar(rng, 2)) + out),
    ]
    if seed % 3 == 0:
        x = Field("x", rng.choice([PRISM, PRISM_POINTS, CELL]))
        phi, mixing = test_function(x), cell * flat
        statements.append(
            solve(
                x,
                ((20 + a) * x - mapped) * phi * dx
                + mixing * dzeta(x) * dzeta(phi) * dx
                + x * phi * ds_bed
                + (layer_avg(mixing) * layer_jump(x) + below(b) * above(x)) * layer_jump(phi) * dS_layer,
            )
        )
    else:
        integral, start = Field("integral", PRISM_POINTS), {rng.choice(["surface", "bed"]): flat}
        slope = Field("slope", PRISM_POINTS, storage="local")
        statements += [
            assign(slope, mapped * a),
            *integrate(integral, slope, **start),
            column_sum(Field("sum", TRIANGLE), integral),
        ]
    return Kernel(f"random{seed}", "a random kernel", statements), rng.choice(reference.RULES)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("backend", ["c", "opencl"])
def test_random_forms_agree_with_numpy(seed, backend):
    kernel, rule = random_kernel(seed)
    assert check_kernel(kernel, backend, rule, seed) < 1e-11


@pytest.mark.parametrize("seed", range(0, 18, 3))
@pytest.mark.opencl
def test_random_solves_agree_with_numpy_in_a_chain(monkeypatch, seed):
    monkeypatch.setattr(GpuDevice, "takes_chains", True)
    kernel, _ = random_kernel(seed)
    assert "systems" in [routine.kind for routine in lower(kernel, "collocated", False, whole_columns=True)]
    assert check_kernel(kernel, "opencl", "collocated", seed) < 1e-11


@pytest.mark.parametrize("backend", ["c", "opencl"])
def test_gathers_agree_with_numpy(backend):
    parts, total, least = Field("parts", TRIANGLE, 2), Field("total", VERTEX, 2), Field("least", VERTEX)
    kernel = Kernel("sums", "", gather_sum(total, parts), gather_min(least, Field("low", COLUMN)))
    assert check_kernel(kernel, backend) < 1e-14


def test_a_gathered_sum_takes_each_corner_once_and_only_flat_corners():
    parts, total, grid = Field("parts", TRIANGLE), Field("total", VERTEX), distorted_grid()
    kernel = Kernel("sum", "", gather_sum(total, parts))
    values = random_values(kernel, grid)
    expected = np.bincount(grid.triangles.ravel(), values["parts"].ravel())
    np.testing.assert_allclose(evaluate_once(kernel, grid, "collocated", values)["total"].ravel(), expected)
    for source in (a, Field("mean", COLUMN), Field("pair", TRIANGLE, 2), 2 * parts):
        with pytest.raises(FormError, match="summed from a field of its shape on TRIANGLE"):
            gather_sum(total, source)


def test_the_comparison_sees_a_wrong_kernel():
    out, grid = Field("out", PRISM), distorted_grid()
    right, wrong = (Kernel("k", "", project(out, factor * a * b * test_function(out) * dx)) for factor in (1, 1 + 1e-9))
    values = random_values(right, grid)
    errors = relative_errors(
        run_once(wrong, open_device("c"), grid, "exact", values), evaluate_once(right, grid, "exact", values)
    )
    assert errors["out"] == pytest.approx(1e-9, rel=1e-3)


@pytest.mark.parametrize(("points", "degree"), [("points", 2), ("exact", 4)])
def test_rules_integrate_monomials(points, degree):
    coordinates = np.array(reference.barycentric(points).tolist(), float)
    for i, j in np.ndindex(degree + 1, degree + 1):
        if i + j <= degree:
            mean = np.dot(reference.weights(points), coordinates[:, 0] ** i * coordinates[:, 1] ** j)
            assert mean == pytest.approx(2 * factorial(i) * factorial(j) / factorial(i + j + 2), abs=1e-15)


@pytest.mark.parametrize("start", ["surface", "bed"])
def test_the_matrix_free_solver_gives_the_exact_integral(start):
    """With layers of ζ-length 2, the slope s is continuous and linear, and its integral is s²/2."""
    slope, integral, grid = Field("slope", PRISM), Field("integral", PRISM), distorted_grid(layers=5)
    s = (-1 - 2 * np.arange(5))[:, None] + np.array([1, -1]) / np.sqrt(3)
    kernel = Kernel("k", "", integrate(integral, slope, **{start: 0 if start == "surface" else 50}))
    values = {"slope": np.broadcast_to(s[None, :, None, :, None], grid.shape(slope.variable)), "integral": 0}
    found = run_once(kernel, open_device("c"), grid, "collocated", values)["integral"].reshape(-1, 5, 2, 3)
    np.testing.assert_allclose(found, np.broadcast_to((s**2 / 2)[None, ..., None], found.shape), atol=1e-13)


@pytest.mark.parametrize(
    ("space", "rule", "stored"), [(PRISM, "collocated", 12), (PRISM, "exact", 36), (CELL, "exact", 1)]
)
def test_the_solver_fits_the_coupling(space, rule, stored):
    """Three 2 x 2 systems, one of 6 x 6 blocks, or a tridiagonal one. Only the large blocks are assembled apart."""
    x = Field("x", space, 2)
    phi = test_function(x)
    form = (
        flat * dot(x - u, phi) * dx
        + flat * dot(layer_jump(x) + layer_avg(dzeta(x)), layer_jump(phi) + above(dzeta(phi))) * dS_layer
    )
    sizes = {
        address.variable.name.rstrip("0123456789"): address.variable.size
        for routine in lower(Kernel("k", "", solve(x, form)), rule, True)
        for address in routine.writes()
    }
    assert sizes["elimination"] == stored and ("band" in sizes) == (stored == 36)


def test_an_advection_term_stays_staged():
    """Plain quadrature costs about a thousand operations."""
    out, flux = Field("out", PRISM_POINTS), Field("flux", LATERAL)
    phi = test_function(out)
    form = dot(u * a, grad(phi)) * dx - flux * upwind(a, flux) * phi * dS_lateral
    assert generate(Kernel("k", "", project(out, form)), "c", "collocated").entries[0].operations[0] <= 300


def test_a_linear_sum_is_interpolated_once():
    """On each edge and level: three additions at each end, then a difference and two FMAs."""
    out, fields = Field("out", LATERAL), [Field(f"part{i}", PRISM) for i in range(4)]
    kernel = Kernel("k", "", assign(out, inside(sum(fields))))
    assert generate(kernel, "c", "collocated").entries[0].operations[0] <= 6 * (2 * 3 + 5)
    assert check_kernel(kernel) < 1e-14


def test_two_sums_of_shared_values_advance_together():
    """One after the other, they would hold all 40 values. Together they hold both sums, a value and its weight."""
    algebra = Algebra()
    loads = [algebra.node("load", detail=i, rank=Rank.LAYER) for i in range(82)]
    shared, (plain, weighted) = [algebra.node("sqrt", load) for load in loads[:40]], loads[80:]
    for value in shared:
        plain = algebra.node("add", plain, value)
    for value, load in zip(shared, loads[40:80], strict=True):
        weighted = algebra.node("add", weighted, algebra.node("mul", value, algebra.node("exp", load)))
    nodes = reachable([plain, weighted])
    place = {node: i for i, node in enumerate(scheduled(nodes))}
    assert len(place) == len(nodes) and all(place[a] < place[node] for node in nodes for a in node.arguments)
    last_use = {a: i for node, i in place.items() for a in node.arguments if a.arguments}
    assert max(sum(place[a] <= i < last for a, last in last_use.items()) for i in place.values()) <= 4


def test_independent_work_fills_the_waits():
    """Two chains of products take turns, and a division that came last starts before either ends."""
    algebra, ends = Algebra(), []
    for i in range(2):
        ends.append(algebra.node("load", detail=i, rank=Rank.LAYER))
        for _ in range(10):
            ends[i] = algebra.node("mul", ends[i], ends[i])
    division = algebra.node("reciprocal", algebra.node("load", detail=2, rank=Rank.LAYER))
    order = [node for node in pipelined(reachable([*ends, division]), is_solver=False) if node.arguments]
    assert order[0] is division and len(order) == 21
    assert all(later.arguments[0] is earlier for earlier, later in zip(order[1:], order[3:], strict=False))


def test_lanes_and_threads_do_not_change_the_bits():
    (kernel, rule), grid = random_kernel(3), distorted_grid((12, 9), (1, 9))
    values = random_values(kernel, grid)
    results = [
        run_once(kernel, CpuDevice("double", threads, lanes), grid, rule, values)
        for threads, lanes in ((1, 1), (1, 2), (1, 4), (1, 8), (2, None))
    ]
    for other in results[1:]:
        assert not any(relative_errors(other, results[0]).values())


def test_names_that_c_claims_are_safe():
    names = ["double", "k", "block", "real", "NAN", "x_1", "gather", "local", "row_all"]
    out = Field("int", PRISM)
    assert (
        check_kernel(
            Kernel("void", "a purpose that ends in \\\nand ??/", assign(out, sum(Field(name, PRISM) for name in names)))
        )
        < 1e-14
    )


def test_the_source_is_the_same_in_every_process():
    script = (
        "import hashlib; from test_compiler import *; "
        "print([hashlib.sha256(generate(random_kernel(s)[0], t, 'exact').text.encode())"
        ".hexdigest() for s in (0, 1) for t in ('c', 'cuda')], random_kernel(0)[0].fingerprint)"
    )
    outputs = {
        subprocess.run(
            [sys.executable, "-c", script],
            cwd=Path(__file__).parent,
            env={"PYTHONHASHSEED": seed, "PYTHONPATH": str(Path(__file__).parents[1])},
            capture_output=True,
            text=True,
            check=True,
        ).stdout
        for seed in "12"
    }
    assert len(outputs) == 1


def test_extremes_over_edges_match_numpy():
    level, steepest = Field("level", TRIANGLE), Field("steepest", COLUMN, 2)
    around = outside(nodal("mean_level", triangle_mean(level)))
    kernel = Kernel("extremes", "", assign(steepest, vector(edge_max(abs(jump(level))), edge_min(around * normal[0]))))
    assert check_kernel(kernel) < 1e-13
