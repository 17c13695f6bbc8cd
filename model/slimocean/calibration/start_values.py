"""All that the host gives a depth-averaged run, as arrays on the whole mesh, so that two plans can be subtracted."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from slimgen.language import Field

from ..forcing.reader import ForcingSeries
from ..mesh.domain import Domain
from ..setup.fields import constants_of, forcing_of, initial_state
from ..setup.plan import Plan
from ..timestepping.programs import carried_fields


class StartValues:
    """`domain` is one rank's that holds the whole mesh. Values come as [triangle, value], in the mesh file's order."""

    def __init__(self, plan: Plan, domain: Domain) -> None:
        self.plan, self._domain = plan, domain.over(plan.geometry)

    @cached_property
    def _steady(self) -> dict[str, tuple[Field, Callable[[], Any]]]:
        """Later ones take the place of earlier ones, as they do on the device."""
        plan, domain = self.plan, self._domain
        makers: list[tuple[Field, Callable[[], Any]]] = [
            *((field, partial(np.asarray, first)) for field, first in carried_fields(plan.physics).items()),
            *constants_of(plan, domain).items(),
            *((field, partial(_only_layer, layer)) for field, layer in initial_state(plan, domain)),
        ]
        return {field.name: (field, make) for field, make in makers if not field.space.layered}

    @cached_property
    def forcing(self) -> dict[str, ForcingSeries]:
        """By the name of each of the two fields that hold its records."""
        return {field.name: one for one in forcing_of(self.plan, self._domain) for field in one.forced.records}

    @property
    def steady_names(self) -> list[str]:
        return [*self.plan.parameters, *self._steady]

    def records_of(self, name: str) -> int:
        return len(self.forcing[name].series.times)

    def of(self, name: str, record: int | None = None) -> np.ndarray:
        """A parameter is the same in every triangle."""
        if record is not None:
            given = self.forcing[name]
            values = given.series.record(min(record, self.records_of(name) - 1))
            return self._whole(given.forced.records[0], values, given.elements)
        if name not in self._steady:
            return np.full((1, 1), self.plan.parameters[name])
        field, make = self._steady[name]
        return self._whole(field, *made) if isinstance(made := make(), tuple) else self._whole(field, made)

    def _whole(self, field: Field, values: Any, elements: np.ndarray | None = None) -> np.ndarray:
        assert not field.space.on_vertices
        shape, triangles = self._domain.grid.shape(field.variable), self._domain.whole_triangles
        triangles = triangles if elements is None else triangles[elements]
        whole = np.zeros((shape[0], field.variable.size))
        whole[triangles] = np.broadcast_to(values, (len(triangles), *shape[1:])).reshape(-1, field.variable.size)
        return whole


def _only_layer(layer: Callable[[int], np.ndarray]) -> np.ndarray:
    return layer(0)[:, None]
