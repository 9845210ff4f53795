"""Read an XDF file's uncorrected timestamps, so that a replay can reproduce the link's timing."""

import warnings
from pathlib import Path
from typing import NamedTuple

from rtcx._utils.arrays import Floats
from rtcx.files.triggers import trigger_channel_events
from rtcx.files.xdf import read as xdf
from rtcx.files.xdf.index import read_index
from rtcx.files.xdf.samples import load


class StoredStamps(NamedTuple):
    """The timestamps of the samples and the markers, on the recorder's clock."""

    samples: Floats
    markers: list[tuple[float, str]]


def read_stamps(path: Path, stream_name: str | None) -> StoredStamps:
    """Read the timestamps of a file. It gives no warnings, since `read_recording` has already done so."""
    with warnings.catch_warnings(action="ignore"):
        streams = read_index(path).streams
        log = xdf._read_log(path, streams)
        eeg = (
            xdf._find_stream(streams, stream_name) if stream_name else xdf._default_stream(path, streams, log)
        )
        samples, stamps, _ = load(path, eeg, is_ours=bool(log.start))
        # With a rate of 1 Hz, each onset equals the index of its sample.
        triggers = trigger_channel_events(xdf._classify(eeg.channels), samples.read, len(samples), 1.0, ())
        found = [(float(stamps[round(event.onset)]), event.label) for event in triggers]
        for stream in xdf._marker_streams(streams, eeg):
            markers, times, strings = load(path, stream, is_ours=bool(log.start))
            labels = [(index, text) for index, values in enumerate(strings) for text in values if text]
            if stream.dtype is not None and len(markers):
                labels = xdf._numeric_markers(markers, times)
            found += [(float(times[index]), label) for index, label in labels]
    return StoredStamps(stamps, found)
