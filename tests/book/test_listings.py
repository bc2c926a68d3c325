"""The algorithms that the chapters on maxima and losses build from scratch, on other models."""

import ast

import nbformat
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pages import BOOK

import fluidq as fq


def listing(chapter):
    """The imports and the functions of a chapter's visible cells."""
    namespace = {}
    for cell in nbformat.read(BOOK / f"{chapter}.ipynb", 4).cells:
        if cell.cell_type == "code" and "hide-input" not in cell.metadata.get("tags", ()):
            for node in ast.parse(cell.source).body:
                # A default argument may name a variable of the chapter.
                plain = isinstance(node, ast.FunctionDef) and not node.args.defaults
                if plain or isinstance(node, ast.Import | ast.ImportFrom):
                    exec(ast.unparse(node), namespace)
    return namespace


@pytest.fixture(scope="module")
def maxima():
    return listing("maxima")


@pytest.fixture(scope="module")
def losses():
    return listing("losses")


@st.composite
def models(draw):
    """Two to six phases in any order, still ones among them, with any drift."""
    rates = draw(st.permutations([-1, 1, *draw(st.lists(st.integers(-3, 3), max_size=4))]))
    jumps = np.random.default_rng(draw(st.integers(0, 999))).uniform(0.1, 2, (len(rates),) * 2)
    return fq.FluidModel(jumps - np.diag(jumps.sum(1)), rates)


quickly = settings(max_examples=25, deadline=None, derandomize=True)


@quickly
@given(model=models(), width=st.sampled_from([0.01, 1, 50]))
def test_the_band_by_doubling_is_right_in_every_entry(maxima, model, width):
    built = maxima["band"](fq.maxima.unit_rates(model), width / 2**36, 36)
    exits = fq.band(model, width)
    wanted = exits.cross_up, exits.return_down, exits.return_up, exits.cross_down
    for ours, right in zip(built, wanted, strict=True):
        np.testing.assert_allclose(ours, right, rtol=1e-11)


@quickly
@given(model=models())
def test_doubling_finds_psi_from_a_thick_slice_and_the_troughs_stay_below(maxima, model):
    unit, psi = fq.maxima.unit_rates(model), fq.first_return(model)
    np.testing.assert_allclose(maxima["band"](unit, 1 / abs(unit.generator).max(), 30)[1], psi)
    early, late = (maxima["psi_by_troughs"](unit, rounds) for rounds in (1, 3))
    assert (early < late).all()
    assert (late < psi).all()


@quickly
@given(model=models(), capacity=st.sampled_from([0.1, 1]))
def test_the_loss_matrices_are_the_library_s(losses, model, capacity):
    first, step, generator = losses["loss_matrices"](model, capacity)
    answer = fq.losses(model, capacity)
    np.testing.assert_allclose(first, answer.volume.initial, rtol=1e-10)
    np.testing.assert_allclose(generator, answer.volume.generator, rtol=1e-10)
    np.testing.assert_allclose((first @ step @ step).sum(), answer.count.sf(2), rtol=1e-10)
