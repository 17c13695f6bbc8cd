"""Mud that settles into a store on the bed, is eroded from it by the bed's stress, and makes the water heavier.

The case lets it settle through the water, with deposits = false, so that the bed's exchange is all here.
"""

from slimgen.language import maximum, norm
from slimocean import Component, Output, Setting, State, joins

GRAIN_DENSITY = 2650


class Mud(Component):
    bed_mud = State("kg m-2", initial=5, meaning="mud on the bed")

    fall_speed = Setting(5e-4, "m s-1", meaning="onto the bed")
    erodibility = Setting(1e-4, "kg m-2 s-1")
    critical_stress = Setting(0.2, "Pa", varies=True)
    scarcity = Setting(0.5, "kg m-2", meaning="a store this thin erodes at half the rate")

    def lifted(self, flow):
        """Partheniades's erosion less the deposition, in kg/m²/s."""
        store = maximum(flow.state("bed_mud"), 0)
        excess = maximum(norm(flow.bed_stress) / self.critical_stress - 1, 0)
        return self.erodibility * excess * store / (store + self.scarcity) - self.fall_speed * flow.tracer("mud")

    @joins("mud")
    def gain_from_bed(self, flow, mud, phi):
        return self.lifted(flow) * phi * flow.bed

    @joins("bed_mud")
    def loss_to_water(self, flow, store, phi):
        return -self.lifted(flow) * phi * flow.bed

    def added_density(self, flow):
        return (1 - flow.reference_density / GRAIN_DENSITY) * flow.tracer("mud")

    def outputs(self, flow):
        return {"bed_stress": Output(norm(flow.bed_stress), "Pa", "stress on the bed")}
