"""No key without effect: each is changed in turn, and the results change, or it is refused, or it earns a note."""

import copy
import dataclasses
import hashlib
import json
import os
from functools import cache

import netCDF4
import numpy as np
import pytest
from adcirc_folders import M2, NODES, RIVER, deck, fitted, fort14, fort15, owi
from telemac_folders import LEVEL, study

from slimgen import InputError
from slimocean import Simulation, make_case
from slimocean.case.kinds import FileValue, FormulaValue
from slimocean.case.schema import Case

EXCEPTIONS = {
    "parallel.halo": "results do not depend on it, which the tests of ranks show",
    "parallel.fast_division": "it is for GPUs; test_keys.py follows it to their compiler",
    "output.checkpoint": "each checkpoint replaces the last; the tests of killed runs need it",
    "mesh.reference_level": "with one count of layers and no smoothing it moves only the rounding",
    "mesh.factors": "its file is made for one mesh; test_factors.py holds each key that it scales to a change by hand",
}
_OF_A_FIT = "gauges error current_error after constituents remove_offset runs left_out memory"
_OF_A_CONTROL = "scales spread zones smooth_over nodal fades bounds"
EXCEPTIONS |= {
    f"calibrate.{name}": "a run passes over it; the tests of calibration use it"
    for name in (*_OF_A_FIT.split(), *(f"controls.{name}" for name in _OF_A_CONTROL.split()))
}
NAMED = {"boundary": "open", "weirs": "sill", "tracers": "dye", "rivers": "creek", "particles": "larvae"}
NAMED |= {"sediment": "sand", "dams": "pier", "culverts": "pipe", "outfalls": "plant"}
SEA = {
    "mesh": {"file": "fort.14", "crs": "EPSG:4326"},
    "vertical": {"layers": 0},
    "time": {"start": "2030-01-01", "duration": 900},
    "initial": {"elevation": "0.3 * sin(20 * x) * cos(25 * y)"},
}
SQUARE = [[149.95, -20.05], [150.05, -20.05], [150.05, -19.95], [149.95, -19.95]]
BOX = {
    "mesh.file": None,
    "mesh.rectangle": {"size": [0.2, 0.2], "cells": [4, 4], "origin": [149.9, -20.1]},
    "mesh.depth": 10,
}
BASINS = {"mesh.file": "study/geo.slf", "mesh.crs": None, "mesh.depth": 1, "initial.elevation": "2 - x / 1000"}
SLOPE = {"mesh.depth": "3 + 200 * (x - 149.9)"}
WARM = {"initial.temperature": "20 + sin(40 * x)"}
LAYERS = {"vertical.layers": 3, "initial.u": "0.1 * z", "initial.temperature": "20 + z / 5 + sin(40 * x)"}
LINEAR = LAYERS | {"physics.density": {"thermal": -0.2, "haline": 0.7}}
TIDE = {"boundary.tide": {"constituents": ["M2", "S2"], "amplitude": [0.5, 0.2]}}
INFLOW = WARM | {"boundary.discharge": 5e4}
WIND = {"surface.wind_x": 30}
BULK = WARM | WIND | {"surface.air_temperature": 10, "surface.dew_point": 5}
SUN = LAYERS | {"surface.shortwave": 800}
WAVES = {"waves.height": 7, "waves.period": 12, "waves.direction": 250}
SAND = {"sediment.diameter": 2e-4, "initial.u": 1.0, "mesh.depth": "3 + 40 * (x - 149.9) + 20 * (y + 20.1)"}
MUD = SAND | {"sediment.diameter": 2e-5}
ROCK = SAND | {"bed.thickness": 0.05}
POWER = SAND | {"sediment.bed_load": {"coefficient": 1e-4, "exponent": 3}}
STORM = {"cyclone.track": "best.dat"}
WEIR = {"weirs.line": [[150, -20.1], [150, -19.9]], "weirs.crest": -0.5}
DYE = {"tracers.initial": "1 + sin(40 * y)"}
CREEK = WARM | {"rivers.at": [150.01, -20.02], "rivers.discharge": 1e3}
PIPE = {"culverts.from": [149.96, -19.97], "culverts.to": [150.04, -20.02], "culverts.diameter": 5}
DUCT = PIPE | {"culverts.diameter": None, "culverts.width": 3, "culverts.height": 2}
PLANT = WARM | {"outfalls.at": [150.01, -20.02], "outfalls.discharge": 1e3}
CIRCUIT = PLANT | {"outfalls.intake": [149.96, -19.97]}
RATED = {"boundary.rating": [[0, -0.5], [1e3, 1]]}
LEVEE = WEIR | {"weirs.line": {"file": "line.geojson"}}
SPONGE = WARM | TIDE | {"sponge.width": 2e4, "sponge.depth_mean": True}
DRIFT = {"particles.at": [150.01, -20.02], "particles.count": 20}
ZONES = {"particles.polygons": {"file": "zones.geojson"}, "particles.count": 20}
DRYING = {"physics.wetting_drying": True, "mesh.depth": "100 * (x - 149.93)"}
POTENTIAL = {"physics.tidal_potential": ["M2"]}
DRAG, FILE = "physics.bottom_drag", "surface.wind_x"
TABLE, GRID = {FILE: {"file": "wind.csv"}}, {FILE: {"file": "air.nc"}}
NWS6 = {FILE: {"file": "nws6", "layout": "nws6", "grid": [2, 2, -19, 149, 2, 2], "interval": 3600}}

