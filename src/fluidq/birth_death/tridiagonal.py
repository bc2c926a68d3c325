"""The stationary law of a FluidModel whose phase is a birth-death chain, such as on-off sources.

The matrix solver of `fluid.long_run` takes a time that grows as the cube of the number of phases,
and the sum of exponentials in `long_run` only as the square. That sum has terms of both signs, so
it answers only where they do not cancel. Every other answer comes from the matrix solver, which
is set up when it is first needed. The accuracy is therefore that of any other FluidModel.
"""

from contextlib import suppress
from functools import cached_property

import numpy as np

from fluidq.birth_death.long_run import StationaryLevel
from fluidq.errors import AccuracyError, ModelError
from fluidq.fluid import long_run as matrix_solver
from fluidq.laws.by_phase import LevelLaw
from fluidq.models.birth_death import chain_in
from fluidq.models.fluid import FluidModel
from fluidq.numerics import Array

_FEWEST_PHASES = 300  # with fewer, the matrix solver is about as fast
_MOST_CANCELLATION = 10.0  # each term has a relative error of up to about 1e-12
_MOMENT_ERROR = 1e-11  # a tenth of the accuracy promised
_WIDEST_SPREAD = 1e6  # of the decay rates: beyond it, the fastest terms of a density lose digits
_LEAST_IDLE = 0.05  # of P(empty) and of the unused service: errors grow as one over them


def stationary(model: FluidModel) -> LevelLaw | None:
    """The law in an infinite buffer, or None if the model is not one for this method."""
    if len(model.rates) >= _FEWEST_PHASES:
        with suppress(ModelError, AccuracyError):
            chain = chain_in(model)
            if chain is not None and chain.has_cycles:
                terms = StationaryLevel(chain, _MOST_CANCELLATION, _MOMENT_ERROR)
                terms.sf(0)  # refuses terms that cancel, which would also spoil the cdf
                # The atom at zero is one minus the tail, and the drift is a difference too.
                unused_service = -chain.drift / (np.exp(chain.log_shares) @ abs(chain.rates))
                if min(terms.pmf(0), unused_service) > _LEAST_IDLE:
                    return _TridiagonalLevel(model, terms)
    return None


class _TridiagonalLevel(LevelLaw):
    """Totals over the phases from the sum of exponentials, and the rest from the matrix solver."""

    def __init__(self, model: FluidModel, terms: StationaryLevel) -> None:
        self._model, self._terms, self._scale = model, terms, terms._scale

    @cached_property
    def _by_matrices(self) -> LevelLaw:
        return matrix_solver.stationary(self._model, np.inf)

    def support(self) -> tuple[float, float]:
        return self._terms.support()

    def _atoms(self) -> dict[float, float]:
        return self._terms._atoms()

    def _cdf(self, x: Array) -> Array:
        return self._terms._cdf(x)

    def _sf(self, x: Array) -> Array:
        with suppress(AccuracyError):
            return self._terms._sf(x)
        return self._by_matrices._sf(x)

    def _pdf(self, x: Array) -> Array:
        decay = self._terms._bulk.decay
        if decay.max() < _WIDEST_SPREAD * decay.min():
            with suppress(AccuracyError):
                return self._terms._pdf(x)
        return self._by_matrices._pdf(x)

    def _laplace(self, s: Array) -> Array:
        return self._terms._laplace(s)

    def _moment(self, k: int) -> float:
        with suppress(AccuracyError):
            return self._terms._moment(k)
        return self._by_matrices._moment(k)

    def _variance(self) -> float:
        return self._moment(2) - self._moment(1) ** 2

    def _phase_masses(self) -> Array:
        return self._model.phase_distribution

    def _phase_atoms(self) -> dict[float, Array]:
        return self._by_matrices._phase_atoms()

    def _phase_cdf(self, x: Array) -> Array:
        return self._by_matrices._phase_cdf(x)

    def _phase_sf(self, x: Array) -> Array:
        return self._by_matrices._phase_sf(x)

    def _phase_pdf(self, x: Array) -> Array:
        return self._by_matrices._phase_pdf(x)
