"""Open a `.mat` or `.set` file, in a layout that rtcx knows or by the variables that the user names."""

import struct
import warnings
from pathlib import Path

import numpy as np

from rtcx.errors import InputError
from rtcx.files.matlab import hdf5, level5
from rtcx.files.matlab.eeglab import eeglab
from rtcx.files.matlab.layouts import LAYOUTS
from rtcx.files.matlab.named import named_dataset, sole_matrix, unknown_layout
from rtcx.files.matlab.runs import dataset_contents
from rtcx.files.matlab.values import Struct, damaged
from rtcx.files.reader_types import Contents
from rtcx.files.source_options import SourceOptions

_HDF5_START = b"\x89HDF"
_LEVEL_4_TYPES = range(0, 52)


def read(path: Path, options: SourceOptions) -> Contents:
    variables = load(path)
    if options.variables:
        return dataset_contents(named_dataset(variables, options.variables), options, path.name)
    if contents := eeglab(variables, path):
        return contents
    for layout in (*LAYOUTS, sole_matrix):
        if dataset := layout(variables):
            return dataset_contents(dataset, options, path.name)
    raise unknown_layout(variables)


def load(path: Path) -> Struct:
    with path.open("rb") as file:
        head = file.read(520)
    try:
        if _HDF5_START in (head[:4], head[512:516]):
            return hdf5.load(path)
        if head[124:128] in (b"\0\1IM", b"\1\0MI"):
            return level5.load(path)
    except MemoryError:
        raise InputError("It does not fit in this computer's memory. Save one run to a file.") from None
    if head.startswith(b"MATLAB"):
        raise damaged("its header is not whole")
    if len(head) > 20 and (head[0] in _LEVEL_4_TYPES or head[:3] in (b"\0\0\3", b"\0\0\4")) and 0 in head[:4]:
        return _level_4(path)
    raise InputError(
        "It does not begin as a MATLAB file does. In MATLAB or Octave, save it with the option -v7."
    )


def _level_4(path: Path) -> Struct:
    """Simulink's oldest files: bare matrices, which scipy reads in plain Python."""
    from scipy.io import loadmat

    try:
        with warnings.catch_warnings(action="ignore"):
            stored = loadmat(path)
    except (ValueError, TypeError, LookupError, OverflowError, MemoryError, OSError, struct.error) as error:
        raise damaged(error) from None
    is_real = {
        name: isinstance(value, np.ndarray) and value.dtype.kind in "iuf" for name, value in stored.items()
    }
    return {name: value.squeeze() if is_real[name] else None for name, value in stored.items()}
