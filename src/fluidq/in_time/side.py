"""The levels on one side of the start, and the time that a killed walk spends among them.

This is equation (4) of `fluidq.in_time`, from bands. A distance is a sum of widths `unit * 2**k`
and a remainder. Halve the side again and again towards that distance. At each halving, find the
flux through the middle, and add up the reward collected in the half that is left behind. A Taylor
series covers the remainder.

Scaling
-------
The walks may be tilted: their flux at height y is then the true one times exp(tilt y). What is left
may still underflow, so a further rate of `decay` is taken out. With rate = tilt + decay,

    the flux that is stored at height y = the true flux * exp(rate y).

A reward is stored in the scale of one edge of its band: the bottom for the region "beyond", and the
top for "within". To move it to a wider band then takes a factor of at most 1, so nothing overflows,
if the rate is at least 0 for "beyond" and at most 0 for "within". The tilt must have that sign.

References
----------
A. da Silva Soares and G. Latouche (2006). Matrix-analytic methods for fluid queues with finite
buffers.
"""

from dataclasses import replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from fluidq.numerics import Array, bands, flux, riccati
from fluidq.numerics.bands import Band, Doublings
from fluidq.numerics.exponentials import Taylor

Region = Literal["within", "beyond", "density"]
"""What lies on the start's side of a level, what lies beyond it, or the density there."""

_SMALL = 1e-100  # a crossing that is less likely is rescaled, so that its square does not underflow


class Ceiling(NamedTuple):
    """The boundary at the end of a side."""

    k: int
    """Its distance is the width of band k."""
    stay: Band
    """A stay at it, as an excursion."""
    reward: Array
    """The mean reward of that stay, (S, u, 1)."""
    blocked: Array
    """The mean distance that the level would have risen during it, (S, u, 1)."""


class RewardBand(NamedTuple):
    """A band with its crossings scaled, and the mean reward that a path collects inside it."""

    band: Band
    up: Array
    """After entering at the bottom, (S, u, 1)."""
    down: Array
    """After entering at the top, (S, d, 1)."""


class _Scaling(NamedTuple):
    """A rate of decay, (S, 1, 1), with what has been worked out for it."""

    decay: Array
    crossings: list[Array]
    """The scaled `cross_up` of each band; empty if the decay is 0."""
    bands: list[RewardBand]


