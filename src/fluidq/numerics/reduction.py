"""From time to distance: the phase process as the level sees it.

Cut out the time spent at rate zero and measure the rest by how far the level moves. What remains
has rates +1 and -1 only, and hits every level in the same phases as the original.

References
----------
S. Asmussen (1995). Stationary distributions for fluid flow models with or without Brownian
noise.
"""

from dataclasses import dataclass

import numpy as np

from fluidq.numerics import Array, chains


@dataclass(frozen=True, eq=False)
class Walk:
    """A level that moves at rate +1 in the first `ups` phases and at rate -1 in the others.

    `jumps` holds the rates of phase changes per unit of distance; its diagonal is ignored.
    `killing` has one column for each way in which a path may be stopped, and may have none.
    Leading axes are a batch, and entries may be complex.

    Near zero drift, rounding the rates changes the drift by much of its size. A walk may therefore
    carry the true `drift`, with `flux`, the long-run distance covered in each phase.
    """

    jumps: Array
    killing: Array
    ups: int
    flux: Array | None = None
    drift: float = 0.0

    @property
    def size(self) -> int:
        return self.jumps.shape[-1]

    @property
    def signs(self) -> Array:
        return np.where(np.arange(self.size) < self.ups, 1.0, -1.0)

    @property
    def generator(self) -> Array:
        return chains.generator(self.jumps, self.killing.sum(-1))

    @property
    def norm(self) -> float:
        """The generator's largest row norm. No feature in the level is finer than its inverse."""
        return float(abs(self.generator).sum(-1).max(initial=0.0))

    @property
    def peak_rates(self) -> Array:
        """The block from rising to falling phases."""
        return self.jumps[..., : self.ups, self.ups :]

    @property
    def trough_rates(self) -> Array:
        """The block from falling to rising phases."""
        return self.jumps[..., self.ups :, : self.ups]

    def mirrored(self) -> "Walk":
        """The same walk upside down."""
        order = np.roll(np.arange(self.size), -self.ups)
        jumps = self.jumps[..., order[:, None], order]
        flux = None if self.flux is None else self.flux[order]
        return Walk(jumps, self.killing[..., order, :], self.size - self.ups, flux, -self.drift)

    def climb(self) -> "Walk":
        """The rising phases alone, stopped at the first peak.

        Its killing columns are the falling phases, and then those of this walk.
        """
        rising = slice(None, self.ups)
        killing = np.concatenate([self.peak_rates, self.killing[..., rising, :]], axis=-1)
        return Walk(self.jumps[..., rising, rising], killing, self.ups)

    def turn(self) -> Array:
        """How the climb from each rising phase ends: probabilities of its killing columns."""
        climb = self.climb()
        return chains.absorption(climb.jumps, climb.killing)


@dataclass(frozen=True, eq=False)
class Reduction:
    """A walk, with what is needed to go back to the original phases."""

    walk: Walk
    moving: Array
    """The original index of each phase of the walk: rising phases, then falling ones."""
    still: Array
    speeds: Array
    """Absolute rates of the moving phases."""
    rest: Array
    """Mean time in each still phase per unit of time in each moving phase."""
    pause: Array
    """Mean time in each still phase, from each, before the next moving one."""
    resume: Array
    """From each still phase, the probability of each moving phase being the next."""

    def occupancy(self, flux: Array) -> Array:
        """Time in each original phase, given the distance covered in each phase of the walk."""
        time = flux / self.speeds
        order = np.argsort(np.concatenate([self.moving, self.still]))
        return np.concatenate([time, time @ self.rest], axis=-1)[..., order]


def reduce(
    generator: Array, rates: Array, discount: Array | None = None, *, stopping: Array | None = None
) -> Reduction:
    """The reduction of a fluid model, stopped at rate `discount` per unit of time if one is given.

    `discount` may be a complex array; its shape becomes the batch shape, and the walk has one
    killing column. Exit probabilities then are Laplace transforms of exit times. `stopping` is the
    same with a last axis, for a rate that depends on the phase.
    """
    up, down, still = (np.flatnonzero(test) for test in (rates > 0, rates < 0, rates == 0))
    moving = np.concatenate([up, down])
    speeds = abs(rates[moving])
    if discount is not None:
        stopping = np.multiply.outer(discount, np.ones(len(rates)))
    stop = np.zeros((len(rates), 0)) if stopping is None else stopping[..., None]

    wake = generator[np.ix_(still, moving)]
    exits = wake.sum(-1) + stop[..., still, :].sum(-1)
    pauses = np.broadcast_to(generator[np.ix_(still, still)], (*exits.shape, len(still)))
    pause = chains.fundamental(pauses, exits)
    rest = generator[np.ix_(moving, still)] @ pause

    jumps = rest @ wake
    jumps += generator[moving][:, moving]
    chains.diagonal(jumps)[...] = 0
    killing = stop[..., moving, :] + rest @ stop[..., still, :]
    walk = Walk(jumps / speeds[:, None], killing / speeds[:, None], len(up))
    return Reduction(walk, moving, still, speeds, rest, pause, pause @ wake)
