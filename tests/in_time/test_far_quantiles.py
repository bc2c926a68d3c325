"""Quantiles and means that rest on very small probabilities, and the work that they take."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import uniformization
from oracles.strategies import random_model

import fluidq as fq
from fluidq.in_time import resolvent
from fluidq.in_time.process import Boundary, Process
from fluidq.laws import quantiles


@pytest.mark.parametrize("upper", [False, True])
def test_a_quantile_beside_an_end_takes_few_values_of_the_tail(upper):
    calls = []

    def tail(x, *_):
        calls.append(x)
        return (-x if upper else x).clip(0, 1) ** 2

    breaks = np.array([-1.0, 0.0] if upper else [0.0, 1.0])
    found = quantiles.search(tail, np.array([upper]), np.array([1e-24]), breaks, 1.0, 1e-10)
    assert abs(found[0]) == pytest.approx(1e-12, rel=1e-11, abs=0)
    assert len(calls) < 30  # halving alone needs 40 to come near


def test_a_quantile_beside_the_highest_level_that_a_queue_can_reach():
    model, shares = fq.FluidModel([[-1, 1], [3, -3]], [-1, 2]), np.array([1e-3, 1e-6, 1e-9])
    levels = fq.transient(model, 1, phase=0).level.isf(shares)
    assert 0 < 2 - levels[-1] < 1e-7
    # The level is right to ten digits, of which its distance from the top keeps few.
    above, below = (
        uniformization.tail(model, 1, levels * factor, np.eye(2)[0], "queue")
        for factor in (1 - 1e-7, 1 + 1e-7)
    )
    assert (above > shares).all()
    assert (shares > below).all()


def test_a_queue_that_starts_high_and_drains_forgets_its_start():
    model = fq.on_off_sources(11, on_mean=1, off_mean=10, peak=1, service=8.5)
    law, long_run = fq.transient(model, 40, phase=0, level=30).level, fq.stationary(model)
    assert long_run.mean() < 1e-8
    assert law.mean() == pytest.approx(long_run.mean(), rel=1e-6, abs=0)
    assert law.isf(1e-20) == pytest.approx(long_run.isf(1e-20), rel=1e-6, abs=0)


@given(st.integers(0, 2**32), st.integers(3, 6), st.floats(0.05, 3))
def test_a_passage_transform_that_has_diverged_stays_so_at_higher_levels(seed, size, growth):
    """E exp(growth * time to reach x) rises with x until it is infinite, and is NaN beyond."""
    model = random_model(seed, size, 1)
    boundaries = {-1: Boundary(0.0), 1: Boundary()}
    process = Process.of(model.generator, model.rates, np.eye(size)[0], boundaries)
    s, x = np.array([-growth]), np.geomspace(1e-3, 1e2, 2000)
    with np.errstate(all="ignore"):
        values, logs, _ = resolvent.transform(process, s, 1, x, True, "beyond")
        means = (s * values * np.exp(logs))[0]
    count = int(np.isfinite(means).sum())
    assert (means[:count] >= 1).all()
    assert (np.diff(means[:count]) > 0).all()
