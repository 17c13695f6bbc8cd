"""One run out and back, on a machine that notes it."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from slimgen.adjoint.checkpoints import FEWEST
from slimgen.adjoint.machine import ReversibleMachine
from slimgen.language import Field
from slimgen.runtime.mpi.communicator import SharedError

from ..equations.flow import Flow
from ..model import Model
from ..scheme import objectives
from ..scheme.observing import observed_flat
from .chain_rule import ChainRule
from .misfit import Misfit

_SETTLING, _FEWEST_LEGS = 0.05, 8  # the share of the way back in which the first seeds make the adjoint leap


class Growth(NamedTuple):
    """The most by which the elevation's adjoint has outgrown all that it had been."""

    in_a_leg: float
    while_doubling: float  # while the way back became twice as long; seeds alone make that a few


class RoundTrip:
    """Each part of a step that the controller tries is a leg."""

    def __init__(self, model: Model, misfit: Misfit, chain: ChainRule | None) -> None:
        assert isinstance(model.machine, ReversibleMachine)
        self._model, self._machine, self._misfit, self._chain = model, model.machine, misfit, chain
        self._sums = [objectives.sum_of(i) for i in range(len(misfit.names))]
        self._slopes, self._sizes = np.zeros(0), list[float]()
        if misfit.gauges:
            self._mine, self._elements = misfit.gauges.held_by(model.domain)

    def _most_checkpoints(self, state: list[Field]) -> int:
        """It follows from the whole mesh, so that all ranks go back alike."""
        values = sum(field.variable.size for field in state) * self._model.plan.geometry.size.triangles
        options, each = self._misfit.options, values * self._machine.device.dtype.itemsize / 1e9
        if options.memory < FEWEST * each:
            raise SharedError(f"{options.key / 'memory'}: this mesh needs at least {1.01 * FEWEST * each:.3g} GB")
        return int(options.memory / each)

    def go_out(self) -> np.ndarray:
        model, machine = self._model, self._machine
        state = [field for field in (*model.state_fields, *self._sums) if machine.uses(field)]
        lead_step = model.controller.before_each_part

        def begin_part(length: float) -> bool:
            machine.begin_leg()
            return lead_step(length)

        model.controller.before_each_part, model.controller.after_taking_back = begin_part, machine.abandon_leg
        machine.start_noting(state, self._most_checkpoints(state))
        return self._misfit.read(model, each_reading=lambda *at: machine.seed_with(partial(self._seed_reading, *at)))

    def _seed_reading(self, row: int, quantity: int) -> None:
        gauges, adjoint = self._misfit.gauges, self._machine.adjoint(observed_flat.name)
        if gauges and adjoint is not None:
            slopes = self._misfit.readings_in(self._slopes)[row, quantity, self._mine]
            elements, rows = np.unique(self._elements, return_inverse=True)
            corners = np.zeros((len(elements), 3))
            np.add.at(corners, rows, slopes[:, None] * gauges.weights[self._mine])
            self._machine.write_few(adjoint, elements, corners)

    def _seed_objectives(self) -> None:
        for total, slope in zip(self._sums, self._misfit.objectives_in(self._slopes), strict=True):
            if (adjoint := self._machine.adjoint(total.name)) is not None:
                self._machine.write(adjoint, slope * self._model.domain.grid.areas.reshape(-1, 1, 1, 1, 1))

    def _gathered(self, adjoint: Field) -> np.ndarray | None:
        values = self._machine.read(adjoint)
        return self._model.domain.gathered(self._scale * values.reshape(len(values), -1).astype(float))

    def _hand_on_record(self, field: Field) -> None:
        """A record's adjoint is read before its field is given another."""
        record, adjoint = self._model.forcing.held_records.get(field.name), self._machine.adjoint(field.name)
        if record is not None and adjoint is not None and field.name in self._varied:
            whole = self._gathered(adjoint)
            self._machine.write(adjoint, 0.0)
            chain, ranks = self._chain, self._model.communicator
            ranks.leader_does(
                lambda: chain.add_record(field.name, record, whole) if chain and whole is not None else None
            )

    def _set_time(self, parameters: Mapping[str, float]) -> None:
        if parameters["time"] != self._machine.parameters["time"]:
            self._model.forcing.set_time(parameters["time"])

    def _note_size(self) -> None:
        if (adjoint := self._machine.adjoint(Flow(self._model.physics).elevation.name)) is not None:
            self._sizes.append(float(np.abs(self._machine.read(adjoint)[: self._model.domain.owned]).max()))

    @property
    def growth(self) -> Growth:
        peaks = np.maximum.accumulate(np.max(self._model.communicator.allgather(self._sizes), axis=0))
        peaks = peaks[peaks > 0]
        later = np.arange(max(round(_SETTLING * len(peaks)), _FEWEST_LEGS), len(peaks))
        return Growth(*(float((peaks[later] / peaks[before]).max(initial=1)) for before in (later - 1, later // 2)))

    def go_back(self, slopes: np.ndarray, varied: set[str]) -> dict[tuple[str, int | None], np.ndarray]:
        """Gives the leading rank the adjoints of the `varied` fields, each with the record that it holds."""
        machine, self._varied = self._machine, varied
        # A power of two changes no digit, and keeps any objective's adjoints within single precision's range.
        self._scale = 2.0 ** np.frexp(np.abs(slopes).max())[1]
        self._slopes = slopes / self._scale
        machine.before_turn, machine.before_upload = self._set_time, self._hand_on_record
        machine.go_back(self._seed_objectives, self._note_size)
        held, found = self._model.forcing.held_records, {}
        for name in sorted(varied):
            if (adjoint := machine.adjoint(name)) is not None and (whole := self._gathered(adjoint)) is not None:
                found[name, held.get(name)] = whole
        return found

    def end(self) -> None:
        self._machine.forget()
