"""Open a `.mat` or `.set` file, in a layout that rtcx knows or by the variables that the user names."""

from pathlib import Path

from rtcx.errors import InputError
from rtcx.files.matlab import child
from rtcx.files.matlab.eeglab import eeglab
from rtcx.files.matlab.layouts import LAYOUTS
from rtcx.files.matlab.named import named_dataset, sole_matrix, unknown_layout
from rtcx.files.matlab.runs import dataset_contents
from rtcx.files.matlab.values import Struct, damaged
from rtcx.files.reader_types import Contents
from rtcx.files.source_options import SourceOptions

_HDF5_START = b"\x89HDF"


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
    if _HDF5_START in (head[:4], head[512:516]):
        return child.load("hdf5", path)
    # Format 4, which Simulink wrote for long, has no header: it begins with the type of its first matrix.
    is_level_4 = len(head) > 20 and head[0] < 52 and 0 in head[:4]
    if is_level_4 or head[124:128] in (b"\0\1IM", b"\1\0MI"):
        return child.load("level5", path)
    if head.startswith(b"MATLAB"):
        raise damaged("its header is not whole")
    raise InputError(
        "It does not begin as a MATLAB file does. In MATLAB or Octave, save it with the option -v7."
    )
