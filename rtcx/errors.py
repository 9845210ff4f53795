"""What rtcx raises and warns of, and the limits past which it refuses input."""

import difflib
import warnings
from collections.abc import Iterable

MAX_CHANNELS = 1024
MAX_SFREQ_HZ = 50_000
MAX_WINDOW_SAMPLES = 65_536


class InputError(ValueError):
    """The user's input is at fault. The message names the cause and the remedy."""


class InputWarning(UserWarning):
    """The input was usable, but the user should know something about it."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


def suggest(wrong: str, choices: Iterable[str]) -> str:
    """The remedy for a name that is not among `choices`, as a sentence."""
    names = list(choices)
    if close := difflib.get_close_matches(wrong, names, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {listed(names, most=60)}." if names else "Remove it."


def listed(names: Iterable[str], most: int = 24) -> str:
    items = list(names)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def check_loaded(value: object, kind: type) -> None:
    """Refuse a name or a path in place of the config, model or projection that it names. None passes."""
    if value is not None and not isinstance(value, kind):
        name = kind.__name__
        raise InputError(f"{value!r:.80} is no {name}. Pass what rtcx.{name}.load(...) returns.")


def check_source_size(sfreq: float, n_channels: int) -> None:
    """Refuse a rate or a channel count past the limits, before anything is allocated for it."""
    if not 0 < sfreq <= MAX_SFREQ_HZ:
        raise InputError(
            f"The sampling rate is {sfreq:g} Hz; it must be above 0 and at most {MAX_SFREQ_HZ} Hz. "
            "Give the true rate with --sfreq, or downsample at the source."
        )
    if not 0 < n_channels <= MAX_CHANNELS:
        raise InputError(
            f"The source has {n_channels} channels; rtcx takes 1 to {MAX_CHANNELS}. "
            "Check that channels and samples are not swapped, or export fewer channels."
        )
