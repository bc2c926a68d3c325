"""The laws of the level, the minimum and the maximum at a horizon."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from fluidq.erlangization.setting import Setting
from fluidq.laws.approximate import WORST_ERROR, trusted
from fluidq.laws.inverted import Fronts, InvertedLaw
from fluidq.models.fluid import FluidModel
from fluidq.numerics import Array, extrapolation, inversion
from fluidq.numerics.inversion import Approximation

_BRIEF = 1e-5  # a mean number of phase changes at which two of them are negligible
_MOST_KINKS = 40  # more leave no room between them to extrapolate from
_LATE = 5.0  # in horizons: the inversion does not see what happens after this


class TransientLaw(InvertedLaw):
    """The law of the level at a horizon, or of its minimum or maximum until then."""

    def __init__(self, setting: Setting, extreme: int = 0) -> None:
        """`extreme` is 1 for the maximum, -1 for the minimum and 0 for the level."""
        super().__init__(setting.horizon)
        self._setting, self._extreme = setting, extreme
        self._name = ("level", "maximum", "minimum")[extreme]

        model, size = setting.model, len(setting.rates)
        changes = -float(model.phase_distribution @ model.generator.diagonal()) * setting.time
        width = setting.walls[1] - setting.walls[-1]
        self._scale = min(setting.span / math.sqrt(1 + changes), width) or 1.0
        self._patches: dict[tuple[bool, float], extrapolation.Patches] = {}
        self._entries = 4 * size**2
        self._point_entries = size**2 if extreme else size
        # A sample costs more the more phases there are, so kinks are then pursued less far.
        self._patience = 1400 if size <= 8 else 650 if size <= 24 else 300
        self._most = 40 * self._patience

    def support(self) -> tuple[float, float]:
        level, (least, greatest) = self._setting.level, map(self._setting.reach, (-1, 1))
        outer = max if self._extreme > 0 else min
        return (outer(least, level), outer(greatest, level)) if self._extreme else (least, greatest)

    def _directions(self, x: Array) -> Array:
        """The side of the start on which each level lies."""
        level = self._setting.level
        return np.where((x < level) | (self.support()[1] <= level), -1, 1)

    def _tails(self, s: Array, x: Array) -> Array:
        values = self._beyond(s, x, density=False)
        return np.where(self._directions(x) > 0, values, 1 - values)

    def _densities(self, s: Array, x: Array) -> Array:
        return self._beyond(s, x, density=True)

    def _beyond(self, s: Array, x: Array, density: bool) -> Array:
        values, directions = np.empty((len(s), len(x)), complex), self._directions(x)
        for direction in np.unique(directions).tolist():
            side = directions == direction
            values[:, side] = self._setting.beyond(
                s, direction, x[side], bool(self._extreme), density
            )
        return values

    def _fronts(self, x: Array) -> Fronts | None:
        setting, directions = self._setting, self._directions(x)
        distance, columns = abs(x - setting.level), []
        for rate in setting.starting_rates.tolist():
            travel = abs(rate) * setting.time
            comes = (directions * rate > 0) & (distance < _LATE * travel)
            if comes.any():
                delay = np.where(comes, distance, 0.0) / travel
                jump = comes * directions * setting.steady(rate, delay * setting.time)
                above = setting.level + rate * setting.time > x
                columns.append((delay, jump, np.full(len(x), 1 / travel), above == (rate > 0)))
        return Fronts(*map(np.column_stack, zip(*columns, strict=True))) if columns else None

    def _estimate(self, x: Array, density: bool, rough: float | None = None) -> Approximation:
        """In a very short time the density is too faint to invert.

        It then comes from one change of phase, so it is linear in the generator, and constant
        between kinks.
        """
        model = self._setting.model
        changes = float(abs(model.generator).max()) * self._setting.time
        if not density or self._setting.stages or not 0 < changes < _BRIEF / 2:
            return self._pursued(x, density, rough)
        faster = FluidModel(model.generator / changes * _BRIEF, model.rates)
        law = TransientLaw(replace(self._setting, model=faster), self._extreme)
        edges = np.unique([*self.support(), *self._every_kink()])
        gap = np.searchsorted(edges, x, side="right").clip(1, len(edges) - 1)
        value, error = law._estimate(edges[gap - 1] + np.diff(edges)[gap - 1] / 2, density)
        return Approximation(
            value * changes / _BRIEF, (error + 10 * _BRIEF * abs(value)) * changes / _BRIEF
        )

    def _pursued(self, x: Array, density: bool, rough: float | None) -> Approximation:
        """The tail or the density. With a tolerance `rough`, crowded kinks are not pursued."""
        crowded = len(self._every_kink()) > _MOST_KINKS
        x, back = np.unique(x, return_inverse=True)
        tolerance, unit = rough or self._noise, self._scale if density else 1.0
        value, error = self._series(x, density, tolerance, min(self._most, self._patience))

        def improve(method: Callable[[Array], Approximation], above: float) -> None:
            """Try `method` where the error is large, and take what is sharper and agrees."""
            poor = np.flatnonzero(error > above * np.maximum(1 / unit, abs(value)))
            if len(poor) and not self._horizon.stages:
                new = method(x[poor])
                better = np.maximum(new.error, abs(new.value - value[poor])) < error[poor]
                value[poor[better]], error[poor[better]] = new.value[better], new.error[better]

        if not crowded:
            improve(lambda x: self._continued(x, density, tolerance), 30 * tolerance)
        most = min(self._most, 4 * self._patience) if density else self._most
        if most > self._patience:
            worst = WORST_ERROR if rough and crowded else min(100 * tolerance, WORST_ERROR)
            improve(lambda x: self._series(x, density, tolerance, most), worst)
        return Approximation(value[back], error[back])

    def _continued(self, x: Array, density: bool, tolerance: float) -> Approximation:
        """The tail or the density beside a kink, extrapolated from where the series settles."""
        most = min(self._most, int(2.3 * self._patience))
        return extrapolation.extrapolate(
            lambda nodes: self._series(nodes, density, tolerance / 100, most),
            x,
            np.unique([*self.support(), *self._every_kink()]),
            self._setting.layer,
            self._patches.setdefault((density, tolerance), {}),
        )

    def _series(self, x: Array, density: bool, tolerance: float, most: int) -> Approximation:
        strides = self._strides(x)
        value, error = np.empty((2, len(x)))
        for stride in np.unique(strides).tolist():
            chosen = strides == stride
            invert = super()._series if stride == 1 else partial(self._step, stride)
            value[chosen], error[chosen] = invert(x[chosen], density, tolerance, most)
        return Approximation(value, error)

    def _step(
        self, stride: int, x: Array, density: bool, tolerance: float, most: int
    ) -> Approximation:
        """After a long drift, passing x is a sharp step in time, which a short period resolves."""
        setting, drift = self._setting, self._setting.model.drift
        horizon, unit = replace(self._horizon, stride=stride), self._scale if density else 1.0
        value, error = inversion.invert_each(
            lambda s, x: self._beyond(s, x, density) * unit,
            x,
            horizon,
            tolerance=tolerance / (1 if density else 1 + horizon.overlap),
            most=most,
            entries=self._entries,
            point_entries=self._point_entries,
        )
        if density:
            return Approximation(value / unit, error / unit)
        height, doubt = np.ones(1), np.zeros(1)
        if setting.absorbing * drift < 0:  # the paths that are stopped early never pass
            passed = np.array([setting.level + drift * setting.time / 4])
            tail, doubt = super()._series(passed, False, 0.0, 200)
            height = tail if drift > 0 else 1 - tail
        value = value - height * horizon.overlap
        return Approximation(value if drift > 0 else 1 - value, error + doubt * horizon.overlap)

    def _strides(self, x: Array) -> Array:
        """By how much the period can shrink and still hold the whole passage of each level."""
        setting, drift = self._setting, self._setting.model.drift
        if setting.stages or setting.blur > 0.1 or (setting.kinks != setting.level).any():
            return np.ones(len(x), dtype=int)
        travel, ahead = drift * setting.time, 1 if drift > 0 else -1
        reach = np.minimum(abs((x - setting.level) / travel - 1) + setting.blur + 1e-9, 1)
        # Near a wall that reflects, a path that has passed x comes back to it for ever.
        final = abs(setting.walls[ahead] - x) > setting.blur * abs(travel)
        final |= ahead in (self._extreme, setting.absorbing)
        # A power of four keeps the reach within half a period, and lets levels share samples.
        return np.where(final & (reach < 0.5), 4 ** (np.log2(2 / reach) // 2), 1).astype(int)

    def _kinks(self) -> list[float]:
        return self._every_kink()[: 8 if self._patience > 1000 else 2]

    def _every_kink(self) -> list[float]:
        least, greatest = self.support()
        return [x for x in self._setting.kinks.tolist() if least < x < greatest]

    def _atoms(self) -> dict[float, float]:
        return self._masses

    @cached_property
    def _masses(self) -> dict[float, float]:
        setting, (least, greatest) = self._setting, self.support()
        if least == greatest:
            return {least: 1.0}
        masses: dict[float, float] = {}
        for rate in setting.starting_rates.tolist():
            if rate == 0 or not setting.stages:
                place = min(max(setting.level + rate * setting.time, least), greatest)
                steady = setting.steady(rate, np.array([setting.time])) if rate else None
                mass = setting.resting() if steady is None else float(steady[0])
                masses[place] = masses.get(place, 0.0) + mass
        # A wall, and the start for an extreme, also gather paths that have changed their rate.
        for end, wall, x in (
            (least, setting.walls[-1], np.array([least])),
            (greatest, setting.walls[1], np.nextafter([greatest], -np.inf)),
        ):
            if math.isfinite(end) and end in (wall, setting.level):
                estimate = self._cdf_estimate(x)
                below = float(trusted(estimate, x)[0])
                mass = below if end == least else 1 - below
                if mass > estimate.error[0]:
                    masses[end] = mass
        return {place: mass for place, mass in sorted(masses.items()) if mass > 0}

    def _laplace(self, s: Array) -> Array:
        """For the free walk, E exp(-s X(t)) is an exponential of T - s R."""
        from scipy.linalg import expm

        setting = self._setting
        if self._extreme or any(map(math.isfinite, setting.walls.values())):
            return super()._laplace(s)
        identity = np.eye(len(setting.rates))
        real, exponent = (
            setting.time * (setting.model.generator - z[:, None, None] * np.diag(setting.rates))
            for z in (s.real, s)
        )
        growth = np.linalg.eigvals(real).real.max(-1)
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
