"""BrainFlow's real Cyton and Ganglion drivers, reading imitation boards on a pseudo-terminal."""

import contextlib
import os
import subprocess
import sys
import threading
import time
from dataclasses import replace

import numpy as np
import pytest
from serial.tools import list_ports

from rtcx import InputError, read_recording
from rtcx.live import lsl
from rtcx.live.sources.board_connection import BoardConnection
from rtcx.live.sources.board_driver import read_board
from rtcx.live.sources.boards import find_board
from tests.commands import wait_until
from tests.imitation_boards import CYTON_STEP_UV, ImitationCyton, ImitationGanglion
from tests.lab import gather, noise, subscribe
from tests.live.sources.test_serial_ports import usb_port

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's pseudo-terminals")
SITES = [
    "C3",
    "C4",
    "Cz",
    "FC1",
    "FC2",
    "CP1",
    "CP2",
    "Pz",
    "FC5",
    "FC6",
    "CP5",
    "CP6",
    "C1",
    "C2",
    "C5",
    "C6",
]


def eeg(data, n_channels):
    """Return a person's EEG, or seeded noise without the recordings, on an electrode's usual offset."""
    if data is None:
        return noise(60, n_channels, 160) + 5000
    path = next((data / "eegmmidb").rglob("*R01.edf"))
    return read_recording(path, channels=SITES[:n_channels]).data + 5000


def read(name, port, tmp_path, **changes):
    """Read a board in this process, as its child process would."""
    board = replace(find_board(name, port, (), ()), **changes)
    return contextlib.closing(read_board(board, tmp_path / "brainflow.log", print, threading.Event()))


@pytest.mark.parametrize(
    ("board", "n_channels", "sfreq"), [("cyton", 8, 250), ("cyton-daisy", 16, 125), ("ganglion", 4, 200)]
)
def test_a_boards_eeg_and_its_lost_packets_reach_the_recording(
    start, name, tmp_path, request, board, n_channels, sfreq
):
    try:
        sent = eeg(request.getfixturevalue("data"), n_channels)
    except pytest.skip.Exception:
        sent = eeg(None, n_channels)
    imitation = ImitationGanglion if board == "ganglion" else ImitationCyton
    step_uv = ImitationGanglion.STEP_UV if board == "ganglion" else CYTON_STEP_UV
    with imitation(tmp_path / "dongle", sent) as dongle:
        source = ("--board", board, "--port", dongle.port, "--channels", ",".join(SITES[:n_channels]))
        run = start("run", *source, "--record", tmp_path / "a.xdf", "--headless", "--prefix", name)
        run.says("Reading")
        # The losses begin a second from now, however long the run took to connect.
        first = (dongle.n_due + dongle.packets_per_s) // 2 * 2
        dongle.lost = {first + packet for packet in (*range(30), 100, 101)}
        wait_until(lambda: dongle.n_due > max(dongle.lost) + dongle.packets_per_s)
        run.terminate()
        assert run.wait(60) == 0, run.output
    recording = read_recording(tmp_path / "a.xdf")
    assert (recording.sfreq, list(recording.channels)) == (sfreq, SITES[:n_channels])
    assert recording.stored["source_options"] == {
        "board": board,
        "port": str(source[3]),
        "channels": source[5],
    }
    packet_of = np.arange(sent.shape[1]) * dongle.packets_per_s // sfreq
    lost = np.flatnonzero(np.isin(packet_of, list(dongle.lost)))
    long_gap, short_gap = recording.gaps
    lost_packets = [gap.duration * dongle.packets_per_s for gap in recording.gaps]
    assert lost_packets == pytest.approx([30, 2])
    assert short_gap.sample - long_gap.sample == 70 * sfreq / dongle.packets_per_s
    expected = np.delete(sent, lost, axis=1)[:, lost[0] - long_gap.sample :][:, : recording.n_samples]
    np.testing.assert_allclose(recording.data, expected, rtol=0, atol=0.51 * step_uv)


@pytest.mark.parametrize(
    ("board", "n_channels", "words"),
    [("cyton", 16, "Use --board cyton-daisy,"), ("cyton-daisy", 8, "Use --board cyton,")],
)
def test_the_wrong_one_of_the_two_cytons_is_refused(start, name, tmp_path, board, n_channels, words):
    with ImitationCyton(tmp_path / "dongle", eeg(None, n_channels)) as dongle:
        source = ("--board", board, "--port", dongle.port)
        run = start("run", *source, "--record", tmp_path / "a.xdf", "--headless", "--prefix", name)
        assert run.wait(60) == 2
    assert words in run.output
    assert f"a config such as {'cyton8' if board == 'cyton' else 'daisy16'}." in run.output
    assert not (tmp_path / "a.xdf").exists()


