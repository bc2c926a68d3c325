"""How the level of a feedback model moves while the phase stays the same.

Each phase has a clock: the time that it takes, in all, to cover the levels from 0 to y. A journey
lasts the difference of two readings. The clock and its inverse are held as polynomials on short
steps, to about twelve digits.
"""

import numpy as np
from numpy.polynomial import chebyshev

from fluidq.models import survey
from fluidq.models.feedback import FeedbackModel, partition_of
from fluidq.numerics import Array

_DEGREE = 9
_POINTS = chebyshev.chebpts2(_DEGREE + 1)
_TOLERANCE = 1e-12
_MOST_HALVINGS = 12


class Flow:
    """The paths between changes of phase. `level` and `phase` are vectors, an entry per path."""

    def __init__(self, model: FeedbackModel) -> None:
        partition = partition_of(model)
        self.sites, self.panels = partition.sites, partition.panels
        steps = [(k, *step) for k, panel in enumerate(self.panels) for step in _steps(panel)]
        self.panel_of, bottoms, self.durations, self._forward, self._inverse, self.ceilings = (
            np.array(column) for column in zip(*steps, strict=True)
        )
        self.edges = np.append(bottoms, model.capacity)
        self.readings = np.pad(self.durations.cumsum(0), ((1, 0), (0, 0)))
        self._signs = np.array([panel.signs for panel in self.panels])[self.panel_of]
        self._site_levels = np.array([site.level for site in self.sites])
        self._site_signs = np.array([site.signs for site in self.sites])
        resting = np.where(self._site_signs == 0, self._site_levels[:, None], np.nan)
        self._rest_below = np.fmax.accumulate(resting)
        self._rest_above = np.fmin.accumulate(resting[::-1])[::-1]

    def step(self, level: Array) -> Array:
        """The index of the step that holds each level."""
        return np.searchsorted(self.edges[1:-1], level, "right")

    def site(self, level: Array) -> tuple[Array, Array]:
        """The index of the first site at or above each level, and whether it is at that level."""
        index = np.searchsorted(self._site_levels, level)
        return index, self._site_levels[index] == level

    def heading(self, level: Array, phase: Array) -> tuple[Array, Array]:
        """The direction of each path (0 at rest), and the level at which it comes to rest."""
        index, there = self.site(level)
        sign = np.where(there, self._site_signs[index, phase], self._signs[self.step(level), phase])
        rest = np.where(
            sign > 0, self._rest_above[index, phase], self._rest_below[index - 1, phase]
        )
        return sign, np.where(sign == 0, level, rest)

    def clock(self, level: Array, phase: Array) -> Array:
        """The reading of each phase's clock at a level."""
        k = self.step(level)
        share = (level - self.edges[k]) / (self.edges[k + 1] - self.edges[k])
        part = _power_series(self._forward[k, phase], share)
        return self.readings[k, phase] + self.durations[k, phase] * part

    def level(self, reading: Array, phase: Array) -> Array:
        """The inverse of `clock`."""
        k, share = locate(self.readings, reading, phase)
        part = _power_series(self._inverse[k, phase], share)
        return self.edges[k] + (self.edges[k + 1] - self.edges[k]) * part

    def advance(
        self, level: Array, phase: Array, time: Array, low: float = 0.0, high: float = np.inf
    ) -> tuple[Array, Array]:
        """The levels after `time`, stopped at `low` or `high`, and the time spent moving."""
        sign, rest = self.heading(level, phase)
        rest, now = rest.clip(low, high), self.clock(level, phase)
        journey = abs(self.clock(rest, phase) - now)
        moving = np.minimum(time, journey)
        end = self.level(now + sign * moving, phase)
        end = end.clip(np.minimum(level, rest), np.maximum(level, rest))
        return np.where(time == 0, level, np.where(time < journey, end, rest)), moving


def locate(table: Array, value: Array, column: Array) -> tuple[Array, Array]:
    """For values in ascending columns of a table: the row before, and the share of the next gap."""
    row, stride = np.zeros(len(value), dtype=int), 1 << (len(table) - 2).bit_length()
    while stride := stride // 2:
        ahead = np.minimum(row + stride, len(table) - 2)
        row = np.where(table[ahead, column] <= value, ahead, row)
    before = table[row, column]
    gap = table[row + 1, column] - before
    return row, (value - before).clip(0, gap) / np.where(gap > 0, gap, 1.0)


def _power_series(coefficients: Array, share: Array) -> Array:
    """A map of [0, 1] onto itself that keeps 0 exactly."""
    total = coefficients[:, -1]
    for column in coefficients.T[-2::-1]:
        total = total * (2 * share - 1) + column
    return total * share


def _steps(
    panel: survey.Panel, left: float = -1.0, width: float = 2.0
) -> list[tuple[float, Array, Array, Array, Array]]:
    """Each step's bottom and, by phase, its duration, two polynomials and highest jump rate."""
    size, scale = len(panel.signs), (panel.top - panel.bottom) / 2
    basis = chebyshev.chebvander(left + width * (survey.NODES + 1) / 2, survey.DEGREE)
    slowness = survey.TO_SERIES @ (scale * width / 2 / abs(basis @ panel.series[:, -size:]))
    times = chebyshev.chebval(_POINTS[1:], chebyshev.chebint(slowness, lbnd=-1))
    lengths, shares = np.tile((_POINTS[1:] + 1) / 2, (size, 1)), times / times[:, -1:]
    forward, inverse = (
        np.linalg.solve((2 * x[..., None] - 1) ** np.arange(_DEGREE), (y / x)[..., None])[..., 0]
        for x, y in ((lengths, shares), (shares, lengths))
    )
    # A round trip near an end tests the inverse, and the dropped coefficients test the clock.
    probe = np.full(size, 0.01)
    error = abs(_power_series(inverse, _power_series(forward, probe)) - probe)
    error += abs(slowness[_DEGREE:]).sum(0) / slowness[0] / _DEGREE
    if error.max() > _TOLERANCE and width > 2.0**-_MOST_HALVINGS:
        return _steps(panel, left, width / 2) + _steps(panel, left + width / 2, width / 2)
    leaving = survey.TO_SERIES @ basis @ -panel.series[:, : -size : size + 1]
    return [
        (panel.bottom + scale * (left + 1), times[:, -1], forward, inverse, abs(leaving).sum(0))
    ]
