"""The stationary law (Section 4), as the sum over the singularities of its transform.

Those lie at -chi, where chi R + T is singular. With v the vector Q_i(-chi) of each,

    P(X > x, phase i) = sum over chi of  |d| H(chi) p_i v_i exp(-chi x) / sum_j p_j r_j v_j^2.

H(chi), the product of 1 + chi / eta_l, is the solution of the equations (32) in closed form. So no
linear system is solved, and in a draining phase every term is positive.

Cutting the chain off turns the sum, or the integral over a continuous spectrum, into a Gaussian
quadrature rule. A cut that suits the bulk is wrong far in the tail, which is reached through higher
phases; it is moved until the phases beyond it are negligible beside the answer itself.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fluidq.birth_death import roots, sides
from fluidq.errors import AccuracyError
from fluidq.fluid.long_run import stationary as finite_stationary
from fluidq.laws.by_phase import LevelLaw
from fluidq.models.birth_death import BirthDeathModel
from fluidq.numerics import EPSILON, TINY, Array

_MARGIN = math.log(1e-11)  # of the phases cut off, beside the smallest probability asked for
_FLOORS = (-7.0, -30.0, -90.0, -250.0, -700.0)  # logarithms of those probabilities
_MOST_ENTRIES = 100_000_000
_BATCH_ENTRIES = 3_000_000


def stationary(model: BirthDeathModel, capacity: float) -> LevelLaw:
    if capacity < math.inf:
        return finite_stationary(model._for_capacity("stationary"), capacity)
    return Stationary(model)


@dataclass(frozen=True, eq=False)
class Mixture:
    """P(X > x, phase i) as the sum of `weights[i] * exp(-decay * x)`, for x from `least` on."""

    decay: Array
    weights: Array
    gross: Array
    """The sum of the sizes of the terms that went into each decay rate's total weight."""
    least: float
    cut: float
    """The logarithm of the long-run share of the phases that were cut off."""


def _cut_shares(model: BirthDeathModel) -> Array:
    """What cutting the chain after each phase loses, of its mass and relative to its drift."""
    weights = model._log_shares() + np.log1p(abs(model._table.rates / model.drift))
    tails = np.logaddexp.accumulate(weights[::-1])[::-1]
    return np.append(tails[1:], -math.inf if model._table.finite else tails[-1])


def _size(model: BirthDeathModel, floor: float) -> int:
    while not (enough := _cut_shares(model) < floor + _MARGIN).any():
        model._read(len(model._table) + 1)
    return max(int(enough.argmax()) + 1, min(len(model._table), model._first_up + 2))


def _estimates(model: BirthDeathModel, size: int, fastest: float) -> Array:
    """The chi up to `fastest`, roughly: eigenvalues of van Doorn and Scheinhardt's matrix."""
    from scipy.linalg import eigvalsh_tridiagonal

    table, last, first = model._table, len(model.down) - 1, model._first_up
    birth, death, rates = (part[:size].copy() for part in (table.birth, table.death, table.rates))
    bridge = sides.moving_sides(model, first + 1, np.zeros(1))
    birth[last], death[first] = (side.inward[0].item() for side in bridge[:2])
    birth, death = birth[rates != 0] / rates[rates != 0], death[rates != 0] / rates[rates != 0]
    matrix = birth[:-1] + death[1:], np.sqrt(abs(birth[1:-1])) * np.sqrt(abs(death[1:-1]))
    stop = len(birth) - 1
    if fastest < math.inf:
        side = sides.upwards(model, 0, size, np.zeros(()))
        stop = min(last + int(roots.passed(side, np.array([-fastest]))[0]) + 1, stop)
    if size * (stop - last) > _MOST_ENTRIES:
        raise AccuracyError(
            f"this stationary probability depends on {size:,} phases, which is too many; the "
            "driving chain is too close to its own limit of stability"
        )
    if stop - last < size / 20:
        return eigvalsh_tridiagonal(*matrix, "i", (last, stop - 1), tol=TINY)
    return eigvalsh_tridiagonal(*matrix, lapack_driver="sterf")[last:stop]