# Each key's other value, and what a case needs beside SEA in order to use it.
KEYS = {
    "mesh.file": ("barrier.14", {}),
    "mesh.rectangle.size": ([0.3, 0.2], BOX),
    "mesh.rectangle.cells": ([3, 3], BOX),
    "mesh.rectangle.origin": ([149, -20], BOX),
    "mesh.rectangle.jitter": (0.2, BOX),
    "mesh.crs": ("EPSG:4283", {}),
    "mesh.depth": (5, {}),
    "mesh.positive": ("up", {"initial.elevation": 20}),
    "mesh.units": ("ft", {}),
    "mesh.min_depth": (12, {}),
    "mesh.smoothing": (0.1, SLOPE),
    "mesh.weir_changes": ("fort.tvw", {"mesh.file": "barrier.14"}),
    "mesh.conditions": ("study/edge.cli", BASINS | {"boundary.elevation": 1}),
    "mesh.weirs": ("study/weir", BASINS),
    "mesh.periodic": ([["south", "north"]], BOX | {"mesh.crs": None, "mesh.rectangle.size": [9e3, 9e3]}),
    "vertical.layers": (2, {}),
    "vertical.layers.min": (1, LAYERS | SLOPE | {"vertical.layers": {"min": 2, "max": 4}}),
    "vertical.layers.max": (5, LAYERS | SLOPE | {"vertical.layers": {"min": 2, "max": 4}}),
    "vertical.surface_stretching": (2, LAYERS),
    "vertical.bed_stretching": (2, LAYERS),
    "time.start": ("2030-01-02", TIDE),
    "time.duration": (300, {}),
    "time.step": (7, {}),
    "time.substeps": (9, {}),
    "time.step_divisor": (2, {}),
    "time.vertical": ("midpoint", LAYERS),
    "time.max_speed": (9, {"time.duration": 1800}),
    "time.ramp_shape": ("tanh", TIDE | {"boundary.ramp": 600}),
    "time.local_steps": (True, {}),
    "physics.density": ("constant", LAYERS),
    "physics.density.reference": (1100, LINEAR),
    "physics.density.thermal": (-0.3, LINEAR),
    "physics.density.haline": (0.5, LINEAR),
    "physics.density.temperature": (5, LINEAR),
    "physics.density.salinity": (5, LINEAR),
    "physics.reference_profile": (False, LAYERS | SLOPE),
    "physics.coriolis": (1e-4, {}),
    "physics.horizontal_viscosity": (100, {}),
    "physics.horizontal_diffusivity": (100, WARM),
    "physics.vertical_viscosity": (0.1, LAYERS),
    "physics.vertical_diffusivity": (0.1, LAYERS),
    "physics.smagorinsky": (0.3, {}),
    "physics.okubo": (1e-3, WARM),
    "physics.stability_functions": ("cheng", LAYERS),
    "physics.background_viscosity": (0.01, LAYERS),
    "physics.background_diffusivity": (0.01, LAYERS),
    "physics.surface_roughness": (1, LAYERS | WIND),
    DRAG: (0.01, {}),
    f"{DRAG}.coefficient": (0.01, {}),
    **{
        f"{DRAG}.{law}": (2 * first, {f"{DRAG}.{law}": first})
        for law, first in (("roughness", 0.01), ("manning", 0.02))
    },
    **{f"{DRAG}.{law}": (60, {f"{DRAG}.{law}": 30}) for law in ("strickler", "chezy")},
    f"{DRAG}.floor": (0.01, {f"{DRAG}.coefficient": 0.002}),
    f"{DRAG}.least_depth": (20, {f"{DRAG}.manning": 0.02}),
    f"{DRAG}.shallow": ([20, 10, 0.3], {f"{DRAG}.coefficient": 0.002}),
    f"{DRAG}.acts_on": ("bed", LAYERS | {f"{DRAG}.coefficient": 0.002}),
    "physics.body_force": ([1e-4, 0], {}),
    "physics.tidal_potential": (["K1"], {}),
    "physics.potential_file": ("fort.15", POTENTIAL),
    "physics.potential_ramp": (600, POTENTIAL),
    "physics.potential_delay": (400, POTENTIAL),
    "physics.level_correction": ("x - 150", {}),
    "physics.level_correction_ramp": ([0, 600], {"physics.level_correction": "x - 150"}),
    "physics.self_attraction": (0.1, {}),
    "physics.wetting_drying": (True, {"mesh.depth": 0.305}),
    "physics.subcell_shore": (True, DRYING),
    "physics.film": (0.05, DRYING),
    "physics.limiter": (False, {"initial.temperature": "10 + (x > 150.01)"}),
    "physics.rule": ("exact", {}),
    "physics.equations": ("push.py", {}),
    "physics.parameters": ({"push": 2e-4}, {"physics.equations": "push.py"}),
    **{f"initial.{name}": (0.1, {}) for name in ("elevation", "u", "v", "temperature", "salinity")},
    "initial.file": ("ocean.nc", {}),
    "initial.dry": ("x > 150.07", DRYING),
    **{f"boundary.{name}": (0.1, INFLOW) for name in ("u", "v", "temperature", "salinity", "discharge", "inflow")},
    "boundary.elevation": (0.1, TIDE),
    "boundary.file": ("ocean.nc", TIDE),
    "boundary.type": ("flather", TIDE),
    "boundary.tide.file": ("other.csv", {"boundary.tide.file": "tide.csv"}),
    "boundary.tide.constituents": (["K1", "O1"], TIDE),
    "boundary.tide.astronomy": (False, TIDE),
    "boundary.tide.infer_minor": (True, TIDE),
    "boundary.tide.amplitude": ([0.1, 0.1], TIDE),
    "boundary.tide.phase": (90, {"boundary.tide.file": "tide.csv"}),
    "boundary.tracers": ({"dye": 5}, INFLOW | DYE),
    "boundary.inverse_barometer": (False, TIDE | {"surface.pressure": 99e3}),
    "boundary.ramp": (600, TIDE),
    "boundary.ramp_delay": (400, TIDE),
    "boundary.radiates_after": (60, INFLOW),
    "surface.file": ("air.nc", {}),
    **{f"surface.{name}": (5, {}) for name in ("wind_x", "wind_y", "stress_x", "stress_y")},
    "surface.pressure": ("1e5 + 1e3 * (x - 150)", {}),
    **{f"surface.{name}": (1e-5, {}) for name in ("rain", "evaporation")},
    **{f"surface.{name}": (100, BULK) for name in ("heat_flux", "shortwave", "longwave", "net_longwave")},
    **{f"surface.{name}": (0.5, BULK) for name in ("air_temperature", "dew_point", "cloud")},
    **{
        f"surface.{name}": (0.01, BULK | {"surface.dew_point": None, f"surface.{name}": 0.005})
        for name in ("specific_humidity", "relative_humidity")
    },
    "surface.wind_law": ("large-pond", WIND),
    "surface.wind_drag_cap": (1e-3, WIND),
    "surface.air_density": (1, WIND),
    "surface.canopy": (0.5, WIND),
    "surface.land_roughness": (0.5, WIND),
    "surface.bulk_formulae": ("kondo", BULK),
    "surface.albedo": (0.5, WARM | {"surface.file": "sun.nc"}),
    "surface.water_type": ("iii", SUN),
    "surface.extinction_lengths": ([3, 4], SUN),
    "surface.red_share": (0.1, SUN),
    "surface.ramp": (600, WIND),
    "surface.ramp_delay": (400, WIND),
    "cyclone.track": ("fitted.dat", STORM | {"cyclone.start": 0}),
    "cyclone.storm": ("bob", {"cyclone.track": "ibtracs.csv", "cyclone.storm": "ana"}),
    "cyclone.agency": ("bom", {"cyclone.track": "ibtracs.csv", "cyclone.storm": "ana"}),
    "cyclone.technique": (
        "AVNO",
        {"cyclone.track": "a.dat", "cyclone.technique": "OFCL", "cyclone.cycle": "2030-01-01"},
    ),
    "cyclone.cycle": (
        "2029-12-31T18:00",
        {"cyclone.track": "a.dat", "cyclone.technique": "OFCL", "cyclone.cycle": "2030-01-01"},
    ),
    "cyclone.start": (-3600, STORM),
    "cyclone.model": ("gahm", STORM),
    **{f"cyclone.{name}": (1.1, STORM) for name in ("boundary_layer", "averaging", "air_density")},
    "cyclone.ambient_pressure": (1e5, STORM),
    "cyclone.holland_b": ([1, 1.1], STORM),
    "cyclone.rotation_in_b": (True, STORM),
    **{f"cyclone.{name}": (False, STORM) for name in ("inflow", "true_bearings")},
    "cyclone.blend": ([1e3, 2e4], STORM | WIND),
    "cyclone.partial": (False, STORM | {"cyclone.start": 100, "cyclone.partial": True}),
    **{
        f"sediment.{name}": (value, SAND)
        for name, value in {"diameter": 3e-4, "density": 2000, "bed_load_scale": 2, "erosion_scale": 2}.items()
    },
    **{f"sediment.{name}": (0.1, SAND) for name in ("settling", "critical_stress", "initial")},
    **{f"sediment.{name}": (0.01, MUD | {"sediment.initial": 1}) for name in ("erodibility", "deposition_stress")},
    **{f"sediment.bed_load.{name}": (2, POWER) for name in ("coefficient", "exponent")},
    "sediment.suspended": (False, SAND),
    "sediment.share": (0, SAND),
    "sediment.weighs": (False, SAND | {"vertical.layers": 3}),
    **{
        f"bed.{name}": (value, SAND)
        for name, value in {"factor": 2, "spin_up": 300, "porosity": 0.3, "thickness": 0.05}.items()
    },
    "bed.repose": (1, SAND | {"mesh.depth": "300 + 2500 * (x - 149.9)", "initial.u": 0}),
    **{f"bed.{name}": (3, SAND) for name in ("slope_along", "slope_across", "secondary_flow")},
    **{f"bed.{name}": (False, SAND) for name in ("slope_effects", "lifts_water")},
    "bed.roughness": (0.01, SAND),
    "bed.active_layer": (0.2, ROCK),
    "boundary.bed_load": ({"sand": 1e-4}, SAND | {"boundary.discharge": 5e4}),
    "waves.file": ("swell.nc", {"waves.file": "sea.nc"}),
    **{f"waves.{name}": (value, WAVES) for name, value in (("height", 1), ("period", 8), ("direction", 10))},
    **{f"waves.{name}": (value, WAVES) for name, value in (("regular", True), ("breaking", 0.3), ("ramp", 600))},
    **{f"waves.{name}": (False, WAVES) for name in ("force", "drag")},
    "weirs.line.file": ("zones.geojson", LEVEE),
    "weirs.line.names": ("absent", LEVEE),
    "weirs.line.crs": ("EPSG:3857", LEVEE),
    "weirs.search": (1, WEIR | {"weirs.crest": "bed.asc"}),
    "dams.line": ([[149.95, -20.1], [149.95, -19.9]], {"dams.line": WEIR["weirs.line"]}),
    "culverts.from": ([149.94, -20.06], PIPE),
    "culverts.to": ([149.94, -20.06], PIPE),
    **{f"culverts.{name}": (1, DUCT) for name in ("width", "height")},
    **{f"culverts.{name}": (2, PIPE) for name in ("diameter", "barrels", "invert", "loss", "back_loss")},
    **{f"culverts.{name}": (0.5, PIPE) for name in ("manning", "opening")},
    "culverts.length": (5, PIPE | {"culverts.manning": 0.02}),
    "culverts.flap": (True, PIPE),
    **{
        f"{table}.switch.{name}": (
            value,
            context
            | {
                f"{table}.switch": {"on": -0.12, "off": -0.121},
                "time.duration": "3h",
                "boundary.elevation": "sin(t / 1000)",
            },
        )
        for table, context in (("culverts", PIPE), ("outfalls", CIRCUIT))
        for name, value in (("at", [150.04, -20.07]), ("on", 9), ("off", -9), ("travel", 300))
    },
    **{f"outfalls.{name}": ([150.06, -19.94], CIRCUIT) for name in ("at", "intake")},
    **{f"outfalls.{name}": (5, PLANT) for name in ("discharge", "temperature", "temperature_rise", "salinity")},
    **{f"outfalls.{name}": ("bed", CIRCUIT | LAYERS) for name in ("depth", "intake_depth")},
    **{f"outfalls.{name}": ({"dye": 5}, PLANT | DYE) for name in ("tracers", "load")},
    "boundary.rating": ([[0, -0.5], [1e4, 1]], RATED),
    "boundary.rating_inflow": (True, RATED),
    "output.sections": ({"a": WEIR["weirs.line"]}, {}),
    "output.regions": ({"a": SQUARE}, {}),
    "weirs.line": ([[149.95, -20.1], [149.95, -19.9]], WEIR),
    "weirs.boundary": ("north", BOX | {"weirs.boundary": "east", "weirs.crest": -0.5}),
    "weirs.crest": ("-0.5 + t / 500", WEIR),
    "weirs.free": (0.5, WEIR | {"initial.elevation": "(x < 150) - 0.9"}),
    "weirs.drowned": (0.5, WEIR | {"initial.elevation": "0.1 * (x < 150)"}),
    "weirs.least_head": (2, WEIR | {"initial.elevation": "0.1 * (x < 150)"}),
    **{f"tracers.{name}": (600, DYE) for name in ("initial", "source", "decay")},
    "tracers.settling": (0.01, DYE),
    "tracers.deposits": (False, DYE | {"tracers.settling": 0.01}),
    "tracers.units": ("kg", DYE),
    "rivers.at": ([149.96, -19.97], CREEK),
    **{
        f"rivers.{name}": (800 if name == "ramp" else 25, CREEK)
        for name in ("discharge", "temperature", "salinity", "ramp")
    },
    "rivers.tracers": ({"dye": 5}, CREEK | DYE),
    "sponge.file": ("ocean.nc", SPONGE),
    **{f"sponge.{name}": (0.1, SPONGE) for name in ("elevation", "u", "v", "temperature", "salinity")},
    "sponge.boundary": (["flux"], SPONGE),
    **{f"sponge.{name}": (9e3, SPONGE) for name in ("width", "time")},
    "sponge.rate": (1e-3, WARM | {"sponge.rate": 1e-4, "sponge.temperature": 5}),
    "sponge.velocity": (False, LAYERS | {"sponge.rate": 1e-3, "initial.v": "z * (x - 150)"}),
    "sponge.depth_mean": (False, SPONGE),
    "particles.at": ([149.96, -19.97], DRIFT),
    "particles.polygons": ({"a": SQUARE}, ZONES),
    "particles.polygons.file": ("metres.geojson", ZONES),
    "particles.polygons.names": ("n", ZONES),
    "particles.polygons.crs": ("EPSG:3857", ZONES),
    "particles.polygons.partial": (False, ZONES | {"particles.polygons": {"file": "far.geojson", "partial": True}}),
    **{f"particles.{name}": (100, DRIFT) for name in ("count", "start", "over", "diffusivity", "seed")},
    "particles.spread": ("volume", ZONES | SLOPE),
    **{f"particles.{name}": (0.05, LAYERS | DRIFT) for name in ("depth", "vertical_diffusivity", "sinking")},
    "particles.windage": (0.03, DRIFT | WIND),
    "particles.behaviour": ("Absent", DRIFT),
    "particles.regions": ({"a": SQUARE}, DRIFT),
    "output.every": (60, {}),
    **{f"output.{name}": (["elevation"], {}) for name in ("fields", "dg", "face_means", "time_means")},
    "output.stations": ({"a": [150, -20]}, {}),
    "output.stations_every": (60, {"output.stations": {"a": [150, -20]}}),
    "output.particles_every": (60, DRIFT),
    "output.harmonics": (["M8"], {"time.duration": "6h"}),
    "output.harmonics_after": ("1h", {"time.duration": "6h", "output.harmonics": ["M8"]}),
    **{f"output.{name}": (True, {}) for name in ("extremes", "vtk", "picture")},
    # The options of a file or a formula, wherever it stands.
    f"{FILE}.file": ("air.nc", TABLE),
    f"{FILE}.variable": ("gust", TABLE),
    f"{FILE}.crs": ("EPSG:3857", GRID),
    "mesh.depth.positive": ("down", {"mesh.depth.file": "bed.asc", "initial.elevation": 20}),
    f"{FILE}.units": ("kt", TABLE),
    **{f"{FILE}.{name}": (2, TABLE) for name in ("scale", "offset")},
    f"{FILE}.hold": (False, {FILE: {"file": "wind.csv", "hold": True}, "time.start": "2029-12-31"}),
    f"{FILE}.max_gap": (60, TABLE),
    "surface.rain.accumulation": (1800, {"surface.rain.file": "air.nc"}),
    f"{FILE}.day_first": (False, {FILE: {"file": "days.csv", "day_first": True}, "time.start": "2030-01-03"}),
    f"{FILE}.utc_offset": (1, GRID),
    f"{FILE}.start": (-60, GRID),
    f"{FILE}.interval": (7200, TABLE),
    f"{FILE}.outside": (5, {FILE: {"file": "part.win", "outside": 0}}),
    "boundary.elevation.boundaries": (["flux1"], {"boundary.elevation.file": "fort.19"}),
    "initial.elevation.reach": (0, {"initial.elevation": {"file": "parent/fields.nc", "start": 0, "reach": 1e6}}),
    f"{FILE}.layout": ("nws3", NWS6),
    f"{FILE}.grid": ([2, 2, -19, 148, 2, 3], NWS6),
    f"{FILE}.good_flags": (["1"], {FILE: {"file": "flagged.csv", "max_gap": "1d"}}),
    f"{FILE}.formula": ("t / 100", {f"{FILE}.formula": "t**2 / 5e4"}),
    f"{FILE}.every": (200, {f"{FILE}.formula": "t**2 / 5e4"}),
}
# These can only be refused, for a case that was sound without them.
REFUSED = {
    "sponge.elevation",
    "sediment.share",
    "weirs.line.names",
    "weirs.line.crs",
    "initial.elevation.reach",
    "cyclone.partial",
    "particles.behaviour",
    "particles.polygons.crs",
    "particles.polygons.partial",
}
REFUSED |= {f"{FILE}.{name}" for name in ("crs", "hold", "max_gap", "layout")} | {"boundary.elevation.boundaries"}


