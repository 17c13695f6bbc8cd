"""Nutrient, phytoplankton and zooplankton.

Every flow leaves one tracer and enters another, so nitrogen is conserved.
"""

from slimgen.language import exp, maximum
from slimocean import Equations

DAY = 86400
equations = Equations()
growth, grazing, mortality = (equations.parameter(name) for name in ("growth", "grazing", "mortality"))  # per day


def rates(flow):
    n, p, z = (maximum(flow.tracer(name), 0) for name in ("nutrient", "phyto", "zoo"))
    uptake = growth / DAY * exp((flow.z - flow.elevation) / 10) * n / (n + 1) * p
    return uptake, grazing / DAY * p / (p + 1) * z, mortality / DAY * p, mortality / DAY * z


@equations.tracer("nutrient")
def recycling(flow, nutrient, phi):
    uptake, eaten, dead_phyto, dead_zoo = rates(flow)
    return (0.3 * eaten + dead_phyto + dead_zoo - uptake) * phi * flow.volume


@equations.tracer("phyto")
def bloom(flow, phyto, phi):
    uptake, eaten, dead_phyto, _ = rates(flow)
    return (uptake - eaten - dead_phyto) * phi * flow.volume


@equations.tracer("zoo")
def feeding(flow, zoo, phi):
    _, eaten, _, dead_zoo = rates(flow)
    return (0.7 * eaten - dead_zoo) * phi * flow.volume
