"""A figure with sliders, alone in a file as it is in a notebook or a report."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from playwright.sync_api import expect

from fluidq import plotting

pytestmark = pytest.mark.site

LABEL = '$x$ </script><b>"{bold}"</b>'


def curves(slope, shift):
    x = np.arange(4.0)
    return {LABEL: (x, slope * x + shift), "gaps": (x, [1, np.nan, np.inf, 0])}


@pytest.fixture
def tab(browser):
    settings = {LABEL: [1, 2, 3], "shift": [10, 20]}
    fig = plotting.sliders(curves, settings, start={"shift": 11}, yscale="log", ylabel=LABEL)
    # The page has a module loader of its own, as classic notebooks do, and two such figures.
    loader = "<script>function define() { throw 'loaded as a module' }; define.amd = {}</script>"
    # The chart announces what it draws.
    html = fig._repr_html_().replace("chart.update();", "chart.update(); canvas.data = chart.data;")
    plt.close(fig)
    page, troubles = browser.new_page(viewport={"width": 390, "height": 740}, has_touch=True), []
    page.on("pageerror", troubles.append)
    page.on("request", troubles.append)
    page.set_content(loader + html + html)
    yield page
    page.close()
    assert troubles == []


def drawn(figure):
    return figure.locator("canvas").evaluate("c => c.data.datasets.map(d => d.data.map(p => p.y))")


def test_keys_and_touch_choose_the_curves_of_a_setting(tab):
    first, second = tab.locator(".fluidq-sliders").all()
    assert 280 < first.locator("canvas").bounding_box()["width"] < 390
    slope, shift = first.get_by_role("slider").all()
    assert drawn(first) == [[10, 12, 14, 16], [1, None, None, None]]
    slope.press("ArrowRight")
    assert drawn(first)[0] == [10, 13, 16, 19]
    box = shift.bounding_box()
    shift.tap(position={"x": box["width"] - 5, "y": box["height"] / 2})
    assert drawn(first)[0] == [20, 23, 26, 29]
    assert drawn(second)[0] == [10, 12, 14, 16]
    assert first.locator("label").all_inner_texts() == [f"{LABEL} = 3", "shift = 20"]


def test_paper_gets_the_static_twin(tab):
    figure = tab.locator(".fluidq-sliders").first
    expect(figure.locator("img")).to_be_hidden()
    tab.emulate_media(media="print")
    expect(figure.locator("img")).to_be_visible()
    expect(figure.locator("canvas")).to_be_hidden()