def write_grid(path, **variables):
    axes = {"time": np.arange(-2.0, 9), "latitude": [-22, -18], "longitude": [148, 152]}
    with netCDF4.Dataset(path, "w") as dataset:
        for axis, points in axes.items():
            dataset.createDimension(axis, len(points))
            dataset.createVariable(axis, "f8", (axis,))[:] = points
        dataset["time"].units = "hours since 2030-01-01"
        for name, (unit, value) in variables.items():
            variable = dataset.createVariable(name, "f8", tuple(axes))
            variable.units, variable[:] = (
                unit,
                value * (2 + np.sin(1.3 * axes["time"]))[:, None, None] * np.ones((2, 2)),
            )


def zones(*rings, **document):
    shapes = [{"type": "Polygon", "coordinates": [[*ring, ring[0]]]} for ring in rings]
    features = [{"type": "Feature", "properties": {"n": "reef"}, "geometry": shape} for shape in shapes]
    return json.dumps({"type": "FeatureCollection", "features": features, **document})


@pytest.fixture(scope="module", autouse=True)
def folder(tmp_path_factory):
    forecasts = [
        (d, k, h, 200, x - h, 90, 960)
        for d in ("2029123118", "2030010100")
        for k, x in (("AVNO", 1499), ("OFCL", 1502))
        for h in (0, 12)
    ]
    texts = {
        "fort.14": fort14(22),
        "barrier.14": fort14(barrier=1),
        "fort.15": fort15(NTIP=1, NTIF=f"1\nM2\n2.0 {M2} 0.7 1.1 40"),
        "fort.19": "3600\n" + "0.1\n" * 10,
        "fort.tvw": "1\nX1={}, Y1={}, VaryType=1, ZF=-2, TimeEndSec=60\n".format(*NODES[RIVER[1] - 1].round(4)),
        "best.dat": deck(
            [("2030010100", "BEST", 0, 200, 1502, 100, 950), ("2030010106", "BEST", 0, 200, 1494, 100, 950)]
        ),
        "a.dat": deck(forecasts),
        "fitted.dat": fitted([0, 6], [(16, [9] * 4, 1, 50)]),
        "ibtracs.csv": "SID,NAME,ISO_TIME,LAT,LON,USA_WIND,BOM_WIND\n"
        + "".join(
            f"203000{i}S20150,{name},2030-01-01 0{h}:00,-20,150,{90 + i},70\n"
            for i, name in enumerate(("ANA", "BOB"))
            for h in (0, 6)
        ),
        "tide.csv": "constituent,amp_m,phase\nM2,0.5,0\n",
        "other.csv": "constituent,amp_m,phase\nM2,0.2,0\n",
        "wind.csv": "time,wind_x (m/s),gust\n2030-01-01 00:00,10,20\n2030-01-01 01:00,30,20\n",
        "days.csv": "time,wind_x\n01/01/2030,10\n02/03/2030,30\n",
        "flagged.csv": "time,wind_x,flag\n0,10,1\n100,30,2\n990,10,1\n",
        "part.win": owi([0, 1], lambda lon, lat, hour: (20, 0), corner=(148, -21)),
        "nws6": "10 0 1e5\n30 0 1e5\n" * 4,
        "bed.asc": "ncols 2\nnrows 2\nxllcorner 148\nyllcorner -22\ncellsize 2\n-5 -6\n-7 -8\n",
        "zones.geojson": zones(np.add(SQUARE, 0.01).tolist()),
        "line.geojson": json.dumps({"type": "LineString", "coordinates": WEIR["weirs.line"]}),
        "far.geojson": zones(SQUARE, np.add(SQUARE, 5).tolist()),
        "metres.geojson": zones([[16697e3, -2273e3], [16699e3, -2273e3], [16699e3, -2270e3]], crs="EPSG:3857"),
        "push.py": "from slimocean import Equations\n\nequations = Equations()\n"
        "push = equations.parameter('push', 1e-4)\n"
        "equations.momentum()(lambda flow, value, phi: push * phi[0] * flow.volume)\n",
    }
    path, before = tmp_path_factory.mktemp("keys"), os.getcwd()
    for name, text in texts.items():
        (path / name).write_text(text)
    study(path / "study", "", count=2, east=LEVEL, weir="1 0\n2\n31 32\n34 35\n1 1\n.4 .4\n")
    study(path / "other", "", count=2, west=LEVEL)
    (path / "other/edge.cli").rename(path / "study/geo.cli")
    write_grid(path / "air.nc", u10=("m/s", 5), v10=("m/s", 2), tp=("m", 0.01))
    for name, period in (("sea.nc", 4), ("swell.nc", 7)):
        write_grid(path / name, swh=("m", 1), mwp=("s", period), mwd=("Degree true", 100))
    write_grid(path / "sun.nc", ssrd=("W m-2", 200))
    write_grid(path / "ocean.nc", zos=("m", 0.1), uo=("m/s", 0.1), vo=("m/s", 0.1), thetao=("degC", 8))
    os.chdir(path)
    with Simulation(
        make_case(**sections_with(BOX | {"mesh.rectangle.size": [0.1, 0.1]})), backend="c", threads=1
    ) as parent:
        parent.run("parent")
    yield
    os.chdir(before)


