"""The one list of the model's own components, in the order in which their terms are summed."""

from .body_force import BodyForce
from .buoyancy import Buoyancy
from .closures import AlgebraicClosure, GlsClosure
from .component import Component
from .drag import Drag
from .drying import Drying
from .horizontal_mixing import HorizontalMixing
from .passive_tracers import PassiveTracers
from .rivers import Rivers
from .rotation import Rotation
from .sponge import Sponge
from .tides import BoundaryTide, TidalPotential
from .vertical_mixing import VerticalMixing
from .weather import Weather

BUILT_IN: tuple[type[Component], ...] = (
    Rotation,
    Buoyancy,
    HorizontalMixing,
    VerticalMixing,
    BoundaryTide,
    TidalPotential,
    Weather,
    BodyForce,
    Drying,
    Rivers,
    Sponge,
    Drag,
    GlsClosure,
    AlgebraicClosure,
    PassiveTracers,
)
