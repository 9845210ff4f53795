"""Read a running engine's markers and levels from another Python program."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator

from rtcx.errors import InputError
from rtcx.live.outputs.engine_client import NO_ENGINE, EngineClient, Update
from rtcx.live.outputs.message import CONTROL_CHANNELS, Message
from rtcx.live.status import STOPPED

POLL_S = 0.005
# Markers use a different connection from the status, so some may arrive after the final status.
FINAL_MARKER_WAIT_S = 0.2


def listen(prefix: str = "rtcx", *, timeout: float = 20.0) -> Iterator[Message]:
    """Yield the markers and levels of a running engine, from now until it stops.

    Parameters
    ----------
    prefix : str, default "rtcx"
        The engine's `--prefix`.
    timeout : float, default 20.0
        Raise `InputError` if no engine answers within this many seconds. 0 waits for ever.

    Yields
    ------
    Message
        Each has a `type`, `marker` or `control`, and a `time`. A marker has a `label`, such as `movement`.
        Control messages come only from an engine with a model, and have a `level` and a `direction`.

    Examples
    --------
    >>> import rtcx
    >>> for message in rtcx.listen():  # doctest: +SKIP
    ...     if message.label == "movement":
    ...         print("Switch pressed at", message.time)
    """
    deadline = time.monotonic() + (timeout or math.inf)
    has_answered = False
    with EngineClient(prefix, with_samples=False) as client:
        while True:
            update = client.poll()
            yield from _messages(update)
            states = [status.state for status in update.statuses]
            has_answered |= any(state != NO_ENGINE for state in states)
            if has_answered and states and states[-1] in (STOPPED, NO_ENGINE):
                time.sleep(FINAL_MARKER_WAIT_S)
                yield from _messages(client.poll())
                return
            if not has_answered and time.monotonic() > deadline:
                raise InputError(
                    f"No engine with the prefix {prefix!r} answered within {timeout:g} s. "
                    "Start `rtcx run` or `rtcx demo` first."
                )
            time.sleep(POLL_S)


def _messages(update: Update) -> list[Message]:
    messages = []
    for chunk in update.control:
        rows = chunk.values[:, [chunk.labels.index(name) for name in CONTROL_CHANNELS]].tolist()
        for stamp, (level, direction, feet, valid) in zip(chunk.times.tolist(), rows, strict=True):
            messages.append(Message("control", stamp, "", level, direction, feet, bool(valid)))
    messages += [Message("marker", stamp, label) for label, stamp in update.markers]
    return sorted(messages, key=lambda message: message.time)
