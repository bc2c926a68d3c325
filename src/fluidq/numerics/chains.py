"""Linear algebra on Markov chains that keeps the digits of every entry, however small.

A transient chain is given by `jumps`, its rates (or probabilities) between distinct states, and
`exits`, the rate of leaving from each state. The diagonal of `jumps` is never read: it is rebuilt
as a sum, so no result rests on a difference of nearly equal numbers. This is the idea of
Grassmann, Taksar and Heyman.

References
----------
W. K. Grassmann, M. I. Taksar and D. P. Heyman (1985). Regenerative analysis and steady state
distributions for Markov chains.
"""

import contextlib
import math
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import lapack

from fluidq.numerics import TINY, Array

NEAR_CANCELLATION = 1e-3
"""A sum this much smaller than its terms is worth computing with more care."""

_SAFE_VISITS = 32.0  # so that a plain inverse loses at most five bits
_LARGEST_BLOCK = 64  # above this, halving is faster than LAPACK because it is all matrix products


def diagonal(matrix: Array) -> Array:
    """A writable view of the diagonal of each matrix in a batch."""
    return np.einsum("...ii->...i", matrix)


def row_sums(matrix: Array) -> Array:
    """The same as `matrix.sum(-1)`, in half the time."""
    return matrix @ _ones(matrix.shape[-1])


_ones = cache(np.ones)


def off_diagonal(matrix: Array) -> Array:
    """A copy with zeros on the diagonal."""
    result = np.array(matrix)
    diagonal(result)[...] = 0
    return result


def generator(jumps: Array, exits: Array | float = 0.0) -> Array:
    """The matrix with these jumps whose rows sum to `-exits`."""
    result = off_diagonal(jumps).astype(np.result_type(jumps, exits), copy=False)
    diagonal(result)[...] = -(result.sum(-1) + exits)
    return result


def is_tridiagonal(matrix: Array) -> bool:
    """Whether every jump is to a neighbouring state."""
    on_three_diagonals = sum(np.count_nonzero(matrix.diagonal(offset)) for offset in (-1, 0, 1))
    return bool(np.count_nonzero(matrix) == on_three_diagonals)


def confined(jumps: Array, inside: Array) -> tuple[Array, Array]:
    """The jumps among the states that the mask `inside` marks, and the rates of leaving them."""
    return jumps[np.ix_(inside, inside)], jumps[np.ix_(inside, ~inside)].sum(1)


def distances(links: Array, frontier: Array) -> Array:
    """The fewest steps along the boolean matrix `links` from the mask `frontier` to each state."""
    steps, step = np.full(len(links), np.inf), 0
    while frontier.any():
        steps[frontier] = step
        frontier, step = links[frontier].any(0) & np.isinf(steps), step + 1
    return steps


def classes(jumps: Any) -> Array:
    """A label for the communicating class of each state. The matrix may be sparse."""
    links, first = jumps > 0, np.arange(jumps.shape[0]) == 0
    reached = (np.isfinite(distances(way, first)).all() for way in (links, links.T))
    if isinstance(links, np.ndarray) and all(reached):  # the usual case, and a quicker test
        return np.zeros(len(first), int)
    from scipy.sparse.csgraph import connected_components

    return connected_components(links, connection="strong")[1]


def closed_classes(jumps: Any) -> list[Array]:
    """A mask for each communicating class that the chain cannot leave."""
    if not (labels := classes(jumps)).any():
        return [labels == 0]
    old, new = (jumps > 0).nonzero()
    left = labels[old[labels[old] != labels[new]]]
    return [labels == label for label in range(labels.max() + 1) if label not in left]


def reachable(jumps: Array, start: Array) -> Array:
    """A mask of the states that a chain can visit, from where `start` is not zero."""
    return np.isfinite(distances(jumps > 0, start > 0))


