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

_READ_ERRORS = (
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
    """Return the arrays by name, in the form that `values` describes. An `.npy` array is named `data`."""
    try:
        with warnings.catch_warnings(action="ignore"):
            with path.open("rb") as file:
                if file.read(len(npy_format.MAGIC_PREFIX)) == npy_format.MAGIC_PREFIX:
                    return {"data": _convert(np.load(path, allow_pickle=False))}
            with zipfile.ZipFile(path) as archive:
                members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
                check_unpacked_size(sum(member.file_size for member in members), path.stat().st_size)
                return {
                    member.filename.removesuffix(".npy"): _read_member(archive, member) for member in members
                }
    except InputError:
        raise
    except (*_READ_ERRORS, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"It cannot be read ({error!s:.150}). Copy it again, or save plain arrays with numpy.savez."
        ) from None


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    """Read one array of an archive, or return None if it is pickled."""
    with archive.open(member) as file:
        try:
            return _convert(npy_format.read_array(file, allow_pickle=False))
        except ValueError as error:
            if "allow_pickle" in str(error):
                return None
            raise


def _convert(array: NDArray[Any]) -> Any:
    """Convert an array to strings, to numbers without its axes of length 1, or else to None."""
    if array.dtype.kind in "US" and array.itemsize:
        words = [
            word.decode(errors="replace") if isinstance(word, bytes) else word
            for word in array.ravel().tolist()
        ]
        return words[0] if len(words) == 1 else words
    return array.squeeze() if array.dtype.kind in "biuf" else None
