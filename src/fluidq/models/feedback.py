"""A finite buffer whose level feeds back on the phase process and on the net rates."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fluidq import checks, display
from fluidq.errors import ModelError
from fluidq.models import phases, survey
from fluidq.models.level_functions import LevelFunctions
from fluidq.models.survey import Panel
from fluidq.numerics import Array

_CLOSEST = 1e-12


@dataclass(frozen=True, eq=False)
class Site:
    """A single level at which phases may rest: a boundary or a threshold."""

    level: float
    generator: Array
    signs: Array
    """Whether each phase moves up from here, moves down or rests: 1, -1 or 0."""

    @property
    def links(self) -> Array:
        """The changes of phase that can happen here: only a phase that rests has time for one."""
        return (self.generator > 0) & (self.signs == 0)[:, None]


@dataclass(frozen=True, eq=False)
class Partition:
    """A FeedbackModel as the solvers see it: its buffer, cut into sites and smooth panels."""

    functions: LevelFunctions
    parts: tuple[Site | Panel, ...]
    """From bottom to top: a site, the panels up to the next site, that site, ..."""
    recurrent: Array
    """Whether each phase (columns) is recurrent in each part (rows)."""

    @property
    def sites(self) -> list[Site]:
        return [part for part in self.parts if isinstance(part, Site)]

    @property
    def panels(self) -> list[Panel]:
        return [part for part in self.parts if isinstance(part, Panel)]


@dataclass(frozen=True, eq=False, init=False, repr=False)
class FeedbackModel:
    """A fluid queue in which the generator and the net rates depend on the level.

    Parameters
    ----------
    generator, rates
        Functions of one float level, which return the generator and the net rate of each phase.
        A rate must stay away from zero, and may change sign only by a jump at a threshold. While
        the buffer is empty or full, the phase follows `generator(0)` or `generator(capacity)`.
        The rates at those two levels are never used.
    capacity
        The size of the buffer, positive and finite.
    thresholds
        Levels at which the functions may jump or bend. A phase that is pushed towards a threshold
        from both sides rests there, and changes by `generator(threshold)`. One that is pushed away
        on both sides follows the sign of `rates(threshold)`, and rests if that is zero.
    labels
        A name for each phase, usable wherever a `phase` is asked for.

    Notes
    -----
    The level and the phase together must have a single recurrent class. At most 300 phases.

    The functions are checked on an even grid of at least 4,000 levels (32,000 divided by the number
    of phases, if that is less), and more closely wherever they are not smooth. Kinks, jumps and
    bumps found in this way need no threshold. A feature that fits between two levels of the grid
    can go unseen, so list its two ends in `thresholds`.

    Examples
    --------
    A source that switches on less readily as the buffer fills:

    >>> model = FeedbackModel(
    ...     generator=lambda y: [[-(2 - y / 2), 2 - y / 2], [1, -1]],
    ...     rates=lambda y: [-1, 1],
    ...     capacity=4,
    ... )
    >>> model.generator(3)
    array([[-0.5,  0.5],
           [ 1. , -1. ]])
    """

    capacity: float
    thresholds: tuple[float, ...]
    labels: tuple[str, ...]
    _partition: Partition

    def __init__(
        self,
        generator: Callable[[float], Any],
        rates: Callable[[float], Any],
        capacity: float,
        thresholds: ArrayLike = (),
        labels: Iterable[object] | None = None,
    ) -> None:
        capacity = checks.positive(capacity, "capacity")
        levels = _checked_levels(thresholds, capacity)
        functions = LevelFunctions(generator, rates, capacity / 2)
        names = phases.checked_labels(labels, functions.size)
        grid = survey.probes(capacity, functions.size)
        pieces = [survey.Survey(functions, *ends, grid).panels for ends in pairwise(levels)]

        parts: list[Site | Panel] = []
        for level, below, above in zip(levels, [[], *pieces], [*pieces, []], strict=True):
            parts += [_site(functions, level, below, above), *above]
        vars(self).update(
            capacity=capacity,
            thresholds=tuple(levels[1:-1]),
            labels=names,
            _partition=Partition(functions, tuple(parts), _recurrent_class(parts)),
        )

    def generator(self, level: float) -> Array:
        """The generator at one level."""
        levels = np.array([checks.level(level, self.capacity)])
        return self._partition.functions.generators(levels)[0]

    def rates(self, level: float) -> Array:
        """The net rates at one level."""
        return self._partition.functions.rates(np.array([checks.level(level, self.capacity)]))[0]

    def __repr__(self) -> str:
        count = len(self.thresholds)
        return (
            f"FeedbackModel({len(self.labels)} phases; capacity {self.capacity:.6g}; "
            f"{count} threshold{'s' * (count != 1)})"
        )

    def _repr_html_(self) -> str:
        columns: dict[str, Any] = {"phase": self.labels}
        for name, level in (
            ("empty", 1e-12 * self.capacity),
            ("full", self.capacity * (1 - 1e-12)),
        ):
            columns[f"net rate, nearly {name}"] = self.rates(level)
            columns[f"mean stay, nearly {name}"] = [
                1 / -rate if rate else np.inf for rate in self.generator(level).diagonal().tolist()
            ]
        sites = self._partition.sites
        columns["rests at"] = [
            ", ".join(f"{site.level:.6g}" for site in sites if not site.signs[phase])
            for phase in range(len(self.labels))
        ]
        return display.html_table(repr(self), columns)


def partition_of(model: FeedbackModel) -> Partition:
    """The sites and panels that were found when the model was made."""
    return model._partition


def require_papers_setting(model: FeedbackModel, question: str) -> None:
    """Refuse, by name, what only `stationary` and `simulate` take."""
    cure = "stationary and simulate take any FeedbackModel"
    if model.capacity == np.inf:
        raise ModelError(f"{question} needs a FeedbackModel with a finite capacity; {cure}")
    for panel in partition_of(model).panels:
        if not panel.signs.all():
            raise ModelError(
                f"{question} needs rates that stay away from zero, but that of phase "
                f"{abs(panel.signs).argmin()} is zero at level {panel.bottom:.6g}; {cure}"
            )


def require_own_capacity(model: FeedbackModel, capacity: Any) -> None:
    """Refuse a `capacity` argument that contradicts the model. Infinity means none was given."""
    if checks.capacity(capacity) not in (np.inf, model.capacity):
        raise ModelError(
            f"capacity is {float(capacity):g}, but this FeedbackModel has its own, "
            f"{model.capacity:g}; leave the argument out or make a new model"
        )


def _checked_levels(thresholds: Any, capacity: float) -> list[float]:
    """The boundaries and the thresholds, ascending."""
    given = list(thresholds) if isinstance(thresholds, set | frozenset) else thresholds
    inner = checks.real_array(given, "thresholds").ravel()
    if (outside := (inner < 0) | (inner > capacity)).any():
        raise ModelError(
            f"thresholds[{outside.argmax()}] is {inner[outside][0]:g}; "
            f"a threshold must lie between 0 and the capacity, {capacity:g}"
        )
    levels = np.unique([0.0, *(inner + 0.0), capacity])
    if (close := np.diff(levels) < _CLOSEST * levels[1:]).any():
        low, high = levels[close.argmax() :][:2].tolist()
        raise ModelError(f"the levels {low!r} and {high!r} are too close; drop one from thresholds")
    return list(levels.tolist())


def _site(functions: LevelFunctions, level: float, below: list[Panel], above: list[Panel]) -> Site:
    at = np.array([level])
    rises = above[0].signs > 0 if above else np.zeros(functions.size, dtype=bool)
    falls = below[-1].signs < 0 if below else np.zeros(functions.size, dtype=bool)
    signs = 1.0 * rises - falls
    if (repelled := rises & falls).any():
        signs[repelled] = np.sign(functions.rates(at)[0, repelled])
    return Site(level, functions.generators(at)[0], signs)


def _recurrent_class(parts: list[Site | Panel]) -> Array:
    """The one closed class of the graph whose nodes are a phase in a part of the buffer."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    size = len(parts[0].signs)
    signs = np.concatenate([part.signs for part in parts]).astype(int)
    moves = np.flatnonzero(signs)
    where, old, new = np.argwhere([part.links for part in parts]).T
    start = np.append(moves, where * size + old)
    end = np.append(moves + signs[moves] * size, where * size + new)
    graph = coo_array((np.ones(len(start)), (start, end)), shape=(len(signs), len(signs)))
    classes = connected_components(graph, connection="strong")[1]
    closed = np.setdiff1d(classes, classes[start][classes[start] != classes[end]])
    if len(closed) > 1:

        def example(label: int) -> str:
            index, phase = divmod(int((classes == label).argmax()), size)
            part = parts[index]
            level = part.level if isinstance(part, Site) else (part.bottom + part.top) / 2
            return f"phase {phase} at level {level:.6g}"

        raise ModelError(
            f"there is no single recurrent class: {example(closed[0])} and {example(closed[1])} "
            "cannot reach each other; add a transition that leads out of one of them"
        )
    return (classes == closed[0]).reshape(len(parts), size)
