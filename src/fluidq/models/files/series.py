"""Reading a measured series.

`series_table` finds the columns and reads their cells, `times` puts the rows on one clock, and
`samples` spaces them evenly and reports their flaws. Time and memory are linear in the rows.
"""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fluidq import checks
from fluidq.errors import ModelError
from fluidq.models.files import columns, samples, text, times, workbooks
from fluidq.models.files.messages import in_file, note
from fluidq.models.files.series_table import SeriesTable
from fluidq.numerics import Array

_UNITS = {"second": 1, "minute": 60, "hour": times.HOUR, "day": 24 * times.HOUR}
_PER = re.compile(r"(?:/|per[ _]|bp)(s|min|h|d)(?:ec|econd|ute|r|our|ay)?\b", re.I)
_SPEED = re.compile(r"\b(k?m|ft) ?/")  # a wind speed is not a flow, but is turned into one later


@dataclass(frozen=True, eq=False)
class Measurements:
    """An evenly spaced series, as `load_series` returns it."""

    inflow: Array = field(repr=False)
    """The rate of inflow in each step."""
    service: Array | None = field(repr=False)
    """The rate of service in each step, if a column was named for it."""
    step: float
    """The length of a step."""
    unit: str
    """The unit of `step`: "second", "minute", "hour" or "day", or "" if it is the user's own."""
    column: str
    """The heading of the inflow."""
    notes: tuple[str, ...]
    """What was mended or assumed, with the lines. Each is also given as a warning."""


def load_series(
    path: str | os.PathLike[str],
    column: str | int | None = None,
    *,
    service: str | int | None = None,
    time: str | int | bool | None = None,
    step: float | None = None,
    where: Mapping[str, object] | None = None,
    gaps: str = "refuse",
    repeats: str = "refuse",
    negatives: str = "refuse",
    outliers: str = "keep",
    decimal: str | None = None,
    day_first: bool | None = None,
) -> Measurements:
    """The measured series in a table, ready for `fit` and `replay`.

    Parameters
    ----------
    path
        A CSV, TSV or .xlsx file of at most 100 MB and 5,000,000 samples.
    column, service
        The columns of the inflow and, if it varies, of the service: a heading, or a number from 1.
        `column` may be left out if only one column can be meant.
    time
        The column of times, if it is not found by itself, or False to take the rows as they come.
    step
        The length of a step in your own unit of time. By default the times give it, or it is 1.
    where
        The text that a row must have in some columns to be read, such as `{"origin": "JFK"}`.
    gaps
        For missing times and values: "refuse", "interpolate", "zero" or "skip".
    repeats
        For a time that comes again: "refuse", "first" or "mean".
    negatives
        For values below zero: "refuse", "zero", or "gap" to take them as missing.
    outliers
        For the few values that are over five times all the rest: "keep" or "gap".
    decimal, day_first
        The decimal mark, and whether 01/02/2024 is in February, if the file does not show it.

    Returns
    -------
    Measurements
        With `inflow`, `service`, `step`, `unit`, `column` and `notes`.

    Raises
    ------
    ModelError
        For a flaw that is to be refused. The message names the lines and the ways to go on. Any
        other flaw is named in a warning.
    """
    cures = {"gaps": gaps, "repeats": repeats, "negatives": negatives, "outliers": outliers}
    for kind, cure in cures.items():
        if cure not in (known := list(samples.CURES[kind])):
            raise ModelError(f"{kind} must be one of {known}, not {cure!r:.60}")
    if decimal not in (None, ".", ","):
        raise ModelError(f"decimal must be '.' or ',', not {decimal!r:.60}")
    day_first = day_first if day_first is None else checks.flag(day_first, "day_first")
    step = step if step is None else checks.positive(step, "step")
    if not isinstance(path, str | os.PathLike) or not os.path.isfile(os.path.expanduser(path)):
        raise ModelError(f"there is no file {str(path)!r:.200}")

    with in_file(path) as notes:
        data = text.contents(Path(path).expanduser())
        content, _ = workbooks.as_text(data, lambda sheet: SeriesTable(sheet, column))
        table = SeriesTable(content, column)
        clock = table.time_columns(time, column, service)
        second = [] if service is None else [table.index(service)]
        first = table.only_column([*clock, *second]) if column is None else table.index(column)
        flows = [first, *second]
        columns.require_same_unit(table.header, first, flows[-1])
        lines, cells = table.read([*flows, *clock], where or {})
        values = np.array([table.numbers(cells[k], lines, decimal) for k in flows])
        stamps = [" ".join(parts) for parts in zip(*(cells[k] for k in clock), strict=True)]
        if dated := bool(clock) and times.is_stamp(stamps[0]):
            instants = times.seconds(stamps, lines, day_first)
        else:
            instants = table.numbers(stamps, lines, decimal) if clock else np.arange(len(lines))
        if np.sign(np.diff(instants)).sum() < 0:
            note("the newest row comes first, so the rows were read from the bottom up")
            instants, lines, values = instants[::-1], lines[::-1], values[:, ::-1]
        if dated and not times.has_offset(stamps[0]):
            instants = times.without_clock_changes(instants, samples.usual_step(instants), lines)
        if clock and not dated and step is None:
            _doubt_unit(table.header.cells[clock[0]], table.header.cells[first])
        places = samples.slots(instants, lines)
        even = checks.frozen(samples.evened(values, places, lines, cures))

    heading, unit = table.header.cells[first], ""
    if step is None:
        # Six digits, because a difference of two large times has noise in its last ones.
        step = float(f"{(instants[-1] - instants[0]) / places[-1]:.6g}")
        unit = _unit(heading, step) if dated else ""
        step /= _UNITS.get(unit, 1)
    return Measurements(even[0], even[1] if second else None, step, unit, heading, tuple(notes))


def _doubt_unit(clock: str, heading: str) -> None:
    """Warn if plain times may not be in the unit of time of the flow's `heading`.

    Times that name no unit, beside a rate per second, are a logger's or a trace's seconds.
    """
    per, words = _unit(heading, 0), re.findall(r"[a-zµ]+", clock.lower())
    named = any(f"{per}s".startswith(word) or word == per[0] + "r" for word in words)
    seconds = per == "second" and not re.search(r"[(\[]|min|hour|day", clock.lower())
    if _PER.search(heading) and not (_SPEED.search(heading) or named or seconds):
        note(
            f"the times in {clock!r:.60} were taken as {per}s, to go with {heading!r:.60}; if they "
            f"are not, give the step in {per}s"
        )


def _unit(heading: str, seconds: float) -> str:
    """The unit of time in a heading like "Load (Mb/s)", or else one that suits the step."""
    if (per := _PER.search(heading)) and not _SPEED.search(heading):
        return next(unit for unit in _UNITS if unit.startswith(per[1].lower()))
    return "second" if seconds < 59 else "hour" if seconds < 23 * times.HOUR else "day"
