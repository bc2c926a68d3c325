"""The lowest trough H of a busy period (Sections 3, 4 and 6), and by symmetry the highest peak.

The paper integrates over the height of the trough. Here the buffer is cut at that height instead,
and a flag on the phase records whether a trough has occurred.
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
    stoppable = Walk(flagged.jumps, np.zeros((flagged.size, 1)), flagged.ups)
    lower = excursions.escapable_band(stoppable, height)
    lid = excursions.lid(np.kron(np.eye(2), above), np.tile(lost, 2)[..., None])
    return excursions.by_flag(bands.stack(lower, lid).return_down)[1]


class LowestTrough(Law):
    """H: zero for a single peak, and infinite for a busy period that never ends."""

    _name = "lowest trough"

    def __init__(self, walk: Walk, capacity: float, start: Array, escape: Array) -> None:
        self._walk, self._capacity, self._start, self._escape = walk, capacity, start, escape
        self._defect = float(start @ escape)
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
        return returns.sum(-1) @ self._start

    def _above(self, height: Array) -> Array:
        if math.isinf(self._capacity):
            return self._psi
        return excursions.returns(self._walk, self._capacity - height)

    def _cdf(self, x: Array) -> Array:
        def batch(height: Array) -> Array:
            low = with_low_trough(self._walk, height, self._above(height), self._escape)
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
