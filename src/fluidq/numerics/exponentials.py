"""Matrix exponentials and powers that keep the digits of every entry, at many points at once.

A time is split into a remainder, which a Taylor series covers, and a sum of powers of two, which
repeated squaring covers. The squares are stochastic matrices, so nothing in them is subtracted.

References
----------
J. Xue and Q. Ye (2013). Computing exponentials of essentially non-negative matrices entrywise to
high relative accuracy. Mathematics of Computation 82.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import count, islice

import numpy as np

from fluidq.numerics import EPSILON, TINY, Array, bands
from fluidq.numerics.reduction import Walk

TAYLOR_TERMS = 24  # enough for an exponent of norm 2


def taylor_terms(first: Array, times: Callable[[Array], Array]) -> Iterator[Array]:
    """The terms of exp(A) applied to `first`, where `times` applies A."""
    term = first
    for order in count(1):
        yield term
        term = times(term) / order


def taylor_sum(first: Array, times: Callable[[Array], Array]) -> Array:
    """Their sum, for A of norm about 1. It runs until every entry has converged, however small."""
    terms = taylor_terms(first, times)
    total = term = next(terms)
    while (abs(term) > EPSILON / 2 * abs(total) + TINY).any():
        for term in islice(terms, 4):  # the test costs as much as a term
            total = total + term
    return total


def short_step(rows: Array, matrix: Array, steps: Array) -> Array:
    """Each row times exp(step * matrix), for steps of at most about 1 / norm(matrix)."""
    return taylor_sum(rows, lambda term: (term @ matrix) * steps[:, None])


class Taylor:
    """exp(A y) @ column for a batch of A, at many y of size at most `unit`; or its integral.

    `matrix` holds the A, (S, m, m). `column` has the shape (S, m, n), where n is usually 1.
    """

    def __init__(self, matrix: Array, column: Array, unit: float) -> None:
        self._unit = unit or 1.0
        terms = taylor_terms(column, lambda term: matrix @ term * unit)
        self._terms = np.array(list(islice(terms, TAYLOR_TERMS)))

    def at(self, y: Array, integral: bool) -> Array:
        """The columns, (*y.shape, S, m, n). The integral is from 0 to y."""
        orders = np.arange(TAYLOR_TERMS)
        powers = (y[..., None] / self._unit) ** orders
        weights = powers * y[..., None] / (orders + 1) if integral else powers
        return np.tensordot(weights, self._terms, 1)

    def weighed(self, rows: Array, y: Array, integral: bool) -> Array:
        """Each row times its column: (S, X) from rows of the shape (S, X, m) and X values y."""
        return np.einsum("syi,ysi->sy", rows, self.at(y, integral)[..., 0])


def survival(jumps: Array, exits: Array, start: Array, weights: Array, times: Array) -> Array:
    """The mean of `weights` at each time, over the paths of a chain that have not left by then.

    With the phases of one net rate for the chain, it is the mass of the atom that moves at it.
    """
    if len(exits) == 1:
        return start * weights * np.exp(-exits * times)
    return Exponential(jumps, exits).forward(np.append(start, 0.0), times)[:, :-1] @ weights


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
        if (remainder == times).all():
            return rows
        return self._powers.forward(rows, times - remainder, transpose)

    @cached_property
    def _powers(self) -> "Powers":
        """Of the transition matrix over one unit, which is a band with rising phases only."""
        first = bands.band(self._walk, self._unit)
        return Powers(absorbing(first.cross_up, first.killed_up), self._unit)


class Powers:
    """The distributions of a chain with this one-step matrix, accurate entry by entry.

    >>> leak = Powers(np.array([[1.0, 1e-20], [0.0, 1.0]]))
    >>> leak.forward(np.array([1.0, 0.0]), np.array([1e20]))
    array([[0.36787944, 0.63212056]])
    """

    def __init__(self, step: Array, unit: float = 1.0) -> None:
        """One step takes the time `unit`, which is a power of two."""
        self._squares, self._unit, self._settled = [step], unit, False

    def forward(self, start: Array, times: Array, transpose: bool = False) -> Array:
        """The distribution at each of these times (rows), which are whole numbers of steps."""
        rows = start * np.ones((len(times), 1))
        while times.any():
            span = math.ldexp(0.5, math.frexp(times.max())[1])  # the highest binary digit left
            power = self.square(round(math.log2(span) - math.log2(self._unit)))
            chosen = times >= span
            rows[chosen] = rows[chosen] @ (power.T if transpose else power)
            times = times - span * chosen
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


def absorbing(step: Array, ending: Array) -> Array:
    """A substochastic matrix, made stochastic by a last state that takes the column `ending`."""
    return np.vstack([np.column_stack([step, ending]), np.eye(1, len(step) + 1, len(step))])
