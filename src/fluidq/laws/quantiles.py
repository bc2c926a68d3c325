"""Quantiles of any law, found on whichever of its two tails is the smaller.

The quantile is bracketed by growing steps, and then between two of the law's atoms and kinks.
Chandrupatla's method then solves for the logarithm of the tail.

References
----------
T. R. Chandrupatla (1997). A new hybrid quadratic/bisection algorithm for finding the zero of a
nonlinear function without using derivatives. Advances in Engineering Software 28.
"""

from collections.abc import Callable

import numpy as np

from fluidq.errors import AccuracyError
from fluidq.numerics import TINY, Array


def search(
    tail: Callable[[Array, Array, Array], Array],
    upper: Array,
    target: Array,
    breaks: Array,
    scale: float,
    rtol: float,
) -> Array:
    """The least x at which the upper tail is at most the target, or the lower one at least it.

    `tail(x, upper, target)` gives that tail, which must be accurate only near the target.
    """
    from scipy.optimize.elementwise import find_root

    def excess(x: Array, upper: Array, target: Array) -> Array:
        """Rises with x and turns non-negative at the quantile; near linear in a light tail."""
        ratio = np.log((tail(x, upper, target) + TINY) / (target + TINY))
        return np.where(upper, -ratio, ratio)

    left, right = np.full(len(target), -np.inf), np.full(len(target), np.inf)

    def probe(x: Array, which: Array) -> None:
        reached = excess(x, upper[which], target[which]) >= 0
        right[which] = np.where(reached, x, right[which])
        left[which] = np.where(reached, left[which], x)

    probe(np.full(len(target), breaks[(len(breaks) - 1) // 2]), np.ones(len(target), bool))
    step = scale
    while (endless := np.isinf(left) | np.isinf(right)).any():
        if step > 1e300:
            raise AccuracyError("a quantile is beyond floating point")
        probe(np.where(np.isinf(left), right - step, left + step)[endless], endless)
        step *= 4
    points = np.union1d(breaks, np.nextafter(breaks, -np.inf))
    while True:
        first, stop = np.searchsorted(points, left, "right"), np.searchsorted(points, right)
        if not (among := first < stop).any():
            break
        probe(points[((first + stop) // 2)[among]], among)

    # The first or the last break may be an end of the support, where a tail falls like a power of
    # the distance. The root may then be very near it, and halving would take long to get there.
    ends = np.where(upper, np.nextafter(breaks[-1], -np.inf), breaks[0])
    while True:
        near, far = np.where(upper, [right, left], [left, right])
        closer = near + (far - near) / 16
        if not (at_end := (near == ends) & (closer != near)).any():
            break
        probe(closer[at_end], at_end)

    smooth = np.nextafter(left, np.inf) < right  # the others sit on an atom
    if smooth.any():
        bracket, args = (left[smooth], right[smooth]), (upper[smooth], target[smooth])
        tolerances = dict.fromkeys(("xrtol", "fatol"), rtol / 100)  # the tail has errors of its own
        found = find_root(excess, bracket, args=args, tolerances=tolerances)
        # With no change of sign, rounding has moved the root onto an end of the bracket.
        nearer = np.where(abs(found.f_bracket[0]) < abs(found.f_bracket[1]), *found.bracket)
        right[smooth] = np.where(found.success, found.x, nearer)
    return right
