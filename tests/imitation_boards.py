"""OpenBCI boards and their dongles, imitated on a pseudo-terminal for BrainFlow's real drivers to read.

They follow the boards' published protocols. No hardware was available to compare them with.
"""

import contextlib
import os
import select
import struct
import threading
import time
import uuid

import numpy as np

CYTON_STEP_UV = 4.5e6 / 24 / (2**23 - 1)
GANGLION_STEP_UV = 1.2e6 / (1.5 * 51) / (2**23 - 1)


class ImitationDongle:
    """A serial device at the path `link` that streams `packets` in real time, except those in `lost`.

    It starts with the first packet at each command to stream, and goes round when it reaches the last.
    """

    packets_per_s = 250

    def __init__(self, link, packets):
        import tty

        self.port = str(link)
        self.is_on = True
        self.n_due = 0
        self.lost = set()
        self._link, self._packets = link, packets
        self._started_at = None
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        link.symlink_to(os.ttyname(self._slave))
        self._unplugged = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def unplug(self):
        if not self._unplugged.is_set():
            self._unplugged.set()
            self._thread.join()
            self._link.unlink()
            os.close(self._master)
            os.close(self._slave)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.unplug()

    def _serve(self):
        while not self._unplugged.is_set():
            # An FTDI chip at its default setting passes bytes on every 16 ms.
            if select.select([self._master], [], [], 0.016)[0]:
                self._obey(os.read(self._master, 4096))
            if self._started_at and self.is_on:
                due = range(self.n_due, int((time.monotonic() - self._started_at) * self.packets_per_s))
                sent = (self._packets[index % len(self._packets)] for index in due if index not in self.lost)
                self._write(b"".join(sent))
                self.n_due += len(due)

    def _stream(self, is_wanted):
        self._started_at = time.monotonic() if is_wanted else None
        self.n_due = 0 if is_wanted else self.n_due

    def _write(self, data):
        with contextlib.suppress(BlockingIOError):
            os.write(self._master, data)


class ImitationCyton(ImitationDongle):
    """A Cyton that sends (8, n_samples) microvolts at 250 Hz, or with a Daisy (16, n_samples) at 125 Hz."""

    def __init__(self, link, samples_uv):
        self.n_missed_commands = 0
        """This many commands get the dongle's failure message, as if the board were still starting."""
        self._has_daisy = len(samples_uv) == 16
        counts = np.round(samples_uv / CYTON_STEP_UV).astype(int)
        # Packets with even numbers hold the Daisy's channels, and odd ones the Cyton's own.
        rows = np.roll(counts, 8, axis=0).T.reshape(-1, 8).tolist()
        packets = [
            bytes([0xA0, index % 256]) + b"".join(map(_three_bytes, row)) + bytes(6) + b"\xc0"
            for index, row in enumerate(rows[: len(rows) // 256 * 256])
        ]
        super().__init__(link, packets)

    def _obey(self, received):
        for command in received.decode():
            self._stream(self.is_on and command == "b")
            if not self.is_on or self.n_missed_commands:
                self.n_missed_commands = max(self.n_missed_commands - 1, 0)
                self._write(b"Failure: Communications timeout - Device failed to poll Host$$$")
            elif command == "d":
                self._write(b"updating channel settings to default$$$")
            elif command == "v":
                chips = ["On Board ADS1299", *(["On Daisy ADS1299"] if self._has_daisy else []), "LIS3DH"]
                lines = "".join(f"{chip} Device ID: 0x3E\r\n" for chip in chips)
                self._write(f"OpenBCI V3 8-16 channel\r\n{lines}Firmware: v3.1.2\r\n$$$".encode())


def _three_bytes(count):
    return count.to_bytes(3, "big", signed=True)


class ImitationGanglion(ImitationDongle):
    """A BLED112 dongle, and a Ganglion with firmware 3 that sends (4, n_samples) positive microvolts."""

    packets_per_s = 100
    # Its packets hold a sample's 18 highest bits, and then the sign.
    STEP_UV = 64 * GANGLION_STEP_UV
    _DATA, _NOTIFICATIONS, _COMMANDS = 25, 26, 28

    def __init__(self, link, samples_uv):
        pairs = (2 * np.round(samples_uv / self.STEP_UV).astype(int)).T.reshape(-1, 8).tolist()
        packets = []
        for index, pair in enumerate(pairs[: len(pairs) // 100 * 100]):
            bits = int("".join(f"{value:019b}" for value in pair), 2)
            header = struct.pack("<BHBBB", 0, self._DATA, 1, 20, 100 + index % 100)
            packets.append(_event(4, 5, header + bits.to_bytes(19, "big")))
        self._unread = b""
        super().__init__(link, packets)

    def _obey(self, received):
        self._unread += received
        while len(self._unread) >= 4 and len(self._unread) >= (end := 4 + self._unread[1]):
            command, self._unread = self._unread[:end], self._unread[end:]
            self._write(self._answer(tuple(command[2:4]), command[4:]))

    def _answer(self, command, payload):
        """Return the events for one command of the dongle's BGAPI protocol, by its class and number."""
        completed = _event(4, 1, bytes(5))
        if command == (6, 2):  # Discover devices.
            name = b"\x14\x09Ganglion 1.3 (abcd)"
            return _event(6, 0, bytes(2) + b"abcdef" + bytes([1, 255, len(name)]) + name)
        if command == (6, 3):  # Connect.
            return _event(3, 0, b"\x00\x05" + bytes(14))
        if command == (4, 1):  # List the services.
            return _event(4, 2, struct.pack("<BHHBH", 0, 20, 40, 2, 0xFE84)) + completed
        if command == (4, 3):  # List the attributes.
            ids = {
                self._DATA: uuid.UUID("2d30c082-f39f-4ce6-923f-3484ea480596").bytes[::-1],
                self._NOTIFICATIONS: b"\x02\x29",
                self._COMMANDS: uuid.UUID("2d30c083-f39f-4ce6-923f-3484ea480596").bytes[::-1],
            }
            return b"".join(
                _event(4, 4, struct.pack("<BHB", 0, at, len(id_)) + id_) for at, id_ in ids.items()
            )
        if command == (4, 5):  # Write an attribute.
            if payload[1] == self._COMMANDS:
                self._stream(payload.endswith(b"b"))
            return completed
        return b""


def _event(kind, number, payload):
    return bytes([0x80, len(payload), kind, number]) + payload
