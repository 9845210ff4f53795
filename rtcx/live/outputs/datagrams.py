"""Send messages over UDP and OSC. The socket never blocks, so the run loop sends them itself."""

import socket
from collections.abc import Callable

from rtcx import markers
from rtcx._utils.text import printable
from rtcx.errors import InputError
from rtcx.live.outputs.message import Message
from rtcx.live.outputs.plan import Address


class DatagramSender:
    """Send each message to one address, as JSON for udp:// or as an OSC message for osc://."""

    def __init__(
        self, address: Address, notice: Callable[[str], None], task_codes: dict[str, int] | None = None
    ) -> None:
        self._address = address
        self._notice = notice
        self._encode = _osc_encoder(task_codes) if address.scheme == "osc" else _as_json
        self._has_failed = False
        family, self._destination = resolve(address)
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)

    def send(self, message: Message) -> None:
        try:
            self._socket.sendto(self._encode(message), self._destination)
        except OSError as error:
            if not self._has_failed:
                self._has_failed = True
                self._notice(f"A message to {self._address} was dropped ({error.strerror}). The run goes on.")

    def close(self) -> None:
        self._socket.close()


def resolve(address: Address) -> tuple[socket.AddressFamily, tuple[object, ...]]:
    """Look up a host, and return its address family and socket address.

    IPv4 is preferred, because few receivers on `localhost` listen on IPv6.
    """
    try:
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_DGRAM)
    except (OSError, UnicodeError):
        raise InputError(f"The host in {address} is unknown. Check it, or give its IP address.") from None
    family, *_, destination = min(found, key=lambda each: each[0] != socket.AF_INET)
    return family, destination


def _as_json(message: Message) -> bytes:
    return message.to_json().encode()


def _osc_encoder(task_codes: dict[str, int] | None) -> Callable[[Message], bytes]:
    from pythonosc.osc_message_builder import OscMessageBuilder

    # Use only the types that OSC 1.0 requires. The time is left out, because a float32 is too coarse for it.
    def encode(message: Message) -> bytes:
        builder = OscMessageBuilder(f"/rtcx/{message.type}")
        if message.type == "marker":
            builder.add_arg(printable(message.label), "s")
            builder.add_arg(markers.code(message.label, task_codes), "i")
        else:
            for value in (message.level, message.direction, message.feet, float(message.valid)):
                builder.add_arg(value, "f")
        return builder.build().dgram

    return encode
