"""The stationary law of a buffer whose level also has Brownian noise.

Take a stay, of rate q, in a phase with net rate r and variance v, and let s = sqrt(r^2 + 2 v q).
By the Wiener-Hopf factorisation of Brownian motion, the fall to the lowest point of the stay and
the rise from there are independent and exponential, with means (s - r) / 2q and (s + r) / 2q.

1. Split the phase into one of net rate r - s followed by one of net rate r + s, each left at rate
   2q. The plain queue so made has the same level at the end of every stay, and the same drift.
2. Solve that queue.
3. A stay has no memory, so the level at a random moment of it has the same law as at its end. The
   level given the noisy phase is therefore the level given its rising half.

A floor changes a stay only through its lowest point. A ceiling would need the highest point too, so
the buffer must be infinite.

References
----------
S. Asmussen (1995). Stationary distributions for fluid flow models with or without Brownian noise.
Stochastic Models 11.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from fluidq.errors import ModelError
from fluidq.fluid import long_run
from fluidq.laws.by_phase import LevelLaw
from fluidq.models import additions
from fluidq.models.fluid import FluidModel, restricted
from fluidq.numerics import Array, chains


def stationary(model: FluidModel, capacity: float, variance: Any) -> LevelLaw:
    """The long-run law with this variance per unit of time in each phase."""
    variance = additions.amounts(variance, "variance", model, capacity)
    kept = chains.reachable(model.generator, model.phase_distribution)
    if not variance[kept].any():
        return long_run.stationary(model, capacity)
    try:
        with np.errstate(all="raise"):
            split = _Split(restricted(model, kept), variance[kept])
    except FloatingPointError:
        raise ModelError(
            "a variance is too small or too large for floating point, beside the model's rates; "
            "set it to 0, or change the unit of the level"
        ) from None
    law = long_run.mixture(split)
    # Leave out the falling halves, and let each rising half stand for its whole phase.
    seen = np.diag(np.where(variance > 0, 2.0, 1.0))[kept]
    atom, shares = (part[..., -len(seen) :] @ seen for part in (law.atom, law.shares))
    return long_run.InfiniteBuffer(model, replace(law, atom=atom, shares=shares))


class _Split(FluidModel):
    """The falling halves of the noisy phases, and then a rising half or a quiet phase for each."""

    def __init__(self, model: FluidModel, variance: Array) -> None:
        rates, noisy, jumps = model.rates, variance > 0, chains.off_diagonal(model.generator)
        if len(rates) == 1:  # its stays may be cut at any rate, and this one suits the units
            jumps += rates**2 / variance or 1.0
        leaving = jumps.sum(1)
        spread = np.sqrt(2 * variance) * np.sqrt(leaving)
        fast = np.hypot(rates, spread) + abs(rates)
        slow = spread * (spread / np.where(noisy, fast, 1.0))  # s - |r|, with no subtraction
        fall, rise = np.where(rates > 0, (slow, fast), (fast, slow))

        jumps[noisy] *= 2
        turns = np.diag(2 * leaving)[noisy]
        split = np.block([[0 * turns[:, noisy], turns], [jumps[:, noisy], jumps * ~noisy]])
        super().__init__(chains.generator(split), [*-fall[noisy], *np.where(noisy, rise, rates)])
        vars(self).update(drift=model.drift)  # rounding r - s and r + s would spoil a small drift
