import numpy as np
from oracles.fluid import assert_relative
from scipy import stats

from fluidq.numerics.exponentials import Exponential


def test_a_chain_of_stages_gives_poisson_probabilities_in_both_tails():
    stages, times = 60, np.array([0, 1e-3, 0.7, 31, 250])
    chain = Exponential(2 * np.eye(stages, k=1), 2 * np.eye(stages)[-1])
    states = chain.forward(np.eye(stages + 1)[0], times)
    assert_relative(states[:, :-1], stats.poisson.pmf(np.arange(stages), 2 * times[:, None]), 1e-11)
    assert_relative(states[:, -1], stats.poisson.sf(stages - 1, 2 * times), 1e-11)
    assert_relative(chain.backward(np.eye(stages + 1)[-1], times)[:, 0], states[:, -1], 1e-12)


def test_a_slow_leak_survives_beside_fast_jumps():
    chain = Exponential(np.array([[0, 1e9], [1e9, 0]]), np.array([1e-12, 1e-12]))
    times = np.array([1.0, 1e12, 1e14, 1e300])
    alive = chain.forward(np.array([1.0, 0, 0]), times)[:, :2].sum(1)
    assert_relative(alive, np.exp(-1e-12 * times), 1e-12)