def sections_with(changes):
    sections = copy.deepcopy(SEA)
    for key, value in changes.items():
        first, *middle, last = key.split(".")
        table = sections.setdefault(first, {})
        for name in [NAMED[first]] * (first in NAMED) + middle if first in NAMED else middle:
            table = table.setdefault(name, {})
        table.pop(last, None) if value is None else table.update({last: copy.deepcopy(value)})
    return sections


def stored(group):
    for variable in group.variables.values():
        yield getattr(variable, "units", getattr(variable, "crs_wkt", "")), np.asarray(variable[...]).tolist()
    for inner in group.groups.values():
        yield from stored(inner)


@cache
def outcome(sections):
    """A digest of all the results, and the notes; or nothing, and the refusal."""
    out = f"out{hashlib.sha1(sections.encode()).hexdigest()}"
    try:
        with Simulation(make_case(**json.loads(sections)), backend="c", threads=1) as simulation:
            notes, digest = simulation.run(out)["notes"], hashlib.sha1(str(sorted(os.listdir(out))).encode())
    except InputError as error:
        return None, [str(error)]
    for name in sorted(name for name in os.listdir(out) if name.endswith(".nc") and name != "checkpoint.nc"):
        with netCDF4.Dataset(f"{out}/{name}") as dataset:
            digest.update(str(list(stored(dataset))).encode())
    return digest.hexdigest(), notes


