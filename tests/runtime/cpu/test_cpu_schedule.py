"""How the C back end reaches its neighbours, orders its blocks and holds its fields."""

import ctypes

import numpy as np
import pytest

from slimgen.checking import distorted_grid, evaluate_once, greatest_error, random_values, run_once
from slimgen.language import *
from slimgen.runtime.cache import source_of
from slimgen.runtime.cpu import device as cpu
from slimgen.runtime.cpu import tasks as cpu_tasks
from slimgen.runtime.cpu import wavefronts as waves
from slimgen.runtime.cpu.device import CpuDevice
from slimgen.runtime.cpu.prefetch import first_places
from slimgen.runtime.machine import Machine
from slimgen.runtime.mpi.communicator import Communicator
from slimgen.targets.c import PREFETCHED_VECTORS
from slimocean.benchmark.case import benchmark_case
from slimocean.model import Model
from slimocean.setup.plan import Plan
from support import require

one, pair, triple = Field("one", PRISM), Field("pair", PRISM, 2), Field("triple", PRISM, 3)
cell, sigma = Field("cell", CELL, 2), Field("sigma", VERTEX_LAYER)
LANES = [("double", 1), ("double", 2), ("double", 4), ("double", 8), ("single", 4), ("single", 8), ("single", 16)]


def reaching_kernel(start):
    """Every reach and size of trace, in a loop that runs down from the surface or up from the bed."""
    slope, integral = Field("slope", PRISM_POINTS, storage="local"), Field("integral", PRISM_POINTS)
    phi = test_function(slope)
    across = outside(one + pair[1] * triple[2] + cell[1] + dot(grad(pair[0] + sigma), normal))
    return Kernel(
        f"reach_{start}",
        "",
        project(slope, across * phi * dS_lateral + layer_jump(sigma**2) * layer_jump(phi) * dS_layer),
        integrate(integral, slope, **{start: 0}),
    )


def vertex_kernel():
    most, least = Field("most", VERTEX_LAYER, 2), Field("least", VERTEX_LAYER, 3)
    total = gather_sum(Field("total", VERTEX, 2), Field("parts", TRIANGLE, 2))
    return Kernel("extremes", "", gather_max(most, cell), gather_min(least, Field("three", CELL, 3)), total)


@pytest.mark.parametrize(("precision", "lanes"), LANES)
@pytest.mark.parametrize(
    "kernel", [reaching_kernel("surface"), reaching_kernel("bed"), vertex_kernel()], ids=lambda k: k.name
)
def test_neighbours_of_any_depth_are_read_rightly(kernel, precision, lanes):
    """The deepest columns take several runs to copy."""
    for layers in (1, (1, 5), (95, 140), 101):
        grid = distorted_grid((6, 5), layers)
        values = random_values(kernel, grid)
        found = run_once(kernel, CpuDevice(precision, 2, lanes), grid, "collocated", values)
        error = greatest_error(found, evaluate_once(kernel, grid, "collocated", values))
        assert error < (1e-12 if precision == "double" else 1e-5)


def test_a_trace_is_copied_again_after_its_field_has_changed():
    """With a single block, the copy left by one chain has the very block that the next asks for."""
    grid, out = distorted_grid((1, 1), 3), Field("out", LATERAL)
    look, double = Kernel("look", "", assign(out, outside(one))), Kernel("double", "", assign(one, 2 * one))
    machine = Machine(CpuDevice("double", 1, 4), grid, {"once": [look(), double(), look()]})
    machine.write(one, 1.0)
    machine.run("once")
    np.testing.assert_allclose(machine.read(out), 2)


@pytest.mark.parametrize("lanes", [1, 8])
def test_the_ends_of_a_column_stand_for_what_lies_beyond(lanes):
    value = above(one + sigma + cell[0]) * below(one + sigma + cell[1])
    kernel, grid = Kernel("ends", "", assign(Field("out", PRISM), value)), distorted_grid((6, 5), (1, 12))
    values = random_values(kernel, grid)
    found = run_once(kernel, CpuDevice("double", 1, lanes), grid, "collocated", values)
    assert greatest_error(found, evaluate_once(kernel, grid, "collocated", values)) < 1e-14


def test_one_trace_serves_all_blocks_only_while_the_columns_are_alike():
    grid, out = distorted_grid((6, 5), 4), Field("out", PRISM)
    look = Kernel("look", "", assign(out, sigma))
    machine = Machine(CpuDevice("double", 1), grid, {"once": [look()]})
    alike = np.broadcast_to(np.arange(4.0)[:, None, None, None], grid.shape(sigma.variable))
    one_differs = alike.copy()
    one_differs[-1, 3] = 7
    for values in (alike, 2 * alike, one_differs, alike):
        machine.write(sigma, values)
        machine.run("once")
        expected = values[grid.triangles, :, 0, 0, 0].transpose(0, 2, 1)
        np.testing.assert_array_equal(machine.read(out)[:, :, 0, 0], expected)


