"""Keys that a case gives and its run has no use for. Each is refused if it should have acted, or else noted."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

from slimgen.errors import InputError

from ..inputs.report import Report
from ..inputs.sources import Constant, FileSource, FormulaSource, Source, place_of
from .kinds import Section
from .loading import has_temperature
from .schema import Case, LinearDensity

# A file's options that say what its values are. To pass over one of these would be to read other values.
_MUST_ACT = ("variable", "units", "start", "interval", "outside", "boundaries", "layout", "grid")

Rule = tuple[Section, str, bool, str]  # a table, some of its keys, whether they act, and why not


@dataclass(frozen=True)
class UsersChanges:
    """What the user's own equations have taken over."""

    closure: bool = False
    density: bool = False
    scalars: bool = False
    bed: bool = False  # anything moves it
    replace_the_file: bool = False


def _grid_and_time(case: Case) -> Iterator[Rule]:
    mesh, time, layers = case.mesh, case.time, case.vertical.layers
    own_depths = mesh.depth is None or (isinstance(mesh.depth, FormulaSource) and "depth" in mesh.depth.formula.names)
    is_handed_on = isinstance(mesh.depth, FileSource) and mesh.depth.positive is None
    yield mesh, "positive", own_depths or is_handed_on, "it is for the mesh file's own z, which `depth` replaces"
    yield case.vertical, "surface_stretching bed_stretching", layers not in (0, 1), "there are not two layers"
    yield time, "vertical", layers != 0, "there are no layers"
    yield time, "max_speed", time.step == "auto" or (time.substeps == "auto" and layers == 0), "the step is given"
    ramped: list[Any] = [case.surface, *case.boundary.values(), *case.rivers.values(), *filter(None, [case.waves])]
    yield (
        time,
        "ramp_shape",
        any(section.ramp for section in ramped) or bool(case.physics.potential_ramp),
        "nothing has a ramp",
    )


def _physics(case: Case, users: UsersChanges) -> Iterator[Rule]:
    physics, layered = case.physics, case.vertical.layers != 0
    closures = {name for name in ("viscosity", "diffusivity") if isinstance(getattr(physics, f"vertical_{name}"), str)}
    of_closure = "stability_functions surface_roughness"
    of_layers = f"{of_closure} vertical_viscosity vertical_diffusivity background_viscosity background_diffusivity"
    yield physics, f"{of_layers} reference_profile", layered, "there are no layers"
    yield physics.bottom_drag, "acts_on", layered, "there are no layers"
    yield physics, of_closure, bool(closures) and not users.closure, "none of the model's closures is in use"
    for name in ("viscosity", "diffusivity"):
        yield physics, f"background_{name}", name in closures, f"vertical_{name} is a number"
        yield physics, f"vertical_{name}", not (users.closure and name in closures), "the equations have a closure"
    weighs = "the equations have a density" if layered else "there are no layers"
    if isinstance(density := physics.density, LinearDensity):
        yield density, "thermal haline temperature salinity", layered and not users.density, weighs
        yield density, "temperature", bool(density.thermal), "thermal is 0"
        yield density, "salinity", bool(density.haline), "haline is 0"
    else:
        yield physics, "density", layered and not users.density, weighs
    yield physics, "reference_profile", density != "constant" or users.density, "the density is constant"
    has_scalars = has_temperature(case) or bool(case.tracers) or users.scalars
    walks = any(group.diffusivity is None for group in case.particles.values())
    yield physics, "horizontal_diffusivity okubo", has_scalars or walks, "there is nothing to diffuse"
    yield physics, "okubo", physics.horizontal_diffusivity == "okubo", "horizontal_diffusivity is given"
    yield physics, "smagorinsky", physics.horizontal_viscosity == "smagorinsky", "horizontal_viscosity is given"
    yield (
        physics,
        "potential_file potential_ramp potential_delay",
        bool(physics.tidal_potential),
        "there is no tidal potential",
    )
    yield physics, "level_correction_ramp", bool(physics.level_correction), "there is no level_correction"
    yield physics, "film", physics.wetting_drying, "wetting_drying is off"
    yield physics, "equations", not users.replace_the_file, "the program gives equations in its place"
    yield (
        physics.bottom_drag,
        "least_depth",
        not (physics.bottom_drag.coefficient or physics.bottom_drag.chezy),
        "Cd does not depend on the depth",
    )


