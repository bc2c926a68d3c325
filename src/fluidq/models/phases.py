"""Checks on a finite phase process: its generator, its rates, its labels, its starting phase."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from fluidq import checks
from fluidq.errors import ModelError
from fluidq.models import labelled
from fluidq.numerics import Array, chains

MOST_PHASES = 5_000  # the solvers' matrices are dense, and one of this order takes 200 MB
_ROW_TOLERANCE = 1e-9  # of a row's scale: far above rounding, and far below a slip in typing
_SINGLE_PRECISION_TOLERANCE = 1e-6  # about eight roundings of a float32
_MOST_LISTED = 8  # labels in one message
_FORMER_LABELS = {"still scene": "quiet scene"}  # of the bundled video_link, for older programs


def checked_chain(
    generator: Any, labels: Iterable[object] | None, *vectors: Any
) -> tuple[Array, tuple[str, ...]]:
    """A generator and its labels: those given, or else those that it or the `vectors` carry."""
    labels = labelled.labels_of(generator, *vectors) if labels is None else labels
    names = None if labels is None else checked_labels(labels)
    matrix = checked_generator(generator, labels=names)
    return matrix, checked_labels(names, len(matrix))


def checked_generator(
    value: Any, name: str = "generator", labels: Sequence[str] | None = None
) -> Array:
    """A generator whose diagonal is rebuilt from the other entries, once it agrees with them.

    The rows and columns of a frame are put in the order of `labels`.
    """
    shape = getattr(value, "shape", None) or (len(value) if isinstance(value, list | tuple) else 0,)
    if max(shape) > MOST_PHASES:
        raise ModelError(
            f"{name} has {max(shape):,} phases, above the limit of {MOST_PHASES:,}; if each phase "
            "changes only to its neighbours and the buffer is infinite, use "
            "fq.BirthDeathModel(birth, death, inflow, service), with a rate per phase in each of "
            "the first three"
        )
    matrix = checks.real_array(labelled.in_order(value, name, labels), name)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ModelError(f"{name} must be a square matrix with a row per phase, not {matrix.shape}")
    # The matrix is a fresh copy and may be large, so its diagonal is replaced in place.
    given = matrix.diagonal().copy()
    np.fill_diagonal(matrix, 0)
    if matrix.min() < 0:
        i, j = np.argwhere(matrix < 0)[0]
        raise ModelError(
            f"{name}[{i}, {j}] is negative ({matrix[i, j]:g}){in_phase(labels, i)}; "
            "off the diagonal, entries are transition rates and must be zero or more"
        )
    types = value.dtypes if hasattr(value, "columns") else [getattr(value, "dtype", None)]
    single = any(str(kind).lower() == "float32" for kind in types)
    tolerance = _SINGLE_PRECISION_TOLERANCE if single else _ROW_TOLERANCE
    leaving = matrix.sum(1)
    if (rows := abs(leaving + given) > tolerance * (leaving + abs(given))).any():
        np.fill_diagonal(matrix, given)
        row = int(rows.argmax())
        cure = (
            f"its diagonal entry should be {0 - leaving[row]:.15g} "
            "(in a file, leave the diagonal blank, or NaN, and it is filled in)"
            if unbalanced(matrix.T, tolerance).any()
            else "the columns do sum to zero, so pass the transpose"
        )
        raise ModelError(
            f"row {row} of {name} sums to {matrix[row].sum():g}{in_phase(labels, row)}, "
            f"not zero; {cure}"
        )
    np.fill_diagonal(matrix, 0 - leaving)
    return matrix


def unbalanced(matrix: Array, tolerance: float = _ROW_TOLERANCE) -> Array:
    """Whether each row fails to sum to zero, relative to its own scale."""
    return abs(matrix.sum(1)) > tolerance * abs(matrix).sum(1)


def aligned(value: Any, name: str, labels: Sequence[str]) -> Array:
    """One number per phase, in the order of `labels`. Labelled data are matched by name."""
    return per_phase(labelled.in_order(value, name, labels), name, len(labels))


def per_phase(value: Any, name: str, size: int) -> Array:
    """One number per phase, from a vector, a single row or column, or a diagonal matrix."""
    array = checks.real_array(value, name)
    if array.shape == (size, size) and size > 1:
        if chains.off_diagonal(array).any():
            raise ModelError(f"{name} is a matrix but not a diagonal one; give a number per phase")
        return array.diagonal().copy()
    if array.shape not in {(size,), (1, size), (size, 1)} and (array.ndim or size > 1):
        raise ModelError(
            f"{name} has shape {array.shape}, but the generator has {size} phases; "
            "give a number per phase"
        )
    return array.reshape(size)


def checked_labels(labels: Iterable[object] | None, size: int = 0) -> tuple[str, ...]:
    """Distinct names for the phases; their indices by default. A `size` of 0 allows any number."""
    if isinstance(labels, str) or not isinstance(labels, Iterable | None):
        raise ModelError(f"labels must be a list with a name per phase, not {labels!r:.80}")
    names = tuple(str(label) for label in (range(size) if labels is None else labels))
    if size and len(names) != size:
        raise ModelError(f"there are {len(names)} labels for {size} phases; give one per phase")
    if len(set(names)) != len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ModelError(f"the label {twice!r} is used twice; labels must differ")
    return names


def listed(labels: Sequence[str], indices: Iterable[int]) -> str:
    """Some phases for a message: by their labels, or by number if they were given none.

    Examples
    --------
    >>> print(listed(("off", "on", "burst"), [1, 2]), "|", listed(("0", "1"), [1]))
    'on' and 'burst' | 1
    """
    names = [f"{i}" if labels[i] == str(i) else f"{labels[i]!r:.80}" for i in indices]
    if len(names) > _MOST_LISTED:
        names[_MOST_LISTED - 1 :] = [f"{len(names) - _MOST_LISTED + 1:,} more"]
    *others, last = names or ["none"]
    return f"{', '.join(others)} and {last}" if others else last


def named(labels: Sequence[str], index: int | np.integer) -> str:
    """One phase for a message, as in "phase 'on'"."""
    return f"phase {listed(labels, [int(index)])}"


def in_phase(labels: Sequence[str] | None, index: int | np.integer) -> str:
    """Words to add to a message that gives a phase's index, if the phase has a label too."""
    if labels is None or index >= len(labels) or labels[int(index)] == str(index):
        return ""
    return f" in {named(labels, index)}"


