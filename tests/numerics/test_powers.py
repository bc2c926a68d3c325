import numpy as np
from oracles.fluid import assert_relative

from fluidq.numerics.exponentials import Powers


def test_steps_in_any_order_match_repeated_products():
    step = np.random.default_rng(1).dirichlet(np.full(4, 0.1), 4)
    steps, start = [13, 0, 1, 64, 13, 1000], np.eye(4)[0]
    wanted = [start @ np.linalg.matrix_power(step, k) for k in steps]
    assert_relative(Powers(step).forward(start, np.array(steps, dtype=float)), wanted)


def test_a_leak_below_rounding_adds_up():
    step = np.array([[0.3, 0.7, 1e-100], [0.6, 0.4, 1e-100], [0, 0, 1]])
    leaks = np.array([1e-40, 1, 500])
    rows = Powers(step).forward(np.eye(3)[0], leaks * 1e100)
    assert_relative(rows[:, :2].sum(1), np.exp(-leaks))
    assert_relative(rows[:, 2], -np.expm1(-leaks))