def _edges(case: Case) -> Iterator[Rule]:
    for options in case.boundary.values():
        yield options, " ".join(sorted(options.given - {"type"})), options.type != "wall", "this is a wall"
        yield options, "inverse_barometer", bool(case.surface.pressure or case.cyclone), "there is no air pressure"
        moves = bool(options.u or options.v)
        is_flux = options.type == "flux" or (options.type is None and not options.tide and not options.elevation)
        is_flux &= bool(options.type or moves or options.discharge or options.inflow)
        yield options, "elevation inverse_barometer", moves or not is_flux, "the flux is given, so the level is free"
    for weir in case.weirs.values():
        yield weir, "drowned", not weir.boundary, "what tops the mesh's edge flows freely"
    if sponge := case.sponge:
        yield sponge, "boundary time", sponge.rate is None, "rate is given"
        relaxes_flow = sponge.velocity and (sponge.depth_mean or case.vertical.layers != 0)
        idle = "without layers the flow is all depth mean, which needs depth_mean = true"
        yield (
            sponge,
            "width rate time boundary velocity depth_mean file",
            relaxes_flow or has_temperature(case) or bool(case.tracers),
            idle,
        )


def _surface(case: Case) -> Iterator[Rule]:
    surface, layered = case.surface, case.vertical.layers != 0
    windy, stressed = bool(surface.wind_x or surface.wind_y or case.cyclone), bool(surface.stress_x or surface.stress_y)
    bulk = bool(surface.air_temperature) and has_temperature(case)
    yield surface, "wind_law wind_drag_cap air_density", windy and not stressed, "no stress comes from a wind"
    drifts = any(group.windage for group in case.particles.values())
    yield surface, "wind_x wind_y", not stressed or bulk or drifts, "the stress is given"
    yield surface, "bulk_formulae", bulk, "the bulk formulae are not in use"
    yield surface, "cloud", not (surface.longwave or surface.net_longwave), "the long wave is given"
    reflects = isinstance(surface.shortwave, FileSource) and "shortwave" not in surface.given
    reflects = reflects and surface.shortwave is not surface.file
    yield surface, "albedo", reflects, "no `file` gives only the downward short wave"
    light = "water_type extinction_lengths red_share"
    yield surface, light, layered and bool(surface.shortwave), "no short wave passes through layers"
    is_replaced = surface.extinction_lengths is not None and surface.red_share is not None
    yield surface, "water_type", not is_replaced, "extinction_lengths and red_share replace it"
    acts = windy or stressed or bool(surface.pressure)
    yield surface, "ramp_delay", acts, "there is no stress or pressure"
    acts |= bool(case.physics.tidal_potential) and case.physics.potential_ramp is None
    yield surface, "ramp", acts, "there is no stress, pressure or tidal potential"
    if storm := case.cyclone:
        has_background = bool(surface.wind_x or surface.wind_y or surface.pressure)
        yield storm, "blend", has_background, "[surface] has no wind or pressure to blend into"
        yield storm, "rotation_in_b", storm.model == "holland", "it is for Holland's vortex"
        yield storm, "true_bearings ambient_pressure", "aswip" not in storm.model, "ADCIRC's fits have their own"
        yield storm, "holland_b air_density", storm.model != "aswip-gahm", "the fits give the shape parameter"
    if waves := case.waves:
        law = case.physics.bottom_drag
        is_zero = any(isinstance(part, Constant) and not part.value for part in vars(law).values())
        yield waves, "drag", bool(law.floor) or not is_zero, "the bed has no drag"
        is_calm = isinstance(waves.height, Constant) and not waves.height.value
        yield waves, "period direction regular breaking force drag ramp", not is_calm, "the height is 0"


