import dataclasses
import json
import shutil
import tracemalloc
from contextlib import nullcontext
from datetime import UTC, datetime
from pathlib import Path

import edfio
import mne
import mne_bids
import numpy as np
import pytest
import pyxdf
from hypothesis import given
from hypothesis import strategies as st

from rtcx import InputError, InputWarning, Recording, markers, read_recording
from rtcx.files import to_mne
from rtcx.files.export.bids import write_bids
from rtcx.files.export.bids_runs import plan_runs
from rtcx.files.export.single import staged, write_recording
from rtcx.files.xdf import writer
from tests.commands import rtcx
from tests.files.samples import read_noting

SFREQ = 125
LABELS = ["left", "769", "é, b: <c>"]
# At 125 Hz, onsets such as 1001 / 125 fall short of their sample when multiplied back.
ON_SAMPLES = [10, 1001, 1400]


@pytest.fixture(autouse=True)
def _quiet_mne():
    with mne.use_log_level("error"):
        yield


@pytest.fixture
def recording():
    """With an electrode's offset, 0.4 s lost before sample 500, and a break before sample 1200."""
    data = np.random.default_rng(0).normal(20_000, 20, (4, 1450))
    events = [
        (at / SFREQ + 0.4 * (at >= 500), 0.2, label) for at, label in zip(ON_SAMPLES, LABELS, strict=True)
    ]
    names = ["C3..", "EEG T5-Ref", "Aux 1", "EOG"]
    return Recording.from_array(data, SFREQ, names, events=events, gaps=[(500, 0.4), (1200, 0.0)])


def assert_same(raw, recording, atol_uv):
    """Once MNE has dropped what is marked as bad, the samples and the cues on them are the recording's."""
    assert (raw.info["sfreq"], raw.ch_names) == (recording.sfreq, list(recording.channels))
    measured = raw.get_data(reject_by_annotation="omit") * 1e6
    np.testing.assert_allclose(measured, recording.data, rtol=0, atol=atol_uv)
    notes = {note["description"].removeprefix("Comment/"): note for note in raw.annotations}
    for _, duration, label in recording.events:
        assert notes[label]["duration"] == pytest.approx(duration, abs=1e-5)
    assert [round(notes[label]["onset"] * SFREQ) for label in LABELS] == [10, 1051, 1450]
    assert round(notes["BAD boundary"]["onset"] * SFREQ) == 1250


def test_a_raw_has_the_samples_cues_types_and_positions(recording):
    raw = recording.to_mne()
    assert_same(raw, recording, 1e-9)
    assert raw.get_channel_types() == ["eeg", "eeg", "eeg", "eog"]
    standard = mne.create_info(["C3", "P7"], SFREQ, "eeg").set_montage("colin27_1005")
    for ours, theirs in zip(raw.info["chs"], standard["chs"], strict=False):
        np.testing.assert_allclose(ours["loc"][:3], theirs["loc"][:3])


@given(st.dictionaries(st.integers(1, 299), st.floats(0, 0.2), max_size=30), st.integers(0, 299))
def test_through_any_gaps_a_cue_stays_on_its_sample_and_time_does_not_drift(gaps, sample):
    onset = sample / SFREQ + sum(seconds for first, seconds in gaps.items() if first <= sample)
    counting = 1 + np.arange(300.0)
    raw = Recording.from_array(counting, SFREQ, events=[(onset, 0, "cue")], gaps=gaps.items()).to_mne()
    (cue,) = (note["onset"] for note in raw.annotations if note["description"] == "cue")
    assert abs(cue - onset) <= 0.5 / SFREQ + 1e-5
    assert raw.get_data()[0, round(cue * SFREQ)] * 1e6 == pytest.approx(counting[sample])


@pytest.mark.parametrize("gaps", [[], [(1, 0.1), (125, 0.0), (126, 2.0), (300, 1.0), (999, 0.008)]])
def test_fif_is_written_block_by_block_and_equals_the_file_that_mne_saves(tmp_path, monkeypatch, gaps):
    monkeypatch.setattr(to_mne, "_BLOCK_VALUES", 300)
    data = np.random.default_rng(0).normal(0, 20, (2, 1000))
    recording = Recording.from_array(data, SFREQ, ["C3", "C4"], events=[(3, 1, "left")], gaps=gaps)
    whole = recording.to_mne()
    np.testing.assert_allclose(whole.get_data()[whole.get_data() != 0].reshape(2, -1) * 1e6, data)
    whole.save(tmp_path / "whole_raw.fif", fmt="double")
    write_recording(recording, tmp_path / "a.fif")
    assert (tmp_path / "a.fif").read_bytes() == (tmp_path / "whole_raw.fif").read_bytes()


