"""From the Laplace transform F(s) of a function f(t) to f at a fixed or an Erlang time.

The trapezoidal rule on Bromwich's line Re s = c is the Fourier series of exp(-c t) f(t) over a
period P (Abate and Whitt): equation (5) of `fluidq.in_time`. At an Erlang time of L stages of rate
nu, the mean of f is the coefficient of z^(L-1) in nu F(nu (1 - z)), and the line closes into a
circle. Either sum has three errors, and each is estimated:

    aliasing     the other periods add f(t + k P) exp(-c k P), which F on the real axis bounds;
    rounding     a few roundings of the largest term, which is F(c) exp(c t);
    truncation   the sum is tapered, and lengthened until it settles.

`invert` first takes a contour that all points share. It is accurate relative to the largest value
that f has nearby. A point at which f is far smaller than that, or far steeper, then gets a contour
through the saddle point of F(s) exp(s t) on the real axis (Choudhury and Whitt), where the largest
term is Chernoff's bound and so of the size of the answer.

References
----------
J. Abate and W. Whitt (1992). The Fourier-series method for inverting transforms of probability
distributions. Queueing Systems 10.

G. L. Choudhury and W. Whitt (1997). Probabilistic scaling for the numerical inversion of
nonprobability transforms. INFORMS Journal on Computing 9.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fluidq.errors import AccuracyError
from fluidq.in_time.contours import Contour, Oscillation, lengths, octave, tapered
from fluidq.numerics import EPSILON, TINY, Array, batches
from fluidq.numerics.accuracy import NOISE, Aim, Approximation, Samples

_BATCH_ENTRIES = 250_000  # arrays of this size stay in the processor's cache
_MOST_POINTS = 1_000  # in one sum, which keeps a term for each
# How far, as a logarithm, a contour's largest term may exceed that at the saddle point. The first
# lets many points share a short sum; the second is for those that cannot spare the digits.
_SLACKS = (7.0, 2.0)
# F(c) exp(c t) bounds the integral of f over a time 1 / c. Allow for a peak that much narrower.
_PEAK = math.log(1000)
_UNSETTLED = 1e-3  # a sum that is still this far out will not settle on the same contour
_STEEPEST = 1e13  # of c t; beyond it the rounding of t itself changes the answer


class Jumps(NamedTuple):
    """Known jumps of f, which would slow a sum down: a row per point and a column per jump."""

    times: Array
    sizes: Array
    passed: Array | None
    """Whether each lies before the horizon. None if they are impulses, as in a density."""

    @classmethod
    def of(cls, columns: list[tuple[Array, Array, Array]], impulses: bool) -> "Jumps | None":
        """From a triple of vectors for each jump; None if there is none."""
        if not columns:
            return None
        times, sizes, passed = map(np.column_stack, zip(*columns, strict=True))
        return cls(times, sizes, None if impulses else passed)


@dataclass(frozen=True, eq=False)
class Problem:
    """Non-negative functions of time, one for each point, and the time at which each is wanted."""

    transform: Callable[[Array, Array], Samples]
    """F at S values of s and X indices of points, (S, X). The same s recur, so cache by them."""
    times: Array
    stages: int | None
    """The stages of an Erlang horizon. All times must then be 1, or another power of two."""
    size: int
    """A sample costs about as much as a band with this many phases."""
    oscillation: Oscillation
    jumps: Jumps | None = None
    noisy: bool = False
    """Whether the transform comes from a solver with a tolerance, and only right of the axis."""

    def most_terms(self, effort: float) -> float:
        """The length at which to give up. An Erlang horizon's sum ends by itself."""
        # In units of size^3, with 7,000 for the overhead, a tenth of a second buys 5e6 and five
        # seconds 3e8. Large models are allowed the terms that any smooth law needs.
        cost = self.size**3 + 7_000
        quick, thorough = max(5e6 / cost, 140), min(max(3e8 / cost, 450), 20_000)
        return math.inf if self.stages else min(effort * quick, thorough)


def invert(problem: Problem, aim: Aim) -> Approximation:
    """Each function at its time, as near to the aim as can be reached, with its error.

    >>> decay = lambda s, which: Samples(np.where(s.real > -1, 1 / (s + 1), np.nan)[:, None])
    >>> problem = Problem(decay, np.array([2.0, 600.0]), None, 1, Oscillation())
    >>> found = invert(problem, Aim(1e-8, 1e-7))
    >>> np.log(found.value).round(6)
    array([  -2., -600.])
    """
    found, ends = Approximation.unknown(len(problem.times)), octave(problem.times)
    with np.errstate(all="ignore"):
        for end in np.unique(ends).tolist():
            for which in batches(np.flatnonzero(ends == end), 1, _MOST_POINTS):
                found.improve(which, _Octave(problem, end, which, aim[which]).solve())
    if np.isinf(found.error).any():
        raise AccuracyError("a transform is beyond floating point at this horizon")
    return found


