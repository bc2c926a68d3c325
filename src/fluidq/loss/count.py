"""The number of overflow episodes in a busy period (Corollary 2)."""

import math

import numpy as np

from fluidq.laws.counts import CountLaw
from fluidq.numerics import Array, chains
from fluidq.numerics.exponentials import Powers


class EpisodeCount(CountLaw):
    """The law with P(K > k) = first @ again**k @ 1.

    `first` holds the starting phase of the first episode and `none` the probability of no episode.
    From each starting phase, `again` leads to that of the next episode, and `last` is the
    probability that the buffer empties instead.
    """

    _name = "number of overflow episodes"

    def __init__(self, first: Array, none: float, again: Array, last: Array) -> None:
        self._first, self._none, self._again, self._last = first, none, again, last
        ended = np.append(0 * last, 1.0)
        self._powers = Powers(np.vstack([np.column_stack([again, last]), ended]))

    def support(self) -> tuple[float, float]:
        return 0.0 if self._none else 1.0, math.inf if self._again.any() else 1.0

    def _after(self, k: Array) -> Array:
        """For each k, the starting phase of episode k + 1; the last column is that of none."""
        return self._powers.forward(np.append(self._first, self._none), k)

    def _mass(self, k: Array) -> Array:
        return np.where(k == 0, self._none, self._after((k - 1).clip(0))[:, :-1] @ self._last)

    def _at_most(self, k: Array) -> Array:
        return self._after(k)[:, -1]

    def _more_than(self, k: Array) -> Array:
        return self._after(k)[:, :-1].sum(1)

    def _binomial_moments(self, order: int) -> Array:
        repeats = self._repeats(order)
        return repeats[1:] + repeats[:-1]

    def _repeats(self, order: int) -> Array:
        """E[(K - 1) choose j; K >= 1] for j = 0, ..., order."""
        rows = [self._first]
        with np.errstate(all="ignore"):
            more = self._again @ chains.fundamental(self._again, self._last)
            for _ in range(order):
                rows.append(rows[-1] @ more)
            return np.sum(rows, axis=1)

    def _variance(self) -> float:
        # Split by whether K is 0. In a tiny buffer K is nearly always 1, and the moments cancel.
        some, repeats, pairs = self._repeats(2)
        if not some:
            return 0.0
        given = repeats / some
        return float(2 * pairs + repeats - repeats * given + self._none * self.mean() * (1 + given))

    def _laplace(self, s: Array) -> Array:
        def transform(s: complex) -> complex:
            keep = np.exp(-s)
            visits = chains.fundamental(keep * self._again, keep * self._last - np.expm1(-s))
            return self._none + keep * self._first @ visits @ self._last

        return np.array([transform(point) if point else 1.0 for point in s])
