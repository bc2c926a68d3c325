"""Calling a user's functions of the level, and checking everything that they return."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from fluidq import checks
from fluidq.errors import ModelError
from fluidq.models import labelled, phases
from fluidq.numerics import Array, chains

MOST_PHASES = 300  # a cell is a linear system with 16 unknowns for each
_ROUNDING = 1e-14  # a formula such as 0.3 - 0.1 * y may miss zero by this much of the largest rate


class LevelFunctions:
    """A generator and net rates, each a function of one float level."""

    def __init__(self, generator: Any, rates: Any, level: float, labels: Any = None) -> None:
        for name, function in (("generator", generator), ("rates", rates)):
            if not callable(function):
                raise ModelError(
                    f"{name} must be a function of the level, not a {type(function).__name__}; "
                    "for a constant, write lambda y: ..."
                )
        self._generator, self._rates = generator, rates
        if labels is None:
            given = _value(generator, "generator", level), _value(rates, "rates", level)
            labels = labelled.labels_of(*given)
        names = None if labels is None else phases.checked_labels(labels)
        first = _call(generator, "generator", level, names)
        self.size = len(first) if first.ndim else 1
        if self.size > MOST_PHASES:
            raise ModelError(
                f"generator({level:.9g}) has {self.size:,} phases, above the limit of "
                f"{MOST_PHASES} for a FeedbackModel"
            )
        self._checked_generator(first, level)
        self.labels = phases.checked_labels(names, self.size)

    def generators(self, levels: Array) -> Array:
        """The generator at each level, with its diagonal rebuilt from the other entries."""
        given = [_call(self._generator, "generator", y, self.labels) for y in levels.tolist()]
        if all(matrix.shape == (self.size, self.size) for matrix in given):
            matrices = np.array(given)
            diagonal = chains.diagonal(matrices)
            stated, diagonal[...] = diagonal.copy(), 0
            with np.errstate(all="ignore"):
                leaving = matrices.sum(2)
                # Tighter than the full check, so that nothing which it would refuse slips by.
                balanced = np.isfinite(leaving) & (abs(leaving + stated) <= 1e-10 * leaving)
                sound = balanced.all(1) & (matrices.min((1, 2)) >= 0)
            diagonal[...] = -leaving
        else:
            matrices = np.empty((len(given), self.size, self.size))
            sound = np.zeros(len(given), dtype=bool)
        for k in np.flatnonzero(~sound):
            matrices[k] = chains.generator(self._checked_generator(given[k], levels[k]))
        return matrices

    def rates(self, levels: Array) -> Array:
        """The net rates at each level."""
        given = [_call(self._rates, "rates", y, self.labels) for y in levels.tolist()]
        if all(rates.shape == (self.size,) for rates in given) and np.isfinite(given).all():
            return np.array(given)
        placed = zip(given, levels, strict=True)
        return np.array([phases.per_phase(r, f"rates({y:.9g})", self.size) for r, y in placed])

    def _checked_generator(self, given: Array, level: float) -> Array:
        name = f"generator({level:.9g})"
        matrix = checks.real_array(given, name)
        if matrix.shape == (self.size, self.size) and self.size:
            jumps, slack = chains.off_diagonal(matrix), _ROUNDING * abs(matrix).max()
            if (jumps >= -slack).all():
                rounded = abs(matrix.sum(1)) <= slack
                matrix[rounded] = chains.generator(jumps.clip(0))[rounded]
                matrix[jumps < 0] = 0
        matrix = phases.checked_generator(matrix, name)
        if len(matrix) != self.size:
            raise ModelError(
                f"{name} has {len(matrix)} phases, but at other levels there are {self.size}; "
                "use the same phases at every level"
            )
        return matrix


def _value(function: Callable[[float], Any], name: str, level: float) -> Any:
    try:
        return function(level)
    except Exception as error:
        raise ModelError(
            f"{name}({level:.9g}) raised {type(error).__name__}: {error}; it must take one float "
            "and work at every level from 0 to the capacity"
        ) from error


def _call(
    function: Callable[[float], Any], name: str, level: float, labels: tuple[str, ...] | None
) -> Array:
    value = _value(function, name, level)
    if type(value) is np.ndarray and value.dtype == float:  # the usual case, in half the time
        return value.copy()  # as the function may fill the same array at every call
    if not isinstance(value, list | np.ndarray):
        value = labelled.in_order(value, f"{name}({level:.9g})", labels)
    with suppress(ValueError):
        array = np.array(value)
        if array.dtype.kind in "iuf":
            return array.astype(float, copy=False)
    return checks.real_array(value, f"{name}({level:.9g})")