def test_an_edited_kernel_may_gather_without_a_trace():
    out, grid = Field("out", CELL), distorted_grid((5, 4), (1, 6))
    kernel = Kernel("edited", "", project(out, outside(cell[1]) * test_function(out) * dS_lateral))
    text = source_of(kernel, "c", "collocated").text
    for edge in range(3):
        gathered = f"({{ INDICES(at, across_layer({edge}, WHOLE, 2, k)); gather(fields[0].values, 1, at); }})"
        assert f"at_cells_cell[k][{edge}][1]" in text
        text = text.replace(f"at_cells_cell[k][{edge}][1]", gathered)
    text = text.replace("++k) {", "++k) { Trace *at_all = TRACE(0, CELLS); NEED(at_all, k, 0);")  # as older copies do
    values = random_values(kernel, grid)
    machine = Machine(CpuDevice("double"), grid, {"once": [kernel()]}, edited={"edited": text})
    machine.write(cell, values["cell"])
    machine.run("once")
    found = {"out": machine.read(out)[grid.wet(out.variable)]}
    assert greatest_error(found, evaluate_once(kernel, grid, "collocated", values)) < 1e-14


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_waves_give_the_bits_of_whole_sweeps(monkeypatch, threads):
    grid, (old, new) = distorted_grid((60, 45), 1), (Field(name, TRIANGLE) for name in ("old", "new"))
    phi = test_function(new)
    kernel = Kernel("spread", "", project(new, old * phi * dA - 0.02 * jump(old) * phi * dE))
    launches = [kernel(), kernel(old=new, new=old)] * (waves.PHASES + 1)
    first = np.random.default_rng(0).random(grid.shape(old.variable))

    def result(patch_bytes):
        monkeypatch.setattr(waves, "_PATCH_BYTES", patch_bytes)
        machine = Machine(CpuDevice("double", threads), grid, {"once": launches})
        machine.write(old, first)
        machine.run("once")
        return machine.read(old)

    plans = []
    monkeypatch.setattr(cpu, "plan_wavefronts", lambda *given: plans.append(waves.plan_wavefronts(*given)) or plans[-1])
    np.testing.assert_array_equal(result(512), result(2**30))
    assert plans[1] is None and all(runs[:, 0].max() == waves.PHASES - 1 for runs in plans[0].free[:1])
    assert any(len(runs) for runs in plans[0].waiting[1]) == (len(plans[0].free) > 1)


@pytest.mark.parametrize("threads", [2, 5])
def test_idle_threads_take_blocks_and_each_block_runs_once(monkeypatch, threads):
    dealt = cpu_tasks.Recorder._dealt

    def all_to_the_last(recorder, phase):
        ranges, cuts = dealt(recorder, phase)
        return ranges, [0] * threads + cuts[-1:]

    monkeypatch.setattr(cpu_tasks.Recorder, "_dealt", all_to_the_last)
    grid, device = distorted_grid((40, 30), (20, 40)), CpuDevice("double", threads)
    require(device.threads > 1, "OpenMP")
    machine = Machine(device, grid, {"once": [Kernel("count", "", assign(one, one + 1))()]})
    clocks = {call: np.zeros((threads, 8)) for call in machine.calls["once"]}
    replay = device._recorded(cpu_tasks.phases_of(machine.calls["once"]), clocks)
    for _ in range(200):
        replay()
    assert np.all(machine.read(one)[grid.wet(one.variable)] == 200)
    assert all(clock[:-1].any() for clock in clocks.values())


def relay(source, target, across=True):
    """`across` makes it wait until `source` is complete, so it starts a new chain."""
    phi = test_function(target)
    form = 0.01 * outside(source) * phi * dS_lateral if across else source * phi * dx
    return Kernel(f"{source.name}_to_{target.name}", "", project(target, form))()


a, b, c, d, e = (Field(name, PRISM) for name in "abcde")


