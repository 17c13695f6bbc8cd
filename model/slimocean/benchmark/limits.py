"""A device's memory bandwidth and arithmetic peak, measured with generated kernels."""

import time

from slimgen.checking import distorted_grid
from slimgen.language import CELL, COLUMN, Field, Kernel, Parameter, assign, named
from slimgen.runtime.device import Device
from slimgen.runtime.machine import Machine

_CHAINS, _DEPTH = 12, 64  # enough independent FMAs to fill the pipelines, and few enough for 16 registers


def _best_seconds(machine: Machine, repeats: int) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        machine.run("once")
        machine.device.wait()
        times.append(time.perf_counter() - began)
    machine.close()
    return min(times)


def triad_bandwidth(device: Device) -> float:
    """Bytes a second in a = b + s c, on arrays far larger than any cache. It counts three arrays' worth."""
    size, grid = 128 // device.dtype.itemsize, distorted_grid((64, 32), 256)
    a, b, c = (Field(name, CELL, size) for name in ("triad_a", "triad_b", "triad_c"))
    machine = Machine(
        device, grid, {"once": [Kernel("triad", "measures bandwidth", assign(a, b + Parameter("s") * c))(s=3.0)]}
    )
    for field in (b, c):
        machine.upload(field, device.download(field.variable) + 1)
    return 3 * 128 * int(grid.layers.sum()) / _best_seconds(machine, 6)


def arithmetic_peak(device: Device) -> float:
    """Operations a second in independent chains of FMAs. A CPU repeats them on flat values, which stay in cache."""
    space, layers, repeats = (CELL, 256, 1) if device.is_gpu else (COLUMN, 1, 16)
    grid, s = distorted_grid((64, 32), layers), Parameter("s")
    values, chain = Field("peak_values", space, _CHAINS), Field("peak_chain", space, _CHAINS, "local")
    rounds = [assign(chain, named("link", (chain if i else values) * s + 1)) for i in range(_DEPTH)]
    kernel = Kernel("fma_peak", "measures the FMA rate", rounds, assign(values, chain))
    machine = Machine(device, grid, {"once": [kernel(s=0.5)] * repeats})
    return 2 * _CHAINS * _DEPTH * int(grid.layers.sum()) * repeats / _best_seconds(machine, 200)
