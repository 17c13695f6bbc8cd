"""The interface of the model's own features. It is not public, and may change between releases."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from slimgen.language import Expr, Field, Launch, Statement
from slimgen.runtime.machine import Machine

from ..case.schema import Case
from ..equations.carriage import Carriage
from ..equations.flow import Flow, Unknowns
from ..equations.overflow import Overflow
from ..equations.terms import Term
from ..equations.wet_dry import WetDry
from ..forcing.reader import ForcingSeries
from ..forcing.tides.astronomy import TidalClock
from ..inputs.places import Period
from ..inputs.sources import Source
from ..mesh.bed import Bed
from ..mesh.domain import Domain
from ..mesh.excerpt import Excerpt
from ..mesh.geometry import Geometry
from .component import Component
from .extensions import UsersPart
from .feature_run import FeatureRun
from .setup_context import SetupContext

Values = np.ndarray | float
# Each field's host array, with the elements that it is for if it is not for all. They are made one at a time.
Constants = dict[Field, Callable[[], Values | tuple[Values, np.ndarray]]]
Diagnostics = dict[str, Callable[[Flow], Any]]


@dataclass(frozen=True)
class Tag:
    """A choice that a checkpoint records. If the case's differs, `fields` start afresh; with none it is refused."""

    value: str | bool
    fields: tuple[str, ...] = ()


@dataclass(frozen=True)
class Tracer:
    units: str
    initial: Source
    place: str


@dataclass(frozen=True)
class Outlook:
    """What is known of a run once its step is chosen."""

    period: Period  # it runs backwards in a replay that does
    first_elevation: np.ndarray  # at the nodes
    highest_water: Callable[[], np.ndarray]  # at the nodes, in the whole case
    checkpointed: Mapping[str, Any]  # the features' entries in the header of the checkpoint that it goes on from
    is_replay: bool = False  # of particles, in a stored flow


@dataclass(frozen=True)
class BedStep:
    """A feature's part in moving the bed, once a whole step has been taken."""

    launches: list[Launch]
    statements: list[Statement]  # these follow, in the kernel that moves the bed
    rise: Expr  # in m; it is the same at all corners of a vertex


