"""How a busy period starts, and whether it ends."""

import math
from typing import Any

import numpy as np

from fluidq.errors import ModelError
from fluidq.models.fluid import FluidModel, reduction_of
from fluidq.models.phases import starting_law
from fluidq.numerics import Array, bands, chains, excursions, riccati


def chosen_start(model: FluidModel, phase: Any) -> Array:
    """The distribution over `model.up` that a user's `phase` stands for."""
    law = starting_law(phase, model.labels)
    if (wrong := (law > 0) & (model.rates <= 0)).any():
        raise ModelError(
            f"a busy period starts in a rising phase, and phase {wrong.argmax()} has rate "
            f"{model.rates[wrong.argmax()]:g}; the rising phases are {model.up.tolist()!r:.200}"
        )
    return law[model.up]


def long_run_start(model: FluidModel, capacity: float) -> Array:
    """The long-run distribution over `model.up` of the phase in which a busy period starts.

    An infinite buffer under upward drift has no long run; it gets the limit of ever larger ones.
    """
    if not len(model.up):
        raise ModelError("no phase has a positive rate, so there is no busy period")
    if not len(model.down):
        raise ModelError("no phase has a negative rate, so a busy period never ends; give a phase")
    walk = reduction_of(model).walk
    if math.isinf(capacity) and model.drift > 0:
        capacity = 1e30 / walk.norm  # far wider than any drift needs to reach the limit
    return chains.invariant(excursions.returns(walk, capacity) @ walk.mirrored().turn())


def never_ending(model: FluidModel, capacity: float) -> Array:
    """The probability that a busy period from each of `model.up` has no end."""
    if not len(model.down):
        return np.ones(len(model.up))
    if math.isfinite(capacity) or model.drift <= 0:
        return np.zeros(len(model.up))
    walk = reduction_of(model).walk
    wide = riccati.solve(walk)
    for _ in range(5):  # each squares the share that is yet to return, from 1e-16 down to nothing
        wide = bands.doubled(walk, wide)
    return wide.cross_up.sum(1)
