"""A person's folder: what is resumed, and which model is kept."""

import errno
import json
import os
import stat
from typing import get_args

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from rtcx import InputError, InputWarning, Model, Session, markers
from rtcx.detect.model import Grade
from rtcx.engine.detector_choice import default_config, detector_caution
from rtcx.sessions.folder import FITTED_MODEL, PersonFolder
from rtcx.sessions.folder_access import locked
from rtcx.sessions.protocol import Protocol
from rtcx.sessions.sitting_runner import gets_feedback
from rtcx.study.scoring.verdict import BETTER, CHANCE, TOO_FEW, TOO_REGULAR
from tests.files.samples import saved, xdf, xdf_chunks, xdf_header, xdf_markers
from tests.lab import LABELS, noise
from tests.release.interface import FILES
from tests.sessions.rehearsal import played

TRAIN = Protocol.load("train")
FAILURES = (CHANCE, TOO_FEW, TOO_REGULAR)
GRADES = {BETTER: "usable", CHANCE: "none", TOO_FEW: "unknown", TOO_REGULAR: "unknown"}


def model(name, verdict=BETTER, grade=None):
    """A model that `calibration.recordings` tells from the others."""
    content = json.loads((FILES / "model.json").read_text())
    facts = {
        "recordings": [name],
        "better_than_chance": verdict == BETTER,
        "verdict": verdict,
        "grade": grade,
        "simulated": False,
    }
    return Model.from_dict(content | {"calibration": content["calibration"] | facts})


def opened(path, given=None, **changes):
    """The folder as a new start finds it, and whether that start resumes."""
    folder = PersonFolder(path)
    resumes = folder.choose_sitting(TRAIN, {"seed": 1} | changes, given)
    folder.save()
    return folder, resumes


@pytest.fixture
def folder(tmp_path):
    return opened(tmp_path, tasks=markers.TASKS)[0]


def record(folder, until_s=np.inf, events=()):
    """Play the next block up to then, and open the folder again."""
    block = folder.next_block()
    steps = [step for step in played(folder.sitting.protocol, block, events).steps if step[0] <= until_s]
    data = noise(until_s if np.isfinite(until_s) else steps[-1][0], sfreq=20)
    eeg = xdf_header(1, channels=LABELS, sfreq=20), xdf_chunks(1, data, np.arange(data.shape[1]) / 20)
    log = xdf_markers(3, [(0, json.dumps({"record": "start", "format_version": 1}))], "rtcx-log", "rtcx-log")
    saved(folder.new_recording(block, has_feedback=False), xdf(*eeg, xdf_markers(2, steps), log))
    return PersonFolder(folder.path)


def test_a_model_without_a_grade_is_not_usable_for_a_small_lead_over_chance():
    facts = model("released").calibration
    assert facts.effective_grade == "usable"
    assert facts.model_copy(update={"hit_rate": 0.3, "chance_rate": 0.22}).effective_grade == "weak"


def test_only_the_tests_of_the_last_model_decide_its_grade(tmp_path):
    kinds = [("cued", "false"), ("test", "true")] * 2
    blocks = "".join(f'[[block]]\nkind = "{kind}"\ncues = 12\nrefit = {refit}\n' for kind, refit in kinds)
    blocks += '[task.left]\ncode = 769\ntext = "Left"\n'
    (file := tmp_path / "twice.toml").write_text(f'version = 1\nname = "twice"\ntasks = ["left"]\n{blocks}')
    folder = PersonFolder(tmp_path / "p01")
    folder.choose_sitting(Protocol.load(file), {"seed": 1}, None)
    folder.save()
    for _ in kinds:
        folder = record(folder)
    assert [path.name for path in folder.final_tests()] == ["sitting1_block4_test.xdf"]


def fitted(folder, its_model):
    its_model.save(folder.sitting_file(FITTED_MODEL))
    folder.save(fitted_on=its_model.calibration.recordings)
    return folder


def kept(folder):
    return Model.load(folder.model_path).calibration


def test_an_interrupted_block_goes_on_with_the_trials_that_are_not_recorded(folder):
    folder = record(folder, until_s=35)
    assert (folder.next_block().number, folder.next_block().duration_s) == (1, pytest.approx(35))
    folder = record(folder)
    whole = folder.next_block()
    cues_s = [time for time, label in played(TRAIN, whole).steps if label == "beep"]
    rejection = [(cues_s[0] + 1, lambda io: io.runner.reject_last_trial())]
    folder, resumes = opened(record(folder, cues_s[3] + 1, rejection).path)
    assert resumes
    left = [trial.task for trial in folder.next_block().trials]
    assert sorted(left) == sorted(trial.task for trial in whole.trials[:1] + whole.trials[3:])


