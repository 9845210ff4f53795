"""The presenter, in its own process as a session starts it, and the participant's window."""

import subprocess
import threading
import uuid

import pytest

from rtcx.config import Config, SessionTiming
from rtcx.live import lsl
from rtcx.live.discovery import Directory
from rtcx.live.inputs.marker_inlet import MarkerInlet
from rtcx.live.outputs.outlets import open_marker_outlet
from rtcx.live.sessions.cue_schedule import ScheduleStep, schedule
from rtcx.live.sessions.cue_sender import CueSender, Stage
from rtcx.ui.launch import open_presenter
from rtcx.ui.participant import window as cues
from tests.commands import wait_until
from tests.ui.pictures import count_pixels

QUICK = {"blocks": 1, "lead_in_s": 0.2, "self_paced_s": 0.3}
PLAIN = {"fullscreen": False, "feedback": False, "attempt_key": False, "local": True}


class Listener(MarkerInlet):
    """Stands where the engine does."""

    def __init__(self):
        self.prefix = f"test-{uuid.uuid4().hex}"
        self.markers = []
        super().__init__(Directory(), lambda stream: stream.name == f"{self.prefix}-cues")

    def until(self, label):
        def labels():
            self.markers += self.take()
            return [marker.label for marker in self.markers]

        wait_until(lambda: label in labels())
        return labels()


@pytest.fixture
def listener():
    with Listener() as listener:
        yield listener


def start(listener, kind, session, **options):
    config = Config(session=session, lsl={"prefix": listener.prefix})
    return open_presenter(kind, config, 7, **PLAIN | options)


def test_headless_runs_the_schedule_without_a_display_and_exits_0(listener, no_display):
    with start(listener, "self-paced", QUICK, headless=True) as child:
        steps = schedule("self-paced", SessionTiming(**QUICK), 7)
        assert listener.until("session/end") == [step.marker for step in steps]
        wait_until(lambda: child.exit_status is not None)
        assert child.exit_status == 0
    assert listener.markers[-1].stamp - listener.markers[0].stamp > steps[-1].time_s - 0.25


def test_the_space_bar_marks_an_attempt_and_escape_ends_the_session(listener, x_display):
    with start(listener, "self-paced", {}, headless=False, attempt_key=True, fullscreen=True) as child:
        listener.until("block/start")
        subprocess.run(["xdotool", "mousemove", "400", "300", "key", "space", "Escape"], check=True)
        assert listener.until("session/end") == [
            "session/self-paced",
            "block/start",
            "attempt",
            "session/end",
        ]
        wait_until(lambda: child.exit_status is not None)
        assert child.exit_status == 0


def test_the_clock_waits_for_a_consumer_then_keeps_absolute_times_but_skips_no_time_in_a_stall(monkeypatch):
    steps = [
        ScheduleStep(0, "ready"),
        ScheduleStep(2, "beep"),
        ScheduleStep(2, "left"),
        ScheduleStep(4, "rest"),
        ScheduleStep(6, "session/end"),
    ]
    clock = [100.0]
    prefix = f"test-{uuid.uuid4().hex}"

    def due_at(time):
        clock[0] = time
        with monkeypatch.context() as patch:
            patch.setattr(lsl, "now", lambda: clock[0])
            return [step.marker for step in presenter.due()]

    with CueSender(prefix, steps) as presenter:
        assert due_at(50) == []
        with MarkerInlet(Directory(), lambda stream: stream.name == f"{prefix}-cues"):
            assert wait_until(lambda: due_at(100)) == ["ready"]
            assert [due_at(101.9), due_at(102.5)] == [[], ["beep", "left"]]
            assert due_at(104) == ["rest"]
    with (
        CueSender(prefix, steps) as presenter,
        MarkerInlet(Directory(), lambda s: s.name == f"{prefix}-cues"),
    ):
        assert wait_until(lambda: due_at(100)) == ["ready"]
        assert [due_at(160), due_at(161), due_at(162)] == [["beep", "left"], [], ["rest"]]