def outcomes(key, context):
    return (outcome(json.dumps(sections_with(context | change))) for change in ({}, {key: KEYS[key][0]}))


def keys_of(section, path=""):
    for field in (field for field in dataclasses.fields(section) if field.metadata):
        inner = field.metadata["kind"].table
        yield from keys_of(inner, f"{path}{field.name}.") if inner else [path + field.name.removesuffix("_")]


def test_the_list_has_every_key_of_the_schema():
    assert not set(keys_of(Case)) - KEYS.keys() - EXCEPTIONS.keys()
    options = {key.rpartition(".")[2] for key in KEYS.keys() - set(keys_of(Case)) if key.count(".") == 2}
    assert not {*keys_of(FileValue), *keys_of(FormulaValue)} - options


@pytest.mark.parametrize("key", KEYS)
def test_a_key_acts_in_a_case_that_uses_it(key):
    (before, notes), (after, said) = outcomes(key, KEYS[key][1])
    assert before and (after is None) == (key in REFUSED), (notes, said)
    assert after != before
    assert not [note for note in said if f"{key.rpartition('.')[2]}: it has no effect" in note]


# These act in any case, although a plain one does not show it.
AS_GIVEN = {
    "vertical.layers.min": "a level bed has no shallows",
    "physics.density.reference": "it turns the bed's stress into pascals, and users' terms may read it",
    **{
        f"{table}.switch.{name}": "the level does not pass it"
        for table in ("culverts", "outfalls")
        for name in ("off", "travel")
    },
    "surface.wind_x.hold": "the file covers the run",
    "mesh.conditions": "its tags are walls until a boundary names one",
}


