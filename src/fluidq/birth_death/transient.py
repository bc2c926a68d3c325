"""The law of the level at a finite time (Section 3).

While few phases are within reach, the law has a visible kink for each of their rates, and the
solver for finite chains, which knows those, is the better one. Otherwise the double transform is
inverted, at a cost that grows only linearly with the number of rising phases.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from fluidq.birth_death import truncation
from fluidq.birth_death.continued_fractions import ZERO, upwards
from fluidq.birth_death.crossings import LevelTransform
from fluidq.erlangization.transient import transient as finite_transient
from fluidq.errors import AccuracyError, ModelError
from fluidq.laws.answers import Transient, TransientQuestion
from fluidq.laws.approximate import STEP_ASIDE, ApproximateLaw, trusted
from fluidq.models.birth_death import BirthDeathModel, chain_of
from fluidq.models.rules import Chain
from fluidq.numerics import Array, inversion
from fluidq.numerics.double_inversion import invert_twice
from fluidq.numerics.exponentials import Exponential
from fluidq.numerics.inversion import Approximation

_UNREACHED = 1e-9
_FEW_PHASES = 32
_MOST_DENSE = 150
_MOST_REACHED = 20_000


def transient(model: BirthDeathModel, asked: TransientQuestion) -> Transient:
    chain = chain_of(model)
    time, level, start = asked.time, asked.level, chain.start(asked.phase)
    first, size = reach(chain, start, time, asked.stages)
    plain = asked.stages is None and asked.reflected and asked.capacity == math.inf
    few = _FEW_PHASES if first < chain.first_rising else _MOST_DENSE  # climbing alone is cheap
    if not np.ptp(chain.rates[first:size]):  # with one rate, the phase does not matter
        start, size = np.eye(1, first + 1, first)[0], first + 1
    if plain and chain.has_cycles and size - first > few and time > 0:
        if size > _MOST_REACHED:
            raise AccuracyError(f"{size:,} phases are within reach; the limit is {_MOST_REACHED:,}")
        settled = 1e9 * (
            1 / truncation.slowest_rate(chain) + level / -chain.drift
        )  # nothing moves after it
        return Transient(Level(chain, min(time, settled), start, level, size))
    if size - first > _MOST_DENSE and time > 0 and not chain.finite:
        raise ModelError(
            f"stages, a capacity and reflected=False need at most {_MOST_DENSE} phases within "
            f"reach, and there are {size - first:,}; drop them, or pass model.truncated({size})"
        )
    kept = asked._replace(phase=np.pad(start, (0, size - len(start)))[first:])
    return Transient(finite_transient(chain.window(first, size), kept).level)


def reach(chain: Chain, start: Array, time: float, stages: int | None) -> tuple[int, int]:
    """The range of phases that holds the chain until the horizon, all but surely (Chernoff)."""
    if chain.finite and len(chain) <= _FEW_PHASES:
        return 0, len(chain)
    lowest, ranges = int(np.flatnonzero(start)[0]), []
    # A passage by the horizon T has a chance of at most E[exp(s T)] times its transform at s.
    for power in (0.5, 4.0, 20.0):
        if stages is None or power < stages:
            growth = math.exp(power) if stages is None else (1 - power / stages) ** -stages
            s, chance = power / min(max(time, 1e-100), 1e100), _UNREACHED / growth
            size = truncation.depth(chain, len(start) - 1, s, chance)
            side = upwards(chain, 0, size, s)
            steps = side.inward / side.pivots(ZERO)
            ranges.append((int((np.cumprod(steps[lowest:0:-1]) < chance).sum()) - 1, size))
    return max(0, *(first for first, _ in ranges)), min(size for _, size in ranges)


class Level(ApproximateLaw):
    """The level at a fixed time, from the double transform."""

    _rtol = _noise = 1e-7

    def __init__(self, chain: Chain, time: float, start: Array, level: float, size: int) -> None:
        self._chain, self._time, self._start, self._level = chain, time, start, level
        self._rates = rates = chain.read(size).rates[:size]
        self._rise, self._fall = float(rates.max()), float(-rates.min())
        self._shortest = min(time, 1 / (chain.birth + chain.death)[:size].max())
        self._scale = self._rise * math.sqrt(self._shortest * time) / 16
        self._since_floor = time - level / self._fall
        self._known: dict[bytes, LevelTransform] = {}
        self._totals: dict[tuple[Any, ...], Array] = {}

    def support(self) -> tuple[float, float]:
        least = max(self._level - self._fall * self._time, 0.0)
        return least, self._level + self._rise * self._time

    def _flows(self, s: Array) -> LevelTransform:
        if (key := s.tobytes()) not in self._known:
            if len(self._known) * len(self._rates) * self._chain.first_rising > 1e6:
                self._known.clear()
            self._known[key] = LevelTransform(
                self._chain, s, self._start, self._level, len(self._rates)
            )
        return self._known[key]

    @cached_property
    def _runs(self) -> dict[float, float]:
        """The atoms of the paths whose rate never changes, unless they have met the floor."""
        atoms, start = {}, np.pad(self._start, (0, len(self._rates) - len(self._start)))
        for rate in np.unique(self._rates[start > 0]):
            if (place := self._level + rate * self._time) < 0 or not (self._level or rate > 0):
                continue
            same = np.flatnonzero(self._rates == rate)
            ups, downs = self._chain.birth[same], self._chain.death[same]
            ups = ups * (same + 1 < len(start))
            joined = np.diff(same) == 1
            jumps = np.diag(ups[:-1] * joined, 1) + np.diag(downs[1:] * joined, -1)
            exits = ups * ~np.append(joined, False) + downs * ~np.append(False, joined)
            kept = Exponential(jumps, exits).forward(
                np.append(start[same], 0), np.array([self._time])
            )
            atoms[float(place)] = float(kept[0, :-1].sum())
        return atoms

    @cached_property
    def _empty(self) -> float:
        if self._since_floor <= 0:
            return 0.0
        found = inversion.invert_times(
            lambda s: s * self._flows(s).empty.sum(-1), np.array([self._since_floor]), most=1000
        )
        return float(trusted(found, np.zeros(1), STEP_ASIDE)[0].clip(0, 1))

    def _atoms(self) -> dict[float, float]:
        return self._runs | {0.0: self._empty + self._runs.get(0.0, 0.0)}

    def _piece(self, name: str, time: Array, distance: Array, tail: bool) -> Approximation:
        """One flow at these distances, `time` after its fastest phase could have got there."""
        unit = 1.0 if tail else self._scale

        def transform(s: Array, xi: Array) -> Array:
            if (key := (name, tail, s.tobytes(), xi[0], len(xi))) not in self._totals:
                self._totals[key] = getattr(self._flows(s), name).delayed(xi, tail)
            return self._totals[key] * unit

        # Both ends are jumps that the inversion cannot stand on, so keep just inside them.
        soonest = self._shortest * (1e-9 if tail else 1e-6)
        nearest = soonest * abs(self._rates[self._rates != 0]).min()
        value, error = invert_twice(transform, time.clip(soonest), distance.clip(nearest))
        return Approximation(value / unit, error / unit)

    def _estimate(self, x: Array, density: bool) -> Approximation:
        """P(level > x), or the density."""
        tail = not density
        greatest, below, started = self.support()[1], x < self._level, self._level > 0
        value, error = below * float(tail), np.zeros(len(x))
        after_floor = self._since_floor - x / self._rise
        pieces = (
            ("floor", after_floor > 0 if started else x <= greatest, after_floor, x),
            ("above", ~below & started, (greatest - x) / self._rise, x - self._level),
            ("below", below, self._time - (self._level - x) / self._fall, self._level - x),
        )
        for name, where, time, distance in pieces:
            if where.any():
                piece = self._piece(name, time[where], distance[where], tail)
                value[where] += -piece.value if tail and name == "below" else piece.value
                error[where] += piece.error
        return Approximation(value, error)

    def _sf(self, x: Array) -> Array:
        found = self._estimate(x, False)
        value = trusted(found, x, STEP_ASIDE)
        return np.where(value < np.minimum(found.error, self._noise), 0.0, value)

    def _cdf(self, x: Array) -> Array:
        return 1 - self._sf(x)

    def _pdf(self, x: Array) -> Array:
        return self._estimate(x, True).value
