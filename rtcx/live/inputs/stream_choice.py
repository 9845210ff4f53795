"""Choose the EEG stream, and work out its channels' names and units."""

import contextlib
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from rtcx._utils.limits import check_source_size
from rtcx.channels.montage import choose_channels, electrode, find, looks_auxiliary
from rtcx.channels.units import microvolts_per, unit_option
from rtcx.errors import InputError
from rtcx.files.source_options import SourceOptions
from rtcx.live import lsl
from rtcx.live.discovery import (
    DISCOVERY_TIME_S,
    NETWORK_HINT,
    Header,
    LslChannel,
    LslStream,
    StreamResolver,
    connection_errors,
    open_inlet,
)

# mne-lsl's player leaves the type blank when its channels are of several types.
EEG_TYPES = ("eeg", "exg", "")
CHECK_LABELS_AFTER_S = 2.0
RETRY_INTERVAL_S = 1.0
_OTHER_SENSOR = re.compile(r"stim|trig|mark|misc|acc|gyro|e[ocm]g|resp|sync|.*counter", re.IGNORECASE)


class SourceSearch:
    """Find the stream that the user means. If several match, raise an error instead of guessing."""

    def __init__(self, resolver: StreamResolver, wanted: str | None) -> None:
        self._resolver = resolver
        self._wanted = wanted
        self._certain_at = resolver.started_at + DISCOVERY_TIME_S
        self._has_motor_labels_by_uid: dict[str, bool] = {}
        self._unreachable_at: dict[str, float] = {}

    def find_stream(self) -> LslStream | None:
        """Return the matching stream, or None if there is none yet or a second may still appear."""
        matches = self._matches([stream for stream in self._resolver.streams() if _is_signal(stream)])
        if not matches:
            # If a stream appears now, wait before choosing it, in case a second match answers later.
            self._certain_at = lsl.now() + DISCOVERY_TIME_S
        elif len(matches) > 1:
            # A stream stays visible for a while after it closes, so keep only those that still answer.
            matches = [stream for stream in matches if _read_header(stream)]
        if len(matches) > 1:
            names = [stream.name for stream in matches]
            how = "its name" if len(set(names)) == len(names) else "its name or id"
            raise InputError(
                f"Several streams could be the EEG. Pick one with --stream and {how}:"
                f"{_format_streams(matches)}"
            )
        is_certain = matches and (lsl.now() >= self._certain_at or matches[0].uid == self._wanted)
        if (
            not is_certain
            or lsl.now() < self._unreachable_at.get(matches[0].uid, -math.inf) + RETRY_INTERVAL_S
        ):
            return None
        return matches[0]

    def mark_unreachable(self, stream: LslStream) -> None:
        """Note that a stream refused a connection, so that it is not returned again at once."""
        self._unreachable_at[stream.uid] = lsl.now()

    def timeout_error(self, waited_s: float) -> InputError:
        """Return an error that explains why no stream was found, and lists those that are visible."""
        visible = [stream for stream in self._resolver.streams() if not stream.is_engine_outlet]
        if unreachable := [stream for stream in visible if stream.uid in self._unreachable_at]:
            return InputError(
                f"The stream {unreachable[0]} is visible, but does not accept a connection. "
                f"Restart its program. {NETWORK_HINT}"
            )
        what = f"numeric stream named {self._wanted!r}" if self._wanted else "EEG stream"
        seen = (
            f"Pick one of these with --stream:{_format_streams(visible)}"
            if visible
            else "No stream is visible."
        )
        return InputError(
            f"No {what} appeared within {waited_s:g} s (--timeout). {seen}\n"
            f"Start the amplifier's LSL output, or `rtcx replay FILE`. {NETWORK_HINT}"
        )

    def _matches(self, streams: list[LslStream]) -> list[LslStream]:
        """Return the streams with the wanted name or ID, or if none is wanted, those that look like EEG."""
        if self._wanted:
            return [s for s in streams if self._wanted in (s.name, s.source_id, s.uid, s.uid[:8])]
        regular = [stream for stream in streams if stream.sfreq > 0]
        eeg_streams = [stream for stream in regular if stream.type.lower() in EEG_TYPES]
        if eeg_streams or lsl.now() < self._resolver.started_at + CHECK_LABELS_AFTER_S:
            return eeg_streams
        return [stream for stream in regular if self._has_motor_labels(stream)]

    def _has_motor_labels(self, stream: LslStream) -> bool:
        """Return whether a stream has channels labelled C3 and C4."""
        if stream.uid not in self._has_motor_labels_by_uid:
            header = _read_header(stream)
            labels = [channel.label for channel in header.channels] if header else []
            self._has_motor_labels_by_uid[stream.uid] = all(find(name, labels) for name in ("C3", "C4"))
        return self._has_motor_labels_by_uid[stream.uid]


def _is_signal(stream: LslStream) -> bool:
    return stream.format not in ("string", "undefined") and not stream.is_engine_outlet


def _read_header(stream: LslStream) -> Header | None:
    """Return a stream's header, or None if the stream has closed since it was discovered."""
    with contextlib.suppress(*connection_errors()):
        return Header.of(open_inlet(stream, buffer_s=1).info(timeout=1.0))
    return None


def _format_streams(streams: Sequence[LslStream]) -> str:
    return "".join(f"\n  {stream}, id {stream.uid[:8]}" for stream in streams)


@dataclass(frozen=True)
class StreamChannels:
    """The channels to read from a stream, with their names and scale factors.

    Channel `picks[i]` of the stream is named `channels[i]`. Multiplying it by `scale_uv[i]` gives microvolts.
    """

    sfreq: float
    picks: tuple[int, ...]
    channels: tuple[str, ...]
    scale_uv: tuple[float, ...]
    n_eeg: int
    """The number of EEG channels. They come first, and are followed by any EOG and EMG channels."""
    unit_is_stated: bool

    @classmethod
    def of(cls, stream: LslStream, header: Header, options: SourceOptions) -> "StreamChannels":
        sfreq = options.sfreq or stream.sfreq
        if not sfreq:
            raise InputError(f"The stream {stream} states no sampling rate. Give it with --sfreq.")
        check_source_size(sfreq, stream.n_channels)
        labels = [channel.label for channel in header.channels]
        if choice := options.choice(labels):
            chosen = choose_channels(choice, labels, by_config=not options.channels)
        else:
            chosen = [(index, each.label) for index, each in enumerate(header.channels) if _may_be_eeg(each)]
        sensors = options.auxiliary
        eeg = [(index, label) for index, label in chosen if not find(label, sensors)]
        named = dict(enumerate(labels)) | dict(chosen)
        chosen = eeg + [(index, label) for index, label in named.items() if find(label, sensors)]
        if not eeg:
            raise InputError(f"The stream {stream} describes no channel as EEG. Name them with --channels.")
        unit = options.unit
        scales = [unit_option(unit) if unit else microvolts_per(header.channels[i].unit) for i, _ in chosen]
        return cls(
            sfreq=sfreq,
            picks=tuple(index for index, _ in chosen),
            channels=tuple(label for _, label in chosen),
            scale_uv=tuple(scale or 1.0 for scale in scales),
            n_eeg=len(eeg),
            unit_is_stated=any(scales),
        )


def _may_be_eeg(channel: LslChannel) -> bool:
    """Return whether a channel may be EEG. Its label outweighs its type, which senders often get wrong."""
    is_other = looks_auxiliary(channel.label) or _OTHER_SENSOR.match(channel.type)
    return electrode(channel.label) is not None or not is_other