@pytest.mark.parametrize(("n_missed", "words"), [(1, "Use --board cyton-daisy"), (2, "the Cyton does not")])
def test_a_cyton_that_answers_late_is_not_read_unchecked(tmp_path, n_missed, words):
    with ImitationCyton(tmp_path / "dongle", eeg(None, 16)) as dongle:
        dongle.n_missed_commands = n_missed
        with read("cyton", dongle.port, tmp_path) as chunks, pytest.raises(InputError, match=words):
            next(chunks)


def test_a_failure_of_the_real_driver_is_reported_in_its_own_words(tmp_path, monkeypatch):
    # Let the driver, and not rtcx's earlier check, find that the board is off.
    monkeypatch.setattr("rtcx.live.sources.board_driver._check_port", lambda *_: None)
    with ImitationCyton(tmp_path / "dongle", eeg(None, 8)) as dongle:
        dongle.is_on = False
        words = "dongle is inserted but Cyton is off.*switched on"
        with read("cyton", dongle.port, tmp_path) as chunks, pytest.raises(InputError, match=words):
            next(chunks)


def test_a_port_that_another_program_has_open_is_refused(tmp_path):
    with ImitationCyton(tmp_path / "dongle", eeg(None, 8)) as dongle:
        descriptor = os.open(dongle.port, os.O_RDWR | os.O_NOCTTY)
        with subprocess.Popen(["cat"], stdin=subprocess.PIPE, pass_fds=[descriptor]) as other:
            os.close(descriptor)
            words = rf"is in use by cat \(process {other.pid}\)"
            with read("cyton", dongle.port, tmp_path) as chunks, pytest.raises(InputError, match=words):
                next(chunks)


def test_a_port_that_rtcx_reads_is_closed_to_other_programs_until_the_end(tmp_path):
    import fcntl

    def is_exclusive():
        # The flag is read, with TIOCGEXCL, because the system lets an administrator open the port anyway.
        return any(fcntl.ioctl(descriptor, 0x80045440, bytes(4)))

    with ImitationCyton(tmp_path / "dongle", eeg(None, 8)) as dongle:
        descriptor = os.open(dongle.port, os.O_RDWR | os.O_NOCTTY)
        with read("cyton", dongle.port, tmp_path) as chunks:
            next(chunks)
            assert is_exclusive()
        assert not is_exclusive()
        os.close(descriptor)


@pytest.mark.parametrize(
    "like", ["crown", "synthetic"], ids=["a board's own clock", "the system clock is set"]
)
def test_samples_are_stamped_on_arrival_if_the_drivers_clock_is_off(tmp_path, monkeypatch, like):
    has_arrival_times = find_board(like, None, (), ()).has_arrival_times
    # BrainFlow's stamps now seem 8 s behind this machine's clock.
    unix_time = time.time
    monkeypatch.setattr(time, "time", lambda: unix_time() + 8)
    with read("synthetic", None, tmp_path, has_arrival_times=has_arrival_times) as chunks:
        before = lsl.now()
        _, arrivals = next(chunks)
        assert before <= arrivals.min() <= arrivals.max() <= lsl.now()


def test_a_dongle_is_found_again_on_another_port_and_a_strangers_is_left_alone(name, tmp_path, monkeypatch):
    plugged_in, notices = [usb_port(tmp_path / "ttyUSB0", "OURS")], []
    monkeypatch.setattr(list_ports, "comports", lambda: list(plugged_in))
    with contextlib.ExitStack() as stack:
        first = stack.enter_context(ImitationCyton(tmp_path / "ttyUSB0", np.full((8, 256), 100.0)))
        board = find_board("cyton", first.port, SITES[:8], ())
        stack.enter_context(BoardConnection(board, name, notices.append, local=False)).keep_connected()
        inlet = subscribe(f"{name}-cyton")
        gather(inlet, len)
        first.unplug()
        stranger = stack.enter_context(ImitationCyton(tmp_path / "ttyUSB0", np.full((8, 256), 200.0)))
        stack.enter_context(ImitationCyton(tmp_path / "ttyUSB1", np.full((8, 256), 300.0)))
        plugged_in[:] = [usb_port(tmp_path / "ttyUSB0", "OTHER"), usb_port(tmp_path / "ttyUSB1", "OURS")]
        samples, _ = gather(inlet, lambda got: got and got[-1][0] > 150)
    assert samples[-1] == pytest.approx([300] * 8, abs=CYTON_STEP_UV)
    assert stranger.n_due == 0
    assert len(notices) == 1
    assert "has stopped sending" in notices[0]
