"""Check the arguments of `Recording.from_array`: convert them if unambiguous, and otherwise refuse them."""

import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx._utils.text import split_list
from rtcx.errors import InputError

_SHAPE_REMEDY = "Give (n_channels, n_samples) in microvolts, and a name for each channel."
_MNE_EVENTS_MESSAGE = (
    "The events look like MNE's (sample, 0, code). Give (onset, duration, label) in seconds, as in "
    "[((sample - raw.first_samp) / sfreq, 0, code) for sample, _, code in events]."
)


def checked_samples(data: Any, channels: Sequence[str] | None) -> tuple[Floats, tuple[str, ...] | None]:
    """Return the samples as (n_channels, n_samples), and the channel names if there are any."""
    labels = None if channels is None else split_list(channels)
    if hasattr(data, "ch_names"):
        raise InputError("That is an MNE object. Give a Raw to rtcx.read_recording.")
    if hasattr(data, "columns") and len(data) > len(data.columns) and len(data) != len(labels or ()):
        # A DataFrame has a row for each sample.
        if labels is None and all(isinstance(name, str) for name in data.columns):
            labels = tuple(data.columns)
        data = np.asarray(data).T
    try:
        if np.iscomplexobj(data):
            raise TypeError("they are complex")
        samples: Floats = np.atleast_2d(np.ma.filled(np.ma.asarray(data, dtype=np.float64), np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The samples are not a table of real numbers ({error!s:.100}). {_SHAPE_REMEDY}"
        ) from None
    if samples.ndim != 2 or (
        len(samples) > samples.shape[1] if labels is None else len(samples) != len(labels)
    ):
        raise InputError(
            f"The array's shape is {samples.shape}, with {len(labels or ())} channel names. {_SHAPE_REMEDY} "
            "If time comes first, transpose it."
        )
    return samples, labels


def checked_gaps(gaps: Iterable[Any]) -> list[tuple[int, float]]:
    """Return the gaps as (index of the next sample, seconds missing)."""
    checked = []
    for gap in gaps:
        try:
            sample, duration = gap
            is_valid = sample >= 0 and sample == int(sample) and 0 <= duration < math.inf
        except (TypeError, ValueError, OverflowError):
            is_valid = False
        if not is_valid:
            raise InputError(
                f"A gap is {gap!r:.80}. Give (index of the first sample after it, seconds missing), "
                "neither of them negative."
            )
        checked.append((int(sample), float(duration)))
    return checked


def checked_events(events: Iterable[Any], duration_s: float) -> list[tuple[float, float, str]]:
    """Return the events as (onset, duration, label). An MNE events array is refused."""
    # An MNE events array cannot be converted, since it does not include `raw.first_samp`.
    if isinstance(events, np.ndarray) and events.size and events.dtype.kind in "iu":
        raise InputError(_MNE_EVENTS_MESSAGE)
    checked = []
    for event in events:
        try:
            onset, duration, label = event
            is_valid = math.isfinite(onset) and 0 <= duration < math.inf
        except (TypeError, ValueError):
            is_valid = False
        if not is_valid or not isinstance(label, str | numbers.Real):
            raise InputError(
                f"An event is {event!r:.80}. Give (onset, duration, label), with times in seconds."
            )
        # A numeric label with a whole-number onset beyond the end suggests that the onset is a sample index.
        if not isinstance(label, str) and onset > duration_s and float(onset).is_integer():
            raise InputError(_MNE_EVENTS_MESSAGE)
        checked.append(
            (float(onset), float(duration), str(label) if isinstance(label, str) else f"{label:.15g}")
        )
    return checked
