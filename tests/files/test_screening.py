"""Which columns are EEG, and which are cues, by their values."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtcx.errors import InputError
from rtcx.files.read import read_recording
from tests.files import samples
from tests.files.samples import UNIX_S, eeg, read_noting, saved, table

N = 2000
AT = np.arange(N)
DATA = eeg(8, N)
NOISE = np.random.default_rng(0).normal(size=(6, N))
PULSES = np.where(AT == 1000, 2, 0) + np.where(AT == 1500, 1, 0)
NO_EEG = {
    "packet counter": [AT % 32],
    "counter in twos": [AT * 2 % 256],
    "repeated counter": [AT // 2 % 101],
    "time in each epoch": [AT % 250 * 0.004, AT],
    "score in each second": [np.array([58, 59, 31, 77, 40, 64, 22, 70])[AT // 250]],
    "trial number": [AT // 300 + 1],
    "accelerometer in g": NOISE[:3] * 0.01 + [[0.1], [0.9], [-0.4]],
    "accelerometer at a tenth of the rate": (NOISE[:3] * 0.01 + [[0], [0], [9.8]]) * (AT % 10 == 0),
    "Unicorn": [
        *(NOISE[:3] * 0.01 + [[0], [1], [0]]),
        *NOISE[3:] * 4,
        100 - 7 * (AT > 900),
        AT + 1,
        AT != 77,
    ],
}
ELECTRODES = {
    "flat": 0 * AT,
    "railed": 187500 + 0 * AT,
    "between the rails": np.where(AT // 400 % 2, 187500, -187500),
    "at the rail of 10 bits": np.where(AT % 900 < 5, 1022, 1023),
    "quantised": np.round(NOISE[0] * 0.7),
    "flickering": np.round(NOISE[0] * 0.2),
    "dead at first": NOISE[0] * 20 * (AT > 1900),
    "drifting": AT * 0.5 + NOISE[0] * 5,
    "quiet": NOISE[0] * 0.3,
}


@pytest.fixture
def write(tmp_path):
    return lambda rows, names=(): saved(tmp_path / "run.csv", table([names, *zip(*rows, strict=True)]))


def cues(recording):
    return [(event.onset, event.label) for event in recording.events]


@pytest.mark.parametrize("name", NO_EEG)
def test_column_that_is_no_eeg_is_named_as_left_out(write, name):
    recording = read_recording(write([*DATA, *np.array(NO_EEG[name], float)]), sfreq=250)
    np.testing.assert_array_equal(recording.data, DATA)
    assert set(recording.left_out) == {f"column {9 + at}" for at in range(len(NO_EEG[name]))}
    assert recording.events == ()


@pytest.mark.parametrize("name", ELECTRODES)
def test_poor_electrode_is_still_eeg_wherever_it_lies(tmp_path, name):
    for at in (0, 3, 7):
        data = DATA.copy()
        data[at] = ELECTRODES[name]
        np.save(tmp_path / "a.npy", np.vstack([data, UNIX_S + AT / 250]))
        recording = read_recording(tmp_path / "a.npy")
        np.testing.assert_array_equal(recording.data, data)
        assert recording.events == ()


def test_real_eeg_with_its_labels_removed_keeps_every_channel(data, tmp_path):
    for path in (*(data / "openbci").glob("day?_run1.xdf"), next((data / "eegmmidb").rglob("*R04.edf"))):
        values = read_noting(path)[0].data
        np.save(tmp_path / "a.npy", values)
        assert len(read_noting(tmp_path / "a.npy", sfreq=125)[0].channels) == len(values)


@pytest.mark.parametrize("names", [(), (*"abcdefgh", "Direction"), (*(f"ch{n}" for n in range(9)),)])
@pytest.mark.parametrize("blank", [0, ""])
def test_codes_that_come_late_are_cues_under_any_name(write, names, blank):
    if blank == "" and "ch8" in names:
        names = (*names[:8], "code")
    recording = read_recording(write([*DATA, [code or blank for code in PULSES]], names), sfreq=250)
    np.testing.assert_array_equal(recording.data, DATA)
    assert cues(recording) == [(4, "2"), (6, "1")]


def test_unused_marker_column_before_the_time_is_no_ninth_electrode(write):
    assert len(read_recording(write([*DATA, 0 * AT, UNIX_S + AT / 250])).channels) == 8


def test_words_are_cues_unless_they_never_change_or_never_repeat(write):
    words = [["Ann"] * N, [f"row {n}" for n in AT], np.where(AT // 500 % 2, "Left", "Rest")]
    recording = read_recording(write([DATA[0], *words], ("C3", "who", "note", "Direction")), sfreq=250)
    assert cues(recording) == [(0, "Rest"), (2, "Left"), (4, "Rest"), (6, "Left")]
    assert recording.left_out == ("who", "note", "Direction")


def test_codes_of_two_columns_keep_their_names(write):
    recording = read_recording(write([DATA[0], PULSES, 1 * (AT > 1749)], ("C3", "hand", "eyes")), sfreq=250)
    assert cues(recording) == [(4, "hand/2"), (6, "hand/1"), (7, "eyes/1")]


@given(
    labels=st.lists(st.sampled_from(["left", "right", "0", "1"]), min_size=2, max_size=5),
    by_time=st.booleans(),
)
def test_each_stacked_trial_is_a_cue(tmp_path_factory, labels, by_time):
    at = np.arange(60 * len(labels))
    rows = zip(at % 60 / 100 if by_time else at // 60, DATA[0], np.repeat(labels, 60), strict=False)
    path = saved(
        tmp_path_factory.getbasetemp() / "trials.csv",
        table([("time" if by_time else "trial", "C3", "label"), *rows]),
    )
    expected = [] if set(labels) == {"0"} else labels
    assert [event.label for event in read_noting(path, sfreq=100)[0].events] == expected


def test_channels_named_as_before_the_codes_were_known_still_fit(write):
    path = write([*DATA[:2], PULSES, UNIX_S + AT / 250])
    assert (
        read_recording(path, channels="C3,C4,-").channels == read_recording(path, channels="C3,C4").channels
    )
    assert "without column 1" in read_noting(write([PULSES, *DATA[:2]]), sfreq=250, channels="C3=2")[1]


def test_unknown_board_says_which_columns_look_like_eeg(write):
    path = write([AT % 256, *DATA[:4], 0 * AT + 90, UNIX_S + AT / 250, PULSES])
    with pytest.raises(InputError, match="Columns 2, 3, 4, 5 look like EEG"):
        read_recording(path)
    recording = read_recording(path, channels="TP9,AF7,AF8,TP10")
    np.testing.assert_array_equal(recording.data, DATA[:4])
    assert cues(recording) == [(4, "2"), (6, "1")]


@pytest.mark.parametrize("labels", [None, ["C3", "Cz", "C4"]])
@pytest.mark.parametrize("separator", [",", "\t", " ", ";"])
def test_table_on_its_side_is_turned(tmp_path, labels, separator):
    data = eeg(3, 25_000 if labels and separator == "," else 300)
    text = table(
        ([label, *row] for label, row in zip(labels, data, strict=True)) if labels else data, separator
    )
    path = saved(
        tmp_path / "a.csv", "Sampling rate: 250 Hz\n" + (text.replace(".", ",") if separator == ";" else text)
    )
    recording, warnings = read_noting(path)
    np.testing.assert_array_equal(recording.data, data)
    assert (recording.sfreq, list(recording.channels)) == (250, labels or ["ch1", "ch2", "ch3"])
    assert "taking rows for channels" in warnings


def test_table_with_a_trial_in_each_row_gets_a_warning(write):
    assert "each row were a trial" in read_noting(write(eeg(80, 300).cumsum(axis=0).round(2)), sfreq=250)[1]


def test_common_reference_is_dropped_from_a_label_only_where_it_must_be(tmp_path):
    path = saved(tmp_path / "a.edf", samples.edf(eeg(), ("EEG C3-Pz", "EEG Cz-Pz", "EEG C4-Pz")))
    assert read_recording(path, channels="C4,C3").channels == ("EEG C4-Pz", "EEG C3-Pz")
    assert read_recording(path, channels="C4").channels == ("C4",)


@pytest.mark.parametrize(("n_eeg", "sensors"), [(8, 0), (8, 3), (20, 3), (32, 4)])
def test_enobio_is_in_nanovolts_and_takes_its_names_from_the_info_file(tmp_path, n_eeg, sensors):
    path = saved(tmp_path / "a.easy", samples.enobio(eeg(n_eeg), sensors))
    recording = read_recording(path)
    np.testing.assert_allclose(recording.data, eeg(n_eeg))
    assert (recording.sfreq, cues(recording), len(recording.left_out)) == (500, [(0.1, "7")], sensors + 2)
    montage = "".join(f"\tChannel {n + 1}: {'EOG' if n == 1 else f'C{n}'}\r\n" for n in range(n_eeg))
    saved(
        tmp_path / "a.info", f"Number of EEG channels: {n_eeg}\r\nEEG units: nV\r\nEEG montage: \r\n{montage}"
    )
    assert read_recording(path).channels[:2] == ("C0", "C2")


def test_a_trigger_column_that_stayed_zero_is_no_ninth_electrode_but_a_dead_eighth_is_kept(write):
    np.testing.assert_array_equal(read_recording(write([*DATA, 0 * AT]), sfreq=250).data, DATA)
    assert len(read_recording(write([*DATA[:7], 0 * AT]), sfreq=250).channels) == 8
