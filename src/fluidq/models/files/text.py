"""From the bytes of a file to its text, whichever program saved it."""

import codecs
from pathlib import Path

from fluidq.errors import ModelError
from fluidq.models.files.messages import LineError

MOST_BYTES = 100_000_000  # a file is held whole, and its cells take several times as much again

_MARKS = {  # UTF-32 comes first, because its little-endian mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_FILES = {
    b"PK\x03\x04": "a zip archive",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"\x1f\x8b": "a compressed file",
    b"\x93NUMPY": "a single NumPy array",
    b"MATLAB 5.0 MAT": "a MATLAB data file",
    b"{\\rtf": "rich text",
}
# Bytes that are not UTF-8 are read as Windows-1252. The code page can change a label, but no digit.
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_CURE = "save it as plain text, such as CSV"


def read(file: Path) -> tuple[str, bool]:
    """The text, with lines ending in a line feed, and whether its encoding is a guess."""
    return decoded(contents(file))


def decoded(data: bytes) -> tuple[str, bool]:
    """The same, from the file's bytes."""
    for start, kind in _OTHER_FILES.items():
        if data.startswith(start):
            raise ModelError(f"this is {kind}; {_CURE}")
    encoding, guessed = _evident_encoding(data), False
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise LineError(
                data[: error.start].decode(encoding).count("\n") + 1,
                f"the file starts as {encoding.upper()} but does not go on so; {_CURE}",
            ) from None
        text, guessed = data.decode(errors="surrogateescape").translate(_WESTERN), True
    text = text.replace("\ufeff", "").rstrip("\0\x1a")  # padding, and the end mark of DOS
    if (zero := text.find("\0")) >= 0:
        raise LineError(text.count("\n", 0, zero) + 1, f"a zero byte is not text; {_CURE}")
    if not text or text.isspace():
        raise ModelError("the file is empty")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), guessed


def contents(file: Path) -> bytes:
    """The bytes of a file that is within the size limit."""
    if file.stat().st_size <= MOST_BYTES:
        with file.open("rb") as stream:
            data = stream.read(MOST_BYTES + 1)  # a pipe does not know its size
        if len(data) <= MOST_BYTES:
            return data
    raise ModelError(f"the file is above the limit of {MOST_BYTES // 10**6} MB")


def _evident_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16 without one."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:1000:2], data[1:1000:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) and 10 * low.count(0) < len(low):
            return encoding
    return None
