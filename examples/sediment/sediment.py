"""Adds erosion to a tracer that the case already lets settle and decay."""

from slimgen.language import dot, maximum
from slimocean import Equations

equations = Equations()
erodibility = equations.parameter("erodibility", 1e-5)  # kg/m²/s
critical_speed = equations.parameter("critical_speed", 0.2)


@equations.tracer("mud")
def erosion(flow, mud, phi):
    excess = dot(flow.velocity, flow.velocity) / critical_speed**2 - 1
    return erodibility * maximum(excess, 0) * phi * flow.bed