def test_fif_export_never_holds_the_whole_recording(tmp_path, monkeypatch):
    monkeypatch.setattr(to_mne, "_BLOCK_VALUES", 2**15)
    recording = Recording.from_array(np.ones((8, 2**18)), 2**12)
    tracemalloc.start()
    write_recording(recording, tmp_path / "a.fif")
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < (tmp_path / "a.fif").stat().st_size / 2


def test_a_nights_pause_is_cut_out_and_said_to_be():
    recording = Recording.from_array(np.ones(250), SFREQ, events=[(1e9 + 1.6, 0, "cue")], gaps=[(100, 1e9)])
    with pytest.warns(InputWarning, match="too long to fill"):
        raw = recording.to_mne()
    assert raw.n_times == 250
    assert raw.annotations.onset.tolist() == pytest.approx([0.8, 0.8, 1.6])


@pytest.mark.parametrize(
    ("suffix", "atol_uv"), [(".fif", 1e-9), (".vhdr", 0.003), (".edf", 0.003), (".bdf", 0.003)]
)
def test_each_format_reads_back_and_is_never_overwritten(recording, tmp_path, suffix, atol_uv):
    written = write_recording(recording, tmp_path / "new" / f"a{suffix}")
    assert sorted((tmp_path / "new").iterdir()) == written
    raw = mne.io.read_raw(written[0].with_suffix(suffix), preload=True)
    raw.annotations.rename(
        {label: label.removeprefix("Comment/").rstrip("/") for label in raw.annotations.description}
    )
    assert_same(raw, recording, atol_uv)
    again = read_recording(written[0].with_suffix(suffix))
    assert np.array(again.gaps) == pytest.approx(np.array(recording.gaps))
    assert [markers.meaning(event.label) for event in again.events[:2]] == ["left", "left"]
    for other in written[1:]:
        other.unlink()
    written[0].write_text("mine")
    with pytest.raises(InputError, match="never overwrites"):
        write_recording(recording, tmp_path / "new" / f"a{suffix}")
    assert [file.read_text() for file in (tmp_path / "new").iterdir()] == ["mine"]


def test_edf_marks_missing_values_and_says_when_its_steps_are_coarse(tmp_path):
    data = np.random.default_rng(0).normal(0, 20, (2, 250))
    data[0, 50:75], data[1, 7] = np.nan, 187_500
    with pytest.warns(InputWarning, match="C4 moves in steps of 2.9 µV"):
        write_recording(Recording.from_array(data, SFREQ, ["C3", "C4"]), tmp_path / "a.edf")
    assert edfio.read_edf(tmp_path / "a.edf").annotations == (edfio.EdfAnnotation(0.4, 0.2, "BAD_NAN@@C3"),)
    with pytest.raises(InputError, match="16 ASCII"):
        write_recording(Recording.from_array(data, SFREQ, ["C3", "Ω"]), tmp_path / "b.edf")
    assert [file.name for file in tmp_path.iterdir()] == ["a.edf"]


def export_bids(recordings, root, subject, session, task):
    return write_bids(plan_runs(recordings, [], subject, session, task), root)


def read_run(root, **entities):
    return mne_bids.read_raw_bids(mne_bids.BIDSPath(root=root, datatype="eeg", **entities))


def test_bids_reads_back_and_takes_more_people_without_changing_a_line(recording, tmp_path):
    session = dataclasses.replace(recording, stored={"protocol": "self-paced", "simulated": True})
    export_bids([session, session], tmp_path, "01", None, None)
    assert_same(read_run(tmp_path, subject="01", task="selfpaced", run="02"), recording, 0.003)
    again = read_recording(next(tmp_path.rglob("*.vhdr")))
    assert [event.label for event in again.events] == LABELS
    np.testing.assert_allclose(again.gaps, recording.gaps)
    assert "Simulated" in json.dumps([file.read_text() for file in tmp_path.rglob("*_eeg.json")])
    before = {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()}
    for subject, day in (("01", None), ("01", "2"), ("../x", None)):
        with pytest.raises(InputError):
            export_bids([recording], tmp_path, subject, day, None)
    export_bids([recording], tmp_path, "sub-02", "1", "imagery")
    assert_same(read_run(tmp_path, subject="02", session="1", task="imagery", run="01"), recording, 0.003)
    assert all(file.read_bytes().startswith(content) for file, content in before.items())
    assert [file.name for file, content in before.items() if file.read_bytes() != content] == [
        "participants.tsv"
    ]


