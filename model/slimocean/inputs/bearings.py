"""Directions in files. They must be nautical, and are never interpolated as numbers."""

from slimgen.errors import InputError
from slimgen.files import netcdf

from .gridded import find_variable
from .sources import FileSource


def cannot_interpolate(source: FileSource) -> InputError:
    return InputError(
        f"{source.place}: a direction in a file like {source.paths[0]} would be interpolated as a number, which is "
        "wrong across north; give a NetCDF grid, a series in time or a formula"
    )


def check_convention(source: FileSource, names: list[tuple[str, ...]]) -> None:
    """Refuses a file which says that its directions are not those from which waves come, unless the case turns them."""
    if len(names) > 1:
        raise InputError(f"{source.place}: directions cannot be added up; name one variable")
    for path in filter(netcdf.is_netcdf, source.paths if "offset" not in source.given else ()):
        with netcdf.opened(path) as dataset:
            if (variable := find_variable(dataset, names[0], least_axes=1)) is None:
                continue
            if "cartesian" in netcdf.attribute(dataset, "Directional_convention").lower():
                meaning, cure = "counts anticlockwise from the x axis", "scale = -1, offset = 270"
            elif "to_direction" in netcdf.attribute(variable, "standard_name"):
                meaning, cure = "is the direction in which the waves go", "offset = 180"
            else:
                continue
            raise InputError(
                f"{source.place}: {path} says that {variable.name} {meaning}; "
                f'to turn it, give direction = {{ file = "...", {cure} }}'
            )
