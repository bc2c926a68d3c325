"""A measured series as a table: a header, then a row per sample."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from itertools import product, zip_longest
from statistics import mode

import numpy as np

from fluidq.errors import ModelError
from fluidq.models.files import grid, numerals, times
from fluidq.models.files.columns import name_of
from fluidq.models.files.entries import key_of
from fluidq.models.files.grid import Row, is_note
from fluidq.models.files.messages import LineError, nearest, note, on_lines
from fluidq.models.files.samples import MOST_SAMPLES
from fluidq.numerics import Array

_SAMPLE = 150  # more rows of samples than there can be of titles, so that they decide the layout
_TIME_HEADING = re.compile(
    r"(time_?stamp|date_?time|time|date|epoch|elapsed)(_\w{1,7})?|t|(second|minute|hour|day|frame)s?"
)
_SUMMARIES = {"total", "sum", "mean", "average"}

_Layout = tuple[str, Row, list[Row]]  # the separator, the header and the first rows of samples


class SeriesTable:
    """The layout of a table of samples. If it has no header, its columns are named 1, 2, ..."""

    def __init__(self, text: str, column: object) -> None:
        if text.count("\n") > MOST_SAMPLES + _SAMPLE:
            raise ModelError(f"there are more lines than the limit of {MOST_SAMPLES:,} samples")
        # Commas and spaces come last, since they also occur inside numbers and times.
        layouts = [found for mark in "\t;|, " if (found := _layout(text, mark, column))]
        if not layouts:
            raise ModelError(
                "there are no rows of numbers; a series starts like `time,power` with a row per "
                f"sample below, and this file like {grid.first_line(text)!r:.60}"
            )
        self._separator, self.header, self._top = max(layouts, key=_evidence)
        self._text = text

    def index(self, name: object) -> int:
        """The column with this heading, with or without its unit, or with this number."""
        headings = self.header.cells
        if len(found := _matches(self.header, name)) > 1:
            raise LineError(self.header.line, f"several columns are {name!r:.60}; give a number")
        if not found and str(name).isdecimal() and 1 <= int(str(name)) <= len(headings):
            return int(str(name)) - 1
        if not found:
            cure = nearest(str(name), [repr(x)[1:-1] for x in headings], "the columns")
            raise ModelError(f"there is no column {name!r:.60}; {cure:.300}")
        return found[0]

    def time_columns(self, time: object, column: object, service: object) -> list[int]:
        """The column of times, or one of dates and one of times of day, or none."""
        if time is False:
            return []
        given = zip_longest(*(row.cells for row in self._top), self.header.cells, fillvalue="")
        first = [next(filter(None, column), "") for column in given][: len(self.header.cells)]
        taken = {self.index(name) for name in (column, service) if name is not None}
        free = sorted(set(range(len(first))) - taken)
        stamps = [k for k in free if times.is_stamp(first[k])]
        named = [k for k in free if _TIME_HEADING.fullmatch(name_of(self.header.cells[k]))]
        spelled = [k for k in stamps if not first[k].isdigit()]  # 20240331 may be just a number
        found = spelled or (named if len(named) == 1 else stamps)
        chosen = found[:1] if time in (None, True) else [self.index(time)]
        if not chosen and len(first) > 1 + (service is not None):
            note("no column of times was found, so no gap can be seen; name one with `time`")
        for date, hour in product(stamps, stamps):
            apart = ":" in first[hour] and times.is_stamp(f"{first[date]} {first[hour]}")
            if apart and ":" not in first[date] and {date, hour} & {*chosen}:
                return [date, hour]
        return chosen

    def only_column(self, taken: Collection[int]) -> int:
        """The one column of numbers that is not `taken`."""
        found = {k for _, cells in self._top for k, x in enumerate(cells) if numerals.is_numeral(x)}
        left = [k for k, name in enumerate(self.header.cells) if name and k in found - {*taken}]
        if len(left) != 1:
            raise ModelError(f"say which `column` holds the inflow: {self.header.cells!r:.300}")
        return left[0]

    def read(
        self, wanted: list[int], where: Mapping[str, object]
    ) -> tuple[Array, dict[int, list[str]]]:
        """The line of each sample, and the cells in the `wanted` columns."""
        tests = [(self.index(name), str(value)) for name, value in where.items()]
        size, start, lines = len(self.header.cells), self._top[0].line, []
        kept: dict[int, list[str]] = {index: [] for index in wanted}
        for line, cells in grid.body(
            self._text, self._separator, self.header, lambda row: row.line < start or is_note(row)
        ):
            if cells[0].lower() in _SUMMARIES:
                raise LineError(line, "this row is not a sample; remove it, or start it with #")
            cells += [""] * (size - len(cells))
            if not tests or all(cells[index] == value for index, value in tests):
                lines.append(line)
                for index, column in kept.items():
                    column.append(cells[index])
        if len(lines) < 2:
            raise ModelError(f"a series needs at least two samples, and {len(lines)} were read")
        # In a single column, an empty or faulty sample looks just like a blank row or a title.
        if size == 1 and len(after := np.array(lines)[np.diff(lines, prepend=1) > 1]):
            note(f"the blank rows or words before {on_lines(after)} were not taken for gaps")
        return np.array(lines), kept

    def numbers(self, cells: list[str], lines: Array, decimal: str | None) -> Array:
        """The values in a column, with NaN for those that are missing."""
        with suppress(ValueError):  # nearly every large file, ten times faster
            values, joined = np.array(cells, dtype=float), "\n".join(cells)
            has_point = decimal == "." or (not decimal and self._separator != ";")
            if has_point and np.isfinite(values).all() and "_" not in joined:
                return values
        respell = numerals.respeller(cells, self._separator, decimal)
        values = np.empty(len(cells))
        try:
            for k, cell in enumerate(cells):
                missing = numerals.is_missing(cell)
                values[k] = np.nan if missing else numerals.number(respell(cell))
        except numerals.UnclearMark as error:
            raise LineError(lines[k], f"{error}, or name the `decimal` mark") from None
        except ModelError as error:
            raise LineError(lines[k], f"the cell {error}") from None
        return values


def _layout(text: str, separator: str, column: object) -> _Layout | None:
    """The layout under this separator, if it gives any numbers.

    A full sample is a row with numbers or times wherever a typical row has them. The header is
    among the rows above the first, which may also be titles or units.
    """
    rows = list(grid.top(text, separator, _SAMPLE))
    plain = [row for row in rows if not is_note(row)]
    if not (numeric := [row.cells for row in plain if any(map(numerals.is_numeral, row.cells))]):
        return None
    width = mode(map(len, reversed(numeric)))
    typical = [cells for cells in numeric if len(cells) == width]
    held = [k for k, cell in enumerate(typical[len(typical) // 2]) if _is_reading(cell)]
    wide = [row for row in rows if len(row.cells) >= width]
    full = (row for row in wide if all(_is_reading(row.cells[k]) for k in held))
    start = next(row.line for row in full if not is_note(row))
    # A header may have numbers for headings, but not in its first column.
    above = [row for row in wide if row.line < start and not _is_reading(row.cells[held[0]])]
    if not any(times.is_stamp(typical[-1][k]) for k in held):  # a row of NA is then a sample
        above = [row for row in above if not all(numerals.is_missing(row.cells[k]) for k in held)]
    words = [row for row in above if not any(_is_reading(row.cells[k]) for k in held)]

    def likeness(row: Row) -> tuple[int, ...]:
        has_time = any(_TIME_HEADING.fullmatch(name_of(cell)) for cell in row.cells)
        filled = all(row.cells[k] for k in held)
        return bool(_matches(row, column)), row in words, row in plain, has_time, filled, row.line

    # A header that is too narrow is still taken if it names the column, so that `read` says so.
    narrow = (row for row in rows if row.line < start and row.cells[1:] and _matches(row, column))
    numbered = Row(0, [str(k + 1) for k in range(max(map(len, numeric)))])
    header = max(above, key=likeness, default=next(narrow, numbered))
    titles = [row for row in plain if not header.line and row.line < start and row not in wide]
    below = [row for row in plain if row.line > header.line and row not in words + titles]
    return separator, header, below


def _evidence(layout: _Layout) -> tuple[bool, bool, int]:
    """What speaks for a separator: it gives a header, splits most rows, and gives numbers."""
    _, header, rows = layout
    numeric = sum(any(map(numerals.is_numeral, row.cells)) for row in rows)
    splits = 2 * sum(len(row.cells) > 1 for row in rows) > len(rows)
    return header.line > 0, splits, numeric


def _is_reading(cell: str) -> bool:
    return numerals.is_numeral(cell) or times.is_stamp(cell)


def _matches(header: Row, name: object) -> list[int]:
    """The columns with this heading, in the strictest spelling that gives any."""
    for spelling in (str, key_of, name_of):
        headings = [spelling(cell.lstrip("# ")) for cell in header.cells]
        wanted = str(name) if spelling is str else key_of(str(name))
        if name is not None and wanted in headings:
            return [index for index, heading in enumerate(headings) if heading == wanted]
    return []
