"""The delay and Brownian noise, timed against LINE."""

from collections.abc import Iterator

import numpy as np

import fluidq as fq
from benchmarks import problems
from benchmarks.timing import Job
from fluidq.numerics import Array


def _points(law: fq.Law) -> Array:
    """200 evenly spaced points up to the value that is exceeded one thousandth of the time."""
    return np.linspace(0, law.isf(1e-3), 202)[1:-1]


def delay(phases: int) -> Job:
    """Constant service. LINE's own route has an order of phases squared, so it gets a faster one.

    That is its stationary law by phase, weighted by the inflow.
    """
    from line_solver.lib.thirdparty.butools import mam

    make = problems.dense(phases)
    times = _points(fq.delay(model := make()))
    service = model.inflow[0] - model.rates[0]

    def line() -> Array:
        law = mam.GeneralFluidSolve(np.asmatrix(model.generator), np.asmatrix(np.diag(model.rates)))
        by_phase = np.asarray(mam.FluidStationaryDistr(*law, service * times))
        return by_phase @ model.inflow / (model.phase_distribution @ model.inflow)

    name = f"delay, 200-point cdf, {phases:,} phases"
    return Job(name, lambda: fq.delay(make()).cdf(times), {"LINE": line}, 3, 1e-9)


def varying_delay(phases: int) -> Job:
    """Service that depends on the phase, against LINE's phase-type law of the sojourn time.

    That law is stepped along the even grid, so that LINE needs a single matrix exponential.
    """
    from line_solver.lib.thirdparty.butools.queues.fluidstd import FluidQueueSTD
    from scipy.linalg import expm

    plain = problems.dense(phases)()
    inflow = plain.inflow + np.random.default_rng(1).random(phases)

    def ours() -> fq.Law:
        return fq.delay(fq.FluidModel(plain.generator, plain.rates, inflow))

    times = _points(ours())

    def line() -> list[float]:
        flows = np.diag(inflow), np.diag(inflow - plain.rates)
        start, generator = map(np.asarray, FluidQueueSTD(plain.generator, *flows, transToPH=True))
        step = expm(generator * times[0])
        return [1 - (start := start @ step).sum() for _ in times]

    name = f"delay under varying service, 200-point cdf, {phases:,} phases"
    return Job(name, lambda: ours().cdf(times), {"LINE": line}, 3, 1e-9)


def noise(phases: int) -> Job:
    """LINE needs a finite buffer for noise, so it gets the level at which the tail is 1e-12."""
    from line_solver.lib.thirdparty.butools import mam

    make, variance = problems.dense(phases), np.random.default_rng(1).uniform(0.05, 0.5, phases)
    law = fq.stationary(model := make(), variance=variance)
    levels, top = _points(law), [float(law.isf(1e-12))]

    def line() -> Array:
        regime = [model.generator], [np.diag(model.rates)], [np.diag(variance)]
        solution = mam.SecondOrderLevelDependentFluidSolve(*regime, top)
        return mam.LevelDependentFluidStationaryDistr(*solution, top, "cdfm", levels).sum(1)

    name = f"Brownian noise, 200-point cdf, {phases:,} phases"
    return Job(
        name, lambda: fq.stationary(make(), variance=variance).cdf(levels), {"LINE": line}, 3, 1e-9
    )


def jobs() -> Iterator[Job]:
    yield delay(100)
    yield from (varying_delay(phases) for phases in (40, 100))
    yield noise(100)
