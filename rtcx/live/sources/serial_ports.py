"""List serial ports, find a dongle that has been plugged in again, and keep other programs off a port."""

import contextlib
import errno
import os
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import serial
from serial.tools import list_ports

from rtcx.errors import InputError, listed

BAUD_RATE = 115_200
READ_TIMEOUT_S = 0.05
USB_SERIAL_DEVICES = Path("/sys/bus/usb-serial/devices")


class SerialPort(NamedTuple):
    """A serial port of this machine."""

    device: str
    """The name to give to --port, such as `COM3` or `/dev/ttyUSB0`."""
    description: str
    """The system's description, such as `FT231X USB UART`. It may be empty."""
    is_usb: bool
    serial_number: str
    """The USB device's serial number, or an empty string."""


def list_serial_ports() -> list[SerialPort]:
    """List this machine's serial ports without opening them. USB ports come first."""
    ports = [
        SerialPort(
            port.device,
            "" if port.description == "n/a" else port.description,
            port.vid is not None,
            port.serial_number or "",
        )
        for port in sorted(list_ports.comports())
    ]
    return sorted(ports, key=lambda port: not port.is_usb)


def suggest_port() -> str:
    """Return a sentence that names the dongles that are plugged in."""
    if ports := [port for port in list_serial_ports() if port.is_usb]:
        names = (f"{port.device} ({port.description})" if port.description else port.device for port in ports)
        return f"Give --port one of: {listed(names)}."
    example = {"win32": "COM3", "darwin": "/dev/cu.usbserial-DM00XXXX"}.get(sys.platform, "/dev/ttyUSB0")
    return f"No dongle was found. Plug it in, then give its port, as in --port {example}."


def usable_name(port: str) -> str:
    """Return the name by which BrainFlow can open a port."""
    # BrainFlow reaches ports above COM9 only if they are written in capitals.
    if re.fullmatch(r"com\d+", port, re.IGNORECASE):
        return port.upper()
    # On macOS, opening /dev/tty.* blocks until a modem's carrier signal comes.
    return re.sub(r"^/dev/tty\.", "/dev/cu.", port)


class Dongle:
    """A USB serial device, identified by its serial number so that it can be found on another port."""

    def __init__(self, device: str) -> None:
        self._device = device
        ports = list_serial_ports()
        # Resolve only our own port's name, because on Windows resolving a name opens the port.
        names = (device, os.path.realpath(device))
        ours = [port for port in ports if port.device in names]
        self._serial_number = ours[0].serial_number if ours else ""
        # Some dongles share a serial number. Any other that is plugged in now may be another person's.
        self._lookalikes = {port.device for port in ports if port.serial_number == self._serial_number}
        self._lookalikes -= {port.device for port in ours}

    def find(self) -> str | None:
        """Return the dongle's current port, or None while it is unplugged.

        A dongle without a serial number is assumed to keep its port.
        """
        if not self._serial_number:
            return self._device
        ports = (port for port in list_serial_ports() if port.serial_number == self._serial_number)
        return next((port.device for port in ports if port.device not in self._lookalikes), None)


def open_port(device: str) -> Any:
    """Open a port, and return it as a `serial.Serial`. Raise `InputError` if it is not free."""
    if program := _find_program_using(device):
        raise _in_use_error(device, program)
    try:
        return serial.Serial(device, BAUD_RATE, timeout=READ_TIMEOUT_S, exclusive=True)
    except OSError as error:
        # On Windows, where access is denied to a port that is in use, pyserial gives only the error's text.
        if error.errno in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in str(error):
            raise _in_use_error(device, "another program") from None
        if error.errno == errno.EACCES:
            raise InputError(
                f"You do not have permission to open the port {device}. Join its group, usually with "
                "`sudo usermod -aG dialout $USER`, then log out and in again."
            ) from None
        raise InputError(f"Cannot open {device} as a serial port ({error}). {suggest_port()}") from None


@contextlib.contextmanager
def exclusive_access(device: str) -> Iterator[None]:
    """Keep other programs from opening a port that BrainFlow has open. Windows does this by itself."""
    with contextlib.ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl
            import termios

            def set_mode(request: int) -> None:
                # This fails if the dongle has been unplugged.
                with contextlib.suppress(OSError):
                    fcntl.ioctl(descriptor, request)

            with contextlib.suppress(OSError):
                descriptor = os.open(device, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
                stack.callback(os.close, descriptor)
                set_mode(termios.TIOCEXCL)
                stack.callback(set_mode, termios.TIOCNXCL)
        yield


def lower_latency(port: Any, notice: Callable[[str], None]) -> None:
    """On Linux, set an FTDI dongle's latency timer to 1 ms, or tell the user how to do so."""
    timer = USB_SERIAL_DEVICES / Path(port.port).resolve().name / "latency_timer"
    if not timer.exists():
        return
    # Unlike writing to the timer's file, this does not need root.
    with contextlib.suppress(ValueError):
        port.set_low_latency_mode(True)
    if (latency_ms := int(timer.read_text())) > 1:
        notice(
            f"The dongle's latency timer is {latency_ms} ms, so samples will come in late bursts. "
            f"To lower it, run `echo 1 | sudo tee {timer}`."
        )


def _in_use_error(device: str, program: str) -> InputError:
    return InputError(f"The port {device} is in use by {program}. Close that program, then try again.")


def _find_program_using(device: str) -> str | None:
    """On Linux, return the name of a process that has the port open, if there is one.

    Locking is not enough, because BrainFlow, and therefore the OpenBCI GUI, does not lock its port.
    """
    target = os.path.realpath(device)
    for process in Path("/proc").glob("[0-9]*"):
        files = set()
        with contextlib.suppress(OSError):
            for link in (process / "fd").iterdir():
                with contextlib.suppress(OSError):
                    files.add(str(link.readlink()))
            # The program that provides a virtual port holds both of its ends.
            is_provider = target.startswith("/dev/pts/") and any(name.endswith("/ptmx") for name in files)
            if target in files and not is_provider:
                return f"{(process / 'comm').read_text(errors='replace').strip()} (process {process.name})"
    return None