def starting_law(phase: Any, labels: tuple[str, ...]) -> Array:
    """The distribution meant by `phase`: an index, a label, or a probability per phase."""
    size = len(labels)
    if isinstance(phase, str):
        if phase not in labels and _FORMER_LABELS.get(phase) in labels:
            phase = _FORMER_LABELS[phase]
        if phase not in labels:
            raise ModelError(f"no phase has the label {phase!r}; the labels are {labels!r:.200}")
        phase = labels.index(phase)
    if phase is None:
        raise ModelError("phase is None; give a whole number, a label or a distribution")
    if np.isscalar(phase):
        index = checks.whole(phase, "phase")
        if index >= size:
            by_label = f", and their labels are {listed(labels, range(size))}"
            raise ModelError(
                f"there is no phase {index}; phases count from 0 to {size - 1}"
                + (by_label if labels != checked_labels(None, size) else "")
            )
        return (np.arange(size) == index).astype(float)
    law = aligned(phase, "phase", labels)
    if (law < 0).any() or abs(law.sum() - 1) > _ROW_TOLERANCE:
        raise ModelError(
            "as a distribution, phase needs entries of zero or more that sum to 1; "
            f"its least entry is {law.min():g} and its sum is {law.sum():.12g}"
        )
    return law / law.sum()
