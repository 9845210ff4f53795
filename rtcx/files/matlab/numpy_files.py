"""Load the arrays of an `.npz` or `.npy` file as the values of a MATLAB file, without unpickling any."""

import warnings
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from rtcx._utils.limits import check_unpacked_size
from rtcx.errors import InputError
from rtcx.files.matlab.values import Struct

_FAILURES = (
    ValueError,
    TypeError,
    SyntaxError,
    TokenError,
    OverflowError,
    MemoryError,
    EOFError,
    RuntimeError,
)


def load(path: Path) -> Struct:
    try:
        with warnings.catch_warnings(action="ignore"):
            with path.open("rb") as file:
                if file.read(len(npy_format.MAGIC_PREFIX)) == npy_format.MAGIC_PREFIX:
                    return {"data": _value(np.load(path, allow_pickle=False))}
            with zipfile.ZipFile(path) as archive:
                members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
                check_unpacked_size(sum(member.file_size for member in members), path.stat().st_size)
                return {member.filename.removesuffix(".npy"): _member(archive, member) for member in members}
    except InputError:
        raise
    except (*_FAILURES, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"It cannot be read ({error!s:.150}). Copy it again, or save plain arrays with numpy.savez."
        ) from None


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    with archive.open(member) as file:
        try:
            return _value(npy_format.read_array(file, allow_pickle=False))
        except ValueError as error:
            if "allow_pickle" in str(error):
                return None
            raise


def _value(array: NDArray[Any]) -> Any:
    if array.dtype.kind in "US" and array.itemsize:
        words = [
            word.decode(errors="replace") if isinstance(word, bytes) else word
            for word in array.ravel().tolist()
        ]
        return words[0] if len(words) == 1 else words
    return array.squeeze() if array.dtype.kind in "biuf" else None
