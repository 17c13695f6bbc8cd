"""The keys of short wind waves, and the check that they are all there."""

from dataclasses import dataclass

from slimgen.files import netcdf

from ..inputs.gridded import find_variable
from ..inputs.quantities import Quantity, quantity_called
from ..inputs.sources import FileSource, Source
from ..inputs.tables import read_table
from .kinds import DURATION_OR_ZERO, FILES, FLAG, VALUE, Section, bounded_value, number, option


@dataclass
class WaveOptions(Section):
    """[Short waves](waves.md) as they are given, with a height, a period and a direction. There is no wave model."""

    file: FileSource | None = option(
        FILES, None, "Gives those of the next three that the case does not, by [their usual names](waves.md#files)."
    )
    height: Source | None = option(
        bounded_value(0), None, "The significant height Hs, in m. The energy is ρ g Hs² / 16."
    )
    period: Source | None = option(
        bounded_value(0, above=True), None, "In s; of the spectrum's peak, if that is known."
    )
    direction: Source | None = option(VALUE, None, "That they come from, in degrees clockwise from north.")
    regular: bool = option(FLAG, False, "All waves have the one `height` H, as in a flume. The energy is ρ g H² / 8.")
    breaking: float | None = option(
        number(0, 1.2, above=True),
        None,
        "The greatest `height` over the water's present depth. By default 0.6, or 0.78 for regular waves.",
    )
    force: bool = option(FLAG, True, "Their radiation stress drives the water.")
    drag: bool = option(FLAG, True, "They add to the bed's drag on the current.")
    ramp: float = option(DURATION_OR_ZERO, 0, "The height rises from 0 in this time.")


def _holds(source: FileSource, quantity: Quantity) -> bool:
    names = quantity.name, *quantity.aliases
    for path in source.paths:
        if netcdf.is_netcdf(path):
            with netcdf.opened(path) as dataset:
                found = find_variable(dataset, names, least_axes=1)
        else:
            found = read_table(path).find(*names)
        if found is not None:
            return True
    return False


def fill_waves(waves: WaveOptions) -> None:
    """Takes from `file` what the case does not give itself."""
    file = waves.file
    for name in sorted(file.given.keys() & {"variable", "units", "scale", "offset"}) if file else ():
        raise (waves.key / "file" / name).error(
            "this would act on the height, the period and the direction alike; give it with the one that needs it"
        )
    for name in (name for name in ("height", "period", "direction") if not getattr(waves, name)):
        if not file:
            raise waves.key.error(f"the key {name} is missing")
        if not _holds(file, quantity_called(f"waves.{name}")):
            raise (waves.key / "file").error(
                f'{file.paths[0]} has no {name} under a usual name; give {name} = {{ file = "...", variable = "..." }}'
            )
        setattr(waves, name, file)
