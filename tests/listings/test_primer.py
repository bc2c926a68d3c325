"""The primer's simulator and stationary solver, on other models than its own."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pages import listing

import fluidq as fq

built = listing("primer")
SWITCH = np.array([[-1.0, 1.0], [3.0, -3.0]])


def random_model(seed, drift, decades=0.0, still=False):
    """Three to six phases. The rising rates are scaled to give this drift, per unit of outflow."""
    rng = np.random.default_rng(seed)
    size = rng.integers(3, 7)
    jumps = rng.uniform(0.2, 2, (size, size)) * 10 ** rng.uniform(0, decades, (size, 1))
    generator = jumps - np.diag(jumps.sum(axis=1))
    signs = rng.permutation([-1, 1, 0 if still else 1, *rng.choice([-1, 1], size - 3)])
    rates = signs * rng.uniform(0.5, 3, size)
    flow = fq.FluidModel(generator, rates).phase_distribution * rates
    rates[signs > 0] *= (1 + drift) * -flow[signs < 0].sum() / flow[signs > 0].sum()
    return fq.FluidModel(generator, rates)


@pytest.mark.slow
@given(st.integers(0, 999), st.sampled_from([-0.9, -0.4, -0.05]), st.sampled_from([0, 2, 4]))
def test_the_stationary_law_is_the_library_s(seed, drift, decades):
    model = random_model(seed, drift, decades)
    atoms, density = built.stationary(model.generator, model.rates)
    law = fq.stationary(model)
    np.testing.assert_allclose(atoms, law.pmf(0, by_phase=True)[model.down], rtol=1e-8)
    for level in law.isf(law.sf(0) * np.array([0.9, 1e-3, 1e-20])):
        assert density(level) == pytest.approx(law.pdf(level), rel=1e-6, abs=0)


@given(st.integers(0, 999), st.sampled_from([-0.5, 0.01, 2]), st.booleans())
def test_upward_drift_and_still_phases_are_refused(seed, drift, still):
    assume(still or drift > 0)
    model = random_model(seed, drift, still=still)
    with pytest.raises(ValueError, match="drift must be negative"):
        built.stationary(model.generator, model.rates)


@pytest.mark.parametrize("rise", [3, 3 - 1e-6])
def test_a_drift_of_zero_or_nearly_zero_is_refused(rise):
    with pytest.raises(ValueError, match="drift"):
        built.stationary(SWITCH, np.array([-1, rise]))


def test_an_absorbing_phase_is_refused():
    generator, rates = np.array([[0.0, 0.0], [3.0, -3.0]]), np.array([-1.0, 2.0])
    with pytest.raises(ValueError, match="irreducible"):
        built.stationary(generator, rates)
    with pytest.raises(ValueError, match="absorbing"):
        built.simulate(generator, rates, 10, np.random.default_rng(0))


@pytest.mark.parametrize(("seed", "decades", "still"), [(1, 0, False), (2, 0, True), (3, 1, True)])
def test_the_simulator_finds_the_stationary_tail(seed, decades, still):
    model = random_model(seed, -0.5, decades, still)
    stays = built.simulate(model.generator, model.rates, 10_000, np.random.default_rng(seed))
    law = fq.stationary(model)
    for level in (0, law.isf(law.sf(0) / 3)):
        batches = [built.share_above(level, batch) for batch in np.split(stays, 20, axis=1)]
        error = np.std(batches, ddof=1) / np.sqrt(20)
        assert abs(built.share_above(level, stays) - law.sf(level)) < 4 * error < 0.1


def test_the_simulated_level_grows_at_an_upward_drift():
    model = random_model(4, 1.0)
    level, _, length = built.simulate(
        model.generator, model.rates, 10_000, np.random.default_rng(4)
    )
    assert level[-1] / length.sum() == pytest.approx(model.drift, rel=0.1, abs=0)


def test_a_still_phase_makes_no_atom_above_zero():
    model = random_model(2, -0.5, still=True)
    level, rate, _ = built.simulate(model.generator, model.rates, 2_000, np.random.default_rng(0))
    rests = level[(rate == 0) & (level > 0)]
    assert len(set(rests)) == len(rests) > 50


def test_more_sources_at_one_load_keep_the_decay_rate_and_lower_the_tail():
    links = [fq.on_off_sources(n, on_mean=1 / 3, off_mean=1, peak=3, service=n) for n in (1, 3, 30)]
    tails = np.array([fq.stationary(link).sf([150, 151]) for link in links])
    np.testing.assert_allclose(np.log(tails[:, 0] / tails[:, 1]), 0.5, rtol=1e-9)
    assert (np.diff(tails[:, 0]) < 0).all()
