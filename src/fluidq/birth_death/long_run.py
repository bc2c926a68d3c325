"""The stationary law (Section 4), as the sum over the singularities of its transform.

Those lie at -chi, where chi R + T is singular. With v_i = Q_i(-chi), and d the drift,

    P(X > x, phase i) = sum over chi of  |d| H(chi) pi_i v_i exp(-chi x) / sum_j pi_j r_j v_j^2.

To see the residue, multiply F (xi R - T) = xi h R by v, which leaves the sum of |r_j| h_j v_j. As a
function of xi that sum is a polynomial of degree i0. The equations (32) say that it vanishes at the
positive roots eta_l, and it is |d| at 0. So at -chi it is |d| H(chi), where H is the product of
1 + chi / eta_l. No linear system is solved, and in a falling phase every term is positive.

Cutting the chain off turns the sum, or the integral over a continuous spectrum, into a Gaussian
quadrature rule. A cut that suits the bulk is wrong far in the tail, which is reached through higher
phases; it is moved until the phases beyond it are negligible beside the answer itself.

References
----------
F. Guillemin and B. Sericola (2012). On the fluid queue driven by an ergodic birth and death
process. Section 4.
E. A. van Doorn and W. R. W. Scheinhardt (1997). A fluid queue driven by an infinite-state
birth-death process. Proceedings of the 15th International Teletraffic Congress. The expansion.
D. Anick, D. Mitra and M. M. Sondhi (1982). Stochastic theory of a data-handling system with
multiple sources. Bell System Technical Journal 61. Coefficients that are products over the roots.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fluidq.birth_death import roots
from fluidq.birth_death.continued_fractions import upwards
from fluidq.errors import AccuracyError
from fluidq.fluid.long_run import stationary as finite_stationary
from fluidq.laws.by_phase import LevelLaw
from fluidq.models.birth_death import BirthDeathModel, chain_of
from fluidq.models.rules import Chain
from fluidq.numerics import EPSILON, TINY, Array

_MARGIN = math.log(1e-11)  # of the phases cut off, beside the smallest probability asked for
# The logarithms of those probabilities, relative to the share of the rising phases. Each is about
# three times the last, so a few cuts serve all questions, and the last is at underflow.
_FLOORS = (-7.0, -30.0, -90.0, -250.0, -700.0)
_ROUNDING = 1e-9  # the most that rounding may cost: a tenth of the accuracy promised
_TERM_ERROR = 1e-12  # relative; a term is the exponential of a long sum of logarithms
_SHORT = 400  # for a chain this short, finding all the terms is quicker than choosing among them
_MOST_ENTRIES = 100_000_000  # phases times terms: about a minute's work


def stationary(model: BirthDeathModel, capacity: float) -> LevelLaw:
    chain = chain_of(model)
    if finite := chain.as_fluid(capacity, "stationary"):
        return finite_stationary(finite, capacity)
    return StationaryLevel(chain)


@dataclass(frozen=True, eq=False)
class Expansion:
    """P(X > x, phase i) as the sum of `weights[i] * exp(-decay * x)`, for x from `least` on."""

    decay: Array
    weights: Array
    gross: Array
    """The sum of the sizes of the terms in each decay rate's total weight, or more if they are
    sensitive to that rate. Times `_TERM_ERROR`, it estimates the error of the weight."""
    least: float
    cut: float
    """The logarithm of the long-run share of the phases that were cut off."""


def _cut(chain: Chain, floor: float) -> tuple[int, float]:
    """How many phases to keep, and the logarithm of what that loses, of the mass or the drift."""
    weights = chain.log_shares + np.log1p(abs(chain.rates / chain.drift))
    tails = np.logaddexp.accumulate(weights[::-1])[::-1]
    lost = np.append(tails[1:], -math.inf if chain.finite else tails[-1])
    if not (enough := lost < floor + _MARGIN).any():
        return _cut(chain.read(len(chain) + 1), floor)
    size = max(int(enough.argmax()) + 1, min(len(chain), chain.first_rising + 2))
    return size, float(lost[size - 1])


def expansion(chain: Chain, floor: float, least: float) -> Expansion:
    """The terms that matter at levels from `least` on, for probabilities down to exp(floor)."""
    (size, cut), width = _cut(chain, floor), len(chain.distribution)
    side, half_logs = upwards(chain, 0, size, 0.0), chain.log_shares[:size, None] / 2
    least, count = least if size > _SHORT else 0.0, size - chain.first_rising
    if least:  # a faster term is below the floor by the time that the level is `least`
        count = min(count, int(side.negative_pivots(np.array([(floor + _MARGIN) / least]))[0]) + 1)
    if size * count > _MOST_ENTRIES:
        raise AccuracyError(
            f"this stationary probability depends on {size:,} phases, which is too many; the "
            "driving chain is too close to its own limit of stability"
        )
    eta = roots.positive(chain, size)[:, None]

    def terms_at(xi: Array) -> Array:
        """The coefficients of the module's formula, by phase and root."""
        _, signs, logs = roots.modes(side, xi)
        factor = math.log(-chain.drift) + np.log1p(-xi / eta).sum(0) + logs[0] - half_logs[0]
        return signs * np.exp(factor + logs + half_logs)

    parts = []
    for xi, _, _ in roots.decaying_modes(side, roots.estimates(chain, size, 0.0, count)):
        terms = terms_at(xi)
        weights = np.zeros((width, len(xi)))
        weights[: min(width, size)] = np.add.reduceat(terms, np.arange(min(width, size)))
        # In a stiff chain, a vector can depend strongly on the last digits of its root.
        doubt = abs(terms_at(xi * (1 + 4 * EPSILON)).sum(0) - terms.sum(0))
        parts.append((-xi, weights, abs(terms).sum(0) + doubt / _TERM_ERROR))
    decay, weights, gross = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    return Expansion(decay, weights, gross, least, cut)


