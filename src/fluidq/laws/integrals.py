"""The mean of a function of a quantity whose tails are costly, and known only approximately.

E g(X) - g(c) is the integral of g' times the upper tail above c, less that of g' times the lower
tail below it. Growing steps from c first find where the integral comes from, and its size.
Clenshaw and Curtis's rule is then applied on panels, which are split until their error is small
beside that size. Its nodes include both ends, so no fall of a monotone tail can hide between them.

References
----------
L. N. Trefethen (2008). Is Gauss quadrature better than Clenshaw-Curtis? SIAM Review 50.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from fluidq.numerics import TINY, Array
from fluidq.numerics.accuracy import Approximation

TailFunction = Callable[[Array, Array, bool], Approximation]
"""The tail at some points, given a negligible error at each, and whether a few digits will do."""
Weighted = Callable[[Array, Any], Array]
"""g'(x) p at points x, where |g'| is convex, as it is for a power or an exponential.

Far out g' alone may overflow, before the tail p makes it small.
"""

_NODES = chebyshev.chebpts2(17)  # follows a fall by a factor of a hundred to eight digits
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_WEIGHTS = np.array([0 if k % 2 else 1 / (1 - k**2) for k in range(len(_NODES))]) @ _FIT
_LEAST_SHARE = 1e-9  # of the integral; a stretch of the tail that adds less is left out
_PANEL_SHARE = 1e-7  # for a panel's last coefficients, which far exceed its error
_MOST_PANELS = 400  # in one round; more than the kinks can explain means noise


@dataclass
class TailIntegral:
    """E g(X) - g(centre). `tail` is the upper one from the centre on, and else the lower one."""

    tail: TailFunction
    weighted: Weighted
    centre: float
    breaks: Array
    scale: float
    node_share: float
    """The share of the integral that is negligible as the error of one value."""
    size: float = 0.0
    """About the size of the integral, from below. It grows as more is found."""
    gross: float = 0.0
    """The integral of the absolute value."""
    error: float = 0.0

    def over(self, support: tuple[float, float], deep: bool) -> Any:
        """The integral. `deep` says that a tail can be followed until it underflows.

        The lower tail of a buffer is always followed to the end, where a weight may be largest.
        """
        # The likelier side goes first, since its size may excuse the other from any work.
        upper = self._at(self.centre, 0.1)[0] > 0.5
        total = 0.0
        for end in support[::-1] if upper else support:
            if end != self.centre:
                total += math.copysign(1, end - self.centre) * self._panels(self._edges(end, deep))
        return total

    def _at(self, x: float, negligible: float) -> tuple[float, float]:
        """A few digits of the tail at one point, and their error."""
        found = self.tail(np.array([x]), np.array([max(negligible, TINY)]), True)
        return float(found.value[0]), float(found.error[0])

    def _slope(self, x: float, factor: float) -> float:
        return float(abs(self.weighted(np.array([x]), factor))[0])

    def _negligible(self, weights: Any) -> Any:
        """The error that does not matter in a tail that counts with these weights."""
        share = self.node_share * self.size
        return np.maximum(share / np.maximum(abs(weights), share + TINY), TINY)

    def _edges(self, end: float, deep: bool) -> Array:
        """Edges towards `end` at distances that grow fourfold, as far as the tail matters.

        Each step's share of the integral is taken as g' times the tail times the distance. The last
        edge is the one after the last share that counts. A later share could count again if g'
        grows. So where the tail is accurate that far, the steps go on until it underflows, or is
        too small to count even if it were to stay at that size up to the end.
        """
        centre = self.centre
        sign, room = math.copysign(1, end - centre), abs(end - centre)
        distance = min(self.scale, room / 2)
        # One value here only sizes the integral, so it may be a hundred times coarser.
        enough = 100 * self._negligible(self._slope(centre + sign * distance, distance))
        top, doubt = self._at(centre if sign > 0 else math.nextafter(centre, end), enough)
        # First inwards, until the tail is still half of what it is at the centre.
        coarse = max(top / 100, enough)
        while top > max(doubt, enough) and centre + sign * distance / 16 != centre:
            if self._at(centre + sign * distance, coarse)[0] >= top / 2 - doubt or distance < TINY:
                break
            distance /= 16

        edges, last, left_out = [centre], 1, 0.0
        while edges[-1] != end:
            edges.append(centre + sign * distance if distance < room else end)
            x, distance = math.nextafter(edges[-1], centre), min(distance, room)
            enough = 100 * self._negligible(self._slope(x, distance)) if self.size else coarse
            value, error = self._at(x, enough)
            share, doubt = self._slope(x, value * distance), self._slope(x, error * distance)
            if not math.isfinite(share) or distance > 1e290:
                self.error = math.inf
                break
            self.size = max(self.size, share - doubt)
            if share > max(doubt, _LEAST_SHARE * self.size):
                last, left_out = len(edges), 0.0
            elif last == len(edges) - 1:
                left_out = share + doubt
            exhausted = self._nothing_left(x, end, value + error)
            if last < len(edges) and (exhausted or not (deep or end == 0)):
                break
            distance *= 4
        self.error += left_out
        return np.array(edges[: last + 1])

    def _nothing_left(self, x: float, end: float, tail: float) -> bool:
        """Whether a tail of this size at x adds nothing from there to the end."""
        if tail < 1e10 * TINY:
            return True
        if math.isinf(end):
            return False
        # |g'| is convex, so it is largest at one of the two ends.
        rest = tail * abs(end - x)
        with np.errstate(over="ignore", invalid="ignore"):
            return all(self._slope(point, rest) < _LEAST_SHARE * self.size for point in (x, end))

    def _panels(self, edges: Array) -> Any:
        """The integral of g' times the tail between the outermost edges."""
        inner = self.breaks[(self.breaks > edges.min()) & (self.breaks < edges.max())]
        panels, total = list(pairwise(np.union1d(edges, inner))), 0.0
        while 0 < len(panels) <= _MOST_PANELS and math.isfinite(self.error):
            left, right = np.array(panels).T
            width = right - left
            # A panel ends just before its right edge, where an atom may sit.
            x = left[:, None] + np.outer(width, (_NODES + 1) / 2)
            x = np.minimum(x, np.nextafter(right, left)[:, None])
            weights = np.outer(width, _WEIGHTS)
            negligible = self._negligible(self.weighted(x, weights))
            found = self.tail(x.ravel(), negligible.ravel(), False)
            tails, errors = found.value.reshape(x.shape), found.error.reshape(x.shape)
            values, doubts = self.weighted(x, tails), abs(self.weighted(x, errors))
            misfit = width * abs(values @ _FIT[-3:].T).max(1)
            # A level is itself rounded, which shows where the law is steep for its position.
            grain = 8 * np.spacing(abs(x).max(1)) * abs(values).max(1)
            done = misfit <= _PANEL_SHARE * self.size + width * doubts.mean(1) + grain
            total += (weights * values)[done].sum()
            self.gross += abs(weights * values)[done].sum()
            self.error += (weights * doubts)[done].sum() + misfit[done].sum() / len(_NODES)
            unsettled = zip(left[~done], right[~done], x[~done], tails[~done], strict=True)
            panels = [piece for panel in unsettled for piece in _pieces(*panel)]
        self.error += math.inf if panels else 0.0
        return total


def _pieces(left: float, right: float, x: Array, p: Array) -> list[tuple[float, float]]:
    """A panel, cut round two nodes that have nearly all its fall between them, or else halved."""
    falls = abs(np.diff(p))
    steepest = int(falls.argmax())
    sudden = falls[steepest] > 0.9 * falls.sum()
    cuts = x[steepest : steepest + 2] if sudden else [(left + right) / 2]
    return list(pairwise(np.unique([left, *cuts, right])))
