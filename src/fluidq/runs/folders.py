"""Writing results so that no interruption leaves half a file and nothing is lost unasked."""

import json
import math
import os
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fluidq.errors import ModelError

FORMAT = 1
"""The version of run.json and sweep.json. A release reads every version up to its own."""


def claim(folder: Path, overwrite: bool) -> None:
    """Make `folder`, refusing one that already holds something unless told to overwrite."""
    if folder.exists() and not folder.is_dir():
        raise ModelError(f"{folder} is a file; choose a folder with -o")
    if not overwrite and folder.is_dir() and not all(map(_is_leftover, folder.iterdir())):
        raise ModelError(
            f"{folder} is not empty; choose another folder with -o, or add --overwrite"
        )
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise ModelError(f"{folder} cannot be written to; choose another folder with -o")


def protect(folder: Path, names: Iterable[str], recorded: Collection[str]) -> None:
    """Refuse to write `names` in `folder` if that would replace anything that is not `recorded`."""
    for name in names:
        path = folder / name
        in_the_way = [parent for parent in path.parents if parent.is_file()]
        if os.path.lexists(path) and (name not in recorded or path.is_dir()):
            in_the_way.append(path)
        if in_the_way:
            raise ModelError(
                f"{in_the_way[0]} would be replaced, and no earlier run wrote it; "
                "move it away, or choose another folder with -o"
            )


def _is_leftover(path: Path) -> bool:
    return path.name == ".DS_Store" or path.match(".*.partial")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other commands out of `folder`. The system lifts the lock however this process ends."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ModelError(f"another fluidq command is writing to {folder}") from None
        except OSError:
            pass  # some network file systems have no locks
        yield
    finally:
        os.close(descriptor)


def replace_file(path: Path, content: bytes) -> None:
    """Write `path` whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    partial.write_bytes(content)
    partial.replace(path)


def jsonable(value: Any) -> Any:
    """`value` as strict JSON holds it: an infinity becomes the text "inf" or "-inf", NaN null."""
    if isinstance(value, dict):
        return {key: jsonable(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def write_record(path: Path, record: dict[str, Any]) -> None:
    """Write run.json or sweep.json."""
    text = json.dumps(jsonable({"format": FORMAT, **record}), indent=2)
    replace_file(path, f"{text}\n".encode())


def read_record(path: Path, *keys: str) -> dict[str, Any]:
    """Read a run.json or sweep.json that must have `keys`."""
    try:
        record = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        record = None
    version = record.get("format") if isinstance(record, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise ModelError(f"{path} has format {version}, from a later fluidq; upgrade to read it")
    if not isinstance(version, int) or not all(key in record for key in keys):
        raise ModelError(f"{path} is damaged or was not written by fluidq; move it away")
    return record
