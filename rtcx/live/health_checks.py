"""Check a live run for problems, and warn the operator once about each."""

import logging
from collections.abc import Callable

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.channels.units import amplitude_warning
from rtcx.live import lsl
from rtcx.live.inputs.eeg_feed import EegFeed
from rtcx.live.inputs.stream_choice import StreamChannels

MAX_BACKLOG_S = 2.0
CUE_STREAM_TIMEOUT_S = 5.0
MAX_CHUNK_S = 1.5


class HealthChecks:
    """Check the signal's amplitude, its timing and the cue stream.

    `notice` is called with each message and its logging level.
    """

    def __init__(self, stream_channels: StreamChannels, notice: Callable[[str, int], None]) -> None:
        self._stream_channels = stream_channels
        self._notice = notice
        self._opened_at = lsl.now()
        self._first_second: list[Floats] | None = []
        self._active_topics: set[str] = set()

    def check_amplitude(self, data: Floats) -> None:
        """Collect the first second of EEG, and warn if its amplitude suggests a wrong unit."""
        if self._first_second is None:
            return
        self._first_second.append(data[: self._stream_channels.n_eeg])
        if sum(block.shape[1] for block in self._first_second) >= self._stream_channels.sfreq:
            with np.errstate(all="ignore"):
                sd_uv = float(np.median(np.nan_to_num(np.hstack(self._first_second).std(axis=1))))
            self._first_second = None
            if warning := amplitude_warning(sd_uv, stated=self._stream_channels.unit_is_stated):
                self._notice(warning, logging.WARNING)

    def check_timing(self, feed: EegFeed) -> None:
        """Warn if the engine is behind, the sampling rate is wrong, or the chunks are too long."""
        behind_s = feed.backlog.ready / self._stream_channels.sfreq / feed.speed
        if behind_s > MAX_BACKLOG_S + feed.link.chunk_s:
            self._warn_once(
                "behind", f"The engine is {behind_s:.0f} s behind. Catching up, skipping nothing."
            )
        elif not feed.backlog.ready:
            self._clear("behind", "The engine has caught up.")
        if "rate" not in self._active_topics and (warning := feed.link.warning()):
            self._warn_once("rate", warning)
        if (chunk_s := feed.link.chunk_s) > MAX_CHUNK_S:
            self._warn_once(
                "chunks",
                f"Samples come {chunk_s:.1f} s at a time, so decisions are up to {chunk_s:.1f} s late. "
                "Choose a smaller chunk or buffer in the sender's program.",
            )

    def check_cues(self, name: str, is_connected: bool) -> None:
        """Warn if the cue stream is missing, and report when it appears."""
        if is_connected:
            self._clear("cues", f"Reading cues from {name!r}.")
        elif lsl.now() - self._opened_at > CUE_STREAM_TIMEOUT_S:
            self._warn_once("cues", f"No marker stream {name!r} is visible. Check `rtcx streams`.")

    def _warn_once(self, topic: str, text: str) -> None:
        if topic not in self._active_topics:
            self._active_topics.add(topic)
            self._notice(text, logging.WARNING)

    def _clear(self, topic: str, text: str) -> None:
        """Report that a problem has ended, if there was a warning about it."""
        if topic in self._active_topics:
            self._active_topics.remove(topic)
            self._notice(text, logging.INFO)
