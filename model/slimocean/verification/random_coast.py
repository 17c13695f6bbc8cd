"""A small random coast with every feature on, which can be set up in ways that should not change its answer."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from slimgen.meshes.mesh import RawMesh, checked

from ..mesh.rectangle import rectangle
from ..meshing.writing import write_mesh

CELLS = (16, 8)  # across the shore, and along it
HOURS, RECORD = 6, 600.0


@dataclass(frozen=True)
class SetUp:
    """What should not matter."""

    angle: float = 0.0
    mirrored: bool = False
    renumbered: bool = False
    datum: float = 0.0  # the sea's mean level above it
    precision: str = "single"
    step_divisor: int = 1
    local_steps: bool = True
    layer_factor: int = 1
    shift: float = 0.0  # of the mesh, in cells
    cut: int = 0  # columns of cells that are left out on the side of the sea


class Coast:
    """It is drawn in a frame of its own, as complex numbers: the sea lies at a real part of 0, and land at `length`."""

    def __init__(self, seed: int, layered: bool | None = None, lagoon: bool = False) -> None:
        """A `lagoon` has thin layers under a strong wind, which is where a closure feels a long step."""
        self.seed, random = seed, np.random.default_rng(seed)
        draw = random.uniform
        self.layers = int(random.integers(5, 17)) * (draw() < 0.7 if layered is None else layered)
        self.length, self.width, self.grading = draw(10e3, 24e3), draw(5e3, 9e3), draw(1, 1.6)
        self.deepest, self.tide, self.shore = math.exp(draw(math.log(2.5), math.log(15))), draw(0.4, 1), draw(0.8, 0.88)
        self.bank, self.bends, self.phase = draw(2, 6), draw(0.01, 0.04), draw(0, 2 * math.pi)
        self.wind, self.coriolis = draw(6, 20) * np.exp(1j * draw(0, 2 * math.pi)), draw(-1.2e-4, 1.2e-4)
        laws = {"coefficient": draw(2e-3, 4e-3), "manning": draw(0.02, 0.03), "roughness": draw(1e-3, 5e-3)}
        self.drag = dict([list(laws.items())[random.integers(3)]])
        self.closure = str(random.choice(["k-epsilon", "k-omega", "gen"]))
        self.discharge, self.heat, self.crest = draw(2, 15), draw(-100, 200), draw(0, 0.5) * self.tide
        self.stratification, self.sea_level = draw(0, 0.1), draw(-2, 6)
        if lagoon:
            self.layers, self.deepest, self.tide = int(random.integers(14, 21)), draw(2, 3), self.tide / 2
            self.wind *= draw(14, 20) / abs(self.wind)
        # Every other coast has what changes in time: a bed that grows rougher, a sinking crest and a rising mean level.
        self.change = draw(0.05, 0.2) * (seed % 2)
        # Every seventh has small waves, which travel towards the shore.
        self.wave_height, self.wave_period = draw(0.1, 0.3) * (seed % 7 == 3), draw(3, 6)
        self.wave_travel = np.exp(1j * draw(-1, 1))
        # Every seventh, and some of those with waves, has a bed of sand and mud over rock.
        self.grain, self.bed_factor = draw(1e-4, 2e-4) * (seed % 7 == 4 or seed % 14 == 10), draw(5, 15)

    def _nodes(self, set_up: SetUp) -> np.ndarray:
        """Gives the nodes as [along, across]. The cells shrink towards the shore."""
        random = np.random.default_rng([self.seed, 1])
        across, along = np.meshgrid(*(np.arange(count + 1.0) for count in CELLS))
        across[:, 5:-1] += random.uniform(-0.15, 0.15, across[:, 5:-1].shape)
        along[1:-1, 5:] += random.uniform(-0.15, 0.15, along[1:-1, 5:].shape)
        across[:, 1:-1] += set_up.shift
        along[1:-1] += set_up.shift
        evenly = across / CELLS[0]
        graded = np.log1p(math.expm1(self.grading) * evenly) / self.grading
        return (self.length * graded + 1j * self.width * along / CELLS[1])[:, set_up.cut :]

    def cut_line(self, cut: int) -> np.ndarray:
        return self._nodes(SetUp(cut=cut))[:, 0]

    def _shoreline(self, along: Any) -> Any:
        return self.length * (self.shore + self.bends * np.sin(2 * np.pi * along / self.width + self.phase))

    def depth(self, points: np.ndarray) -> np.ndarray:
        """Below the sea's mean level: a shelf, and behind it a bank that rises out of the tide's reach."""
        offshore = 1 - points.real / self._shoreline(points.imag)
        return np.where(offshore > 0, self.deepest * np.tanh(3 * offshore), 10 * self.bank * offshore)

    def _at_depth(self, depth: float, along: float) -> complex:
        offshore = math.atanh(depth / self.deepest) / 3
        return (1 - offshore) * self._shoreline(along * self.width) + 1j * along * self.width

    @property
    def gauges(self) -> np.ndarray:
        """Twelve offshore, and then four by the shore."""
        offshore = [self.length * a + 1j * self.width * b for a in (0.44, 0.52, 0.6) for b in (0.14, 0.3, 0.46, 0.62)]
        return np.array([*offshore, *(self._at_depth(0.5 * self.tide, along) for along in (0.1, 0.25, 0.4, 0.55))])

    @staticmethod
    def placed(points: Any, set_up: SetUp) -> Any:
        """Takes points from the coast's own frame to the mesh's. It serves vectors too."""
        return (np.conj(points) if set_up.mirrored else points) * np.exp(1j * set_up.angle)

    @staticmethod
    def unplaced(points: Any, set_up: SetUp) -> Any:
        turned = points * np.exp(-1j * set_up.angle)
        return np.conj(turned) if set_up.mirrored else turned

    def _write_mesh(self, path: Path, set_up: SetUp) -> None:
        nodes = self._nodes(set_up).ravel()
        plain = rectangle((1, 1), (CELLS[0] - set_up.cut, CELLS[1]))
        triangles, sea = plain.triangles, plain.ends(plain.boundaries["west"])
        if set_up.renumbered:
            random = np.random.default_rng([self.seed, 2])
            numbers = random.permutation(len(nodes))
            nodes, sea = nodes[np.argsort(numbers)], numbers[sea]
            triangles = np.array([np.roll(row, random.integers(3)) for row in random.permutation(numbers[triangles])])
        points, cells = self.placed(nodes, set_up), np.pad(triangles, ((0, 0), (0, 1)), constant_values=-1)
        raw = RawMesh(
            np.column_stack([points.real, points.imag]), cells, np.arange(1, len(cells) + 1), tagged={"sea": sea}
        )
        mesh = checked(raw, "the coast")
        depth = self.depth(self.unplaced(mesh.points @ [1, 1j], set_up)) - self.sea_level - set_up.datum
        write_mesh(replace(mesh, depth=depth), path)

    def sections(self, folder: Path, set_up: SetUp, stations: np.ndarray) -> dict[str, Any]:
        """Gives the sections of its case. A new feature joins the sweep here."""

        def pair(point: complex) -> list[float]:
            return [float((position := self.placed(point, set_up)).real), float(position.imag)]

        self._write_mesh(folder / "coast.msh", set_up)
        level, (wind_x, wind_y) = self.sea_level + set_up.datum, pair(self.wind)
        across = "(({!r}) * x + ({!r}) * y)".format(*pair(1 / self.length))
        below = f"(({level!r}) - z)" if self.layers else "0"
        levee = [self._at_depth(0.45 * self.deepest, along) for along in (0.8, 0.98)]
        growth = f"{self.change!r} * t / {3600 * HOURS}"
        changing = {
            "bottom_drag": {law: f"{value!r} * (1 + {growth})" for law, value in self.drag.items()},
            "level_correction": f"{growth} * max({across} - 0.44, 0)",  # a coast that is cut short has none at its edge
        }
        sections: dict[str, Any] = {
            "mesh": {"file": folder / "coast.msh", "positive": "down"},
            "vertical": {"layers": self.layers * set_up.layer_factor},
            "time": {"duration": 3600 * HOURS, "local_steps": set_up.local_steps}
            | ({"step_divisor": set_up.step_divisor} if set_up.step_divisor > 1 else {}),
            "physics": {
                "wetting_drying": True,
                "coriolis": -self.coriolis if set_up.mirrored else self.coriolis,
                "bottom_drag": self.drag,
                "vertical_viscosity": self.closure,
            }
            | (changing if self.change else {}),
            "initial": {
                "elevation": level,
                "temperature": f"18 - {self.stratification!r} * {below}",
                "salinity": f"34 - 1.5 * {across}**2",
            },
            "boundary": {
                "sea": {
                    "elevation": level,
                    "tide": {"constituents": ["M2"], "amplitude": self.tide, "phase": 90, "astronomy": False},
                    "ramp": "2h",
                }
            },
            "surface": {"wind_x": wind_x, "wind_y": wind_y, "heat_flux": self.heat, "evaporation": 5e-8, "ramp": "2h"},
            "rivers": {"creek": {"at": pair(self._at_depth(0.7 * self.deepest, 0.87)), "discharge": self.discharge}},
            "weirs": {
                "levee": {
                    "line": list(map(pair, levee)),
                    "crest": f"{level + self.crest!r} - {growth}" if self.change else level + self.crest,
                }
            },
            "tracers": {"dye": {"initial": f"exp(-(({across} - 0.55) / 0.2)**2)", "decay": "1d"}},
            "sponge": {"rate": f"1e-5 * {across}**2"},
            "particles": {"drifters": {"at": pair(self.gauges[5]), "count": 8}},
            "output": {
                "every": "1h",
                "stations_every": RECORD,
                "stations": {f"s{i}": pair(point) for i, point in enumerate(stations)},
                "extremes": True,
            },
        }
        if self.wave_height:
            direction = math.degrees(math.atan2(*pair(-self.wave_travel)))
            sections["waves"] = {
                "height": self.wave_height,
                "period": self.wave_period,
                "direction": direction,
                "ramp": "2h",
            }
        if self.grain:
            sand = {"diameter": self.grain, "critical_stress": 0.05, "share": f"2 + {across}"}
            mud = {"diameter": 2e-5, "critical_stress": 0.05, "erodibility": 1e-5, "initial": 0.02}
            sections["sediment"] = {"sand": sand, "mud": mud}
            sections["bed"] = {"factor": self.bed_factor, "spin_up": "1h", "thickness": f"0.05 + {across}**2"}
        for name, tables in self._structures(pair, level).items() if self.seed % 3 == 2 else ():
            sections[name] = sections.get(name, {}) | tables
        return sections

    def _structures(self, pair: Callable[[complex], list[float]], level: float) -> dict[str, Any]:
        """They are small, and away from the gauges, since a point's triangle changes with the mesh."""

        def at(depth: float, along: float) -> list[float]:
            return pair(self._at_depth(depth * self.deepest, along))

        inshore, offshore = at(0.3, 0.93), at(0.6, 0.93)
        return {
            "culverts": {"sluice": {"from": inshore, "to": offshore, "diameter": 1.5, "flap": self.seed % 2 == 0}},
            "outfalls": {
                "plant": {"intake": at(0.75, 0.7), "at": at(0.75, 0.95), "discharge": 2, "temperature_rise": 3}
            },
            "dams": {"groyne": {"line": [pair(self.length * share + 0.87j * self.width) for share in (0.93, 0.99)]}},
            "output": {
                "sections": {"along": [pair(0.5 * self.length + 1j * self.width * share) for share in (-0.1, 1.1)]},
                "regions": {"corner": [at(0.1, 0.6), at(0.8, 0.6), at(0.8, 0.99), at(0.1, 0.99)]},
            },
        }
