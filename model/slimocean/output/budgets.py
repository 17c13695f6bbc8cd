"""How much water and tracer the domain holds, and how much it has received."""

import operator
from typing import NamedTuple

import numpy as np

from slimgen.runtime.mpi.sums import total

from ..equations.flow import Flow
from ..model import Model
from ..scheme import contents
from ..scheme.closing import volume_gain
from ..scheme.scalars import gain_of

CLOSED = {"single": 1e-4, "double": 1e-8}  # the greatest error of a budget that passes without a note


class Amounts(NamedTuple):
    total: float
    gain: float  # since the start
    unsigned: float  # the total of its magnitude, since a tracer of both signs may total nothing


def measure(model: Model) -> dict[str, Amounts]:
    """Measures the volume and each scalar. The amounts are the same on any number of ranks."""
    domain, machine, physics, owned = model.domain, model.machine, model.physics, np.arange(model.domain.owned)
    areas, elevation = domain.geometry.areas[domain.triangles[owned]], machine.read(Flow(physics).elevation, owned)
    above_bed = elevation.astype(float) - model.bed_rise(owned)
    depth = model.plan.bed.depth_under(domain.nodes[owned], above_bed.reshape(-1, 3)).mean(axis=1)

    def amounts(*per_area: np.ndarray) -> Amounts:
        return Amounts(*(total(values * areas, model.communicator) for values in per_area))

    found = {"volume": amounts(depth, machine.read(volume_gain, owned).ravel(), depth)}
    for group, names in physics.groups.items():
        gains = machine.read(gain_of(physics, group), owned).reshape(len(owned), -1)
        machine.run(contents.program_for(group))
        mean, excess, unsigned = (
            machine.read(field, owned).reshape(len(owned), -1) for field in contents.fields_for(physics, group)
        )
        extent = np.ones(len(owned)) if group in physics.per_area else depth
        for i, name in enumerate(names):
            found[name] = amounts(mean[:, i] * extent + excess[:, i], gains[:, i], unsigned[:, i])
    for name, parts in (entry for run in model.runs.values() for entry in run.amounts().items()):
        found[name] = Amounts(*map(operator.add, found.get(name, (0, 0, 0)), amounts(*parts)))
    return found


def size_key(name: str) -> str:
    """The key of a budget's size among the first totals, which checkpoints keep. No user's name has a space."""
    return f"size of {name}"


def first_totals(model: Model) -> dict[str, float]:
    now = measure(model)
    totals = {name: amounts.total - amounts.gain for name, amounts in now.items()}
    return totals | {size_key(name): amounts.unsigned for name, amounts in now.items()}


def report(first: dict[str, float], now: dict[str, Amounts]) -> dict[str, dict[str, float]]:
    """`error` is what the gain does not explain, over `size`: the most that was there at either end, or was gained."""
    entries = {}
    for name, (final, gain, unsigned) in now.items():
        size = max(abs(first[name]), first[size_key(name)], unsigned, abs(gain))
        error = (final - first[name] - gain) / (size or 1.0)
        entries[name] = {"initial": first[name], "final": final, "gain": gain, "size": size, "error": error}
    return entries


def _precision_of(model: Model, name: str) -> str:
    """The lesser of this run's and that of the run whose checkpoint it goes on from, as far as its budget shows."""
    return "single" if abs(model.first_budgets[name]["error"]) > CLOSED["double"] else model.machine.device.precision


def _likely_cause(model: Model, name: str) -> str:
    if name in model.physics.users_limiters:
        return "its limiter, which must keep each element's mean"
    if model.controller.notes:
        return "the step is too long for the closure"
    if _precision_of(model, name) == "single":
        return "rounding in single precision; try --precision double"
    return "a fault in slimgen; please report it with the case"


def notes(model: Model, budgets: dict[str, dict[str, float]]) -> list[str]:
    """Gives a note for each budget that fails to close."""
    return [
        f"the budget of {name} is out by {entry['error']:.1e} of its size; the likely cause is "
        f"{_likely_cause(model, name)}"
        for name, entry in budgets.items()
        if not abs(entry["error"]) <= CLOSED[_precision_of(model, name)]
    ]
