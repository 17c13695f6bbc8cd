"""Reads a case, checks its keys against each other, and fills in what one file supplies for several keys."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from slimgen.files.text import suggestion

from ..inputs.gridded import has_variable
from ..inputs.quantities import QUANTITIES
from .document import Key, read_document
from .kinds import VALUE, table
from .schema import BoundaryOptions, Case, LayerRange, RiverOptions, SurfaceOptions, Water

WATER = ("elevation", "u", "v", "temperature", "salinity")
SURFACE = tuple(own.name for own in fields(SurfaceOptions) if own.metadata.get("kind") is VALUE)
_ERA5_HEAT = ("slhf", "sshf", "str")
_TAKEN_NAMES = frozenset(
    {
        *QUANTITIES,
        "w",
        "z",
        "u_mean",
        "v_mean",
        "time",
        "mesh",
        "node",
        "face",
        "level",
        "layer",
        "volume",
        "momentum",
        "velocity",
        "tracers",
        "tke",
        "vorticity",
        "corner",
        "side",
        "station",
    }
)


def load_case(path: str | Path) -> Case:
    """The case in a TOML file."""
    return _checked(*read_document(Path(path)))


def make_case(**sections: Mapping[str, Any]) -> Case:
    """A case from dictionaries that hold what its sections would. Files are relative to the working folder."""
    return _checked(sections, Key("the case", Path()))


def _checked(document: Mapping[str, Any], key: Key) -> Case:
    case: Case = table(Case)(document, key)
    mesh, layers, physics = case.mesh, case.vertical.layers, case.physics
    if (mesh.file is None) == (mesh.rectangle is None):
        raise mesh.key.error("give either file or rectangle")
    if isinstance(layers, LayerRange) and layers.min > layers.max:
        raise layers.key.error("min is greater than max")
    drag = physics.bottom_drag
    if sum(law is not None for law in (drag.coefficient, drag.roughness, drag.manning)) != 1:
        raise drag.key.error("give one of coefficient, roughness and manning")
    if physics.vertical_diffusivity is None:
        viscosity = physics.vertical_viscosity
        physics.vertical_diffusivity = viscosity if isinstance(viscosity, str) else "k-epsilon"
    if (
        len({value for value in (physics.vertical_viscosity, physics.vertical_diffusivity) if isinstance(value, str)})
        > 1
    ):
        raise (physics.key / "vertical_diffusivity").error("this is another closure than vertical_viscosity's")
    if physics.subcell_shore and not physics.wetting_drying:
        raise (physics.key / "subcell_shore").error("this needs wetting_drying = true")
    if sponge := case.sponge:
        if (sponge.width is None) == (sponge.rate is None):
            raise sponge.key.error("give either width or rate")
        if sponge.elevation:
            raise (sponge.key / "elevation").error("a sponge does not relax the elevation")
        for name in (name for name in ("u", "v", "depth_mean") if getattr(sponge, name) and not sponge.velocity):
            raise (sponge.key / name).error("with velocity = false this has no effect")
    _check_tracers(case)
    for water in (case.initial, *case.boundary.values(), *filter(None, [case.sponge])):
        _fill_from_file(water, WATER)
    _fill_surface(case.surface)
    return case


def has_temperature(case: Case) -> bool:
    """And salinity. Only the depth-averaged model can do without them."""
    waters = [case.initial, *case.boundary.values()]
    return case.vertical.layers != 0 or any(water.temperature or water.salinity for water in waters)


def reserved(name: str) -> str:
    """Why a tracer, a state or an output cannot have this name; or nothing, if it can."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*", name) or len(name) > 40:
        return "a name is a letter followed by up to 39 letters, digits and single _"
    derived = re.search(
        r"_(half|next|first|second|change|kept|explicit|mean|high|low|ceiling|floor|gain|rate|dg|"
        r"face|total|mixing|full)$|^(node|eddy)_",
        name,
    )
    return "the model uses this name itself; choose another" if name.lower() in _TAKEN_NAMES or derived else ""


def _check_tracers(case: Case) -> None:
    for name, tracer in case.tracers.items():
        if cause := reserved(name):
            raise tracer.key.error(cause)
    holders: list[BoundaryOptions | RiverOptions] = [*case.boundary.values(), *case.rivers.values()]
    for holder in holders:
        for name in holder.tracers.keys() - case.tracers.keys():
            raise (holder.key / "tracers" / name).error(f"there is no [tracers.{name}]{suggestion(name, case.tracers)}")


def _fill_from_file(section: Water | SurfaceOptions, names: Iterable[str], required: bool = True) -> bool:
    source, found = section.file, False
    for name in names if source else ():
        assert source
        if has_variable(source, (name, *QUANTITIES[name].aliases)):
            found = True
            setattr(section, name, getattr(section, name) or source)
    if source and required and not found:
        raise (section.key / "file").error(
            f"{source.paths[0]} has none of {', '.join(names)} under a usual name; "
            'give each its own { file = "...", variable = "..." }'
        )
    return found


def _fill_surface(surface: SurfaceOptions) -> None:
    bulk_only = ("air_temperature", "dew_point", "longwave", "cloud")
    given = {name for name in bulk_only if getattr(surface, name)}
    whole_heat = surface.file and all(has_variable(surface.file, (name,)) for name in _ERA5_HEAT)
    _fill_from_file(surface, SURFACE, required=not whole_heat)
    if not (surface.air_temperature and surface.dew_point and (surface.wind_x or surface.wind_y)):
        if given:
            raise (surface.key / min(given)).error(
                "the bulk formulae need air_temperature, dew_point and wind together"
            )
        for name in bulk_only:
            setattr(surface, name, None)
        if surface.file and whole_heat and not surface.heat_flux:
            surface.heat_flux = replace(surface.file, variable=_ERA5_HEAT)
