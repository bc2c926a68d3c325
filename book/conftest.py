"""How nbval runs the notebooks and compares their outputs."""

from pathlib import Path

import pytest

NO_IMAGES = "get_ipython().display_formatter.formatters['image/png'].enabled = False"


def pytest_collectstart(collector):
    # A figure with sliders is stored as an empty frame: see tools/refresh.py.
    if hasattr(collector, "sanitize_patterns"):
        collector.sanitize_patterns[r'(?s)^<div class="fluidq-sliders">.*'] = "sliders"


@pytest.hookimpl(trylast=True)  # after the kernel has started
def pytest_runtest_setup(item):
    """Leave the drawing of a page's figures to `make book`, which fails on any error or warning.

    nbval compares no images, and drawing them is a third of a chapter's time. The assignments are
    not pages of the book, so their figures are drawn here.
    """
    if getattr(item, "cell_num", None) == 0 and item.path.parent == Path(__file__).parent:
        item.parent.kernel.kc.execute(NO_IMAGES, silent=True, reply=True)
