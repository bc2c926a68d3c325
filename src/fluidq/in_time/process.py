"""A fluid process between two boundaries, and the parts into which its paths can be divided.

An inversion resolves a probability only if the same probability is not far larger at other times. A
queue that starts high is certain to be above x at first, and later is so only rarely, after it has
emptied and filled again. Each of those two classes of paths can be inverted on its own. So when
rounding leaves too few digits, the paths are divided by whether they have yet touched a boundary,
turned round, or changed speed. Each part is again a process, with killing or with a flag on the
phase, and the parts add up with no subtraction.

References
----------
K. L. Chung (1967). Markov Chains with Stationary Transition Probabilities. Springer. Taboo
probabilities, and the division at a first entrance.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from fluidq.in_time.contours import Oscillation
from fluidq.numerics import TINY, Array, chains
from fluidq.numerics.accuracy import Aim, Approximation, Cache
from fluidq.numerics.exponentials import survival

ROUNDING = 1e-13
"""Rates, or levels, that are this close are taken to differ by rounding only."""

# In horizons. If a contour needs a longer period than this, it is cheaper to divide the paths.
_WORTH_DIVIDING = 10.0


@dataclass(frozen=True, eq=False)
class Boundary:
    """A level at this `distance` from the start, which holds the process until the phase turns."""

    distance: float = math.inf
    kills: Array | None = None
    """A mask of the phases that are killed at it."""
    on_arrival: Array | None = None
    """The transition matrix by which the phase changes on arrival."""
    absorbs: bool = False
    """Whether the paths that it kills go on counting, as if they stayed there."""


@dataclass(frozen=True, eq=False)
class Process:
    """Phases with these `jumps` and net `rates`, killed at the rates `exits`, from the law `start`.

    A path counts with the `weights` of its phase. `boundaries` has one for each direction.
    """

    jumps: Array
    exits: Array
    rates: Array
    start: Array
    weights: Array
    boundaries: dict[int, Boundary]
    cache: Cache = field(default_factory=Cache)
    """Shared with its parts, so that one limit on the memory holds for all."""
    _parts: dict[int, list["Process"]] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls, generator: Array, rates: Array, start: Array, boundaries: dict[int, Boundary]
    ) -> "Process":
        """The process in which every path counts."""
        ones = np.ones(len(rates))
        return cls(chains.off_diagonal(generator), 0 * ones, rates, start, ones, boundaries)

    @cached_property
    def oscillation(self) -> Oscillation:
        return Oscillation.of(chains.generator(self.jumps, self.exits))

    @cached_property
    def starting_rates(self) -> list[float]:
        return np.unique(self.rates[self.start > 0]).tolist()

    @property
    def straight(self) -> bool:
        """Whether no path changes its rate. At a fixed time, its laws then have no density."""
        return not self.jumps[self.rates[:, None] != self.rates].any()

    def at_rate(self, rate: float) -> tuple[Array, Array]:
        """The jumps among the phases with this rate, and the rates of leaving them."""
        jumps, exits = chains.confined(self.jumps, self.rates == rate)
        return jumps, exits + self.exits[self.rates == rate]

    def atom(self, rate: float, times: Array) -> Array:
        """The mass of the paths that move at this rate from the start until each time."""
        same = self.rates == rate
        return survival(*self.at_rate(rate), self.start[same], self.weights[same], times)

    @cached_property
    def layer(self) -> float:
        """The least mean distance that one stay in a phase puts between a path and a kink."""
        # A stay moves the path off a kink at the difference between its rate and the next one.
        rates = np.union1d(self.rates, 0.0)
        gaps = np.diff(rates, prepend=-np.inf, append=np.inf)
        nearest = np.minimum(gaps[:-1], gaps[1:])[np.searchsorted(rates, self.rates)]
        return 1 / max(float((self.jumps.sum(1) / nearest).max()), TINY)

    def in_parts(
        self,
        estimate: Callable[["Process", Array, Aim], Approximation],
        points: Array,
        aim: Aim,
        boundary: int,
    ) -> Approximation:
        """`estimate(process, points, aim)`, summed over parts where rounding leaves too few digits.

        `boundary` is the direction of one at which the event in question cannot happen, or 0.
        """
        if boundary not in self._parts:
            self._parts[boundary] = self._divided(boundary)
        if not (parts := self._parts[boundary]):
            return estimate(self, points, aim)
        found = estimate(self, points, replace(aim, longest_period=_WORTH_DIVIDING))
        rounded_off = aim.lacks_digits(found.value, found.error) & ~found.near_kink
        if len(poor := np.flatnonzero(rounded_off)):
            total, aim = Approximation.zero(len(poor)), aim[poor]
            for part in parts:
                # A part needs to be accurate only beside the sum of those before it.
                at_least = (total.value - total.error).clip(0)
                aim = replace(aim, negligible=aim.allowed(at_least))
                total = total + part.in_parts(estimate, points[poor], aim, boundary)
            found.improve(poor, total)
        return found

    def _divided(self, direction: int) -> list["Process"]:
        """The first division that is still to be made. The paths that have changed come first."""
        if direction:
            boundary = self.boundaries[direction]
            if boundary.distance < math.inf and boundary.kills is None:
                return self._by_touching(direction)
        # By whether a path has yet changed the sign of its rate, or else the rate itself.
        for kinds in (np.sign(self.rates), self.rates):
            within = self.jumps * (kinds[:, None] == kinds)
            across = self.jumps - within
            unchanged = replace(self, jumps=within, exits=self.exits + across.sum(1))
            parts = [self.flagged(within, across).trimmed(), unchanged.trimmed()]
            if all(part.start.any() for part in parts):
                return parts
        return []

    def _by_touching(self, direction: int) -> list["Process"]:
        """The paths that have touched the boundary in this direction, and those that have not."""

        def with_boundary(process: Process, **changes: Any) -> Process:
            changed = replace(process.boundaries[direction], **changes)
            return replace(process, boundaries=process.boundaries | {direction: changed})

        leaving = direction * self.rates < 0
        # A path that can never leave the boundary again has no more to add.
        pruned = with_boundary(self, kills=~chains.reachable(self.jumps.T, leaving))
        if not self.boundaries[direction].distance and not self.start[leaving].any():
            return [pruned]  # every path touches it at once
        raises_flag = np.kron([[0, 1], [0, 1]], np.eye(len(leaving)))
        touched = with_boundary(pruned.flagged(self.jumps, 0 * self.jumps), on_arrival=raises_flag)
        untouched = with_boundary(self, kills=np.ones(len(leaving), bool))
        return [touched.trimmed(), untouched]

    def flagged(self, within: Array, across: Array) -> "Process":
        """Two copies of the phases. The jumps `across` lead to the second, and only it counts."""
        both, nothing = np.tile(np.arange(len(within)), 2), 0 * self.start
        copies = self._on(both, np.kron(np.eye(2), np.ones(within.shape)))
        return replace(
            copies,
            jumps=np.block([[within, across], [0 * within, self.jumps]]),
            start=np.append(self.start, nothing),
            weights=np.append(nothing, self.weights),
        )

    def trimmed(self) -> "Process":
        """The same on the phases that lie on a way from the start to a phase that counts."""
        switches = (b.on_arrival for b in self.boundaries.values() if b.on_arrival is not None)
        links = self.jumps + sum(switches)
        kept = chains.reachable(links, self.start) & chains.reachable(links.T, self.weights)
        exits = (self.exits + self.jumps @ ~kept)[kept]
        return replace(self._on(np.flatnonzero(kept), 1.0), exits=exits)

    def _on(self, phases: Array, joined: Array | float) -> "Process":
        """The process on this list of phases; `joined` marks the pairs that stay linked."""
        pairs = np.ix_(phases, phases)
        boundaries = {
            direction: replace(
                old,
                kills=None if old.kills is None else old.kills[phases],
                on_arrival=None if old.on_arrival is None else old.on_arrival[pairs] * joined,
            )
            for direction, old in self.boundaries.items()
        }
        return replace(
            self,
            jumps=self.jumps[pairs] * joined,
            exits=self.exits[phases],
            rates=self.rates[phases],
            start=self.start[phases],
            weights=self.weights[phases],
            boundaries=boundaries,
        )


def merged(rates: Array) -> Array:
    """Net rates, made equal where only rounding parts them, so that they share one atom."""
    rates = rates.copy()
    for lower, upper in pairwise(np.argsort(rates)):
        if rates[upper] - rates[lower] <= ROUNDING * abs(rates[lower]):
            rates[upper] = rates[lower]
    return rates
