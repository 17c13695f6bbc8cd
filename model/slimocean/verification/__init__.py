"""Cases with known answers. Each is a function of a Harness that yields checks."""

from collections.abc import Callable, Iterator

from . import baroclinic, bores, budgets, coasts, columns, drying, manufactured, particles, seawater, slopes, waves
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
        columns.kato_phillips,
        columns.channel,
        columns.ekman,
        baroclinic.lock_exchange,
        baroclinic.seamount,
        budgets.estuary,
        budgets.surface_budgets,
        drying.lake_at_rest,
        drying.lake_seiche,
        drying.thacker,
        drying.beach,
        drying.tidal_flats,
        bores.dam_break,
        bores.hydraulic_jump,
        particles.particle_advection,
        particles.particle_walks,
        particles.particle_columns,
        particles.larvae,
        particles.particles_and_dye,
        particles.particles_on_flats,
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
    )
}
