"""Play a signal and its events as LSL streams.

Every sending time is computed from one fixed origin, so that the timing does not drift.
"""

import math
import threading
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.channels.montage import looks_auxiliary
from rtcx.live import lsl
from rtcx.live.discovery import LslChannel
from rtcx.live.inputs.inlet import buffer_seconds
from rtcx.live.outputs.outlets import open_marker_outlet, open_outlet

REPLAY_SOURCE = "rtcx-replay:"
CHUNK_S = 0.02
MAX_CHUNK_SAMPLES = 2048


class Segment(NamedTuple):
    """A continuous piece of signal to play, with its events."""

    pause_s: float
    """The pause before the first sample, in seconds of signal."""
    data: Floats
    """The samples in microvolts, of shape (n_channels, n_samples)."""
    events: Sequence[tuple[float, str]]
    """Each event's onset in seconds from the first sample, and its label, in order of time."""
    stamps_s: Floats | None = None
    """Each sample's time, if the samples are not evenly spaced. If this is given, these times and the
    events' onsets count from the start of playing, and `pause_s` does not apply to this segment."""


class Player:
    """Send a signal on the outlet NAME, and its events on NAME-events.

    A sample is sent once its own timestamp and those of all earlier samples have been reached.
    """

    def __init__(
        self,
        name: str,
        sfreq: float,
        channels: Sequence[str],
        *,
        speed: float = 1.0,
        simulated: bool = False,
        float32: bool = False,
        head_start_s: float = 0.0,
    ) -> None:
        self.sfreq = sfreq
        self.head_start_s = head_start_s
        """Pretend that playing began this many seconds earlier. The overdue samples are sent immediately."""
        self._speed = speed
        self._events = open_marker_outlet(f"{name}-events", source=REPLAY_SOURCE)
        # These go into the header, and tell a run that reads this stream its speed and its marker stream.
        notes = {"speed": repr(speed), "events": self._events.get_info().source_id()}
        self._signal = open_outlet(
            name,
            "EEG",
            [
                LslChannel(label, "AUX" if looks_auxiliary(label) else "EEG", "microvolts")
                for label in channels
            ],
            sfreq,
            "float32" if float32 else "double64",
            source=REPLAY_SOURCE,
            notes=notes | ({"simulated": "1"} if simulated else {}),
            buffer_s=buffer_seconds(sfreq, len(channels), speed),
        )
        self.uid: str = self._signal.get_info().uid()
        self.sent = 0
        self._origin: float | None = None

    @property
    def elapsed_s(self) -> float:
        return 0.0 if self._origin is None else lsl.now() - self._origin

    def stamp_at(self, time_s: float) -> float:
        """Return the timestamp of the sample `time_s` seconds into a signal that has no pauses."""
        return lsl.now() if self._origin is None else self._origin + time_s / self._speed

    def close(self) -> None:
        self._signal = self._events = None

    @property
    def has_consumer(self) -> bool:
        return bool(self._signal.have_consumers())

    def play(
        self,
        segments: Iterable[Segment],
        stop: threading.Event,
        *,
        wait: bool = False,
        hold: Callable[[], bool] = lambda: False,
    ) -> None:
        """Play the segments until they end or `stop` is set.

        If `wait` is true, start only once the stream has a consumer. Nothing is sent while `hold()` is true.
        """
        while wait and not self.has_consumer and not stop.wait(CHUNK_S / 2):
            pass
        chunk_samples = min(math.ceil(CHUNK_S * self.sfreq * self._speed), MAX_CHUNK_SAMPLES)
        paused_s = 0.0
        for pause_s, data, events, stamps_s in segments:
            if self._origin is None:
                self._origin = lsl.now() - self.head_start_s
            origin = self._origin
            paused_s += pause_s
            n_samples, start_s = data.shape[1], 0.0
            if stamps_s is None:
                start_s = paused_s + self.sent / self.sfreq
                stamps_s, starts = np.arange(n_samples) / self.sfreq, list(range(0, n_samples, chunk_samples))
            else:
                starts = _chunk_starts(stamps_s / self._speed)
            # Convert seconds of signal to LSL timestamps. The next marker to send is the last in its list.
            stamps = origin + (start_s + stamps_s) / self._speed
            unsent = [
                (origin + (start_s + onset_s) / self._speed, label) for onset_s, label in reversed(events)
            ]
            for start, end in pairwise([*starts, n_samples]):
                send_at = float(stamps[start:end].max())
                while hold():
                    if stop.wait(CHUNK_S / 4):
                        return
                # Send each marker when it is due, even if its samples are delayed. Before the last
                # chunk, send all the markers that remain.
                while unsent and (unsent[-1][0] <= send_at or end == n_samples):
                    stamp, label = unsent.pop()
                    if stop.wait(max(stamp - lsl.now(), 0)):
                        return
                    self._events.push_sample([label], stamp)
                if stop.wait(max(send_at - lsl.now(), 0)):
                    return
                self._signal.push_chunk(data[:, start:end].T, stamps[start:end].tolist())
                self.sent += end - start


def _chunk_starts(stamps: Floats) -> list[int]:
    """Return the index of each chunk's first sample. A chunk holds the samples due within `CHUNK_S`."""
    ticks = np.maximum.accumulate(stamps) // CHUNK_S
    return sorted({*range(0, len(stamps), MAX_CHUNK_SAMPLES), *(np.flatnonzero(np.diff(ticks)) + 1).tolist()})


class BackgroundPlay:
    """Run `Player.play` on a thread during a `with` block. Any error is raised when the block ends."""

    def __init__(self, player: Player, segments: Iterable[Segment], **options: Any) -> None:
        # Keep the player's outlets open after the thread ends, or a reader would lose its unread samples.
        self._player = player
        self._stop = threading.Event()
        self._error: Exception | None = None

        def play() -> None:
            try:
                player.play(segments, self._stop, **options)
            except Exception as error:
                self._error = error

        self._thread = threading.Thread(target=play, name="player", daemon=True)

    @property
    def finished(self) -> bool:
        return not self._thread.is_alive()

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()
        if self._error:
            raise self._error
