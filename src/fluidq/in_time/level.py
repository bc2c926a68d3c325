"""The laws of the level, the minimum and the maximum at a horizon.

This is step 2 of `fluidq.in_time`. A level above the start and one below it are asked of different
sides, on which the same tail is a different region. The support and the atoms are found here too.
"""

import math
from functools import cached_property

import numpy as np

from fluidq.errors import AccuracyError
from fluidq.in_time.setting import Setting
from fluidq.in_time.side import Region
from fluidq.laws.approximate import RELATIVE_PROMISE, ApproximateLaw, Curve
from fluidq.numerics import EPSILON, TINY, Array
from fluidq.numerics.accuracy import Aim, Approximation

_REGIONS: dict[int, dict[Curve, Region]] = {
    1: {"cdf": "within", "sf": "beyond", "pdf": "density"},
    -1: {"cdf": "beyond", "sf": "within", "pdf": "density"},
}
"""What each curve is, at a level above the start and at one below it."""

_MEAN_AIM = RELATIVE_PROMISE / 100


class TransientLaw(ApproximateLaw):
    """The law of the level at a horizon, or of its minimum or maximum until then."""

    def __init__(self, setting: Setting, extreme: int = 0) -> None:
        """`extreme` is 1 for the maximum, -1 for the minimum and 0 for the level."""
        self._setting, self._extreme, self._stages = setting, extreme, setting.stages
        self._name = ("level", "maximum", "minimum")[extreme]
        self._relative = not (setting.absorbing or setting.omitted)
        self._negligible = setting.omitted + TINY
        # The spread of a random walk with this many steps, if the buffer has room for it.
        changes = float(np.median(-setting.model.generator.diagonal())) * setting.time
        width = setting.boundaries[1] - setting.boundaries[-1]
        self._scale = min(setting.span / math.sqrt(1 + changes), width) or 1.0

    def support(self) -> tuple[float, float]:
        return self._support

    @cached_property
    def _support(self) -> tuple[float, float]:
        least, greatest = self._setting.reach(-1), self._setting.reach(1)
        if not self._extreme:
            return least, greatest
        outer = max if self._extreme > 0 else min
        return outer(least, self._setting.level), outer(greatest, self._setting.level)

    def _layer(self) -> float:
        return self._setting.process.layer * self._setting.unit

    def _upper(self, x: Array) -> Array:
        """Whether each level lies above the start."""
        return (x >= self._setting.level) & (self.support()[1] > self._setting.level)

    def _estimate(self, x: Array, curve: Curve, aim: Aim) -> Approximation:
        setting, above = self._setting, self._upper(x)
        found = Approximation.unknown(len(x))

        # At the least level that a path can reach by a fixed time, the law is that path's atom.
        lowest_rate = float(setting.process.rates.min())
        on_atom = np.zeros(len(x), bool)
        if curve != "pdf" and not setting.stages and (self._extreme < 1 or lowest_rate >= 0):
            on_atom = (x == setting.place(lowest_rate)) & (x == self.support()[0])
        if on_atom.any():
            tail = np.array(
                [setting.atom(lowest_rate) if curve == "cdf" else setting.changed(lowest_rate)]
            )
            error = 1000 * EPSILON * tail  # its exponent is at most about 700
            found.replace(on_atom, Approximation(tail, error))

        for direction, on_side in ((1, above), (-1, ~above)):
            if len(points := np.flatnonzero(on_side & ~on_atom)):
                region, extreme = _REGIONS[direction][curve], bool(self._extreme)
                piece = setting.estimate(direction, x[points], extreme, region, aim[points])
                found.replace(points, piece)
        found.error += setting.omitted / (self._scale if curve == "pdf" else 1)
        return found

    def _kinks(self) -> list[float]:
        setting, (least, greatest) = self._setting, self.support()
        inner = [x for x in setting.kinks.tolist() if least < x < greatest]
        fixed = (setting.level, *setting.boundaries.values())
        moving = [x for x in self.support() if x not in fixed]
        return sorted(inner + moving)

    def _atoms(self) -> dict[float, float]:
        return self._masses

    @cached_property
    def _masses(self) -> dict[float, float]:
        setting, (least, greatest) = self._setting, self.support()
        if least == greatest:
            return {least: 1.0}
        masses: dict[float, float] = {}
        for rate in setting.process.starting_rates:
            if rate == 0 or not setting.stages:
                place = min(max(setting.place(rate), least), greatest)
                masses[place] = masses.get(place, 0.0) + setting.atom(rate)
        # A boundary, and the start for an extreme, also gather paths that have changed their rate.
        for end, boundary, inside in (
            (least, setting.boundaries[-1], least),
            (greatest, setting.boundaries[1], math.nextafter(greatest, -math.inf)),
        ):
            if math.isfinite(end) and end in (boundary, setting.level):
                x = np.array([inside])
                found = self._tails(x, np.array([end == greatest]))
                masses[end] = float(self._trusted(found, x, False)[0]) or masses.get(end, 0.0)
        return {place: mass for place, mass in sorted(masses.items()) if mass > 0}

    def _moment(self, k: int) -> float:
        mean = self._mean_from_flows() if k == 1 else None
        return super()._moment(k) if mean is None else mean

    def _mean_from_flows(self) -> float | None:
        """The mean level of a queue by one inversion. None if the tails must be integrated."""
        setting = self._setting
        if self._extreme or not self._relative or not setting.span:
            return None
        if setting.process.boundaries[-1].distance == math.inf:
            return None
        try:
            found = setting.mean(Aim(math.inf, _MEAN_AIM, longest_period=0.0))
        except AccuracyError:
            return None
        # Its distances from the start and from the boundaries must keep their digits too.
        mean, levels = float(found.value[0]), (setting.level, *setting.boundaries.values())
        nearest = min(abs(mean - level) for level in levels)
        return mean if found.error[0] < 10 * _MEAN_AIM * nearest else None

    def _variance(self) -> float:
        # Only the mean from the tails is accurate relative to the spread of a very narrow law.
        return self._mean_square_from(super()._moment(1))

    def _laplace(self, s: Array) -> Array:
        """For the free walk, E exp(-s X(t)) is an exponential of T - s R."""
        from scipy.linalg import expm

        setting = self._setting
        if self._extreme or any(map(math.isfinite, setting.boundaries.values())):
            return super()._laplace(s)
        identity = np.eye(len(setting.start))
        model = setting.model
        exponent = setting.time * (model.generator - s[:, None, None] * np.diag(model.rates))
        growth = np.linalg.eigvals(exponent.real).real.max(-1)
        finite = growth < (setting.stages or math.inf)
        matrices = np.zeros(exponent.shape, exponent.dtype)
        with np.errstate(over="ignore", invalid="ignore"):
            if setting.stages:
                stage = np.linalg.inv(identity - exponent[finite] / setting.stages)
                matrices[finite] = np.linalg.matrix_power(stage, setting.stages)
                values = matrices.sum(-1) @ setting.start * np.exp(-s * setting.level)
            else:
                matrices = expm(exponent - growth[:, None, None] * identity)
                values = matrices.sum(-1) @ setting.start * np.exp(growth - s * setting.level)
        return np.where(finite & np.isfinite(values), values, math.inf)
