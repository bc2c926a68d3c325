"""A costly transform, replaced by a rational function through a few dozen of its values.

Times that span many octaves need many contours. A transform with no delays in it varies only as
fast as the logarithm of s, so a rational function of modest degree follows it over all of them. It
is fitted on the two rays that enclose the contours, and tested between the points of the fit. By
the maximum principle, the error is no larger inside.

References
----------
Y. Nakatsukasa, O. Sete and L. N. Trefethen (2018). The AAA algorithm for rational approximation.
SIAM Journal on Scientific Computing 40.
"""

import math
import warnings
from collections.abc import Callable

import numpy as np

from fluidq.numerics import TINY, Array
from fluidq.numerics.inversion import Samples

_RAY = np.exp(1.53j)  # encloses the first hundred nodes of a standard contour
_PER_FOLD = 10  # points for each factor of e; a branch cut on the negative axis needs about eight
_TOLERANCE = 1e-10  # an inversion would magnify a larger error past any aim


def stand_in(
    transform: Callable[[Array], Array], least: float, greatest: float
) -> Callable[[Array], Samples | None] | None:
    """A cheap copy of a transform of size at most 1, for s of a size between these two.

    It gives None for an s beyond its range. There is none if the transform is too rough to copy.
    """
    from scipy.interpolate import AAA

    sizes = np.geomspace(least, greatest, math.ceil(_PER_FOLD * math.log(greatest / least)))
    s, tested = _RAY * sizes, np.arange(len(sizes)) % 4 == 2
    s = np.append(s, sizes[[0, -1]])  # the two arcs that close the region
    values, tested = transform(s), np.append(tested, [False, False])
    nodes, index = np.unique(np.append(s[~tested], s[~tested].conj()), return_index=True)
    known = np.append(values[~tested], values[~tested].conj())[index]
    with warnings.catch_warnings(action="ignore"):  # the test below decides
        fit = AAA(nodes, known, rtol=1e-14, clean_up=False)

    def enclosed(s: Array) -> Array:
        return (abs(np.angle(s)) <= np.angle(_RAY)) & (abs(s) >= least) & (abs(s) <= greatest)

    # Rounding leaves faint poles in the region, where the transform has none. They are taken out.
    stray = enclosed(fit.poles())
    poles, residues = fit.poles()[stray], fit.residues()[stray]

    def fitted(s: Array) -> Array:
        return fit(s) - (residues / (s[:, None] - poles)).sum(axis=1)

    if not (error := 3 * abs(fitted(s) - values).max()) < _TOLERANCE:
        return None

    def copy(s: Array) -> Samples | None:
        if not enclosed(s).all():
            return None
        values = fitted(s)[:, None]
        return Samples(values, 0.0, error / (abs(values) + TINY))

    return copy
