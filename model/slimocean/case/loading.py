"""Reads a case, checks its keys against each other, and fills in what one file supplies for several keys."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from itertools import product
from pathlib import Path
from typing import Any

from slimgen.files.text import suggestion

from ..equations.density import JACKETT_REFERENCE
from ..inputs.gridded import has_variable
from ..inputs.quantities import DOWNWARD_SHORTWAVE, QUANTITIES
from ..inputs.runs import is_run
from ..inputs.sources import Constant
from .document import Key, read_document
from .kinds import VALUE, table
from .nesting import fill_from_runs
from .schema import BoundaryOptions, Case, LayerRange, LinearDensity, SurfaceOptions, TracerOptions, Water
from .waves import fill_waves

WATER = ("elevation", "u", "v", "temperature", "salinity")
SURFACE = tuple(key.name for key in fields(SurfaceOptions) if key.metadata.get("kind") is VALUE)
_HUMIDITIES, _LONG_WAVES = ("dew_point", "specific_humidity", "relative_humidity"), ("longwave", "net_longwave")
_BULK_ONLY = ("air_temperature", *_HUMIDITIES, *_LONG_WAVES, "cloud")
_ERA5_HEAT = ("slhf", "sshf", "str")
_TAKEN_NAMES = frozenset(
    {
        *QUANTITIES.keys() - {"net_longwave", "specific_humidity", "relative_humidity"},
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
        "crs",
        "face_nodes",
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
    case.document = document
    mesh, layers, physics = case.mesh, case.vertical.layers, case.physics
    if (mesh.file is None) == (mesh.rectangle is None):
        raise mesh.key.error("give either file or rectangle")
    if isinstance(layers, LayerRange) and layers.min > layers.max:
        raise layers.key.error("min is greater than max")
    if case.time.step_divisor.bit_count() != 1:
        raise (case.time.key / "step_divisor").error("give 1, 2, 4, 8, 16, 32 or 64")
    drag = physics.bottom_drag
    if (
        sum(law is not None for law in (drag.coefficient, drag.roughness, drag.manning, drag.strickler, drag.chezy))
        != 1
    ):
        raise drag.key.error("give one of coefficient, roughness, manning, strickler and chezy")
    if drag.roughness and drag.acts_on == "lowest_layer":
        raise (drag.key / "acts_on").error("a roughness holds at every height; leave this out")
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
    if case.initial.dry and not physics.wetting_drying:
        raise (case.initial.key / "dry").error("this needs physics.wetting_drying = true")
    if sponge := case.sponge:
        if (sponge.width is None) == (sponge.rate is None):
            raise sponge.key.error("give either width or rate")
        if sponge.elevation:
            raise (sponge.key / "elevation").error("a sponge does not relax the elevation")
        for name in (name for name in ("u", "v", "depth_mean") if getattr(sponge, name) and not sponge.velocity):
            raise (sponge.key / name).error("with velocity = false this has no effect")
        for name in (name for name in ("u", "v") if name in sponge.given and layers == 0 and not sponge.depth_mean):
            raise (sponge.key / name).error(
                "without layers the flow is all depth mean, so this needs depth_mean = true"
            )
    _check_sediment(case)
    _add_suspended_tracers(case)
    _check_tracers(case)
    _check_particles(case)
    fill_from_runs(case)
    for water in (case.initial, *case.boundary.values(), *filter(None, [case.sponge])):
        if not (water.file and is_run(water.file.paths[0])):
            _fill_from_file(water, WATER)
    _fill_surface(case.surface, has_temperature(case), bool(case.cyclone))
    if case.waves:
        fill_waves(case.waves)
    return case


def has_temperature(case: Case) -> bool:
    """Whether the case has temperature and salinity. Only the depth-averaged model can do without them."""
    waters = [case.initial, *case.boundary.values()]
    heats = any(outfall.temperature or outfall.temperature_rise for outfall in case.outfalls.values())
    return case.vertical.layers != 0 or heats or any(water.temperature or water.salinity for water in waters)


def open_boundaries(case: Case) -> list[BoundaryOptions]:
    return [options for options in case.boundary.values() if options.type != "wall"]


def reference_density_of(case: Case) -> float:
    density = case.physics.density
    return density.reference if isinstance(density, LinearDensity) else JACKETT_REFERENCE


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


def _check_sediment(case: Case) -> None:
    for name, options in case.sediment.items():
        taken = {*case.tracers, *case.sediment} & {f"{name}_{end}" for end in ("in_bed", "share", "load_x", "load_y")}
        if cause := reserved(name) or ("a tracer has this name" if name in case.tracers else ""):
            raise options.key.error(cause)
        if taken:
            raise options.key.error(f"its results need the name {min(taken)}, which the case has taken")
        if not (options.suspended or options.load_law):
            raise options.key.error("nothing can carry it; give it a bed_load, or let it be suspended")
        if options.is_mud and options.erosion_law not in (None, "partheniades"):
            raise (options.key / "suspended").error("this law is for sand, and grains finer than 63e-6 m are mud")
    sources: list[Any] = [*case.rivers.values(), *case.outfalls.values()]
    for holder, name in product(sources, case.sediment):
        if isinstance(given := holder.tracers.get(name), Constant) and given.value < 0:
            raise (holder.key / "tracers" / name).error("a concentration cannot be negative")
    rolling = [name for name, options in case.sediment.items() if options.load_law]
    for boundary in case.boundary.values():
        for name in boundary.bed_load.keys() - {*rolling}:
            hint = suggestion(name, rolling)
            raise (boundary.key / "bed_load" / name).error(f"there is no [sediment.{name}] with a bed load{hint}")


def _add_suspended_tracers(case: Case) -> None:
    """Boundaries, rivers and nests then treat a suspended class as any other tracer."""
    for name, options in case.sediment.items():
        if options.suspended:
            tracer = table(TracerOptions)({"units": "kg m-3"}, options.key)
            case.tracers[name] = replace(tracer, initial=options.initial, given=options.given & {"initial"})


def _check_tracers(case: Case) -> None:
    for name, tracer in case.tracers.items():
        if cause := reserved(name):
            raise tracer.key.error(cause)
    holders: list[Any] = [*case.boundary.values(), *case.rivers.values(), *case.outfalls.values()]
    for holder, kind in product(holders, ("tracers", "load")):
        for name in getattr(holder, kind, {}).keys() - case.tracers.keys():
            raise (holder.key / kind / name).error(f"there is no [tracers.{name}]{suggestion(name, case.tracers)}")


def _check_particles(case: Case) -> None:
    for name, group in case.particles.items():
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name):
            raise group.key.error("a name is a letter followed by up to 39 letters, digits and _")
        if bool(group.at) == bool(group.polygons):
            raise group.key.error("give either at or polygons")
        if group.spread != "area" and not group.polygons:
            raise (group.key / "spread").error("this needs polygons")
        if isinstance(group.depth, tuple) and group.depth[0] > group.depth[1]:
            raise (group.key / "depth").error("give the lesser depth first")
        vertical = {
            "depth": group.depth,
            "vertical_diffusivity": group.vertical_diffusivity,
            "sinking": group.sinking or None,
        }
        for key in (key for key, value in vertical.items() if value is not None and case.vertical.layers == 0):
            raise (group.key / key).error("this needs layers, and the case has vertical.layers = 0")
    if case.output.particles_every and not case.particles:
        raise (case.output.key / "particles_every").error("the case has no [particles.NAME]")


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


def _fill_surface(surface: SurfaceOptions, heat_acts: bool, has_storm: bool) -> None:
    given, file = {name for name in _BULK_ONLY if getattr(surface, name)}, surface.file
    for alike in (_HUMIDITIES, _LONG_WAVES):
        if len(given & set(alike)) > 1:
            raise surface.key.error(f"give only one of {', '.join(alike)}")
    whole_heat = file and all(has_variable(file, (name,)) for name in _ERA5_HEAT)
    sunlit = file and has_variable(file, DOWNWARD_SHORTWAVE)
    _fill_from_file(surface, SURFACE, required=not (whole_heat or sunlit))
    for alike in (_HUMIDITIES, _LONG_WAVES):  # what the case gives comes first
        for name in [
            name for name in sorted(alike, key=lambda candidate: candidate not in given) if getattr(surface, name)
        ][1:]:
            setattr(surface, name, None)
    for pair in (("wind_x", "wind_y"), ("stress_x", "stress_y")):
        for one, other in (pair, pair[::-1]):
            if file and getattr(surface, one) is file and not getattr(surface, other):
                raise (surface.key / "file").error(f"{file.paths[0]} has {one} and no {other}; give {other}")
    if file and sunlit and not surface.shortwave:
        name = next(name for name in DOWNWARD_SHORTWAVE if has_variable(file, (name,)))
        surface.shortwave = replace(file, variable=(name,), scale=file.scale * (1 - surface.albedo))
    needs = {"air_temperature": ("air_temperature",), "a humidity": _HUMIDITIES, "wind": ("wind_x", "wind_y")}
    if has_storm:
        del needs["wind"]
    if file and surface.air_temperature is file:
        needs |= {"shortwave": ("shortwave",), "longwave or cloud": (*_LONG_WAVES, "cloud")}
    lacking = [what for what, names in needs.items() if not any(getattr(surface, name) for name in names)]
    if not lacking:
        return
    offered = any(getattr(surface, name) for name in ("air_temperature", *_HUMIDITIES))
    if given or (offered and heat_acts and not whole_heat and not surface.heat_flux):
        raise (surface.key / min(given, default="file")).error(
            f"the bulk formulae need air_temperature, a humidity and wind together, and radiation; this lacks "
            f"{', '.join(lacking)}. Give that, or give heat_flux in their place"
        )
    for name in _BULK_ONLY:
        setattr(surface, name, None)
    if file and whole_heat and not surface.heat_flux:
        surface.heat_flux = replace(file, variable=_ERA5_HEAT)