class _Octave:
    """The points `which`, whose times lie between `end` / 2 and `end`. They can share contours.

    In its methods, `points` are X indices into `which`.
    """

    def __init__(self, problem: Problem, end: float, which: Array, aim: Aim) -> None:
        self._problem, self._end, self._which, self._aim = problem, end, which, aim
        self._times = problem.times[which]
        self._shared = Contour.standard(end, problem.stages, problem.noisy)
        # For each point: the best value so far, its contour, its aliasing, and its fixed error.
        # That is the aliasing and the rounding together, which more terms would not lessen.
        self._found = Approximation.unknown(len(which))
        self._contours = np.full(len(which), self._shared)
        self._aliasing, self._fixed_error = np.zeros((2, len(which)))

    def solve(self) -> Approximation:
        """The shared contour; saddle points where it fails; and last, longer sums."""
        if self._problem.stages == 1:
            return self._at_exponential_time()
        everyone = np.arange(len(self._which))

        # The aliasing is about exp(-damping) f(t + P). F at the small shift 1 / P bounds that f. A
        # tenfold margin will do here, as the bound is far below any aim.
        shift, damping = 1 / self._shared.period, self._shared.damping
        aliasing = 10 * shift * np.exp(self._chernoff(shift, everyone) + 1 - damping)
        self._attempt(self._shared, everyone, aliasing)

        hard, _ = self._hard(everyone)
        if hard.any():
            self._try_saddles(everyone[hard])

        found = self._found
        found.near_kink &= self._fixed_error <= self._useful(everyone)  # or more terms are no help
        if self._aim.effort > 1:
            self._lengthen()
        # So steep a function is within rounding of a kink.
        shifts = np.array([contour.shift for contour in self._contours])
        found.near_kink |= abs(shifts) * self._end > _STEEPEST**0.5
        return found

    def _at_exponential_time(self) -> Approximation:
        """One stage needs no sum: the mean of f is s F(s), at s = 1 / time."""
        values, logs, noise = self._problem.transform(1 / self._times[:1], self._which)
        value = (values * np.exp(logs))[0].real / self._times
        error = abs(value) * (noise + EPSILON * np.abs(logs))
        return Approximation(value, error.ravel() + TINY)

    def _try_saddles(self, points: Array) -> None:
        """Sums on contours near the saddle points. A value whose bound is negligible is 0."""
        shifts, logs = self._probe(points)
        bounds = np.exp(self._bounds(shifts, logs).min(0))
        zeros = np.zeros(len(points))
        negligible = bounds <= self._aim[points].allowed(zeros)
        self._found.improve(points[negligible], Approximation(zeros, bounds)[negligible])
        for slack in _SLACKS:
            for contour, members, aliasing in self._saddles(points, shifts, logs, slack):
                self._attempt(contour, members, aliasing)

    def _lengthen(self) -> None:
        """Longer sums for the points near a kink, each on its best contour so far."""
        found, contours = self._found, self._contours
        for contour in dict.fromkeys(contours[found.near_kink]):
            points = np.flatnonzero(found.near_kink & (contours == contour))
            longer, _ = self._sum(contour, points, self._aliasing[points], self._aim.effort)
            found.replace(points, longer)

    def _attempt(self, contour: Contour, points: Array, aliasing: Array) -> None:
        """A quick sum on this contour, kept for the points at which it is the best so far."""
        other, fixed_error = self._sum(contour, points, aliasing, 1.0)
        better = self._found.improve(points, other)
        self._fixed_error[points[better]] = fixed_error[better]
        self._aliasing[points[better]] = aliasing[better]
        self._contours[points[better]] = contour

    def _hard(self, points: Array) -> tuple[Array, Array]:
        """Which of these points need another contour, and which rounding has spoilt."""
        found, aim = self._found[points], self._aim[points]
        rounded_off = aim.lacks_digits(found.value, self._fixed_error[points])
        steep = found.error > _UNSETTLED * abs(found.value)
        missed = found.error > 10 * aim.allowed(found.value)
        return missed & (rounded_off | steep), rounded_off

    def _useful(self, points: Array) -> Array:
        """The largest error that could still be of use: a hundred times the aim."""
        found = self._found[points]
        return 100 * self._aim[points].allowed(abs(found.value) + found.error)

    def _chernoff(self, shift: float, points: Array) -> Array:
        """The logarithm of the largest term on the line through `shift`; inf if F diverges."""
        if shift < 0 and self._problem.noisy:
            return np.full(len(points), math.inf)
        line = replace(self._shared, shift=shift)
        s = line.nodes(np.zeros(1)).real
        try:
            values, logs, noise = self._problem.transform(s, self._which[points])
        except AccuracyError:
            if shift > 0:
                raise
            return np.full(len(points), math.inf)  # on the very edge of divergence
        if shift < 0:  # so that a line on which the samples are poor is not chosen
            logs = logs + np.log(noise / NOISE)
        sizes = abs(values) if shift > 0 else values.real  # to the right, a minus sign is noise
        total = (np.log(sizes + TINY) + np.real(logs))[0]
        return np.nan_to_num(total + shift * (self._times[points] - line.stage), nan=math.inf)

    def _probe(self, points: Array) -> tuple[Array, Array]:
        """Real shifts, (S,), that close in on each saddle point, and `_chernoff` at each, (S, X).

        It is convex in the shift. So step outwards until it rises, and then halve the gaps on
        either side of the least value. The shifts are returned in ascending order.
        """
        nearest = 1 / (4 * self._end)
        known: dict[float, Array] = {}
        # Most saddle points lie within this range, and powers of four let points share shifts.
        wanted = {nearest, 4 * nearest, 16 * nearest, 64 * nearest}
        negligible = np.log(self._aim[points].allowed(np.zeros(len(points))))
        while True:
            known |= {shift: self._chernoff(shift, points) for shift in wanted}
            shifts = np.array(sorted(known))
            logs = np.array([known[shift] for shift in shifts])
            best, columns = logs.argmin(0), np.arange(len(points))
            going = self._bounds(shifts, logs).min(0) > negligible
            going &= np.isfinite(logs[best, columns]) & (abs(shifts[best]) * self._end < _STEEPEST)
            wanted = set()
            for step in (-1, 1):
                other = (best + step).clip(0, len(shifts) - 1)
                here, there = shifts[best], shifts[other]
                # Beyond the last shift go four times as far, or first to the other side of 0.
                outwards = np.where(here * step > 0, 4 * here, -here)
                steep = logs[other, columns] > logs[best, columns] + _SLACKS[-1]
                apart = abs(there - here) > 2 * nearest
                outermost, middle = other == best, (here + there) / 2
                wanted.update(outwards[going & outermost].tolist())
                wanted.update(middle[going & steep & apart].tolist())
            if not wanted:
                return shifts, logs

    def _bounds(self, shifts: Array, logs: Array) -> Array:
        """The logarithm of the bound on f that each shift gives."""
        return logs + np.log(np.maximum(abs(shifts), 1 / self._end))[:, None] + _PEAK

    def _saddles(
        self, points: Array, shifts: Array, logs: Array, slack: float
    ) -> Iterator[tuple[Contour, Array, Array]]:
        """A few contours for those of the points that are still hard: each with their aliasing.

        A point that rounding has not spoilt gets one only if its period is short. `logs` is as
        `_probe` gives it, and the arrays here have its shape: a row per shift, a column per point.
        """
        # The period must put the aliasing below the rounding. The bound from another shift falls
        # off with the time at the difference of the two shifts; before time 0 there is nothing.
        bounds = self._bounds(shifts, logs)
        goals = bounds - _PEAK + math.log(NOISE)
        periods = np.full(logs.shape, math.inf)
        for row, (shift, goal) in enumerate(zip(shifts, goals, strict=True)):
            needed = (bounds - goal) / abs(shifts - shift)[:, None]
            for_later_times = needed[:row].min(0, initial=math.inf)
            for_earlier_times = needed[row + 1 :].min(0, initial=2 * self._end)
            periods[row] = np.maximum(for_later_times, for_earlier_times)

        # Rule out the shifts too far from the saddle point, and those with too much rounding.
        periods[~(logs <= logs.min(0) + slack) | ~np.isfinite(logs)] = math.inf
        periods[np.exp(goals) > self._useful(points)] = math.inf
        hard, rounded_off = self._hard(points)
        longest = np.where(rounded_off, self._aim.longest_period, 0.5) * self._end
        suits = (periods <= np.minimum(1.5 * periods.min(0), longest)) & hard

        # Take the shift that suits the most points, and again for those that are left.
        while suits.any():
            row = int(suits.sum(1).argmax())
            members = np.flatnonzero(suits[row])
            suits[:, members] = False
            contour = self._shared.through(shifts[row], periods[row, members].max())
            if len(members := members[self._contours[points[members]] != contour]):
                yield contour, points[members], 2 * np.exp(goals[row, members])

    def _sum(
        self, contour: Contour, points: Array, aliasing: Array, effort: float
    ) -> tuple[Approximation, Array]:
        """The sum (5) on one contour, and its fixed error, (X,).

        Each round adds terms for the `active` points, whose sums are still changing. `terms` has a
        row for each node so far and a column for each of those points.
        """
        problem, aim, oscillation = self._problem, self._aim[points], self._problem.oscillation
        jumps, restored = self._jumps(contour, points)
        found, fixed_error = Approximation.unknown(len(points)), np.zeros(len(points))
        active, terms = np.arange(len(points)), np.zeros((0, len(points)), complex)
        rounding = aliasing + TINY  # grows with each term
        # A sum that stops short of an oscillation seems to have settled.
        reach = oscillation.frequency(self._end / 2) * contour.period / math.pi
        fewest, settled_at = np.full(len(points), reach), np.zeros(len(points))
        # The taper spoils the last part of a sum, so leave room beyond the oscillation.
        most = max(problem.most_terms(effort), 1.5 * reach)
        batch = max(_BATCH_ENTRIES // (4 * problem.size**2), 1)
        # Small steps pay once a sample costs more than a call.
        growth = 1.5 if batch > 100 else 1.15

        for length in lengths(contour.period / self._end, contour.terms, growth):
            for first in range(len(terms), length, batch):
                k = np.arange(first, min(first + batch, length))
                more, noise = self._terms(contour, k, points[active], jumps, active)
                terms = np.vstack([terms, more])
                rounding[active] += noise
            whole = length == contour.terms  # the circle of an Erlang horizon is complete
            value, change = (terms.sum(0).real, 0.0) if whole else tapered(terms)
            value = value + restored[active]
            fixed_error[active] = rounding[active]
            unsettled = change > np.maximum(aim[active].allowed(value), fixed_error[active])
            found.replace(active, Approximation(value, change + fixed_error[active], unsettled))

            # Ripples may be finer than the bulk, so go on for a while after a sum first settles.
            just_settled = ~unsettled & (settled_at[active] == 0)
            settled_at[active[just_settled]] = length
            fewest = np.maximum(fewest, np.minimum(oscillation.sharpening * settled_at, most))
            going = (unsettled & (length < most)) | (length < fewest[active])
            active, terms = active[going], terms[:, going]
            if not len(active):
                break
        found.error[~np.isfinite(found.value + found.error)] = math.inf
        return found, fixed_error

    def _jumps(self, contour: Contour, points: Array) -> tuple[Jumps | None, Array]:
        """The jumps within the period, and what they add to the sum, from all periods."""
        if (jumps := self._problem.jumps) is None:
            return None, np.zeros(len(points))
        rows = self._which[points]
        times = jumps.times[rows]
        inside = abs(times - self._times[points, None]) < contour.period / 2
        sizes = jumps.sizes[rows] * inside
        times = np.where(inside, times, self._times[points, None])
        if jumps.passed is None:
            return Jumps(times, sizes, None), np.zeros(len(points))
        # A step shows in every later period, damped each time: a geometric series.
        passed = jumps.passed[rows]
        shares = np.where(passed, -1 / np.expm1(-contour.damping), 1 / np.expm1(contour.damping))
        return Jumps(times, sizes, passed), (sizes * shares).sum(1)

    def _terms(
        self, contour: Contour, k: Array, points: Array, jumps: Jumps | None, rows: Array
    ) -> tuple[Array, Array]:
        """The terms k without the jumps, (S, X), and the rounding error of their sum, (X,).

        `rows` are those of `jumps` that belong to these points.
        """
        s, times = contour.nodes(k)[:, None], self._times[points]
        values, logs, noise = self._problem.transform(s[:, 0], self._which[points])
        terms = values * np.exp(logs + contour.exponents(k, times))
        # A large exponent is itself rounded. Those errors are independent, so they add as squares.
        errors = (abs(terms) * noise).sum(0)
        exponent_sizes = abs(s) * times + abs(logs)
        errors += 2 * EPSILON * np.hypot.reduce(abs(terms) * exponent_sizes, axis=0)
        if jumps is not None:
            for when, size in zip(jumps.times[rows].T, jumps.sizes[rows].T, strict=True):
                if size.any():
                    # Through logarithms, since a jump that is tiny may lie far back in time.
                    jump = np.exp(np.log(size + 0j) + contour.exponents(k, times - when))
                    jump = jump if jumps.passed is None else jump / s
                    terms = terms - jump
                    errors += NOISE * np.hypot.reduce(abs(jump), axis=0)
        return terms, errors
