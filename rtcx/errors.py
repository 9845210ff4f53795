"""The error and the warning for bad input, and helpers for their messages."""

import difflib
import re
import warnings
from collections.abc import Iterable

_SAME_NAME = (
    "bad board channel channels config file jobs key measures model out port projection record scheduler "
    "send sfreq simulate speed stream timeout variables unit"
)
_ARGUMENTS = {name: name for name in _SAME_NAME.split()} | {"cue": "cues", "false-alarms": "false_alarms"}
_ARGUMENTS |= {"cutoff": "cutoff_hz", "duration": "duration_s", "start": "start_s"}


class InputError(ValueError):
    """The user's input is at fault. The message names the cause and the remedy."""

    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        # A note shows in a traceback but not in str(), so only a caller from Python sees it.
        for flag in dict.fromkeys(re.findall(r"--([a-z-]+)", str(self))):
            if argument := _ARGUMENTS.get(flag):
                self.add_note(f"In Python, --{flag} is the argument {argument}=.")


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
