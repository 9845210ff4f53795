import shutil
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import mne_bids
import pandas as pd
import pytest

from rtcx import InputError, InputWarning, read_recording
from rtcx.cli.commands.export import command as export
from rtcx.files.export.bids import write_bids
from rtcx.files.export.bids_runs import plan_runs
from tests.session_files import CUED, REST, SECOND_CUED, TEST, copy_block


def runs_in(root):
    return sorted(path.name.removesuffix("_eeg.vhdr") for path in root.rglob("*.vhdr"))


def read_run(root, name):
    return mne_bids.read_raw_bids(
        mne_bids.get_bids_path_from_fname(next(root.rglob(f"{name}*.vhdr"))), verbose=0
    )


def test_a_study_has_a_subject_for_each_person_and_a_session_for_each_sitting(tmp_path):
    copy_block(REST, tmp_path / "Jörg_1" / REST.name)
    copy_block(CUED, tmp_path / "Jörg_1" / "sitting2_block10_feedback.xdf")
    copy_block(SECOND_CUED, tmp_path / "Jörg_1" / "sitting2_block9_feedback.xdf")
    copy_block(TEST, tmp_path / "p02" / TEST.name)
    copy_block(CUED, tmp_path / "p02" / "cued_2026-01-05_10-00-00.xdf")
    for root in (tmp_path / "p02" / "bids", tmp_path / "again"):
        export(tmp_path, root)
        assert runs_in(root) == [
            "sub-Jorg1_ses-01_task-rest_run-01",
            "sub-Jorg1_ses-02_task-cuedfeedback_run-01",
            "sub-Jorg1_ses-02_task-cuedfeedback_run-02",
            "sub-p02_ses-01_task-test_run-01",
            "sub-p02_ses-02_task-cued_run-01",
        ]
    assert pd.read_csv(root / "participants.tsv", sep="\t").participant_id.tolist() == [
        "sub-Jorg1",
        "sub-p02",
    ]
    assert read_run(root, "sub-Jorg1_ses-02*run-01").n_times == read_recording(SECOND_CUED).n_samples
    raw = read_run(root, "sub-p02_ses-02")
    assert raw.info["meas_date"] == datetime(2026, 1, 5, 10, tzinfo=UTC)
    cues = [note["duration"] for note in raw.annotations if note["description"] in ("left", "right", "idle")]
    assert cues == pytest.approx([4] * 8, abs=0.2)
    with pytest.raises(InputError, match="never overwrites"):
        export(tmp_path, root)


def test_one_persons_folder_keeps_the_released_labels_and_options(tmp_path):
    copy_block(CUED, tmp_path / "p07" / CUED.name)
    export(tmp_path / "p07", tmp_path / "a")
    assert runs_in(tmp_path / "a") == ["sub-01_task-cued_run-01"]
    copy_block(TEST, tmp_path / "p07" / "sitting2_block4_test.xdf")
    export(tmp_path / "p07", tmp_path / "b", subject="sub-x", session="day1", task="mi")
    assert runs_in(tmp_path / "b") == [f"sub-x_ses-day1_task-mi_run-0{run}" for run in (1, 2)]


def test_names_that_bids_cannot_tell_apart_are_numbered_and_other_recordings_keep_their_person(tmp_path):
    for person in ("李", "王"):
        copy_block(REST, tmp_path / "study" / person / REST.name, is_real=True)
    copy_block(CUED, tmp_path / "study" / "rehearsal" / CUED.name)
    for folder in ("王", "."):
        shutil.copy(
            Path(__file__).parent / "devices" / "edf_tal_comma" / "a.edf", tmp_path / "study" / folder
        )
    with pytest.warns(InputWarning) as caught:
        export(tmp_path / "study", tmp_path / "bids")
    assert [str(each.message).count("left out") for each in caught] == [1, 1]
    assert runs_in(tmp_path / "bids") == [
        "sub-01_ses-01_task-rest_run-01",
        "sub-02_ses-01_task-rest_run-01",
        "sub-02_ses-other_task-unknown_run-01",
    ]


def test_anonymised_dates_keep_their_intervals_and_no_file_holds_the_real_ones(tmp_path):
    starts = ("2031-03-07T09:30:00+02:00", "2031-03-09T16:00:00+02:00")
    recordings = [replace(read_recording(REST), started=datetime.fromisoformat(each)) for each in starts]
    write_bids(plan_runs(recordings, [], None, None, None), tmp_path, anonymise=True)
    assert [read_run(tmp_path, name).info["meas_date"] for name in runs_in(tmp_path)] == [
        datetime(1920, 1, 1, 9, 30, tzinfo=UTC),
        datetime(1920, 1, 3, 16, tzinfo=UTC),
    ]
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert not [path for path in files if b"2031-03" in path.read_bytes() or b"203103" in path.read_bytes()]
