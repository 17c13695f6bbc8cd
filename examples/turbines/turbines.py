from slimgen.language import dot, norm
from slimocean import Equations

equations = Equations()
farm = equations.field("farm")  # thrust coefficient × rotor area / 2, for each square metre of sea bed


@equations.momentum(implicit=True)
def turbines(flow, u, phi):
    return -farm / flow.depth * norm(flow.velocity) * dot(u, phi) * flow.volume