class StationaryLevel(LevelLaw):
    """The stationary law of a BirthDeathModel with an infinite buffer.

    The terms of a rising phase cancel at levels that it seldom sees. So `cdf` and `pdf` by phase
    are accurate relative to their total over the phases, and not entry by entry. A tail, a
    density or a moment is refused if the sum of the sizes of its terms is over `most_cancellation`
    times it. Cutting the chain off may cost a moment the relative error `moment_error`.
    """

    _rtol = 1e-10

    def __init__(
        self,
        chain: Chain,
        most_cancellation: float = _ROUNDING / EPSILON,
        moment_error: float = _ROUNDING,
    ) -> None:
        self._most_cancellation, self._moment_error = most_cancellation, moment_error
        self._chain, self._log_rising = chain, float(chain.log_tails[chain.first_rising])
        self._expansions: dict[int, Expansion] = {}
        self._bulk = bulk = self._expansion(0, 0.0)
        rising = math.exp(self._log_rising)  # in these phases the level is always above 0
        if abs(bulk.weights[chain.first_rising :].sum() - rising) > _ROUNDING * rising + TINY:
            raise AccuracyError("the stationary law is lost in rounding: its terms do not add up")
        sizes = abs(bulk.weights.sum(0))  # a search for a quantile starts well below the mean
        self._scale = float(sizes @ (1 / bulk.decay) / sizes.sum() / 16) if rising > TINY else 1.0

    def _expansion(self, depth: int, least: float) -> Expansion:
        """The terms for the floor with this index, with 30% of room for a search to step back."""
        known = self._expansions.get(depth)
        if known is None or known.least > least:
            floor = max(_FLOORS[depth] + self._log_rising, _FLOORS[-1])
            known = self._expansions[depth] = expansion(self._chain, floor, 0.7 * least)
        return known

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def _phase_masses(self) -> Array:
        return self._chain.distribution

    @cached_property
    def _empty(self) -> Array:
        chain, first = self._chain, self._chain.first_rising
        empty = (self._phase_masses() - self._bulk.weights.sum(1)).clip(0)
        empty[first:] = 0
        # Under heavy load the difference loses digits, but the unused service is known exactly.
        return empty * (chain.drift / (empty[:first] @ chain.rates[:first]))

    def _phase_atoms(self) -> dict[float, Array]:
        return {0.0: self._empty}

    def _profile(self, x: Array, density: bool, by_phase: bool) -> Array:
        """The tail or the density, each level from the first cut that is deep enough for it."""
        result = np.zeros((len(x), len(self._phase_masses())) if by_phase else len(x))
        left, depth = np.arange(len(x)), 0
        while len(left):
            terms = self._expansion(depth, float(x[left].min()))
            with np.errstate(over="ignore"):
                falls = np.exp(-np.outer(x[left], terms.decay))
            total = terms.weights.sum(0)
            tails, needed = falls @ total, math.exp(terms.cut - _MARGIN)
            if terms.least:
                needed = max(needed, math.exp(_FLOORS[depth] + self._log_rising))
            smallest = tails
            if by_phase:  # a rare phase may owe its share of the tail to still higher ones
                # Go a millionfold deeper for the rising phases, and as deep as any falling one.
                shares = falls @ terms.weights.T
                smallest = np.minimum(1e-6 * tails, shares[:, : self._chain.first_rising].min(1))
            done = (smallest >= needed) | (needed < TINY) | (depth == len(_FLOORS) - 1)
            falls = falls[done] * (terms.decay if density else 1.0)
            allowed = self._most_cancellation * (falls @ total) + TINY / EPSILON
            if (falls @ terms.gross > allowed).any():
                raise AccuracyError("the stationary law is lost in rounding: its terms cancel")
            result[left[done]] = falls @ (terms.weights.T if by_phase else total)
            left, depth = left[~done], depth + 1
        return result

    def _sf(self, x: Array) -> Array:
        return self._profile(x, False, False)

    def _pdf(self, x: Array) -> Array:
        return self._profile(x, True, False)

    def _phase_sf(self, x: Array) -> Array:
        return np.minimum(self._profile(x, False, True), self._phase_masses())

    def _phase_pdf(self, x: Array) -> Array:
        return self._profile(x, True, True)

    def _gained(self, x: Array) -> Array:
        with np.errstate(over="ignore"):
            return -np.expm1(-np.outer(x, self._bulk.decay))

    def _cdf(self, x: Array) -> Array:
        return self._empty.sum() + self._gained(x) @ self._bulk.weights.sum(0)

    def _phase_cdf(self, x: Array) -> Array:
        gained = self._gained(x) @ self._bulk.weights.T
        return np.minimum(self._empty + gained, self._phase_masses())

    def _laplace(self, s: Array) -> Array:
        bulk = self._bulk
        return self._empty.sum() + bulk.decay / (bulk.decay + s[:, None]) @ bulk.weights.sum(0)

    @cached_property
    def _slowest_decay(self) -> float:
        """That of the uncut chain. One rare phase that lasts long can lower it greatly."""
        return float(roots.estimates(self._chain, len(self._chain), 0.0, 1)[0])

    def _moment(self, k: int) -> float:
        """The sum of weight * k! / decay^k, from the first cut that is deep enough for it."""
        for depth in range(len(_FLOORS)):
            terms = self._expansion(depth, 0.0)
            slowest = terms.decay.min()
            powers = (slowest / terms.decay) ** k
            relative = terms.weights.sum(0) @ powers
            if terms.gross @ powers > self._most_cancellation * relative + TINY / EPSILON:
                raise AccuracyError("the stationary law is lost in rounding: its terms cancel")
            if relative <= TINY or terms.cut == -math.inf:
                break
            # The cut changes the tail by up to exp(cut), out to the level where it is that small.
            reach = np.divide(k - terms.cut, self._slowest_decay)
            log_error = terms.cut + k * np.log(reach * slowest) - math.lgamma(k + 1)
            if log_error < math.log(self._moment_error * relative + TINY):
                break
        return float(relative * np.prod(np.arange(1, k + 1) / slowest))

    def _variance(self) -> float:
        return self._moment(2) - self._moment(1) ** 2
