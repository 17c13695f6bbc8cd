"""Plankton that shade each other and make oxygen, and a bed that respires what dies.

Carbon and oxygen are in mmol, and one of each is exchanged.
"""

from slimgen.language import exp
from slimocean import Component, Output, Setting, State, joins

DAY = 86400


class Oxygen(Component):
    benthic_carbon = State("mmol m-2", initial=100, meaning="organic carbon on the bed")

    growth = Setting(0.8, "d-1", meaning="in full light")
    mortality = Setting(0.1, "d-1", meaning="what dies reaches the bed at once")
    respiration = Setting(0.05, "d-1", meaning="of the bed's carbon")
    water_shading = Setting(0.1, "m-1")
    self_shading = Setting(0.004, "m2 mmol-1")

    def light(self, flow):
        """As a share of that at the surface."""
        return exp(-flow.integral_above(self.water_shading + self.self_shading * flow.tracer("plankton")))

    @joins("plankton")
    @joins("oxygen")
    def photosynthesis(self, flow, value, phi):
        return self.growth / DAY * self.light(flow) * flow.tracer("plankton") * phi * flow.volume

    @joins("plankton")
    def death(self, flow, plankton, phi):
        return -self.mortality / DAY * plankton * phi * flow.volume

    @joins("benthic_carbon")
    def fallout(self, flow, carbon, phi):
        return self.mortality / DAY * flow.tracer("plankton") * phi * flow.volume

    @joins("benthic_carbon")
    @joins("oxygen")
    def bed_respiration(self, flow, value, phi):
        return -self.respiration / DAY * flow.state("benthic_carbon") * phi * flow.bed

    def outputs(self, flow):
        return {
            "light": Output(self.light(flow), "1", "share of the surface's light"),
            "standing_crop": Output(flow.column_integral(flow.tracer("plankton")), "mmol m-2"),
        }
