"""A bed that moves at a given speed, and one small case whose kernels the tests of it share."""

from support import changed, write_case

EQUATIONS = """
from slimocean import Component, Setting, joins

class Heaving(Component):
    heave = Setting(0, "m s-1", varies=True)

    @joins("bed_change")
    def heaving(self, flow, bed, phi):
        return self.heave * phi * flow.area
"""

# A dam runs up a beach. South of it the bed sinks by 4 m, and north of it the bed rises as far, each with its water.
BEACH = {
    "mesh": {"rectangle": {"size": [2000, 1200], "cells": [10, 6]}, "depth": "(1300 - x) / 100"},
    "vertical": {"layers": 0},
    "time": {"duration": 40, "step": 1},
    "physics": {"wetting_drying": True, "parameters": {"heave": "where(y > 600, 0.1, -0.1)"}},
    "dams": {"groyne": {"line": [[0, 600], [2000, 600]]}},
    "output": {
        "every": 20,
        "extremes": True,
        "dg": ["bed_change"],
        "stations": {"south": [1250, 130], "north": [1250, 1070], "land": [1350, 1070]},
    },
}


def heaving_case(folder, sections=BEACH, heave=None, name="case", **changes):
    (folder / "heaving.py").write_text(EQUATIONS)
    sections = changed(changed(sections, **changes), physics={"equations": "heaving.py"})
    if heave is not None:
        sections["physics"]["parameters"] = {"heave": heave}
    return write_case(folder / f"{name}.toml", sections)
