"""Serial ports, with pyserial's list of them replaced, since a test machine has no dongle."""

import errno
import sys
from types import SimpleNamespace

import pytest
import serial
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from rtcx import InputError
from rtcx.live.sources import serial_ports
from rtcx.live.sources.boards import find_board
from rtcx.live.sources.serial_ports import Dongle, list_serial_ports, lower_latency, open_port, usable_name


def usb_port(device, serial_number):
    port = ListPortInfo(str(device), skip_link_detection=True)
    port.vid, port.serial_number, port.description = 0x0403, serial_number, "FT231X USB UART"
    return port


@pytest.fixture
def plugged_in(monkeypatch):
    ports = []
    monkeypatch.setattr(list_ports, "comports", lambda: list(ports))
    return ports


def test_dongles_are_listed_first_and_named_when_no_port_is_given(plugged_in):
    with pytest.raises(InputError, match="No dongle was found"):
        find_board("cyton", None, (), ())
    plugged_in += [usb_port("COM10", "B"), ListPortInfo("COM1"), usb_port("COM9", "A")]
    listing = [(port.device, port.description) for port in list_serial_ports()]
    assert listing == [("COM9", "FT231X USB UART"), ("COM10", "FT231X USB UART"), ("COM1", "")]
    with pytest.raises(InputError, match=r"one of: COM9 \(FT231X USB UART\), COM10 \(FT231X USB UART\)\."):
        find_board("cyton", None, (), ())


def test_a_port_gets_the_name_that_brainflow_can_open():
    names = {"com10": "COM10", "/dev/tty.usbserial-A": "/dev/cu.usbserial-A", "/dev/ttyUSB0": "/dev/ttyUSB0"}
    assert {name: usable_name(name) for name in names} == names


def test_a_dongle_is_not_mistaken_for_one_of_the_same_number_beside_it(plugged_in):
    plugged_in += [usb_port("COM3", "1"), usb_port("COM4", "1")]
    dongle = Dongle("COM4")
    assert dongle.find() == "COM4"
    plugged_in.pop()
    assert dongle.find() is None
    plugged_in.append(usb_port("COM5", "1"))
    assert dongle.find() == "COM5"
    assert Dongle("virtual").find() == "virtual"


@pytest.mark.skipif(sys.platform == "win32", reason="needs a symbolic link")
def test_a_dongle_is_recognised_through_a_link(plugged_in, tmp_path):
    (tmp_path / "by-id").symlink_to(tmp_path / "ttyUSB0")
    plugged_in.append(usb_port(tmp_path.resolve() / "ttyUSB0", "A"))
    dongle = Dongle(str(tmp_path / "by-id"))
    plugged_in[:] = [usb_port("ttyUSB1", "A")]
    assert dongle.find() == "ttyUSB1"


@pytest.mark.parametrize(
    ("error", "words"),
    [
        ((errno.EBUSY, "could not open port"), "is in use"),
        (("could not open port 'COM3': PermissionError(13, 'Access is denied.', None, 5)",), "is in use"),
        ((errno.EACCES, "could not open port"), "dialout"),
    ],
)
def test_a_port_that_will_not_open_gets_its_cause(monkeypatch, error, words):
    def refuse(*_, **__):
        raise serial.SerialException(*error)

    monkeypatch.setattr(serial, "Serial", refuse)
    with pytest.raises(InputError, match=words):
        open_port("COM3")


def test_a_file_is_no_serial_port(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="as a serial port"):
        open_port(str(tmp_path / "file"))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has this timer")
@pytest.mark.parametrize("is_allowed", [True, False])
def test_the_latency_timer_is_lowered_or_the_user_is_told_how(tmp_path, monkeypatch, is_allowed):
    timer, notices = tmp_path / "ttyUSB0" / "latency_timer", []
    timer.parent.mkdir()
    timer.write_text("16\n")
    monkeypatch.setattr(serial_ports, "USB_SERIAL_DEVICES", tmp_path)

    def set_low_latency_mode(is_on):
        if not is_allowed:
            raise ValueError("Failed to update ASYNC_LOW_LATENCY flag")
        timer.write_text("1\n" if is_on else "16\n")

    lower_latency(
        SimpleNamespace(port=str(timer.parent), set_low_latency_mode=set_low_latency_mode), notices.append
    )
    assert [f"sudo tee {timer}" in notice for notice in notices] == ([] if is_allowed else [True])
