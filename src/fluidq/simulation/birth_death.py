"""The motion of a BirthDeathModel, with no ceiling on the phase."""

from typing import Any

import numpy as np
from numpy.random import Generator

from fluidq.models.birth_death import BirthDeathModel, chain_of
from fluidq.models.rules import Chain
from fluidq.numerics import Array
from fluidq.simulation.motion import Motion


class BirthDeathMotion(Motion):
    """Straight lines between steps of one phase up or down."""

    def __init__(self, model: BirthDeathModel, capacity: float) -> None:
        self._chain, self.capacity, self.drift = chain_of(model), capacity, model.drift
        self.size = int(model.phases) if self._chain.finite else None

    def _table(self, phase: Array) -> Chain:
        return self._chain.read(int(phase.max(initial=0)) + 1)

    def start(self, phase: Any, count: int, rng: Generator) -> Array:
        law = self._chain.distribution if phase is None else self._chain.start(phase)
        return rng.choice(len(law), count, p=law)

    def rate(self, level: Array, phase: Array) -> Array:
        return self._table(phase).rates[phase]

    @np.errstate(divide="ignore")  # a chain of one phase waits for ever
    def wait(self, level: Array, phase: Array, rng: Generator) -> Array:
        table = self._table(phase)
        return rng.standard_exponential(len(phase)) / (table.birth[phase] + table.death[phase])

    def jump(self, level: Array, phase: Array, rng: Generator) -> Array:
        table = self._table(phase)
        birth = table.birth[phase]
        return phase - 1 + 2 * (rng.random(len(phase)) * (birth + table.death[phase]) < birth)

    def inflow(self, phase: Array) -> Array:
        return self._table(phase).inflow[phase]