def test_a_sessions_folder_is_read_back_by_mne_bids_as_pyxdf_reads_the_recording(tmp_path):
    (folder := tmp_path / "session").mkdir()
    path = shutil.copy(Path(__file__).parents[1] / "release" / "files" / "gaps.xdf", folder)
    done = rtcx("export", folder, "--out", tmp_path / "bids", "--task", "imagery")
    assert (done.returncode, done.stderr) == (0, "")
    raw = read_run(tmp_path / "bids", subject="01", task="imagery", run="01")
    streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False, synchronize_clocks=False)
    eeg, cues = (next(s for s in streams if s["info"]["type"] == [kind]) for kind in ("EEG", "Markers"))
    # It was recorded in steps of 0.1 µV.
    np.testing.assert_allclose(
        raw.get_data(reject_by_annotation="omit").T * 1e6, eeg["time_series"] / 10, atol=1e-4
    )
    notes = raw.annotations[raw.annotations.description != "BAD_ACQ_SKIP"]
    ours = [note["onset"] for note in notes if note["description"] in ("left", "right")]
    theirs = [
        at
        for at, (label,) in zip(cues["time_stamps"], cues["time_series"], strict=True)
        if label in ("left", "right")
    ]
    assert ours == pytest.approx(np.array(theirs) - eeg["time_stamps"][0], abs=1 / SFREQ)
    assert sorted(notes.description) == sorted(label for (label,) in cues["time_series"])


def test_a_simulated_recording_is_still_known_as_one_after_mne(recording):
    rehearsal = dataclasses.replace(recording, stored={"simulated": True})
    assert read_recording(rehearsal.to_mne()).stored["simulated"]
    assert not read_recording(recording.to_mne()).stored


FORMATS = [".fif", ".vhdr", ".edf", ".bdf", "bids"]


def exported(recording, folder, kind):
    if kind == "bids":
        return export_bids([recording], folder / "bids", "01", None, "x")[0][1]
    write_recording(recording, path := folder / f"a_raw{kind}")
    return path


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
@pytest.mark.parametrize("sfreq", [173.61, 255.98, 128.5, 499.7071, 1000 / 3])
def test_edf_keeps_a_fractional_rate_and_times_its_records_exactly(tmp_path, suffix, sfreq):
    data = np.random.default_rng(0).normal(0, 15, (3, 3472))
    recording = Recording.from_array(data, sfreq, ["C3", "Cz", "C4"], events=[(3000 / sfreq, 0, "left")])
    path = exported(recording, tmp_path, suffix)
    raw, again = mne.io.read_raw(path), read_recording(path)
    assert (raw.info["sfreq"], again.sfreq) == pytest.approx((sfreq, sfreq), rel=1e-8)
    for microvolts in (raw.get_data(reject_by_annotation="omit") * 1e6, again.data):
        np.testing.assert_allclose(microvolts, data, rtol=0, atol=0.002)
    assert (again.gaps, round(again.events[0].onset * sfreq, 3)) == ((), 3000)
    assert (edfio.read_bdf if suffix == ".bdf" else edfio.read_edf)(path).is_continuous


@pytest.mark.parametrize("level", [0, -9.9999999, 99.99999, 1e-7, -187_500.02, 9_000_000])
def test_edf_holds_a_flat_channel_at_any_level(tmp_path, level):
    path = exported(Recording.from_array(np.full(250, level), SFREQ, ["C3"]), tmp_path, ".edf")
    np.testing.assert_allclose(edfio.read_edf(path).signals[0].data, level, atol=1e-4)


