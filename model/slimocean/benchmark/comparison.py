"""The check of a back end against C."""

from typing import Any

from slimgen.checking import greatest_error, run_once
from slimgen.runtime.backends import open_device

from ..equation_checks import kernels_in_context
from .case import benchmark_case

TOLERANCE = {"double": 1e-10, "single": 2e-3}


def compare_with_c(backend: str, precision: str) -> list[dict[str, Any]]:
    """Every kernel of the default model, on a back end and on C from the same inputs."""
    case = benchmark_case(
        300, {"min": 3, "max": 20}, boundary={"west": {"tide": {"constituents": ["M2"], "amplitude": 0.3}}}
    )
    rows = []
    for kernel, values, model in kernels_in_context(case):
        grid = model.domain.grid
        found, expected = (
            run_once(kernel, open_device(own, precision), grid, "collocated", values) for own in (backend, "c")
        )
        figure = greatest_error(found, expected)
        rows.append(
            {
                "name": f"{kernel.name}, {precision}",
                "figure": figure,
                "limit": TOLERANCE[precision],
                "passed": bool(figure <= TOLERANCE[precision]),
            }
        )
    return rows
