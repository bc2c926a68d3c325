"""One side of a starting level, for a batch of killed walks: where the paths die, how far they go.

A side is the set of levels above the start; the side below is that of the mirrored walk. Any
distance is a sum of widths `unit * 2**k` and a remainder, so the bands of these widths serve for
all distances at once, and no step subtracts. Arrays have the batch first and the distances second.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from fluidq.errors import AccuracyError
from fluidq.numerics import Array, bands, excursions, riccati
from fluidq.numerics.bands import Band
from fluidq.numerics.exponentials import short_step
from fluidq.numerics.reduction import Walk

_TAYLOR_TERMS = 24  # enough for an exponent of norm 2 * bands.THIN


@dataclass(frozen=True, eq=False)
class Ladder:
    """The bands of widths `unit * 2**k`, made as they are needed."""

    unit: float
    rungs: list[Band]
    upside_down: bool = False

    @classmethod
    def of(cls, walk: Walk, unit: float) -> "Ladder":
        return cls(unit, [bands.thin_band(walk, unit)])

    def __getitem__(self, k: int) -> Band:
        if k > riccati.MOST_DOUBLINGS:
            raise AccuracyError("the first-return probabilities do not settle at any width")
        while len(self.rungs) <= k:
            self.rungs.append(bands.stack(self.rungs[-1], self.rungs[-1]))
        return self.rungs[k].mirrored() if self.upside_down else self.rungs[k]

    def mirrored(self) -> "Ladder":
        return replace(self, upside_down=not self.upside_down)


class Route:
    """The way up a ladder to some distances, widest rung first, with shared steps taken once.

    Each step is (k, stay, climb): the partial sums that skip rung k and those that take it, which
    in that order are the next partial sums. Distance i ends at sum `row[i]` plus `rest[i]` units.
    """

    def __init__(self, unit: float, distances: Array, rungs: int | None = None) -> None:
        self.rest, self.row = distances / (unit or 1.0), np.zeros(len(distances), dtype=int)
        self.steps, count = [], 1
        for k in reversed(range(math.frexp(self.rest.max())[1] if rungs is None else rungs)):
            takes = self.rest >= 2.0**k
            self.rest = self.rest - takes * 2.0**k
            kept, self.row = np.unique(self.row + count * takes, return_inverse=True)
            self.steps.append((k, kept[kept < count], kept[kept >= count] - count))
            count = len(kept)


class Side(ABC):
    """A side of any kind. `excursion` leaves the start upwards, and returns or is killed."""

    walk: Walk
    ladder: Ladder
    excursion: Band

    @abstractmethod
    def deaths(self, rising: Array, distances: Array, density: bool) -> Array:
        """The mass killed beyond each distance, or its density, if the row `rising` enters."""

    def records(self, rising: Array, floor: Band, distances: Array, density: bool) -> Array:
        """The probability of getting beyond each distance, or the density of the farthest point.

        `rising` is the row of first entries, and `floor` the excursion on the other side.
        """
        nothing = np.zeros((*rising.shape[:2], 0))
        start = replace(
            floor.mirrored(),
            return_down=nothing,
            cross_up=rising,
            killed_up=1 - rising.sum(-1, keepdims=True),
        )
        # All that lies under a partial sum is one band, entered from the bottom at the start.
        under = [block[:, None] for block in vars(start).values()]
        route = Route(self.ladder.unit, distances)
        for k, stay, climb in route.steps:
            rung = Band(*(block[:, None] for block in vars(self.ladder[k]).values()))
            higher = bands.stack(Band(*(block[:, climb] for block in under)), rung)
            under = [
                np.concatenate([old[:, stay], new], axis=1)
                for old, new in zip(under, vars(higher).values(), strict=True)
            ]
        last = Band(*(block[:, route.row] for block in under))
        return self._last_step(last, route.rest, density)

    def _last_step(self, under: Band, fractions: Array, density: bool) -> Array:
        """`records` a fraction of a unit above `under`; a thin band each would cost twice as much.

        The chance w of dying below the goal obeys w' = -C (Q w + killing) in the level. Its falling
        part is tied to its rising part by `under`, and at the goal the rising part is zero.
        """
        walk, ups, size = self.walk, self.walk.ups, self.walk.size + 1
        slope = np.concatenate([walk.generator, walk.killing], axis=-1) * -walk.signs[:, None]
        exponent = np.pad(slope * self.ladder.unit, ((0, 0), (0, 1), (0, 0)))
        series = _taylor(exponent, np.broadcast_to(np.eye(size), exponent.shape))
        powers = np.vander(fractions, _TAYLOR_TERMS, increasing=True)
        flow = (powers @ series.reshape(len(series), _TAYLOR_TERMS, -1)).reshape(
            len(series), -1, size, size
        )[..., :-1, :]
        free = flow[..., :ups] + flow[..., ups:-1] @ under.return_up
        forced = flow[..., -1:] + flow[..., ups:-1] @ under.killed_down
        dying = -np.linalg.solve(free[..., :ups, :], forced[..., :ups, :])
        if not density:
            return (under.cross_up @ (1 - dying))[..., 0, 0]
        below = (forced + free @ dying)[..., ups:, :]
        ends = walk.killing[:, None, :ups] + walk.peak_rates[:, None] @ below
        return (under.cross_up @ np.linalg.solve(free[..., :ups, :], ends))[..., 0, 0]

    def free_records(self, rising: Array, floor: Band, distances: Array, density: bool) -> Array:
        """`records` when the other side is open, so that they have a constant generator."""
        walk = self.walk
        exponent = walk.generator[:, : walk.ups, : walk.ups] + walk.peak_rates @ floor.return_down
        ends = walk.killing[:, : walk.ups] + walk.peak_rates @ floor.killed_up
        column = ends if density else np.ones_like(ends)
        return self._decay(rising, exponent, column, distances, floor)

    def _decay(
        self, row: Array, exponent: Array, column: Array, distances: Array, floor: Band | None
    ) -> Array:
        route = Route(self.ladder.unit, distances)
        for k, stay, climb in route.steps:
            row = np.concatenate([row[:, stay], row[:, climb] @ self._power(k, floor)], axis=1)
        series = _taylor(exponent * self.ladder.unit, column)
        return _evaluate(row[:, route.row], series, route.rest)

    @cached_property
    def _powers(self) -> dict[tuple[int, Band | None], Array]:
        return {}

    def _power(self, k: int, floor: Band | None) -> Array:
        """The exponential over rung k. It comes from the band, since squaring doubles errors."""
        if (k, floor) not in self._powers:
            rung = self.ladder[k]
            self._powers[k, floor] = (
                rung.cross_up @ bands.seam_visits(self.excursion.mirrored(), rung.mirrored())
                if floor is None
                else bands.seam_visits(rung.mirrored(), floor) @ rung.cross_up
            )
        return self._powers[k, floor]


class Open(Side):
    """A side with no end."""

    def __init__(self, walk: Walk, ladder: Ladder | None = None) -> None:
        self.walk = walk
        self.ladder = ladder or Ladder.of(walk, bands.THIN / walk.norm)
        k = 0
        while not riccati.settled(wide := self.ladder[k]):
            k += 1
        self.excursion = excursions.lid(wide.return_down, wide.killed_up)

    def deaths(self, rising: Array, distances: Array, density: bool) -> Array:
        """The upward crossings fall off as exp(K x), with K = Q++ + Psi Q-+."""
        walk, psi = self.walk, self.excursion.return_down
        exponent = walk.generator[:, : walk.ups, : walk.ups] + psi @ walk.trough_rates
        dying = walk.killing[:, : walk.ups] + psi @ walk.killing[:, walk.ups :]
        column = dying if density else self.excursion.killed_up
        return self._decay(rising, exponent, column, distances, None)


class Walled(Side):
    """A side that ends at a wall. It holds the level until it falls; for ever if `absorbing`."""

    def __init__(self, walk: Walk, width: float, absorbing: bool = False) -> None:
        self.walk, self._rungs = walk, max(0, math.frexp(width * walk.norm / bands.THIN)[1])
        self.ladder = Ladder.of(walk, math.ldexp(width, -self._rungs))
        turn = walk.turn()
        if absorbing:  # every path that arrives is killed
            turn = np.zeros_like(turn) + np.eye(turn.shape[-1])[-1]
        self._wall = excursions.wall(walk, turn)
        self.excursion = bands.stack(self.ladder[self._rungs], self._wall)

    @cached_property
    def _visits(self) -> list[Array]:
        """Of the middle of each double rung, and last of the wall."""
        pairs = [(self.ladder[k], self.ladder[k]) for k in range(self._rungs)]
        return [bands.seam_visits(*p) for p in [*pairs, (self.ladder[self._rungs], self._wall)]]

    def deaths(self, rising: Array, distances: Array, density: bool) -> Array:
        """Bisect, keeping what enters the present interval and what is killed above it."""
        up = rising
        crossed, down = bands.seam_crossings(
            self.ladder[self._rungs], self._wall, self._visits[-1], up, 0.0
        )
        above = crossed @ self._wall.killed_up
        unit = self.ladder.unit
        route = Route(unit, distances, self._rungs)
        for k, stay, climb in route.steps:
            half = self.ladder[k]
            middle_up, middle_down = bands.seam_crossings(
                half, half, self._visits[k], up, down @ half.cross_down
            )
            more = above + middle_up @ half.killed_up + down @ half.killed_down
            up, down, above = (
                np.concatenate([lower[:, stay], upper[:, climb]], axis=1)
                for lower, upper in ((up, middle_up), (middle_down, down), (more, above))
            )
        thin = self.ladder[0]
        top = np.concatenate([up @ thin.cross_up + down @ thin.return_up, down], axis=-1)
        series = _taylor(-unit * self.walk.generator * self.walk.signs, self.walk.killing)
        depth = 1 - route.rest
        if density:
            return _evaluate(top[:, route.row], series, depth)
        orders = np.arange(1, _TAYLOR_TERMS + 1)[:, None, None]
        integral = _evaluate(top[:, route.row], series / orders, depth)
        return above[:, route.row, 0] + unit * depth * integral


def _taylor(exponent: Array, column: Array) -> Array:
    """The coefficients of exp(f * exponent) @ column as a series in f, along the second axis."""
    terms = [column]
    for order in range(1, _TAYLOR_TERMS):
        terms.append(exponent @ terms[-1] / order)
    return np.stack(terms, axis=1)


def _evaluate(rows: Array, series: Array, fractions: Array) -> Array:
    """Each row times the column that `series` gives at that row's fraction."""
    columns = np.tensordot(series[..., 0], np.vander(fractions, _TAYLOR_TERMS, True), (1, 1))
    return np.einsum("sxi,six->sx", rows, columns)


