"""The layout of Neuroelectrics' `.easy`: a table with no header, described by its `.info` file."""

import re
from pathlib import Path

from rtcx._utils.storage import read_small_file
from rtcx._utils.text import decode_text
from rtcx.errors import InputError
from rtcx.files.identify import find_sibling
from rtcx.files.reader_types import FileSignal, classify
from rtcx.files.text.columns import ColumnLayout
from rtcx.files.text.header import Head

_MAX_INFO_BYTES = 10**6
_DEVICE_CHANNELS = (32, 20, 8)
_SENSOR_COLUMNS = (0, 1, 3, 4)
"""The possible numbers of sensor columns: three for an accelerometer, and one for an extra channel."""


def enobio_layout(head: Head, path: Path) -> ColumnLayout:
    """Return the layout: the EEG (in nV by default), any other sensors, a marker, and Unix time in ms."""
    info_path = find_sibling(path, f"{path.stem}.info")
    info = (
        decode_text(read_small_file(info_path, _MAX_INFO_BYTES, "Remove its .info file."))
        if info_path
        else ""
    )
    # The matches are reversed so that the first label given for a channel wins.
    labels = {
        int(number): label.strip() for number, label in re.findall(r"Channel (\d{1,4})\s*:(.*)", info)[::-1]
    }
    stated = [
        int(count)
        for count in re.findall(r"(?i)(?:total number of|number of EEG) channels\W+(\d{1,4})", info)
    ]
    marker = head.sample.shape[1] - 2
    fitting = (
        count
        for count in (*stated, len(labels), *_DEVICE_CHANNELS)
        if count and marker - count in _SENSOR_COLUMNS
    )
    if not (n_eeg := next(fitting, 0)):
        raise InputError(
            f"It has {marker + 2} columns, which fit neither its .info file nor 8, 20 or 32 channels. "
            f"Put the right {path.stem}.info beside it."
        )
    unit = re.search(r"(?i)EEG units\W+(\w+)", info)
    rate = re.search(r"(?i)EEG sampling rate\W+(\d{1,6}(?:\.\d+)?)", info)
    names = ["ax", "ay", "az"] if marker - n_eeg >= 3 else []
    names += ["additional channel"] * ((marker - n_eeg) % 3)
    signals = {
        column: classify(labels.get(column + 1, ""), unit[1] if unit else "nV") for column in range(n_eeg)
    }
    signals[marker + 1] = FileSignal("timestamp", False)
    return ColumnLayout(
        "Enobio",
        signals,
        sfreq=float(rate[1]) if rate else None,
        time=marker + 1,
        markers=[marker],
        names=dict(enumerate([*names, "marker"], n_eeg)),
    )
