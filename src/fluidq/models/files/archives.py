"""Guards for the files that other libraries unpack: workbooks, and MATLAB and NumPy files."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

from fluidq.errors import ModelError
from fluidq.models.files.text import MOST_BYTES


def members(data: bytes) -> list[str]:
    """The names in a zip archive that is within the size limit; none for another kind of file."""
    if not data.startswith(b"PK\x03\x04"):
        return []
    with unpacking("a workbook or a NumPy archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        # A member cannot understate its size, because zipfile stops reading there.
        require_within_limit(sum(member.file_size for member in archive.infolist()))
        return archive.namelist()


def require_within_limit(size: int) -> None:
    """Refuse a file that holds more bytes than a plain one may."""
    if size > MOST_BYTES:
        raise ModelError(f"unpacked, the file is above the limit of {MOST_BYTES // 10**6} MB")


@contextmanager
def unpacking(kind: str) -> Iterator[None]:
    """Name the fault in a damaged file, for which the libraries raise errors of every class."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and other parts that we skip
            yield
    except ModelError:
        raise
    except Exception as error:
        raise ModelError(f"this cannot be read as {kind} ({error!r:.100}); save it again") from None
