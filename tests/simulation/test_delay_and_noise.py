"""Marked drops and Brownian bridges, against the solvers and against two buffers kept by hand."""

import math

import numpy as np
import pytest

import fluidq as fq

LINK = fq.load_model("video_link")
FADING = fq.FluidModel(LINK.generator, LINK.rates, [1, 4, 0.5, 1.5, 5])
SURE = 0.9999


def long_run(model, **options):
    return fq.simulate(model, 200, warmup=60, paths=600, rng=1, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "capacity", "urgent"),
    [
        (LINK, math.inf, None),
        (LINK, 1.5, None),
        (LINK, 0, None),
        (FADING, math.inf, None),
        (LINK, math.inf, [0, 2, 3, 1, 0]),
        (FADING, math.inf, [1, 0, 0.25, 1, 4]),
    ],
)
def test_delay(model, capacity, urgent):
    law, drops = fq.delay(model, capacity, urgent), long_run(model, capacity=capacity).delay(urgent)
    times = [0, 0.1, 0.49, 0.51, 2]
    assert drops.sf(times).covers(law.sf(times), SURE).all()
    assert drops.mean().covers(law.mean(), SURE)


def test_varying_service_in_a_finite_buffer_obeys_littles_law():
    level = fq.stationary(FADING, 2)
    admitted = FADING.phase_distribution @ FADING.inflow - level.loss_rate
    assert long_run(FADING, capacity=2).delay().mean().covers(level.mean() / admitted, SURE)


@pytest.mark.slow
def test_the_reduction_itself_against_the_curves_of_arrivals_and_departures():
    """Each class has its own buffer, on a fine grid, and no drop is followed."""
    urgent, step, times = np.array([1, 0, 0.25, 1, 4]), 0.005, np.array([0.5, 2, 6])
    run, tails = fq.simulate(FADING, 1500, paths=30, record=True, rng=2), []
    for path in map(run.path, range(30)):
        grid = np.arange(0, 1500, step)
        phase = path.phase[np.searchsorted(path.time, grid, "right") - 1]
        own = (FADING.inflow - urgent)[phase] * step
        free = np.cumsum([FADING.rates[phase] * step, FADING.rates[phase] * step - own], axis=1)
        both, first = free - np.minimum.accumulate(free.clip(max=0), axis=1)
        arrived = own.cumsum()
        left = np.maximum.accumulate(arrived - (both - first))
        waits = (np.searchsorted(left, arrived - 1e-9) * step - grid)[: -len(grid) // 20]
        tails.append(np.average(waits > times[:, None], axis=1, weights=own[: len(waits)]))
    error = np.mean(tails, axis=0) - fq.delay(FADING, urgent=urgent).sf(times)
    assert (abs(error) < 4 * np.std(tails, axis=0) / math.sqrt(30)).all()


@pytest.mark.parametrize("variance", [0.5, [0, 2, 0.3, 0, 0], [1e-4, 0, 0, 0, 5]])
def test_noise(variance):
    law, run = fq.stationary(LINK, variance=variance), long_run(LINK, variance=variance)
    levels = [0, 0.05, 1, 6]
    assert run.level.cdf(levels, by_phase=True).covers(law.cdf(levels, by_phase=True), SURE).all()
    assert run.level.mean().covers(law.mean(), SURE)


def test_reflected_brownian_motion_needs_no_small_steps():
    run = fq.simulate(fq.FluidModel([[0]], [-1]), 1e6, warmup=1e3, variance=4, paths=100, rng=1)
    assert run.level.sf([0.01, 2, 10]).covers(np.exp([-0.005, -1, -5]), SURE).all()


def test_a_chain_that_is_absorbed():
    model = fq.FluidModel([[-1, 1], [0, 0]], [3, -1], [4, 1])
    assert long_run(model, phase=0, variance=2).level.mean().covers(1, SURE)
    assert not long_run(model, phase=0).delay().values.any()
    either = fq.FluidModel([[-4, 1, 3], [0, 0, 0], [0, 0, 0]], [0, 1, -1])
    assert fq.simulate(either, 20, phase=0, rng=1).level.sf(1).covers(0.25, SURE)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: fq.simulate(LINK, 1, variance=1), "give a warmup"),
        (lambda: fq.simulate(fq.FluidModel([[0]], [1]), 1, warmup=1, variance=1), "service rate$"),
        (lambda: fq.simulate(LINK, 1, warmup=1, variance=1, capacity=2), "infinite buffer"),
        (lambda: fq.simulate(fq.load_model("mm1_feed"), 1, warmup=1, variance=1), "FluidModel"),
        (lambda: fq.simulate(LINK, 1, warmup=1, variance=1, paths=2).delay(), "no variance"),
        (lambda: fq.simulate(LINK, 1, warmup=1, paths=2).delay(LINK.inflow), "no fluid"),
        (
            lambda: fq.simulate(fq.load_model("mm1_feed"), 1, warmup=1, paths=2).delay(),
            "FluidModel",
        ),
    ],
)
def test_refusals(ask, message):
    with pytest.raises(fq.ModelError, match=message):
        ask()
