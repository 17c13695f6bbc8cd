"""Sand and mud in a case: reads their keys, and gives the model their terms and their part in the bed's movement."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from slimgen.language import Expr, Field, Kernel, Launch, dot, vector
from slimgen.runtime.machine import Machine

from ...case.kinds import Section
from ...case.loading import open_boundaries, reference_density_of
from ...case.schema import BoundaryOptions, Case
from ...components.declarations import Output
from ...components.extensions import UsersPart
from ...components.feature import BedStep, Constants, Feature, Values
from ...components.feature_run import FeatureRun
from ...components.setup_context import SetupContext, refuse_negative
from ...equations import rounding
from ...equations.carriage import Carriage
from ...equations.flow import Flow, Unknowns, east, reference_density
from ...equations.terms import Term
from ...forcing.boundaries import Boundaries, tidal_clocks
from ...forcing.reader import ForcingSeries
from ...inputs.sampling import sampled_once
from ...inputs.sources import Constant, Source
from ...mesh.domain import Domain
from ...mesh.excerpt import Excerpt
from . import exner, gauges, inflow, laws, positivity, secondary_flow
from .bed_load import BedLoad, has_last_load
from .grains import SedimentClass, development, given_roughness
from .run import SedimentRun, budget_name
from .stores import Stores, first_share, first_thickness, net_gain, received
from .suspension import Suspension

_USUAL_TIDE = 44714.0  # s
_DEVELOPING = 5, 12  # depths from an open edge, between which the stress of the layers comes to be trusted


class Sediment(Feature):
    moves_bed, checkpoint_key = True, "sediment"

    def __init__(self, case: Case) -> None:
        self.options, self.layered = case.bed, case.vertical.layers != 0
        self.kinds = [
            SedimentClass(name, options, reference_density_of(case), case.bed.porosity)
            for name, options in case.sediment.items()
        ]
        self.stores, rough = Stores(self.kinds, bool(case.bed.thickness)), bool(case.bed.roughness)
        supplied = {name for options in case.boundary.values() for name in options.bed_load}
        self.loads = {
            kind.name: BedLoad(kind, self.stores, rough, case.bed.slope_effects, kind.name in supplied)
            for kind in self.kinds
            if kind.options.load_law
        }
        self.suspensions = {
            kind.name: Suspension(
                kind,
                self.stores,
                rough,
                self.layered,
                any(kind.name not in one.tracers for one in open_boundaries(case)),
            )
            for kind in self.kinds
            if kind.options.suspended
        }
        held = [kind for kind in self.kinds if any(self._is_held(kind, one) for one in open_boundaries(case))]
        self.inflow = inflow.HeldInflow(self.stores, held) if held else None
        self.at_nodes: dict[str, np.ndarray] = {}  # by the name of their field
        self.tidal_period: float | None = None

    def _is_held(self, kind: SedimentClass, options: BoundaryOptions) -> bool:
        """Whether it is for the model to say how much of the class this boundary lets in."""
        suspension = self.suspensions.get(kind.name)
        is_given = kind.name in options.bed_load or kind.name in options.tracers
        return not is_given and (suspension.has_profile if suspension else True)

    @classmethod
    def of(cls, case: Case, users: Sequence[UsersPart]) -> Self | None:
        return cls(case) if case.sediment else None

    def parameters(self) -> dict[str, float]:
        names = ("porosity", "active_layer", "slope_along", "slope_across", "secondary_flow")
        values = {name: getattr(self.options, name) for name in names}
        values["steepest_slope"] = math.tan(math.radians(self.options.repose))
        return values | {name: value for kind in self.kinds for name, value in kind.parameters().items()}

    def _maps(self) -> list[tuple[Field, Source, Section, str]]:
        """Each field that the case gives over the mesh, with its source, its table and its key."""
        maps: list[tuple[Field, Section, str]] = [
            (first_thickness, self.options, "thickness"),
            (given_roughness, self.options, "roughness"),
        ]
        for kind in self.kinds:
            maps += [(first_share(kind), kind.options, "share")]
            maps += [(kind.field("critical_stress"), kind.options, "critical_stress")]
            if kind.options.erosion_law == "partheniades":
                maps += [(kind.field("erodibility"), kind.options, "erodibility")]
        return [(field, source, table, key) for field, table, key in maps if (source := getattr(table, key))]

    def prepare(self, context: SetupContext) -> None:
        geometry, nodes = context.geometry, context.geometry.nodes
        for field, source, table, key in self._maps():
            values = context.steady_at_nodes(source, f"bed.{key}")
            refuse_negative(values, nodes, table.key / key, positive=key in ("critical_stress", "roughness"))
            # Nodes that periodic sides have joined are one vertex, with one store.
            self.at_nodes[field.name] = joined = values.astype(float)
            joined[geometry.mesh.triangles] = values[geometry.vertices]
        for kind in (kind for kind in self.kinds if kind.options.suspended and "initial" in kind.options.given):
            _refuse_negative_start(context, kind)
        shares = [self.at_nodes[first_share(kind).name] for kind in self.kinds]
        whole = np.sum(shares, axis=0)
        if (empty := (whole == 0) & (self.at_nodes.get(first_thickness.name, 1) > 0)).any():
            raise (self.kinds[0].options.key / "share").error(
                f"no class has a share of the bed at {nodes.describe(int(empty.argmax()))}; "
                "for bare rock, give bed.thickness = 0 there"
            )
        for share in shares:
            share /= np.where(whole > 0, whole, 1)
        if self.layered:
            self.at_nodes[development.name] = _development(context)
        self.tidal_period, self.first_bed = _tidal_period(context), self._first_bed()

    def _first_bed(self) -> dict[str, float]:
        """What the stores in a checkpoint count from, by key. A map is known by a weighted mean."""

        def digest(field: Field) -> float:
            values = self.at_nodes.get(field.name)
            return -1.0 if values is None else float(np.average(values, weights=2 + np.cos(np.arange(len(values)))))

        found = {"bed.porosity": self.options.porosity, "bed.thickness": digest(first_thickness)}
        for kind in self.kinds:
            found[f"sediment.{kind.name}.density"] = kind.options.density
            found[f"sediment.{kind.name}.share"] = digest(first_share(kind))
        return found | ({"bed.active_layer": self.options.active_layer} if self.stores.sorts else {})

    def notes(self) -> list[str]:
        return [
            f"{kind.options.key / 'bed_load'}: Engelund and Hansen's law is of the whole load, so with suspension "
            "some is counted twice; give suspended = false"
            for kind in self.kinds
            if kind.options.load_law == "engelund-hansen" and kind.options.suspended
        ]

    def settled(self, part: Excerpt) -> dict[str, Any]:
        at_nodes = {name: values[part.nodes] for name, values in self.at_nodes.items()}
        return {"at_nodes": at_nodes, "tidal_period": self.tidal_period, "first_bed": self.first_bed}

    def terms(self, physics: Unknowns) -> list[Term]:
        return [term for suspension in self.suspensions.values() for term in suspension.terms()]

    def laws(self) -> list[tuple[str, str]]:
        return [(name, laws.BED_LOAD) for name in self.loads] + [(name, laws.EROSION) for name in self.suspensions]

    def carriages(self) -> dict[str, Carriage]:
        return {name: suspension.carriage() for name, suspension in self.suspensions.items()}

    def added_density(self, flow: Flow) -> Expr | float:
        heavy = (one.kind for one in self.suspensions.values() if one.kind.options.weighs)
        return sum((1 - reference_density / kind.number("density")) * flow.tracer(kind.name) for kind in heavy)

    def before_step(self, flow: Flow) -> list[Launch]:
        return [
            Kernel(f"exchange_of_{name}", f"how fast {name} is eroded and deposited", suspension.rates(flow))()
            for name, suspension in self.suspensions.items()
        ]

    def turbulence(self, flow: Flow, first: bool) -> list[Launch]:
        return [one.balancing(flow)() for one in self.suspensions.values() if first and one.enters_balanced]

    def meet_equations(self, context: SetupContext, physics: Unknowns) -> None:
        for kind in self.kinds:
            if taken := {budget_name(kind), f"{kind.name}_share"} & physics.scalars.keys():
                raise kind.options.key.error(f"its results need the name {min(taken)}, which the equations have taken")

    def after_step(self, flow: Flow) -> list[Launch]:
        kinds = [one.kind for one in self.suspensions.values() if self.layered]
        return [kernel() for kind in kinds for kernel in positivity.kernels(flow, kind)]

    def bed_step(self, flow: Flow) -> BedStep:
        return exner.bed_step(flow, self.stores, self.loads, self.suspensions, self.inflow)

    def outputs(self, flow: Flow) -> Mapping[str, Output]:
        stores, outputs = self.stores, {}
        if stores.has_rock:
            outputs["bed_thickness"] = Output(stores.thickness(), "m", "thickness of the bed above the rock")
        for kind in self.kinds:
            name = kind.name
            gained = kind.number("packing") * net_gain(kind)
            outputs[budget_name(kind)] = Output(gained, "kg m-2", f"{name} gained by the bed", default=stores.sorts)
            if stores.sorts:
                outputs[f"{name}_share"] = Output(stores.cover(kind), "1", f"share of {name} in the active layer")
            if load := self.loads.get(name):
                flux = stores.cover(kind) * load.capacity(flow)[1]
                for axis, direction in (("x", east), ("y", vector(-east[1], east[0]))):
                    meaning = f"bed load of {name}, {axis}-component"
                    outputs[f"{name}_load_{axis}"] = Output(dot(flux, direction), "m2 s-1", meaning, default=False)
        return outputs

    def budgets(self) -> dict[str, str]:
        return {budget_name(kind): "kg" for kind in self.kinds}

    def state_fields(self) -> dict[Field, Values]:
        fields = [*self.stores.fields(), gauges.bed_halvings, gauges.moved]
        fields += [gauges.carried] * gauges.has_sand(self.loads, self.suspensions)
        for kind in self.kinds:
            fields += [received(kind), rounding.remainder_of(received(kind))]
        fields += [inflow.first_level, inflow.has_started] * bool(self.inflow)
        fields += [secondary_flow.turning] * (bool(self.loads) and self.options.slope_effects and not self.layered)
        for load in self.loads.values():
            fields += [load.last_load, load.last_rate, has_last_load]
        for suspension in self.suspensions.values():
            fields += [suspension.settled, suspension.exchanged, *[suspension.eroded] * (not self.stores.is_endless)]
        return dict.fromkeys(fields, 0.0)

    def constants(self, context: SetupContext, domain: Domain, physics: Unknowns) -> Constants:
        edges = Boundaries(context.openings, domain, physics, context.period, context.initial)

        def supplied(name: str) -> tuple[np.ndarray, np.ndarray]:
            return edges.per_edge(lambda options: float(name in options.bed_load)), edges.elements

        def balanced(name: str) -> tuple[np.ndarray, np.ndarray]:
            return edges.per_edge(lambda options: float(name not in options.tracers)), edges.elements

        def held(kind: SedimentClass) -> tuple[np.ndarray, np.ndarray]:
            return edges.per_edge(lambda options: float(self._is_held(kind, options))), edges.elements

        constants: Constants = {
            field: partial(domain.at_corners, self.at_nodes[field.name])
            for field in (*[development] * self.layered, *(field for field, *_ in self._maps()))
        }
        constants |= {inflow.is_held(kind): partial(held, kind) for kind in self.kinds}
        constants |= {load.is_given: partial(supplied, name) for name, load in self.loads.items()}
        return constants | {one.is_balanced: partial(balanced, name) for name, one in self.suspensions.items()}

    def forcing_series(self, context: SetupContext, domain: Domain, physics: Unknowns) -> list[ForcingSeries]:
        edges = Boundaries(context.openings, domain, physics, context.period, context.initial)
        return [
            edges.along_edges(load.supply, "bed_load", name) for name, load in self.loads.items() if load.is_supplied
        ]

    def start(self, domain: Domain, machine: Machine, step: float) -> FeatureRun:
        return SedimentRun(
            self.options, self.stores, self.suspensions, self.tidal_period, self.first_bed, domain, machine, step
        )

    @classmethod
    def unused_in_checkpoint(cls, case: Case, entry: Any) -> list[str]:
        return [] if case.sediment else ["the checkpoint's sediment is left out, since the case has none"]


def _refuse_negative_start(context: SetupContext, kind: SedimentClass) -> None:
    """It looks at the surface and the bed. An earlier run's values may dip below zero by round-off."""
    nodes = context.geometry.nodes
    for heights in (context.geometry.surface, -context.geometry.depth):
        values = sampled_once(context.initial[kind.name], kind.name, nodes.at_heights(heights[None]), context.period)
        refuse_negative(
            np.where(values < -1e-6 * np.abs(values).max(), values, 0).ravel(), nodes, kind.options.key / "initial"
        )


def _development(context: SetupContext) -> np.ndarray:
    from scipy.spatial import KDTree

    geometry, (near, far) = context.geometry, _DEVELOPING
    if not context.openings:
        return np.ones((len(geometry.depth), 2))
    ends = np.unique(np.concatenate([geometry.mesh.ends(opening.edges) for opening in context.openings]))
    distance, nearest = KDTree(geometry.plane.points[ends]).query(geometry.plane.points)
    depth = np.maximum((geometry.given_depth + geometry.given_surface)[ends[nearest]], 1e-3)
    return np.column_stack([distance, np.clip((distance / depth - near) / (far - near), 0, 1)])


def _tidal_period(context: SetupContext) -> float | None:
    """A level that a long case gives as a series is taken to hold a tide."""
    tides = [(np.abs(one.values["elevation"]).max(), one.wave) for opening in context.openings for one in opening.tide]
    if tidal_clocks(context.openings) and (frequency := max(tides, key=lambda tide: tide[0])[1].frequency):
        return 2 * math.pi / frequency
    varies = any(not isinstance(opening.options.elevation, Constant | None) for opening in context.openings)
    return _USUAL_TIDE if varies and context.case.time.duration > _USUAL_TIDE else None
