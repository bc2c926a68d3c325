"""Numbers as people type them and spreadsheets save them."""

import math
import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from functools import cache, lru_cache

from fluidq.errors import ModelError

_MINUS_SIGNS = "\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d"
_INVISIBLE = "\u200b\u200e\u200f\u2060"
_PLAIN = str.maketrans(_MINUS_SIGNS + "\uff0e", "-" * len(_MINUS_SIGNS) + ".", _INVISIBLE)
_DECIMAL = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_NUMBER = re.compile(rf"([-+]?)\s*({_DECIMAL})(?:\s*[/\u2044]\s*({_DECIMAL}))?")
_POINTED = re.compile(rf"[-+]?(?=.*[.eE]){_DECIMAL}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,'\u2019\s])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
# Nearly every cell: within floating point, and with no point that might group thousands.
_ORDINARY = re.compile(r"-?\d{1,99}(?:\.(?!\d{3}$)\d{1,99})?(?:[eE][-+]?\d\d?)?")
_INFINITY = re.compile(r"([-+]?)(?:\.?inf|infinity|\u221e)", re.I)
_LONGEST = 400  # characters: the largest float has 309 digits when it is written out


class UnclearMark(ModelError):
    """A point or a comma that may be the decimal mark, or may group thousands."""


def is_blank(text: str) -> bool:
    """Whether the text stands for an entry that was left out."""
    return text.translate(_PLAIN).strip().lower() in {"", "~", "null", "-"}


def is_missing(text: str) -> bool:
    """Whether the text is blank, or is what R, Excel or MATLAB write for a missing value."""
    return is_blank(text) or text.strip().lower() in {"na", "n/a", "#n/a", "nan"}


def is_numeral(text: str) -> bool:
    """Whether the text looks like a number, with either decimal mark."""
    plain = text[: _LONGEST + 1].translate(_PLAIN)
    return bool(_NUMBER.fullmatch(plain.replace(",", ".")) or _GROUPED.fullmatch(plain))


@lru_cache(maxsize=1024)
def number(text: str, blank: float | None = None) -> float:
    """The value of a decimal or a fraction. An error's message continues "the entry ..."."""
    if _ORDINARY.fullmatch(text):
        return float(text)
    found = len(text) <= _LONGEST and _NUMBER.fullmatch(text.translate(_PLAIN).strip())
    if not found:
        if not is_blank(text):
            raise ModelError(f"is {text!r:.60}, not a finite number such as 2, -0.5, 1e-3 or 1/3")
        if blank is None:
            raise ModelError("is blank; give a number")
        return blank
    sign, top, bottom = found.groups("1")
    if not float(bottom):
        raise ModelError(f"is {text!r:.60}, which divides by zero")
    value = float(sign + top) / float(bottom)
    if not math.isfinite(value) or (not value and float(top.lower().partition("e")[0])):
        raise ModelError(f"is {text!r:.60}, beyond floating point; choose other units")
    return value


def number_or_infinity(text: str) -> float:
    """The same, where infinity makes sense too. It may be spelled as in Python, YAML or print."""
    found = _INFINITY.fullmatch(text)
    return float(f"{found[1]}inf") if found else number(text)


def may_cancel(texts: Iterable[str]) -> bool:
    """Whether numbers that sum to zero could have been rounded to these.

    A decimal may be off by half a unit in its last place. Zeros and fractions are exact. So are
    whole numbers, unless they look rounded: 12 beside 5.3, or 667 among other whole numbers.
    """
    given = ["".join(text.translate(_PLAIN).split()) for text in texts if number(text, 0.0)]
    decimals = [Decimal(text).as_tuple() for text in given if _POINTED.fullmatch(text)]
    whole = [text.lstrip("+-0") for text in given if text.lstrip("+-").isdigit()]
    rounded = range(2, max(len(x.digits) for x in decimals) + 1) if decimals else range(3, _LONGEST)
    units = [10.0 ** int(x.exponent) for x in decimals] + [len(x) in rounded for x in whole]
    # An error of exactly the bound, as in 0.5 and -0.6, would need a tie to round both ways.
    return abs(sum(map(number, given))) < 0.499 * sum(units)


def respeller(
    cells: Iterable[str], separator: str, decimal: str | None = None
) -> Callable[[str], str]:
    """A function that rewrites one of a table's `cells` with a decimal point and no grouping.

    Only a number like 1,234 or 1.234 can be read in two ways. The `decimal` mark decides if it is
    given, or else the other cells, if they can.
    """

    @cache
    def decimal_marks() -> set[str]:
        return {_decimal_mark(cell) for cell in set(cells)} - {""}

    def is_decimal(cell: str, mark: str) -> bool:
        if decimal:
            return mark == decimal
        marks = decimal_marks()
        if marks == {mark} or (mark == "." and not marks and separator != ";"):
            return True
        if marks == {"."} and separator != ";":
            return False
        whole, pointed = cell.replace(mark, ""), cell.replace(",", ".")
        raise UnclearMark(
            f"{cell!r} could mean {whole} or {pointed}; write {whole} or {cell}0, whichever it is"
        )

    @lru_cache(maxsize=1024)
    def respell(cell: str) -> str:
        if len(cell) > _LONGEST or _ORDINARY.fullmatch(cell):
            return cell
        plain = cell.translate(_PLAIN)
        if grouped := _GROUPED.fullmatch(plain):
            if not (_EITHER_WAY.fullmatch(plain) and is_decimal(plain, grouped[1])):
                plain = plain.replace(grouped[1], "")
        elif "," not in plain:
            return cell
        plain = plain.replace(",", ".")
        return plain if _NUMBER.fullmatch(plain) else cell

    return respell


def _decimal_mark(cell: str) -> str:
    """The mark that a cell shows to be the decimal one, if it does."""
    cell = cell if cell.isascii() else cell.translate(_PLAIN)
    grouped = _GROUPED.fullmatch(cell)  # and 1,234 then has none
    rest = cell.replace(grouped[1], "") if grouped else cell
    return "," if "," in rest else "." if "." in rest else ""