def _bed(case: Case, users: UsersChanges) -> Iterator[Rule]:
    bed, classes, layered = case.bed, case.sediment.values(), case.vertical.layers != 0
    yield bed, "factor spin_up lifts_water", users.bed, "nothing moves the bed"
    yield bed, " ".join(sorted(bed.given - {"factor", "spin_up", "lifts_water"})), bool(classes), "there is no sediment"
    of_load = "slope_effects slope_along slope_across secondary_flow"
    yield bed, of_load, any(options.load_law for options in classes), "no class has a bed load"
    yield bed, "slope_along slope_across secondary_flow", bed.slope_effects, "slope_effects is off"
    yield bed, "secondary_flow", not layered, "the layers have their own"
    yield bed, "active_layer", len(classes) > 1 or bool(bed.thickness), "there is one class, and no rock"
    for options in classes:
        of_mud = "erodibility deposition_stress"
        yield options, f"{of_mud} erosion_scale settling initial weighs", bool(options.suspended), "it is not suspended"
        yield options, of_mud, options.erosion_law == "partheniades", "it is for Partheniades's law"
        yield options, "bed_load_scale", bool(options.load_law), "it has no bed load"
        yield options, "weighs", layered, "there are no layers"
        yield options, "weighs", case.physics.density != "constant" or users.density, "the density is constant"
        has_threshold = options.suspended or options.load_law in ("meyer-peter-mueller", "van-rijn")
        yield options, "critical_stress", bool(has_threshold or bed.slope_effects), "its law has no threshold"
        yield options, "share", len(classes) > 1, "there is no other class"


def _rest(case: Case) -> Iterator[Rule]:
    for tracer in case.tracers.values():
        yield tracer, "deposits", tracer.settling is not None, "it does not settle"
        sinks = case.vertical.layers != 0 or tracer.deposits
        yield tracer, "settling", sinks, "there are no layers, and it does not deposit"
    series = case.output.stations or case.output.sections or case.output.regions or case.culverts or case.outfalls
    yield case.output, "stations_every", bool(series), "there are no stations, sections, regions or structures"
    for outfall in case.outfalls.values():
        yield outfall, "depth intake_depth", case.vertical.layers != 0, "there are no layers"
        yield outfall, "salinity", has_temperature(case), "the case has no salinity"
    for culvert in case.culverts.values():
        yield culvert, "length", bool(culvert.manning), "it has no manning"
        yield culvert, "back_loss", not culvert.flap, "it has a flap"
    for weir in case.weirs.values():
        yield weir, "search", isinstance(weir.crest, FileSource) and bool(weir.line), "no map gives a line its crest"
    for boundary in case.boundary.values():
        yield boundary, "rating_inflow", bool(boundary.rating), "it has no rating"
    yield case.output, "harmonics_after", bool(case.output.harmonics), "no harmonics are fitted"


def idle_keys(case: Case, users: UsersChanges) -> dict[str, str]:
    """Gives the place of each key that does not apply to this case, and the reason."""
    found: dict[str, str] = {}
    rules = (
        *_grid_and_time(case),
        *_physics(case, users),
        *_edges(case),
        *_surface(case),
        *_bed(case, users),
        *_rest(case),
    )
    for section, names, acts, reason in rules:
        for name in (name for name in names.split() if name in section.given and not acts):
            found.setdefault(str(section.key / name), reason)
    return found


def _sources(value: object) -> Iterator[Source]:
    if isinstance(value, Section):
        for name in (field.name for field in fields(value) if field.name in value.given):
            yield from _sources(getattr(value, name))
    elif isinstance(value, Mapping | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _sources(item)
    elif isinstance(value, Constant | FormulaSource | FileSource):
        yield value


def unread_values(case: Case, report: Report, explained: Mapping[str, str]) -> Iterator[str]:
    """Once all inputs have been opened, tells of the values and the files' options that nothing asked for."""
    for source in _sources(case):
        if (place := place_of(source)) in explained:
            continue
        if (used := report.used.get(place)) is None:
            yield f"{place}: it has no effect, since this case has nothing for it to act on"
        elif isinstance(source, FormulaSource) and source.every and "t" not in source.formula.names:
            yield f"{place}: `every` has no effect, since the formula does not use t"
        elif isinstance(source, FileSource):
            for option in sorted(source.given.keys() - used):
                if option in _MUST_ACT:
                    raise InputError(f"{source.given[option]}: this cannot act on {source.paths[0]} as it is read here")
                yield f"{source.given[option]}: it has no effect on {source.paths[0]} as it is read here"