def mixture(model: BirthDeathModel, floor: float, least: float) -> Mixture:
    """The terms that matter at levels from `least` on, for probabilities down to exp(floor)."""
    size, width = _size(model, floor), len(model.phase_distribution)
    least = least if size > 400 else 0.0
    guesses = _estimates(model, size, -(floor + _MARGIN) / least if least else math.inf)
    side, shares = sides.upwards(model, 0, size, np.zeros(())), model._log_shares()[:size, None]
    eta = roots.bisect(side, len(model.down))[1:, None] if len(model.down) > 1 else np.ones((0, 1))
    parts = []
    for batch in np.array_split(guesses, 1 + len(guesses) * size // _BATCH_ENTRIES):
        xi, signs, logs = roots.modes(side, -batch)
        if (xi >= 0).any():
            raise AccuracyError("the slowest decay rate of the level is lost in rounding")
        factor = math.log(-model.drift) + np.log1p(-xi / eta).sum(0) + logs[0] - shares[0] / 2
        terms = np.exp(factor + logs + shares / 2)
        weights = np.zeros((width, len(batch)))
        weights[: min(width, size)] = np.add.reduceat(signs * terms, np.arange(min(width, size)))
        parts.append((-xi, weights, terms.sum(0)))
    decay, weights, gross = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    return Mixture(decay, weights, gross, least, float(_cut_shares(model)[size - 1]))


class Stationary(LevelLaw):
    """The stationary law of a BirthDeathModel with an infinite buffer.

    The terms of a rising phase cancel at levels that it seldom sees. So `cdf` and `pdf` by phase
    are accurate relative to their total over the phases, and not entry by entry.
    """

    _rtol = 1e-10

    def __init__(self, model: BirthDeathModel) -> None:
        self._model = model
        self._rising = float(model._log_tails()[model._first_up])
        self._mixtures: dict[int, Mixture] = {}
        bulk = self._mixture(0, 0.0)
        rising = bulk.weights[model._first_up :].sum()
        wanted = math.exp(self._rising)
        if abs(rising - wanted) > 1e-9 * wanted + TINY:
            raise AccuracyError("the stationary law is lost in rounding: its terms do not add up")
        sizes = abs(bulk.weights.sum(0))
        self._scale = float(sizes @ (1 / bulk.decay) / sizes.sum() / 16) if wanted > TINY else 1.0

    def _mixture(self, rung: int, least: float) -> Mixture:
        known = self._mixtures.get(rung)
        if known is None or known.least > least:
            floor = max(_FLOORS[rung] + self._rising, _FLOORS[-1])
            known = self._mixtures[rung] = mixture(self._model, floor, 0.7 * least)
        return known

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def _phase_masses(self) -> Array:
        return self._model.phase_distribution

    @cached_property
    def _empty(self) -> Array:
        model, first = self._model, self._model._first_up
        empty = (self._phase_masses() - self._mixture(0, 0.0).weights.sum(1)).clip(0)
        empty[first:] = 0
        # Under heavy load the difference loses digits, but the unused service is known exactly.
        return empty * (model.drift / (empty[:first] @ model._table.rates[:first]))

    def _phase_atoms(self) -> dict[float, Array]:
        return {0.0: self._empty}

    def _profile(self, x: Array, density: bool, by_phase: bool) -> Array:
        result = np.zeros((len(x), len(self._phase_masses())) if by_phase else len(x))
        left, rung = np.arange(len(x)), 0
        while len(left):
            terms = self._mixture(rung, float(x[left].min()))
            with np.errstate(over="ignore"):
                falls = np.exp(-np.outer(x[left], terms.decay))
            total = terms.weights.sum(0)
            tails, needed = falls @ total, math.exp(terms.cut - _MARGIN)
            if terms.least:
                needed = max(needed, math.exp(_FLOORS[rung] + self._rising))
            smallest = tails
            if by_phase:  # a rare phase may owe its share of the tail to still higher ones
                shares = falls @ terms.weights.T
                smallest = np.minimum(1e-6 * tails, shares[:, : self._model._first_up].min(1))
            done = (smallest >= needed) | (needed < TINY) | (rung == len(_FLOORS) - 1)
            if (EPSILON * falls[done] @ terms.gross > 1e-9 * tails[done] + TINY).any():
                raise AccuracyError("the stationary law is lost in rounding: its terms cancel")
            falls = falls[done] * (terms.decay if density else 1.0)
            result[left[done]] = falls @ (terms.weights.T if by_phase else total)
            left, rung = left[~done], rung + 1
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
            return -np.expm1(-np.outer(x, self._mixture(0, 0.0).decay))

    def _cdf(self, x: Array) -> Array:
        return self._empty.sum() + self._gained(x) @ self._mixture(0, 0.0).weights.sum(0)

    def _phase_cdf(self, x: Array) -> Array:
        gained = self._gained(x) @ self._mixture(0, 0.0).weights.T
        return np.minimum(self._empty + gained, self._phase_masses())

    def _laplace(self, s: Array) -> Array:
        bulk = self._mixture(0, 0.0)
        return self._empty.sum() + bulk.decay / (bulk.decay + s[:, None]) @ bulk.weights.sum(0)

    def _moment(self, k: int) -> float:
        moment = 0.0
        for rung in range(len(_FLOORS)):
            terms = self._mixture(rung, 0.0)
            slowest = terms.decay.min()
            relative = terms.weights.sum(0) @ (slowest / terms.decay) ** k
            moment = relative * np.prod(np.arange(1, k + 1) / slowest)
            # Where its weight lies, the k-th moment sees a tail of about relative * exp(-k).
            if relative <= TINY or terms.cut + k < math.log(1e-9 * relative):
                break
        return float(moment)

    def _variance(self) -> float:
        return self._moment(2) - self._moment(1) ** 2
