"""Input validation that is shared by the public measures."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtcx._utils.arrays import Floats
from rtcx._utils.limits import MAX_CHANNELS, MAX_WINDOW_SAMPLES
from rtcx.channels.montage import canonical
from rtcx.errors import InputError, warn

_FLOAT64 = np.dtype(np.float64)
_NUMBERS = (int, float, np.integer, np.floating)


def as_numbers(x: ArrayLike) -> NDArray[Any]:
    """Convert `x` to a plain array of real numbers, of any shape and dtype. Masked samples become NaN."""
    if type(x) is np.ndarray and x.dtype.kind in "biuf":
        return x
    try:
        array = np.asanyarray(x)
        if array.dtype.kind == "O" or (array.dtype.kind in "biuf" and np.ma.is_masked(array)):
            return np.asarray(np.ma.filled(array.astype(np.float64), np.nan))
        if array.dtype.kind in "biuf":
            return np.asarray(array)
        found = f"it holds {array.dtype} values"
    except (TypeError, ValueError, OverflowError):
        found = "its rows differ in length or hold something else"
    raise InputError(f"x must be an array of real numbers, but {found}. Pass the samples alone.")


def as_series(x: ArrayLike, min_samples: int = 2) -> NDArray[Any]:
    """Convert `x` to (..., n_samples), where each series is one window. It may share memory with `x`."""
    samples = as_numbers(x)
    if not samples.ndim:
        raise InputError("x is a single number, of shape (). Pass an array of samples, with time last.")
    # `columns` identifies a DataFrame without importing pandas.
    if samples is not x and hasattr(x, "columns") and len(samples) > samples.shape[-1]:
        warn("x is a table of more rows than columns, and each row is measured. If time runs down, pass x.T.")
    check_length(samples.shape[-1], min_samples)
    return samples


def as_channels(x: ArrayLike, *, stacked: bool = False) -> NDArray[Any]:
    """Convert `x` to (n_channels, n_samples), of any length. A 1-D array is one channel.

    If `stacked` is set, further leading axes are allowed.
    """
    samples = as_numbers(x)
    if not samples.ndim or (samples.ndim > 2 and not stacked):
        raise InputError(f"x has shape {samples.shape}; pass (n_samples,) or (n_channels, n_samples).")
    channels = np.atleast_2d(samples)
    if not 0 < channels.shape[-2] <= MAX_CHANNELS:
        raise InputError(
            f"x has {channels.shape[-2]} channels; rtcx takes 1 to {MAX_CHANNELS}. "
            "Arrays are (n_channels, n_samples): transpose x if time comes first."
        )
    return channels


def channel_names(labels: Sequence[str] | None, n_channels: int) -> tuple[str, ...]:
    """Return the standard spelling of each label, or ch1, ch2 and so on if there are no labels."""
    if labels is None:
        return tuple(f"ch{number + 1}" for number in range(n_channels))
    if len(labels) != n_channels:
        raise InputError(f"{len(labels)} labels were given for {n_channels} channels. Give one for each row.")
    return tuple(canonical(label) for label in labels)


def check_length(n_samples: int, min_samples: int) -> None:
    if n_samples < min_samples:
        raise InputError(
            f"The window has {n_samples} samples, but this measure needs at least {min_samples}. "
            "Use a longer window."
        )
    if n_samples > MAX_WINDOW_SAMPLES:
        raise InputError(
            f"The window has {n_samples} samples, over the limit of {MAX_WINDOW_SAMPLES}. "
            "Pass less, or cut it into windows with rtcx.measures.sliding."
        )


def check_embedding(n_samples: int, m: int, lag: int = 1, min_rows: int = 2) -> None:
    """Raise `InputError` if a window has fewer than `min_rows` delay vectors, or is too long."""
    needed = (m - 1) * lag + min_rows
    if n_samples < needed:
        raise InputError(
            f"A window of {n_samples} samples is too short for its embedding: m = {m} with lag {lag} "
            f"needs at least {needed}. Use a longer window, or a smaller m or lag."
        )
    check_length(n_samples, needed)


def whole_number(
    name: str, value: object, low: int = 1, high: int = MAX_WINDOW_SAMPLES, otherwise: str = ""
) -> int:
    """Convert `value` to an int from `low` to `high`, or raise `InputError`.

    500.0 and NumPy integers are accepted, but 2.5 and True are not. `otherwise` is appended to the message.
    """
    is_bool = isinstance(value, bool)
    if isinstance(value, _NUMBERS) and not is_bool and low <= value <= high and value == int(value):
        return int(value)
    raise InputError(f"{name} is {value!r:.80}; give a whole number from {low} to {high}{otherwise}.")


def checked_rate(sfreq: object) -> float:
    if isinstance(sfreq, numbers.Real) and 0 < float(sfreq) < math.inf:
        return float(sfreq)
    raise InputError(f"sfreq is {sfreq!r:.80}; give the sampling rate in Hz.")


def for_kernels(data: NDArray[Any]) -> Floats:
    """Return `data` as a writable, C-contiguous float64 array, the type that kernels are compiled for."""
    return data if data.dtype is _FLOAT64 and data.flags.carray else np.array(data, _FLOAT64, order="C")


def kernel_input(data: Floats, shape: tuple[int, int]) -> Floats:
    """Check the shape of a stream's window and apply `for_kernels`.

    Kernels do not check shapes themselves.
    """
    if data.shape != shape:
        raise ValueError(f"This stream takes windows of shape {shape}, not {data.shape}.")
    return for_kernels(data)
