"""Particles: the fields that a step leaves for them, and each group's kernel."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from slimgen.files.text import suggestion
from slimgen.language import Expr, Field, Kernel, Launch, assign
from slimgen.language.particles import source_of_table

from ..case.schema import Case, ParticleOptions
from ..equations import swept
from ..equations.continuity import layer_flux
from ..equations.external import mean_flux
from ..equations.flow import Flow, Layout
from ..equations.particle_state import Course
from ..equations.shore import Shore
from ..equations.terms import Term
from .behaviour import Behaviour, Life, Particle, zenith
from .component import Component, Moment
from .particle_groups import PREPARING, Group, ParticleGroups
from .particle_kernel import GroupKernel
from .site import Site


def _behaviour_of(options: ParticleOptions, users: Sequence[Component]) -> Behaviour:
    known = {type(own).__name__: own for own in users if isinstance(own, Behaviour)}
    if options.behaviour is None:
        return Behaviour()
    if options.behaviour not in known:
        raise (options.key / "behaviour").error(
            f"physics.equations defines no Behaviour called {options.behaviour}{suggestion(options.behaviour, known)}"
        )
    return known[options.behaviour]


class Particles(ParticleGroups):
    _reads_fluxes = True

    def __init__(self, case: Case, users: Sequence[Component]) -> None:
        self.case, self.behaviours = case, {name: _behaviour_of(own, users) for name, own in case.particles.items()}
        self._samples: dict[tuple[Any, ...], tuple[Field, Expr]] = {}
        self._groups: dict[bool, dict[str, Group]] = {}

    @classmethod
    def _of(cls, case: Case, users: Sequence[Component]) -> Self | None:
        named = {own.behaviour for own in case.particles.values()}
        for own in users if case.particles else ():
            if isinstance(own, Behaviour) and not named - {None}:
                raise next(iter(case.particles.values())).key.error(
                    f'no particles use the behaviour that the equations define; give behaviour = "{type(own).__name__}"'
                )
        return cls(case, users) if case.particles else None

    def _terms(self, physics: Layout) -> list[Term]:
        self._physics = physics
        return []

    def _prepare(self, site: Site) -> None:
        self._site = site

    @cached_property
    def diffusivities(self) -> dict[str, np.ndarray]:
        site, found = self._site, {}
        for name, own in self.case.particles.items():
            found[name] = site.coefficients.horizontal_diffusivity
            if own.diffusivity is not None:
                at_nodes = site.at_nodes(own.diffusivity, "diffusivity", section=own.key)
                found[name] = at_nodes[site.geometry.mesh.triangles].mean(axis=1)
        return found

    def _wind(self, options: ParticleOptions, flow: Flow) -> Expr | None:
        if not options.windage:
            return None
        if "wind" not in flow.physics.offers or flow.wind is None:
            raise (options.key / "windage").error("this needs a wind, from [surface] or [cyclone]")
        return flow.wind

    def _group(self, name: str, course: Course) -> Group:
        options, flow = self.case.particles[name], Flow(self._physics)
        life = Life(self.behaviours[name], Particle(flow, self._samples))
        has_regions = bool(options.regions or options.polygons)
        if life.defines("settling") and not has_regions:
            raise options.key.error("its behaviour settles, so it needs regions to settle on")
        builder = GroupKernel(options, course, life, self._wind(options, flow), bool(self.diffusivities[name].any()))
        kernel = builder.kernel(f"move_{name}", has_regions)
        if self._site.geometry.plane.lon_lat is None and zenith.name in {own.name for own in kernel.tables}:
            raise (options.key / "behaviour").error("the sun's height needs mesh.crs")
        return Group(options, life, kernel)

    def groups(self, several_ranks: bool = False) -> dict[str, Group]:
        if several_ranks not in self._groups:
            layers, shore = self._site.geometry.layers, self._physics.ground
            assert isinstance(shore, Shore)
            course = Course(self._physics, shore, several_ranks, bool(layers.min() < layers.max()))
            self._groups[several_ranks] = {name: self._group(name, course) for name in self.case.particles}
        return self._groups[several_ranks]

    def _tables(self) -> set[str]:
        return {source_of_table(table).name for own in self.groups().values() for table in own.kernel.tables}

    def _launches(self, moment: Moment, physics: Layout, terms: Mapping[str, Sequence[Term]]) -> list[Launch]:
        if moment is Moment.STEP_START:
            return [Kernel("start_sweeping", "nothing has passed the faces yet", swept.starting(Flow(physics)))()]
        if moment is (Moment.SECOND_SOLVES if physics.layered else Moment.COLUMN_END):
            statement = swept.sweeping(physics, layer_flux if physics.layered else mean_flux)
            return [Kernel("sweep_faces", "sums the fluxes that carry particles", statement)()]
        return []

    def preparing(self) -> list[Launch]:
        flow, tables = Flow(self._physics), self._tables()
        assert isinstance(shore := self._physics.ground, Shore)
        kernels = swept.ending(flow, shore)
        if swept.vertical_spread.name in tables:
            kernels += swept.mixing(flow, flow.eddy_diffusivity)
        if samples := [assign(*own) for own in self._samples.values()]:
            kernels.append(Kernel("sample_for_particles", "what behaviours and windage read", samples))
        return [kernel() for kernel in kernels]

    def _programs(self) -> dict[str, list[Launch]]:
        return {PREPARING: self.preparing()}