@pytest.mark.parametrize(
    ("launches", "shared"),
    [
        ([relay(one, a), relay(a, b), relay(b, c), relay(c, d), relay(d, e)], True),
        ([relay(one, a), relay(a, b), relay(b, d, across=False), relay(d, e)], False),
        ([relay(one, a), relay(a, b), relay(b, d), relay(d, c), relay(c, e), relay(a, b)], False),
        ([relay(a, b), relay(b, c), relay(c, d), relay(d, e), relay(e, c), relay(c, a)], False),
    ],
    ids=["apart", "in one chain", "read again", "carried to the next run"],
)
def test_transient_fields_share_memory_only_when_their_lives_are_apart(launches, shared):
    def run(transient):
        machine = Machine(CpuDevice("double", 2), grid, {"once": launches}, also=[one], transient=transient)
        for field in (one, a):
            machine.write(field, np.random.default_rng(0).random(grid.shape(field.variable)))
        machine.run("once")
        machine.run("once")
        return machine.device.allocated_bytes, [machine.read(field) for field in (b, e)]

    grid = distorted_grid((9, 7), (2, 5))
    (whole, expected), (overlaid, found) = run([]), run([a, d])
    assert (overlaid < whole) == shared
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (0, 2, 1, 3)], ids=["apart", "together"])
def test_scratch_fields_share_room_only_when_their_lives_are_apart(order):
    early, late = (Field(name, PRISM, storage="scratch") for name in ("early", "late"))
    statements = [assign(early, 2 * one), assign(a, early), assign(late, 3 * one), assign(b, late)]
    launches = [Kernel(f"link{i}", "", statements[i])() for i in order]
    machine = Machine(CpuDevice("double", 1), distorted_grid(layers=3), {"once": launches})
    machine.write(one, 1.0)
    machine.run("once")
    assert np.all(machine.read(a) == 2) and np.all(machine.read(b) == 3)
    rooms = machine.device._memory.rooms[0].addresses
    assert (rooms["early"] == rooms["late"]) == (order[1] == 1)


def test_a_trace_outlasts_the_scratch_between_its_readers():
    between, (first, second) = Field("between", LATERAL, storage="scratch"), (Field(n, LATERAL) for n in ("p", "q"))
    statements = [assign(first, outside(one)), assign(between, 2 * first), assign(first, between)]
    kernels = [
        Kernel(f"look{i}", "", statement) for i, statement in enumerate([*statements, assign(second, outside(one))])
    ]
    machine = Machine(CpuDevice("double", 1), distorted_grid(layers=3), {"once": [kernel() for kernel in kernels]})
    machine.write(one, 1.0)
    machine.run("once")
    np.testing.assert_allclose(machine.read(first), 2)
    np.testing.assert_allclose(machine.read(second), 1)


def test_a_field_is_fetched_once_and_at_most_two_kernels_before_its_first_use():
    """Four kernels of equal length each read a field of their own, in a chain."""
    fields, layers = [Field(f"own{i}", PRISM, 2) for i in range(4)], 3

    def busy(field):
        value = field
        for _ in range(20):
            value = value * field + 1
        return Kernel(f"busy_{field.name}", "", assign(field, value))()

    device = CpuDevice("double", 1)
    calls = tuple(Machine(device, distorted_grid((8, 8), layers), {"once": list(map(busy, fields))}).calls["once"])
    memory, firsts, vector = device._memory, first_places(calls), 8 * device.lanes
    aims, places, _ = device._prefetch.tables(calls)
    fetched = {}
    for block in range(int(memory.mesh["blocks"])):
        device._library.aim_prefetches(*map(ctypes.c_void_p, (0, aims.ctypes.data, places.ctypes.data, block, 0)))
        for place in np.flatnonzero(places[3:]):
            for start in places[3 + place] + vector * np.arange(PREFETCHED_VECTORS * layers):
                fetched.setdefault(start, []).append(4 * block + np.searchsorted(firsts, place, "right") - 1)
    for number, field in enumerate(fields):
        values = memory.arrays[field.name]
        for offset in range(12 * layers, values.nbytes // vector):
            (moment,) = fetched[values.ctypes.data + offset * vector]
            assert 1 <= 4 * (offset // (12 * layers)) + number - moment <= 2


def test_the_models_chains_have_a_place_for_all_that_they_fetch():
    """What finds no place is not fetched, and stalls the kernel that reads it."""
    model = Model(Plan(benchmark_case(4096, 4)), CpuDevice("double", 1), Communicator())
    fetches = model.machine.device._prefetch
    long_chains = [calls for calls in fetches._aims if sum(call.entry.operations[0] for call in calls) > 1000]
    assert long_chains
    for calls in long_chains:
        places = first_places(calls)
        assert 1.1 * sum(piece.share for piece in fetches._pieces(calls, places)) < places[-1]


def test_a_column_solver_stores_nothing_for_the_whole_mesh():
    x = Field("x", PRISM)
    phi = test_function(x)
    kernel = Kernel("mix", "", solve(x, (x - one) * phi * dx + layer_jump(x) * layer_jump(phi) * dS_layer))
    machine = Machine(CpuDevice("double", 1), distorted_grid(layers=3), {"once": [kernel()]})
    assert {name for name, field in machine.fields.items() if machine.device.holds_whole(field)} == {"x", "one"}
