"""Data that name their phases: a pandas Series or DataFrame, an xarray, or a dict.

They are known by their attributes, so neither library is imported. Labels are compared as text.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from fluidq import checks
from fluidq.errors import ModelError

Labels = tuple[str, ...]


def numbered(size: int) -> Labels:
    """The labels of phases that have no names, which are also the default index of pandas."""
    return tuple(map(str, range(size)))


def labels_of(generator: Any, *vectors: Any) -> Labels | None:
    """The generator's labels, or else those of the first vector that has any.

    Numbers that count from 0 are no labels, unless the generator's rows have them in another order.
    """
    rows = _axes(generator)[:1]
    if rows and rows[0] != numbered(len(rows[0])):
        return rows[0]
    axes = (axis for value in (generator, *vectors) for axis in _axes(value))
    return next((axis for axis in axes if set(axis) != set(numbered(len(axis)))), None)


def in_order(value: Any, name: str, labels: Sequence[str] | None = None) -> Any:
    """The entries of labelled data in the order of `labels`, which are 0, 1, ... by default.

    Other data come back as they are.
    """
    if not (axes := _axes(value)):
        return value
    array = checks.real_array(list(value.values()) if isinstance(value, Mapping) else value, name)
    labels = labels or numbered(max(array.shape))
    named = [axis for axis in axes if set(axis) != set(numbered(len(axis)))]
    for dimension, axis in enumerate(axes):
        if axis == numbered(len(axis)):
            if named and len(axis) == len(named[0]):
                axis = named[0]  # a square frame with names on one side only
            elif set(axis) != set(labels):
                continue
        if axis:
            array = array.take(_places(axis, name, labels), dimension)
    return array


def _axes(value: Any) -> list[Labels]:
    """The labels along each axis. The heading of a single row or column names no phase."""
    if isinstance(value, Mapping):
        return [tuple(map(str, value))]
    axes = getattr(value.to_pandas() if hasattr(value, "dims") else value, "axes", [])
    return [tuple(map(str, axis)) if len(axis) > 1 or len(axes) == 1 else () for axis in axes]


def _places(axis: Labels, name: str, labels: Sequence[str]) -> list[int]:
    places, known = {label: place for place, label in enumerate(axis)}, set(labels)
    for fault, culprits in (
        ("has the label {!r:.60} twice", [x for k, x in enumerate(axis) if places[x] != k]),
        ("has the label {!r:.60}, which no phase has", [x for x in axis if x not in known]),
        ("lacks the label {!r:.60}", [x for x in labels if x not in places]),
    ):
        if culprits:
            raise ModelError(
                f"{name} {fault.format(culprits[0])}; label it by {tuple(labels)!r:.200}, or pass "
                "a plain array to go by position"
            )
    return [places[label] for label in labels]
