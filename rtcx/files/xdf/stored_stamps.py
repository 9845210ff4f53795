"""An XDF file's timestamps as they were stored, for a replay of its link's own timing."""

import warnings
from pathlib import Path
from typing import NamedTuple

from rtcx._utils.arrays import Floats
from rtcx.files.triggers import trigger_channel_events
from rtcx.files.xdf import read as xdf
from rtcx.files.xdf.index import read_index
from rtcx.files.xdf.samples import load


class StoredStamps(NamedTuple):
    """In the recorder's clock."""

    samples: Floats
    markers: list[tuple[float, str]]


def read_stamps(path: Path, stream_name: str | None) -> StoredStamps:
    """Of a file that `read_recording` has opened, and has already warned about."""
    with warnings.catch_warnings(action="ignore"):
        streams = read_index(path).streams
        log = xdf._read_log(path, streams)
        eeg = xdf._named(streams, stream_name) if stream_name else xdf._default(path, streams, log)
        samples, stamps, _ = load(path, eeg, ours=bool(log.start))
        # At 1 Hz, an onset is a sample's index.
        triggers = trigger_channel_events(xdf._classify(eeg.channels), samples.read, len(samples), 1.0, ())
        found = [(float(stamps[round(event.onset)]), event.label) for event in triggers]
        for stream in xdf._marker_streams(streams, eeg):
            markers, times, strings = load(path, stream, ours=bool(log.start))
            labels = [(index, text) for index, values in enumerate(strings) for text in values if text]
            if stream.dtype is not None and len(markers):
                labels = xdf._codes(markers, times)
            found += [(float(times[index]), label) for index, label in labels]
    return StoredStamps(stamps, found)
