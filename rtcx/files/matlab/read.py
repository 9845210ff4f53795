"""Open a file of named arrays (`.mat`, `.set`, `.npz`), in a known layout or as the user names them."""

from pathlib import Path

from rtcx.errors import InputError
from rtcx.files.matlab import child, numpy_files
from rtcx.files.matlab.eeglab import eeglab
from rtcx.files.matlab.layouts import LAYOUTS
from rtcx.files.matlab.named import NamedArrays
from rtcx.files.matlab.runs import dataset_contents
from rtcx.files.matlab.values import Struct, damaged
from rtcx.files.reader_types import Contents
from rtcx.files.source_options import SourceOptions

_HDF5_START = b"\x89HDF"
_NUMPY_STARTS = (b"PK\x03\x04", b"\x93NUMPY")


def read(path: Path, options: SourceOptions) -> Contents:
    """Read the variables that the user names, or else try each known layout in turn."""
    with path.open("rb") as file:
        is_numpy = file.read(8).startswith(_NUMPY_STARTS) or path.suffix.lower() == ".npz"
    variables = numpy_files.load(path) if is_numpy else load(path)
    arrays = NamedArrays(variables, path.name, options, first_sample=0 if is_numpy else 1)
    if options.variables:
        dataset = arrays.as_named()
    elif not is_numpy and (contents := eeglab(variables, path)):
        return contents
    else:
        # The known layouts count samples from 1, but a NumPy file with the same names may count from 0.
        known = next(filter(None, (layout(variables) for layout in (() if is_numpy else LAYOUTS))), None)
        if not (found := known or arrays.as_competition_trials() or arrays.as_plain()):
            raise arrays.refusal()
        dataset = found
    return dataset_contents(dataset, options, path.name, "NumPy" if is_numpy else "MATLAB")


def load(path: Path) -> Struct:
    """Return the variables of a MATLAB file in any of the formats 4 to 7.3."""
    with path.open("rb") as file:
        head = file.read(520)
    if _HDF5_START in (head[:4], head[512:516]):
        return child.load("hdf5", path)
    # Format 4, which Simulink long used, has no header. It begins with the type of its first matrix.
    is_level_4 = len(head) > 20 and head[0] < 52 and 0 in head[:4]
    if is_level_4 or head[124:128] in (b"\0\1IM", b"\1\0MI"):
        return child.load("level5", path)
    if head.startswith(b"MATLAB"):
        raise damaged("its header is not whole")
    raise InputError(
        "It does not begin as a MATLAB file does. In MATLAB or Octave, save it with the option -v7."
    )
