"""Health checks of a live run. Each warns the operator once."""

import logging
from collections.abc import Callable

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.channels.units import amplitude_warning
from rtcx.live import lsl
from rtcx.live.inputs.eeg_feed import EegFeed
from rtcx.live.inputs.stream_choice import StreamChannels

BEHIND_S = 2.0
CUES_MISSED_AFTER_S = 5.0
LONG_CHUNK_S = 1.5


class HealthChecks:
    """Watch the amplitude, the pace and the cue stream. `notice` takes a message and its logging level."""

    def __init__(self, reading: StreamChannels, notice: Callable[[str, int], None]) -> None:
        self._reading = reading
        self._notice = notice
        self._opened_at = lsl.now()
        self._first_second: list[Floats] | None = []
        self._raised: set[str] = set()

    def check_amplitude(self, data: Floats) -> None:
        if self._first_second is None:
            return
        self._first_second.append(data[: self._reading.n_eeg])
        if sum(block.shape[1] for block in self._first_second) >= self._reading.sfreq:
            with np.errstate(all="ignore"):
                sd_uv = float(np.median(np.nan_to_num(np.hstack(self._first_second).std(axis=1))))
            self._first_second = None
            if warning := amplitude_warning(sd_uv, stated=self._reading.unit_is_stated):
                self._notice(warning, logging.WARNING)

    def check_pace(self, feed: EegFeed) -> None:
        behind_s = feed.backlog.ready / self._reading.sfreq / feed.speed
        if behind_s > BEHIND_S + feed.link.chunk_s:
            self._raise("behind", f"The engine is {behind_s:.0f} s behind. Catching up, skipping nothing.")
        elif not feed.backlog.ready:
            self._drop("behind", "The engine has caught up.")
        if "rate" not in self._raised and (warning := feed.link.warning()):
            self._raise("rate", warning)
        if (chunk_s := feed.link.chunk_s) > LONG_CHUNK_S:
            self._raise(
                "chunks",
                f"Samples come {chunk_s:.1f} s at a time, so decisions are up to {chunk_s:.1f} s late. "
                "Choose a smaller chunk or buffer in the sender's program.",
            )

    def check_cues(self, name: str, is_connected: bool) -> None:
        if is_connected:
            self._drop("cues", f"Reading cues from {name!r}.")
        elif lsl.now() - self._opened_at > CUES_MISSED_AFTER_S:
            self._raise("cues", f"No marker stream {name!r} is visible. Check `rtcx streams`.")

    def _raise(self, topic: str, words: str) -> None:
        if topic not in self._raised:
            self._raised.add(topic)
            self._notice(words, logging.WARNING)

    def _drop(self, topic: str, words: str) -> None:
        if topic in self._raised:
            self._raised.remove(topic)
            self._notice(words, logging.INFO)
