"""Read MATLAB's formats 4 to 7 with scipy. Call this only through `child`."""

import codecs
import math
import mmap
import struct
import warnings
import zlib
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy.io.matlab import MatlabFunction, MatlabOpaque, loadmat, matfile_version
from scipy.sparse import issparse

from rtcx.files.matlab.values import MemoryBudget, Struct, as_text, damaged

# MAT-file data type codes.
_MATRIX, _COMPRESSED, _UTF8, _UTF16 = 14, 15, 16, 17


def load(path: Path) -> Struct:
    """Return the variables of a file, in the form that `values` describes."""
    with path.open("rb") as file:
        # The 128-byte header ends in "IM" if the file is little-endian.
        order = "<" if file.read(128)[126:] == b"IM" else ">"
        is_level_4 = matfile_version(file)[0] == 0
        n_bytes = path.stat().st_size if is_level_4 else _checked_length(file, order, path)
        content = mmap.mmap(file.fileno(), n_bytes, access=mmap.ACCESS_READ)
    codec = "utf-16-le" if order == "<" else "utf-16-be"
    read = partial(
        loadmat, content, chars_as_strings=False, **({} if is_level_4 else {"uint16_codec": codec})
    )
    with content, warnings.catch_warnings(record=True, action="always") as caught:
        try:
            typed = read(mat_dtype=True)
        except TypeError:
            _pad_short_texts(order)
            read = partial(read, uint16_codec=f"padded_{codec}")
            typed = read(mat_dtype=True)
        # `mat_dtype` restores doubles that MATLAB stored as integers, but it also discards imaginary parts. A
        # second reading without it shows which arrays are complex.
        has_complex = any(each.category is np.exceptions.ComplexWarning for each in caught or ())
        stored = read() if has_complex else typed
    budget = MemoryBudget(path)
    variables = {name: _convert(typed[name], stored[name], budget) for name in typed if name[:2] != "__"}
    # scipy 1.17 returns an object, such as a table, under the name "None".
    if isinstance(typed.get("None"), MatlabOpaque):
        variables[typed["None"][0][0].decode("latin-1")] = variables.pop("None")
    return variables


def _checked_length(file: BinaryIO, order: str, path: Path) -> int:
    """Return where the last variable ends. Refuse a file that is truncated or too large once unpacked."""
    budget, position = MemoryBudget(path), 128
    while file.seek(position) and (tag := file.read(8)).strip(b"\0"):
        kind, size = struct.unpack(f"{order}II", tag)
        if kind not in (_MATRIX, _COMPRESSED) or position + 8 + size > path.stat().st_size:
            raise damaged(f"no whole variable at byte {position}")
        if kind == _COMPRESSED:
            tag = zlib.decompressobj().decompress(file.read(4096), 8)
        budget.spend(struct.unpack(f"{order}II", tag)[1])
        position += 8 + size
    return position


def _pad_short_texts(order: str) -> None:
    """Register codecs that let scipy read a text with fewer characters than its shape states.

    This happens with Octave's µ, and with emoji.
    """
    from scipy.io.matlab._mio5_params import MDTYPES

    def find_codec(name: str) -> codecs.CodecInfo | None:
        def decode(raw: Any, errors: str = "strict") -> tuple[str, int]:
            return bytes(raw).decode(plain, "replace").ljust(len(raw), "\0"), len(raw)

        plain = name.removeprefix("padded_")
        return None if plain == name else codecs.CodecInfo(codecs.lookup(plain).encode, decode)

    codecs.register(find_codec)
    names = MDTYPES[order]["codecs"]
    names |= {kind: "padded_" + names[kind].removeprefix("padded_") for kind in (_UTF8, _UTF16)}


def _convert(typed: Any, stored: Any, budget: MemoryBudget) -> Any:
    """Convert a value from scipy to plain Python. `stored` is the same value, read without `mat_dtype`."""
    if typed is None:
        return {}  # A struct with no fields.
    if isinstance(typed, MatlabFunction | MatlabOpaque) or np.iscomplexobj(stored):
        return None
    if issparse(typed):
        # A trigger may be stored as a sparse vector. A sparse matrix is never EEG.
        if min(typed.shape) != 1:
            return None
        budget.spend(8 * math.prod(typed.shape))
        return typed.toarray().ravel().astype(np.float64)
    if typed.dtype.kind == "U":
        return as_text(typed.astype("<U1", order="C").view("<u4"))
    if typed.dtype.kind not in "OV":
        budget.spend(typed.nbytes)
        return typed.astype(np.uint8 if typed.dtype == bool else typed.dtype, copy=False).squeeze()
    pairs = zip(typed.ravel("F"), stored.ravel("F"), strict=True)
    if names := typed.dtype.names:
        items = [{name: _convert(one[name], other[name], budget) for name in names} for one, other in pairs]
    else:
        items = [_convert(one, other, budget) for one, other in pairs]
    return items[0] if len(items) == 1 else items
