"""What a run or a replay needs from the component that moves particles."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from slimgen.language import Launch
from slimgen.language.particles import ParticleKernel

from ..case.schema import ParticleOptions
from .behaviour import Life
from .component import Component

PREPARING = "for_particles"  # the program that follows each step


class Group(NamedTuple):
    options: ParticleOptions
    life: Life
    kernel: ParticleKernel


class ParticleGroups(Component, ABC):
    @property
    @abstractmethod
    def diffusivities(self) -> dict[str, np.ndarray]:
        """Each group's, in each triangle."""

    @abstractmethod
    def groups(self, several_ranks: bool = False) -> dict[str, Group]:
        """By name."""

    @abstractmethod
    def preparing(self) -> list[Launch]:
        """The launches of PREPARING, which lay out what the groups' kernels read."""
