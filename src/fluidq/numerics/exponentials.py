"""The matrix exponential of a transient chain, applied to a vector at many times at once."""

import math
from functools import cached_property

import numpy as np

from fluidq.numerics import EPSILON, TINY, Array, bands
from fluidq.numerics.reduction import Walk


def short_step(rows: Array, matrix: Array, steps: Array) -> Array:
    """Each row times exp(step * matrix), for steps of at most about 1 / norm(matrix).

    The Taylor series runs until every entry has converged, not only the largest.
    """
    total, term, order = rows.astype(np.result_type(rows, matrix)), rows, 0
    while (abs(term) > EPSILON / 2 * abs(total) + TINY).any():
        for _ in range(4):
            order += 1
            term = (term @ matrix) * (steps[:, None] / order)
            total += term
    return total


class Exponential:
    """exp(S t) for the chain with these `jumps` and `exits`, accurate entry by entry.

    Vectors have one more entry than the chain has states: the last stands for having left.

    >>> decay = Exponential(np.zeros((1, 1)), np.array([2.0]))
    >>> decay.forward(np.array([1.0, 0.0]), np.array([1e-20, 300.0]))
    array([[1.00000000e+000, 2.00000000e-020],
           [2.65039655e-261, 1.00000000e+000]])
    """

    def __init__(self, jumps: Array, exits: Array) -> None:
        walk = Walk(jumps, exits[:, None], len(exits))
        self._generator = np.pad(np.column_stack([walk.generator, exits]), ((0, 1), (0, 0)))
        self._walk = walk
        self._unit = 2.0 ** math.floor(math.log2(2 * bands.THIN / max(walk.norm, TINY)))

    def forward(self, start: Array, times: Array) -> Array:
        """The distribution at each finite time (rows), given the one at time 0."""
        return self._apply(start, times, transpose=False)

    def backward(self, reward: Array, times: Array) -> Array:
        """The mean reward of the state at each finite time (rows), by starting state."""
        return self._apply(reward, times, transpose=True)

    def _apply(self, vector: Array, times: Array, transpose: bool) -> Array:
        remainder = np.fmod(times, self._unit)
        generator = self._generator.T if transpose else self._generator
        rows = short_step(np.tile(vector, (len(times), 1)), generator, remainder)
        # The rest goes by binary digits, found with fmod because times / unit may overflow.
        left, span, bit = times - remainder, self._unit, 0
        while left.any():
            odd = np.fmod(left, 2 * span)
            if (chosen := odd > 0).any():
                power = self._powers.square(bit)
                rows[chosen] = rows[chosen] @ (power.T if transpose else power)
            left, span, bit = left - odd, 2 * span, bit + 1
        return rows

    @cached_property
    def _powers(self) -> "Powers":
        """Of the transition matrix over one unit, which is a band with rising phases only."""
        first = bands.band(self._walk, self._unit)
        matrix = np.pad(np.hstack([first.cross_up, first.killed_up]), ((0, 1), (0, 0)))
        matrix[-1, -1] = 1
        return Powers(matrix)


class Powers:
    """The distributions of a chain with this one-step matrix, accurate entry by entry.

    >>> leak = Powers(np.array([[1.0, 1e-20], [0.0, 1.0]]))
    >>> leak.forward(np.array([1.0, 0.0]), np.array([1e20]))
    array([[0.36787944, 0.63212056]])
    """

    def __init__(self, step: Array) -> None:
        self._squares, self._settled = [step], False

    def forward(self, start: Array, steps: Array) -> Array:
        """The distribution after each whole number of steps (rows), given as floats."""
        rows, left = np.tile(start, (len(steps), 1)), steps.copy()
        while left.any():
            bit = math.frexp(left.max())[1] - 1
            chosen = left >= 2.0**bit
            rows[chosen] = rows[chosen] @ self.square(bit)
            left[chosen] -= 2.0**bit
        return rows

    def square(self, bit: int) -> Array:
        """The matrix for 2**bit steps."""
        while len(self._squares) <= bit and not self._settled:
            last = self._squares[-1]
            square = last @ last
            # Without this, each squaring would double the rounding error of the row sums.
            square /= square.sum(1, keepdims=True)
            self._settled = np.array_equal(square, last)
            self._squares.append(square)
        return self._squares[min(bit, len(self._squares) - 1)]
