"""The bed's balance over one whole step: what each class's stores gain at each vertex."""

from collections.abc import Mapping

from slimgen.language import (
    Expr,
    Field,
    Kernel,
    Statement,
    assign,
    maximum,
    minimum,
    named,
    nodal,
    triangle_mean,
    vector,
    where,
)
from slimgen.language.expression import as_expr

from ...components.feature import BedStep
from ...equations import rounding
from ...equations.bed import VertexMean
from ...equations.flow import Flow
from . import gauges, secondary_flow
from .bed_load import BedLoad, bed_seconds, bed_slope, has_last_load, open_edges, sliding, surroundings
from .grains import TINY, SedimentClass
from .inflow import HeldInflow
from .stores import MOST_TAKEN, Stores, received
from .suspension import Suspension


def _from_what_is_there(shift: Expr, leaving: Expr, cover: Expr, available: Expr, name: str) -> tuple[Expr, Expr]:
    """Each corner gives as its cover and its store allow, and the others receive that much less.

    A triangle takes no more than its own share of a vertex's store, so all of them together cannot overdraw it.
    """
    giving, getting = nodal(f"giving_{name}", maximum(-shift, 0)), nodal(f"getting_{name}", maximum(shift, 0))
    share = nodal(f"share_given_of_{name}", minimum(cover, MOST_TAKEN * available / (giving + leaving + TINY**2)))
    given = nodal(f"given_of_{name}", share * giving)
    passed_on = named("share_received", triangle_mean(given) / (triangle_mean(getting) + TINY**2))
    return passed_on * getting - given, share * leaving


def _gain_statements(
    flow: Flow, kind: SedimentClass, stores: Stores, load: BedLoad | None, suspension: Suspension | None
) -> tuple[list[Statement], Field]:
    """Gives each corner's gain of one class, and the statements that form it."""
    gain, crossed = (kind.field(what, storage="local") for what in ("gain_here", "crossed"))
    statements, settled = (suspension.handing_over(flow), suspension.handed) if suspension else ([], as_expr(0))
    shift, entering, leaving = sliding(flow), as_expr(0), as_expr(0)
    if load:
        statements += load.statements(flow)
        shift, entering, leaving = shift + load.shift, load.entering, load.leaving
    if not stores.is_endless:
        available = maximum(stores.available(kind) + settled, 0)
        shift, leaving = _from_what_is_there(shift, leaving, stores.cover(kind), available, kind.name)
    return [
        *statements,
        assign(crossed, entering - leaving),
        assign(gain, shift + crossed + settled),
        *rounding.accumulating(received(kind), vector(triangle_mean(settled), triangle_mean(crossed))),
    ], gain


def _surveying(flow: Flow, loads: Mapping[str, BedLoad]) -> tuple[list[Kernel], list[Statement]]:
    """What bed load needs of a triangle's neighbours: the kernels that find it, and the statements that take it up."""
    if not loads:
        return [], []
    slopes, load = VertexMean("bed_slope", 3), next(iter(loads.values()))
    finding = [slopes.offering(*bed_slope, open_edges)]
    taking = [assign(surroundings, vector(slopes[0], slopes[1], slopes[2]))]
    if load.feels_slope and not flow.physics.layered:
        finding += secondary_flow.adapting(flow, load.has_roughness)
        taking.append(assign(secondary_flow.turning, secondary_flow.adapted_turning))
    return [
        Kernel("survey_bed", "each triangle's slope, and any secondary flow", finding),
        Kernel("gather_bed_slopes", "the mean slope round each vertex", slopes.gathering()),
    ], taking


def bed_step(
    flow: Flow,
    stores: Stores,
    loads: Mapping[str, BedLoad],
    suspensions: Mapping[str, Suspension],
    inflow: HeldInflow | None,
) -> BedStep:
    (kernels, statements), means, gains = _surveying(flow, loads), VertexMean("bed_gains", len(stores.kinds)), []
    for kind in stores.kinds:
        forming, gain = _gain_statements(flow, kind, stores, loads.get(kind.name), suspensions.get(kind.name))
        statements += forming
        gains.append(gain)
    statements += [*gauges.statements(flow, stores, loads, suspensions), *[assign(has_last_load, 1)] * bool(loads)]
    statements += [means.offering(*gains), *([inflow.marking(flow)] if inflow else [])]
    gathers = [means.gathering(), *([inflow.means.gathering()] if inflow else [])]
    kernels += [
        Kernel("shift_sediment", "what each corner gains of each class", statements),
        Kernel("gather_sediment", "what each vertex gains of each class", gathers),
    ]
    at_vertices = {kind.name: kind.field("vertex_gain", storage="local") for kind in stores.kinds}
    closing = [assign(gain, means[i]) for i, gain in enumerate(at_vertices.values())]
    closing += [*(inflow.holding(at_vertices) if inflow else ()), *stores.receiving(list(at_vertices.values()))]
    for name, gain in at_vertices.items():
        if load := loads.get(name):
            closing.append(assign(load.last_rate, where(bed_seconds > 0, gain / maximum(bed_seconds, TINY), 0)))
    rise = sum(at_vertices.values(), as_expr(0))
    return BedStep([kernel() for kernel in kernels], [*closing, gauges.noting_rise(flow, rise)], rise)