class Strip:
    """A walk (not a batch) between the levels 0 and `width`."""

    def __init__(self, walk: Walk, width: float) -> None:
        self.walk, self.width = walk, width
        count = bands.halvings(walk, width)
        thin = bands.thin_band(walk, np.ldexp(width, -count))
        *self._halves, self.band = islice(bands.doublings(walk, thin), count + 1)
        self._thin = thin

    @cached_property
    def _visits(self) -> list[Array]:
        return [bands.seam_visits(half, half) for half in self._halves]

    def flux(self, rising: Array, falling: Array, levels: Array) -> Array:
        """The flux at each level (rows), when `rising` enters the bottom and `falling` the top."""
        # Levels that still share an interval share a row of `up` and `down`. Offsets are never
        # divided, as those of `Route` are, so the distance to an edge stays exact.
        up, down, row = rising[None], falling[None], np.zeros(len(levels), dtype=int)
        offset, width = levels, self.width
        for half, visits in zip(self._halves[::-1], self._visits[::-1], strict=True):
            middle_up, middle_down = bands.seam_crossings(
                half, half, visits, up, down @ half.cross_down
            )
            width /= 2
            above = offset >= width
            offset = offset - width * above
            kept, row = np.unique(row + len(up) * above, return_inverse=True)
            up = np.concatenate([up, middle_up])[kept]
            down = np.concatenate([middle_down, down])[kept]

        thin = self._thin
        bottom = np.hstack([up, up @ thin.return_down + down @ thin.cross_down])
        top = np.hstack([up @ thin.cross_up + down @ thin.return_up, down])
        # Step from the nearer edge: a flux that vanishes there then comes out with no cancellation.
        above = offset > width / 2
        edge = np.where(above[:, None], top[row], bottom[row])
        return short_step(edge, self.walk.generator * self.walk.signs, offset - width * above)
