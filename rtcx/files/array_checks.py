"""What `Recording.from_array` is given: converted where the meaning is plain, and otherwise refused."""

import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx._utils.text import split_list
from rtcx.errors import InputError

_SHAPE = "Give (n_channels, n_samples) in microvolts, and a name for each channel."
_FROM_MNE = (
    "The events look like MNE's (sample, 0, code). Give (onset, duration, label) in seconds, as in "
    "[((sample - raw.first_samp) / sfreq, 0, code) for sample, _, code in events]."
)


def checked_samples(data: Any, channels: Sequence[str] | None) -> tuple[Floats, tuple[str, ...] | None]:
    """The samples, and their channels' names if there are any."""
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
        raise InputError(f"The samples are no table of real numbers ({error!s:.100}). {_SHAPE}") from None
    if samples.ndim != 2 or (
        len(samples) > samples.shape[1] if labels is None else len(samples) != len(labels)
    ):
        raise InputError(
            f"The array's shape is {samples.shape}, with {len(labels or ())} channel names. {_SHAPE} "
            "If time comes first, transpose it."
        )
    return samples, labels


def checked_gaps(gaps: Iterable[Any]) -> list[tuple[int, float]]:
    checked = []
    for gap in gaps:
        try:
            sample, duration = gap
            is_sound = sample >= 0 and sample == int(sample) and 0 <= duration < math.inf
        except (TypeError, ValueError, OverflowError):
            is_sound = False
        if not is_sound:
            raise InputError(
                f"A gap is {gap!r:.80}. Give (index of the first sample after it, seconds missing), "
                "neither of them negative."
            )
        checked.append((int(sample), float(duration)))
    return checked


def checked_events(events: Iterable[Any], duration_s: float) -> list[tuple[float, float, str]]:
    # Its samples count from a first sample that the array does not tell, so it cannot be converted.
    if isinstance(events, np.ndarray) and events.size and events.dtype.kind in "iu":
        raise InputError(_FROM_MNE)
    checked = []
    for event in events:
        try:
            onset, duration, label = event
            is_sound = math.isfinite(onset) and 0 <= duration < math.inf
        except (TypeError, ValueError):
            is_sound = False
        if not is_sound or not isinstance(label, str | numbers.Real):
            raise InputError(
                f"An event is {event!r:.80}. Give (onset, duration, label), with times in seconds."
            )
        if not isinstance(label, str) and onset > duration_s and float(onset).is_integer():
            raise InputError(_FROM_MNE)
        checked.append(
            (float(onset), float(duration), str(label) if isinstance(label, str) else f"{label:.15g}")
        )
    return checked
