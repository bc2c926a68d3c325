from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles.fluid import Exact, assert_matches, assert_relative
from oracles.strategies import fluid_models

import fluidq as fq
from fluidq.models.fluid import reduction_of
from fluidq.numerics import bands, riccati
from fluidq.numerics.reduction import reduce


@given(fluid_models(orders=6), st.sampled_from([1e-6, 1.0, 80.0]))
def test_exits_match_the_exponential_formula_in_high_precision(model, steps):
    width = steps / reduction_of(model).walk.norm
    with Exact(model, width) as exact:
        for got, wanted in zip(astuple(fq.band(model, width)), exact.band(width), strict=True):
            assert_matches(got, wanted, 1e-12)


@given(fluid_models(orders=8))
def test_first_return_matches_the_eigenvectors_in_high_precision(model):
    with Exact(model) as exact:
        assert_matches(fq.first_return(model), exact.first_return(), 1e-12)


@given(fluid_models(orders=4), st.floats(0, 50), st.floats(0, 50))
def test_two_bands_stack_into_the_band_of_their_joint_width(model, lower, upper):
    walk = reduction_of(model).walk
    stacked = bands.stack(bands.band(walk, lower), bands.band(walk, upper))
    for got, wanted in zip(astuple(stacked), astuple(bands.band(walk, lower + upper)), strict=True):
        assert_relative(got, wanted)


def test_an_entry_that_needs_many_jumps_within_a_thin_strip_is_right():
    model = fq.on_off_sources(20, on_mean=1, off_mean=10, peak=1, service=17.5)
    with Exact(model) as exact:
        for got, wanted in zip(astuple(fq.band(model, 1e-3)), exact.band(1e-3), strict=True):
            assert_matches(got, wanted, 1e-12)


@pytest.mark.parametrize("excess", [0, 2.0**-40, -(2.0**-40)])
@pytest.mark.parametrize("width", [1.0, 1e6, 1e13])
def test_two_phases_near_zero_drift_have_the_closed_form_at_any_width(excess, width):
    model = fq.FluidModel([[-1 - excess, 1 + excess], [1, -1]], [1, -1])
    growth = np.expm1(excess * width) / excess if excess else width
    assert_relative(fq.band(model, width).cross_up, 1 / (1 + (1 + excess) * growth), 1e-12)


def test_first_return_is_stochastic_at_zero_drift():
    model = fq.FluidModel([[-3, 1, 2], [1, -2, 1], [2, 1, -3]], [3, -1, -2])
    assert model.drift == 0
    assert_relative(fq.first_return(model).sum(), 1, 1e-14)


def test_a_slow_return_is_not_mistaken_for_convergence():
    model = fq.FluidModel(
        [[-1 - 1e-8, 1e-8, 1], [0, -1e-14, 1e-14], [1e-20, 0, -1e-20]], [1, 1, -1]
    )
    assert_relative(fq.first_return(model), 1, 1e-14)


def test_a_complex_discount_gives_the_transform_of_the_return_time():
    s = np.array([1e-9, 0.5 + 3j, 40 - 900j])
    walk = reduce(np.array([[-3.0, 3], [1, -1]]), np.array([1.0, -1]), s).walk
    half = riccati.solve(walk)
    root = np.sqrt(2 * s + 4 - 2 * 3**0.5) * np.sqrt(2 * s + 4 + 2 * 3**0.5)
    assert_relative(half.return_down[:, 0, 0], 6 / (2 * s + 4 + root), 1e-12)
    assert_relative(half.killed_up[0], 1e-9, 1e-8)  # the mean return time is 1


def test_a_strip_of_no_width_is_crossed_at_once_and_a_vast_one_is_the_half_line():
    model = fq.load_model("video_link")
    assert_relative(fq.band(model, 0).cross_up, np.eye(2))
    assert_relative(fq.band(model, 1e308).return_down, fq.first_return(model))
