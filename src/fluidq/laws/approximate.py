"""The one accuracy policy of the laws in time: what they aim at, and when they refuse.

A solver gives `_estimate`: a tail or the density with a bound on its error. Everything else is
decided here, in the same way for every kind of model. `fluidq.in_time` has the solver's steps.

1. The smaller tail is computed, and the other is its complement.
2. The aim is a hundredth of the promise: 1e-8 (1e-10 at an Erlang horizon), and 1e-7 of the value.
3. A value that is spoilt by a kink is extrapolated from beside it, or else given a longer sum.
4. Beside a kink a value stands if its error is at most 1e-3. Elsewhere a tail of a FluidModel must
   also be right to 1e-5 of itself. Any other is an AccuracyError.
5. Quantiles and moments ask for each value only as accurately as they need it, and are refused if
   the errors of those values could move them.

References
----------
J. Abate and W. Whitt (1992). The Fourier-series method for inverting transforms of probability
distributions. Queueing Systems 10.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fluidq.errors import AccuracyError
from fluidq.laws import integrals, kinks, quantiles
from fluidq.laws.base import Law
from fluidq.numerics import EPSILON, TINY, Array
from fluidq.numerics.accuracy import Aim, Approximation

Curve = Literal["cdf", "sf", "pdf"]

_SIDES: dict[bool, Curve] = {True: "sf", False: "cdf"}
RELATIVE_PROMISE = 1e-5  # as the page on accuracy states it
WORST_ERROR = 1e-3  # a probability that is less certain than this is no better than a simulation
_CAUTION = 10.0  # an estimate that sums many errors exceeds the true one by more than this
_UNDERFLOW = 1e10 * TINY  # no relative accuracy is promised below it
_MOST_KEPT = 100_000  # values, so that `cdf_error` after `cdf` does not repeat the long sums
_ROUGH = 1e-4  # a value that misses this aim a hundredfold still has two digits
_VISIBLE = 1e-4  # an error that a plot does not show


class ApproximateLaw(Law):
    """The law of a time, or of a level at a finite time, found by inverting a transform.

    For a FluidModel, `cdf` and `sf` are each right to 1e-5 of their own value, however small,
    except beside a kink of the law. For the other models that bound is absolute. `cdf_error` and
    `pdf_error` state the error at any point. Moments and quantiles are right to 1e-5 relative.
    """

    _rtol = 1e-8
    _stages: int | None = None
    """The stages of the horizon, if it is an Erlang time. The law then has no kinks."""
    _relative = False
    """Whether a tail is promised relative to its size, however small."""
    _negligible = 1e-10
    """The error below which a tail is not pursued."""

    @abstractmethod
    def _estimate(self, x: Array, curve: Curve, aim: Aim) -> Approximation:
        """One curve at distinct, ascending points of the support."""

    def _upper(self, x: Array) -> Array:
        """Whether `sf` is the tail to try first at each point, as the likely smaller one."""
        return np.ones(len(x), bool)

    def _layer(self) -> float:
        """The width of the thinnest feature that the law may have beside a kink; 0 if unknown."""
        return 0.0

    def cdf_error(self, x: ArrayLike) -> Any:
        """An estimate, from above, of the absolute error of `cdf(x)` and of `sf(x)`."""

        def error(x: Array) -> Array:
            below, above = (self._tails(x, np.full(len(x), upper)) for upper in (False, True))
            small, large = np.sort([below.value, above.value], axis=0)
            return np.minimum(below.error, above.error) + abs(1 - small - large)

        return self._evaluate(error, x, 0.0, 0.0)[()]

    def pdf_error(self, x: ArrayLike) -> Any:
        """An estimate, from above, of the absolute error of `pdf(x)`."""
        return self._evaluate(lambda x: self._density(x).error, x, 0.0, 0.0, True)[()]

    def _aim(self, negligible: Array | float = TINY) -> Aim:
        return Aim(1e-10 if self._stages else 1e-8, RELATIVE_PROMISE / 100, negligible, math.inf)

    def _cdf(self, x: Array) -> Array:
        return self._trusted(self._tails(x, np.zeros(len(x), bool)), x, self._relative)

    def _sf(self, x: Array) -> Array:
        return self._trusted(self._tails(x, np.ones(len(x), bool)), x, self._relative)

    def _pdf(self, x: Array) -> Array:
        found = self._density(x)
        # On a jump of the density a large error is natural. Elsewhere the tail shows it too.
        if (doubtful := found.error * self._scale > WORST_ERROR).any():
            inside = x[doubtful & (x < self.support()[1])]
            self._trusted(self._tails(inside, self._upper(inside)), inside, False)
        return found.value

    def _density(self, x: Array) -> Approximation:
        aim = self._aim().divided(self._scale)
        least = TINY if self._relative else aim.absolute
        return self._refined(x, "pdf", replace(aim, negligible=least))

    def _tails(
        self, x: Array, upper: Array, negligible: Array | float | None = None, rough: bool = False
    ) -> Approximation:
        """`sf` where `upper` says so and `cdf` elsewhere, at any points, to within `negligible`.

        If `rough`, a few digits of each value are enough.
        """
        least, greatest = self.support()
        found = Approximation(((x < least) == upper) * 1.0, np.zeros(len(x)))
        if negligible is None:
            negligible = self._negligible
        inside = np.flatnonzero((x >= least) & (x < greatest))
        x, upper, aim = x[inside], upper[inside], self._aim(negligible)[inside]
        if rough:
            aim = replace(aim, absolute=_ROUGH, relative=_ROUGH)
        negligible = np.broadcast_to(aim.negligible, x.shape)

        def wanted_tail(points: Array, from_sf: Array) -> Approximation:
            """The wanted tail at these indices: from `sf` where `from_sf`, and else from `cdf`."""
            direct = from_sf == upper[points]
            # The complement of a tail has no use for more than the absolute aim.
            enough = negligible[points].clip(np.where(direct, 0, aim.absolute))
            own_aim, result = replace(aim, negligible=enough), Approximation.unknown(len(points))
            for is_sf, curve in _SIDES.items():
                if len(members := np.flatnonzero(from_sf == is_sf)):
                    tail = self._refined(x[points[members]], curve, own_aim[members])
                    result.replace(members, tail)
            result.replace(~direct, result[~direct].complement())
            return result

        sf_first = self._upper(x)
        tails = wanted_tail(np.arange(len(x)), sf_first)
        # Where the first was the larger tail after all, its complement may have too few digits.
        missed = aim.missed(tails)
        small_complement = (sf_first != upper) & (tails.value < 0.1)
        if len(again := missed[small_complement[missed]]):
            tails.improve(again, wanted_tail(again, upper[again]))
        found.replace(inside, tails)
        return found

    def _refined(self, x: Array, curve: Curve, aim: Aim) -> Approximation:
        """`_estimate` at any points of the support, improved beside the kinks."""
        x, first, back = np.unique(x, return_index=True, return_inverse=True)
        aim = aim[first]
        found = self._estimate(x, curve, replace(aim, effort=1.0))

        # Extrapolation takes short sums, which all points beside a kink share, so it comes first.
        if len(poor := _spoilt_by_kinks(found, aim, 10)):
            _take_if_consistent(found, poor, self._beside_kinks[curve].at(x[poor]))

        slack = self._slack(curve)
        if len(poor := _spoilt_by_kinks(found, aim, slack)):
            wider = aim[poor].widened(slack / 12)  # a sum may miss its aim tenfold
            _take_if_consistent(found, poor, self._at_length(x[poor], curve, wider))

        # A tiny value is a product of many factors, each of them rounded.
        found.error += 4 * EPSILON * abs(found.value * np.log(abs(found.value) + TINY))
        # What is left of a value below its own error is noise, and would not even be monotone.
        noise = (found.value < found.error) & (found.error < 100 * aim.absolute)
        found.error[noise] += found.value[noise].clip(0)
        found.value[noise] = 0
        return found[back]

    def _slack(self, curve: Curve) -> float:
        """How many times the aim an error must be, to be worth a long and costly sum."""
        slack = 100.0  # from the aim to the promise
        crowded = len(self._breaks()) > kinks.MOST_KINKS  # then every point is beside a kink
        if crowded or not self._relative:
            slack *= _CAUTION
        if curve == "pdf":  # nothing is promised of a density
            slack *= _CAUTION
        return slack

    def _at_length(self, x: Array, curve: Curve, aim: Aim) -> Approximation:
        """`_estimate` with full effort. A result is kept for any aim that is no stricter."""
        kept = self._long_sums
        if len(kept) > _MOST_KEPT:
            kept.clear()
        keys = [(curve, point) for point in x.tolist()]
        rows = [kept.get(key, (0.0, 0.0, 0.0, math.inf)) for key in keys]
        value, error, near_kink, aimed_at = np.array(rows).T.copy()
        found = Approximation(value, error, near_kink > 0)
        if len(new := np.flatnonzero(aimed_at > aim.allowed(value))):
            found.replace(new, self._estimate(x[new], curve, aim[new]))
            aimed_at = aim.allowed(found.value)
            for i in new:
                kept[keys[i]] = found.value[i], found.error[i], found.near_kink[i], aimed_at[i]
        return found

    @cached_property
    def _long_sums(self) -> dict[tuple[Curve, float], Any]:
        """By point: the value, its error, whether it is near a kink, and the error aimed at."""
        return {}

    @cached_property
    def _beside_kinks(self) -> dict[Curve, kinks.Extrapolation]:
        # Extrapolation magnifies errors about a hundredfold, so its nodes are given more work.
        aim = Aim(self._aim().absolute / 50, self._aim().relative / 3, effort=2.5)
        aims: dict[Curve, Aim] = {"cdf": aim, "sf": aim, "pdf": aim.divided(self._scale)}
        breaks = self._breaks()
        if self.support()[1] == math.inf:  # after the last kink, take as much room as before it
            breaks = np.union1d(breaks, breaks[-1] + np.ptp(breaks))
        beside = partial(kinks.Extrapolation, kinks=breaks, layer=self._layer())
        return {c: beside(partial(self._estimate, curve=c, aim=aim)) for c, aim in aims.items()}

    def _breaks(self) -> Array:
        """`_kinks` must list the atoms too, whose masses may be costly."""
        points = np.unique([*self.support(), *self._kinks()])
        return points[np.isfinite(points)]

    def _trusted(self, found: Approximation, x: Array, relative: bool) -> Array:
        """The probabilities found at these points, unless one of them is too uncertain to give.

        Each must be within WORST_ERROR. If `relative`, one that is away from the kinks must also
        have the promised digits.
        """
        allowed = np.full(len(x), WORST_ERROR)
        if relative:
            listed = [] if self._stages else self._kinks()
            gap = abs(x[:, None] - listed).min(1, initial=math.inf)
            # A sum that did not settle may be beside a kink that is not listed. It needs one digit.
            share = np.where(found.near_kink, 0.1, RELATIVE_PROMISE)
            margin = np.where(found.near_kink, 0.1, 1e-9) * self._scale
            away = gap > margin
            allowed[away] = np.minimum(share * found.value + _UNDERFLOW, WORST_ERROR)[away]
        if (found.error > allowed).any():
            worst = int((found.error / allowed).argmax())
            cure = (
                "the law is all but a jump there, so ask a little to either side, or give stages"
                if found.near_kink[worst]
                else "it is too small beside the same probability at other times"
            )
            raise AccuracyError(
                f"the probability at {x[worst]:g} is known only to within "
                f"{found.error[worst]:.1g}; {cure}"
            )
        return found.value

    def _drawn(self, x: Array) -> Array:
        return self._tails(x, np.zeros(len(x), bool), _VISIBLE).value.clip(0, 1)

    def _tail_near(self, x: Array, upper: Array, target: Array) -> Array:
        return self._tails_for_target(x, upper, target).value.clip(0)

    def _tails_for_target(self, x: Array, upper: Array, target: Array) -> Approximation:
        """`_tails`, as accurately as it takes to compare each with its target."""
        # Two digits tell on which side of the target a value lies, unless it is close to it.
        found = self._tails(x, upper, target / 100, rough=True)
        if len(close := np.flatnonzero(abs(found.value - target) < 30 * found.error)):
            negligible = self._aim().relative * target[close]
            found.replace(close, self._tails(x[close], upper[close], negligible))
        return found

    def _quantiles(self, below: Array, above: Array) -> Array:
        levels = super()._quantiles(below, above)

        # Check the tail at each quantile that is not an end of the support.
        checked = (below * above > 0) & np.isfinite(levels)
        x, below, above = levels[checked], below[checked], above[checked]
        upper, target = above < below, np.minimum(below, above)
        found = self._tails(x, upper, self._aim().relative * target)
        doubtful = found.error > RELATIVE_PROMISE / _CAUTION * target
        x, upper, target, found = x[doubtful], upper[doubtful], target[doubtful], found[doubtful]
        # The quantile stands if the tail changes by more than its error within the promised range.
        step = _CAUTION * RELATIVE_PROMISE * abs(x) + TINY
        sure = np.ones(len(x), bool)
        for neighbour in (x - step, x + step):
            beside = self._tails_for_target(neighbour, upper, target)
            # The error of an atom at the quantile does not count on the side without that atom.
            error = np.minimum(found.error, beside.error)
            sure &= abs(beside.value.clip(0) - target) >= error
        # Beside a kink the policy asks only for a digit of the tail.
        sure |= found.near_kink & (found.error < np.minimum(WORST_ERROR, target / 10))
        if not sure.all():
            worst = sure.argmin()
            raise AccuracyError(
                f"a tail of {target[worst]:g} is beyond the accuracy of this law: near "
                f"{x[worst]:g} it is known only to within {found.error[worst]:.1g}"
            )
        return levels

    def _moment(self, k: int) -> float:
        if k not in self._known_moments:
            self._known_moments[k] = super()._moment(k)
        return self._known_moments[k]

    @cached_property
    def _known_moments(self) -> dict[int, float]:
        """By order. They are kept because the variance needs the mean again."""
        return {}

    def _expect(self, weighted: Callable[[Array, Any], Array], centre: float, there: Any) -> Any:
        def tail(x: Array, negligible: Array, rough: bool) -> Approximation:
            return self._tails(x, x >= centre, negligible, rough)

        # A value beside a kink may miss its aim by the slack. Even then it must cost the mean
        # only a small part of the promise.
        node_share = RELATIVE_PROMISE / _CAUTION / self._slack("sf")
        breaks = self._breaks()
        integral = integrals.TailIntegral(tail, weighted, centre, breaks, self._scale, node_share)
        gain = integral.over(self.support(), self._relative)
        size = integral.gross + abs(there) + _UNDERFLOW * 1e20  # a mean that underflows is 0
        if not integral.error <= _CAUTION * RELATIVE_PROMISE * size:
            raise AccuracyError(
                f"this mean depends on tails of the {self._name} that are beyond the accuracy of "
                "its law"
            )
        return there + gain

    def _centre(self) -> float:
        """The median, to two digits. An atom that holds nearly all the mass then adds no error."""
        upper, half = np.array([True]), np.array([0.5])
        found = quantiles.search(
            self._tail_near, upper, half, self._breaks(), self._scale, rtol=1.0
        )
        return float(found[0])

    def _laplace(self, s: Array) -> Array:
        centre = self._centre()
        origin = centre if self.support()[0] < 0 else 0.0  # which keeps the exponential in range

        def transform(s: complex) -> complex:
            there = np.exp(-s * (centre - origin))
            mean = self._expect(lambda x, p: -s * np.exp(-s * (x - origin)) * p, centre, there)
            return np.exp(-s * origin) * mean

        with np.errstate(over="ignore", invalid="ignore"):
            return np.array([transform(point) if point else 1.0 for point in s])


def _spoilt_by_kinks(found: Approximation, aim: Aim, factor: float) -> Array:
    """The indices of the values that miss the aim by this factor because they are near a kink."""
    missed = aim.missed(found, factor)
    return missed[found.near_kink[missed]]


def _take_if_consistent(found: Approximation, points: Array, new: Approximation) -> None:
    """Take each new value that has a smaller error than the old one, and lies within the old."""
    new.error[abs(new.value - found.value[points]) > found.error[points]] = math.inf
    found.improve(points, new)


def cdf_estimate(law: ApproximateLaw, x: Array) -> Approximation:
    """`law.cdf(x)` with its error, to the absolute aim and with no refusal."""
    return law._tails(x, np.zeros(len(x), bool), law._aim().absolute)
