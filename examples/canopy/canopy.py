"""Rigid stems: their drag, and the turbulence of their wakes, for the k-epsilon closure.

The drag's work feeds k. The wakes dissipate it in the time that eddies as wide as the stems' spacing take to turn.
"""

from slimgen.language import dot, norm, where
from slimocean import Component, Output, Setting, joins

C2, C_MU = 1.92, 0.09


class Canopy(Component):
    frontal_area = Setting(units="m-1", varies=True, meaning="of the stems, in each cubic metre")
    height = Setting(units="m", varies=True)
    drag_coefficient = Setting(1.0)
    spacing = Setting(0.1, "m")

    def drag_rate(self, flow):
        within = flow.z - (flow.elevation - flow.depth) < self.height
        return where(within, self.drag_coefficient * self.frontal_area / 2, 0) * norm(flow.velocity)

    def work(self, flow):
        return self.drag_rate(flow) * dot(flow.velocity, flow.velocity)

    @joins("momentum", stepped="implicit")
    def stem_drag(self, flow, u, phi):
        return -self.drag_rate(flow) * dot(u, phi) * flow.volume

    @joins("k")
    def wake_production(self, flow, k, phi):
        return self.work(flow) * phi * flow.volume

    @joins("psi")
    def wake_dissipation(self, flow, epsilon, phi):
        """c2 W / τ, with τ = (spacing² / W)^(1/3) / (c2 √cμ)"""
        return C2**2 * C_MU**0.5 * self.work(flow) ** (4 / 3) / self.spacing ** (2 / 3) * phi * flow.volume

    def outputs(self, flow):
        return {
            "bed_stress": Output(norm(flow.bed_stress), "Pa", "stress on the bed"),
            "stem_work": Output(flow.column_integral(self.work(flow)), "m3 s-3", "work of the stems' drag"),
        }
