"""The same questions put to the BuTools solvers that ship with LINE."""

import numpy as np
from line_solver.lib.thirdparty.butools import mam
from scipy.linalg import expm

import fluidq as fq
from fluidq.numerics import Array


def first_return(generator: Array, rates: Array, method: str) -> Array:
    """Psi by "CR" or "ADDA", for a model with no still phase."""
    scaled = generator / abs(rates)[:, None]
    sides = (np.flatnonzero(rates > 0), np.flatnonzero(rates < 0))
    blocks = [np.asmatrix(scaled[np.ix_(rows, columns)]) for rows in sides for columns in sides]
    return np.asarray(mam.FluidFundamentalMatrices(*blocks, "P", method=method))


def _infinite(model: fq.FluidModel) -> tuple[Array, ...]:
    return mam.GeneralFluidSolve(np.asmatrix(model.generator), np.asmatrix(np.diag(model.rates)))


def _finite(model: fq.FluidModel, capacity: float) -> tuple[Array, ...]:
    rates = np.diag(model.rates)
    return mam.SecondOrderLevelDependentFluidSolve(
        [model.generator], [rates], [0 * rates], [capacity]
    )


def cdf(model: fq.FluidModel, capacity: float, levels: Array) -> Array:
    """The stationary distribution function at levels inside the buffer."""
    if np.isinf(capacity):
        return np.asarray(mam.FluidStationaryDistr(*_infinite(model), levels)).sum(1)
    solution = _finite(model, capacity)
    return mam.LevelDependentFluidStationaryDistr(*solution, [capacity], "cdfm", levels).sum(1)


def sf(model: fq.FluidModel, levels: Array) -> Array:
    """The tail in an infinite buffer, integrated from LINE's density so that nothing cancels."""
    _, initial, decay, closing = map(np.asarray, _infinite(model))
    beyond = np.linalg.solve(-decay, closing.sum(1))
    return np.array([(initial @ expm(decay * level) @ beyond).item() for level in levels])


def full(model: fq.FluidModel, capacity: float) -> Array:
    """The stationary mass at the capacity, by phase."""
    return np.asarray(_finite(model, capacity)[0][-1]).ravel()
