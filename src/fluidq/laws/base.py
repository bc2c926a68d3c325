"""The common face of every law: argument handling, quantiles, moments and transforms.

A subclass gives `support`, `_cdf`, `_sf` and `_pdf`, and whichever of `_atoms`, `_kinks`,
`_defect`, `_heavy` and `_scale` apply. The rest is derived here, and may be overridden by something
exact.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fluidq import checks, display
from fluidq.errors import AccuracyError, ModelError
from fluidq.laws import quantiles, sampling
from fluidq.laws.quadrature import graded_mesh, integrate
from fluidq.numerics import EPSILON, TINY, Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Function = Callable[[Array], Array]

_ULPS = 4 * EPSILON  # a probability that is passed back may have been rounded differently


class Law(ABC):
    """A probability distribution that reads like a frozen one from `scipy.stats`.

    Numbers give numbers and arrays give arrays of the same shape. `cdf` and `sf` are each computed
    directly, so use `sf` and `isf` for small upper tails. A quantity that may be infinite has that
    probability as `sf(inf)` and `pmf(inf)`, and an infinite mean.
    """

    _name = "level"
    _defect = 0.0
    """The probability of being infinite."""
    _heavy = False
    """Whether the mean is infinite although every value is finite."""
    _scale = 1.0
    """The shortest distance over which the law changes noticeably."""
    _rtol = 1e-12
    """The relative accuracy to ask of quantiles and integrals."""

    @abstractmethod
    def support(self) -> tuple[float, float]:
        """The least and the greatest possible value."""

    # These three get a non-empty vector of finite points with least <= x < greatest; `_pdf` also
    # gets x == greatest.
    @abstractmethod
    def _cdf(self, x: Array) -> Array: ...

    @abstractmethod
    def _sf(self, x: Array) -> Array: ...

    @abstractmethod
    def _pdf(self, x: Array) -> Array: ...

    def _atoms(self) -> dict[float, float]:
        """The finite points that carry mass, with their masses."""
        return {}

    def _kinks(self) -> list[float]:
        """Other points at which the law is not smooth."""
        return []

    def cdf(self, x: ArrayLike) -> Any:
        """P(X <= x)."""
        top = self._total() if self._defect else 1.0
        return self._evaluate(self._cdf, x, 0.0, top).clip(0, 1)[()]

    def sf(self, x: ArrayLike) -> Any:
        """P(X > x)."""
        return self._evaluate(self._sf, x, 1.0, self._defect).clip(0, 1)[()]

    def pdf(self, x: ArrayLike) -> Any:
        """The density of the continuous part; atoms are in `pmf`."""
        return self._evaluate(self._pdf, x, 0.0, 0.0, closed=True).clip(0)[()]

    def pmf(self, x: ArrayLike) -> Any:
        """The mass at exactly x."""
        return masses_at(x, self._atoms() | {math.inf: self._defect}, ())[()]

    def ppf(self, q: ArrayLike) -> Any:
        """The least x with P(X <= x) >= q."""
        below = _probabilities(q)
        return self._inverse(below, 1 - below, lambda x, i: self.cdf(x) >= below[i] * (1 - _ULPS))

    def isf(self, q: ArrayLike) -> Any:
        """The least x with P(X > x) <= q."""
        above = _probabilities(q)
        return self._inverse(1 - above, above, lambda x, i: self.sf(x) <= above[i] * (1 + _ULPS))

    def median(self) -> float:
        """The least x with P(X <= x) >= 1/2."""
        return float(self.ppf(0.5))

    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        """The ends of a range that holds at least this probability, ends included.

        At most half of the rest lies on either side.
        """
        tail = (1 - _probabilities(confidence, "confidence")) / 2
        return self.ppf(tail), self.isf(tail)

    def rvs(self, size: Any = None, rng: Any = None, *, random_state: Any = None) -> Any:
        """Independent random values, as floats: one number, or an array of the shape `size`.

        `rng` is a seed or a NumPy Generator; `random_state` is SciPy's name for it. A count has
        exactly its own law. Other values come from a table of `cdf`, and their distribution
        function is within 1e-6 of it. Mass at infinity gives `inf`.
        """
        if rng is not None and random_state is not None:
            raise ModelError("rng and random_state are two names for one argument; give only one")
        shares = sampling.uniform_shares(size, random_state if rng is None else rng)
        values, finite = np.full(shares.shape, math.inf), shares < self.cdf(math.inf)
        if finite.any():
            values[finite] = self._draws(shares[finite])
        return values[()]

    def mean(self) -> float:
        """E[X]."""
        return self.moment(1)

    def var(self) -> float:
        """The variance."""
        return max(self._in_range(self._variance, "the variance"), 0.0)

    def std(self) -> float:
        """The standard deviation."""
        return math.sqrt(self.var())

    def moment(self, k: int) -> float:
        """E[X**k], for a whole number k."""
        # The binomial sums and factorials of much higher orders overflow.
        k = checks.whole(k, "the order of a moment", most=100)
        return self._in_range(partial(self._moment, k), f"moment {k}") if k else 1.0

    def laplace(self, s: ArrayLike) -> Any:
        """E[exp(-s X); X finite], for real or complex s whose real part is not negative."""
        points = checks.right_half_plane(s, "s")
        values = self._laplace(points.ravel()) if points.size else points
        return (values if np.iscomplexobj(points) else values.real).reshape(points.shape)[()]

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the distribution function; `style` goes to Matplotlib's `plot`."""
        import matplotlib.pyplot as plt

        ax, x = ax or plt.subplots()[1], self._grid()
        ax.plot(x, self._drawn(x), **style)
        ax.set(xlabel=self._name, ylabel="distribution function")
        ax.update_datalim(np.array([[x[0], 0.0]]))
        ax.autoscale_view()
        return ax

    def __repr__(self) -> str:
        least, greatest = self.support()
        return f"<law of the {self._name}, from {least:.6g} to {greatest:.6g}>"

    def _repr_html_(self) -> str:
        rows: dict[str, Any] = {"mean": self.mean}
        rows |= {f"{q:.0%} quantile": partial(self.ppf, q) for q in (0.5, 0.9, 0.99)}
        rows |= {display.with_powers(f"mass at {x:.6g}"): p for x, p in self._atoms().items() if p}
        if self._defect:
            rows["mass at infinity"] = self._defect
        return display.html_summary(f"Law of the {self._name}", rows)

    def _in_range(self, moment: Callable[[], float], name: str) -> float:
        """`moment()`, or infinity for a law that has no moments. An overflow is refused."""
        if self._defect or self._heavy:
            return math.inf
        with np.errstate(all="ignore"), suppress(OverflowError):
            if math.isfinite(value := float(moment())):
                return value
        raise AccuracyError(f"{name} of the {self._name} is beyond floating point")

    def _total(self) -> float:
        """The probability of being finite. Override it where that can be tiny."""
        return 1 - self._defect

    def _evaluate(
        self, curve: Function, x: ArrayLike, below: Any, above: Any, closed: bool = False
    ) -> Array:
        """`curve` within the support and the given values outside; these set any last axis."""
        points = checks.real_array(x, "x", infinite=True)
        least, greatest = self.support()
        result = np.empty(points.shape + np.shape(above))
        result[...] = above
        result[(points < least) | np.isneginf(points)] = below
        inside = (points >= least) & (points < greatest) & np.isfinite(points)
        if closed and least < greatest < math.inf:
            inside |= points == greatest
        if inside.any():
            result[inside] = curve(points[inside])
        if np.isnan(result).any():
            raise AccuracyError(f"the law of the {self._name} is beyond floating point here")
        return result

    def _breaks(self) -> Array:
        """The finite ends, atoms and kinks, sorted; never empty."""
        points = np.unique([*self.support(), *self._atoms(), *self._kinks()])
        finite = points[np.isfinite(points)]
        return finite if len(finite) else np.zeros(1)

    def _grid(self) -> Array:
        """Points that show the shape of the law, with one on each side of every atom."""
        least, greatest = self.support()
        # A plot does not show the outer half per cent of the mass.
        left = least if math.isfinite(least) else self.ppf(0.002)
        spread = float(self._finite_tail(np.array([left]))[0])
        right = self.isf(self._defect + 0.005 * spread) if spread > 1e-9 else left + self._scale
        right = greatest if greatest - left < 2 * (right - left) else right
        if (bulk := self.ppf(0.002 * self._total())) - left > right - bulk > 0:
            left = bulk  # the law lies far from the start of its support
        atoms = [x for x in self._atoms() if left <= x <= right]
        return np.union1d(np.linspace(left, right, 201), [*atoms, *np.nextafter(atoms, -np.inf)])

    def _drawn(self, x: Array) -> Array:
        """`cdf`, as accurately as a plot needs it."""
        return self.cdf(x)

    def _inverse(self, below: Array, above: Array, reached: Callable[[Array, Array], Array]) -> Any:
        """`_quantiles`, moved back to an atom at which the tail that the user gave is `reached`.

        The search is on the smaller tail, and the two may disagree in the last digit.
        """
        levels = self._quantiles(below.ravel(), above.ravel()).reshape(below.shape)
        before = self._atom_before(levels)
        if (close := np.asarray(np.isfinite(before) & (below * above > 0))).any():
            levels[close] = np.where(reached(before[close], close), before[close], levels[close])
        return levels[()]

    def _draws(self, shares: Array) -> Array:
        """The quantiles at these shares of the finite mass, as accurately as a sample needs."""
        first, last = self.ppf([shares.min(), shares.max()])
        breaks = np.union1d(self._breaks(), list(self._atoms()))
        points = np.union1d([first, last], [breaks, np.nextafter(breaks, -np.inf)])
        points = points[(points >= first) & (points <= last)]
        return sampling.interpolated_quantiles(self.cdf, shares, points)

    def _atom_before(self, x: Array) -> Array:
        """A possible atom just below each x, or NaN."""
        breaks = self._breaks()
        before = breaks[(np.searchsorted(breaks, x) - 1).clip(0)]
        close = x - before < 100 * self._rtol * self._scale  # as near as a search comes
        return np.where((before < x) & close, before, np.nan)

    def _quantiles(self, below: Array, above: Array) -> Array:
        """For each pair, the least x with cdf(x) >= `below`, which is sf(x) <= `above`."""
        least, greatest = self.support()
        levels, upper = np.where(below == 0, least, greatest), above <= below
        wanted = (below > 0) & np.where(upper, above > self.sf(np.inf), below < self.cdf(np.inf))
        target, breaks = np.minimum(below, above)[wanted], self._breaks()
        levels[wanted] = quantiles.search(
            self._tail_near, upper[wanted], target, breaks, self._scale, self._rtol
        )
        return levels

    def _tail_near(self, x: Array, upper: Array, target: Array) -> Array:
        """`sf` where `upper` says so and `cdf` elsewhere, accurately if it is near `target`."""
        result = np.empty(len(x))
        result[upper], result[~upper] = self.sf(x[upper]), self.cdf(x[~upper])
        return result

    def _moment(self, k: int) -> float:
        centre = self._centre()
        half = (k - 1) // 2  # far out, the whole power may overflow before the tail makes it small
        return self._expect(lambda x, p: k * x**half * p * x ** (k - 1 - half), centre, centre**k)

    def _centre(self) -> float:
        """The point from which a moment is integrated."""
        least, greatest = self.support()
        return min(max(least, 0.0), greatest)

    def _variance(self) -> float:
        return self._mean_square_from(self.mean())

    def _mean_square_from(self, centre: float) -> float:
        return self._expect(lambda x, p: 2 * (x - centre) * p, centre, 0.0)

    def _expect(self, weighted: Callable[[Array, Any], Array], centre: float, there: Any) -> float:
        """E[g(X)] from the tails: g(centre) is `there`, and `weighted(x, p)` is g'(x) p."""
        edges = np.union1d(self._mesh(self._scale), centre)
        upper = integrate(lambda x: weighted(x, self.sf(x)), edges[edges >= centre], self._rtol)
        lower = integrate(lambda x: weighted(x, self.cdf(x)), edges[edges <= centre], self._rtol)
        return there + upper.real - lower.real

    def _laplace(self, s: Array) -> Array:
        edges = self._mesh(min(self._scale, 1 / float(abs(s).max(initial=TINY))))

        def transform(s: complex) -> complex:
            inside = integrate(lambda x: s * np.exp(-s * x) * self.cdf(x), edges, self._rtol)
            return inside + np.exp(-s * edges[-1]) * self.cdf(edges[-1])

        return np.array([transform(point) for point in s])

    def _mesh(self, finest: float) -> Array:
        """Quadrature panels over all values that have a probability worth counting."""
        breaks = self._breaks()
        least, greatest = self.support()
        edges, first, last = [graded_mesh(breaks, finest)], breaks[0], breaks[-1]
        if math.isinf(least):
            edges.append(first - self._reach(lambda d: self.cdf(first - d), finest))
        if math.isinf(greatest):
            edges.append(last + self._reach(lambda d: self._finite_tail(last + d), finest))
        return np.unique(np.concatenate(edges))

    def _finite_tail(self, x: Array) -> Array:
        """The finite mass above x; under a defect, rounding errors are taken as none."""
        finite = self.sf(x) - self._defect
        return np.where(finite > self._rtol * self._defect, finite, 0.0)

    def _reach(self, tail: Function, finest: float) -> Array:
        """Distances that grow fourfold until `tail` has died out."""
        distances = finest * 4.0 ** np.arange(4)
        # A high moment can draw on a tail that is a hundred orders of magnitude down.
        while (tail(distances[-4:]) > max(1e-100 * tail(distances[:1])[0], TINY)).all():
            if distances[-1] > 1e290:
                raise AccuracyError(f"the tail of the {self._name} is too heavy to integrate")
            distances = np.append(distances, distances[-4:] * 4.0**4)
        return distances


def atoms_of(law: Law) -> dict[float, float]:
    """The finite points at which a law has mass, ascending, with their masses."""
    return {x: mass for x, mass in sorted(law._atoms().items()) if mass}


def masses_at(x: ArrayLike, atoms: dict[float, Any], shape: tuple[int, ...]) -> Array:
    """The mass that `atoms` puts at each x, each mass having the given shape."""
    points = checks.real_array(x, "x", infinite=True)
    result = np.zeros(points.shape + shape)
    for point, mass in atoms.items():
        result[points == point] = mass
    return result.clip(0, 1)


def _probabilities(q: ArrayLike, name: str = "q") -> Array:
    values = checks.real_array(q, name)
    if (outside := (values < 0) | (values > 1)).any():
        raise ModelError(f"{name} is a probability, from 0 to 1; got {values[outside].flat[0]:g}")
    return values
