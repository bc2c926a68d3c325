"""The level of a process, its extremes and its passage times, as Laplace transforms in time.

Kill the process at a complex rate s. The transform of a probability is then the mean time that the
process spends in that event, equation (1) of `fluidq.in_time`. Each side of the start is one
excursion. Joining the two gives the mean numbers of departures from the start, equation (3), and
`side` or `records` carries those to each level. All the s in one vector lie on one contour.

References
----------
S. Dendievel and G. Latouche (2014). Approximations for time-dependent distributions in Markovian
fluid models.
"""

import math
from functools import partial

import numpy as np

from fluidq.in_time import tilting
from fluidq.in_time.process import Process
from fluidq.in_time.records import Records
from fluidq.in_time.side import Ceiling, Region, Side
from fluidq.numerics import TINY, Array, bands, batches, chains
from fluidq.numerics.accuracy import NOISE, Samples
from fluidq.numerics.bands import Doublings
from fluidq.numerics.exponentials import TAYLOR_TERMS
from fluidq.numerics.reduction import Walk, reduce

_BATCH_ENTRIES = 1_000_000  # 16 MB for each array over the rates and the distances


def transform(
    process: Process, s: Array, direction: int, distances: Array, extreme: bool, region: Region
) -> Samples:
    """F(s), (S, X), for a region of the level, or of the `extreme`, in this direction."""
    sign = 0 if s.real.min() > 0 else _tilt_sign(direction, extreme, region)
    resolvent = process.cache.get(s, partial(_tilted, process, s, sign), process, sign)
    answer = resolvent.extreme if extreme else resolvent.level

    # A distance takes a vector for each s, or a matrix for an extreme with a boundary behind it.
    matrices = extreme and resolvent.bounded(-direction)
    entries = len(s) * len(process.rates) ** (2 if matrices else 1)
    answers = (answer(direction, x, region) for x in batches(distances, entries, _BATCH_ENTRIES))
    value_batches, log_batches = zip(*answers, strict=True)
    values, logs = np.hstack(value_batches), np.hstack(log_batches)
    if extreme and region == "beyond":  # from the law of the passage time to its integral
        values = values / s[:, None]
    return Samples(values, logs, resolvent.noise)


def mean_level(process: Process, s: Array) -> Samples:
    """The transform, (S, 1), of the mean height above the floor; NaN unless Re s > 0.

    The level is the start plus the integral of the net rate, plus what the floor has blocked of its
    fall, less what the ceiling has blocked of its rise. These terms may cancel.
    """
    if s.real.min() <= 0:
        return Samples(np.full((len(s), 1), np.nan))
    resolvent = process.cache.get(s, partial(_tilted, process, s, 0), process, 0)
    (rise, lost), (fall, unused) = resolvent.travel(1), resolvent.travel(-1)
    start = np.full(len(s), process.boundaries[-1].distance)
    terms = np.column_stack([start, rise, -lost, -fall, unused]) / s[:, None]
    total = terms.sum(1, keepdims=True)
    return Samples(total, 0.0, NOISE * abs(terms).sum(1, keepdims=True) / (abs(total) + TINY))


def passage(process: Process, s: Array, level: float, fastest: float, survives: bool) -> Samples:
    """A transform, (S, 1), of the time tau that the process takes to fall by `level`.

    If `survives`, it is that of P(tau > t). Otherwise it is E exp(-s (tau - level / fastest)), in
    which time is counted from the end of a fall at the `fastest` speed.
    """
    distance, right_of_axis = np.array([level]), s.real.min() > 0
    sign = 0 if right_of_axis else _tilt_sign(-1, extreme=True, region="within")
    resolvent = _tilted(process, s, sign)
    if resolvent.diverges:
        return Samples(np.full((len(s), 1), np.nan))
    if survives:
        values, logs = resolvent.extreme(-1, distance, "within", exact=True)
        return Samples(values, logs, resolvent.noise)

    above = resolvent.side(1)
    if right_of_axis and above.ceiling is None and above.walk.ups:
        # Nothing but Psi is needed of that side, and the Riccati solver has it sooner.
        above.solve_riccati(entrywise=bool(level) or not process.weights.all())
    if not (right_of_axis and level and process.rates.min() < 0):
        values, logs = resolvent.extreme(-1, distance, "beyond", exact=True)
        return Samples(values, logs + s[:, None] * level / fastest, resolvent.noise)

    # A tilt of s / fastest shifts the time exactly, and leaves no rate of killing negative.
    killing = s[:, None] * (1 + process.rates / fastest)
    shifted = Resolvent(process, s, -s / fastest, np.ones(len(process.rates)), killing)
    records = Records(shifted.open_side(-1, level), above)
    first, before = resolvent.first_departure(-1, with_reward=False)
    values, decay = records.at(first, before, distance, "beyond", resolvent.weights(-1))
    return Samples(values, -decay * level)


