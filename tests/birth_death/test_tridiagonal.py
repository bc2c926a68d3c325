"""A large FluidModel whose phase is a birth-death chain gets the faster solver."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import on_off
from oracles.fluid import assert_relative

import fluidq as fq
from fluidq.birth_death import roots, tridiagonal
from fluidq.birth_death.continued_fractions import upwards
from fluidq.fluid import long_run
from fluidq.models.birth_death import chain_in, chain_of


@pytest.fixture(scope="module")
def any_size():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tridiagonal, "_FEWEST_PHASES", 2)
        yield


def sources(count, service, off_mean=2):
    return fq.on_off_sources(count, on_mean=1, off_mean=off_mean, peak=1, service=service)


@pytest.mark.parametrize(("off_mean", "service"), [(2, 100.5), (2, 140.25), (0.25, 250.5)])
def test_many_sources_have_the_closed_form_and_need_no_matrix(off_mean, service, monkeypatch):
    monkeypatch.delattr(long_run, "mixture")
    law = fq.stationary(sources(300, service, off_mean))
    levels = [0, 1e-3, *law.isf(law.sf(0) * np.array([0.1, 1e-9, 1e-250]))]
    assert_relative(law.sf(levels), on_off.tail(300, 1, off_mean, 1, service, levels))


def test_thousands_of_sources_of_which_few_are_ever_on(monkeypatch):
    monkeypatch.delattr(long_run, "mixture")
    law = fq.stationary(sources(2500, 9.5, off_mean=499))
    # The slowest decay rate of Anick, Mitra and Sondhi.
    decay = (1 + 1 / 499) * (1 - 5 / 9.5) / (1 - 9.5 / 2500)
    assert_relative(law.sf(1000) / law.sf(1001), np.exp(decay))


def test_likely_phases_beyond_very_rare_ones_are_not_overlooked():
    births = np.concatenate([np.full(1100, 0.4), np.full(1100, 2.5)])
    jumps = np.diag(births, 1) + np.eye(2201, k=-1)
    model = fq.FluidModel(jumps - np.diag(jumps.sum(axis=1)), np.where(np.arange(2201) < 1, -9, 1))
    # Each end holds half of the mass, of which its last phase has 60%.
    assert_relative(model.phase_distribution[[0, -1]], [0.3, 0.3])
    assert_relative([model.drift, chain_in(model).drift], [-2, -2])


@pytest.mark.parametrize("service", [382.5, 399.5])
def test_a_tail_near_underflow_needs_no_matrix(service, monkeypatch):
    monkeypatch.delattr(long_run, "mixture")
    [exact] = on_off.tail(400, 1, 5.7, 1, service, [0])
    law = fq.stationary(sources(400, service, 5.7))
    assert law.sf(0) == pytest.approx(exact, rel=1e-10, abs=1e-300)
    assert law.cdf(0) == pytest.approx(1, rel=1e-12, abs=0)


@pytest.mark.parametrize(("off_mean", "service"), [(4, 80.5), (1, 200.5)])
def test_the_higher_moments_of_many_sources(off_mean, service):
    model = sources(300, service, off_mean)
    law, wanted = fq.stationary(model), long_run.stationary(model, np.inf)
    for k in (1, 2, 3, 6, 10):
        assert_relative(law.moment(k), wanted.moment(k))


@pytest.mark.parametrize("slowed", [1e-8, 1e-12])
def test_a_rare_phase_that_lasts_long_counts_in_the_moments(slowed):
    birth, death = np.append(np.ones(299), 0), np.full(300, 1.13)
    birth[-2], death[-1] = slowed, 1.13 * slowed
    inflow = 2.0 * (np.arange(300) >= 15)
    jumps = np.diag(birth[:-1], 1) + np.diag(death[1:], -1)
    model = fq.FluidModel(jumps - np.diag(jumps.sum(axis=1)), inflow - 1)
    wanted = long_run.stationary(model, np.inf)
    for law in map(fq.stationary, (model, fq.BirthDeathModel(birth, death, inflow, 1))):
        for ask in (fq.Law.mean, fq.Law.var, lambda each: each.moment(3)):
            assert_relative(ask(law), ask(wanted))


def test_a_root_whose_estimate_rounds_to_zero_is_still_found():
    birth = np.array([1, 1e4, 1e-7, 1e-6, 1e-5, 10, 1e-2, 1e-7, 1e5, 100, 1e4, 0])
    death = np.array([0, 1e-4, 1e-2, 1e-2, 1, 1e5, 1e4, 1e-3, 1e-6, 0.1, 1e3, 1e6])
    inflow = 2.0 * (birth == 0)
    jumps = np.diag(birth[:-1], 1) + np.diag(death[1:], -1)
    wanted = fq.stationary(fq.FluidModel(jumps - np.diag(jumps.sum(axis=1)), inflow - 1))
    law = fq.stationary(fq.BirthDeathModel(birth, death, inflow, 1))
    assert_relative([law.sf(0), law.mean()], [wanted.sf(0), wanted.mean()])


@st.composite
def chains(draw):
    """A stable birth-death chain with stiff rates, perhaps still phases, and in either order."""
    rng = np.random.default_rng(draw(st.integers(0, 9999)))
    size = draw(st.integers(3, 30))
    pace = 10 ** rng.uniform(0, draw(st.sampled_from([0, 3, 8])), size - 1)
    jumps = np.diag(pace * rng.uniform(0.3, 1.5, size - 1), 1) + np.diag(pace, -1)
    generator = jumps - np.diag(jumps.sum(axis=1))
    signs = np.sort([-1, 1, *rng.integers(-1, 2, size - 2)])
    rates = signs * 10 ** rng.uniform(0, draw(st.sampled_from([0.5, 6])), size)
    flow = fq.FluidModel(generator, rates).phase_distribution * rates
    load = draw(st.sampled_from([1e-6, 0.5, 0.9, 1 - 1e-7]))
    rates[signs > 0] *= load * -flow[signs < 0].sum() / flow[signs > 0].sum()
    order = slice(None, None, draw(st.sampled_from([1, -1])))
    return fq.FluidModel(generator[order, order], rates[order])


@settings(max_examples=40)
@given(chains())
def test_every_answer_is_that_of_the_matrix_solver(any_size, model):
    law, wanted = fq.stationary(model), long_run.stationary(model, np.inf)
    levels = [0, *wanted.isf(wanted.sf(0) * np.array([0.999, 0.5, 1e-3, 1e-100]))]
    for name in ("cdf", "sf", "pdf", "pmf"):
        for by_phase in (False, True):
            assert_relative(*(getattr(each, name)(levels, by_phase) for each in (law, wanted)))
    for ask in (fq.Law.mean, fq.Law.var, lambda each: each.moment(5)):
        assert_relative(ask(law), ask(wanted))
    points = np.array([0.1, 1, 100]) / levels[2]
    assert_relative(law.laplace(points), wanted.laplace(points))
    assert law.loss_rate == 0


@pytest.mark.parametrize("seed", [38, 92, 411, 459, 847, 970])
def test_a_chain_whose_vectors_depend_on_the_last_digits_of_their_roots(any_size, seed):
    """Rare rising phases with great speeds. In these samples, the plain sum loses up to 1e-6."""
    rng = np.random.default_rng(seed)
    size = rng.integers(3, 40)
    pace = 10 ** rng.uniform(0, rng.choice([0, 3, 8, 14]), size - 1)
    births = pace * 10 ** rng.uniform(-rng.choice([0.5, 3]), 0.2, size - 1)
    jumps = np.diag(births, 1) + np.diag(pace, -1)
    generator = jumps - np.diag(jumps.sum(axis=1))
    signs = np.sort([-1, 1, *rng.integers(-1, 2, size - 2)])
    rates = signs * 10 ** rng.uniform(0, rng.choice([0.5, 6]), size)
    flow = fq.FluidModel(generator, rates).phase_distribution * rates
    load = rng.choice([1e-6, 0.5, 0.9, 0.955])
    rates[signs > 0] *= min(load * -flow[signs < 0].sum() / flow[signs > 0].sum(), 1e6)
    model = fq.FluidModel(generator, rates)
    law, wanted = fq.stationary(model), long_run.stationary(model, np.inf)
    levels = [0, *wanted.isf(wanted.sf(0) * np.array([1e-3, 1e-200]))]
    assert_relative(law.sf(levels), wanted.sf(levels))


def test_other_models_are_left_to_the_matrix_solver(any_size):
    model = sources(5, 2.5)
    assert tridiagonal.stationary(model) is not None
    shortcut = np.array(model.generator)
    shortcut[0, [0, 2]] += -1, 1
    one_way = np.array(model.generator)
    one_way[1, :2] += -1, 1
    others = [
        fq.FluidModel(shortcut, model.rates),
        fq.FluidModel(one_way, model.rates),
        fq.FluidModel(model.generator, [-3, 1, -3, 1, 1, 1]),
        sources(5, 6),
    ]
    assert [tridiagonal.stationary(other) for other in others] == [None] * 4
    with pytest.raises(fq.ModelError, match="an infinite buffer is unstable"):
        fq.stationary(sources(5, 1.5))


def test_the_phases_of_many_sources_are_binomial():
    from scipy.stats import binom

    shares = sources(700, 690, off_mean=0.25).phase_distribution
    assert_relative(shares[200:], binom.pmf(np.arange(200, 701), 700, 0.8))


def test_too_many_sources_are_refused_with_a_call_that_works():
    with pytest.raises(fq.ModelError, match="above the limit") as refusal:
        fq.on_off_sources(6000, on_mean=1, off_mean=599, peak=2, service=31)
    model = eval(str(refusal.value).partition("use ")[2], {"fq": fq})
    assert model.load == pytest.approx(20 / 31, rel=1e-12, abs=0)
    assert 0 < fq.stationary(model).sf(1) < 1


def test_too_large_a_generator_is_refused_with_the_model_that_takes_it():
    with pytest.raises(fq.ModelError, match=r"6,000 phases.*use fq\.BirthDeathModel"):
        fq.FluidModel(np.broadcast_to(0.0, (6000, 6000)), np.ones(6000))


@pytest.mark.parametrize("error", [0, 1e-11, 0.5])
def test_guesses_do_not_change_the_roots(error):
    chain = chain_of(fq.BirthDeathModel(lambda i: 20 - i, lambda i: 2 * i, lambda i: i, 9.5))
    side = upwards(chain, 0, 21, 0.0)
    wanted = roots.bisect(side, chain.falling)
    found = roots.bisect(side, chain.falling, guesses=wanted * (1 + error))
    np.testing.assert_allclose(found, wanted, rtol=1e-15)
