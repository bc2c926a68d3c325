"""The continued fractions of the two sides of the chain, in a form that never subtracts.

The transforms F(s, xi) solve F (sI + xi R - T) = g, the paper's equation (6). Read
z_i = s + xi r_i as a rate at which the chain is killed in phase i. Number the phases of one side
from the boundary between falling and rising phases outwards, and write a_i and c_i for the rates of
a step inwards and outwards. Let f_i be the chance of surviving until the first step in from i.
Either the next step is inwards, or it is outwards and two steps in are needed, so

    f_i = a_i / (z_i + a_i + c_i - c_i f_(i+1)).

On the rising side this is the continued fraction (13): f_0 is F_i0(s; xi) mu / r of the first
phase. On the falling side it ends at phase 0, and f_0 is Q_i0 / Q_(i0+1). Put f_i = a_i / d_i and
d_i = a_i + t_i, and the subtraction goes:

    t_i = z_i + c_i t_(i+1) / d_(i+1).

Here t_i is the rate of killing in phase i once the phases beyond it are censored. The same sweep is
Gaussian elimination of the tridiagonal matrix from its far end, and the d_i are the pivots. So it
also solves linear systems, and the inverse matrix (the Green function) holds the discounted times
spent in each phase before the chain leaves the side.

References
----------
F. Guillemin and B. Sericola (2012). On the fluid queue driven by an ergodic birth and death
process. Section 3.1.
F. Guillemin and D. Pinchon (1999). Excursions of birth and death processes, orthogonal polynomials,
and continued fractions. Journal of Applied Probability 36. The fractions as transforms of passage
times.
W. K. Grassmann, M. I. Taksar and D. P. Heyman (1985). Regenerative analysis and steady state
distributions for Markov chains. Operations Research 33. Pivots built as sums.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fluidq.models.rules import Chain
from fluidq.numerics import TINY, Array
from fluidq.numerics.reduction import Reduction, reduce

ZERO = np.zeros(1)
"""The point xi = 0, at which only time is discounted."""


@dataclass(frozen=True, eq=False)
class ContinuedFraction:
    """The terms of a fraction: a_i, c_i, the part of z_i that does not depend on xi, and r_i.

    The first axis is the phase. All but `rates` then have an axis for the discounts, if these are a
    vector, and a last one of length 1 for the points xi. From the index `constant_from` on, the
    terms are all alike for ever. If that is None, the last phase has no step outwards.
    """

    inward: Array
    outward: Array
    killing: Array
    rates: Array
    constant_from: int | None = None

    def __len__(self) -> int:
        return len(self.rates)

    def censored_killing(self, xi: Array, keep: int | None = None) -> Array:
        """The rates t_i of the first `keep` phases, by one sweep from the far end."""
        keep, sweep = keep or len(self), self._sweep(xi)
        last, t = next(sweep)
        result = np.empty((keep, *t.shape), t.dtype)
        result[last:] = t
        for i, t in sweep:
            if i < keep:
                result[i] = t
        return result

    def negative_pivots(self, xi: Array) -> Array:
        """How many pivots are negative at each real xi: the number of roots between 0 and it."""
        sweep = self._sweep(xi)
        last, t = next(sweep)
        count = (self.inward[last:] + t < 0).sum(0)
        for i, t in sweep:
            count += t < -self.inward[i]
        return count

    def _sweep(self, xi: Array) -> Iterator[tuple[int, Array]]:
        """Each phase i with its t_i, from the last one that has terms of its own down to 0."""
        last = self.constant_from or len(self) - 1
        t = self.killing[last] + xi * self.rates[last]
        if self.constant_from:
            t = _fixed_point(t, self.inward[last], self.outward[last])
        yield last, t
        is_real = not np.iscomplexobj(t)
        for i in range(last - 1, -1, -1):
            pivot = self.inward[i + 1] + t
            if is_real and np.count_nonzero(pivot) < pivot.size:  # a search has landed on a root
                pivot[pivot == 0] = TINY**0.5
            t = self.killing[i] + xi * self.rates[i] + self.outward[i] * (t / pivot)
            yield i, t

    def pivots(self, xi: Array, keep: int | None = None) -> Array:
        """The denominators d_i of the first `keep` phases."""
        return self.inward[:keep] + self.censored_killing(xi, keep)

    def first_row(self, pivots: Array) -> Array:
        """The Green function from the first phase: c_0 ... c_(i-1) / (d_0 ... d_i)."""
        entering = np.concatenate([np.ones_like(self.outward[:1]), self.outward[:-1]])
        return np.cumprod(entering / pivots, axis=0)

    def solve(self, pivots: Array, source: Array) -> Array:
        """`source` times the Green function: eliminate inwards, and substitute back outwards."""
        times = source + np.zeros_like(pivots)
        times[-1] /= pivots[-1]
        for i in range(len(times) - 2, -1, -1):
            times[i] = (times[i] + self.inward[i + 1] * times[i + 1]) / pivots[i]
        for i in range(1, len(times)):
            times[i] += times[i - 1] * self.outward[i - 1] / pivots[i]
        return times

    def totals(self, xi: Array, source: Array, rewards: Array) -> tuple[Array, Array]:
        """The sums over the phases of `rewards` times `solve`, and times `first_row`.

        One sweep gives both and stores nothing by phase, which is several times faster on the large
        grids of a double inversion. After phase i, `collected` is the reward from i until the first
        step in from it, and `entering` is the part of the source that survives to take that step.
        """
        killed = entering = collected = total = np.zeros(())
        for i in range(len(self) - 1, -1, -1):
            t = self.killing[i] + xi * self.rates[i] + self.outward[i] * killed
            stay = 1 / (self.inward[i] + t)
            collected = (rewards[i] + self.outward[i] * collected) * stay
            entering = entering + source[i]
            total = total + entering * collected
            killed, entering = t * stay, entering * self.inward[i] * stay
        return total, collected

    def at(self, discounts: Array) -> "ContinuedFraction":
        """The fraction for some of its discounts, given by their indices."""
        a, c, z = (term[:, discounts] for term in (self.inward, self.outward, self.killing))
        return replace(self, inward=a, outward=c, killing=z)

    def mirrored(self) -> "ContinuedFraction":
        """The same phases with the level upside down."""
        return replace(self, rates=-self.rates)

    def reversed(self) -> "ContinuedFraction":
        """The same finite matrix, eliminated from its other end."""
        killing = self.killing[::-1].copy()
        killing[-1] += self.inward[0]  # a step in from the first phase still leaves the matrix
        return ContinuedFraction(self.outward[::-1], self.inward[::-1], killing, self.rates[::-1])

    def per_distance(self) -> tuple[Array, Array, Array]:
        """By discount and per unit of level: the matrix of jumps, the killing, and the step out."""
        terms = np.array([self.inward, self.outward, self.killing])[..., 0].mT / abs(self.rates)
        inward, outward, killing = terms[..., None]
        jumps = inward * np.eye(len(self), k=-1) + outward * np.eye(len(self), k=1)
        return jumps, killing[..., 0], inward[:, 0]


def _fixed_point(z: Array, a: Array, c: Array) -> Array:
    """The rate t where all phases are alike: the root of t^2 + (a - c - z) t - z a that attracts.

    The discriminant is (z + near)(z + far). Taking the two square roots apart puts the branch cut
    between them, on the continuous spectrum. Each formula for the root is used where it adds.
    """
    far = (np.sqrt(a) + np.sqrt(c)) ** 2
    root, slope = np.sqrt(z + (a - c) ** 2 / far) * np.sqrt(z + far), a - c - z
    aligned = (slope * root.conj()).real > 0
    return np.where(aligned, 2 * z * a / np.where(aligned, slope + root, 1), (root - slope) / 2)


def upwards(
    chain: Chain, first: int, stop: int, s: Array | float, constant_from: int | None = None
) -> ContinuedFraction:
    """The fraction of the phases from `first` to `stop - 1`, at the discounts `s`."""
    side = _fraction(chain.read(stop).death, chain.birth, chain.rates, np.arange(first, stop), s)
    if constant_from and constant_from < stop:
        return replace(side, constant_from=constant_from - first)
    return side


def downwards(chain: Chain, stop: int, s: Array | float) -> ContinuedFraction:
    """The fraction of the phases below `stop`, from the highest down to 0."""
    return _fraction(chain.birth, chain.death, chain.rates, np.arange(stop)[::-1], s)


def _fraction(
    inward: Array, outward: Array, rates: Array, phases: Array, s: Array | float
) -> ContinuedFraction:
    killing = np.multiply.outer(np.ones(len(phases)), s)[..., None]
    inward, outward = ((np.zeros_like(killing).T + rate[phases]).T for rate in (inward, outward))
    return ContinuedFraction(inward, outward, killing, rates[phases])


def both_sides(
    chain: Chain, size: int, s: Array, constant_from: int | None = None
) -> tuple[ContinuedFraction, ContinuedFraction, Reduction]:
    """The falling and the rising side at a vector of discounts, with any still phases censored.

    Censoring changes only the first phase of each side. The reduction that does it covers the last
    falling phase, the still ones and the first rising one; its walk has the rising phase first.
    """
    last, first = chain.falling - 1, chain.first_rising
    falling, rising = downwards(chain, last + 1, s), upwards(chain, first, size, s, constant_from)
    bridge = reduce(chain.generator(last, first + 1), chain.rates[last : first + 1], s)
    for index, side in enumerate((rising, falling)):
        side.inward[0, :, 0] = bridge.walk.jumps[:, index, 1 - index] * bridge.speeds[index]
        side.killing[0] = bridge.walk.killing[:, index] * bridge.speeds[index]
    return falling, rising, bridge
