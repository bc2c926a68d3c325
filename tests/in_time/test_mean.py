"""The mean level of a queue, which comes from the balance of its flows."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.strategies import random_model
from scipy import integrate, special

import fluidq as fq


@pytest.mark.parametrize("time", [1e-3, 0.7, 20, 3000])
def test_the_mean_of_the_reflected_telegraph_process(time):
    """From an empty start and a stationary phase, the queue has the law of the walk's maximum.

    Its mean grows at the chance that the walk is at its maximum and rising, which is
    exp(-t) (I0(t) + I1(t)) / 2.
    """
    model = fq.FluidModel([[-1, 1], [1, -1]], [-1, 1])

    def slope(t):
        return (special.ive(0, t) + special.ive(1, t)) / 2

    exact = integrate.quad(slope, 0, time, epsabs=0, epsrel=1e-12, limit=200)[0]
    law = fq.transient(model, time, phase=[0.5, 0.5]).level
    assert law.mean() == pytest.approx(exact, rel=1e-7, abs=0)


@settings(max_examples=12)
@given(
    st.integers(0, 2**32),
    st.sampled_from([None, 1, 4]),
    st.sampled_from([(0, math.inf), (0.3, math.inf), (0, 1), (0.6, 1), (1, 1)]),
)
def test_the_mean_is_the_integral_of_the_tail(seed, stages, buffer):
    model, (level, capacity) = random_model(seed, 4, 0.4), buffer
    law = fq.transient(model, 4, phase=0, level=level, capacity=capacity, stages=stages).level
    by_tails = super(type(law), law)._moment(1)
    assert law.mean() == pytest.approx(by_tails, rel=1e-6, abs=0)


def test_a_mean_that_the_flows_cannot_resolve_keeps_its_digits():
    """A million units pass through a buffer that holds about 1e-9."""
    model = fq.FluidModel([[-1e-9, 1e-9], [1, -1]], [-1, 1])
    law = fq.transient(model, 1e6, phase=0).level
    assert law.mean() == pytest.approx(fq.stationary(model).mean(), rel=1e-6, abs=0)


def test_a_buffer_that_is_nearly_always_full_keeps_the_digits_of_its_free_space():
    model = fq.FluidModel([[-1e-7, 1e-7], [1, -1]], [1, -1])
    law = fq.transient(model, 100, phase=0, level=1, capacity=2).level
    assert 2 - law.mean() == pytest.approx(2 - fq.stationary(model, 2).mean(), rel=1e-5, abs=0)


@pytest.mark.parametrize("stages", [None, 1, 3])
@pytest.mark.parametrize("seed", range(4))
def test_a_buffer_with_no_room_has_a_mean_of_exactly_zero(seed, stages):
    model = random_model(seed, 4)
    assert fq.transient(model, 0.3, phase=0, capacity=0, stages=stages).level.mean() == 0
