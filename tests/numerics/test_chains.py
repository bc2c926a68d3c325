from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles.fluid import assert_relative, exact, inverse, rounded
from oracles.strategies import fluid_models
from scipy import stats

import fluidq as fq
from fluidq.numerics import chains


@given(fluid_models(most_phases=8, orders=10), st.integers(0, 60))
def test_sojourn_keeps_every_entry_however_rare_the_exit(model, rarity):
    jumps = chains.off_diagonal(model.generator)
    exits = np.eye(len(jumps))[0] * 10.0**-rarity
    with mpmath.workdps(200):
        wanted = rounded(inverse(np.diag(exact(jumps).sum(1) + exact(exits)) - exact(jumps)))
    assert_relative(chains.fundamental(jumps, exits), wanted, 1e-13)


def test_sojourn_of_a_large_complex_batch_is_the_inverse():
    rng = np.random.default_rng(1)
    jumps, exits = rng.random((3, 150, 150)), rng.random((3, 150)) * (1 + 2j)
    product = chains.fundamental(jumps, exits) @ -chains.generator(jumps, exits)
    np.testing.assert_allclose(product, np.broadcast_to(np.eye(150), product.shape), atol=1e-13)


@pytest.mark.parametrize("on", [0.01, 0.5, 0.99])
def test_invariant_is_binomial_even_when_either_end_underflows(on):
    model = fq.on_off_sources(300, on_mean=on, off_mean=1 - on, peak=1, service=1)
    assert_relative(model.phase_distribution, stats.binom.pmf(np.arange(301), 300, on), 1e-12)


def test_invariant_gives_transient_states_no_mass():
    jumps = np.array([[0.0, 1, 0], [0, 0, 1], [0, 3, 0]])
    assert_relative(chains.invariant(jumps), [0, 0.75, 0.25])


@pytest.mark.parametrize("excess", [0, 1e-15, -1e-12, 1e-6])
def test_a_drift_that_nearly_cancels_keeps_its_digits(excess):
    rate = 7 + 7 * excess
    model = fq.FluidModel([[-1, 1], [7, -7]], [-1, rate])
    assert_relative(model.drift, float((Fraction(rate) - 7) / 8), 1e-13)
