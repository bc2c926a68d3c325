"""The paper's differential equations, its figure and its misprints."""

import numpy as np
import pytest
from oracles.fluid import assert_relative
from scipy.integrate import quad_vec, solve_ivp
from scipy.linalg import expm

import fluidq as fq

VIDEO = fq.load_model("video_link")
UNIT = fq.maxima.unit_rates(VIDEO)
(Q_UU, Q_UD), (Q_DU, Q_DD) = (
    [UNIT.generator[np.ix_(rows, columns)] for columns in (UNIT.up, UNIT.down)]
    for rows in (UNIT.up, UNIT.down)
)
TURN = np.linalg.solve(-Q_UU, Q_UD)


def block(rows, columns):
    return VIDEO.generator[np.ix_(rows, columns)]


def test_theorem_1_gives_the_filling_matrix():
    def slopes(_, values):
        psi, fill = values.reshape(2, 2, 2)
        growth = Q_UU + psi @ Q_DU
        return np.ravel([growth @ psi + psi @ Q_DD + Q_UD, growth @ fill])

    start = np.ravel([np.zeros((2, 2)), np.eye(2)])
    solution = solve_ivp(slopes, (0, 2), start, method="DOP853", rtol=1e-13, atol=1e-14)
    assert_relative(fq.losses(VIDEO, 2).cross_up, solution.y[4:, -1].reshape(2, 2))


def test_equation_6_gives_the_filling_matrix():
    def integrand(y):
        rest = fq.band(VIDEO, 2 - y)
        return expm(Q_UU * y) @ rest.return_down @ Q_DU @ rest.cross_up

    with_trough = quad_vec(integrand, 0, 2, epsrel=1e-12)[0]
    assert_relative(fq.losses(VIDEO, 2).cross_up, expm(Q_UU * 2) + with_trough)


def test_theorem_4_gives_the_refilling_matrix():
    def integrand(y):
        rest = fq.losses(VIDEO, 2 - y).return_up
        return expm(Q_DD * y) @ (Q_DU + rest @ Q_UD @ rest) @ expm(Q_UU * y)

    assert_relative(fq.losses(VIDEO, 2).return_up, quad_vec(integrand, 0, 2, epsrel=1e-12)[0])


def test_figure_1_a_path_with_three_episodes_adds_up():
    model = fq.load_model("two_sources")
    run = fq.simulate(model, until=0, capacity=1, paths=500, record=True, rng=1)
    index = int((run.episodes.values == 3).argmax())
    path = run.path(index)
    full = (path.level[:-1] == 1) & (path.level[1:] == 1)
    assert (np.diff(full.astype(int)) == 1).sum() == 3
    assert_relative(sum(run.episode_volume(k).values[index] for k in (1, 2, 3)), path.lost[-1])


def test_lemma_1_links_an_episode_to_the_next():
    s = fq.losses(VIDEO, 2)
    first = s.busy_start @ s.cross_up
    by_volume = expm(Q_UU * 0.7) @ TURN @ s.return_up
    assert_relative(s.joint_volume_sf([0.7, 0]), (first @ by_volume).sum())
    full = [*VIDEO.up, *VIDEO.still]
    leaving = np.linalg.solve(-block(full, full), block(full, VIDEO.down))
    by_time = (expm(block(full, full) * 0.7) @ leaving)[:2] @ s.return_up
    assert_relative(s.joint_duration_sf([0.7, 0]), (first @ by_time).sum())


def in_time(s, order):
    """a(x), A and B R(x) as printed, but with the phases of A in the given order."""
    refill = block([*VIDEO.up, *VIDEO.still], VIDEO.down) @ np.pad(s.return_up, ((0, 0), (0, 1)))
    return np.append(s.busy_start @ s.cross_up, 0), block(order, order), refill


def test_n_plus_counts_the_rising_phases():
    model = fq.load_model("two_sources")
    rising, falling = (model.rates > 0).sum(), (model.rates < 0).sum()
    gamma = fq.busy_period(model, 2).end_phase()  # the paper calls it an (n+, n-) matrix
    assert gamma.shape == (rising, falling) != (falling, rising)


def test_the_matrix_a_must_list_the_rising_phases_first():
    s = fq.losses(VIDEO, 2)

    def tail(order):
        start, within, refill = in_time(s, order)
        return (start @ expm((within + refill) * 4)).sum()

    right, printed = tail([*VIDEO.up, *VIDEO.still]), tail([*VIDEO.still, *VIDEO.up])
    assert_relative(right, s.duration.sf(4))
    assert (printed, right) == pytest.approx((0.0271, 0.0311), abs=5e-5)
    simulated = fq.simulate(VIDEO, until=0, capacity=2, paths=200_000, rng=1).time_full.sf(4)
    assert simulated.covers([printed, right], confidence=0.9999).tolist() == [False, True]


def test_equation_20_needs_the_power_k():
    s = fq.losses(VIDEO, 2)
    start, within, refill = in_time(s, [*VIDEO.up, *VIDEO.still])
    step = np.linalg.solve(-within, refill)
    right = [(start @ np.linalg.matrix_power(step, k)).sum() for k in range(4)]
    assert_relative(right, s.count.sf(range(4)))
    assert ((start @ step).sum(), right[3]) == pytest.approx((0.125, 0.015), abs=5e-4)


def test_the_chains_of_starting_phases_need_not_be_irreducible():
    model = fq.on_off_sources(3, on_mean=1, off_mean=2, peak=1, service=1.5)
    s = fq.losses(model, 1)
    for phase in model.up:
        assert_relative(s.nth_busy_start(2, phase), [0, 0, 1, 0])
    assert s.busy_start.tolist() == [1, 0]


def test_the_mean_idle_period_adds_two_columns_not_two_matrices():
    s, down, still = fq.losses(VIDEO, 2), VIDEO.down, VIDEO.still
    pauses = block(down, still) @ np.linalg.inv(-block(still, still))
    assert pauses.shape != (len(down), len(down))
    time = (1 + pauses.sum(1)) / -VIDEO.rates[down]
    assert_relative(s.idle_start @ np.linalg.solve(-Q_DD, time), s.mean_idle)


@pytest.mark.parametrize(("load", "above"), [(0.02, False), (0.9, True)])
def test_the_tail_of_an_infinite_buffer_errs_on_either_side(load, above):
    on = 0.01
    model = fq.on_off_sources(1, on_mean=on, off_mean=1 - on, peak=1, service=on / load)
    capacity = fq.capacity_for(model, loss=1e-15)
    ratio = fq.stationary(model).sf(capacity) / 1e-15
    assert_relative(ratio, load**2 * (1 - on) / ((1 - load) * (load - on)))
    assert (ratio > 1) == above
