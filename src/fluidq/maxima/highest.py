"""The maximum M of a busy period: M > x when the level crosses the strip (0, x).

With w the law of the starting phase, each function is read from the band of width x:

    P(M <= x) = w Psi(x) 1,
    P(M > x)  = w Lambda(x) 1,
    density   = w Lambda(x) Q+- Lambda-hat(x) 1.

The density reads: first reach x, turn down there, and fall to 0 without coming back to x.

References
----------
B. Sericola and M.-A. Remiche (2011). Maximum level and hitting probabilities in stochastic fluid
flows using matrix differential Riccati equations, Section 4.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from fluidq.laws.base import Law
from fluidq.numerics import Array, bands, excursions
from fluidq.numerics.bands import Band
from fluidq.numerics.reduction import Walk


class Maximum(Law):
    """M. A finite buffer puts an atom at its capacity; upward drift puts one at infinity.

    `start` is the law of the first phase, and the next two are the results of `never_ending`.
    """

    _name = "maximum"

    def __init__(
        self,
        walk: Walk,
        capacity: float,
        start: Array,
        unbounded: Array,
        trapped: Array,
        heavy: bool,
    ):
        self._walk, self._capacity, self._start = walk, capacity, start
        self._defect, self._trapped = float(start @ unbounded), float(start @ trapped)
        self._heavy = heavy  # with no drift, P(M > x) falls like 1 / x
        self._scale = 1 / (walk.norm or 1.0)

    def support(self) -> tuple[float, float]:
        return 0.0, self._capacity

    def _atoms(self) -> dict[float, float]:
        return {self._capacity: self._full} if math.isfinite(self._capacity) else {}

    @cached_property
    def _full(self) -> float:
        return float(self._start @ bands.band(self._walk, self._capacity).cross_up.sum(1))

    def _total(self) -> float:
        return self._ends + self._trapped

    @cached_property
    def _ends(self) -> float:
        return float(self._start @ excursions.returns(self._walk, math.inf).sum(1))

    def _read(self, block: Callable[[Band], Array], x: Array) -> Array:
        def batch(widths: Array) -> Array:
            return block(bands.band(self._walk, widths)).sum(-1) @ self._start

        return excursions.in_batches(batch, x, self._walk.size)

    def _cdf(self, x: Array) -> Array:
        return self._read(lambda b: np.concatenate([b.return_down, b.killed_up], axis=-1), x)

    def _sf(self, x: Array) -> Array:
        return self._read(lambda strip: strip.cross_up, x)

    def _pdf(self, x: Array) -> Array:
        def ending(band: Band) -> Array:
            """Reach x, and then turn and stay below it, or be trapped."""
            below = band.cross_down.sum(-1, keepdims=True) + band.killed_down.sum(-1, keepdims=True)
            trapped = self._walk.killing[: self._walk.ups].sum(-1, keepdims=True)
            return band.cross_up @ (self._walk.peak_rates @ below + trapped)

        return self._read(ending, x)
