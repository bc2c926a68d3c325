"""What the laws of one transient question share: the start, the walls and the horizon."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from fluidq.erlangization.exponential import ExponentialHorizon
from fluidq.errors import AccuracyError
from fluidq.models.fluid import FluidModel
from fluidq.numerics import TINY, Array, chains, inversion
from fluidq.numerics.exponentials import Exponential
from fluidq.numerics.inversion import Horizon

_OUT_OF_REACH = 800.0  # the chance that a horizon lasts this many times its mean underflows
_ROUNDING = 1e-13
_CACHE_BYTES = 200e6
_FAINTER = 2.0  # minus the logarithm of what one more change of rate does to a kink, roughly
_MOST_PATHS = 100


@dataclass(frozen=True, eq=False)
class Setting:
    """A process that starts at `level` with the phase law `start`, and runs up to a horizon.

    `walls[1]` is the top of the buffer and `walls[-1]` its bottom; either may be infinite. The wall
    in the direction `absorbing` stops the process.
    """

    model: FluidModel
    start: Array
    level: float
    walls: dict[int, float]
    time: float
    stages: int | None
    absorbing: int = 0
    _cache: dict[bytes, ExponentialHorizon] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def rates(self) -> Array:
        """The net rates, made equal where only rounding parts them: they then share one atom."""
        rates = self.model.rates.copy()
        order = np.argsort(rates)
        for lower, upper in pairwise(order):
            if rates[upper] - rates[lower] <= _ROUNDING * abs(rates[lower]):
                rates[upper] = rates[lower]
        return rates

    @cached_property
    def span(self) -> float:
        """The distance covered by the mean horizon at the greatest speed."""
        return float(abs(self.rates).max()) * self.time

    @cached_property
    def horizon(self) -> Horizon:
        """The horizon, with its mean as the unit of time."""
        if float(abs(self.model.generator).max()) * self.time > 1e200 or self.span > 1e300:
            raise AccuracyError(f"a time of {self.time:g} is beyond floating point for this model")
        ringing = inversion.ringing(self.model.generator, self.time)
        return Horizon(1.0, self.stages, ringing * self.time)

    def reach(self, direction: int) -> float:
        """The farthest level in this direction at which the process can end."""
        speed = float((direction * self.rates).max())
        time = math.inf if self.stages and speed > 0 else 0.0 if self.stages else self.time
        return self.confined(self.level + direction * speed * time if self.span else self.level)

    def confined(self, level: float) -> float:
        return min(max(level, self.walls[-1]), self.walls[1])

    def beyond(self, s: Array, direction: int, x: Array, extreme: bool, density: bool) -> Array:
        """The chance of being beyond each x, or the density at x, at exponential horizons.

        The rates `s` are per mean horizon. That unit, with `span` as the unit of level, keeps the
        kernel in range however short or long the time is.
        """
        if (solved := self._cache.get(s.tobytes())) is None:
            room = {d: abs(wall - self.level) / self.span for d, wall in self.walls.items()}
            solved = ExponentialHorizon(
                self.model.generator * self.time,
                self.rates / abs(self.rates).max(),
                self.start,
                {d: width if width <= _OUT_OF_REACH else math.inf for d, width in room.items()},
                self.absorbing,
                s,
            )
            if sum(kept.size for kept in self._cache.values()) < _CACHE_BYTES:
                self._cache[s.tobytes()] = solved
        distances = np.minimum(abs(x - self.level), _OUT_OF_REACH * self.span) / self.span
        values = (solved.extreme if extreme else solved.level)(direction, distances, density)
        return values / self.span if density else values

    @cached_property
    def starting_rates(self) -> Array:
        return np.unique(self.rates[self.start > 0])

    def steady(self, rate: float, times: Array) -> Array:
        """The probability of moving at this rate from the start until each time."""
        jumps, exits = self._confine(rate)
        start = self.start[self.rates == rate]
        if len(exits) == 1:
            return start * np.exp(-exits * times)
        return Exponential(jumps, exits).forward(np.append(start, 0.0), times)[:, :-1].sum(1)

    def resting(self) -> float:
        """The probability of being in still phases from the start until the horizon."""
        if not self.stages:
            return float(self.steady(0.0, np.array([self.time]))[0])
        jumps, exits = self._confine(0.0)
        stage = chains.fundamental(jumps * self.time, exits * self.time + self.stages) * self.stages
        return float(
            self.start[self.rates == 0] @ np.linalg.matrix_power(stage, self.stages).sum(1)
        )

    def _confine(self, rate: float) -> tuple[Array, Array]:
        """The jumps among the phases with this rate, and the rates of leaving them."""
        return chains.confined(self.model.generator, self.rates == rate)

    @cached_property
    def kinks(self) -> Array:
        """The levels at which the laws at a fixed time are not smooth, the sharpest first.

        They are the ends of the paths that change their rate only on a wall. The less likely such
        a path, and the more walls it meets, the fainter its kink.
        """
        if self.stages:
            return np.array([self.level])
        rates = np.unique(self.rates)
        decay = np.array(
            [-np.linalg.eigvals(chains.generator(*self._confine(r))).real.max() for r in rates]
        )
        walls = np.where(rates > 0, self.walls[1], self.walls[-1])
        levels, costs = [np.array([self.level])], [np.zeros(1)]
        # A row for each path so far, and a column for the rate of its next leg.
        place, left = np.array([[self.level]]), np.array([[self.time]])
        cost = np.where(np.isin(rates, self.starting_rates), 0.0, _FAINTER)
        for _ in range(4):
            levels.append((place + rates * left).ravel())
            costs.append((cost + decay * left).ravel())
            meets = (walls != place) & (abs(rates) * left > abs(walls - place))
            leg = np.where(meets, walls - place, 0.0) / np.where(meets, rates, 1.0)
            cost = (cost + decay * leg + _FAINTER)[meets]
            kept = np.argsort(cost)[:_MOST_PATHS, None]
            place = np.broadcast_to(walls, meets.shape)[meets][kept]
            left, cost = (left - leg)[meets][kept], cost[kept]
        level, cost = np.concatenate(levels), np.concatenate(costs)
        wanted = (level > self.walls[-1]) & (level < self.walls[1]) & (cost < 25)
        # Two paths may end at one level, or on a wall, but for rounding. The sharper one stands.
        known = np.array(list(self.walls.values()))
        for x in level[wanted][np.argsort(cost[wanted])[:_MOST_PATHS]]:
            if abs(known - x).min() > _ROUNDING * self.span:
                known = np.append(known, x)
        return known[2:]

    @cached_property
    def layer(self) -> float:
        """The least mean distance that one stay in a phase puts between a path and a kink."""
        rates = np.union1d(self.rates, 0.0)
        gaps = np.diff(rates, prepend=-np.inf, append=np.inf)
        nearest = np.minimum(gaps[:-1], gaps[1:])[np.searchsorted(rates, self.rates)]
        return 1 / max(float((-self.model.generator.diagonal() / nearest).max()), TINY)

    @cached_property
    def blur(self) -> float:
        """A bound, in horizons, on how far the passage of a distant level strays from its mean.

        It has the form of Bernstein's inequality for a Markov chain, with a wide margin.
        """
        model, drift = self.model, abs(self.model.drift)
        if drift <= 1e-9 * abs(model.rates).max():
            return math.inf
        law, pace = model.phase_distribution, abs(model.generator).max() or 1.0
        deviation = np.linalg.pinv(pace * law - model.generator, rcond=0) - law / pace
        centred = (model.rates - model.drift) / drift
        # The variance of the passage time, and how long the chain remembers, both in horizons.
        spread = abs(2 * (law * centred) @ deviation @ centred) / self.time
        memory = abs(deviation).sum(1).max() * (1 + abs(centred).max()) / self.time
        return float(12 * math.sqrt(spread) + 40 * (spread + memory))
