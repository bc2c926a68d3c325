"""Overflow episodes, measured by the fluid lost or by the time spent full (Sections 4 and 5).

An episode is the time for which the phase stays among those that do not fall, so it is of phase
type. Read on a clock that runs at the speed of the overflow, the same stay is the volume lost. For
the total of a busy period the dips between episodes are cut out: a fall leads straight back to the
top, with the return probabilities of the band, or else ends the period. That is of phase type too.

References
----------
F. Guillemin and B. Sericola (2015). Volume and duration of losses in finite buffer fluid queues.
"""

from functools import cached_property
from typing import Any

import numpy as np

from fluidq import checks
from fluidq.errors import ModelError
from fluidq.laws.phase_type import PhaseType
from fluidq.loss.count import EpisodeChain
from fluidq.numerics import Array, chains
from fluidq.numerics.bands import Band
from fluidq.numerics.exponentials import Exponential


class Episodes:
    """One way of measuring episodes: a chain that runs while the buffer is full.

    `jumps` holds its rates and `falls` the rates into each falling phase, per unit of volume or of
    time. Its states are the rising phases and then, for time, the still ones.
    """

    def __init__(self, name: str, jumps: Array, falls: Array, band: Band, starts: EpisodeChain):
        self._name, self._jumps, self._falls, self._starts = name, jumps, falls, starts
        self._emptying = band.cross_down.sum(1)
        self._refilling = self._padded(band.return_up)

    def _padded(self, rising: Array) -> Array:
        """Zero columns for the still phases, in which no episode starts."""
        still = np.zeros((*rising.shape[:-1], len(self._jumps) - rising.shape[-1]))
        return np.concatenate([rising, still], axis=-1)

    def _start(self, k: int) -> tuple[Array, float]:
        """The state in which episode k starts, and the probability that there is no such one."""
        phases = self._starts.after(np.array([float(k - 1)]))[0]
        return self._padded(phases[:-1]), float(phases[-1])

    def single(self, k: int) -> PhaseType:
        """Corollary 1: the law of episode k."""
        start, none = self._start(k)
        name = f"{self._name} in episode {k}"
        return PhaseType(start, self._jumps, self._falls.sum(1), none, name)

    def total(self) -> PhaseType:
        """Theorem 7: with the dips cut out, a fall refills the buffer at once or empties it."""
        start, none = self._start(1)
        jumps = self._jumps + self._falls @ self._refilling
        name = f"{self._name} in a busy period"
        return PhaseType(start, jumps, self._falls @ self._emptying, none, name)

    def joint_sf(self, bounds: Any, name: str) -> float:
        """Theorems 5 and 6: the probability that each episode exceeds its bound."""
        least = checks.real_array(bounds, name, infinite=True)
        if least.ndim != 1:
            raise ModelError(
                f"{name} must be a list with one number per episode, such as [0.5, 0, 2]; "
                f"got shape {least.shape}"
            )
        if np.isposinf(least).any():
            return 0.0
        # A missing episode counts as 0, so a negative bound does not ask for the episode to exist.
        binding = np.flatnonzero(least >= 0)
        if not len(binding):
            return 1.0
        row, _ = self._start(1)
        for index, bound in enumerate(least[: binding[-1] + 1].clip(0)):
            row = row @ self._next if index else row
            row = self._exponential.forward(np.append(row, 0.0), np.array([bound]))[0, :-1]
        return min(float(row.sum()), 1.0)

    @cached_property
    def _exponential(self) -> Exponential:
        return Exponential(self._jumps, self._falls.sum(1))

    @cached_property
    def _next(self) -> Array:
        """From a state within one episode to the state in which the next starts."""
        return chains.absorption(self._jumps, self._falls) @ self._refilling