def fundamental(jumps: Array, exits: Array) -> Array:
    """The inverse of `-generator(jumps, exits)`: mean time in each state before the exit.

    For probabilities it is (I - jumps)^-1, the mean number of visits. Leading axes are a batch, and
    entries may be complex.

    >>> fundamental(np.array([[0.0, 1.0], [1.0, 0.0]]), np.array([0.0, 1e-30]))
    array([[1.e+30, 1.e+30],
           [1.e+30, 1.e+30]])
    """
    size = jumps.shape[-1]
    if size <= 1:
        return 1 / exits[..., None] * np.ones_like(jumps)

    # Elimination subtracts only on the diagonal, and loses there a factor equal to the mean number
    # of returns to the state. So LAPACK's answer stands whenever that number is small.
    if size <= _LARGEST_BLOCK:
        matrix = np.negative(jumps, dtype=np.result_type(jumps, exits))
        leaving = diagonal(matrix)
        leaving[...] = 0
        leaving[...] = exits - row_sums(matrix)
        with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            inverse = dominant_inverse(matrix)
            if abs(inverse.diagonal(0, -2, -1) * leaving).max(initial=0.0) < _SAFE_VISITS:
                return inverse

    a, b = slice(None, size // 2), slice(size // 2, None)
    first = fundamental(jumps[..., a, a], exits[..., a] + jumps[..., a, b].sum(-1))
    onward, back = first @ jumps[..., a, b], jumps[..., b, a] @ first
    second = fundamental(
        jumps[..., b, b] + jumps[..., b, a] @ onward,
        exits[..., b] + (back @ exits[..., a, None])[..., 0],
    )
    result = np.empty((*second.shape[:-2], size, size), second.dtype)
    result[..., a, b] = corner = onward @ second
    result[..., a, a] = first + corner @ back
    result[..., b, a], result[..., b, b] = second @ back, second
    return result


def dominant_inverse(matrix: Array) -> Array:
    """The inverse of a matrix whose diagonal dominates its rows, with no row exchanges.

    An exchange would mix large entries into small ones. LAPACK pivots within columns, so it is
    given the transpose, tilted a little so that the diagonal also wins every tie.
    """
    tilt = _tilt(matrix.shape[-1])
    tilted = (matrix * tilt).mT
    if tilted.ndim == 2 and tilted.dtype == float and 0 < len(tilted) <= _LARGEST_BLOCK:
        factors, order, _ = lapack.dgetrf(tilted, overwrite_a=True)  # 40% faster than NumPy here
        inverse, singular = lapack.dgetri(factors, order, overwrite_lu=True)
        if singular:
            raise np.linalg.LinAlgError
    else:
        inverse = np.linalg.inv(tilted)
    return tilt[:, None] * inverse.mT


@cache
def _tilt(size: int) -> Array:
    return 1 - 1e-6 * np.arange(size)  # far above rounding, and positive for any dense matrix


def invariant(jumps: Array) -> Array:
    """The stationary distribution of a chain with one recurrent class.

    >>> invariant(np.array([[0.0, 1e-40], [1.0, 0.0]]))
    array([1.e+00, 1.e-40])
    """
    size = len(jumps)
    if size <= 1:
        return np.ones(size)
    if size > _LARGEST_BLOCK and is_tridiagonal(jumps):
        birth, death = jumps.diagonal(1), jumps.diagonal(-1)
        if birth.all() and death.all():
            return _product_form(birth, death)
        return _invariant_by_elimination(jumps)
    # Mean times between two visits to one anchor state. They overflow when the anchor is very rare
    # or transient; the slower elimination below has no anchor.
    with np.errstate(all="ignore"):
        weights = np.append(1.0, jumps[0, 1:] @ fundamental(jumps[1:, 1:], jumps[1:, 0]))
        total = weights.sum()
    return weights / total if np.isfinite(total) else _invariant_by_elimination(jumps)


def _product_form(birth: Array, death: Array) -> Array:
    """The stationary distribution of an irreducible birth-death chain.

    Binary exponents are kept apart, since states that underflow may lie between two likely ones.
    """
    (tops, top_powers), (bottoms, bottom_powers) = np.frexp(birth), np.frexp(death)
    weights, powers = np.ones(len(birth) + 1), np.zeros(len(birth) + 1, int)
    for state, ratio in enumerate(tops / bottoms):
        weights[state + 1], powers[state + 1] = math.frexp(weights[state] * ratio)
    powers[1:] += top_powers - bottom_powers
    powers = powers.cumsum()
    weights = np.ldexp(weights, powers - powers.max())
    return weights / weights.sum()


def _invariant_by_elimination(jumps: Array) -> Array:
    size = len(jumps)
    rates = off_diagonal(jumps)
    weights = np.zeros(size)
    first = 0
    for state in range(size - 1, 0, -1):
        leaving = rates[state, :state].sum()
        if leaving == 0:  # the states before this one are transient
            first = state
            break
        before = np.flatnonzero(rates[:state, state])  # few, in a sparse chain
        rates[before, :state] += np.outer(rates[before, state], rates[state, :state] / leaving)
    weights[first] = 1
    for state in range(first + 1, size):
        inflow, leaving = weights[:state] @ rates[:state, state], rates[state, :state].sum()
        weights[:state] *= leaving / (inflow + leaving)
        weights[state] = inflow / (inflow + leaving)
    return weights


def sector(jumps: Array) -> float:
    """How far a chain is from reversible: a bound on the turns of any mode per unit of its decay.

    Split the generator, on each class, into its reversible part S and the rest A. This is the
    largest eigenvalue of S^-1 A: 0 for a reversible chain, and about n / pi for a ring of n states.
    """
    labels, largest = classes(jumps), 0.0
    for label in np.flatnonzero(np.bincount(labels) > 2):
        rates = off_diagonal(confined(jumps, labels == label)[0])
        shares = invariant(rates)
        order = np.argsort(-shares)[: (shares > TINY**0.5).sum()]
        forward, shares = rates[np.ix_(order, order)], shares[order]
        backward = forward.T * shares / shares[:, None]
        even, odd = (forward + backward) / 2, (forward - backward)[1:, 1:] / 2
        if (abs(odd) > 1e-9 * even[1:, 1:]).any():  # or else it is reversible but for rounding
            roots = np.linalg.eigvals(fundamental(even[1:, 1:], even[1:, 0]) @ odd)
            largest = max(largest, min(float(abs(roots).max()), len(shares) / math.pi))
    return largest


def mean_reward(jumps: Array, distribution: Array, rewards: Array) -> float:
    """`distribution @ rewards` for the chain's stationary distribution, even if it nearly cancels.

    Adding `generator @ h` to the rewards leaves their mean unchanged, whatever h is. When h solves
    Poisson's equation the new rewards are all close to the mean, and nothing is left to cancel.
    """
    plain, gross = float(distribution @ rewards), float(distribution @ abs(rewards))
    if abs(plain) >= NEAR_CANCELLATION * gross:
        return plain
    anchor = int(distribution.argmax())
    rest = np.flatnonzero(np.arange(len(jumps)) != anchor)
    times = fundamental(jumps[np.ix_(rest, rest)], jumps[rest, anchor])
    rates = _halves(off_diagonal(jumps))
    potentials: list[Array] = []
    levelled, mean = rewards, plain
    for _ in range(2):
        potentials += _halves(np.insert(times @ (levelled[rest] - mean), anchor, 0.0))
        levelled = np.array([_levelled(*each, rates, potentials) for each in enumerate(rewards)])
        mean = float(distribution @ levelled)
    return mean if abs(mean) > 1e-28 * gross else 0.0  # two rounds leave an error of EPSILON**2


def _halves(values: Array) -> list[Array]:
    """Two arrays of 26-bit numbers that add up to `values`, so that their products are exact."""
    spread = values * (2**27 + 1)
    high = spread - (spread - values)
    return [high, values - high]


def _levelled(state: int, reward: float, rates: list[Array], potentials: list[Array]) -> float:
    """One entry of `rewards + generator @ h`, rounded once."""
    to = np.flatnonzero(rates[0][state])
    terms = [q[state, to] * end for q in rates for h in potentials for end in (h[to], -h[state])]
    return math.fsum([reward, *np.concatenate(terms).tolist()])


def absorption(jumps: Array, exits: Array) -> Array:
    """From each state, the probability of leaving by each column of `exits`.

    >>> climb = np.diag([1e-200, 1e-200], 1) + np.diag([1.0, 1.0], -1)
    >>> absorption(climb, np.array([[0, 0], [0, 0], [1e-3, 3e-3]]))[0]
    array([0.25, 0.75])
    """
    with np.errstate(all="ignore"):
        result = fundamental(jumps, exits.sum(-1)) @ exits
    for index in map(tuple, np.argwhere(~np.isfinite(result).all(axis=(-2, -1)))):
        result[index] = _absorption_by_elimination(jumps[index], exits[index])
    return result


def _absorption_by_elimination(jumps: Array, exits: Array) -> Array:
    """Take out the states farthest from the exits first, so that no pivot can underflow."""
    order = np.argsort(distances(jumps.T != 0, abs(exits).sum(1) > 0))
    size, ways = exits.shape
    rates = np.hstack([exits[order], jumps[np.ix_(order, order)]])
    for state in reversed(range(size)):
        onward = rates[state, : ways + state]
        onward /= onward.sum()
        before = np.flatnonzero(rates[:state, ways + state])
        rates[before, : ways + state] += np.outer(rates[before, ways + state], onward)
    for state in range(size):
        rates[state, :ways] += rates[state, ways : ways + state] @ rates[:state, :ways]
    return rates[np.argsort(order), :ways]