def test_a_block_that_cannot_be_read_gets_a_warning_and_is_played_again(folder):
    block = folder.next_block()
    folder.new_recording(block, has_feedback=False).write_bytes(b"XDF:")
    with pytest.warns(InputWarning, match="sitting1_block1_rest.xdf.*left out"):
        assert folder.next_block() == block
    assert folder.new_recording(block, has_feedback=False).name == "sitting1_block1_rest_part2.xdf"


def test_a_sitting_is_resumed_only_while_it_is_recent_unfinished_and_for_the_same_tasks(folder):
    path = record(folder).path
    assert opened(path)[1]
    assert not PersonFolder(path).choose_sitting(TRAIN, {"seed": 1, "tasks": ("left",)}, None)
    for file in path.iterdir():
        os.utime(file, (0, file.stat().st_mtime - 13 * 3600))
    later, resumes = opened(path)
    assert (resumes, later.number, later.sitting.protocol.tasks) == (False, 2, markers.TASKS)
    record(later).save(ending="tested")
    assert not opened(path)[1]


def test_resuming_refuses_another_model_and_accepts_its_own(tmp_path):
    record(opened(tmp_path, model("start"))[0])
    assert opened(tmp_path, model("start"))[1]
    assert opened(tmp_path)[0].start_model == model("start")
    with pytest.raises(InputError, match="Leave out --model"):
        opened(tmp_path, model("other"))


@pytest.mark.parametrize("tasks", [("left", "right"), ("left",)])
@pytest.mark.parametrize("verdict", [BETTER, *FAILURES])
def test_only_a_model_that_passes_replaces_one_that_works(tmp_path, verdict, tasks):
    first = fitted(opened(record(opened(tmp_path)[0]).path)[0], model("first"))
    assert first.keep_model(BETTER, "usable")
    first.save(ending="tested")
    before = first.model_path.read_bytes()
    second, _ = opened(tmp_path, tasks=tasks)
    assert second.start_model == (model("first", grade="usable") if len(tasks) == 2 else None)
    assert fitted(second, model("second")).keep_model(verdict, GRADES[verdict]) == (verdict == BETTER)
    holder = second.sitting_file("earlier_model.json") if verdict == BETTER else second.model_path
    assert holder.read_bytes() == before
    assert kept(second).recordings == ("second" if verdict == BETTER else "first",)


@pytest.mark.parametrize("had_one", [False, True])
@pytest.mark.parametrize("verdict", [BETTER, *FAILURES])
def test_without_a_working_model_the_new_one_is_kept_with_its_tests_verdict(folder, verdict, had_one):
    if had_one:
        model("old", CHANCE).save(folder.model_path)
    assert fitted(folder, model("new")).keep_model(verdict, GRADES[verdict])
    assert (kept(folder).recordings, kept(folder).verdict) == (("new",), verdict)
    saved_model = Model.load(folder.model_path)
    assert bool(detector_caution(default_config(saved_model), saved_model)) == (verdict != BETTER)


@pytest.mark.parametrize("new", get_args(Grade))
@pytest.mark.parametrize("old", get_args(Grade))
def test_a_model_is_never_replaced_by_one_of_a_lower_grade(folder, old, new):
    ranking = ["none", "unknown", "weak", "usable"]
    model("old", grade=old).save(folder.model_path)
    is_replaced = fitted(folder, model("new", grade="usable")).keep_model(BETTER, new)
    assert is_replaced == (ranking.index(new) >= ranking.index(old))
    assert (kept(folder).recordings, kept(folder).grade) == (
        (("new",), new) if is_replaced else (("old",), old)
    )


@pytest.mark.parametrize("is_given", [False, True])
@pytest.mark.parametrize("tested", ["weak", "none", "unknown", None])
def test_a_sitting_that_fails_with_its_starting_model_leaves_the_persons_file_alone(
    tmp_path, tested, is_given
):
    model("old", grade="usable").save(tmp_path / "model.json")
    before = (tmp_path / "model.json").read_bytes()
    folder = opened(tmp_path, model("another", grade="usable") if is_given else None)[0]
    assert not fitted(folder, model("new", CHANCE, "none")).keep_model(CHANCE, tested)
    assert folder.model_path.read_bytes() == before


def test_a_model_that_beat_chance_is_not_replaced_by_one_of_its_grade_that_did_not(folder):
    model("old", grade="weak").save(folder.model_path)
    assert not fitted(folder, model("new")).keep_model(CHANCE, "weak")