def test_each_cue_is_stamped_after_it_is_painted_and_the_prompt_beeps(qt, listener, monkeypatch):
    events = []
    paint = cues.CueWindow.paintEvent

    def watched_paint(window, event):
        paint(window, event)
        events.append((window.scene.task, window.scene.imagine, lsl.now()))

    beeps = []
    monkeypatch.setattr(cues, "FAREWELL_S", 0)
    monkeypatch.setattr(cues.CueWindow, "paintEvent", watched_paint)
    monkeypatch.setattr(cues.Beeper, "beep", lambda _: beeps.append(events[-1][:2]))
    steps = [
        ScheduleStep(0.05, "hand/left"),
        ScheduleStep(0.1, "beep"),
        ScheduleStep(0.1, "left"),
        ScheduleStep(0.15, "session/end"),
    ]
    with CueSender(listener.prefix, steps) as presenter:
        window = cues.open_window(presenter, "cued", steps, fullscreen=False, attempt_key=False)
        cues.present(presenter, window, threading.Event(), feedback=False)
    assert listener.until("session/end") == ["hand/left", "beep", "left", "session/end"]
    outlined, filled = (min(at for *look, at in events if look == ["left", on]) for on in (False, True))
    hand, beep, prompt, _ = (marker.stamp for marker in listener.markers)
    slack_s = 0.002  # LSL's clock correction
    assert outlined - slack_s < hand < filled < prompt + slack_s
    assert beep == pytest.approx(prompt, abs=slack_s)
    assert beeps == [("left", True)]


def test_feedback_shows_the_engines_detections(qt, listener):
    engine = open_marker_outlet(f"{listener.prefix}-markers")
    steps = [ScheduleStep(0, "block/start"), ScheduleStep(0, "cross"), ScheduleStep(30, "session/end")]

    class UntilShown(threading.Event):
        def is_set(self):
            engine.push_sample(["movement"])
            return window.scene.detected

    with CueSender(listener.prefix, steps) as presenter:
        window = cues.open_window(presenter, "self-paced", steps, fullscreen=False, attempt_key=False)
        cues.present(presenter, window, UntilShown(), feedback=True)
        engine.push_sample(["session/end"])
    assert count_pixels(window.grab(), cues.theme.YELLOW) > 100
    assert listener.until("session/end") == ["block/start", "cross", "session/end"]


@pytest.mark.parametrize("hand", ["left", "right"])
def test_the_arrow_points_to_the_hand_and_fills_at_the_prompt(qt, hand):
    window = cues.CueWindow("cued", [], None)
    halves = {"left": (0, 0, 450, 640), "right": (450, 0, 450, 640)}

    def blue_by_side(*labels):
        window.present(labels, 0, detected=False)
        return {side: count_pixels(window.grab().copy(*box), cues.theme.SKY) for side, box in halves.items()}

    outlined, filled = blue_by_side(f"hand/{hand}"), blue_by_side("beep", hand)
    assert 0 < outlined[hand] == sum(outlined.values()) < filled[hand] / 3
    assert sum(blue_by_side("rest").values()) == 0


def test_a_control_block_says_not_to_imagine_and_a_rest_counts_down(qt):
    steps = schedule("control", SessionTiming(), 0)
    window = cues.CueWindow("control", steps, None)
    window.present(["session/control", "block/start"], 0, detected=False)
    assert (window.scene.heading, "Do not imagine" in window.scene.text) == ("Block 1 of 3", True)
    end_s = next(step.time_s for step in steps if step.marker == "block/end")
    window.present(["block/end"], end_s + 10, detected=False)
    assert "starts in 20 s" in window.scene.text


def test_the_bar_eases_to_the_level_and_no_feedback_covers_instructions(qt):
    window = cues.CueWindow("train", [], None)
    window.enter(Stage("Block 4 of 6", "Read this.", [ScheduleStep(0, "block/start")], has_bar=True))

    def pixels_after(labels, now):
        window.bar.hear(0.9, now)
        window.move_bar(now)
        window.present(labels, 0, detected=True)
        return [count_pixels(window.grab(), shade) for shade in (cues.theme.GREEN, cues.theme.YELLOW)]

    window.move_bar(0.0)
    assert pixels_after(["block/start"], 0.02) == [0, 0]
    low, higher = pixels_after(["ready"], 0.04)[0], pixels_after([], 0.08)[0]
    assert 0 < low < higher
    assert pixels_after([], 2.0)[0] == 0
    assert window.bar.height == pytest.approx(0.9, abs=1e-3)
    window.move_bar(5.0)
    assert window.bar.height < 0.01
