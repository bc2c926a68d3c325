"""What the laws of one transient question share: the start, the boundaries and the horizon.

`Setting.estimate` is step 3 of `fluidq.in_time`: it hands the transform to the inversion.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fluidq.errors import AccuracyError
from fluidq.in_time import inversion, resolvent
from fluidq.in_time.contours import octave
from fluidq.in_time.inversion import Jumps, Problem
from fluidq.in_time.process import ROUNDING, Boundary, Process, merged
from fluidq.in_time.side import Region
from fluidq.models.fluid import FluidModel
from fluidq.numerics import Array, chains
from fluidq.numerics.accuracy import Aim, Approximation, Samples
from fluidq.numerics.exponentials import Exponential

_OUT_OF_REACH = 800.0  # the chance that a horizon lasts this many times its mean underflows
# The weakness of a kink is about minus the logarithm of its size.
_PER_CHANGE = 2.0  # what one more change of rate adds to it
_WEAKEST = 25.0  # no sum would notice such a kink
_MOST_PATHS = 100  # the strongest; with that many kinks, none can be treated on its own anyway
_MOST_LEGS = 4  # each boundary that a path meets makes its kink one derivative smoother


@dataclass(frozen=True, eq=False)
class Setting:
    """A process that starts at `level` with the phase law `start`, and runs up to a horizon.

    `boundaries[1]` is the level of the ceiling and `boundaries[-1]` that of the floor; either may
    be infinite. The one in the direction `absorbing` stops the process. Every phase of the model
    can be reached.
    """

    model: FluidModel
    start: Array
    level: float
    boundaries: dict[int, float]
    time: float
    stages: int | None
    absorbing: int = 0
    omitted: float = 0.0
    """The probability of the paths that a truncation of the chain has changed."""

    @cached_property
    def span(self) -> float:
        """The distance covered by the mean horizon at the greatest speed."""
        return float(abs(self.model.rates).max()) * self.time

    @cached_property
    def unit(self) -> float:
        """The unit of level in `process`. It is a power of two, so that scaling is exact."""
        return float(octave(np.array(self.span or 1.0)))

    @cached_property
    def process(self) -> Process:
        """The process, with the mean horizon as the unit of time.

        These units keep the bands in range however short or long the time is.
        """
        # Rates are multiplied by discounts and by mean times, which need room of their own.
        if float(abs(self.model.generator).max()) * self.time > 1e200 or self.span > 1e300:
            raise AccuracyError(f"a time of {self.time:g} is beyond floating point for this model")
        boundaries = {}
        for direction, level in self.boundaries.items():
            distance = abs(level - self.level)
            speed = (direction * self.model.rates).max() * (_OUT_OF_REACH if self.stages else 1)
            # A boundary that no path meets by the horizon would only add kinks at later times.
            boundary = Boundary(distance / self.unit if distance <= speed * self.time else math.inf)
            if direction == self.absorbing:
                boundary = replace(boundary, kills=np.ones(len(self.start), bool), absorbs=True)
            boundaries[direction] = boundary
        rates = merged(self.model.rates) * self.time / self.unit
        return Process.of(self.model.generator * self.time, rates, self.start, boundaries)

    def place(self, rate: float) -> float:
        """Where a path that keeps one of the rates of `process` ends, if it meets no boundary."""
        return self.level + rate * self.unit

    def reach(self, direction: int) -> float:
        """The farthest level in this direction at which the process can end."""
        speed = float((direction * merged(self.model.rates)).max())
        time = self.time
        if self.stages:  # the horizon can be as long, or as short, as suits
            time = math.inf if speed > 0 else 0.0
        free = self.level + direction * speed * time if self.span else self.level
        return min(max(free, self.boundaries[-1]), self.boundaries[1])

    def estimate(
        self, direction: int, x: Array, extreme: bool, region: Region, aim: Aim
    ) -> Approximation:
        """One region of the law of the level, or of its extreme, at levels x in this direction.

        `Process.in_parts` calls `of_part`, and `invert` then calls `transform`. Each passes indices
        into the points of its caller: `points` index x, and `which` index `points`.
        """
        distances = np.minimum(abs(x - self.level), _OUT_OF_REACH * self.span) / self.unit

        def of_part(process: Process, points: Array, aim: Aim) -> Approximation:
            """The share of one class of paths, at these indices of x."""
            if region == "density" and process.straight and not self.stages:
                return Approximation.zero(len(points))

            def transform(s: Array, which: Array) -> Samples:
                chosen = distances[points[which]]
                return resolvent.transform(process, s, direction, chosen, extreme, region)

            jumps = None if self.stages else self._jumps(process, direction, x[points], region)
            size, times = len(process.rates), np.ones(len(points))
            problem = Problem(transform, times, self.stages, size, process.oscillation, jumps)
            return inversion.invert(problem, aim)

        # The paths may be divided by whether they have touched a boundary outside the region.
        outside = direction if region == "within" else -direction
        if extreme or self.absorbing:
            outside = 0
        scale = 1 / self.unit if region == "density" else 1.0
        found = self.process.in_parts(of_part, np.arange(len(x)), aim.divided(scale), outside)
        return found.scaled(scale)

    def mean(self, aim: Aim) -> Approximation:
        """The mean level from a single inversion, for a queue that can reach its floor at 0."""
        process = self.process

        def transform(s: Array, _: Array) -> Samples:
            return resolvent.mean_level(process, s)

        problem = Problem(
            transform, np.ones(1), self.stages, len(process.rates), process.oscillation
        )
        return inversion.invert(problem, aim.divided(self.unit)).scaled(self.unit)

    def _jumps(self, process: Process, direction: int, x: Array, region: Region) -> Jumps | None:
        """The jumps in time that the atoms make as they cross each level.

        The paths that keep their first rate are all at one level. When it passes x, their mass
        leaves the region "within" and enters "beyond". In a density it makes an impulse.
        """
        columns = []
        for rate in process.starting_rates:
            if direction * rate > 0:
                times = np.minimum(abs(x - self.level) / self.unit / abs(rate), _OUT_OF_REACH)
                factor = {"within": -1.0, "beyond": 1.0, "density": 1 / abs(rate)}[region]
                passed = (self.place(rate) > x) == (rate > 0)
                columns.append((times, factor * process.atom(rate, times), passed))
        return Jumps.of(columns, impulses=region == "density")

    def atom(self, rate: float) -> float:
        """The chance of keeping this rate until the horizon. An Erlang one needs the rate 0."""
        if not self.stages:
            return float(self.process.atom(rate, np.ones(1))[0])
        jumps, exits = self.process.at_rate(0.0)
        stage = chains.fundamental(jumps, exits + self.stages) * self.stages
        staying = np.linalg.matrix_power(stage, self.stages).sum(1)
        return float(self.start[self.model.rates == 0] @ staying)

    def changed(self, rate: float) -> float:
        """One minus `atom` at a fixed time, with no subtraction."""
        same = self.process.rates == rate
        start = np.append(self.start[same], self.start[~same].sum())
        return float(Exponential(*self.process.at_rate(rate)).forward(start, np.ones(1))[0, -1])

    @cached_property
    def kinks(self) -> Array:
        """The levels at which the laws are not smooth, the strongest first."""
        if self.stages or not self.span:
            return np.array([self.level])
        levels, weakness = self._path_ends()
        inside = (levels > self.boundaries[-1]) & (levels < self.boundaries[1])
        wanted = inside & (weakness < _WEAKEST)
        # Two paths may end at one level, or on a boundary, but for rounding. The stronger stands.
        known = np.array(list(self.boundaries.values()))
        for x in levels[wanted][np.argsort(weakness[wanted])[:_MOST_PATHS]]:
            if abs(known - x).min() > ROUNDING * self.span:
                known = np.append(known, x)
        return known[2:]

    def _path_ends(self) -> tuple[Array, Array]:
        """Where the paths end that change their rate only on a boundary, and each kink's weakness.

        The less likely such a path, and the more boundaries it meets, the weaker its kink. A leg
        is a stretch of a path at one rate.
        """
        process = self.process
        rates = np.unique(process.rates)
        generators = [chains.generator(*process.at_rate(rate)) for rate in rates]
        decay = np.array([-np.linalg.eigvals(generator).real.max() for generator in generators])
        phase_counts = np.array([len(generator) for generator in generators])

        def of_leg(time: Array) -> Array:
            """The weakness that keeping each rate for this time adds."""
            # A stay in n phases outlasts its slowest mode, by a factor of up to exp(n - 1).
            return (decay * time - (phase_counts - 1)).clip(0)

        ahead = np.where(rates > 0, self.boundaries[1], self.boundaries[-1])
        velocities = rates * self.unit
        levels, weaknesses = [np.array([self.level])], [np.zeros(1)]
        # A row for each path so far, and a column for the rate of its next leg.
        place, time_left = np.array([[self.level]]), np.array([[1.0]])
        weakness = np.where(np.isin(rates, process.starting_rates), 0.0, _PER_CHANGE)
        for _ in range(_MOST_LEGS):
            levels.append((place + velocities * time_left).ravel())
            weaknesses.append((weakness + of_leg(time_left)).ravel())

            # The legs that meet a boundary before the horizon are the paths of the next round.
            meets = (ahead != place) & (abs(velocities) * time_left > abs(ahead - place))
            duration = np.where(meets, ahead - place, 0.0) / np.where(meets, velocities, 1.0)
            weakness = (weakness + of_leg(duration) + _PER_CHANGE)[meets]
            kept = np.argsort(weakness)[:_MOST_PATHS, None]
            place = np.broadcast_to(ahead, meets.shape)[meets][kept]
            time_left, weakness = (time_left - duration)[meets][kept], weakness[kept]
        return np.concatenate(levels), np.concatenate(weaknesses)
