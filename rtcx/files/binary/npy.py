"""Read a NumPy array of samples, as (n_channels, n_samples) or transposed."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from tokenize import TokenError

from numpy.lib import format as npy_format

from rtcx._utils.arrays import Floats
from rtcx._utils.limits import check_source_size
from rtcx.errors import InputError, warn
from rtcx.files.binary.raw_samples import FlatFile
from rtcx.files.reader_types import Contents, ReadValues
from rtcx.files.recording import place_gaps
from rtcx.files.source_options import SourceOptions
from rtcx.files.text.header import Head
from rtcx.files.text.sampling_rate import find_timing
from rtcx.files.text.vendors import find_layout
from rtcx.files.triggers import channel_blocks, trigger_events

_HEAD_ROWS = 600


def read(path: Path, options: SourceOptions) -> Contents:
    file = _open(path)
    contents = array_contents(file.read, file.n_channels, file.n_samples, None, options, path.name)
    return replace(contents, format="NumPy array")


def array_contents(
    read: ReadValues, n_columns: int, n_samples: int, sfreq: float | None, options: SourceOptions, name: str
) -> Contents:
    """Interpret a numeric array like a table with no header. `sfreq` is the rate that its file states."""
    head = Head(read(range(n_columns), 0, min(n_samples, _HEAD_ROWS)).T)
    layout = find_layout(head)
    layout = replace(layout, sfreq=sfreq or layout.sfreq)
    read_values = partial(_read_columns, read, list(layout.signals))
    sfreq, breaks, _ = find_timing(head, layout, read_values, n_samples, options.sfreq, name)
    gaps = place_gaps(breaks, sfreq, n_samples)
    events = []
    for column in layout.markers:
        events += trigger_events(channel_blocks(read, column, n_columns, n_samples), sfreq, gaps)
    return Contents(
        format=layout.format,
        sfreq=sfreq,
        signals=layout.file_signals(),
        n_samples=n_samples,
        read=read_values,
        events=events,
        gaps=gaps,
        unread=layout.unread(head),
        is_by_column=layout.is_by_column,
    )


def _read_columns(
    read: ReadValues, columns: list[int], picks: Sequence[int], start: int, stop: int
) -> Floats:
    return read([columns[pick] for pick in picks], start, stop)


def _open(path: Path) -> FlatFile:
    """Parse the header, and return the samples as a flat file in which the longer axis is time."""
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            is_version_1 = npy_format.read_magic(file) == (1, 0)
            read_header = (
                npy_format.read_array_header_1_0 if is_version_1 else npy_format.read_array_header_2_0
            )
            shape, fortran_order, dtype = read_header(file)
        except (ValueError, TypeError, SyntaxError, TokenError, MemoryError):
            raise InputError(
                "Its header is not that of a NumPy array. Save it again with numpy.save."
            ) from None
        offset = file.tell()
    if dtype.hasobject:
        raise InputError(
            "It holds pickled Python objects, which rtcx never loads, since loading them can run any code. "
            "Save real numbers of shape (n_channels, n_samples)."
        )
    sizes = [size for size in shape if size != 1]
    if dtype.kind not in "iuf" or len(sizes) not in (1, 2) or min(sizes) < 1:
        raise InputError(
            f"It holds {dtype} of shape {shape}. Save real numbers of shape (n_channels, n_samples)."
        )
    if len(sizes) == 2 and len(shape) == 3 and shape[1] == 1:
        warn(
            f"{path.name} has the shape {shape}, and is read as {min(sizes)} channels. If it holds trials "
            "of a single channel, save them end to end, as one row."
        )
    # `inner` is the length of the axis that varies fastest in the file. A 1-D array gets an inner length of
    # 1.
    outer, inner = [*sizes, 1][:2][:: -1 if fortran_order and len(sizes) == 2 else 1]
    check_source_size(1, min(outer, inner))
    is_multiplexed = outer > inner or (outer == inner and fortran_order)
    return FlatFile.checked(path, dtype, min(outer, inner), max(outer, inner), is_multiplexed, offset)
