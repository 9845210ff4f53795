"""The parts of a recording as an MNE `Raw`, whose time axis has no gaps."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import Any

import mne
import numpy as np

from rtcx._utils.arrays import Floats
from rtcx._utils.text import counted
from rtcx.channels.montage import canonical
from rtcx.errors import warn

# MNE's own words. Its filters stop at a skip or an edge, and its epochs avoid whatever begins with BAD.
SKIP = "BAD_ACQ_SKIP"
JOIN = ("BAD boundary", "EDGE boundary")
SIMULATED_NOTE = "Simulated by rtcx: no person's EEG."
LEAST_FILL_LIMIT_S = 600.0
STORABLE_YEARS = range(1985, 2038)
"""EDF has no earlier dates, and FIF no later ones."""


def make_raw(
    name: str,
    info: Any,
    n_samples: int,
    blocks: Iterable[tuple[int, Floats]],
    events: Sequence[tuple[float, float, str]],
    gaps: Sequence[tuple[int, float]],
) -> Any:
    """`blocks` are (first sample, microvolts), and `gaps` are (first sample after it, seconds)."""
    sfreq = info["sfreq"]
    firsts, gap_s = [first for first, _ in gaps], np.array([duration for _, duration in gaps])
    filled_s = _filled_s(name, gap_s, max(n_samples / sfreq, LEAST_FILL_LIMIT_S))
    # Rounded as a running total, so that many short gaps add up to no drift.
    added = np.round(np.cumsum([0.0, *filled_s]) * sfreq).astype(int)
    volts = np.zeros((info["nchan"], n_samples + added[-1]))
    for first, microvolts in blocks:
        start = first + added[np.searchsorted(firsts, first, "right")]
        volts[:, start : start + microvolts.shape[1]] = microvolts * 1e-6

    notes = [
        ((first + before) / sfreq, length / sfreq, label)
        for first, before, length in zip(firsts, added, np.diff(added), strict=False)
        for label in ((SKIP,) if length else JOIN)
    ]
    # From the recording's time to the Raw's: the samples between two gaps move as one.
    edges = np.array([0, *np.repeat(firsts, 2), n_samples])
    old_s = edges / sfreq + np.repeat(np.cumsum([0.0, *gap_s]), 2)
    new_s = (edges + np.repeat(added, 2)) / sfreq
    inside = [event for event in events if -0.5 / sfreq <= event[0] <= old_s[-1] + 1e-9]
    if len(inside) < len(events):
        warn(f"{name} has {counted(len(events) - len(inside), 'event')} outside its samples, left out.")
    for onset, duration, label in inside:
        start_s, end_s = np.interp([onset, onset + duration], old_s, new_s)
        notes.append((start_s, end_s - start_s, label))

    with mne.use_log_level("error"):
        raw = mne.io.RawArray(volts, info)
        return raw.set_annotations(mne.Annotations(*zip(*notes, strict=True)) if notes else None)


def make_info(channels: Sequence[str], sfreq: float, *, simulated: bool) -> Any:
    seen: Counter[str] = Counter()
    names = []
    for label in channels:
        seen[label] += 1
        names.append(label if seen[label] == 1 else f"{label}#{seen[label]}")
    info = mne.create_info(names, sfreq, [_channel_type(name) for name in names])
    if simulated:
        info["description"] = SIMULATED_NOTE
    template = mne.channels.make_standard_montage("colin27_1005").get_positions()
    sites = template.pop("ch_pos")
    if placed := {name: sites[canonical(name)] for name in names if canonical(name) in sites}:
        montage = mne.channels.make_dig_montage(placed, **template)
        info.set_montage(montage, on_missing="ignore", verbose="error")
    return info


def set_start(name: str, info: Any, started: datetime | None) -> None:
    """Set the measurement date. A time without a zone counts as UTC, as it does in MNE's own readers."""
    if started and started.year in STORABLE_YEARS:
        info.set_meas_date(started.astimezone(UTC) if started.tzinfo else started.replace(tzinfo=UTC))
    elif started:
        warn(f"{name} is dated {started.date()}, which not every format can hold. The date is left out.")


def _filled_s(name: str, gap_s: Floats, limit_s: float) -> Floats:
    """The shortest gaps first, until the zeros would outgrow the signal: a night's pause fits no memory."""
    order = np.argsort(gap_s, kind="stable")
    too_long = order[np.cumsum(gap_s[order]) > limit_s]
    if len(too_long):
        warn(
            f"{name} has {counted(len(too_long), 'gap')} too long to fill, cut out and marked {JOIN[0]!r}. "
            "What follows has earlier times than in the recording."
        )
    filled_s = gap_s.copy()
    filled_s[too_long] = 0.0
    return filled_s


def _channel_type(label: str) -> str:
    found = re.search("eog|emg|ecg|ekg", label.lower())
    return found[0].replace("ekg", "ecg") if found else "eeg"
