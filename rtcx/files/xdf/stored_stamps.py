"""Read an XDF file's timestamps with their jitter, so that a replay can send the samples as they arrived."""

import warnings
from pathlib import Path
from typing import NamedTuple

from rtcx._utils.arrays import Floats
from rtcx.files.triggers import trigger_channel_events
from rtcx.files.xdf import read as xdf
from rtcx.files.xdf.index import read_index
from rtcx.files.xdf.samples import load


class StoredStamps(NamedTuple):
    """The timestamps of the samples and the markers, on the recorder's clock.

    Clock offsets are applied, but the jitter is not removed.
    """

    samples: Floats
    markers: list[tuple[float, str]]
    """The timestamp and the label of each marker. They are grouped by stream, not sorted by time."""


def read_stamps(path: Path, stream_name: str | None) -> StoredStamps:
    """Read a file's timestamps. Warnings are suppressed, because `read_recording` gives the same ones."""
    with warnings.catch_warnings(action="ignore"):
        streams = read_index(path).streams
        log = xdf._read_log(path, streams)
        eeg = (
            xdf._find_stream(streams, stream_name) if stream_name else xdf._default_stream(path, streams, log)
        )
        # Only rtcx writes a log with a start entry.
        is_ours = bool(log.start)
        samples, stamps, _ = load(path, eeg, is_ours=is_ours)
        # With a rate of 1 Hz, each onset equals the index of its sample.
        triggers = trigger_channel_events(
            xdf._classify(eeg.channels), samples.read, len(samples), sfreq=1.0, gaps=()
        )
        found = [(float(stamps[round(event.onset)]), event.label) for event in triggers]
        for stream in xdf._marker_streams(streams, eeg):
            markers, times, strings = load(path, stream, is_ours=is_ours)
            labels = [(index, text) for index, values in enumerate(strings) for text in values if text]
            if stream.dtype is not None and len(markers):
                labels = xdf._numeric_markers(markers, times)
            found += [(float(times[index]), label) for index, label in labels]
    return StoredStamps(stamps, found)