@pytest.mark.parametrize("verdict", FAILURES)
def test_a_model_file_that_cannot_be_read_is_not_replaced_by_a_failure(folder, verdict):
    folder.model_path.write_text("from a later release")
    assert not fitted(folder, model("new")).keep_model(verdict, GRADES[verdict])
    assert folder.model_path.read_text() == "from a later release"


@pytest.mark.parametrize("n_writes", [0, 1])
def test_a_disk_that_fills_while_the_model_is_kept_loses_nothing(folder, monkeypatch, n_writes):
    model("old").save(folder.model_path)
    before, real_fsync, files = folder.model_path.read_bytes(), os.fsync, []
    fitted(folder, model("new"))

    def fsync(descriptor):
        files.extend([descriptor] * stat.S_ISREG(os.fstat(descriptor).st_mode))
        if len(files) > n_writes:
            raise OSError(errno.ENOSPC, "No space left on device")
        real_fsync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        for action in (lambda: folder.keep_model(BETTER, "usable"), folder.save):
            with pytest.raises(InputError, match="Free some space, and give the same command again"):
                action()
    assert folder.model_path.read_bytes() == before
    assert folder.keep_model(BETTER, "usable")
    assert folder.keep_model(BETTER, "usable")
    assert (kept(folder).recordings, folder.sitting_file("earlier_model.json").read_bytes()) == (
        ("new",),
        before,
    )
    assert not list(folder.path.glob(".*partial"))


@pytest.mark.parametrize("verdict", [BETTER, *FAILURES])
def test_a_calibration_that_fails_leaves_the_starting_model_in_use(tmp_path, verdict):
    folder = fitted(opened(tmp_path, model("start"))[0], model("new", verdict))
    assert folder.best_model().calibration.recordings == ("new" if verdict == BETTER else "start",)


def test_there_is_no_bar_without_a_working_model_and_no_test_without_any(folder):
    protocol, blocks = folder.sitting.protocol, folder.sitting.blocks
    models = (None, model("a", CHANCE), model("b"))
    assert [gets_feedback(protocol, blocks[3], each) for each in models] == [False, False, True]
    with pytest.raises(InputError, match="no model to test"):
        gets_feedback(protocol, blocks[5], None)


@pytest.mark.parametrize("verdict", ["", BETTER, *FAILURES])
def test_a_sitting_gives_up_only_after_a_second_calibration_at_chance(folder, verdict):
    folder.save(verdict=verdict)
    gives_up = [folder.sitting.gives_up_before(block) for block in folder.sitting.blocks[3:]]
    assert gives_up == [False, verdict == CHANCE, verdict == CHANCE]


def test_a_second_session_is_kept_out_and_a_start_that_records_nothing_leaves_no_folder(tmp_path):
    with (
        locked(tmp_path / "p01"),
        pytest.raises(InputError, match="Another session"),
        locked(tmp_path / "p01"),
    ):
        pass
    assert not (tmp_path / "p01").exists()


def test_a_rehearsal_and_a_damaged_index_are_refused(folder):
    with pytest.raises(InputError, match="must not mix"):
        PersonFolder(folder.path).set_source_kind(simulated=True)
    damaged = ["{", "[]", '{"version": 1, "sittings": [{}]}', '{"version": 1, "sittings": 3}']
    for text, remedy in [('{"version": 99}', "Upgrade rtcx"), *((text, "Restore it") for text in damaged)]:
        (folder.path / "training.json").write_text(text)
        with pytest.raises(InputError, match=remedy):
            PersonFolder(folder.path)


def test_a_sitting_that_began_with_an_estimator_is_not_resumed_without_it(folder):
    def resume(**method):
        Session("train", folder.path, tasks=markers.TASKS, stream="EEG", **method).close()

    built_in = Model.load(FILES / "0.2.0" / "model.json")
    fitted(record(folder), built_in)
    resume()

    # The estimator's archive is never opened here, so it can be empty.
    own = {"name": "Mine", "window_samples": 125, "task_gain": 1, "versions": {}, "skops": ""}
    own["tasks"] = list(built_in.task_weights)
    folder.sitting_file(FITTED_MODEL).write_text(json.dumps(built_in.to_dict() | {"estimator": own}))
    with pytest.raises(InputError, match=r"began with your own estimator\. Give its --plugin file again"):
        resume()
    resume(estimator=LogisticRegression())
    assert PersonFolder(folder.path).number == 1
