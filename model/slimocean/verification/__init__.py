"""Cases with known answers. Each is a function of a Harness that yields checks."""

from collections.abc import Callable, Iterator

from . import (
    baroclinic,
    bores,
    budgets,
    calibrations,
    coasts,
    columns,
    datum,
    drying,
    flumes,
    gradients,
    long_steps,
    manufactured,
    measured,
    moving_beds,
    open_sides,
    particles,
    seawater,
    slopes,
    surf,
    sweep,
    waves,
)
from .harness import Check, Harness

Verification = Callable[[Harness], Iterator[Check]]

CASES: dict[str, Verification] = {
    case.__name__.replace("_", "-"): case
    for case in (
        seawater.equation_of_state,
        waves.surface_wave,
        waves.internal_wave,
        budgets.conservation,
        baroclinic.stratified_rest,
        baroclinic.noise,
        slopes.slope,
        slopes.level_thermocline,
        manufactured.manufactured,
        manufactured.time_order,
        manufactured.default_order,
        columns.kato_phillips,
        columns.channel,
        columns.ekman,
        long_steps.steady_currents,
        long_steps.rough_channels,
        long_steps.wind_mixing,
        long_steps.tidal_drag,
        baroclinic.lock_exchange,
        baroclinic.seamount,
        budgets.estuary,
        budgets.surface_budgets,
        datum.raised_datum,
        datum.slow_sources,
        datum.month_of_budgets,
        open_sides.open_beach,
        open_sides.open_ekman,
        open_sides.open_internal_wave,
        open_sides.open_shelf,
        drying.lake_at_rest,
        drying.lake_seiche,
        drying.thacker,
        drying.beach,
        drying.tidal_flats,
        surf.wave_set_up,
        surf.longshore_current,
        bores.dam_break,
        bores.hydraulic_jump,
        moving_beds.sinking_bed,
        moving_beds.dune,
        moving_beds.rouse,
        particles.particle_advection,
        particles.particle_walks,
        particles.particle_columns,
        particles.larvae,
        particles.particles_and_dye,
        particles.particles_on_flats,
        calibrations.twin_flat,
        calibrations.twin_layers,
        gradients.gradients,
        gradients.gradient_sweep,
        sweep.sweep,
    )
}
# These need public data that is not ours to ship.
DATA_CASES: dict[str, Verification] = {
    case.__name__.replace("_", "-"): case
    for case in (
        coasts.broome,
        coasts.reef_tide,
        coasts.reef_ocean,
        coasts.reef_rest,
        coasts.reef_month,
        coasts.annulus,
        coasts.shinnecock,
        coasts.monai,
        coasts.reef_mesh,
        calibrations.reef_calibration,
        measured.malpasset,
        measured.viollet,
        measured.florence,
        flumes.trench,
        flumes.bend,
    )
}
