"""The time column of a measured series, as numbers on one clock."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from fluidq.models.files.messages import LineError, note, on_lines
from fluidq.models.files.numerals import is_numeral
from fluidq.numerics import Array

HOUR = 3600
_EPOCH = datetime(1970, 1, 1)
_CLOCK = re.compile(
    r"(?<![\d:])(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
    r"\s*([a-z]{1,4})?\s*(?:([-+])(\d\d?):?(\d\d)?)?(?=$|\s\d{4}$)",
    re.I,
)
_FILLER = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th|t)\b|\bat\b", re.I)
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)[T:]?(\d\d)?(\d\d)?(\d\d)?Z?")  # 202403311430
_END = re.compile(r"(?<=\d:\d\d)\s+(?:[-\u2013]|to)\s.*")  # of an interval, as in 14:00 - 14:15
_SUMMER = re.compile(r"[A-Z]{1,2}DT|[CEWM]ES[TZ]|BST")
# A date is tried in each of these forms, once its parts are set off by single spaces.
_DAY_FIRST, _MONTH_FIRST = ("%d %m %Y", "%d %m %y"), ("%m %d %Y", "%m %d %y")
_OTHER_FORMS = ("%Y %m %d", "%Y%m%d", "%d %b %Y", "%b %d %Y", "%d %b %y", "%Y %m", "%b %Y", "")
# One zone for each of the widely used rules of daylight saving.
_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "America/Santiago"),
    *("Australia/Sydney", "Pacific/Auckland", "Asia/Jerusalem"),
)


def is_stamp(cell: str) -> bool:
    """Whether the cell holds a date, a time of day, or both."""
    if is_numeral(cell) and not _COMPACT.fullmatch(cell):
        return False
    with suppress(LineError):
        return bool(_readings([cell], np.zeros(1), None))
    return False


def seconds(cells: Sequence[str], lines: Array, day_first: bool | None) -> Array:
    """The seconds since 1970. A time with no offset from UTC is taken as it stands.

    If 01/02/2024 can be read in two ways, the way with fewer uneven steps is the one.
    """
    if "-" in cells[0]:
        with suppress(ValueError, TypeError):  # ISO 8601, as in most large files: ten times faster
            epoch = _EPOCH.replace(tzinfo=datetime.fromisoformat(cells[0]).tzinfo and UTC)
            return np.array([(datetime.fromisoformat(x) - epoch).total_seconds() for x in cells])

    def unevenness(times: Array) -> int:
        steps = np.diff(times)
        return int(np.sum(abs(steps - np.median(steps)) > abs(np.median(steps)) / 4))

    best, *others = sorted(_readings(cells, lines, day_first), key=unevenness)
    for other in others:
        if unevenness(other) == unevenness(best) and (np.diff(other) != np.diff(best)).any():
            index = int(np.argmax(other != best))
            raise LineError(
                lines[index],
                f"in {cells[index]!r:.60} the day or the month could come first; say which with "
                "`day_first`",
            )
    return best


def has_offset(cell: str) -> bool:
    """Whether a time names its zone or its offset from UTC."""
    return bool((found := _CLOCK.search(cell)) and (found[5] or found[6]))


def without_clock_changes(times: Array, step: float, lines: Array) -> Array:
    """Local times, closed up where they skip or repeat an hour just as daylight saving does."""
    jumps = np.flatnonzero(abs(abs(np.diff(times) - step) - HOUR) < min(step, HOUR) / 4).tolist()

    def explained(zone: ZoneInfo, k: int) -> bool:
        before, after = (_EPOCH + timedelta(seconds=time) for time in times[k : k + 2])
        elapsed = after.replace(tzinfo=zone, fold=1).timestamp()
        return abs(elapsed - before.replace(tzinfo=zone).timestamp() - step) < HOUR / 4

    found: list[list[int]] = [[]]
    for name in _ZONES:
        with suppress(ZoneInfoNotFoundError):  # the jumps are then reported as gaps and repeats
            found.append([k for k in jumps if explained(ZoneInfo(name), k)])
    shifts = np.zeros(len(times))
    if changes := max(found, key=len):
        shifts[1:][changes] = HOUR * np.sign(np.diff(times)[changes] - step)
        note(f"the jump of an hour on {on_lines(lines[1:][changes])} was taken for daylight saving")
    return times - shifts.cumsum()


def _readings(cells: Sequence[str], lines: Array, day_first: bool | None) -> list[Array]:
    """The times under each form of date that fits every cell."""
    orders = {True: _DAY_FIRST, False: _MONTH_FIRST, None: _DAY_FIRST + _MONTH_FIRST}
    forms: dict[str, list[float]] = {form: [] for form in (*orders[day_first], *_OTHER_FORMS)}
    dates: dict[str, int] = {}  # they are few, so each is parsed once
    which, clock = np.empty(len(cells), dtype=int), np.zeros(len(cells))
    for index, cell in enumerate(cells):
        date = _END.sub("", cell)
        if compact := _COMPACT.fullmatch(cell):
            date = "{} {}:{}:{}".format(*compact.groups("00"))
        if found := _CLOCK.search(date):
            clock[index], date = _time_of_day(*found.groups("")), date.replace(found[0], "")
        if date not in dates or not cell:
            dates[date] = len(dates)
            words = re.findall(r"\d+|[^\W\d]+", _FILLER.sub("", date))
            plain = " ".join(word if word.isdigit() else word[:3] for word in words)
            for form in list(forms):
                try:
                    forms[form].append((datetime.strptime(plain, form) - _EPOCH).total_seconds())
                except ValueError:
                    del forms[form]
            if not (forms and (words or found)):
                raise LineError(
                    lines[index],
                    f"{cell!r:.60} is not a time, or is not spelled like those above it; write it "
                    "like 2024-03-31 14:30, or start the row with # if it is a note",
                )
        which[index] = dates[date]
    if "" in forms:  # with no dates, a fall by most of a day is midnight
        clock += 24 * HOUR * np.cumsum(np.diff(clock, prepend=0) < -12 * HOUR)
    return [np.array(days)[which] + clock for days in forms.values()]


def _time_of_day(*parts: str) -> float:
    hour, minute, second, half, zone, sign, hours_ahead, minutes_ahead = parts
    hours = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
    hours -= bool(_SUMMER.fullmatch(zone))  # only the change of offset matters to the steps
    minutes = 60 * (hours - int(sign + hours_ahead or 0)) - int(sign + (minutes_ahead or "0"))
    return 60 * (minutes + int(minute)) + float(second.replace(",", ".") or 0)
