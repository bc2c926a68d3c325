"""The confidence intervals: their coverage, and their sense when little or nothing is seen."""

import math

import numpy as np
import pytest
from scipy import stats

import fluidq as fq
from fluidq.simulation.samples import Sample

ON_OFF = fq.FluidModel([[-1, 1], [3, -3]], rates=[-1, 2], inflow=[0, 3])


def assert_nominal(hits, most=0.99):
    """Each column of hits must be compatible with a coverage from 95% to `most`."""
    trials, counts = len(hits), np.sum(hits, axis=0)
    assert np.all(counts >= stats.binom.ppf(1e-3, trials, 0.95)), counts
    assert np.all(counts <= stats.binom.isf(1e-3, trials, most)), counts


def test_independent_trials_get_the_exact_interval():
    estimate = Sample(np.arange(50.0)).cdf(6)
    assert estimate.interval(0.9) == pytest.approx(
        stats.binomtest(7, 50).proportion_ci(0.9), rel=1e-6, abs=0
    )


def test_nothing_seen_still_has_an_upper_limit():
    assert Sample(np.zeros(1000)).sf(0).interval() == pytest.approx(
        (0, 1 - 0.025**0.001), rel=1e-6, abs=0
    )
    assert Sample(np.zeros(1000)).mean().interval() == (0, math.inf)
    run = fq.simulate(ON_OFF, 20, warmup=100, capacity=100, paths=100, rng=0)
    for estimate in (run.loss_fraction, run.level.pmf(100)):
        assert estimate.interval() == pytest.approx((0, 1 - 0.025**0.01), rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("draw", "mean", "most"),
    [
        (lambda rng: rng.normal(size=5), 0, 0.97),
        (lambda rng: rng.exponential(size=200), 1, 0.99),
        (lambda rng: rng.exponential(size=1000) * (rng.random(1000) < 0.005), 0.005, 1),
    ],
    ids=["few and signed", "skewed", "rare"],
)
def test_coverage_of_a_mean(draw, mean, most):
    rng = np.random.default_rng(0)
    assert_nominal([Sample(draw(rng)).mean().covers(mean) for _ in range(1000)], most)


def test_coverage_of_time_averages():
    # One long run, cut into 200 independent experiments of 40 paths each.
    run = fq.simulate(ON_OFF, 60, warmup=150, paths=8000, rng=1)
    x, hits = np.array([0, 2, 8]), []
    for levels in run.level.values.reshape(200, 40, -1):
        sample = Sample(levels.ravel(), np.repeat(np.arange(40), levels.shape[1]))
        hits.append([*sample.sf(x).covers(0.75 * np.exp(-x / 2)), sample.mean().covers(1.5)])
    assert_nominal(hits, most=0.995)


def test_the_loss_fraction_is_within_its_interval():
    exact = 2 / 3 * 0.5 / (1.5 * math.exp(0.5) - 1)
    runs = (fq.simulate(ON_OFF, 10, warmup=5, capacity=1, paths=8192, rng=s) for s in range(3))
    assert all(run.loss_fraction.covers(exact, 0.999) for run in runs)


@pytest.mark.slow
def test_coverage_over_regeneration_cycles():
    model = fq.load_model("video_link")
    exact = fq.busy_period(model, capacity=0.5).maximum.sf(0.25)
    runs = (fq.simulate(model, until=0, capacity=0.5, paths=200, rng=s) for s in range(60))
    assert_nominal([run.maximum.sf(0.25).covers(exact) for run in runs])


def test_an_estimate_reads_as_numbers_and_as_text():
    estimate = Sample(np.arange(100.0)).cdf([[9, 49]])
    assert np.asarray(estimate).tolist() == [[0.1, 0.5]]
    assert estimate.error.shape == (2, 1, 2)
    assert float(estimate[0, 1]) == 0.5
    assert f"{estimate[0, 1]:.2f}" == "0.50 (0.40 to 0.60)"
    assert repr(estimate[0, 0]) == "0.1 (0.049 to 0.18)"
    with pytest.raises(fq.ModelError, match="between 0 and 1"):
        estimate.interval(95)
    with pytest.raises(fq.ModelError, match="do not broadcast"):
        estimate.covers([0.1, 0.5, 0.9])


def test_a_joint_event_is_a_sample_of_the_same_run():
    run = fq.simulate(ON_OFF, 2, paths=100, rng=0)
    event = run.sample(run.level.values <= 1).mean()
    assert event.interval() == run.level.cdf(1).interval()
    with pytest.raises(fq.ModelError, match="one for each"):
        run.sample([1, 2])