class Feature(Component):
    """A component that also reads the case, and may have kernels and files of its own.

    Its fixed terms use `@joins`, as a user's do. The other methods are listed in the order in which they are called.
    """

    record_files: ClassVar[tuple[str, ...]] = ()  # results that grow with the run, and pictures
    snapshot_files: ClassVar[tuple[str, ...]] = ()  # results that are written whole with each checkpoint
    checkpoint_key: ClassVar[str] = ""  # of its entry in a checkpoint's header, if it has a part there
    reads_fluxes: ClassVar[bool] = False  # whether it needs each step's mean flux through every edge
    moves_bed: ClassVar[bool] = False  # whether it has a bed_step()

    # These follow from the case alone.

    @classmethod
    def of(cls, case: Case, users: Sequence[UsersPart]) -> Self | None:
        """Makes the feature, if the case has it."""
        return None

    @classmethod
    def tags(cls, case: Case, users: Sequence[UsersPart]) -> dict[str, Tag]:
        """Gives the choices that a checkpoint must record, whether the case has the feature or not."""
        return {}

    def tracers(self) -> dict[str, Tracer]:
        return {}

    def wet_dry(self) -> WetDry | None:
        return None

    def parameters(self) -> dict[str, float]:
        return {}

    # These come once the whole mesh is known, and only on the leading rank.

    def bed(self, geometry: Geometry) -> Bed | None:
        return None

    def prepare(self, context: SetupContext) -> None:
        """Reads and checks what it needs on the whole mesh."""

    def notes(self) -> list[str]:
        return []

    def step_limits(self, context: SetupContext, has_tracers: bool) -> dict[str, np.ndarray]:
        """Gives the longest step in each triangle, under the name of its cause."""
        return {}

    def wave_speed(self, context: SetupContext) -> Values:
        """Gives the speed in each triangle of any waves that it lets travel through the layers."""
        return 0.0

    # These are its part in the equations.

    def overflow(self) -> Overflow | None:
        return None

    def diagnostics(self) -> Diagnostics:
        """Gives the attributes that it adds to the flow, such as `bed_stress`."""
        return {}

    def terms(self, physics: Unknowns) -> list[Term]:
        """Gives the terms that depend on the case. They follow those that are marked with `@joins`."""
        return []

    def laws(self) -> list[tuple[str, str]]:
        """Gives the subject and the name of each formula that a user may replace, in `Unknowns.laws`."""
        return []

    def carriages(self) -> dict[str, Carriage]:
        return {}

    def surface_head(self, flow: Flow) -> Expr | float:
        """Gives what it presses on the surface with, in metres of water."""
        return 0

    def boundary_level(self, flow: Flow, others: Expr) -> Expr:
        """Gives what is added to the open edges' given level, which is `others` without it."""
        return others

    def boundary_outflow(self, flow: Flow) -> Expr | float:
        """Gives what is added to their given outflow, in m²/s."""
        return 0

    def meet_equations(self, context: SetupContext, physics: Unknowns) -> None:
        """Comes on every rank once the equations are gathered."""

    # With these the leading rank ends its plan, and tells the other ranks.

    def plan_run(self, context: SetupContext, outlook: Outlook) -> None:
        """Settles what depends on the run's times."""

    def landmarks(self) -> list[np.ndarray]:
        """Gives the few triangles that every rank must know of, wherever they lie."""
        return []

    def settled(self, part: Excerpt) -> dict[str, Any]:
        """Gives the attributes that prepare() and plan_run() have set, for a rank that knows this part of the mesh."""
        return {}

    def memory_bytes(self, itemsize: int) -> float:
        """Gives the memory that it needs on all ranks beside its fields."""
        return 0

    # These are its places in the step, which scheme/step.py puts in order. Each is given the step's start.

    def forcing(self, flow: Flow) -> list[Launch]:
        """Runs once for the whole step. The places below come with each of a column's own steps."""
        return []

    def before_step(self, flow: Flow) -> list[Launch]:
        return []

    def coefficients(self, flow: Flow, first: bool) -> list[Statement]:
        """Forms what its terms need in a stage, at that stage's flow. All features share one kernel for this.

        `first` is true only if they will be formed again in the step. Without layers they are formed once.
        """
        return []

    def turbulence(self, flow: Flow, first: bool) -> list[Launch]:
        """Runs in each layered stage, between continuity and momentum."""
        return []

    def with_fluxes(self, flow: Flow, flux: Expr) -> list[Launch]:
        """Runs once the step's mean `flux` through each lateral face is known."""
        return []

    def after_step(self, flow: Flow) -> list[Launch]:
        return []

    def bed_step(self, flow: Flow) -> BedStep | None:
        """Comes once, after the whole step."""
        return None

    def bed_moved(self, flow: Flow) -> list[Launch]:
        """Follows the move of the bed, which has lifted the surface since after_step()."""
        return []

    def state_set(self, flow: Flow) -> list[Launch]:
        """Runs before a step whose state did not come from a step."""
        return []

    def programs(self) -> dict[str, list[Launch]]:
        """Gives the programs that it runs by itself, by name."""
        return {}

    # These describe its fields.

    def state_fields(self) -> dict[Field, Values]:
        """Gives the fields that one step hands to the next, with their first values. Checkpoints store them."""
        return {}

    def budgets(self) -> dict[str, str]:
        """Gives the units of each total that its run's amounts() measure."""
        return {}

    def half_fields(self) -> list[tuple[Field, Field]]:
        """Gives the fields that neighbours read at the middle of a step, each with its field at the start."""
        return []

    def transient_fields(self, physics: Unknowns) -> list[Field]:
        """Gives the large fields that a stage needs for a few launches only, so that they can share memory."""
        return []

    # These come on each rank, with its part of the mesh.

    def constants(self, context: SetupContext, domain: Domain, physics: Unknowns) -> Constants:
        return {}

    def forcing_series(self, context: SetupContext, domain: Domain, physics: Unknowns) -> list[ForcingSeries]:
        return []

    def clocks(self) -> dict[str, TidalClock]:
        return {}

    def parameters_at(self, time: float) -> dict[str, float]:
        """Gives the parameters that change with the time, which counts from the case's start."""
        return {}

    def start(self, domain: Domain, machine: Machine, step: float) -> FeatureRun | None:
        """Makes its part in a run, if it has results or device memory of its own."""
        return None

    def restart_notes(self, format_version: int) -> list[str]:
        """Says how the run that wrote a checkpoint of this version read the case, if that differs."""
        return []

    @classmethod
    def unused_in_checkpoint(cls, case: Case, entry: Any) -> list[str]:
        """Says what the case has no use for, of the feature's `entry` in a checkpoint's header."""
        return []
