"""A training sitting's schedule, and what its folder says is left of it."""

import json
import os
from collections import Counter

import numpy as np
import pytest

from rtcx import markers
from rtcx.errors import InputError
from rtcx.live.sessions.cue_schedule import ScheduleStep
from rtcx.live.sessions.progress import SessionProgress
from rtcx.live.sessions.training_folder import TrainingFolder
from rtcx.live.sessions.training_plan import checked_tasks
from rtcx.simulation.subject import CHANNELS, Subject
from tests.files.samples import saved, xdf, xdf_chunks, xdf_header, xdf_markers
from tests.lab import LABELS, noise


@pytest.fixture
def folder(tmp_path):
    folder = TrainingFolder(tmp_path)
    folder.begin(markers.TASKS, {"seed": 1}, None)
    folder.save()
    return folder


def record(folder, until_s=np.inf):
    """Play the next block up to then, and open the folder again."""
    block = folder.next_block()
    steps = [step for step in folder.sitting.plan.steps(block) if step.time_s <= until_s]
    data = noise(until_s if np.isfinite(until_s) else steps[-1].time_s, sfreq=20)
    start = {"record": "start", "format_version": 1, "protocol": "cued" if block.trials else "rest"}
    eeg = xdf_header(1, channels=LABELS, sfreq=20), xdf_chunks(1, data, np.arange(data.shape[1]) / 20)
    log = xdf_markers(3, [(0, json.dumps(start))], "rtcx-log", "rtcx-log")
    saved(folder.new_recording(block), xdf(*eeg, xdf_markers(2, steps), log))
    return TrainingFolder(folder.path)


def test_a_sitting_has_balanced_jittered_blocks_and_takes_about_a_quarter_of_an_hour(folder):
    plan = folder.sitting.plan
    blocks = [plan.block(number) for number in range(1, plan.n_blocks + 1)]
    assert [block.kind for block in blocks] == ["rest", "cued", "cued", "feedback", "feedback", "test"]
    assert Counter(blocks[1].trials) == {"left": 4, "right": 4, "feet": 4, "idle": 3}
    assert len({block.trials for block in blocks}) == 6
    intervals_s = np.diff([step.time_s for step in plan.steps(blocks[1]) if step.marker == "beep"])
    assert 7.5 <= intervals_s.min() < intervals_s.max() - 1 <= 9.5
    assert {step.marker for block in blocks for step in plan.steps(block)} <= set(markers.CODES)
    assert 14 < plan.seconds_after(0) / 60 < 17


def test_an_interrupted_block_goes_on_from_the_first_trial_that_is_not_recorded(folder):
    folder = record(folder, until_s=35)
    assert folder.next_block()[1:] == ("rest", (), 35)
    folder = record(folder)
    whole = folder.next_block()
    third_prompt_s = [step.time_s for step in folder.sitting.plan.steps(whole) if step.marker == "beep"][2]
    folder = record(folder, until_s=third_prompt_s + 1)
    folder.new_recording(whole).write_bytes(b"XDF:")
    assert folder.can_resume()
    assert folder.next_block() == whole._replace(trials=whole.trials[2:])
    assert folder.new_recording(whole).name == "sitting1_block2_cued_part3.xdf"


def test_the_test_is_never_fitted_on_and_an_old_sitting_is_not_resumed(folder):
    while folder.next_block():
        folder = record(folder)
    assert [path.name.split("_")[1] for path in folder.to_fit()] == [f"block{n}" for n in range(1, 6)]
    for path in folder.path.iterdir():
        os.utime(path, (0, path.stat().st_mtime - 13 * 3600))
    assert not folder.can_resume()


def test_without_a_model_there_is_no_bar_and_no_test(folder):
    block, model = folder.with_model(folder.sitting.plan.block(4))
    assert (block.kind, model) == ("cued", None)
    with pytest.raises(InputError, match="no model to test"):
        folder.with_model(folder.sitting.plan.block(6))


def test_a_sitting_gives_up_only_after_a_second_calibration_at_chance(folder):
    blocks = [folder.sitting.plan.block(number) for number in (4, 5, 6)]
    folder.save(verdict="no better than chance")
    assert [folder.sitting.gives_up_before(block) for block in blocks] == [False, True, True]
    folder.save(verdict="too few cues to tell")
    assert not any(map(folder.sitting.gives_up_before, blocks))


def test_a_rehearsal_a_damaged_index_and_an_unknown_task_are_refused(folder):
    with pytest.raises(InputError, match="must not mix"):
        TrainingFolder(folder.path).admit(simulated=True)
    for text, remedy in [("{", "Restore it"), ('{"version": 2}', "Upgrade rtcx"), ("[]", "Restore it")]:
        (folder.path / "training.json").write_text(text)
        with pytest.raises(InputError, match=remedy):
            TrainingFolder(folder.path)
    with pytest.raises(InputError, match="Did you mean 'feet'"):
        checked_tasks(("left", "fet"))


def test_a_cue_counts_once_it_is_hit_or_its_time_is_up():
    steps = [ScheduleStep(0, "block/start"), *[ScheduleStep(10, "ready")] * 3, ScheduleStep(60, "block/end")]
    progress = SessionProgress(steps, ["one"], counts_hits=True, later_s=100)
    heard = [
        (0, "block/start"),
        (10, "ready"),
        (12, "left"),
        (18, "movement"),
        (20, "idle"),
        (21, "movement"),
    ]
    for time_s, label in [*heard, (30, "ready"), (32, "feet"), (34, "movement"), (36, "right")]:
        progress.hear(label, 500 + time_s)
    expected = {"stage": "one", "trial": 2, "n_trials": 3, "seconds_left": 123, "hits": 1, "n_cues": 2}
    assert progress.status(537) == expected


@pytest.mark.parametrize(("task", "site"), [("left", "C4"), ("right", "C3"), ("feet", "Cz"), ("idle", None)])
def test_the_simulated_subject_loses_power_over_the_task_unless_it_has_no_rhythm(task, site):
    def power_kept(**kind):
        acting, resting = Subject(feet=True, **kind), Subject(feet=True, **kind)
        acting.imagine(task)
        return acting.read(1000).var(axis=1) / resting.read(1000).var(axis=1)

    assert (power_kept(rhythm=False) == 1).all()
    assert (CHANNELS[power_kept().argmin()] if power_kept().min() < 0.7 else None) == site
