"""The level and its extremes at exponential horizons, for a batch of complex rates.

This is the paper at L = 1. A direction is +1 for the levels above the start and -1 for those below,
and a distance is measured from the start.
"""

import math
from functools import cached_property

import numpy as np

from fluidq.numerics import Array, bands
from fluidq.numerics.flux import Open, Side, Walled
from fluidq.numerics.reduction import reduce


class ExponentialHorizon:
    """A process that starts with the phase law `start`, at distance `room[direction]` from a wall.

    The wall in the direction `absorbing` keeps every path that reaches it; the others reflect.
    """

    def __init__(
        self,
        generator: Array,
        rates: Array,
        start: Array,
        room: dict[int, float],
        absorbing: int,
        s: Array,
    ) -> None:
        reduction = reduce(generator, rates, s)
        walk = reduction.walk
        entry = (start[reduction.moving] + start[reduction.still] @ reduction.resume)[:, None]
        self._entries = {1: entry[..., : walk.ups], -1: entry[..., walk.ups :]}

        self._sides: dict[int, Side] = {}
        ladder = None
        for direction, facing in ((1, walk), (-1, walk.mirrored())):
            if math.isinf(room[direction]):
                self._sides[direction] = Open(facing, ladder)
                ladder = self._sides[direction].ladder.mirrored()
            else:
                self._sides[direction] = Walled(facing, room[direction], absorbing == direction)

    def level(self, direction: int, distances: Array, density: bool) -> Array:
        """The probability of ending beyond each distance, or on the wall; or the density there."""
        return self._sides[direction].deaths(self._departures[direction], distances, density)

    def extreme(self, direction: int, distances: Array, density: bool) -> Array:
        """As `level`, for the farthest point of the path in this direction."""
        side, other = self._sides[direction], self._sides[-direction]
        first = self._first(direction)
        if isinstance(other, Open):
            return side.free_records(first, other.excursion, distances, density)
        return side.records(first, other.excursion, distances, density)

    @property
    def size(self) -> int:
        """About how many bytes this holds."""
        rungs = sum(len(side.ladder.rungs) + 4 for side in self._sides.values())
        return rungs * self._sides[1].walk.jumps.size * np.dtype(complex).itemsize

    def _first(self, direction: int) -> Array:
        """The law of the phase in which the path first leaves the start in this direction."""
        back = self._sides[-direction].excursion.return_down
        return self._entries[direction] + self._entries[-direction] @ back

    @cached_property
    def _departures(self) -> dict[int, Array]:
        """The mean number of departures from the start in each direction, by phase."""
        above, below = (self._sides[direction].excursion for direction in (1, -1))
        down = self._first(-1) @ bands.seam_visits(below.mirrored(), above)
        return {1: self._entries[1] + down @ below.return_down, -1: down}
