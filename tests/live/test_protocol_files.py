"""Sittings of a protocol file, on the simulated subject."""

import contextlib
import logging

import pylsl
import pytest

import rtcx
from rtcx import markers, read_recording
from rtcx.live.outputs.outlets import Outlets
from rtcx.sessions.agenda import SessionRequest, plan_session
from rtcx.sessions.presenter import Presenter
from rtcx.sessions.protocol import Protocol, built_in_protocols
from rtcx.study.scoring.trials import find_trials
from tests.receivers import osc_server
from tests.sessions.german import protocol_file

pytestmark = pytest.mark.filterwarnings("ignore::rtcx.InputWarning")


def play(protocol, out, **options):
    with rtcx.Session(protocol, out, simulate=True, speed=40, seed=1, **options) as session:
        assert session.wait(200)
    return session.outcome


def test_own_tasks_are_sent_calibrated_and_checked_and_sham_ignores_the_person(
    name, tmp_path, caplog, monkeypatch
):
    caplog.set_level(logging.INFO, "rtcx")
    file, out = protocol_file(tmp_path), tmp_path / "p01"
    with osc_server() as (url, received):
        outcome = play(file, out, prefix=name, send=[url])
    codes = {each[1].removeprefix(markers.LATE): each[2] for each in received if each[0] == "/rtcx/marker"}
    assert (codes["zunge"], codes["rechnen"], codes["idle"]) == (11, 12, 20107)
    assert {"movement/zunge", "movement/rechnen"} <= codes.keys()
    assert (outcome.ending, rtcx.Model.load(outcome.model).tasks) == ("finished", ("rechnen", "zunge"))
    real, sham = map(read_recording, outcome.recordings[2:])
    assert [each.stored["session"]["feedback"] for each in (real, sham)] == ["real", "sham"]
    assert sham.stored["session"]["sham_from"] == real.path.name
    trials = find_trials(sham)
    assert (sorted(trials.sides), trials.hit_span_s) == (["rechnen"] * 2 + ["zunge"] * 2, (0.2, 4))

    check = plan_session(SessionRequest("check", Protocol.load("check"), None, None, (), False, {}), out)
    protocol = check.sitting.protocol
    assert (protocol.tasks, protocol.text.ready) == (("zunge", "rechnen"), "Gleich geht's los")
    assert (protocol.block[0].title, check.images) == ("Ruhe", {"zunge.png": str(tmp_path / "zunge.png")})

    # Someone whose imagery does nothing sees the hits of the first person.
    text = file.read_text("utf-8")
    blocks = text[text.index("[[block]]") : text.index("[task.zunge]")]
    yoked = '[[block]]\nkind = "cued"\nrepeat = 2\ncues = 4\nfeedback = "sham"\n'
    yoked += f'sham_from = "p01/{real.path.name}"\n'
    shown = []
    monkeypatch.setattr(Presenter, "show_feedback", lambda _, level, word: shown.append((level, word)))
    caplog.clear()
    file = protocol_file(tmp_path, (blocks, yoked))
    other = play(file, tmp_path / "p02", prefix=name, model=outcome.model, no_rhythm=True)
    assert "4 von 4 Treffern" in caplog.text
    levels = [level for level, _ in shown if level is not None]
    assert min(levels) < 0.3 < 0.7 < max(levels)
    own = [event for path in other.recordings for event in read_recording(path).events]
    assert (
        sum(event.label == markers.MOVEMENT for event in own)
        < 8
        <= sum(word is not None for _, word in shown)
    )
    assert "Sitting 1 is finished, with 2 recordings" in other.sentences[0]
    following = plan_session(SessionRequest(file, Protocol.load(file), None, None, (), False, {}), out)
    assert (following.person.number, following.is_resumed) == (2, False)


def test_one_recording_says_which_feedback_it_had(name, tmp_path):
    options = {"prefix": name, "blocks": 1, "cues_per_block": 1, "feedback": True}
    text = built_in_protocols()["cued"].read_text("utf-8")
    file = protocol_file(
        tmp_path, ('feedback = "none"', 'feedback = "sham"'), ("cues = 6", "cues = 1"), text=text
    )
    real, sham = (read_recording(play(each, tmp_path, **options).recordings[0]) for each in ("cued", file))
    assert [each.stored["session"]["feedback"] for each in (real, sham)] == ["real", "sham"]
    assert sham.stored["session"]["sham_from"] == real.path.name


def test_the_codes_outlet_sends_a_protocols_own_codes(name):
    with contextlib.closing(Outlets(name, {"zunge": 11, "left": 1})) as outlets:
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", f"{name}-codes", timeout=20)[0])
        inlet.open_stream(20)
        for label in ("zunge", "left", "right"):
            outlets.send_marker(label, 1.0)
        assert [inlet.pull_sample(20)[0] for _ in range(3)] == [[11], [1], [770]]
        inlet.close_stream()
