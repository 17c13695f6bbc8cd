"""The external mode's fluxes through an edge, from the Riemann problem linearised about the edge's mean state."""

from slimgen.language import Expr, avg, dot, inside, maximum, named, normal, on_boundary, sqrt, where

from . import boundary, drying
from .flow import Flow, still_depth
from .physics import GRAVITY


class Riemann:
    """Without layers it is Roe's solution. With them advection is among the frozen forces, and only waves are left."""

    def __init__(self, flow: Flow) -> None:
        dries = flow.physics.drying
        floor = flow.elevation_storing(drying.film - still_depth) if dries else None
        self.elevation_jump = rise = boundary.elevation_jump(flow.elevation, floor)
        outflow_jump = boundary.outflow_jump(flow.transport)
        depth = inside(flow.depth) - rise / 2
        if flow.physics.subcell_shore:
            depth = where(on_boundary, depth, avg(flow.depth))
        self.depth = named("edge_depth", maximum(depth, drying.film / 2) if dries else depth)
        self.wave_speed = speed = named("wave_speed", sqrt(GRAVITY * self.depth))
        outflow = named("mean_outflow", dot(inside(flow.transport), normal) - outflow_jump / 2)
        self.current = current = named("normal_current", outflow / self.depth)
        if dries or not flow.physics.layered:
            speed = named("signal_speed", maximum(speed, abs(current)))
        water, momentum = speed * rise, speed * outflow_jump - GRAVITY * self.depth * rise
        if not flow.physics.layered:
            # The Froude number, up to one. An open edge's conditions are stated for waves alone.
            bias = named("upwind_bias", where(on_boundary, 0, current / speed))
            slip = named("slip", outflow_jump - current * rise)
            water, momentum = water + bias * slip, speed * slip + (bias - 1) * GRAVITY * self.depth * rise
        self.push: Expr = named("edge_push", momentum / 2)  # along the normal, beyond the triangle's own pressure
        self.free_flux = named("free_flux", outflow + water / 2)
        self.flux = drying.allowed(flow, self.free_flux) if dries else self.free_flux