def _tilt_sign(direction: int, extreme: bool, region: Region) -> int:
    """The sign that the tilt must have for the scaling in `side`; 0 if either will do."""
    if region == "beyond":
        return direction
    return -direction if region == "within" or extreme else 0


def _tilted(process: Process, s: Array, sign: int) -> "Resolvent":
    """The resolvent, with a change of measure if the rates s need one."""
    tilt, vector = 0.0, np.ones(len(process.rates))
    if s.real.min() <= 0:
        tilt, vector = tilting.tilt(process, float(s.real.min()), sign)
    return Resolvent(process, s, np.full(len(s), tilt), vector, s[:, None] - tilt * process.rates)


class Resolvent:
    """A process killed at the rates s, with its paths weighed by exp(`tilt` X) `vector`[phase].

    `s` and `tilt` have the shape (S,). `killing` is s - tilt * rate, with a row per s and a column
    per phase. Answers are pairs of values and logarithms, each (S, X), as in `Samples`.
    """

    def __init__(self, process: Process, s: Array, tilt: Array, vector: Array, killing: Array):
        self._process, self._s, self._tilt, self._vector = process, s, tilt, vector

        # The change of measure. The growth of the weights comes from differences of the vector, so
        # that fast jumps between like phases add no error.
        jumps = process.jumps * (vector / vector[:, None])
        growth = (process.jumps * (vector - vector[:, None])).sum(1) / vector
        start, self._weights = process.start * vector, process.weights / vector

        # From time to distance. Each direction has its own walk, whose rising phases move that way.
        # A walk's generator is Q, (S, m, m), with the still phases censored.
        reduced = reduce(jumps, process.rates, stopping=killing + (process.exits - growth))
        walk, moving, still = reduced.walk, reduced.moving, reduced.still
        self._moving, self._walks = moving, {1: walk, -1: walk.mirrored()}
        self._order = {1: np.arange(walk.size), -1: np.roll(np.arange(walk.size), -walk.ups)}

        pause = bands.convergent(reduced.pause)
        self.diverges = not np.isfinite(pause).all()
        """Whether s is so far left that the mean time in the still phases alone is infinite."""
        self._first_move = (start[moving] + start[still] @ reduced.resume)[:, None]
        """The law of the first phase that moves, (S, 1, m)."""
        self._first_pause = (start[still] @ pause @ self._weights[still])[:, None, None]
        """The reward before that, (S, 1, 1)."""
        per_time = self._weights[moving] + reduced.rest @ self._weights[still]
        self._reward_rates = (per_time / reduced.speeds)[..., None]
        """The reward per unit of distance, with that of the pauses on the way, (S, m, 1)."""
        self._sides: dict[tuple[int, float | None], Side] = {}
        self._records: dict[Side, Records] = {}

    def level(self, direction: int, x: Array, region: Region) -> tuple[Array, Array]:
        """The mean time spent within or beyond each distance, or its density there."""
        if self.diverges or not self._walks[direction].ups:
            return self.extreme(direction, x, region)  # which has these two trivial cases
        ahead, behind = self.side(direction), self.side(-direction)
        departures, backwards = self._departures(direction)

        # The reward that is not collected on this side belongs to "within" only.
        elsewhere = self._first_pause
        if region == "within":
            elsewhere = elsewhere + backwards @ behind.excursion_reward
        values, decay = ahead.level(departures, elsewhere, x, region)
        return values, -(direction * self._tilt[:, None] + decay) * x

    def _departures(self, direction: int) -> tuple[Array, Array]:
        """The mean numbers of departures from the start: n this way, (S, 1, u), and b the other.

        The n of (3) comes from b:  b = (p- + p+ Psi) (I - G Psi)^-1,  and  n = p+ + b G.
        """
        ahead, behind = self.side(direction), self.side(-direction)
        loops = bands.interface_visits(behind.excursion.mirrored(), ahead.excursion)  # (S, d, d)
        first_backwards, _ = self.first_departure(-direction, with_reward=False)
        backwards = first_backwards @ bands.convergent(loops)  # (S, 1, d)
        return self._setting_out(direction) + backwards @ behind.excursion.return_down, backwards

    def travel(self, direction: int) -> tuple[Array, Array]:
        """The mean distance moved this way if there were no boundary, and the part that it blocks.

        Each has the shape (S,). They are for s to the right of the axis, where nothing is tilted.
        """
        walk = self._walks[1]
        by_phase = self._first_move @ chains.fundamental(walk.jumps, walk.killing[..., 0])
        free = by_phase[:, 0, self._ahead(direction)].sum(1)
        if not self._walks[direction].ups:
            return free, 0 * free
        return free, self.side(direction).blocked(self._departures(direction)[0])

    def extreme(
        self, direction: int, x: Array, region: Region, exact: bool = False
    ) -> tuple[Array, Array]:
        """The mean time for which the extreme is within each distance, or its density there.

        For "beyond" it is the chance of reaching that distance. `exact` asks for bands that fit
        the one distance x with nothing left over.
        """
        zeros = np.zeros((len(self._s), len(x)))
        if self.diverges:
            return zeros + np.nan, zeros
        first, before = self.first_departure(direction, with_reward=region == "within")
        if not self._walks[direction].ups or not (x.any() or region == "density"):
            values = before if region == "within" else first @ self.weights(direction)
            return zeros + values[:, 0], zeros
        if exact:
            side = self.open_side(direction, float(x[0]))
        elif region == "within" and not self._process.weights.all():
            # To count, a path may have to make many jumps within the least of the distances.
            side = self.open_side(direction, 2.0 ** math.floor(math.log2(x[x > 0].min())))
        else:
            side = self.side(direction)
        records = self._records.setdefault(side, Records(side, self.side(-direction)))
        values, decay = records.at(first, before, x, region, self.weights(direction))
        return values, -(direction * self._tilt[:, None] + decay) * x

    def first_departure(self, direction: int, with_reward: bool) -> tuple[Array, Array]:
        """The law of the first departure this way, (S, 1, u), and the reward before it, (S, 1, 1).

        The law is p+ + p- G in (3). The reward leaves out the other side unless `with_reward`.
        """
        behind, backwards = self.side(-direction), self._setting_out(-direction)
        first = self._setting_out(direction) + backwards @ behind.excursion.return_down
        if with_reward:
            return first, self._first_pause + backwards @ behind.excursion_reward
        return first, self._first_pause

    def weights(self, direction: int) -> Array:
        """Those of the phases that move in this direction, (S, u, 1)."""
        weights = self._weights[self._moving[self._ahead(direction)], None]
        return np.broadcast_to(weights, (len(self._s), *weights.shape))

    def bounded(self, direction: int) -> bool:
        return self._process.boundaries[direction].distance < math.inf

    def side(self, direction: int) -> Side:
        """The levels in this direction, up to the boundary if there is one."""
        if (direction, None) not in self._sides:
            walk, ceiling = self._walks[direction], None
            if self.bounded(direction):
                k, doublings = self._fitting(walk, self._process.boundaries[direction].distance)
                ceiling = self._ceiling(direction, k)
            elif (-direction, None) in self._sides and not self.bounded(-direction):
                doublings = self._sides[-direction, None].doublings.mirrored()
            else:
                widest = bands.THIN / max(walk.norm + abs(self._tilt).max(), TINY)
                # With a power of two for the unit, a round distance is a sum of few bands.
                doublings = Doublings(walk, 2.0 ** math.floor(math.log2(widest)))
            self._sides[direction, None] = self._side(direction, doublings, ceiling)
        return self._sides[direction, None]

    def open_side(self, direction: int, width: float) -> Side:
        """The same with no boundary, in bands of which one has this width."""
        if (direction, width) not in self._sides:
            _, doublings = self._fitting(self._walks[direction], width)
            self._sides[direction, width] = self._side(direction, doublings, None)
        return self._sides[direction, width]

    @property
    def noise(self) -> Array | float:
        """The relative error, (S, 1). Where paths multiply, the row sums of a band cancel."""
        if self._s.real.min() > 0:
            return NOISE
        made = [band for side in self._sides.values() for band in side.doublings.made]
        made += [side.ceiling.stay for side in self._sides.values() if side.ceiling]
        growth = np.fmax.reduce([np.ones((len(self._s), 1, 1)), *map(bands.growth, made)])
        return NOISE * growth[:, 0]

    @property
    def nbytes(self) -> int:
        # Each band has its visits, and a side has about five more matrices of its own.
        count = sum(1.5 * len(side.doublings.made) + 5 for side in self._sides.values())
        # `Records` may keep a Taylor series in the columns of the phases that move back.
        count += sum(TAYLOR_TERMS * (1 - side.walk.ups / side.walk.size) for side in self._records)
        return int(count * self._walks[1].jumps.size * 16)

    def _ahead(self, direction: int) -> Array:
        """Which of the moving phases move in this direction."""
        return self._order[direction][: self._walks[direction].ups]

    def _setting_out(self, direction: int) -> Array:
        """The chance that the very first move is this way, by phase, (S, 1, u)."""
        return self._first_move[..., self._ahead(direction)]

    def _fitting(self, walk: Walk, width: float) -> tuple[int, Doublings]:
        """A number k, and bands of which the k-th has this width."""
        k = bands.halvings(walk, width, float(abs(self._tilt).max())) if width else 0
        return k, Doublings(walk, math.ldexp(width, -k))

    def _side(self, direction: int, doublings: Doublings, ceiling: Ceiling | None) -> Side:
        reward_rates = self._reward_rates[:, self._order[direction]]
        return Side(doublings, direction * self._tilt, reward_rates, ceiling)

    def _ceiling(self, direction: int, k: int) -> Ceiling:
        """A stay at the boundary, which lasts until the phase turns back or the path is killed."""
        boundary, walk = self._process.boundaries[direction], self._walks[direction]
        phases, ups = self._moving[self._ahead(direction)], walk.ups
        jumps = walk.jumps[:, :ups]
        # The level stands still, so the tilt has no effect.
        killing = walk.killing[:, :ups] + direction * self._tilt[:, None, None]
        reward_rates = self._reward_rates[:, self._ahead(direction)]

        # A phase that the boundary kills has a stay of mean 1, and no other way out. If the path is
        # absorbed there, its reward is that of all the time that it has left, 1 / s.
        if boundary.kills is not None:
            killed = boundary.kills[phases, None]
            remaining = boundary.absorbs * self.weights(direction) / self._s[:, None, None]
            jumps, killing = jumps * ~killed, np.where(killed, 1.0, killing)
            reward_rates = np.where(killed, remaining, reward_rates)

        staying, turning = jumps[..., :ups], jumps[..., ups:]
        times = bands.convergent(chains.fundamental(staying, turning.sum(-1) + killing[..., 0]))
        lost_on_arrival = 0.0
        if boundary.on_arrival is not None:
            vector = self._vector[phases]
            switch = boundary.on_arrival[np.ix_(phases, phases)] * (vector / vector[:, None])
            times, lost_on_arrival = switch @ times, 1 - switch.sum(1, keepdims=True)
        stay = bands.excursion(times @ turning, times @ killing + lost_on_arrival)
        return Ceiling(k, stay, times @ reward_rates, times.sum(-1, keepdims=True))
