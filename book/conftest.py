"""How nbval compares the notebooks' outputs."""


def pytest_collectstart(collector):
    # A figure with sliders is stored as an empty frame: see tools/refresh.py.
    if hasattr(collector, "sanitize_patterns"):
        collector.sanitize_patterns[r'(?s)^<div class="fluidq-sliders">.*'] = "sliders"
