"""The picture of a sweep: each headline number against one of the swept parameters."""

import math
import textwrap
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from fluidq import plotting
from fluidq.runs.figures import save_images
from fluidq.runs.parameters import shown

Results = list[tuple[dict[str, Any], dict[str, Any]]]  # a point of the grid, and its headlines

_MARKERS = "os^Dv"
_MOST_IN_LEGEND = 12  # more lines cannot be told apart by their colours and markers
_LOG_SPAN = 100  # on a linear axis, a value this much below the largest looks like zero


def save(grid: dict[str, list[Any]], results: Results, stem: Path) -> None:
    """Save the overview as PNG and PDF, unless no run named a headline number."""
    if any(headlines for _, headlines in results):
        with mpl.rc_context(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # a label in another script
            plotting.use_style()
            save_images(draw(grid, results), stem)


def draw(grid: dict[str, list[Any]], results: Results) -> Figure:
    """One panel for each headline, and one line for each choice of the other parameters."""
    swept = [name for name in grid if len(grid[name]) > 1] or list(grid)[:1]
    numeric = [name for name in swept if all(map(_is_finite, grid[name]))]
    across = (numeric or swept)[0]
    lines = defaultdict(list)
    for point, headlines in results:
        label = ", ".join(f"{name} = {_label(point[name])}" for name in swept if name != across)
        x = point[across] if numeric else grid[across].index(point[across])
        lines[label].append((x, headlines))

    names = list(dict.fromkeys(name for _, headlines in results for name in headlines))
    columns = 2 if len(names) == 4 else min(len(names), 3)
    rows = math.ceil(len(names) / columns)
    figure = Figure(figsize=(max(6.0, 3.6 * columns), 2.8 * rows + 0.8), layout="constrained")
    for place, name in enumerate(names, start=1):
        axes = figure.add_subplot(rows, columns, place)
        for index, (label, line) in enumerate(lines.items()):
            line.sort(key=lambda entry: entry[0])
            y = [h[name] if _is_finite(h.get(name)) else math.nan for _, h in line]
            marker = _MARKERS[index % len(_MARKERS)]
            axes.plot([x for x, _ in line], y, marker=marker, markersize=4, label=label)
        axes.set(xlabel=across, ylabel=_label(name))
        values = [headlines[name] for _, headlines in results if _is_finite(headlines.get(name))]
        if not values:
            axes.set_title("no finite value")
        elif _spans_decades(values):
            axes.set_yscale("log")
        if not numeric:
            ticks = [_label(value) for value in grid[across]]
            axes.set_xticks(range(len(ticks)), ticks, rotation=30, ha="right")
        elif _spans_decades(grid[across]):
            axes.set_xscale("log")
    if 1 < len(lines) <= _MOST_IN_LEGEND:
        per_row = max(1, 40 * columns // max(map(len, lines)))
        figure.legend(axes.lines, lines, loc="outside lower center", ncols=per_row)
    elif len(lines) > 1:
        others = ", ".join(name for name in swept if name != across)
        figure.suptitle(textwrap.fill(f"One line for each choice of {others}", 60))
    return figure


def _is_finite(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _spans_decades(values: list[float]) -> bool:
    return min(values) > 0 and max(values) >= _LOG_SPAN * min(values)


def _label(value: Any) -> str:
    text = " ".join(shown(value).encode(errors="replace").decode().split())
    return plotting.literal(text if len(text) <= 30 else f"…{text[-29:]}")
