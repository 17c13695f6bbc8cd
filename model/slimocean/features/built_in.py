"""The one list of the model's features, in the order in which their terms are summed."""

from ..components.feature import Feature
from .atmosphere.feature import Atmosphere
from .body_force import BodyForce
from .buoyancy.feature import Buoyancy
from .conduits.feature import Conduits
from .cyclone.feature import Cyclone
from .cyclone.powell import PowellDrag
from .drag import Drag
from .drying.feature import Drying
from .extremes import Extremes
from .horizontal_mixing import HorizontalMixing
from .level_correction import LevelCorrection
from .open_shear import OpenShear
from .particles.feature import Particles
from .passive_tracers import PassiveTracers
from .rating import RatingCurves
from .rivers import Rivers
from .rotation import Rotation
from .sections.feature import RegionContents, Sections
from .sediment.feature import Sediment
from .settled_rivers import SettledRivers
from .sponge import Sponge
from .tides import BoundaryTide, SelfAttraction, TidalPotential
from .turbulence.feature import AlgebraicClosure, GlsClosure
from .vertical_mixing import VerticalMixing
from .waves import Waves
from .weirs.feature import Weirs

BUILT_IN: tuple[type[Feature], ...] = (
    Rotation,
    Buoyancy,
    OpenShear,
    HorizontalMixing,
    VerticalMixing,
    BoundaryTide,
    TidalPotential,
    SelfAttraction,
    Cyclone,
    PowellDrag,
    Atmosphere,
    LevelCorrection,
    SettledRivers,
    RatingCurves,
    Weirs,
    BodyForce,
    Waves,
    Drying,
    Rivers,
    Conduits,
    Sponge,
    Drag,
    GlsClosure,
    AlgebraicClosure,
    PassiveTracers,
    Sediment,
    Extremes,
    Sections,
    RegionContents,
    Particles,
)
