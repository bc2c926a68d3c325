"""The time that fluid waits in the buffer, first in, first out.

A drop that arrives to a level x leaves when a walk with the rates `urgent - service` has first
fallen by x. The level and phase that it meets have the stationary law, weighted by the inflow that
is admitted. There are three cases.

1. The walk falls at one speed c. The delay is then x / c.
2. It falls or stands still. The level is the lifetime of a chain, which the service runs through at
   its own speed. That chain and the phase together make the delay phase-type.
3. It may rise. Let it first climb to x in no time, by that same chain run backwards. The delay is
   then the time that a plain queue takes to empty, and comes from inverting its transform.

References
----------
G. Horvath and M. Telek (2014). Sojourn times in fluid queues with independent and dependent input
and output processes. Performance Evaluation 79.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fluidq.errors import ModelError
from fluidq.fluid import emptying, long_run
from fluidq.laws.base import Law
from fluidq.laws.phase_type import PhaseType
from fluidq.models import additions
from fluidq.models.fluid import FluidModel, reduction_of, restricted
from fluidq.numerics import TINY, Array, chains

_SAME_SPEED = 1e-12  # of the inflow; the service is a difference, and has its rounding errors
_MOST_PAIRS = 600  # a phase-type law with this many states takes about a second to evaluate
_MOST_TICKS = 200_000  # each may add a rounding error, and together they must stay below 1e-10
_SPREAD = 40  # a Poisson weight this many standard deviations from the mean underflows
_INSTANT = 2.0**50  # a climb this much faster than any fall adds only a rounding error to the time


def delay(model: FluidModel, capacity: float, urgent: Any) -> Law:
    """The law of the delay of the admitted fluid that is not urgent."""
    own, ahead = additions.traffic(model, capacity, urgent)
    long_run.require_moving(model, capacity)
    kept = chains.reachable(model.generator, model.phase_distribution)
    model, own, ahead = restricted(model, kept), own[kept], ahead[kept]
    admitted = own if capacity else np.minimum(own, -ahead)
    if not (admitted.any() and ahead.min() < 0):
        raise ModelError(
            "no fluid passes through the buffer in the long run, other than urgent fluid, so there "
            "is no delay to find; give some phase an inflow that is not urgent, and service for it"
        )
    if not (capacity and len(model.up)):
        return PhaseType(np.zeros(0), np.zeros((0, 0)), np.zeros(0), 1.0, "delay")
    speed = -ahead[own.argmin()]  # the least rounded
    settles = capacity < math.inf or model.drift < 0  # if not, `mixture` says so
    if settles and (abs(ahead + speed) <= _SAME_SPEED * (own + speed)).all():
        return _Steady(model, capacity, own, speed)
    if capacity < math.inf:
        raise ModelError(
            "with a finite capacity, the delay needs the same service (inflow minus net rate) in "
            f"every phase, not {abs(ahead).min():g} to {abs(ahead).max():g}; leave out the "
            "capacity, or simulate with a warmup and ask the run for its delay()"
        )

    level, weights = long_run.mixture(model), own / (model.phase_distribution @ own)
    met = replace(level, atom=level.atom * weights, shares=level.shares * weights)
    if ahead.max() > 0:
        return _passage(model.generator, ahead, met)
    if met.shares.size > _MOST_PAIRS:
        return _Uniformized(model.generator, -ahead, met)
    jumps = np.kron(met.jumps, np.diag(-ahead)) + np.kron(np.eye(len(met.exits)), model.generator)
    return PhaseType(met.shares.ravel(), jumps, np.kron(met.exits, -ahead), met.atom.sum(), "delay")


def _passage(generator: Array, ahead: Array, met: long_run.Mixture) -> Law:
    """The time that a walk with the rates `ahead` takes to fall by the level that a drop meets."""
    lengths = met.shares.sum(1) @ chains.fundamental(met.jumps, met.exits)
    used, speed = lengths > TINY, -ahead.min() * _INSTANT
    backwards = np.hstack([(met.jumps.T * lengths)[:, used], met.shares])
    climb = speed * backwards[used] / lengths[used, None]
    jumps = np.vstack([climb, np.pad(generator, ((0, 0), (len(climb), 0)))])
    walk = FluidModel(chains.generator(jumps), np.append(np.full(len(climb), speed), ahead))
    start = np.append((lengths * met.exits)[used], met.atom)
    return emptying.first_emptying(walk, 0.0, start, math.inf, "delay")


class _Steady(Law):
    """The delay under service at one speed c.

    A level is crossed upwards as often as downwards, so the inflow that arrives to it equals the
    service given there. The drops that wait thus meet the stationary law itself, times c over the
    throughput. That holds at a full buffer too, which admits exactly c.
    """

    _name = "delay"

    def __init__(self, model: FluidModel, capacity: float, inflow: Array, speed: float) -> None:
        self._level, self._speed = long_run.stationary(model, capacity), speed
        self._capacity, self._scale = capacity, 1 / speed / (reduction_of(model).walk.norm or 1.0)
        at_once = self._level.pmf(0, by_phase=True) @ inflow
        throughput = at_once + speed * self._level.sf(0)
        self._weights, self._factor = inflow / throughput, speed / throughput
        full = self._factor * self._level.pmf(capacity)
        self._masses = {0.0: at_once / throughput} | ({capacity / speed: full} if full else {})

    def support(self) -> tuple[float, float]:
        return 0.0, self._capacity / self._speed

    def _atoms(self) -> dict[float, float]:
        return self._masses

    def _met(self, x: Array) -> Array:
        """The level that makes a drop wait for x, kept short of the capacity despite rounding."""
        with np.errstate(over="ignore"):
            return np.minimum(x * self._speed, np.nextafter(self._capacity, 0))

    def _cdf(self, x: Array) -> Array:
        return self._level.cdf(self._met(x), by_phase=True) @ self._weights

    def _sf(self, x: Array) -> Array:
        return self._level.sf(self._met(x)) * self._factor

    def _pdf(self, x: Array) -> Array:
        return self._level.pdf(self._met(x)) * self._factor * self._speed

    def _moment(self, k: int) -> float:
        return self._level.moment(k) * self._factor / self._speed**k

    def _variance(self) -> float:
        # A wide buffer that is never empty has levels too coarsely rounded to integrate over.
        return super()._variance() if self._level.pmf(0) else self._level.var() / self._speed**2


class _Uniformized(Law):
    """The phase-type delay, when there are too many pairs of a state and a phase for one matrix.

    The law of the pair is kept as a table, and moves at the ticks of a Poisson clock by two small
    matrix products. Every term is positive. Times beyond `_MOST_TICKS` are left to the transform,
    which also has the exact moments.
    """

    _name = "delay"

    def __init__(self, generator: Array, service: Array, met: long_run.Mixture) -> None:
        self._generator, self._service, self._met = generator, service, met
        leaving = np.outer(met.jumps.sum(1) + met.exits, service) - generator.diagonal()
        self._scale = 1 / leaving.max()
        self._stay, self._pairs = 1 - leaving / leaving.max(), met.shares
        self._record = np.zeros((0, 2))  # by tick: the mass that waits, and its rate of leaving

    @cached_property
    def _inverted(self) -> Law:
        return _passage(self._generator, -self._service, self._met)

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def _atoms(self) -> dict[float, float]:
        return {0.0: self._met.atom.sum()}

    def _curves(self, ticks: int) -> Array:
        """The cdf, the tail and the density (rows) after each of so many ticks, or more."""
        met, service, tick = self._met, self._service, self._scale
        state_jumps, phase_jumps = met.jumps.T * tick, self._generator.clip(0) * tick
        recorded = np.array([np.ones(met.shares.size), np.outer(met.exits, service).ravel()])
        pairs, more = self._pairs, np.zeros((max(ticks - len(self._record), 0), 2))
        for row in more:
            row[:] = recorded @ pairs.ravel()
            pairs = pairs * self._stay + state_jumps @ pairs * service + pairs @ phase_jumps
            pairs[pairs < TINY] = 0  # numbers that have underflowed are slow to multiply
        self._pairs, self._record = pairs, np.vstack([self._record, more])
        waiting, leaving = self._record.T
        return np.array([np.append(met.atom.sum(), leaving[:-1] * tick).cumsum(), waiting, leaving])

    def _curve(self, row: int, x: Array) -> Array:
        """That row of `_curves` at the times x. Those of too many ticks come from the transform."""
        from scipy.special import gammaln

        result, short = np.empty(len(x)), x < _MOST_TICKS * self._scale
        if not short.all():
            law = self._inverted
            result[~short] = (law.cdf, law.sf, law.pdf)[row](x[~short])

        # The others are averages over a Poisson number of ticks, within `reach` of its mean.
        means = x[short] / self._scale
        reach = _SPREAD * (np.sqrt(means) + _SPREAD / 8)
        firsts, lasts = np.array([means - reach, means + reach]).clip(0).astype(int)
        values = self._curves(lasts.max(initial=1))[row]
        ticks = np.arange(lasts.max(initial=1))
        log_factorials = gammaln(ticks + 1)

        def average(mean: float, near: slice) -> float:
            logs = ticks[near] * math.log(mean) - log_factorials[near]
            weights = np.exp(logs - logs.max())
            return float(weights @ values[near] / weights.sum())

        result[short] = [
            average(mean, near) if mean else values[0]
            for mean, near in zip(means, map(slice, firsts, lasts), strict=True)
        ]
        return result

    def _cdf(self, x: Array) -> Array:
        return self._curve(0, x)

    def _sf(self, x: Array) -> Array:
        return self._curve(1, x)

    def _pdf(self, x: Array) -> Array:
        return self._curve(2, x)

    def _moment(self, k: int) -> float:
        return self._inverted.moment(k)

    def _variance(self) -> float:
        return self._inverted.var()
