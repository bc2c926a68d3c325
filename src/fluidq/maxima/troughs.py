"""The lowest trough H of a busy period and, by symmetry, the highest peak of a dip.

The paper integrates over the height of the trough. Here a flag on the phase records whether a
trough has occurred, which splits any matrix of returns into those with one peak and the rest. Then:

- H > z: climb straight to z, return to z with at least one trough, and fall straight to 0.
- 0 < H <= z: stack the flagged band of width z under the returns from z, which leave the flag as it
  is, and keep the paths that end with the flag up.
- The density at z: climb straight to z, return to z, turn up, return again, and fall straight.

The two tails are thus found separately, and neither as one minus the other.

References
----------
B. Sericola and M.-A. Remiche (2011). Maximum level and hitting probabilities in stochastic fluid
flows using matrix differential Riccati equations, Sections 3, 4 and 6.
"""

import math
from functools import cached_property

import numpy as np

from fluidq.laws.base import Law
from fluidq.numerics import Array, bands, excursions
from fluidq.numerics.reduction import Walk


def by_troughs(walk: Walk, capacity: Array | float) -> tuple[Array, Array]:
    """The phases of return with a single peak, and with at least one trough."""
    return excursions.by_flag(excursions.returns(excursions.flagged(walk), capacity))


def between_slopes(walk: Walk, height: Array | float, inner: Array) -> Array:
    """exp(Q++ height) inner exp(Q-- height): straight up, then `inner`, then straight down."""
    ascent, descent = (bands.band(w.climb(), height).cross_up for w in (walk, walk.mirrored()))
    return ascent @ inner @ descent


def with_low_trough(walk: Walk, height: Array | float, above: Array, lost: Array) -> Array:
    """The phases of return with a trough at or below `height`.

    From that height a rising path comes back as `above` says, or with probability `lost` never.
    """
    flagged = excursions.flagged(walk)
    # Nothing is killed below `height`, but stacking needs a column to match that of `lost`.
    killed = Walk(flagged.jumps, flagged.killing.sum(1, keepdims=True), flagged.ups)
    lower = excursions.escapable_band(killed, height)
    lid = excursions.lid(np.kron(np.eye(2), above), np.tile(lost, 2)[..., None])
    return excursions.by_flag(bands.stack(lower, lid).return_down)[1]


class LowestTrough(Law):
    """H: zero for a single peak, and infinite for a busy period that never ends.

    `start` is the law of the first phase, and `endless` the probability, from each rising phase,
    that the period never ends.
    """

    _name = "lowest trough"

    def __init__(self, walk: Walk, capacity: float, start: Array, endless: Array) -> None:
        self._walk, self._capacity, self._start, self._endless = walk, capacity, start, endless
        self._defect = float(start @ endless)
        self._scale = 1 / walk.norm
        self._single, self._several = by_troughs(walk, capacity)

    def support(self) -> tuple[float, float]:
        return 0.0, self._capacity

    def _atoms(self) -> dict[float, float]:
        return {0.0: self._weigh(self._single).item()}

    def _total(self) -> float:
        return self._weigh(self._psi).item()

    @cached_property
    def _psi(self) -> Array:
        return self._single + self._several

    def _weigh(self, returns: Array) -> Array:
        """The probability of these returns, from the starting law and in any end phase."""
        return returns.sum(-1) @ self._start

    def _above(self, height: Array) -> Array:
        """The phases of return to `height`: Psi, or Gamma for the room that is left."""
        if math.isinf(self._capacity):
            return self._psi
        return excursions.returns(self._walk, self._capacity - height)

    def _cdf(self, x: Array) -> Array:
        def batch(height: Array) -> Array:
            low = with_low_trough(self._walk, height, self._above(height), self._endless)
            return self._weigh(self._single + low)

        return excursions.in_batches(batch, x, 2 * self._walk.size)

    def _sf(self, x: Array) -> Array:
        def batch(height: Array) -> Array:
            finite = math.isfinite(self._capacity)
            several = (
                by_troughs(self._walk, self._capacity - height)[1] if finite else self._several
            )
            return self._defect + self._weigh(between_slopes(self._walk, height, several))

        return excursions.in_batches(batch, x, 2 * self._walk.size)

    def _pdf(self, x: Array) -> Array:
        def batch(height: Array) -> Array:
            above = self._above(height)
            twice = above @ self._walk.trough_rates @ above
            return self._weigh(between_slopes(self._walk, height, twice))

        return excursions.in_batches(batch, x, self._walk.size)
