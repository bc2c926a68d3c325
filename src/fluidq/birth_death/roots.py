"""Real values of xi at which sI + xi R - T is singular, and the vectors that go with them.

The chain is reversible, so scaling by sqrt(pi_i) makes the matrix symmetric, and it is positive
definite at xi = 0. Its roots are therefore real, and at each one an eigenvalue turns negative.

- `bisect` finds a few roots to their last digit. The number of negative pivots of the continued
  fraction is the number of negative eigenvalues, and so of the roots passed: a Sturm count.
- `estimates` finds many roots quickly, but only relative to the largest. With the matrix at xi = 0
  factored as B B', the roots are minus the eigenvalues of the tridiagonal matrix B' R^-1 B. If
  that leaves the smallest too few digits, it falls back on `bisect`.
- `positive` finds all the positive roots at s = 0, by bisection from their estimates.
- `modes` refines roots by Newton's method, and gives their vectors.

References
----------
W. Barth, R. S. Martin and J. H. Wilkinson (1967). Calculation of the eigenvalues of a symmetric
tridiagonal matrix by the method of bisection. Numerische Mathematik 9.
E. A. van Doorn and W. R. W. Scheinhardt (1997). A fluid queue driven by an infinite-state
birth-death process. Proceedings of the 15th International Teletraffic Congress. The tridiagonal
matrix at s = 0.
I. S. Dhillon and B. N. Parlett (2004). Orthogonal eigenvectors and relative gaps. SIAM Journal on
Matrix Analysis and Applications 25. The twisted factorisation.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fluidq.birth_death.continued_fractions import ZERO, ContinuedFraction, both_sides, upwards
from fluidq.errors import AccuracyError
from fluidq.models.rules import Chain
from fluidq.numerics import EPSILON, TINY, Array, batches

_LARGEST = 1e140  # of a root: times a rate, which is at most 1e150, it must stay finite
_STIFF = 1e-12  # an eigenvalue this small beside the matrix has under four right digits
_NEWTON_STEPS = 6  # each doubles the digits, so this leaves room for roots that are close together
_GUESS_ERRORS = (1e-14, 1e-12, 1e-10, 1e-7)  # relative distances at which to look beside a guess
_FREE_POINTS = 1000  # a sweep of so many costs little more than a sweep of one
_MOST_PARTS = 64  # into which one sweep cuts a bracket
_BATCH_ENTRIES = 3_000_000  # numbers in one work array: 24 MB


def bisect(
    side: ContinuedFraction, wanted: int, limit: float = _LARGEST, guesses: Array | None = None
) -> Array:
    """The first roots from 0 towards `limit`, each to its last digit; their sizes, ascending.

    Good `guesses` of the sizes save most of the work. A guess of 0 is taken to be right without a
    check; any other bad guess costs only time.
    """
    sign = np.sign(limit)
    wanted = min(wanted, int(side.negative_pivots(np.array([limit]))[0]))
    # Positive floats are ordered like the integers with the same bits.
    low, high = (np.full(wanted, end).view(np.int64) for end in (TINY, abs(limit)))

    def narrow(roots: Array, points: Array) -> None:
        """Close the brackets of these roots to the nearest of their points, a row for each."""
        points = points.clip(low[roots, None] + 1, high[roots, None] - 1)
        counts = side.negative_pivots(sign * points.ravel().view(float))
        beyond = counts.reshape(points.shape) > roots[:, None]
        high[roots] = np.where(beyond, points, high[roots, None]).min(1)
        low[roots] = np.where(points < high[roots, None], points, low[roots, None]).max(1)

    if guesses is not None:
        high[guesses[:wanted] == 0] = low[guesses[:wanted] == 0]
        for error in _GUESS_ERRORS:
            # Leave out the roots that are already bracketed this closely.
            if len(roots := np.flatnonzero(high - low > 4 * error / EPSILON)):
                narrow(roots, np.outer(guesses[roots], [1 - error, 1 + error]).view(np.int64))
    while len(roots := np.flatnonzero(high - low > 1)):
        parts = min(max(_FREE_POINTS // len(roots), 2), _MOST_PARTS)
        steps = np.maximum((high - low)[roots] // parts, 1)
        narrow(roots, low[roots, None] + np.outer(steps, np.arange(1, parts)))
    return np.where(low.view(float) > TINY, high.view(float), 0.0)


def positive(chain: Chain, size: int) -> Array:
    """The positive roots eta_1, eta_2, ... of the first `size` phases at s = 0, ascending."""
    from scipy.linalg import eigvalsh_tridiagonal

    if chain.falling == 1:
        return np.ones(0)
    eigenvalues = eigvalsh_tridiagonal(*_tridiagonal(chain, size, 0.0)[:2], lapack_driver="sterf")
    # Only the first root is 0, though the estimate of a very small one may round to 0 too.
    guesses = np.maximum(-eigenvalues[: chain.falling][::-1], TINY)
    guesses[0] = 0.0
    return bisect(upwards(chain, 0, size, 0.0), chain.falling, guesses=guesses)[1:]


def estimates(chain: Chain, size: int, s: float, wanted: int) -> Array:
    """The first `wanted` negative roots of the first `size` phases; their sizes, ascending."""
    from scipy.linalg import eigvalsh_tridiagonal

    diagonal, beside, scale = _tridiagonal(chain, size, s)
    first, stop = chain.falling, min(chain.falling + wanted, len(diagonal))
    if stop - first < size / 20:  # about where bisection for a few beats QR for all
        found = eigvalsh_tridiagonal(diagonal, beside, "i", (first, stop - 1), tol=TINY)
    else:
        found = eigvalsh_tridiagonal(diagonal, beside, lapack_driver="sterf")[first:stop]
    if found[0] < _STIFF * scale:
        return bisect(upwards(chain, 0, size, s), len(found), -_LARGEST)
    return found


def _tridiagonal(chain: Chain, size: int, s: float) -> tuple[Array, Array, float]:
    """The diagonal and the subdiagonal of B' R^-1 B, and the size of its largest term."""
    below, above, _ = both_sides(chain, size, np.array([s]))
    birth = np.append(below.inward[::-1], above.outward[:-1])
    death = np.append(below.outward[::-1], above.inward)
    killing = np.append(below.killing[::-1], above.killing)
    rates, pivots = np.append(below.rates[::-1], above.rates), np.append(birth, 0.0)
    if s:  # at s = 0 nothing is killed, and the pivots from phase 0 up are the birth rates
        whole = ContinuedFraction(death[:, None], pivots[:, None], killing[:, None], rates)
        pivots = whole.reversed().pivots(ZERO)[::-1, 0]
    # The squares of B's diagonal and subdiagonal, each over the rate of its row.
    own, lower = pivots / rates, death[1:] * (birth / pivots[:-1]) / rates[1:]
    diagonal, beside = own + np.append(lower, 0.0), np.sqrt(abs(own[1:])) * np.sqrt(abs(lower))
    return diagonal, beside, max(abs(own).max(), abs(lower).max())