@pytest.mark.parametrize("kind", FORMATS)
def test_every_format_keeps_the_date_the_mark_of_simulation_and_any_marker(recording, tmp_path, kind):
    labels = ["左手", "вправо", "=1+1", "-1", '"@x"', "a:b"]
    events = Recording.from_array(
        np.ones(999), SFREQ, events=[(at, 0, x) for at, x in enumerate(labels)]
    ).events
    started = datetime.fromisoformat("2020-09-13T14:26:40+02:00")
    recording = dataclasses.replace(recording, events=events, started=started, stored={"simulated": True})
    with pytest.warns(InputWarning, match="&#24038;&#25163;") if kind == ".fif" else nullcontext():
        path = exported(recording, tmp_path, kind)
    again = read_recording(path)
    assert [event.label.removeprefix("Comment/") for event in again.events] == labels
    assert again.stored == {"simulated": True}
    # EDF and BrainVision hold the local time, with no zone.
    assert again.started == (started if kind == ".fif" else started.replace(tzinfo=None))
    assert mne.io.read_raw(path).info["meas_date"] == again.started.replace(tzinfo=UTC)
    if kind == "bids":
        assert read_run(path.parents[2], subject="01", task="x", run="01").info["meas_date"] == started
        assert json.loads(path.with_suffix(".json").read_text())["Manufacturer"] == "n/a"
        table = next(path.parent.glob("*_events.tsv")).read_text("utf-8")
        assert all(f"\t{cell}\t" in table for cell in ("左手", "'=1+1", "-1"))


@pytest.mark.parametrize("kind", FORMATS)
def test_no_format_invents_a_date_or_a_simulation(recording, tmp_path, kind):
    again = read_recording(exported(recording, tmp_path, kind))
    assert (again.started, again.stored) == (None, {})


def test_a_date_that_a_format_cannot_hold_is_left_out_with_a_warning(recording, tmp_path):
    with pytest.warns(InputWarning, match="dated 1924-01-01"):
        path = exported(dataclasses.replace(recording, started=datetime(1924, 1, 1)), tmp_path, ".edf")
    assert read_recording(path).started is None


def test_the_start_is_read_from_an_xdf_header_and_from_unix_times(data, tmp_path):
    path = next(
        path for path in sorted(data.rglob("*.xdf")) if b"2022-04-07T19:17:55" in path.read_bytes()[:200]
    )
    assert read_noting(path)[0].started.isoformat() == "2022-04-07T19:17:55+03:00"
    (path := tmp_path / "a.csv").write_text(
        "time,C3\n" + "".join(f"{1.6e9 + at / 250:.3f},{at % 7 * 9}\n" for at in range(500))
    )
    assert read_recording(path).started == datetime(2020, 9, 13, 12, 26, 40, tzinfo=UTC)


def test_mne_filters_and_epochs_around_a_gap_in_brainvision_as_in_fif(recording, tmp_path):
    epochs = {}
    for kind in (".fif", ".vhdr"):
        raw = mne.io.read_raw(exported(recording, tmp_path, kind), preload=True).filter(4, 30)
        epochs[kind] = mne.make_fixed_length_epochs(raw, 0.8, preload=True).get_data([0, 1]) * 1e6
    assert len(epochs[".vhdr"]) < 15
    np.testing.assert_allclose(epochs[".vhdr"], epochs[".fif"], atol=0.02)


def test_an_export_is_written_in_a_folder_with_ordinary_rights(tmp_path):
    (tmp_path / "ordinary").mkdir()
    with staged(tmp_path) as folder:
        assert folder.stat().st_mode == (tmp_path / "ordinary").stat().st_mode


def test_a_channel_name_that_fif_cannot_hold_is_refused_and_brainvision_keeps_it(tmp_path):
    recording = Recording.from_array(np.random.default_rng(0).normal(0, 20, (2, 250)), SFREQ, ["C3", "左"])
    with pytest.raises(InputError, match=r"ASCII channel names.*\.vhdr"):
        exported(recording, tmp_path, ".fif")
    assert read_recording(exported(recording, tmp_path, ".vhdr")).channels == ("C3", "左")


def test_the_start_of_our_own_recording_is_read_from_its_log(tmp_path):
    stored = (Path(__file__).parents[1] / "release" / "files" / "gaps.xdf").read_bytes()
    record = {"record": "start", "format_version": 3, "started": "2024-03-01T09:30:00-05:00"}
    header = (
        "<info><name>rtcx-log</name><type>rtcx-log</type><channel_count>1</channel_count>"
        "<nominal_srate>0</nominal_srate><channel_format>string</channel_format></info>"
    )
    log = writer.stream_header(99, header) + writer.text_sample(99, json.dumps(record), 0.0)
    (path := tmp_path / "a.xdf").write_bytes(b"XDF:" + log + stored.removeprefix(b"XDF:"))
    assert read_noting(path)[0].started.isoformat() == record["started"]
