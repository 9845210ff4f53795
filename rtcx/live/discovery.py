"""Find the visible LSL streams, and read their headers.

Streams are matched in Python, so that a user's text never goes into an LSL query.
"""

import re
import xml.etree.ElementTree as ElementTree
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rtcx.files.xdf.stream_header import described_channels
from rtcx.live import lsl

# The time until every stream has answered. liblsl sends a multicast query first, and 0.5 s later it queries
# the hosts under KnownPeers directly.
DISCOVERY_TIME_S = 0.7
FORGET_AFTER_S = 4.0
FORMATS = ("undefined", "float32", "double64", "string", "int32", "int16", "int8", "int64")
# The prefix of the source ID of each outlet on which a run publishes its results.
ENGINE_SOURCE = "rtcx-engine:"
NETWORK_HINT = (
    "If the sender is on another machine, let UDP 16571 and TCP and UDP 16572-16604 through both firewalls, "
    "or name that machine under KnownPeers in lsl_api.cfg. `rtcx doctor` checks this machine."
)

_INVALID_XML_CHARACTERS = re.compile(
    r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|&#0*(?:[0-8]|1[124-9]|2[0-9]|3[01]);"
)


@dataclass(frozen=True)
class LslStream:
    """The short description of a stream that is available without connecting to it."""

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
    """The `pylsl.StreamInfo` needed to open an inlet."""

    @classmethod
    def of(cls, info: Any) -> "LslStream":
        return cls(
            name=info.name(),
            type=info.type(),
            n_channels=info.channel_count(),
            sfreq=info.nominal_srate(),
            format=FORMATS[info.channel_format()],
            source_id=info.source_id(),
            host=info.hostname(),
            uid=info.uid(),
            created_at=info.created_at(),
            info=info,
        )

    @property
    def is_engine_outlet(self) -> bool:
        return self.source_id.startswith(ENGINE_SOURCE)

    def __str__(self) -> str:
        rate = f"{self.sfreq:g} Hz" if self.sfreq else "irregular"
        return f"{self.name!r} ({self.type or 'no type'}, {self.n_channels} ch, {rate}, on {self.host})"


class StreamResolver:
    """The list of visible streams, kept up to date in the background.

    A stream stays in the list for a few seconds after it has closed.
    """

    def __init__(self) -> None:
        self._resolver = lsl.library().ContinuousResolver(forget_after=FORGET_AFTER_S)
        self.started_at = lsl.now()
        """When the search began. The list may be incomplete until `DISCOVERY_TIME_S` later."""

    def close(self) -> None:
        """Stop searching, and free liblsl's thread and port."""
        self._resolver = None

    def streams(self) -> list[LslStream]:
        """Return the visible streams, with each machine's newest first.

        The order between machines means nothing, because `created_at` is on each sender's own clock.
        """
        found = (LslStream.of(info) for info in (self._resolver.results() if self._resolver else ()))
        return sorted(found, key=lambda stream: -stream.created_at)


class LslChannel(NamedTuple):
    """One channel, as a stream's header describes it."""

    label: str
    type: str
    unit: str


@dataclass(frozen=True)
class Header:
    """A stream's full description, including its channels."""

    xml: str
    channels: tuple[LslChannel, ...]
    """One entry per channel. Fields that the header leaves out are empty strings."""
    notes: dict[str, str]
    """The metadata that an rtcx outlet stores under desc/rtcx. Empty for other programs' streams."""

    @classmethod
    def of(cls, info: Any) -> "Header":
        # liblsl writes control characters as character references, which XML parsers reject.
        xml = _INVALID_XML_CHARACTERS.sub("\ufffd", info.as_xml())
        try:
            root = ElementTree.fromstring(xml)
        except ElementTree.ParseError:
            # Drop the sender's invalid metadata. The stream is then read as one without labels or units.
            xml = re.sub(r"<desc>.*</desc>", "<desc/>", xml, flags=re.DOTALL)
            root = ElementTree.fromstring(xml)
        described = [
            LslChannel(label, type=kind, unit=unit) for label, unit, kind in described_channels(root)
        ]
        blanks = [LslChannel("", "", "")] * (info.channel_count() - len(described))
        notes = {node.tag: node.text or "" for node in root.findall("desc/rtcx/*")}
        return cls(xml, tuple(described + blanks)[: info.channel_count()], notes)


def open_inlet(stream: LslStream, buffer_s: int = 360, *, recover: bool = False) -> Any:
    """Open an inlet that returns NumPy arrays.

    By default it raises an error if the stream is lost, because liblsl's recovery would hide a restart.
    For a stream without a sampling rate, liblsl takes `buffer_s` as hundreds of samples.
    """
    return lsl.library().StreamInlet(stream.info, max_buflen=buffer_s, recover=recover, as_numpy=True)


def connection_errors() -> tuple[type[Exception], ...]:
    """Return the exception types that pylsl raises when a stream has closed or does not answer."""
    util = lsl.library().util
    return util.LostError, util.TimeoutError, util.InternalError
