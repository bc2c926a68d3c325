"""Numbers with an error attached, the error that is wanted of them, and the samples behind them."""

import math
import random
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fluidq.numerics import EPSILON, TINY, Array

NOISE = 32 * EPSILON
"""The relative error of a transform that comes from bands."""

_Kept = TypeVar("_Kept")
_CACHE_BYTES = 800e6  # holds a few contours of a model with a hundred phases


class Samples(NamedTuple):
    """F(s) = values * exp(logs), with a row per s and a column per point, and its relative error.

    At a real s for which the integral diverges, the values must be NaN or negative.
    """

    values: Array
    logs: Array | float = 0.0
    noise: Array | float = NOISE

    @property
    def nbytes(self) -> int:
        return 3 * self.values.nbytes


class Approximation:
    """Values, and an estimate from above of the absolute error of each.

    `near_kink` marks those whose error comes from a kink in the function, not from rounding.
    """

    def __init__(self, value: Array, error: Array, near_kink: Array | None = None) -> None:
        self.value, self.error = value, error
        self.near_kink = np.zeros(len(value), bool) if near_kink is None else near_kink

    @classmethod
    def unknown(cls, count: int) -> "Approximation":
        return cls(np.zeros(count), np.full(count, math.inf))

    @classmethod
    def zero(cls, count: int) -> "Approximation":
        return cls(np.zeros(count), np.zeros(count))

    def __getitem__(self, which: Array) -> "Approximation":
        return Approximation(self.value[which], self.error[which], self.near_kink[which])

    def __add__(self, other: "Approximation") -> "Approximation":
        near_kink = np.where(self.error > other.error, self.near_kink, other.near_kink)
        return Approximation(self.value + other.value, self.error + other.error, near_kink)

    def scaled(self, factor: Array | float, offset: Array | float = 0.0) -> "Approximation":
        return Approximation(offset + factor * self.value, abs(factor) * self.error, self.near_kink)

    def complement(self) -> "Approximation":
        """One minus each value."""
        return self.scaled(-1.0, 1.0)

    def replace(self, which: Array, other: "Approximation") -> None:
        self.value[which], self.error[which] = other.value, other.error
        self.near_kink[which] = other.near_kink

    def improve(self, which: Array, other: "Approximation") -> Array:
        """Take those of `other` that are sharper than the entries `which`, and say which are."""
        better = other.error < self.error[which]
        self.replace(which[better], other[better])
        return better


@dataclass(frozen=True, eq=False)
class Aim:
    """An error within both `absolute` and `relative`, or else one that is `negligible`."""

    absolute: float
    relative: float
    negligible: Array | float = TINY
    effort: float = 1.0
    """How many times the quick amount of work a value near a kink may take."""
    longest_period: float = 100.0
    """In horizons, the longest period of a contour that a very small value may take."""

    def __getitem__(self, which: Array) -> "Aim":
        each = isinstance(self.negligible, np.ndarray)
        return replace(self, negligible=np.asarray(self.negligible)[which]) if each else self

    def allowed(self, value: Array) -> Array:
        return np.maximum(np.minimum(self.relative * abs(value), self.absolute), self.negligible)

    def missed(self, found: Approximation, factor: float = 10.0) -> Array:
        """The indices of the values that miss the aim by enough to be worth another method."""
        return np.flatnonzero(~(found.error <= factor * self.allowed(found.value)))

    def lacks_digits(self, value: Array, error: Array) -> Array:
        """Whether each error is too large beside its own value, whatever the absolute aim."""
        return ~(error <= 10 * np.maximum(self.relative * abs(value), self.negligible))

    def widened(self, factor: float) -> "Aim":
        return replace(self.divided(1 / factor), relative=self.relative * factor)

    def divided(self, factor: float) -> "Aim":
        """The same aim for values that are divided by `factor`."""
        return replace(self, absolute=self.absolute / factor, negligible=self.negligible / factor)


class Cache:
    """What has been worked out for each vector of rates, up to a limit on the sum of `nbytes`."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, Any] = {}
        # A sum goes through its samples in order, so dropping the oldest would drop the next.
        self._choose = random.Random(0).choice

    def get(self, s: Array, make: Callable[[], _Kept], *also: Hashable) -> _Kept:
        """The result of `make()`, which must depend on `s` and the keys `also` only."""
        if (key := (s.tobytes(), *also)) not in self._kept:
            size = sum(kept.nbytes for kept in self._kept.values())
            while size > _CACHE_BYTES:
                size -= self._kept.pop(self._choose([*self._kept])).nbytes
            self._kept[key] = make()
        return self._kept[key]
