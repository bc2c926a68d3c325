import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from oracles.fluid import assert_relative
from scipy import stats

import fluidq as fq
from fluidq.laws.phase_type import PhaseType


class Borrowed(fq.Law):
    """A law from SciPy, through the three curves only, so that the rest is derived."""

    def __init__(self, frozen):
        self.frozen = frozen

    def support(self):
        return self.frozen.support()

    def _cdf(self, x):
        return self.frozen.cdf(x)

    def _sf(self, x):
        return self.frozen.sf(x)

    def _pdf(self, x):
        return self.frozen.pdf(x)


ERLANG = PhaseType(np.array([0.6, 0, 0]), 2 * np.eye(3, k=1), np.array([0, 0, 2.0]), 0.4, "wait")


@pytest.mark.parametrize(
    "frozen", [stats.gamma(3, scale=1e4), stats.norm(-7, 2), stats.beta(2, 3, loc=5)]
)
def test_moments_and_quantiles_follow_from_the_distribution_function(frozen):
    law, shares = Borrowed(frozen), [0, 1e-12, 0.3, 0.9, 1]
    assert_relative([law.mean(), law.std()], [frozen.mean(), frozen.std()])
    assert_relative(law.moment(3), frozen.moment(3))
    assert_relative(law.ppf(shares), frozen.ppf(shares))
    assert_relative(law.isf(shares), frozen.isf(shares))


def test_the_transform_follows_from_the_distribution_function():
    s = np.array([0, 1e-9, 2, 1e6, 1 + 4j])
    assert_relative(Borrowed(stats.gamma(3)).laplace(s), (1 + s) ** -3)


def test_a_phase_type_law_is_an_erlang_law_with_an_atom():
    gamma, x = stats.gamma(3, scale=0.5), np.array([1e-8, 1, 200])
    assert_relative(ERLANG.sf(x), 0.6 * gamma.sf(x))
    assert_relative(ERLANG.cdf(x), 0.4 + 0.6 * gamma.cdf(x))
    assert_relative(ERLANG.pdf(x), 0.6 * gamma.pdf(x))
    assert_relative(ERLANG.ppf([0.1, 0.4, 0.7]), [0, 0, gamma.median()])
    assert_relative([ERLANG.moment(2), ERLANG.laplace(2)], [0.6 * 3, 0.4 + 0.6 / 8])


def test_numbers_give_numbers_and_arrays_keep_their_shape():
    law = fq.stationary(fq.load_model("video_link"), capacity=2)
    for method in (law.cdf, law.sf, law.pdf, law.pmf, law.ppf, law.isf, law.laplace):
        assert isinstance(method(0.5), float)
        assert method(np.full((2, 1), 0.5)).shape == (2, 1)
        assert method([]).shape == (0,)
    assert law.cdf(np.ones((2, 3)), by_phase=True).shape == (2, 3, 5)
    assert law.cdf([-np.inf, -1, 2, np.inf]).tolist() == [0, 0, 1, 1]
    assert law.isf(law.pmf(2) / 2) == 2


@pytest.mark.parametrize(
    ("method", "argument", "message"),
    [
        ("cdf", [1, np.nan], r"x\[1\] is NaN"),
        ("sf", "1", "real numbers"),
        ("ppf", 95, "from 0 to 1; got 95"),
        ("moment", 1.5, "whole number"),
        ("laplace", -1, "real part of s"),
    ],
)
def test_a_bad_argument_is_refused(method, argument, message):
    with pytest.raises(fq.ModelError, match=message):
        getattr(ERLANG, method)(argument)


def test_the_plot_jumps_at_an_atom_and_covers_the_bulk():
    ax = ERLANG.plot(Figure().subplots(), label="three stages")
    heights = ax.lines[0].get_ydata()
    assert (heights[0], heights[1], ax.get_xlabel()) == (0, 0.4, "wait")
    assert heights[-1] > 0.99


def test_the_jupyter_summary_gives_the_mean_and_the_atoms():
    summary = ERLANG._repr_html_()
    assert "<td>mean</td><td>0.9</td>" in summary
    assert "<td>mass at 0</td><td>0.4</td>" in summary


def test_a_high_moment_is_right_even_if_its_integrand_overflows():
    assert_relative(Borrowed(stats.expon(scale=8)).moment(100), math.factorial(100) * 8.0**100)


def test_every_law_refuses_a_moment_that_overflows():
    switch, rates = [[-1, 1], [3, -3]], [-1e4, 2e4]
    model = fq.FluidModel(switch, rates)
    laws = [
        fq.stationary(model),
        fq.stationary(model, 4e4),
        fq.stationary(fq.FeedbackModel(lambda y: switch, lambda y: rates, 4e4)),
        fq.stationary(fq.BirthDeathModel(0.4, 1, [0, 2e4], 1e4)),
        fq.busy_period(model).maximum,
        fq.busy_period(model, 4e4).lowest_trough,
    ]
    for law in laws:
        with pytest.raises(fq.AccuracyError, match="beyond floating point"):
            law.moment(100)


def test_a_quantile_returns_to_the_atom_that_it_came_from():
    video = fq.load_model("video_link")
    for model in (video, fq.FluidModel([[-1, 1], [3, -3]], [-1, 2])):
        counts = np.arange(1.0, 12)
        for law in (fq.losses(model, 2).count, fq.busy_period(model).peaks):
            assert (
                law.ppf(law.cdf(counts)).tolist() == law.isf(law.sf(counts)).tolist() == [*counts]
            )
        for law in (fq.stationary(model), fq.transient(model, 0.3, phase=0).level):
            assert law.ppf(law.cdf(0)) == law.isf(law.sf(0)) == 0
