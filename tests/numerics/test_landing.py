import numpy as np
from hypothesis import given
from oracles.fluid import assert_relative
from oracles.strategies import fluid_models

from fluidq.numerics import chains


@given(fluid_models(most_phases=9, orders=3.0))
def test_elimination_agrees_with_the_inverse(model):
    inside = np.flatnonzero(model.rates >= 0)
    jumps, exits = (model.generator[np.ix_(inside, to)] for to in (inside, model.down))
    assert_relative(
        chains._absorption_by_elimination(jumps, exits), chains.absorption(jumps, exits)
    )


def test_exits_that_take_longer_than_floating_point_can_count():
    # State 1 is a trap, two steps of 1e-200 from state 3, where the exits are.
    jumps = np.zeros((4, 4))
    jumps[1, 0] = jumps[0, 2] = jumps[2, 3] = 1e-200
    jumps[0, 1] = jumps[2, 0] = jumps[3, 2] = 1
    exits = np.array([[0, 0], [0, 0], [0, 0], [1, 1e-50]])
    assert_relative(chains.absorption(jumps, exits), [[1, 1e-50]] * 4)
