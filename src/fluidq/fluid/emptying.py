"""How long a fluid queue with finitely many phases takes to empty."""

import math
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from fluidq.errors import AccuracyError
from fluidq.fluid import cycles, descent
from fluidq.laws.approximate import ApproximateLaw
from fluidq.laws.passage_time import PassageTime
from fluidq.models.fluid import FluidModel, reduction_of
from fluidq.models.phases import starting_law
from fluidq.numerics import Array, excursions, inversion
from fluidq.numerics.reduction import reduce

_FAINT = 1e-10  # a straight run this unlikely leaves no kink worth fitting
_MOST_KINKS = 60

Kinks = list[tuple[float, float]]
"""For each kink, the chance of the straight run that makes it, and its time."""


def time_to_empty(model: FluidModel, level: float, phase: Any, capacity: float) -> ApproximateLaw:
    return first_emptying(
        model, level, starting_law(phase, model.labels), capacity, "time to empty"
    )


def busy_duration(model: FluidModel, capacity: float, start: Array) -> ApproximateLaw:
    """The law of the length of a busy period whose first phase has law `start` on `model.up`."""
    everywhere = np.zeros(len(model.rates))
    everywhere[model.up] = start
    return first_emptying(model, 0.0, everywhere, capacity, "duration of a busy period")


def first_emptying(
    model: FluidModel, level: float, start: Array, capacity: float, name: str
) -> ApproximateLaw:
    """The law of the first time at which the buffer is empty and not filling."""
    already = 0.0 if level else float(start[model.rates <= 0].sum())
    if len(model.down) and (level or start[model.up].any()):
        return Emptying(model, level, start, capacity, name)
    return NowOrNever(already if level or start[model.up].any() else 1.0, name)


def straight_falls(
    model: FluidModel, level: float, start: Array
) -> tuple[dict[float, float], Kinks, float]:
    """The atoms and kinks of the paths that fall at one speed, and the time of the fastest."""
    if math.isinf(level / float(abs(model.rates[model.down]).min())):
        raise AccuracyError("the time to empty is beyond floating point; choose larger units")
    falls = descent.straight_runs(model.generator, -model.rates, start, level)
    atoms = {time: mass for time, mass, _ in falls if mass}
    if not level:
        atoms = {0.0: float(start[model.rates <= 0].sum())}
    return atoms, [(chance, time) for time, _, chance in falls], falls[0][0]


def strongest(kinks: Kinks) -> list[float]:
    """The times of the kinks that are worth fitting."""
    return [time for chance, time in sorted(kinks)[-_MOST_KINKS:] if chance > _FAINT]


class NowOrNever(PassageTime):
    """The time to empty when the buffer is empty already, or else can never drain."""

    def __init__(self, already: float, name: str) -> None:
        super().__init__(name, 0.0, {0.0: already}, [], 1.0)
        self._defect = 1 - already

    def _transform(self, s: Array) -> Array:
        return np.full(len(s), self._masses[0.0])


class Emptying(PassageTime):
    """The time to empty from `level`, with the law `start` for the first phase."""

    def __init__(
        self, model: FluidModel, level: float, start: Array, capacity: float, name: str
    ) -> None:
        self._model, self._level, self._start, self._capacity = model, level, start, capacity
        generator, rates = model.generator, model.rates
        atoms, kinks, earliest = straight_falls(model, level, start)
        shortest = 1 / (abs(generator).max() or 1.0)
        super().__init__(name, earliest, atoms, strongest(kinks + self._bounces()), shortest)
        self._entries = 4 * len(rates) ** 2
        self._most = min(max(10**6 // len(rates) ** 2, 1500), self._most)
        self._moments = np.ones(1)
        self._finite, self._heavy = 1.0, math.isinf(capacity) and model.drift == 0
        if math.isinf(capacity) and model.drift > 0:
            self._finite, self._defect = self._ever()

    def _bounces(self) -> Kinks:
        """Chances and times of the paths that run straight to a full buffer and straight down."""
        if math.isinf(self._capacity):
            return []

        def runs(sign: int, distance: float) -> list[tuple[float, float, float]]:
            rates = sign * self._model.rates
            found = descent.straight_runs(self._model.generator, rates, self._start, distance)
            return sorted(found, key=lambda run: run[2])[-8:]

        down, up = runs(-1, self._capacity), runs(1, self._capacity)
        paths: list[Any] = [*product(runs(1, self._capacity - self._level), down)]
        paths += product(runs(-1, self._level), up, down)
        return [(math.prod(r[2] for r in path), sum(r[0] for r in path)) for path in paths]

    def _ever(self) -> tuple[float, float]:
        """The probabilities of emptying and of never doing so, each to its own accuracy."""
        reduced = reduction_of(self._model)
        escape = cycles.never_ending(self._model, math.inf)[:, None]
        above = excursions.lid(excursions.returns(reduced.walk, math.inf), escape)
        ends = np.array(descent.arrival(reduced.walk, self._level, above))
        finite, never = self._from_start(ends, reduced.resume)
        return float(finite + self._resting), float(never)

    @cached_property
    def _resting(self) -> float:
        """The probability of starting empty in a still phase, which needs no time at all."""
        return 0.0 if self._level else float(self._start[self._model.still].sum())

    def _from_start(self, values: Array, resume: Array) -> Array:
        reduced = reduction_of(self._model)
        paused = self._start[reduced.still] * (self._level > 0)
        return (values * (self._start[reduced.moving] + paused @ resume)).sum(-1)

    def _total(self) -> float:
        return self._finite

    def _ringing(self, time: float) -> float:
        return inversion.ringing(self._model.generator, time)

    def _transform(self, s: Array) -> Array:
        rates = self._model.rates
        reduced = reduce(self._model.generator, rates, s)
        above = excursions.with_room(reduced.walk, self._capacity - self._level)
        lag = descent.lag(rates[reduced.moving]) + reduced.rest.sum(-1) / reduced.speeds
        lagging = replace(reduced.walk, killing=(s[:, None] * lag)[..., None])
        arrived, _ = descent.arrival(lagging, self._level, above)
        return self._from_start(arrived, reduced.resume) + self._resting

    def _delay_moments(self, order: int) -> Array:
        """E[(time - earliest)^k] for k from 0 to at least `order`."""
        if len(self._moments) <= order:
            model, k = self._model, np.arange(order + 1)
            unit = self._finest if order == 1 else self._delay_moments(1)[1] or self._finest
            terms = descent.arrival_series(
                model.generator, reduction_of(model), self._level, self._capacity, unit, order + 1
            )
            started = self._start * ((model.rates > 0) | (self._level > 0))
            with np.errstate(over="ignore", invalid="ignore"):
                moments = np.append(1.0, (terms @ started)[1:] * np.cumprod(k[1:] * unit))
            if not np.isfinite(moments).all():
                raise AccuracyError(f"a moment of the {self._name} is beyond floating point")
            self._moments = moments
        return self._moments

    def _moment(self, k: int) -> float:
        return shifted_moment(self._delay_moments(k), self._earliest, k)

    def _variance(self) -> float:
        _, first, second = self._delay_moments(2)[:3]
        return float(second - first**2)


def shifted_moment(moments: Array, shift: float, k: int) -> float:
    """E[(shift + X)^k], from the moments of X."""
    powers = shift ** np.arange(k, -1, -1.0)
    return sum(math.comb(k, j) * float(moments[j] * powers[j]) for j in range(k + 1))
