"""The alternation of busy and idle periods in a finite buffer (Sections 3.3 and 5.3).

1. Stack the band of the buffer under a reflecting ceiling. Its return matrix, Gamma, leads from
   the phase that starts a busy period to the phase that ends it.
2. Follow Gamma by the wait for the next rising phase. That is one step of the embedded Markov
   chain of starting phases, whose stationary law comes from the GTH algorithm.
3. The mean idle period is a mean time to absorption. The mean busy period follows by
   renewal-reward: it is the share of time spent busy over the rate at which busy periods start.

References
----------
F. Guillemin and B. Sericola (2015). Volume and duration of losses in finite buffer fluid queues.
W. K. Grassmann, M. I. Taksar and D. P. Heyman (1985). Regenerative analysis and steady state
distributions for Markov chains.
"""

from functools import cached_property

import numpy as np

from fluidq import checks
from fluidq.errors import AccuracyError, ModelError
from fluidq.fluid.long_run import long_run_flux
from fluidq.models.fluid import FluidModel, lasting_rates, reduction_of
from fluidq.numerics import EPSILON, TINY, Array, bands, chains, excursions
from fluidq.numerics.bands import Band
from fluidq.numerics.exponentials import Powers
from fluidq.numerics.reduction import reduce

_KILLING_RATES = np.array([1e-150, 1e-200])
"""Rates of killing, relative to the fastest jump. They lie far apart, so that their agreement
means something, and far enough above underflow to be multiplied by a short period."""

_AGREEMENT = 1e4 * EPSILON
"""How far rounding may part two computations of one mean, each of up to a thousand doublings."""


def require_periods(model: FluidModel) -> None:
    """Refuse a model whose buffer does not alternate between idle and busy."""
    rates = lasting_rates(model)
    if rates.max() <= 0:
        raise ModelError(
            "in the long run no phase has a positive rate, so there is no busy period and no loss"
        )
    if rates.min() >= 0:
        raise ModelError(
            "in the long run no phase has a negative rate, so the buffer stays full and a busy "
            "period never ends; the loss fraction, `probability`, is still defined"
        )


class Periods:
    """The phases in which the periods start, as a Markov chain, and their mean lengths."""

    def __init__(self, model: FluidModel, capacity: float, band: Band) -> None:
        self._model, self._capacity, self._band = model, capacity, band
        self._reduction = reduction_of(model)
        self._walk = self._reduction.walk

    @cached_property
    def turn(self) -> Array:
        """From each rising phase, the law of the next falling one."""
        return self._walk.turn()

    @cached_property
    def _rise(self) -> Array:
        """From each falling phase, the law of the next rising one."""
        return self._walk.mirrored().turn()

    @cached_property
    def _gamma(self) -> Array:
        """Gamma: from the phase that starts a busy period to the one that ends it.

        This is `excursions.reflected`, from the band at hand and with a check on the visits.
        """
        wall = excursions.wall(self._walk, self.turn)
        with np.errstate(all="ignore"):
            band = excursions.escapable_band(self._walk, self._capacity, self._band)
            visits = bands.seam_visits(band, wall)
        if not visits.max() < 1 / TINY:
            raise AccuracyError(
                "the buffer empties too rarely for floating point, so only the loss fraction is "
                "known; try a smaller capacity"
            )
        return bands.conserved(bands.compose(band, wall, visits)).return_down

    @cached_property
    def _cycle(self) -> Array:
        """The paper's script K: from the start of one busy period to the start of the next."""
        return self._gamma @ self._rise

    @cached_property
    def busy_start(self) -> Array:
        return checks.frozen(chains.invariant(self._cycle))

    @cached_property
    def idle_start(self) -> Array:
        return checks.frozen(self.busy_start @ self._gamma)

    def nth_busy_start(self, n: int, initial: Array) -> Array:
        """w_n over all phases, for an empty buffer whose phase has the law `initial`."""
        first = initial[self._model.up] + self._next_busy(initial)
        return self._on(self._model.up, self._later(first, n - 1))

    def nth_idle_start(self, n: int, initial: Array) -> Array:
        """v_n over all phases. The first idle period may start in a still phase."""
        model = self._model
        first = initial * (model.rates <= 0) + self._on(model.down, initial[model.up] @ self._gamma)
        if n == 1:
            return first
        return self._on(model.down, self._later(self._next_busy(first), n - 2) @ self._gamma)

    def _next_busy(self, idle: Array) -> Array:
        """Where the falling and still parts of a law over all phases next start to rise."""
        resumed = idle[self._model.still] @ self._reduction.resume
        rising, falling = np.split(resumed, [self._walk.ups])
        return rising + (idle[self._model.down] + falling) @ self._rise

    @cached_property
    def _cycles(self) -> Powers:
        return Powers(self._cycle)

    def _later(self, start: Array, cycles: int) -> Array:
        return self._cycles.forward(start, np.array([float(cycles)]))[0]

    def _on(self, phases: Array, law: Array) -> Array:
        result = np.zeros(len(self._model.rates))
        result[phases] = law
        return result

    @cached_property
    def mean_idle(self) -> float:
        ups, start = self._walk.ups, self.idle_start
        with np.errstate(all="ignore"):
            stay = chains.fundamental(self._walk.jumps[ups:, ups:], self._walk.trough_rates.sum(1))
            mean = self._reduction.occupancy(np.append(np.zeros(ups), start @ stay)).sum()
        if not np.isfinite(mean):
            raise AccuracyError("the mean idle period is too long for floating point")
        return float(mean)

    @cached_property
    def mean_busy(self) -> float:
        """P(X > 0) over the rate at which busy periods start; neither is a difference."""
        rising, falling = long_run_flux(self._model)
        starts = float(falling @ self._band.cross_down @ self._walk.trough_rates.sum(1))
        units = max(1.0, self._reduction.speeds.max()) * max(1.0, self._walk.norm)
        if starts < TINY * units:
            return self._mean_busy_by_killing()
        busy = self._reduction.occupancy(np.append(rising, rising @ self._band.return_down))
        return float(busy.sum()) / starts

    def _mean_busy_by_killing(self) -> float:
        """The mean of a period that starts too rarely to count, but may itself be short.

        A clock of tiny rate s rings within the period with probability s times its mean length.
        Two such rates agree unless one of them is not tiny enough.
        """
        model, start = self._model, self.busy_start
        killing = _KILLING_RATES * model.generator.max()
        with np.errstate(all="ignore"):
            walk = reduce(model.generator, model.rates, killing).walk
            rings = excursions.reflected(walk, self._capacity).killed_up[..., 0] @ start
            rough, mean = rings / killing
        if not abs(rough - mean) < _AGREEMENT * mean:
            raise AccuracyError(
                "the mean busy period is too long for floating point, as the buffer empties so "
                "rarely; try a smaller capacity"
            )
        return float(mean)
