"""Any measure over the sliding windows of an array, by the streams that the engine runs."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtcx import montage
from rtcx.arrays import Floats
from rtcx.errors import InputError, check_source_size
from rtcx.measures import registry
from rtcx.measures.checks import as_channels, whole_number
from rtcx.measures.streaming import Layout, Window


def sliding(
    name: str,
    x: ArrayLike,
    window: int,
    hop: int,
    *,
    sfreq: float = 125.0,
    labels: Sequence[str] | None = None,
    **parameters: Any,
) -> Floats:
    """The measure `name` of every full window of `x`, which is (n_channels, n_samples) or one channel.

    `window` and `hop` count samples; row k of the result describes `x[:, k * hop : k * hop + window]`.
    The result is (n_hops, n_channels), or (n_hops,) for a measure that joins the channels, such as `omega`.
    A channel gives NaN wherever its window is flat or holds a NaN or an infinity.

    `sfreq`, in Hz, matters only to measures that speak of frequencies. `labels` names the rows of `x`, for
    measures that pick channels by name; without it they take every row. `parameters` are the measure's own.
    """
    data = as_channels(x)
    n_channels, n_samples = data.shape
    window, hop = whole_number("window", window, low=2), whole_number("hop", hop, high=sys.maxsize)
    check_source_size(sfreq, n_channels)
    if n_samples < window:
        raise InputError(
            f"x has {n_samples} samples, fewer than one window of {window}. "
            "Use a shorter window, or transpose x if time comes first."
        )
    names = _names(labels, n_channels)
    if labels is None and "channels" in registry.find(name).parameters.model_fields:
        parameters.setdefault("channels", names)
    stream = registry.open_stream(name, Layout(sfreq, window, min(hop, window), names), parameters)

    starts = range(0, n_samples - window + 1, hop)
    values = np.empty((len(starts), n_channels) if stream.inputs is None else len(starts))
    for row, start in enumerate(starts):
        cut = _cut(data[:, start : start + window], continues=row > 0 and hop <= window)
        values[row] = stream.update(cut)
        if stream.inputs is None:
            values[row, ~cut.good] = np.nan
    return values


def _cut(samples: Floats, continues: bool) -> Window:
    data = np.array(samples, order="C")
    low, high = data.min(axis=1), data.max(axis=1)
    finite = np.isfinite(low) & np.isfinite(high)
    if not finite.all():
        data[~np.isfinite(data)] = 0.0
    return Window(data, finite & (low < high), continues)


def _names(labels: Sequence[str] | None, n_channels: int) -> tuple[str, ...]:
    if labels is None:
        return tuple(f"ch{number + 1}" for number in range(n_channels))
    if len(labels) != n_channels:
        raise InputError(f"{len(labels)} labels were given for {n_channels} channels. Give one for each row.")
    return tuple(montage.canonical(label) for label in labels)
