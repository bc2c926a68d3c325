"""Excursions: from a level, upwards, until the first return to it, under some kind of ceiling.

An excursion is a band that nothing enters from the top. Its `return_down` holds the phases of
return, and its `killed_up` the probability of not returning.

References
----------
B. Sericola and M.-A. Remiche (2011). Maximum level and hitting probabilities in stochastic
fluid flows using matrix differential Riccati equations.

A. da Silva Soares and G. Latouche (2006). Matrix-analytic methods for fluid queues with finite
buffers.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fluidq.numerics import Array, bands, chains, riccati
from fluidq.numerics.bands import Band
from fluidq.numerics.reduction import Walk

LEAST_DESCENT = 1e-200  # negligible beside any other way out, and its inverse is still in range
_BATCH_ENTRIES = 1_000_000  # 8 MB for each of the few dozen arrays of a doubling


def lid(returns: Array, killed: Array) -> Band:
    """The excursion with these probabilities of returning and of being killed."""
    nothing = returns[..., :0, :]
    return Band(returns, returns[..., :0], nothing[..., :0], nothing, killed, killed[..., :0, :])


def wall(walk: Walk, turn: Array) -> Band:
    """The excursion with no room above, for a `turn` with the columns of `walk.turn()`."""
    downs = walk.size - walk.ups
    return lid(turn[..., :downs], turn[..., downs:])


def reflected(walk: Walk, width: Array | float) -> Band:
    """The excursion in a buffer that stays full at `width` until the phase next falls."""
    return bands.stack(escapable_band(walk, width), wall(walk, walk.turn()))


def escapable_band(walk: Walk, width: Array | float, known: Band | None = None) -> Band:
    """The band, with `cross_down` scaled up to LEAST_DESCENT if it would be smaller.

    Under upward drift a wide buffer empties too rarely for floating point. It still empties in
    the end, and the phase in which it does so depends only on the ratios within `cross_down`.
    `known` is the plain band, if the caller has it.
    """
    strip = known or bands.band(walk, width)
    stuck = (bands.largest(strip.cross_down) + bands.largest(strip.killed_down)) < LEAST_DESCENT
    if not stuck.any():
        return strip
    count = bands.halvings(walk, float(np.max(width)))
    halves = bands.doublings(walk, bands.thin_band(walk, np.ldexp(width, -count)))
    shape = np.ones(0)  # `cross_down` alone is doubled again, rescaled at each step
    for step, half in zip(range(count), halves, strict=False):
        shape = shape if step else half.cross_down
        shape = shape @ bands.seam_visits(half, half) @ shape
        shape = shape / bands.largest(shape)
    return replace(strip, cross_down=np.where(stuck, LEAST_DESCENT * shape, strip.cross_down))


def returns(walk: Walk, capacity: Array | float) -> Array:
    """The phases of return in a buffer of this capacity: Gamma(capacity), or Psi if infinite."""
    if walk.ups in (0, walk.size):
        return walk.peak_rates * np.zeros((*np.shape(capacity), 1, 1))
    if np.all(np.isinf(capacity)):
        return riccati.first_return(walk)
    return reflected(walk, capacity).return_down


def flagged(walk: Walk) -> Walk:
    """Two copies of the walk; a path moves from the first to the second at its first trough.

    The phases are ordered: rising before, rising after, falling before, falling after.
    """
    up, down, same = slice(None, walk.ups), slice(walk.ups, None), np.eye(2)
    jumps = chains.off_diagonal(walk.jumps)
    blocks: list[list[Array]] = [
        [np.kron(same, jumps[up, up]), np.kron(same, jumps[up, down])],
        [np.kron([[0, 1], [0, 1]], jumps[down, up]), np.kron(same, jumps[down, down])],
    ]
    killing = np.vstack([walk.killing[side] for side in (up, up, down, down)])
    return Walk(np.block(blocks), killing, 2 * walk.ups)


def by_flag(matrix: Array) -> tuple[Array, Array]:
    """Of the returns of a flagged walk from its first copy: those with no trough, and the rest."""
    ups, downs = matrix.shape[-2] // 2, matrix.shape[-1] // 2
    return matrix[..., :ups, :downs], matrix[..., :ups, downs:]


def in_batches(function: Callable[[Array], Array], widths: Array, size: int) -> Array:
    """`function(widths)` for a walk of this size, a few widths of like magnitude at a time."""
    result = np.empty(len(widths))
    magnitude = np.maximum(np.frexp(widths)[1], 0) // 8
    for group in np.unique(magnitude):
        members = np.flatnonzero(magnitude == group)
        count = min(len(members), math.ceil(len(members) * size**2 / _BATCH_ENTRIES))
        for batch in np.array_split(members, count):
            result[batch] = function(widths[batch])
    return result
