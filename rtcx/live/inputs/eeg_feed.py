"""Read the EEG stream, record it as received, and reconnect when it is lost."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from rtcx import markers
from rtcx._utils.arrays import Floats
from rtcx.config import Config
from rtcx.errors import InputError, listed
from rtcx.live import lsl, status
from rtcx.live.discovery import FORGET_AFTER_S, LslChannel, LslStream, StreamResolver, connection_errors
from rtcx.live.inputs.inlet import Inlet, Received
from rtcx.live.inputs.link import LinkMeter
from rtcx.live.inputs.sample_queue import Chunk, SampleQueue
from rtcx.live.inputs.stream_choice import StreamChannels
from rtcx.live.recording.recorder import Recorder
from rtcx.timing.lateness import Loss

POLL_TIMEOUT_S = 0.05
SILENCE_TIMEOUT_S = 2.0
# liblsl silently reconnects to a restarted sender after a second, so the restart must be noticed sooner.
PROBE_INTERVAL_S = 0.6
# A silent connection may be broken without having been closed, so it is opened again after this time.
REOPEN_AFTER_S = 4.0
RETRY_INTERVAL_S = 0.25
MAX_BACKLOG_VALUES = 2**26
MAX_CHUNK_S = 30.0

# A stream's sampling rate, sample format and channels.
_Layout = tuple[float, str, tuple[LslChannel, ...]]


class EegFeed:
    """Move samples from the EEG inlet to the queue `backlog`, and to the recording.

    `announce` is called at each fault and recovery, with a marker (or None) and a message.
    """

    def __init__(
        self,
        inlet: Inlet,
        stream_channels: StreamChannels,
        config: Config,
        resolver: StreamResolver,
        recorder: Recorder | None,
        announce: Callable[[str | None, str], None],
    ) -> None:
        is_counted = "counted" in inlet.header.notes and stream_channels.sfreq == inlet.stream.sfreq
        self.backlog = SampleQueue(stream_channels.sfreq, config.link.bridge_s, is_counted=is_counted)
        self.link = LinkMeter(stream_channels.sfreq)
        self.fault: str | None = None
        """The state to show instead of the engine's while there is no usable signal, and otherwise None."""
        self._inlet: Inlet | None = inlet
        self._stream, self._layout = inlet.stream, _layout(inlet)
        self.speed, self.clock = inlet.speed, inlet.clock
        self._stream_channels = stream_channels
        self._config = config
        self._picks = np.array(stream_channels.picks)
        self._scale_uv = np.array(stream_channels.scale_uv)[:, np.newaxis]
        self._resolver = resolver
        # Streams that exist at the same time as ours are other amplifiers, even if they share its source_id.
        self._other_device_uids = {
            stream.uid for stream in resolver.streams() if stream.source_id == inlet.stream.source_id
        } - {inlet.stream.uid}
        self._recorder = recorder
        self._announce = announce
        self._layout_has_changed = False
        self._received_at = self._probed_at = self._tried_at = self._opened_at = lsl.now()
        self.last_stamp = 0.0
        self._last_chunk_uid = inlet.stream.uid
        self._restart_sample = -math.inf
        self._failed_at: dict[str, float] = {}
        # Opening an inlet can take seconds, during which the status must still be sent.
        self._opener = ThreadPoolExecutor(max_workers=1, thread_name_prefix="reconnect")
        self._opening: tuple[str, Future[Inlet]] | None = None
        """The UID of the stream that is being opened, and its future inlet."""
        self._unmeasured_chunks: list[tuple[Floats, float]] = []
        self._stream_ids: dict[object, int] = {}
        self._stream_id = self._stream_id_for(inlet)
        if recorder:
            recorder.log("source", stream_id=self._stream_id, speed=inlet.speed, **vars(stream_channels))

    @property
    def _timeout_s(self) -> float:
        """How long the stream may be silent. It allows for a sender that sends long chunks."""
        return SILENCE_TIMEOUT_S + min(self.link.chunk_age_s, MAX_CHUNK_S)

    @property
    def inlet(self) -> Inlet:
        """The open inlet. Valid only while `fault` is None."""
        assert self._inlet
        return self._inlet

    def inherit_from(self, earlier: "EegFeed") -> None:
        """Take over an earlier feed's link statistics, and its list of other people's devices."""
        self.link, self._other_device_uids = earlier.link, earlier._other_device_uids

    def poll(self, wanted: int) -> None:
        """Read all the samples that have arrived.

        If none are ready for the engine, wait briefly until the backlog holds `wanted` samples.
        """
        n_queued = self.backlog.added - self.backlog.taken
        # If the backlog is full, leave the new samples in liblsl's buffer.
        if n_queued * len(self._picks) > MAX_BACKLOG_VALUES:
            return
        if self._inlet is None:
            if not self.backlog.ready:
                time.sleep(POLL_TIMEOUT_S)
        else:
            try:
                self._drain(self._inlet, wanted - n_queued)
            except connection_errors():
                self._drop_inlet()
        if self.fault in (status.SIGNAL_LOST, status.NO_DATA):
            self._reconnect()
        else:
            self._opening = None

    def close(self) -> None:
        self._inlet = self._opening = None
        self._opener.shutdown()
        self._record_losses(self.backlog.flush())

    def _drain(self, inlet: Inlet, wanted: int) -> None:
        timeout_s = 0.0 if self.backlog.ready else POLL_TIMEOUT_S
        until = lsl.now() + 2 * POLL_TIMEOUT_S
        while True:
            n_pulled = 0
            for received in inlet.pull(wanted, timeout_s):
                n_pulled += len(received.stamps)
                self._receive(inlet, received)
            if n_pulled < inlet.max_samples or lsl.now() > until:
                break
            timeout_s = 0.0
        if not n_pulled:
            self._check_timeout(inlet)

    def _check_timeout(self, inlet: Inlet) -> None:
        """Check, after a pull without samples, whether the sender has closed or been silent too long."""
        has_gone = False
        if lsl.now() - max(self._received_at, self._probed_at) > PROBE_INTERVAL_S:
            self._probed_at, has_gone = lsl.now(), inlet.has_gone()
        if not has_gone and (self.backlog.ready or lsl.now() - self._received_at < self._timeout_s):
            return
        # Pull once more before giving up, because the delay may have been in this process.
        if late := list(inlet.pull(1, 0.0 if has_gone or self.fault else 4 * POLL_TIMEOUT_S)):
            for received in late:
                self._receive(inlet, received)
        elif has_gone:
            self._drop_inlet()
        else:
            self._report_timeout()

    def _drop_inlet(self) -> None:
        self._inlet = None
        self._report_signal_lost("The sender has gone")

    def _receive(self, inlet: Inlet, received: Received) -> None:
        """Record a chunk, convert it to microvolts and the local clock, and add it to the backlog."""
        self._received_at = lsl.now()
        if self._recorder:
            self._recorder.write_raw(self._stream_id, *received)
        if self._layout_has_changed:
            self.fault = status.SOURCE_CHANGED
            return
        stamps = received.stamps + received.offset_s
        if self.fault in (status.SIGNAL_LOST, status.SOURCE_CHANGED):
            self._announce(markers.SIGNAL_BACK, "The signal is back.")
            self._restart_sample = self.backlog.added
        if inlet.stream.uid != self._last_chunk_uid and self.backlog.added:
            missing_s = (stamps[0] - self.last_stamp) * self.speed - 1 / self._stream_channels.sfreq
            self._record_losses(self.backlog.interrupt(float(missing_s)))
        self.fault, self._last_chunk_uid = None, inlet.stream.uid
        self._unmeasured_chunks.append((stamps, self._received_at))
        with np.errstate(all="ignore"):
            data = received.values.T[self._picks] * self._scale_uv
            self._record_losses(self.backlog.add(Chunk(data, stamps), self.speed, received.stamps))
        self.last_stamp = float(stamps[-1])

    def measure_link(self) -> None:
        """Update `link` with the latest samples. This is separate from `poll` so that it delays no hop."""
        for stamps, arrived in self._unmeasured_chunks:
            self.link.add_chunk(stamps, self.speed, arrived - POLL_TIMEOUT_S, self.backlog.late_s)
        self._unmeasured_chunks.clear()

    def _record_losses(self, losses: list[Loss]) -> None:
        """Record each loss, and announce those that are too long for the engine to bridge."""
        for sample, duration_s in losses:
            self.measure_link()
            self.link.add_loss(duration_s)
            if self._recorder:
                stream_id = self._stream_ids[self._layout]
                self._recorder.log("gap", stream_id=stream_id, sample=sample, duration=duration_s)
            if duration_s > self._config.link.bridge_s:
                # Do not announce another gap until a full window has arrived since the last one.
                window_samples = self._config.window.length_s * self._stream_channels.sfreq
                if sample - self._restart_sample >= window_samples:
                    text = f"{duration_s:.1f} s of signal is missing, so the windows start again."
                    self._announce(markers.SIGNAL_GAP, text)
                self._restart_sample = sample

    def _report_timeout(self) -> None:
        if self.backlog.added:
            self._report_signal_lost(f"No samples for {self._timeout_s:.0f} s")
        elif self.fault is None:
            self.fault = status.NO_DATA
            self._announce(None, f"{self._stream.name!r} found, no data. Start streaming in its program.")

    def _report_signal_lost(self, cause: str) -> None:
        if self.fault != status.SIGNAL_LOST:
            self.fault = status.SIGNAL_LOST
            self._record_losses(self.backlog.flush())
            self._announce(markers.SIGNAL_LOST, f"{cause}: signal lost. Waiting for it to come back.")

    def _reconnect(self) -> None:
        """Open the device's stream again in the background, and switch to the new inlet once it is open."""
        if self._opening and self._opening[1].done():
            (uid, opened), self._opening = self._opening, None
            if isinstance(opened.exception(), (*connection_errors(), InputError)):
                self._failed_at[uid] = lsl.now()
            else:
                self._switch_to(opened.result())
        if self._opening or lsl.now() - self._tried_at < RETRY_INTERVAL_S:
            return
        is_fresh = lsl.now() - max(self._received_at, self._opened_at) < REOPEN_AFTER_S + self._timeout_s
        open_uid = self._inlet.stream.uid if self._inlet and is_fresh else None
        candidates = [
            stream
            for stream in self._resolver.streams()
            if (stream.name, stream.type) == (self._stream.name, self._stream.type)
            and stream.uid not in self._other_device_uids
        ]
        for stream in filter(self._is_same_device, candidates):
            if stream.uid == open_uid:
                break
            # A closed stream stays visible for a while, and liblsl logs an error at each attempt to open it.
            if lsl.now() - self._failed_at.get(stream.uid, -math.inf) < FORGET_AFTER_S:
                continue
            self._opening = stream.uid, self._opener.submit(self._open, stream)
            break
        self._tried_at = lsl.now()

    def _open(self, stream: LslStream) -> Inlet:
        inlet = Inlet(stream, lambda text: self._announce(None, text))
        inlet.open()
        return inlet

    def _is_same_device(self, stream: LslStream) -> bool:
        """Return whether a stream of the same name comes from our device, and warn once if it does not.

        Another headset of the same name may be recording another person.
        """
        ours = self._stream
        if stream.source_id == ours.source_id and (ours.source_id or stream.host == ours.host):
            return True
        self._other_device_uids.add(stream.uid)
        self._announce(
            None,
            f"Another {stream.name!r} is there (source_id {stream.source_id!r} on {stream.host!r}), and is "
            f"not read in place of {ours.source_id!r}. If it is the same person's, start rtcx again on it.",
        )
        return False

    def _switch_to(self, inlet: Inlet) -> None:
        """Read from a new inlet. If its rate, format or channels differ, it is recorded but not processed."""
        had_changed, self._layout_has_changed = self._layout_has_changed, _layout(inlet) != self._layout
        self._inlet, self._stream_id = inlet, self._stream_id_for(inlet)
        self._opened_at = self._probed_at = lsl.now()
        if not self._layout_has_changed:
            self.speed, self.clock = inlet.speed, inlet.clock
        elif not had_changed:
            self._announce(
                markers.SIGNAL_CHANGED,
                f"The sender came back with {_describe_change(self._layout, _layout(inlet))}. "
                "No decisions are made on it. Restore its settings, or restart rtcx.",
            )

    def _stream_id_for(self, inlet: Inlet) -> int:
        """Return the inlet's stream ID in the recording, adding a stream if its layout is new."""
        layout = _layout(inlet)
        if self._recorder and layout not in self._stream_ids:
            self._stream_ids[layout] = self._recorder.add_stream(inlet.header.xml, local_clock=False)
        return self._stream_ids.get(layout, 0)


def _layout(inlet: Inlet) -> _Layout:
    return inlet.stream.sfreq, inlet.stream.format, inlet.header.channels


def _describe_change(before: _Layout, after: _Layout) -> str:
    """Describe the first way in which a stream has changed."""
    (old_sfreq, old_format, old), (sfreq, stream_format, new) = before, after
    if sfreq != old_sfreq:
        return f"another rate: {sfreq:g} Hz, where it was {old_sfreq:g} Hz"
    if len(new) != len(old):
        return f"other channels: {len(new)}, where it had {len(old)}"
    for field in LslChannel._fields:
        was, now = ([getattr(channel, field) or "none" for channel in each] for each in (old, new))
        if was != now:
            change = (
                "its channels in another order" if sorted(old) == sorted(new) else f"other channel {field}s"
            )
            changed = [at for at in range(len(old)) if was[at] != now[at]]
            return f"{change}: " + listed(
                (f"channel {at + 1} is {now[at]} (was {was[at]})" for at in changed), most=4
            )
    return f"another sample format: {stream_format}, where it was {old_format}"