class Modes(NamedTuple):
    """Roots, with a column each of the vector sqrt(pi_i) Q_i, as signs and logarithms of sizes.

    The vectors are scaled so that the sum of r_i times their squares is 1 or -1.
    """

    xi: Array
    signs: Array
    logs: Array


def modes(side: ContinuedFraction, xi: Array) -> Modes:
    """Refine roots that are already close, and find their vectors, accurate entry by entry.

    The recurrence of the polynomials is stable only where they grow. So eliminate from both ends.
    What is left of row i, `twisted[i]`, is one over a diagonal entry of the inverse, and is least
    where the vector is largest. From that phase outwards, the ratios of the entries are the pivots.
    """
    links = np.sqrt(side.outward[:-1]) * np.sqrt(side.inward[1:])
    phases, columns = np.arange(1, len(side))[:, None], np.arange(len(xi))
    for _ in range(_NEWTON_STEPS):
        outer, inner = side.censored_killing(xi), side.reversed().censored_killing(xi)[::-1]
        own = side.killing + side.rates[:, None] * xi
        twisted, noise = outer + inner - own, EPSILON * (abs(outer) + abs(inner) + abs(own))
        twist = (abs(twisted) + noise).argmin(0)
        beyond = phases > twist
        pivots = np.where(beyond, side.inward[1:] + outer[1:], side.outward[:-1] + inner[:-1])
        steps = np.log(np.where(pivots == 0, TINY**0.5, abs(pivots)) / links)
        logs, flips = np.zeros(own.shape), np.zeros(own.shape, bool)
        logs[1:] -= np.cumsum(steps * beyond, axis=0)
        logs[:-1] -= np.cumsum((steps * ~beyond)[::-1], axis=0)[::-1]
        flips[1:] = np.logical_xor.accumulate(pivots < 0, axis=0)
        slope = side.rates @ np.exp(2 * logs)  # of `twisted` in xi
        change = twisted[twist, columns] / slope
        xi = xi - change
        # Newton's method squares the error, so a step this small was the last one needed.
        if (abs(change) <= 1e-12 * abs(xi) + 4 * noise[twist, columns] / abs(slope)).all():
            return Modes(xi, 1.0 - 2 * flips, logs - np.log(abs(slope)) / 2)
    raise AccuracyError("the roots of the chain are too close together to tell apart")


def decaying_modes(side: ContinuedFraction, sizes: Array) -> Iterator[Modes]:
    """The modes of the negative roots whose `sizes` were estimated, a batch at a time."""
    for batch in batches(sizes, len(side), _BATCH_ENTRIES):
        found = modes(side, -batch)
        if (found.xi >= 0).any():
            raise AccuracyError("the slowest decay rate of the level is lost in rounding")
        yield found
