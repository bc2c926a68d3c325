"""The highest level of a killed walk, from the phase in which each level is first reached.

The maximum exceeds x once the walk has reached x, so the transform of that event is the chance of
reaching x before being killed, over s. That of its complement is the mean time until either.

Climb to a level by the binary digits of its height. All that lies below the height reached is one
excursion, a dip, and the next band is stacked on it. With no boundary below the start, the dip is
the same at every height, and the records have the constant generator U = Q++ + Q+- Psi-hat: the
upward factor of the Wiener-Hopf factorisation. Each level then costs vectors only; with a boundary
it costs matrices. Either way a Taylor series covers what is left below the last digit. Rewards are
scaled as in `side`.

References
----------
L. C. G. Rogers (1994). Fluid models in queueing theory and Wiener-Hopf factorization of Markov
chains. Annals of Applied Probability 4.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fluidq.in_time.side import Region, RewardBand, Side
from fluidq.numerics import Array, bands, chains, flux
from fluidq.numerics.bands import Band
from fluidq.numerics.exponentials import Taylor, taylor_sum


class _Record(NamedTuple):
    """The state on first reaching some height.

    For several heights, the first two arrays get a row for each if the dip is the same. Otherwise
    all five get a new first axis.
    """

    arrival: Array
    """The chance of arriving in each phase, (S, 1, u)."""
    reward: Array
    """The mean reward so far, (S, 1, 1)."""
    dip_return: Array
    """The phase in which a dip from this height ends, (S, d, u)."""
    dip_killed: Array
    """The chance that it does not end, (S, d, 1)."""
    dip_reward: Array
    """Its mean reward, (S, d, 1)."""

    @property
    def dip(self) -> Band:
        return bands.excursion(self.dip_return, self.dip_killed).mirrored()

    def take(self, heights: Array | None) -> "_Record":
        """Each array, indexed on its first axis. None adds that axis."""
        return _Record(*(block[heights] for block in self))


class _Ladder(NamedTuple):
    """The bands by which to climb, each list with the decay, (S, 1, 1), that scales it."""

    decay: Array
    bands: list[RewardBand]
    """For the arrivals."""
    reward_decay: Array
    reward_bands: list[RewardBand]
    """For the rewards."""


class Records:
    """The records on one `side` of the start, with the side `below` on the other."""

    def __init__(self, side: Side, below: Side) -> None:
        self._side, self._below = side, below
        self._visits: dict[int, Array] = {}

    def at(
        self, first: Array, before: Array, x: Array, region: Region, weights: Array
    ) -> tuple[Array, Array]:
        """As `Side.level`, for the highest level. "beyond" is the mean of `weights` on reaching x.

        `first`, (S, 1, u), is the law of the first departure upwards, and `before`, (S, 1, 1), the
        reward until then. `weights` has the shape (S, u, 1).
        """
        side, dip = self._side, self._below.excursion
        widest = max(side.doublings.digits(x.max()) - 1, 0)
        for_arrivals = for_rewards = side.scaled(widest, within=region == "within")
        if region == "density":  # it needs the reward of a dip with no decay taken out
            for_rewards = side.scaled(widest, within=True, rescale=False)
        ladder = _Ladder(*for_arrivals, *for_rewards)

        # "beyond" uses no reward, so any column of the right shape will do.
        dip_reward = dip.killed_up if region == "beyond" else self._below.excursion_reward
        start = _Record(first, before, dip.return_down, dip.killed_up, dip_reward)
        climb = self._with_growing_dip if self._below.ceiling else self._with_constant_dip
        return climb(start, ladder, x, region, weights), ladder.decay[:, 0]

    def _with_constant_dip(
        self, state: _Record, ladder: _Ladder, x: Array, region: Region, weights: Array
    ) -> Array:
        """The values, (S, X), when there is no boundary below the start."""
        side, doublings, within = self._side, self._side.doublings, region == "within"
        digits, height, remainder = flux.route(doublings.unit, doublings.digits(x.max()), x)
        for digit in digits:
            if digit.k not in self._visits:
                self._visits[digit.k] = _visits(state, doublings[digit.k])
            higher = self._step(state, ladder, digit.k, self._visits[digit.k])
            state = state._replace(
                arrival=digit.join(state.arrival, higher.arrival),
                reward=digit.join(state.reward, higher.reward),
            )

        # The remainder is covered by a Taylor series of exp(U y).
        ups = side.walk.ups
        generator = side.generator[:, :ups, :ups] + side.walk.peak_rates @ state.dip_return
        column = weights if region == "beyond" else self._reward_rates(state.dip_reward)
        series = Taylor(generator, column, doublings.unit)
        value = series.weighed(state.arrival[:, height], remainder, integral=within)
        if within:
            value = value + state.reward[:, height, 0]
        return value * np.exp((side.tilt + ladder.decay)[:, 0] * remainder)

    def _with_growing_dip(
        self, state: _Record, ladder: _Ladder, x: Array, region: Region, weights: Array
    ) -> Array:
        """The same when there is one, so that each height has a dip of its own."""
        side, doublings = self._side, self._side.doublings
        digits, height, remainder = flux.route(doublings.unit, doublings.digits(x.max()), x)
        state = state.take(None)
        for digit in digits:
            if len(digit.climb):
                lower, band = state.take(digit.climb), doublings[digit.k]
                visits = _visits(lower, band)
                higher = _deepened(self._step(lower, ladder, digit.k, visits), band, visits)
                pairs = zip(state.take(digit.stay), higher, strict=True)
                state = _Record(*(np.concatenate(pair) for pair in pairs))
        state = state.take(height)
        if remainder.any() or region == "density":
            value = self._across_remainder(state, remainder, region, weights)
        else:
            value = state.reward if region == "within" else state.arrival @ weights
        return value[..., 0, 0].T * np.exp((side.tilt + ladder.decay)[:, 0] * remainder)

    def _across_remainder(self, state: _Record, y: Array, region: Region, weights: Array) -> Array:
        """The value at the top of a strip of width y on top of each dip, (X, S, 1, 1).

        The caller still has to scale it by exp(rate y). Let v be what a path will collect:

            v(bottom) = exp(C Q y) v(top) + the integral from 0 to y of exp(C Q z) C r,

        where C holds the signs of the phases and r the reward rates. The rising phases of v(top)
        are given. Its falling phases follow from the dip, which ends by the matrix G and collects
        e: v-(bottom) = G v+(bottom) + e.
        """
        side, ups = self._side, self._side.walk.ups
        falling = self._falling_columns.at(y, integral=False)  # (X, S, m, d)
        # The dip's equation is linear in v-(top). The inverse of its matrix counts the falls
        # through the bottom, by phase, of a path that enters at the top.
        matrix = falling[..., ups:, :] - state.dip_return @ falling[..., :ups, :]
        descents = chains.dominant_inverse(matrix)  # (X, S, d, d)
        # If their mean number after the first is infinite, the value must be NaN too.
        falls = bands.convergent(falling[..., ups:, :] @ descents.sum(-1, keepdims=True))
        descents = np.where(np.isnan(falls), np.nan, descents)

        def solved(known: Array, dip_reward: Array | float) -> tuple[Array, Array]:
            """v+(bottom) and v-(top), from the share of v(bottom) that is not due to v-(top)."""
            rising = known[..., :ups, :]
            from_top = descents @ (dip_reward + state.dip_return @ rising - known[..., ups:, :])
            return rising + falling[..., :ups, :] @ from_top, from_top

        if region != "beyond":
            rewards = side.reward_from_bottom.at(-y, integral=True)
            collected, dip_reward = solved(rewards, state.dip_reward)
            if region == "within":
                return state.reward + state.arrival @ collected
            weights = self._reward_rates(dip_reward)
        at_top = np.zeros((*falling.shape[:-1], 1), np.result_type(falling, weights))
        at_top[..., :ups, :] = weights
        columns = at_top.swapaxes(0, -1)  # side by side, (1, S, m, X), for one product per s
        known = taylor_sum(columns, lambda term: self._downwards @ term * y).swapaxes(0, -1)
        return state.arrival @ solved(known, 0.0)[0]

    @cached_property
    def _downwards(self) -> Array:
        """C Q, (S, m, m)."""
        return self._side.walk.signs[:, None] * self._side.generator

    @cached_property
    def _falling_columns(self) -> Taylor:
        """The columns of exp(C Q y) that belong to the falling phases."""
        walk, matrix = self._side.walk, self._downwards
        identity = np.broadcast_to(np.eye(walk.size), matrix.shape)
        return Taylor(matrix, identity[..., walk.ups :], self._side.doublings.unit)

    def _step(self, state: _Record, ladder: _Ladder, k: int, visits: Array) -> _Record:
        """The state after crossing band k of the ladder."""
        factor = np.exp((self._side.tilt + ladder.reward_decay) * self._side.doublings.width(k))
        return _crossed(state, visits, ladder.bands[k].band, ladder.reward_bands[k], factor)

    def _reward_rates(self, dip_reward: Array) -> Array:
        """The reward of each rising phase, dips included, per unit by which the record grows."""
        walk = self._side.walk
        return self._side.reward_rates[:, : walk.ups] + walk.peak_rates @ dip_reward


def _visits(state: _Record, band: Band) -> Array:
    """The visits to the interface between the dip and a band on top of it, (S, d, d)."""
    return bands.convergent(bands.interface_visits(state.dip, band))


def _crossed(
    state: _Record, visits: Array, band: Band, rewards: RewardBand, factor: Array
) -> _Record:
    """The state at the top of a band. `factor` moves the earlier rewards to the scale of that top.

    Let a dip end by the matrix G and collect e, and let V be the `visits`. A row p of arrivals at
    the bottom becomes p (I + Psi V G) Lambda at the top. With u the band's own reward, a path that
    falls through the bottom collects f = V (e + G u) until it reaches the top, so the crossing
    collects p (u + Psi f).
    """
    after_falling = visits @ (factor * state.dip_reward + state.dip_return @ rewards.up)
    entries = state.arrival + state.arrival @ band.return_down @ visits @ state.dip_return
    collected = state.arrival @ (rewards.up + band.return_down @ after_falling)
    return state._replace(
        arrival=entries @ band.cross_up,
        reward=factor * state.reward + collected,
        dip_reward=rewards.down + rewards.band.cross_down @ after_falling,
    )


def _deepened(state: _Record, band: Band, visits: Array) -> _Record:
    """The state with this band added to its dip."""
    dip = bands.stack(state.dip, band, visits)
    return state._replace(dip_return=dip.return_up, dip_killed=dip.killed_down)
