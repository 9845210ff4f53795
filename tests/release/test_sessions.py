"""A seed gives the cues that it gave in release 0.2.0, and that release's training folders go on."""

import json
import os
import shutil

import pytest

from rtcx import Model
from rtcx.sessions.folder import PersonFolder
from rtcx.sessions.protocol import Protocol
from tests.release.interface import FILES
from tests.sessions.rehearsal import resolved, steps_by_block

RELEASE = FILES / "0.2.0"
SCHEDULES = json.loads((RELEASE / "schedules.json").read_text())


def assert_same_steps(now, released):
    released = [step for step in released if not step[1].startswith("session/")]
    assert [label for _, label in now] == [label for _, label in released]
    assert [time for time, _ in now] == pytest.approx([time for time, _ in released], abs=1e-4)


@pytest.mark.parametrize("entry", [entry for entry in SCHEDULES if entry["kind"] != "train"])
def test_a_session_has_the_same_schedule(entry):
    steps, start_s = [], 0.0
    for block in steps_by_block(resolved(entry["kind"], **entry["timing"]), entry["timing"]["seed"]):
        steps += [(start_s + time, label) for time, label in block]
        start_s = steps[-1][0] + 30
    assert_same_steps(steps, entry["steps"])


@pytest.mark.parametrize("entry", [entry for entry in SCHEDULES if entry["kind"] == "train"])
def test_a_sitting_has_the_same_schedule_whether_it_is_new_or_was_begun_by_the_release(entry, tmp_path):
    index = {"version": 1, "simulated": False, "sittings": [{"started": "", "plan": entry["plan"]}]}
    (tmp_path / "training.json").write_text(json.dumps(index))
    new = resolved("train", has_model=entry["from_model"], tasks=entry["tasks"], **entry["timing"])
    for protocol in (new, PersonFolder(tmp_path).sitting.protocol):
        assert [each.feedback == "real" for each in protocol.block] == [
            each["kind"] == "feedback" for each in entry["blocks"]
        ]
        for steps, block in zip(
            steps_by_block(protocol, entry["timing"]["seed"]), entry["blocks"], strict=True
        ):
            assert_same_steps(steps, block["steps"])


def test_a_released_folder_is_resumed_where_it_stopped_and_otherwise_gives_its_model(tmp_path):
    path, train = shutil.copytree(RELEASE / "training", tmp_path / "p01"), Protocol.load("train")
    finished = PersonFolder(path)
    assert (finished.sitting.ending, finished.next_block()) == ("tested", None)
    assert not finished.choose_sitting(train, {"seed": 1}, None)
    assert (finished.number, finished.start_model) == (2, Model.load(path / "model.json"))

    index = json.loads((path / "training.json").read_text())
    index["sittings"][0]["ending"] = None
    (path / "training.json").write_text(json.dumps(index))
    (path / "sitting1_block4_test.xdf").unlink()
    os.utime(path / "sitting1_block3_cued.xdf")
    stopped = PersonFolder(path)
    assert stopped.choose_sitting(train, {"seed": 1}, None)
    assert stopped.next_block() == stopped.sitting.blocks[3]
