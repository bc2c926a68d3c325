import math

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure

from fluidq import plotting
from fluidq.runs import figures, overview


def points(figure, *columns):
    rows = [dict(zip(figures.HEADER, row, strict=True)) for row in figures.rows(figure)]
    return [tuple(row[column] for column in columns) for row in rows]


@pytest.mark.parametrize(
    ("draw", "columns", "expected"),
    [
        (lambda a: a.semilogy([1, 2], [1e-200, np.nan]), "x y", [(1, 1e-200), (2, None)]),
        (lambda a: a.axhline(3), "x y", [(None, 3), (None, 3)]),
        (lambda a: a.axvline(3), "x y", [(3, None), (3, None)]),
        (lambda a: a.errorbar([1], [5], [[1], [2]]), "x y y_low y_high", [(1, 5, 4, 7)]),
        (lambda a: a.errorbar([1, 2], [np.nan, 5], 1), "x y_low", [(1, None), (2, 4)]),
        (lambda a: a.bar([1, 2], [5, 6]), "x y", [(1, 5), (2, 6)]),
        (lambda a: a.barh([1], [5]), "x y", [(5, 1)]),
        (lambda a: a.hist([0, 0, 4], bins=2), "x y", [(1, 2), (3, 1)]),
        (lambda a: a.stairs([5, 6], [0, 2, 4]), "x y", [(1, 5), (3, 6)]),
        (lambda a: a.stem([1, 2], [5, 6]), "x y", [(1, 5), (2, 6)]),
        (lambda a: a.scatter([1], [5], c=[9]), "x y z", [(1, 5, 9)]),
        (lambda a: a.vlines([1], 0, [5]), "x y", [(1, 0), (1, 5)]),
        (lambda a: a.pcolormesh([0, 2, 4], [0, 2], [[7, 8]]), "x y z", [(1, 1, 7), (3, 1, 8)]),
        (lambda a: a.imshow([[7], [8]], extent=(0, 2, 0, 4)), "x y z", [(1, 3, 7), (1, 1, 8)]),
        (lambda a: a.inset_axes((0, 0, 1, 1)).plot([1], [5]), "panel y", [("panel 2", 5)]),
        (lambda a: a.plot([], [], label="for the legend"), "x", []),
    ],
)
def test_each_kind_of_drawing_gives_back_its_numbers(draw, columns, expected):
    figure = Figure()
    draw(figure.subplots())
    assert points(figure, *columns.split()) == expected


def test_areas_and_contours_give_their_outlines_and_colour_bars_nothing():
    figure = Figure()
    left, right = figure.subplots(1, 2)
    left.fill_between([1, 2], [5, 6])
    figure.colorbar(right.contour([0, 4], [0, 1], [[0, 1], [0, 1]], levels=[0.25, 0.5]))
    area = {(x, y, None) for x, y in [(1, 0), (1, 5), (2, 6), (2, 0)]}
    contours = {(4 * z, y, z) for z in (0.25, 0.5) for y in (0, 1)}
    assert set(points(figure, "x", "y", "z")) == area | contours


def test_rows_carry_the_labels():
    figure = Figure()
    top, bottom = figure.subplots(2, sharex=True)
    top.plot([1], [2], label=r"costs \$5")
    top.set(title="exact", ylabel="tail")
    bottom.set(xlabel="level")
    assert points(figure, *figures.HEADER[:4]) == [("exact", "costs $5", "level", "tail")]


def test_the_overview_draws_each_headline_against_the_first_numeric_parameter():
    grid = {"seed": [1], "label": ["_a", "$b$"], "size": [4.0, 2.0]}
    results = [
        ({"seed": 1, "label": label, "size": size}, {"loss": 10**-size, "mean": "inf"})
        for label in grid["label"]
        for size in grid["size"]
    ]
    results[-1] = results[-1][0], {}
    figure = overview.draw(grid, results)
    assert points(figure, "series", "x_label", "y_label", "x", "y")[:4] == [
        ("label = _a", "size", "loss", 2, 1e-2),
        ("label = _a", "size", "loss", 4, 1e-4),
        ("label = $b$", "size", "loss", 2, None),
        ("label = $b$", "size", "loss", 4, 1e-4),
    ]
    assert [axes.get_yscale() for axes in figure.axes] == ["log", "linear"]
    assert figure.legends[0].texts[1].get_text() == r"label = \$b\$"


def test_the_overview_names_values_that_have_no_place_on_an_axis():
    results = [({"size": size}, {"mean": 1.0}) for size in (2.0, math.inf)]
    [axes] = overview.draw({"size": [2.0, math.inf]}, results).axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["2.0", "inf"]


@pytest.mark.slow
@pytest.mark.parametrize("top", [3e-5, 0.004, 0.02, 7e3, 4.8e4, 9e4, 5.1e5, 4e9])
def test_tick_labels_stay_apart_in_any_units(top):
    with mpl.rc_context():
        plotting.use_style()
        figure = Figure()
        for axes in figure.subplots(1, 2):
            axes.plot([0, top], [1, 1e-9])
            axes.set(yscale="log", ylabel="tail")
        figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
