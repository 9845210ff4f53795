"""Compute any measure over sliding windows of an array, with the same streams that the engine uses."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtcx._utils.arrays import Floats
from rtcx._utils.limits import check_source_size
from rtcx.errors import InputError, warn
from rtcx.kernels.rows import mark_varying
from rtcx.measures import registry
from rtcx.measures.checks import as_channels, channel_names, checked_rate, whole_number
from rtcx.measures.docstrings import documented
from rtcx.measures.streaming import Layout, Window

ASSUMED_SFREQ = 125.0


@documented(
    name="The measure, as `rtcx measures` lists it.",
    x=("array_like, shape (n_channels, n_samples) or (n_samples,)", "A recording of any length."),
    window="The length of a window, in samples.",
    hop="The samples from one window's start to the next.",
    sfreq="The sampling rate, in Hz. Spectral measures need it: without it they assume 125 Hz, and warn.",
    labels="The channels' names, for measures that pick channels by name. Without it they take all.",
    parameters=("optional", "The measure's parameters, as in its table in a config."),
    returns=(
        "ndarray, shape (n_hops, n_channels) or (n_hops,)",
        "Row k describes x[:, k * hop : k * hop + window]. A measure that joins the channels, such as "
        "`omega`, has no second axis. A channel gives NaN wherever its window is flat or not finite.",
    ),
)
def sliding(
    name: str,
    x: ArrayLike,
    window: int,
    hop: int,
    *,
    sfreq: float | None = None,
    labels: Sequence[str] | None = None,
    **parameters: Any,
) -> Floats:
    """Compute a measure on every complete window of a recording, with the same code as the engine.

    The data are not filtered. Work on the overlap between windows is reused where possible.

    Examples
    --------
    >>> sliding("sample_entropy", [sine, noise], window=250, hop=125).round(1).tolist()
    [[0.2, 2.3], [0.2, 2.4], [0.2, 2.1]]
    >>> sliding("alpha_energy", sine, 250, 250, sfreq=125).round(2).tolist()
    [[1.0], [1.0]]
    """
    data = as_channels(x)
    n_channels, n_samples = data.shape
    window, hop = whole_number("window", window, low=2), whole_number("hop", hop, high=sys.maxsize)
    if sfreq is None and registry.MODULES.get(name) == "spectral":
        warn(f"{name} depends on the sampling rate, and {ASSUMED_SFREQ:g} Hz is assumed. Pass sfreq=.")
    sfreq = ASSUMED_SFREQ if sfreq is None else checked_rate(sfreq)
    check_source_size(sfreq, n_channels)
    if n_samples < window:
        raise InputError(
            f"x has {n_samples} samples, fewer than one window of {window}. "
            "Use a shorter window, or transpose x if time comes first."
        )
    names = channel_names(labels, n_channels)
    if labels is None and "channels" in registry.find(name).parameters.model_fields:
        parameters.setdefault("channels", names)
    stream = registry.open_stream(name, Layout(sfreq, window, min(hop, window), names), parameters)

    starts = range(0, n_samples - window + 1, hop)
    values = np.empty((len(starts), n_channels) if stream.inputs is None else len(starts))
    samples, all_finite = np.empty((n_channels, window)), np.isfinite([data.min(), data.max()]).all()
    for row, start in enumerate(starts):
        samples[:] = data[:, start : start + window]
        good = np.empty(n_channels, bool)
        mark_varying(samples, good)
        if not all_finite:
            finite = np.isfinite(samples)
            good &= finite.all(axis=1)
            samples[~finite] = 0.0
        value = stream.update(Window(samples, good, continues=row > 0 and hop <= window))
        values[row] = np.where(good, value, np.nan) if stream.inputs is None else value
    return values
