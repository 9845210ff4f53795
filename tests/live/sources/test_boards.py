"""Boards through BrainFlow. Only its synthetic board is opened here, which touches no hardware."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtcx import Config, InputError, read_recording
from rtcx.channels.montage import CYTON_WIRING, MOTOR22, poor_montage_warning
from rtcx.live.sources.board_driver import explain_failure
from rtcx.live.sources.boards import find_board
from rtcx.live.sources.packet_counter import PacketClock, PacketCounter
from tests.commands import wait_until
from tests.lab import subscribe

CYTON8 = Config.load("cyton8").source.channels
COUNTERS = {
    "cyton": (250, lambda index: index % 256),
    "cyton-daisy": (125, lambda index: 2 * index % 256),
    "ganglion": (200, lambda index: 101 + index // 2 % 100),
    "unicorn": (250, lambda index: index + 1),
}


def described(name, channels=(), config_channels=()):
    return find_board(f"playback:{name}", __file__, channels, config_channels)


def test_a_few_names_pick_from_the_configs_wiring_and_not_from_the_boards_default():
    board, wired = described("cyton", ["C3", "C4"], CYTON8), described("cyton", (), CYTON8)
    assert board.labels == ("C3", "C4")
    assert board.rows == tuple(wired.rows[CYTON8.index(name)] for name in board.labels)
    assert board.rows != described("cyton", ["C3", "C4"]).rows
    with pytest.raises(InputError, match="O1"):
        described("cyton", ["C3", "C4", "O1"], CYTON8)


@given(st.sampled_from(list(COUNTERS)), st.integers(1, 900), st.floats(0.001, 0.5), st.integers(1, 40))
def test_stamps_skip_just_what_was_lost_however_the_samples_arrive(name, n_packets, burst_s, size):
    sfreq, number = COUNTERS[name]
    counter = described(name).counter
    n_lost = counter.samples * n_packets
    # The counter cannot show whole turns, nor tell one short of them from a repeated number.
    if n_packets % (counter.cycle // counter.step) in (0, counter.cycle // counter.step - 1):
        n_lost += 2 * counter.samples
    index = np.delete(np.arange(2000 + n_lost), slice(1000, 1000 + n_lost))
    arrivals = 50 + np.ceil(index / sfreq / burst_s + 1e-9) * burst_s
    clock = PacketClock(counter, sfreq)
    parts = [slice(start, start + size) for start in range(0, 2000, size)]
    stamps = np.concatenate([clock.stamps(number(index[part]), arrivals[part]) for part in parts])
    np.testing.assert_allclose(stamps[500:], 50 + index[500:] / sfreq, rtol=0, atol=0.03)
    assert np.round(np.diff(stamps) * sfreq).max() - 1 == pytest.approx(n_lost, abs=1)


def test_a_loss_of_a_whole_turn_shows_once_the_stream_stays_late():
    index = np.delete(np.arange(4000), slice(1000, 1256))
    stamps = PacketClock(PacketCounter(), 250).stamps(index % 256, index / 250)
    np.testing.assert_allclose(stamps[-1000:], index[-1000:] / 250, rtol=0, atol=0.01)


def test_a_board_whose_clock_is_slow_has_no_gaps():
    index = np.arange(60_000)
    stamps = PacketClock(PacketCounter(), 250).stamps(index % 256, index / 248)
    np.testing.assert_allclose(stamps, index / 248, rtol=0, atol=0.001)


def test_half_a_daisy_sample_lost_is_no_loss():
    numbers = np.array([0, 2, 2, 6, 8])
    stamps = PacketClock(PacketCounter(step=2), 125).stamps(numbers, np.array([0, 1, 1, 1, 1]) / 10)
    np.testing.assert_allclose(np.diff(stamps) * 125, 1, atol=0.01)


def test_a_cyton_is_labelled_as_the_user_wired_it():
    assert (described("cyton").labels, described("cyton").wiring_is_assumed) == (CYTON_WIRING, True)
    assert described("cyton", config_channels=CYTON8).labels == CYTON8
    rewired = described("cyton", CYTON_WIRING[::-1])
    assert (rewired.labels, rewired.rows) == (CYTON_WIRING[::-1], tuple(range(1, 9)))
    assert described("cyton", ["C3=7", "C4=8"]).rows == (7, 8)
    assert described("unicorn", config_channels=CYTON8).labels[:2] == ("Fz", "C3")
    with pytest.raises(InputError, match="config names 8 channels"):
        described("cyton-daisy", config_channels=CYTON8)


@pytest.mark.parametrize(
    ("name", "port", "words"),
    [
        ("cython", None, "Did you mean 'cyton'"),
        ("streaming", None, "no board 'streaming'"),
        ("emotibit", None, "measures no EEG"),
        ("cyton", None, "needs --port"),
        pytest.param(
            "cyton-daisy",
            "/dev/absent",
            "no port /dev/absent",
            marks=pytest.mark.skipif(sys.platform == "win32", reason="no /dev"),
        ),
        ("playback:cyton", "absent.csv", "give --port a file"),
    ],
)
def test_a_slip_is_refused_before_anything_is_opened(name, port, words):
    with pytest.raises(InputError, match=words):
        find_board(name, port, (), ())


def test_a_port_is_known_by_its_form():
    forms = {
        "00:11:22:aa:bb:cc": {"mac_address": "00:11:22:aa:bb:cc"},
        "127.0.0.1:6677": {"ip_address": "127.0.0.1", "ip_port": 6677},
        "UN-2021.05.36": {"serial_number": "UN-2021.05.36"},
    }
    assert {port: find_board("synthetic", port, (), ()).parameters for port in forms} == forms


def test_without_brainflow_the_message_gives_the_command():
    script = "import sys, rtcx.cli; sys.modules['brainflow'] = None; rtcx.cli.main()"
    done = subprocess.run(
        [sys.executable, "-c", script, "run", "--board", "synthetic"], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "pip install brainflow" in done.stderr


def test_only_a_montage_that_misses_the_motor_strip_is_called_poor():
    assert "cyton8" in poor_montage_warning(CYTON_WIRING)
    assert poor_montage_warning(Config.load("cyton16").source.channels)
    assert not poor_montage_warning(described("unicorn").labels)
    assert not any(map(poor_montage_warning, [CYTON8, Config.load("daisy16").montage, MOTOR22, ["E1", "E2"]]))


def board_process(run):
    return next((each for each in run.children() if "board_process" in " ".join(each.cmdline())), None)


def test_the_synthetic_board_is_recorded_and_comes_back_after_its_process_dies(start, name, tmp_path):
    run = start("run", "--board", "synthetic", "--record", tmp_path / "a.xdf", "--headless", "--prefix", name)
    run.says("Reading")
    assert subscribe(f"{name}-features").pull_sample(60)[1]
    board_process(run).kill()
    run.says("The signal is back")
    successor = board_process(run)
    run.terminate()
    assert run.wait(60) == 0
    wait_until(lambda: not successor.is_running())
    assert run.output.count("The board synthetic") == 1
    recording = read_recording(tmp_path / "a.xdf")
    assert (recording.sfreq, recording.channels[:4]) == (250, ("Fz", "C3", "Cz", "C4"))
    assert recording.stored["simulated"]


def test_both_ganglions_detect_their_firmware():
    boards = find_board("ganglion", __file__, (), ()), find_board("ganglion-native", None, (), ())
    assert [board.parameters["other_info"] for board in boards] == ["fw:auto"] * 2


@pytest.mark.parametrize(
    ("platform", "exit_code", "logged", "words"),
    [
        ("darwin", 14, "UnicornBoard doesnt support MacOS.", "(UnicornBoard doesnt support MacOS). Send the"),
        ("linux", 17, "Failed to load library", "apt install libbluetooth3"),
        ("win32", 7, "Unicorn not found", "(Unicorn not found). Check that it is switched on"),
        ("linux", 13, "ip port is empty", "IP:PORT"),
        ("linux", 2, "No BLE adapters found", "computer's Bluetooth"),
        ("linux", 7, "board doesnt send welcome characters! Msg: \x1b[2J", "\\x1b[2J). Check that --port is"),
    ],
)
def test_a_drivers_failure_gives_the_cause_from_its_log(monkeypatch, platform, exit_code, logged, words):
    monkeypatch.setattr(sys, "platform", platform)
    log = f"[2026-01-01 12:00:00.000] [board_logger] [error] {logged}\n"
    assert words in explain_failure("unicorn", exit_code, log * 2)


def test_of_a_drivers_warnings_only_disabled_bluetooth_is_a_cause():
    log = (
        "[warning] mac address is not specified\n[warning] Probably bluetooth is disabled.\n[error] No Muse\n"
    )
    assert "(Probably bluetooth is disabled; No Muse). Check that this" in explain_failure("muse-2", 7, log)
