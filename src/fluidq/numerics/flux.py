"""The flux of a walk at many levels at once: how often each is crossed, by phase.

The flux y(x), a row over the phases, obeys y' = y Q C, where C holds the signs of the phases. It is
fixed by what enters a strip: rising phases at the bottom and falling ones at the top. Any level is
a sum of widths `unit * 2**k` and a remainder, so the bands that the doubling has made serve for all
levels, with vector operations and no subtraction. A Taylor series covers the remainder.

`Strip` does this for the long run, and `in_time.side` for a batch of killed walks.

References
----------
V. Ramaswami (1999). Matrix analytic methods for stochastic fluid flows.

A. da Silva Soares and G. Latouche (2006). Matrix-analytic methods for fluid queues with finite
buffers.
"""

import math
from typing import NamedTuple

import numpy as np

from fluidq.numerics import Array, bands
from fluidq.numerics.bands import Band, Doublings
from fluidq.numerics.exponentials import short_step
from fluidq.numerics.reduction import Walk


class Digit(NamedTuple):
    """One binary digit of many distances at once: whether each has the width of band `k` in it.

    The earlier digits have put the distances into intervals, each twice as wide as that band.
    """

    k: int
    stay: Array
    """The intervals whose lower half holds a distance."""
    climb: Array
    """Those whose upper half holds one. These halves follow the others as the next intervals."""

    def join(self, staying: Array, climbing: Array) -> Array:
        """A row for each next interval, from a row for each lower half and each upper half."""
        return np.concatenate([staying.take(self.stay, -2), climbing.take(self.climb, -2)], -2)


def route(unit: float, count: int, distances: Array) -> tuple[list[Digit], Array, Array]:
    """The `count` binary digits of the distances, widest first. Shared ones are taken once.

    Also, for each distance, its last interval, and its exact remainder from the bottom of that.
    """
    digits, interval, remainder, intervals = [], np.zeros(len(distances), int), distances, 1
    for k in reversed(range(count)):
        climbs = remainder >= math.ldexp(unit, k)
        remainder = remainder - climbs * math.ldexp(unit, k)
        # Number the lower halves first and then the upper ones, and keep those that are used.
        half, used = interval + intervals * climbs, np.zeros(2 * intervals, bool)
        used[half] = True
        stay, climb = used[:intervals].nonzero()[0], used[intervals:].nonzero()[0]
        digits.append(Digit(k, stay, climb))
        interval, intervals = used.cumsum()[half] - 1, len(stay) + len(climb)
    return digits, interval, remainder


def bisect(half: Band, visits: Array, digit: Digit, up: Array, down: Array) -> tuple[Array, ...]:
    """What enters each next interval, up and down; and what crosses the middle of each present one.

    `up` and `down` enter the present intervals, and have the shape (..., intervals, phases).
    """
    rise, fall = bands.interface_crossings(half, half, visits, up, down @ half.cross_down)
    return digit.join(up, rise), digit.join(fall, down), rise, fall


def at_edges(thin: Band, up: Array, down: Array) -> tuple[Array, Array]:
    """The flux in all phases at the bottom and at the top of a band, from what enters it."""
    return (
        np.concatenate([up, up @ thin.return_down + down @ thin.cross_down], axis=-1),
        np.concatenate([up @ thin.cross_up + down @ thin.return_up, down], axis=-1),
    )


class Strip:
    """A walk (not a batch) between the levels 0 and `width`."""

    def __init__(self, walk: Walk, width: float) -> None:
        self.walk, self.width, self._count = walk, width, bands.halvings(walk, width)
        self._doublings = Doublings(walk, math.ldexp(width, -self._count))
        self.band = self._doublings[self._count]

    def flux(self, rising: Array, falling: Array, levels: Array) -> Array:
        """The flux at each level (rows), when `rising` enters the bottom and `falling` the top."""
        doublings, up, down = self._doublings, rising[None], falling[None]
        digits, interval, remainder = route(doublings.unit, self._count, levels)
        for digit in digits:
            up, down, *_ = bisect(doublings[digit.k], doublings.visits(digit.k), digit, up, down)
        bottom, top = at_edges(doublings[0], up, down)
        # Step from the nearer edge: a flux that vanishes there then comes out with no cancellation.
        above = remainder > doublings.unit / 2
        edge = np.where(above[:, None], top[interval], bottom[interval])
        offset = remainder - doublings.unit * above
        return short_step(edge, self.walk.generator * self.walk.signs, offset)
