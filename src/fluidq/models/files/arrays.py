"""MATLAB's .mat and NumPy's .npz files: named arrays. Nothing in them is unpickled."""

import io
import struct
import zlib
from collections.abc import Collection
from typing import Any

import numpy as np

from fluidq.errors import ModelError
from fluidq.models.files import archives
from fluidq.models.files.text import MOST_BYTES
from fluidq.models.fluid import FluidModel
from fluidq.models.phases import MOST_PHASES

_NAMES = {
    "generator": ("Q", "generator"),
    "rates": ("R", "rates"),
    "inflow": ("inflow",),
    "labels": ("labels",),
}
_MATLAB_HEADER = 128  # bytes, of which the last two show the byte order
_COMPRESSED = 15  # the type of a compressed element of a .mat file


def holds(data: bytes, suffix: str) -> bool:
    """Whether these are the bytes of such a file. The oldest .mat files have no mark."""
    if data.startswith((b"MATLAB 7.3", b"# Created by Octave")):
        raise ModelError("this kind of .mat file is not read; write it with `save -v7`")
    is_npz = any(name.endswith(".npy") for name in archives.members(data))
    return is_npz or data.startswith(b"MATLAB 5.0 MAT") or suffix.lower() == ".mat"


def model(data: bytes) -> FluidModel:
    """The model among the file's variables. Those with other names are never loaded."""
    given = _from_numpy(data) if archives.members(data) else _from_matlab(data)
    if "labels" in given:  # MATLAB has them in cells, or padded with spaces to one length
        texts = ("".join(np.ravel(label).astype(str)) for label in np.ravel(given["labels"]))
        given["labels"] = [text.strip() for text in texts]
    return FluidModel(**given)


def _from_numpy(data: bytes) -> dict[str, Any]:
    kind = "a NumPy archive of plain arrays, with no Python objects"
    with archives.unpacking(kind), np.load(io.BytesIO(data), allow_pickle=False) as archive:
        given = {key: archive[name] for key, name in _chosen(archive.files).items()}
    for key, array in given.items():
        _require_small(key, array.shape)
    return given


def _from_matlab(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    with archives.unpacking("a MATLAB file"):
        _require_small_unpacked(data)
        shapes = {name: shape for name, shape, _ in whosmat(io.BytesIO(data))}
        names = _chosen(shapes)
        for name in names.values():
            _require_small(name, shapes[name])
        variables = loadmat(io.BytesIO(data), variable_names=list(names.values()))
        return {key: variables[name] for key, name in names.items()}


def _chosen(present: Collection[str]) -> dict[str, str]:
    """The name of the variable that holds each argument of the model."""
    chosen = {}
    for key, names in _NAMES.items():
        found = [name for name in names if name in present]
        if len(found) > 1 or (not found and key in {"generator", "rates"}):
            raise ModelError(
                f"the {key} must be in exactly one variable, named {' or '.join(names)}; "
                f"the file has {sorted(present)!r:.200}"
            )
        if found:
            chosen[key] = found[0]
    return chosen


def _require_small(name: str, shape: tuple[int, ...]) -> None:
    """A sparse matrix can be huge in a small file."""
    if len(shape) > 2 or max(shape, default=0) > MOST_PHASES:
        raise ModelError(f"{name} has shape {shape}, beyond the limit of {MOST_PHASES:,} phases")


def _require_small_unpacked(data: bytes) -> None:
    """Inflate a .mat file's elements up to the size limit. SciPy would trust the sizes in them."""
    tag = struct.Struct("<II" if data[_MATLAB_HEADER - 2 : _MATLAB_HEADER] == b"IM" else ">II")
    place, total = _MATLAB_HEADER, 0
    while place + tag.size <= len(data):
        kind, size = tag.unpack_from(data, place)
        place += tag.size + size
        if kind == _COMPRESSED:
            total += len(
                zlib.decompressobj().decompress(data[place - size : place], MOST_BYTES + 1)
            )
            archives.require_within_limit(total)
