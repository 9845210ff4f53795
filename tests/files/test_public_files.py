"""Real files of each format, against the values that independent readers gave."""

import json
from collections import Counter

import numpy as np
import pytest
import pyxdf

from rtcx.errors import InputError
from tests.files.samples import read_noting

GDF = "gdf/record-[2012.07.06-19.02.16].gdf"
# The name, the number of EEG channels, and what the warning says.
READ_BY_MNE = [
    ("edf/test_uneven_samp.edf", 1, "mixes sampling rates"),
    ("edf/test_edf_stim_channel.edf", 20, ""),
    ("edf/short_psg.edf", 2, ""),
    ("bdf/test.bdf", 69, ""),
    ("bdf/test_bdf_stim_channel.bdf", 3, ""),
    ("bdf/test_generator_datarec_generator_2.bdf", 1, "mixes sampling rates"),
    (GDF, 8, "With --unit mV"),
    ("fif/test_bin_raw.fif", 32, ""),
    ("brainvision/test.vhdr", 26, ""),
    ("brainvision/test_units.vhdr", 26, ""),
    ("brainvision/testv2.vhdr", 32, "3 events outside"),
    ("brainvision/test_old_layout_latin1_software_filter.vhdr", 25, ""),
]


@pytest.fixture(scope="module")
def truth(data):
    return json.loads((data / "formats" / "truth.json").read_text(encoding="utf-8"))["files"]


@pytest.mark.parametrize(("name", "n_eeg", "warning"), READ_BY_MNE)
def test_binary_file_agrees_with_mne(data, truth, name, n_eeg, warning):
    recording, warnings = read_noting(data / "formats" / name)
    expected = truth[name]["mne"]
    assert (recording.sfreq, recording.n_samples) == (expected["rate"], expected["n_samples"])
    assert len(recording.channels) == n_eeg
    assert [label for label in expected["channels"] if label in recording.channels] == list(
        recording.channels
    )
    assert warning in warnings if warning else not warnings
    for label, row in zip(recording.channels[:3], recording.data, strict=False):
        np.testing.assert_allclose(row[:5] / 1e6, expected["first_values_SI"][label], rtol=1e-6, atol=1e-15)
    last = expected["last_values_SI"][recording.channels[0]]
    np.testing.assert_allclose(recording.data[0, -3:] / 1e6, last, rtol=1e-6, atol=1e-14)


@pytest.mark.parametrize("name", [GDF, "brainvision/test.vhdr", "brainvision/testv2.vhdr"])
def test_annotations_agree_with_mne(data, truth, name):
    events = read_noting(data / "formats" / name)[0].events
    expected = truth[name]["mne"]["annotations_onset_duration_text"]
    assert Counter(event.label for event in events) == expected["counts"]
    for event, (onset, duration, label) in zip(events, expected["first"], strict=False):
        assert event == (pytest.approx(onset), pytest.approx(duration), label)


@pytest.mark.parametrize("name", ["bdf/test.bdf", "bdf/test_bdf_stim_channel.bdf", "fif/test_bin_raw.fif"])
def test_trigger_channel_agrees_with_mne(data, truth, name):
    recording, _ = read_noting(data / "formats" / name)
    found = [[round(event.onset * recording.sfreq), int(event.label)] for event in recording.events]
    assert found == truth[name]["mne"]["stim_events_sample_code"]["first"]


def test_duplicate_labels_stay_as_stored_and_can_be_picked_by_number(data, truth):
    name = "edf/duplicate_channel_labels.edf"
    signals = truth[name]["header_and_native_samples"]["signals"]
    recording, _ = read_noting(data / "formats" / name)
    assert list(recording.channels) == [signal["label"] for signal in signals]
    np.testing.assert_allclose(recording.data[:, :3], [signal["first_physical"] for signal in signals])
    picked, _ = read_noting(data / "formats" / name, channels=["F1=3"])
    np.testing.assert_array_equal(picked.data, recording.data[2:])


def test_each_rate_of_a_mixed_file_can_be_read_unresampled(data, truth):
    name = "bdf/test_generator_datarec_generator_2.bdf"
    for signal in truth[name]["header_and_native_samples"]["signals"]:
        recording, _ = read_noting(data / "formats" / name, channels=[signal["label"]])
        assert (recording.sfreq, recording.n_samples) == (signal["rate"], signal["n_samples"])
        np.testing.assert_allclose(recording.data[0, :3], signal["first_physical"])


@pytest.mark.parametrize("name", ["gui_v4_8ch.txt", "gui_v5_sample_8ch.txt", "gui_v6_sample_8ch.txt"])
def test_openbci_file_agrees_with_its_rows(data, truth, name):
    recording, warnings = read_noting(data / "formats" / "openbci" / name)
    expected = truth[f"openbci/{name}"]["text"]
    assert (recording.sfreq, recording.n_samples) == (expected["rate"], expected["n_samples"])
    assert list(recording.channels) == (expected["channels"] or [f"ch{n}" for n in range(1, 9)])
    assert recording.data.T[[0, 1, 2, -1]].tolist() == expected["first_rows"] + expected["last_row"]
    assert (recording.gaps, recording.events, warnings) == ((), (), "")


def test_mind_monitor_at_one_row_a_second_is_refused_with_the_setting_to_change(data, truth):
    path = data / "formats" / "muse" / "mindmonitor_1hz.csv"
    with pytest.raises(InputError, match=r"too few for raw EEG.*Constant"):
        read_noting(path)
    recording, _ = read_noting(path, sfreq=1)
    expected = truth["muse/mindmonitor_1hz.csv"]["text"]
    assert (list(recording.channels), recording.n_samples) == (expected["channels"], expected["n_samples"])
    assert recording.data.T[:3].tolist() == expected["first_rows"]


@pytest.mark.parametrize("name", ["minimal", "clock_resets", "twochannel_string_marker"])
def test_xdf_agrees_with_pyxdf(data, name):
    path = data / "formats" / "xdf" / f"{name}.xdf"
    recording, _ = read_noting(path)
    streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    signal, markers = sorted(streams, key=lambda stream: stream["info"]["type"] != ["EEG"])
    np.testing.assert_array_equal(recording.data.T, signal["time_series"])
    assert [event.label for event in recording.events] == [
        text for row in markers["time_series"] for text in row
    ]
    if name == "clock_resets":
        (gap,), stamps = recording.gaps, signal["time_stamps"]
        assert (gap.sample, gap.duration) == (12876, pytest.approx(stamps[12876] - stamps[12875], abs=0.3))
        onsets = np.arange(len(stamps)) / 100 + gap.duration * (np.arange(len(stamps)) >= gap.sample)
        expected = np.interp(markers["time_stamps"], stamps, onsets)
        np.testing.assert_allclose([event.onset for event in recording.events], expected, atol=0.01)


def test_xdf_with_no_eeg_lists_its_streams_and_gives_the_one_named(data):
    path = data / "formats" / "xdf" / "empty_streams.xdf"
    with pytest.raises(InputError, match=r"no EEG stream.*'ctrl'.*--stream"):
        read_noting(path)
    assert read_noting(path, stream="4")[0].data.tolist() == [list(range(10))]


def test_one_number_a_line_needs_only_the_rate(data):
    path = data / "bonn" / "N001.TXT"
    with pytest.raises(InputError, match="--sfreq"):
        read_noting(path)
    recording, warnings = read_noting(path, sfreq=173.61)
    np.testing.assert_array_equal(recording.data, [np.loadtxt(path)])
    assert (recording.channels, warnings) == (("ch1",), "")
