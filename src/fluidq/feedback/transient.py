"""The level of a feedback queue at a finite time: the forward equations (10) of the paper."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fluidq import checks
from fluidq.errors import ModelError
from fluidq.feedback import resolvent
from fluidq.feedback.fronts import MovingAtoms, tidy
from fluidq.feedback.profile import Profile
from fluidq.laws.answers import Transient, TransientQuestion
from fluidq.laws.approximate import WORST_ERROR, trusted
from fluidq.laws.inverted import Fronts, InvertedLaw
from fluidq.models import phases, survey
from fluidq.models.feedback import FeedbackModel, require_own_capacity, require_papers_setting
from fluidq.models.flow import Flow
from fluidq.numerics import Array, inversion
from fluidq.numerics.inversion import Approximation, Horizon

_SHORTEST = 1e-10  # a journey, relative to the level, that floating point can still resolve


def transient(model: FeedbackModel, asked: TransientQuestion) -> Transient:
    require_own_capacity(model, asked.capacity)
    require_papers_setting(model, "transient")
    if not asked.reflected:
        raise ModelError(
            "a FeedbackModel has no free walk, as it lives in its buffer; drop reflected"
        )
    level = checks.level(asked.level, model.capacity)
    masses = phases.starting_law(asked.phase, model.labels)
    return Transient(TransientLevel(model, level, masses, Horizon(asked.time, asked.stages)))


class TransientLevel(InvertedLaw):
    """The law of the level at a horizon: to about 1e-8, except near a kink at a fixed time."""

    _most = 1000

    def __init__(self, model: FeedbackModel, level: float, masses: Array, horizon: Horizon) -> None:
        flow, size = Flow(model), len(masses)
        ends = [panel.interpolate(np.array([panel.bottom, panel.top])) for panel in flow.panels]
        generators = np.vstack([ends[0], ends[len(ends) // 2], ends[-1]])[:, :-size]
        frequency = inversion.ringing(generators.reshape(-1, size, size), horizon.time or 1.0)
        super().__init__(Horizon(horizon.time, horizon.stages, frequency))
        self._start, self._noise = level, 1e-8 if horizon.stages is None else 1e-9
        self._patience = 410 if size <= 4 else 280 if size <= 10 else 190

        longest = horizon.time * _stretch(horizon.stages)
        self._support = _reach(flow, level, longest)
        self._scale = self._support[1] - self._support[0]
        if self._scale <= _SHORTEST * level + 1e-200:
            self._support, self._scale = (level, level), 1.0
        self._moves = self._support[0] < self._support[1]
        # Nothing that happens beyond the reach of the process can change its law.
        limits = _reach(flow, level, 1.15 * longest)
        self._build = lambda: resolvent.Resolvent(model, level, masses, limits)
        fixed = horizon.stages is None and self._moves
        self._moving = MovingAtoms(flow, level, masses * fixed, horizon.time, limits)
        self._sites = [
            site.level
            for site in flow.sites
            if not site.signs.all() and self._support[0] <= site.level <= self._support[1]
        ]

    def support(self) -> tuple[float, float]:
        return self._support

    def pmf(self, x: ArrayLike) -> Any:
        """The mass at x. The level of a moving atom needs to be right to ten digits only."""
        points = checks.real_array(x, "x", infinite=True)
        for position in self._moving.at_horizon():
            near = abs(points - position) <= 1e-10 * max(position, self._scale)
            points = np.where(near & ~np.isin(points, self._sites), position, points)
        return super().pmf(points)

    @cached_property
    def _resolvent(self) -> resolvent.Resolvent:
        return self._build()

    def _across(self, s: Array, read: Callable[[Profile], Array]) -> Array:
        """What `read` gets from each profile (a row per item), as a row per rate s."""
        return np.hstack([read(profile) for profile in self._resolvent.profiles(s)]).T

    def _tails(self, s: Array, x: Array) -> Array:
        return self._across(s, lambda profile: profile.above(x))

    def _densities(self, s: Array, x: Array) -> Array:
        return self._across(s, lambda profile: profile.density(x))

    def _fronts(self, x: Array) -> Fronts | None:
        return self._moving.fronts(x)

    def _estimate(self, x: Array, density: bool, rough: float | None = None) -> Approximation:
        """A long series is dear here, so only a value that would be refused gets one."""
        if not self._moves:
            return Approximation(0 * x, 0 * x)
        value, error = self._series(x, density, rough or self._noise, self._patience)
        most = self._patience
        while not density and (poor := error > WORST_ERROR).any():
            if (most := math.ceil(1.5 * most)) >= self._most:
                break
            value[poor], error[poor] = self._series(x[poor], density, WORST_ERROR, most)
        return Approximation(value, error + resolvent.ERROR * (100 / self._scale if density else 1))

    def _atoms(self) -> dict[float, float]:
        if not self._moves:
            return {self._start: 1.0}
        return self._resting | self._moving.at_horizon()

    @cached_property
    def _resting(self) -> dict[float, float]:
        """The masses at the sites. Each jumps in time when a moving atom arrives."""
        levels, arrivals = np.array(self._sites), self._moving.arrivals
        if not len(levels):
            return {}

        def smooth(s: Array) -> Array:
            masses = self._across(s, lambda profile: np.array([profile.atoms[x] for x in levels]))
            for level, time, mass, _ in arrivals:
                masses = masses - np.outer(mass * np.exp(-s * time), levels == level)
            return masses

        most = self._patience
        value, error = inversion.invert(smooth, self._horizon, most=most)
        while error.max() > WORST_ERROR and (most := math.ceil(1.5 * most)) < self._most:
            value, error = inversion.invert(smooth, self._horizon, most=most)
        for level, _, mass, arrived in arrivals:
            value = value + mass * arrived * (levels == level)
        value = trusted(
            Approximation(np.where(value > self._noise / 10, value, 0.0), error), levels
        )
        return {
            x: min(mass, 1.0) for x, mass in zip(self._sites, value.tolist(), strict=True) if mass
        }

    def _moment(self, k: int) -> float:
        centre = self._support[0] if k == 1 else 0.0
        direct = self._about(centre, k)
        return super()._moment(k) if direct is None else centre + direct

    def _variance(self) -> float:
        direct = self._about(self.mean(), 2)
        return super()._variance() if direct is None else direct

    def _about(self, centre: float, k: int) -> float | None:
        """A moment inverted on its own, unless it has a kink in time too near the horizon."""
        if not self._moves:
            return (self._start - centre) ** k
        reach = max(abs(end - centre) for end in self._support)

        def moment(profile: Profile) -> Array:
            heights, masses = profile.points(k, centre)
            return ((heights / reach) ** k @ masses)[None]

        def inverted(unit: float, tolerance: float) -> tuple[float, float]:
            value, error = inversion.invert(
                lambda s: self._across(s, moment) / unit,
                self._horizon,
                tolerance=tolerance,
                most=self._patience,
            )
            return float(value[0]) * unit, float(error[0]) * unit

        # The tolerance is absolute, so measure in units of a first, rough value.
        value, error = inverted(abs(inverted(1.0, 1e-4)[0]) + 1e-30, self._noise)
        if not error <= 1e-6 * value or k * math.log10(reach) > 300:
            return None
        return value * reach**k


def _stretch(stages: int | None) -> float:
    """How many times its mean the horizon can be, but for a negligible probability."""
    from scipy.special import gammainccinv

    return 1.0 if stages is None else float(gammainccinv(stages, 1e-16)) / stages


def _reach(flow: Flow, level: float, time: float) -> tuple[float, float]:
    """The lowest and highest level after `time`, for a path that is always in the fastest phase.

    It is exact if that is one and the same phase, and otherwise errs on the wide side.
    """
    size, ends = flow.readings.shape[1], []
    for sign in (-1, 1):
        here, left = level, time
        for panel in flow.panels[::sign]:
            far = panel.top if sign > 0 else panel.bottom
            if (far - here) * sign <= 0:
                continue
            if left <= 0 or not (panel.signs == sign).any():
                break
            levels = here + (far - here) * (survey.NODES + 1) / 2
            speeds = sign * panel.interpolate(levels)[:, -size:]
            fastest = speeds.sum(0).argmax(keepdims=True)
            if (speeds[:, fastest] >= speeds * (1 - 1e-12)).all():
                now, then = (flow.clock(np.array([y]), fastest) for y in (here, far))
                journey = float(abs(then - now)[0])
                part = float(flow.level(now + sign * left, fastest)[0])
            else:
                journey = abs(far - here) / (1.02 * speeds.max())
                part = here + (far - here) * left / journey
            here, left = far if journey <= left else tidy(part, here), left - journey
        ends.append(min(max(here, 0.0), float(flow.edges[-1])))
    return min(ends[0], level), max(ends[1], level)
