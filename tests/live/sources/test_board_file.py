"""`--board playback:NAME`, on files laid out as BrainFlow writes them."""

import codecs
import itertools

import numpy as np
import pytest
from brainflow.data_filter import DataFilter

from rtcx import Config, InputError, Live, read_recording
from rtcx.live import lsl
from rtcx.live.sources.board_file import read_rows
from rtcx.live.sources.boards import find_board
from tests.lab import noise

CYTON8 = Config.load("cyton8").source.channels


def board_rows(name, n_samples):
    """Return a board, and its rows with seeded EEG, a counter and even stamps."""
    board = find_board(f"playback:{name}", __file__, (), ())
    rows = np.zeros((board.n_rows, n_samples))
    rows[list(board.rows)] = noise(1, len(board.rows), n_samples).round(3)
    rows[board.counter_row] = np.arange(n_samples) % 256
    rows[board.time_row] = 1.7e9 + np.arange(n_samples) / board.sfreq
    return board, rows


@pytest.fixture
def play(start, name, tmp_path):
    """Write rows with BrainFlow, run on them to their end, and return the recording."""

    def play(board, rows, *options):
        DataFilter.write_file(np.ascontiguousarray(rows), str(tmp_path / "board.csv"), "w")
        source = ("--board", f"playback:{board.name}", "--port", tmp_path / "board.csv", *options)
        run = start("run", *source, "--record", tmp_path / "a.xdf", "--headless", "--prefix", name)
        assert run.wait(120) == 0, run.output
        assert "signal lost" not in run.output
        return read_recording(tmp_path / "a.xdf")

    return play


def test_every_sample_marker_and_loss_of_a_bursty_cyton_is_recorded(play):
    board, rows = board_rows("cyton", 1250)
    rows[board.time_row] = 1.7e9 + np.ceil(np.arange(1250) / 60) * 60 / 250
    rows[board.marker_row, [0, 500, 1249]] = 1, 2.5, 769
    rows = np.delete(rows, [*range(750, 900), 1050], axis=1)
    recording = play(board, rows, "--config", "cyton8")
    assert recording.channels == CYTON8
    assert not {"board", "port"} & recording.stored["source_options"].keys()
    np.testing.assert_array_equal(recording.data, rows[1:9])
    gaps = [(gap.sample, gap.duration) for gap in recording.gaps]
    assert gaps == [(750, pytest.approx(0.6, abs=0.02)), (900, pytest.approx(1 / 250))]
    markers = {event.label: event.onset for event in recording.events if event.label in ("1", "2.5", "769")}
    assert markers == pytest.approx({"1": 0, "2.5": 2, "769": 4.996}, abs=0.02)


def test_each_lost_packet_of_a_muse_is_a_gap_of_twelve_samples(play):
    numbers = np.delete(np.arange(70), range(15, 65, 5))
    board, rows = board_rows("muse-2", 12 * len(numbers))
    rows[board.counter_row] = np.repeat((numbers + 65_500) % 2**16, 12)
    # The driver spreads a packet's stamps evenly over the time since the packet before it.
    arrivals = 1.7e9 + np.r_[-1, numbers] * 12 / 256
    rows[board.time_row] = np.interp(np.arange(1, rows.shape[1] + 1) / 12, range(len(arrivals)), arrivals)
    recording = play(board, rows, "--channels", "C3,C4,Cz,Pz")
    assert [gap.sample for gap in recording.gaps] == [12 * packet for packet in range(15, 55, 4)]
    assert [gap.duration * 256 for gap in recording.gaps] == pytest.approx([12] * 10)


def test_ant_neuros_volts_become_microvolts(play):
    board, rows = board_rows("ant-neuro-ee-430", 512)
    samples_uv = rows[list(board.rows)].round()
    rows[list(board.rows)] = samples_uv * 1e-6
    np.testing.assert_allclose(play(board, rows, "--config", "cyton8").data, samples_uv, atol=1e-6)


@pytest.mark.filterwarnings("ignore::rtcx.InputWarning")
def test_a_change_in_lsls_clock_correction_is_not_a_lost_sample(name, tmp_path, monkeypatch):
    # On a busy machine, liblsl's estimate moves by a few milliseconds.
    corrections_s = itertools.cycle([0.0, 0.003])
    monkeypatch.setattr(lsl.ClockOffset, "seconds", lambda *_: next(corrections_s))
    np.savetxt(tmp_path / "a.csv", board_rows("cyton", 200)[1].T, delimiter="\t")
    source = {"board": "playback:cyton", "port": str(tmp_path / "a.csv"), "config": "cyton8"}
    with Live(**source, record=tmp_path / "a.xdf", prefix=name) as live:
        assert live.wait(60)
    recording = read_recording(tmp_path / "a.xdf")
    assert (recording.n_samples, len(recording.gaps)) == (200, 0)


def rows_of(path, content):
    path.write_bytes(content)
    return list(read_rows(find_board("playback:cyton", str(path), (), ())))


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\t", ",").encode(),
        lambda text: text.replace("\t", ";").replace(".", ",").encode(),
        lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode("utf-16"),
        lambda text: ("\n" + text + "40.0\t1.2").encode(),
    ],
    ids=["commas", "decimal commas", "Windows", "UTF-16", "cut short"],
)
def test_a_file_reads_alike_however_it_was_saved(tmp_path, save):
    samples = board_rows("cyton", 40)[1].T.tolist()
    text = "".join("\t".join(map(str, row)) + "\n" for row in samples)
    assert rows_of(tmp_path / "a.csv", save(text)) == samples


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"%OpenBCI Raw EEG Data\n" + b"0, " * 23 + b"0\n", "GUI's format.*--file"),
        (b"0\t" * 31 + b"0\n", "lines of 24 numbers"),
        (b"", "lines of 24 numbers"),
        (bytes(range(256)) * 100, "lines of 24 numbers"),
    ],
    ids=["GUI", "another board", "empty", "binary"],
)
def test_another_kind_of_file_is_refused(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        rows_of(tmp_path / "a.txt", content)
