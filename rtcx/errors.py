"""The error and the warning for bad input, and helpers for their messages."""

import difflib
import re
import warnings
from collections.abc import Iterable

_FLAGS_NAMED_AS_IN_PYTHON = (
    "bad board channel channels config file jobs key measures model out port projection record scheduler "
    "send sfreq simulate speed stream timeout variables unit"
)
_ARGUMENT_OF_FLAG = {name: name for name in _FLAGS_NAMED_AS_IN_PYTHON.split()} | {
    "cue": "cues",
    "false-alarms": "false_alarms",
}
_ARGUMENT_OF_FLAG |= {"cutoff": "cutoff_hz", "duration": "duration_s", "start": "start_s"}


class InputError(ValueError):
    """An error in the user's input. The message names the cause and the remedy."""

    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        # Messages name command-line flags, so add the Python argument for each. A note appears in a
        # traceback but not in str(), so users of the command line never see it.
        for flag in dict.fromkeys(re.findall(r"--([a-z-]+)", str(self))):
            if argument := _ARGUMENT_OF_FLAG.get(flag):
                self.add_note(f"In Python, --{flag} is the argument {argument}=.")


class InputWarning(UserWarning):
    """A warning about input that is usable, but has a problem that the user should know of."""


def warn(message: str) -> None:
    """Issue an `InputWarning`."""
    warnings.warn(message, InputWarning, stacklevel=2)


def suggest(wrong: str, choices: Iterable[str]) -> str:
    """Return a sentence that suggests the closest of `choices` for an unknown name, or lists them."""
    names = list(choices)
    if close := difflib.get_close_matches(wrong, names, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {listed(names, most=60)}." if names else "Remove it."


def listed(names: Iterable[str], most: int = 24) -> str:
    """Join names with commas. List at most `most` of them, and count the rest."""
    items = list(names)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def check_loaded(value: object, kind: type) -> None:
    """Check that `value` is None or a loaded config, model or projection, rather than its name or path."""
    if value is not None and not isinstance(value, kind):
        name = kind.__name__
        raise InputError(f"{value!r:.80} is not a {name}. Pass what rtcx.{name}.load(...) returns.")
