"""The limit of ever wider bands, whose return matrices are Psi and its mirror."""

import numpy as np

from fluidq.errors import AccuracyError
from fluidq.numerics import EPSILON, TINY, bands, chains
from fluidq.numerics.bands import Band, Doublings
from fluidq.numerics.reduction import Walk

MOST_DOUBLINGS = 1100  # enough to span all of floating point


def solve(walk: Walk) -> Band:
    """A band so wide that both return matrices have reached their limits, Psi and its mirror.

    Under upward drift the row sums of `cross_up` are the probabilities of never returning. With
    killing, the doubling goes on until no path crosses, so the killed columns are limits too.
    """
    if np.iscomplexobj(walk.jumps) or np.iscomplexobj(walk.killing):
        norms = abs(walk.generator).sum(-1).max(-1, initial=TINY)
        start = bands.thin_band(walk, bands.THIN / norms)
    else:
        start = _cayley_band(walk)
    for wide, _ in zip(bands.doublings(walk, start), range(MOST_DOUBLINGS), strict=False):
        if settled(wide):
            return wide
    raise AccuracyError("the first-return probabilities do not settle at any width")


def settling(doublings: Doublings) -> int:
    """The first of these bands that has `settled`, or that shows that none will."""
    for k in range(MOST_DOUBLINGS):
        band = doublings[k]
        killed = np.concatenate([band.killed_up, band.killed_down], axis=-2)
        if not (abs(killed) < 1 / EPSILON).all() or settled(band):
            return k
    raise AccuracyError("the first-return probabilities do not settle at any width")


def settled(band: Band) -> bool:
    """Whether no widening can change the return matrices or the killed columns any more."""
    corners = band.cross_up[..., :1, :1] * band.cross_down[..., :1, :1]
    if abs(corners).max(initial=0.0) > EPSILON:  # most bands fail this cheap test
        return False
    sides = (band, band.mirrored())
    crossings = [abs(side.cross_up).sum(-1, keepdims=True) for side in sides]
    # A path that has crossed has about 1 / leak tries at crossing back.
    leaks = [
        crossing + abs(side.killed_up).sum(-1, keepdims=True)
        for side, crossing in zip(sides, crossings, strict=True)
    ]
    leak = np.maximum(*(rows.min(-2, keepdims=True, initial=1.0) for rows in leaks))
    for side, crossing in zip(sides, crossings, strict=True):
        coming_back = abs(side.cross_down).max(-2, keepdims=True, initial=0.0)
        if (crossing * coming_back > EPSILON * leak * abs(side.return_down) + TINY).any():
            return False
        unused = ~side.killed_up.any(-2, keepdims=True)
        if not ((crossing <= EPSILON * abs(side.killed_up) + TINY) | unused).all():
            return False
    return True


def _cayley_band(walk: Walk) -> Band:
    """A band of no true width whose doublings have the right limits, and reach them sooner.

    This is the start of the alternating-directional doubling algorithm of Wang, Wang and Li.
    """
    generator, rising = walk.generator, walk.signs > 0
    leaving = -chains.diagonal(generator)
    floor = EPSILON * leaving.max(-1, keepdims=True, initial=TINY)
    # Each shift is above every rate of leaving on its side, so no entry of the band is negative.
    up, down = (
        1.1 * np.maximum((leaving * side).max(-1, keepdims=True, initial=0.0), floor)
        for side in (rising, ~rising)
    )
    own, other = np.where(rising, up, down), np.where(rising, down, up)
    resolvent = chains.fundamental(walk.jumps, other + walk.killing.sum(-1))
    resolvent *= other[..., None]
    # The band is resolvent @ (I + Q / own). Off the diagonal that is a multiple of the resolvent.
    exits = resolvent * (1 + other / own)[..., None, :]
    chains.diagonal(generator)[...] += own
    chains.diagonal(exits)[...] = np.einsum("...ij,...ji->...i", resolvent, generator) / own
    killed = resolvent @ (walk.killing * (1 / up + 1 / down)[..., None])
    return bands.split(np.concatenate([exits, killed], axis=-1), walk.ups)
