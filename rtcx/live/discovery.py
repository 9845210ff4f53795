"""Which streams are visible, and what their headers say.

Streams are matched here, in Python: a user's text never goes into an LSL query.
"""

import re
import xml.etree.ElementTree as ElementTree
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rtcx.files.xdf.stream_header import described_channels
from rtcx.live import lsl

# liblsl asks by multicast and then, half a second later, its known peers.
ALL_ANSWER_S = 0.7
FORGET_AFTER_S = 4.0
FORMATS = ("undefined", "float32", "double64", "string", "int32", "int16", "int8", "int64")
ENGINE_SOURCE = "rtcx-engine:"
NETWORK_HINT = (
    "If the sender is on another machine, let UDP 16571 and TCP and UDP 16572-16604 through both firewalls, "
    "or name that machine under KnownPeers in lsl_api.cfg. `rtcx doctor` checks this one."
)

_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|&#0*(?:[0-8]|1[124-9]|2[0-9]|3[01]);")


@dataclass(frozen=True)
class LslStream:
    name: str
    type: str
    n_channels: int
    sfreq: float
    format: str
    source_id: str
    host: str
    uid: str
    created_at: float
    info: Any = field(compare=False, repr=False)
    """What pylsl needs to open an inlet."""

    @classmethod
    def of(cls, info: Any) -> "LslStream":
        return cls(
            *(info.name(), info.type(), info.channel_count(), info.nominal_srate()),
            *(FORMATS[info.channel_format()], info.source_id(), info.hostname(), info.uid()),
            *(info.created_at(), info),
        )

    @property
    def is_engine_outlet(self) -> bool:
        return self.source_id.startswith(ENGINE_SOURCE)

    def __str__(self) -> str:
        rate = f"{self.sfreq:g} Hz" if self.sfreq else "irregular"
        return f"{self.name!r} ({self.type or 'no type'}, {self.n_channels} ch, {rate}, on {self.host})"


class Directory:
    """The streams in sight, kept up to date in the background. A dead one lingers for a few seconds."""

    def __init__(self) -> None:
        self._resolver = lsl.library().ContinuousResolver(forget_after=FORGET_AFTER_S)
        self.started_at = lsl.now()

    def close(self) -> None:
        """Stop looking, and free liblsl's thread and port."""
        self._resolver = None

    def streams(self) -> list[LslStream]:
        """Return the visible streams, newest first."""
        found = (LslStream.of(info) for info in (self._resolver.results() if self._resolver else ()))
        return sorted(found, key=lambda stream: -stream.created_at)


class LslChannel(NamedTuple):
    label: str
    type: str
    unit: str


@dataclass(frozen=True)
class Header:
    """A stream's full description."""

    xml: str
    channels: tuple[LslChannel, ...]
    """One for each channel, blank where the stream does not say."""
    notes: dict[str, str]
    """What an rtcx outlet says of itself, under desc/rtcx."""

    @classmethod
    def of(cls, info: Any) -> "Header":
        # liblsl writes control characters as references, which no XML parser accepts.
        xml = _NOT_XML.sub("\ufffd", info.as_xml())
        try:
            root = ElementTree.fromstring(xml)
        except ElementTree.ParseError:
            xml = re.sub(r"<desc>.*</desc>", "<desc/>", xml, flags=re.DOTALL)
            root = ElementTree.fromstring(xml)
        described = [LslChannel(label, kind, unit) for label, unit, kind in described_channels(root)]
        blanks = [LslChannel("", "", "")] * (info.channel_count() - len(described))
        notes = {node.tag: node.text or "" for node in root.findall("desc/rtcx/*")}
        return cls(xml, tuple(described + blanks)[: info.channel_count()], notes)


def open_inlet(stream: LslStream, buffer_s: int = 360, *, recover: bool = False) -> Any:
    """An inlet that gives arrays. By default it reports a loss: liblsl's recovery would hide a restart."""
    return lsl.library().StreamInlet(stream.info, max_buflen=buffer_s, recover=recover, as_numpy=True)


def connection_errors() -> tuple[type[Exception], ...]:
    """What pylsl raises when a stream has gone or does not answer."""
    util = lsl.library().util
    return util.LostError, util.TimeoutError, util.InternalError
