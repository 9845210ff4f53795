"""Read cues from the marker stream that --cues names."""

import threading
from collections.abc import Callable

from rtcx.errors import InputError, listed
from rtcx.live.discovery import LslStream, StreamResolver
from rtcx.live.inputs.clock import SignalClock
from rtcx.live.inputs.marker_inlet import POLL_S, Marker, MarkerInlet
from rtcx.markers import is_marker_type


class CueInlet:
    """Read all the marker streams of one name on one machine.

    There can be several, because a script that is run again may leave its old outlet open.
    """

    def __init__(self, resolver: StreamResolver, name: str, notice: Callable[[str], None]) -> None:
        self.connected = threading.Event()
        self._resolver = resolver
        self._name = name
        self._notice = notice
        self._marker_inlets: dict[LslStream, MarkerInlet] = {}
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="cues", daemon=True)
        self._thread.start()

    def check_is_marker_stream(self, source: LslStream) -> None:
        """Raise `InputError` if the name belongs to the EEG or another signal, and to no marker stream."""
        others = [stream for stream in self._resolver.streams() if not stream.is_engine_outlet]
        names = sorted({stream.name for stream in others if stream != source and carries_markers(stream)})
        signal = next((stream for stream in (source, *others) if stream.name == self._name), None)
        if signal and self._name not in names:
            remedy = f"Name one of: {listed(map(repr, names))}." if names else "See `rtcx streams`."
            raise InputError(f"--cues names {signal}, which is a signal, not a marker stream. {remedy}")

    def take(self, eeg_clock: SignalClock | None = None) -> list[Marker]:
        """Return the markers that have arrived. `eeg_clock` is the EEG stream's."""
        with self._lock:
            found = [
                marker
                for marker_inlet in self._marker_inlets.values()
                for marker in marker_inlet.take(eeg_clock)
            ]
        return sorted(found, key=lambda marker: marker.stamp) if len(self._marker_inlets) > 1 else found

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        for marker_inlet in self._marker_inlets.values():
            marker_inlet.close()

    def _watch(self) -> None:
        """Open an inlet for each matching stream that appears, and close those whose stream has gone."""
        while not self._closing.wait(POLL_S / 2):
            visible = [
                stream
                for stream in self._resolver.streams()
                if stream.name == self._name and carries_markers(stream) and not stream.is_engine_outlet
            ]
            for stream in visible:
                # Ignore a stream from a second machine while one from the first is still visible.
                hosts = {other.host for other in self._marker_inlets if other in visible}
                if stream not in self._marker_inlets and hosts <= {stream.host}:
                    marker_inlet = MarkerInlet(self._resolver, stream.__eq__, notice=self._notice)
                    with self._lock:
                        self._marker_inlets[stream] = marker_inlet
            for stream, marker_inlet in list(self._marker_inlets.items()):
                if stream not in visible and marker_inlet.is_idle:
                    marker_inlet.close()
                    with self._lock:
                        del self._marker_inlets[stream]
            if any(marker_inlet.connected.is_set() for marker_inlet in self._marker_inlets.values()):
                self.connected.set()
            else:
                self.connected.clear()


def carries_markers(stream: LslStream) -> bool:
    """Return whether a stream may be a marker stream, judging by its format, type and shape."""
    if stream.format == "string" or is_marker_type(stream.type):
        return True
    return stream.type.lower() not in ("eeg", "exg") and (stream.n_channels == 1 or not stream.sfreq)