class Side:
    """The levels above a start, for a batch of S walks. Below it, use the mirrored walks.

    `tilt` has the shape (S,). `reward_rates`, (S, m, 1), is per unit of flux and of distance.
    """

    def __init__(
        self, doublings: Doublings, tilt: Array, reward_rates: Array, ceiling: Ceiling | None = None
    ) -> None:
        self.doublings, self.walk, self.ceiling = doublings, doublings.walk, ceiling
        self.tilt, self.reward_rates = tilt[:, None, None], reward_rates
        self._scalings: dict[tuple[bool, int | None], _Scaling] = {}

    @cached_property
    def generator(self) -> Array:
        """Q, the generator without the tilt, (S, m, m)."""
        return self.walk.generator - self.tilt * np.diag(self.walk.signs)

    @cached_property
    def _last(self) -> int:
        """The band that reaches the ceiling, or else the first that nothing crosses."""
        return self.ceiling.k if self.ceiling else riccati.settling(self.doublings)

    @cached_property
    def excursion(self) -> Band:
        """From the start, upwards, until the first return to it. `return_down` is Psi or G."""
        if not self.walk.ups:
            return bands.excursion(self.walk.peak_rates, self.reward_rates[:, :0])
        if self.ceiling is None:
            wide = self.doublings[self._last]
            return bands.excursion(wide.return_down, wide.killed_up)
        if not self.doublings.unit:  # the start is on the ceiling
            return self.ceiling.stay
        whole, stay = self.doublings[self._last], self.ceiling.stay
        return bands.stack(whole, stay, bands.convergent(bands.interface_visits(whole, stay)))

    def solve_riccati(self, entrywise: bool) -> None:
        """Find the `excursion` of a side with no ceiling by `riccati.solve`, not from its bands."""
        wide = riccati.solve(self.walk, entrywise)
        lost = wide.killed_up + wide.cross_up.sum(-1, keepdims=True)
        self.excursion = bands.excursion(wide.return_down, lost)

    @cached_property
    def excursion_reward(self) -> Array:
        """The mean reward of that excursion, (S, u, 1)."""
        ceiling = self.ceiling
        if not self.walk.ups:
            return self.reward_rates[:, :0]
        if ceiling and not self.doublings.unit:
            return ceiling.reward
        _, scaled = self.scaled(self._last, within=False, rescale=False)
        whole = scaled[-1]
        if ceiling is None:
            return whole.up
        # As in `_doubled`, with the stay at the ceiling for the upper half.
        at_ceiling = ceiling.reward * np.exp(-self.tilt * self.doublings.width(self._last))
        visits = bands.convergent(bands.interface_visits(self.doublings[self._last], ceiling.stay))
        after_falling = visits @ (whole.down + whole.band.return_up @ at_ceiling)
        after_rising = at_ceiling + ceiling.stay.return_down @ after_falling
        return whole.up + whole.band.cross_up @ after_rising

    def blocked(self, departures: Array) -> Array:
        """The mean rise that the ceiling blocks, (S,), given the n of (3)."""
        if self.ceiling is None:
            return np.zeros(len(departures))
        arrivals, stay = departures, self.ceiling.stay
        if self.doublings.unit:  # or else the start is on the ceiling
            whole = self.doublings[self._last]
            visits = bands.interface_visits(whole, stay)
            arrivals, _ = bands.interface_crossings(whole, stay, visits, departures, 0.0)
        return (arrivals @ self.ceiling.blocked)[:, 0, 0]

    def level(
        self, departures: Array, elsewhere: Array, x: Array, region: Region
    ) -> tuple[Array, Array]:
        """The reward in a region at each distance x, (S, X), and the decay, (S, 1).

        The true reward is that value times exp(-(tilt + decay) x). `departures`, (S, 1, u), is the
        n of (3). `elsewhere`, (S, 1, 1), is the reward at the start and on its other side.
        """
        within, doublings = region == "within", self.doublings
        count = self._last if self.ceiling else doublings.digits(x.max())
        decay, scaled = self.scaled(count, within)
        rate = self.tilt + decay

        # Start with one interval that holds every x: the band `count`, under an excursion.
        above = self.ceiling.stay if self.ceiling else self.excursion
        visits = bands.convergent(bands.interface_visits(doublings[count], above))
        leaving_top, down = bands.interface_crossings(
            scaled[count].band, above, visits, departures, 0.0
        )
        up, total = departures, elsewhere
        if region == "beyond":
            total = leaving_top @ (self.ceiling.reward if self.ceiling else self.excursion_reward)

        # Halve it. There is a row for each of the N intervals that hold an x: `up`, (S, N, u),
        # enters at its bottom and `down`, (S, N, d), at its top. `total`, (S, N, 1), is the reward
        # below it ("within") or above it ("beyond"). `rise` and `fall` cross its middle.
        digits, interval, remainder = flux.route(doublings.unit, count, x)
        for digit in digits:
            half, bottom, top = scaled[digit.k], up, down
            up, down, rise, fall = flux.bisect(
                half.band, doublings.visits(digit.k), digit, up, down
            )
            rescaled = total * np.exp((rate if within else -rate) * doublings.width(digit.k))
            if within:  # the upper half has the reward of the lower half below it too
                below_middle = rescaled + bottom @ half.up + fall @ half.down
                total = digit.join(total, below_middle)
            else:
                above_middle = rescaled + rise @ half.up + top @ half.down
                total = digit.join(above_middle, total)

        # Each interval is now one unit wide. Integrate to x from the edge at which `total` ends.
        bottom, top = flux.at_edges(scaled[0].band, up, down)
        edge, offset = (bottom, remainder) if within else (top, remainder - doublings.unit)
        value = self._density.weighed(edge[:, interval], offset, integral=region != "density")
        if region != "density":
            value = total[:, interval, 0] + (value if within else -value)
        return value * np.exp(rate[:, 0] * offset), decay[:, 0]

    def scaled(
        self, count: int, within: bool, rescale: bool = True
    ) -> tuple[Array, list[RewardBand]]:
        """The decay, (S, 1, 1), and the bands 0 to `count` with their rewards in its scale."""
        rescale = rescale and self._underflows(count, within)
        key = within, count if rescale else None  # with no decay, every count has the same bands
        if key not in self._scalings:
            decay, crossings = np.zeros(self.tilt.shape), list[Array]()
            if rescale:
                decay, crossings = self._without_decay(count, within)
            thinnest = self._thinnest(decay, within)
            self._scalings[key] = _Scaling(decay, crossings, [thinnest])
        scaling = self._scalings[key]
        while len(scaling.bands) <= count:
            scaling.bands.append(self._doubled(scaling, within))
        return scaling.decay, scaling.bands[: count + 1]

    def _underflows(self, count: int, within: bool) -> bool:
        """Whether the crossings of band `count` need a decay taken out, and may have one."""
        if not self.walk.ups or (within and not self.tilt.any()):
            return False
        return not (bands.largest(self.doublings[count].cross_up) > _SMALL).all()

    def _doubled(self, scaling: _Scaling, within: bool) -> RewardBand:
        """The next band of a scaling, which is made of two copies of its last.

        Let u and d be the rewards of a half, entered upwards and downwards, and V the visits to the
        interface. A path that falls through it collects f = V (d + Psi-hat u) from then on, so

            u of the whole = u + Lambda (u + Psi f),    d of the whole = d + Lambda-hat f.
        """
        k = len(scaling.bands) - 1
        half, width = scaling.bands[k], self.doublings.width(k)

        # One half lies away from the edge that sets the scale, and its rewards move to that edge.
        factor = np.exp((self.tilt + scaling.decay) * (width if within else -width))
        moved = RewardBand(half.band, factor * half.up, factor * half.down)
        lower, upper = (moved, half) if within else (half, moved)

        after_falling = self.doublings.visits(k) @ (lower.down + half.band.return_up @ upper.up)
        after_rising = upper.up + half.band.return_down @ after_falling
        up = lower.up + half.band.cross_up @ after_rising
        down = upper.down + half.band.cross_down @ after_falling

        whole = self.doublings[k + 1]
        up = up + 0 * whole.killed_up  # a band that diverges is NaN, and so must its reward be
        if scaling.crossings:
            cross_down = whole.cross_down * np.exp(-2 * width * scaling.decay)
            whole = replace(whole, cross_up=scaling.crossings[k + 1], cross_down=cross_down)
        return RewardBand(whole, up, down)

    def _without_decay(self, count: int, within: bool) -> tuple[Array, list[Array]]:
        """The decay, (S, 1, 1), of the crossings, and each band's without it, (S, u, u).

        A crossing is kept as a matrix whose largest entry is 1, and a logarithm. Where it would
        underflow, it comes from that of the half, as Lambda (I + Psi V Psi-hat) Lambda.
        """
        matrices: list[Array] = []
        logs: list[Array] = []
        for k in range(count + 1):
            matrix, log = self.doublings[k].cross_up, np.zeros(self.tilt.shape)
            if k and (small := bands.largest(matrix) < _SMALL).any():
                half, once = self.doublings[k - 1], matrices[-1]
                again = once @ half.return_down @ self.doublings.visits(k - 1) @ half.return_up
                matrix = np.where(small, (once + again) @ once, matrix)
                log = small * 2 * logs[-1]
            size = bands.largest(matrix)
            matrices.append(matrix / size)
            logs.append(log + np.log(size))
        decay = np.nan_to_num(-logs[-1] / self.doublings.width(count))
        decay = decay.clip(0, -self.tilt.real if within else None)  # tilt + decay keeps its sign
        sizes = [np.exp(log + decay * self.doublings.width(k)) for k, log in enumerate(logs)]
        return decay, [matrix * size for matrix, size in zip(matrices, sizes, strict=True)]

    def _thinnest(self, decay: Array, within: bool) -> RewardBand:
        """As `scaled`, for band 0.

        The mean reward v(y), by phase, obeys v' = -C (Q v + reward rates), where C holds the signs
        of the phases. Take the solution that is 0 at the bottom. The true one is 0 in each phase
        that leaves, so subtract its values at the top, weighed by the chance of leaving there.
        """
        band, width = self.doublings[0], self.doublings.unit
        at_top = self.reward_from_bottom.at(np.asarray(width), integral=True)
        rising, falling = at_top[..., : self.walk.ups, :], at_top[..., self.walk.ups :, :]
        up = -band.cross_up @ rising * np.exp(-self.tilt * width)
        down = falling - band.return_up @ rising

        rate = self.tilt + decay
        to_edge = np.exp(rate * width) if within else 1.0
        cross_up = band.cross_up * np.exp(decay * width)
        cross_down = band.cross_down * np.exp(-decay * width)
        scaled = replace(band, cross_up=cross_up, cross_down=cross_down)
        return RewardBand(scaled, up * to_edge, down * to_edge * np.exp(-rate * width))

    @cached_property
    def reward_from_bottom(self) -> Taylor:
        """Its integral up to y is the solution of v' = -C (Q v + reward rates) with v(0) = 0."""
        signs = -self.walk.signs[:, None]
        return Taylor(signs * self.generator, signs * self.reward_rates, self.doublings.unit)

    @cached_property
    def _density(self) -> Taylor:
        """exp(Q C y) times the reward rates: from the flux at a level to the density y higher."""
        return Taylor(self.generator * self.walk.signs, self.reward_rates, self.doublings.unit)
