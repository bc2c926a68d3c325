"""The motion of a BirthDeathModel, with no ceiling on the phase."""

from typing import Any

from numpy.random import Generator

from fluidq.models.birth_death import BirthDeathModel
from fluidq.models.rules import Table
from fluidq.numerics import Array
from fluidq.simulation.motion import Motion


class BirthDeathMotion(Motion):
    """Straight lines between steps of one phase up or down."""

    def __init__(self, model: BirthDeathModel, capacity: float) -> None:
        self.model, self.capacity, self.drift = model, capacity, model.drift
        self.size = int(model.phases) if model._table.finite else None

    def _table(self, phase: Array) -> Table:
        return self.model._read(int(phase.max(initial=0)) + 1)

    def start(self, phase: Any, count: int, rng: Generator) -> Array:
        law = self.model.phase_distribution if phase is None else self.model._start(phase)
        return rng.choice(len(law), count, p=law)

    def rate(self, level: Array, phase: Array) -> Array:
        return self._table(phase).rates[phase]

    def wait(self, level: Array, phase: Array, rng: Generator) -> Array:
        table = self._table(phase)
        return rng.standard_exponential(len(phase)) / (table.birth[phase] + table.death[phase])

    def jump(self, level: Array, phase: Array, rng: Generator) -> Array:
        table = self._table(phase)
        birth = table.birth[phase]
        return phase - 1 + 2 * (rng.random(len(phase)) * (birth + table.death[phase]) < birth)

    def inflow(self, phase: Array) -> Array:
        return self._table(phase).inflow[phase]