def bare(key, layers):
    """Only what the key's own table cannot do without."""
    table, needed = key.partition(".")[0], {"vertical.layers": layers}
    if (
        table
        in (
            "mesh",
            "vertical",
            "cyclone",
            "waves",
            "sediment",
            "weirs",
            "rivers",
            "particles",
            "dams",
            "culverts",
            "outfalls",
        )
        or key.count(".") > 1
    ):
        needed |= {name: value for name, value in KEYS[key][1].items() if name.startswith(table)}
    needed |= KEYS[key][1] if key == "weirs.boundary" else {}
    return needed | {
        "sponge": {"sponge.rate": 5e-4, "sponge.depth_mean": key == "sponge.depth_mean"},
        "boundary": {"boundary.type": "elevation"},
        "tracers": DYE,
        "sediment": {"initial.u": 1.0},  # still water moves nothing
    }.get(table, {})


@pytest.mark.parametrize("layers", [0, pytest.param(3, marks=pytest.mark.long)])
@pytest.mark.parametrize("key", [key for key in KEYS if key not in AS_GIVEN])
def test_a_key_acts_or_is_named_in_a_case_that_has_little_else(key, layers):
    (before, notes), (after, said) = outcomes(key, bare(key, layers))
    assert before, "the bare case is refused"
    last = key.rpartition(".")[2]
    is_named = any(last in note for note in said if note not in notes or "no effect" in note)
    assert after is None or after != before or is_named, key
