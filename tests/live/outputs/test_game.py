"""The game in a real browser: on a replayed recording, across restarts, and on scripted runs."""

import contextlib
import socket
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import edfio
import pytest

import rtcx
from rtcx.live.outputs.game import Game
from rtcx.live.outputs.message import Message
from rtcx.live.status import Status
from tests.commands import wait_until
from tests.receivers import UdpReceiver, chromium, free_port, text_of, wait_for_text


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        browser.set_window_size(500, 640)
        yield browser


@pytest.fixture(autouse=True)
def port(monkeypatch):
    monkeypatch.setattr("rtcx.live.outputs.game.PORT", port := free_port())
    return port


@pytest.fixture(autouse=True)
def opened(monkeypatch):
    """The addresses that rtcx has asked the desktop to open."""
    monkeypatch.setenv("BROWSER", "unused")
    monkeypatch.setattr("rtcx.live.outputs.game._open_in_browser", (opened := []).append)
    return opened


class ScriptedRun:
    """Feed a game as a run does, with a clock that the test moves."""

    def __init__(self, browser, keys=()):
        self.browser, self.game = browser, Game(keys, pytest.fail)
        self.status, self.clock, self.is_closed = Status("running"), 100.0, False

    def sync(self):
        def has_arrived():
            self.game.advance(self.status, self.clock, 1.0, is_late=False)
            return self.browser.execute_script("return [run.clock, run.state]") == [
                self.clock,
                self.game._state(),
            ]

        wait_until(has_arrived)

    def play(self, seconds, **status):
        self.status = replace(self.status, **status)
        for _ in range(seconds):
            self.clock += 1
            self.game.advance(self.status, self.clock, 1.0, is_late=False)
        self.sync()

    def mark(self, label, after_s=0.5):
        self.game.receive(Message("marker", self.clock + after_s, label))
        self.play(1)

    def await_star(self):
        while "Now!" not in self.text("prompt"):
            self.play(3)

    def text(self, element):
        return text_of(self.browser, element)

    def press(self, key):
        """Press a key while snapshots keep coming, or on a busy machine the page would lose contact."""
        with ThreadPoolExecutor(1) as pool:
            pressed = pool.submit(lambda: self.browser.find_element("tag name", "body").send_keys(key))
            wait_until(lambda: self.game.show(self.status) or pressed.done())
        pressed.result()

    def close(self):
        if not self.is_closed:
            self.is_closed = True
            self.game.close()


@pytest.fixture
def scripted(browser):
    with contextlib.ExitStack() as stack:
        yield lambda *keys: stack.enter_context(contextlib.closing(ScriptedRun(browser, keys)))


@pytest.fixture
def run(scripted, browser):
    run = scripted()
    browser.get(run.game.url)
    run.sync()
    return run


@pytest.mark.filterwarnings("ignore::rtcx.InputWarning")
def test_a_fast_replay_has_a_star_at_each_cue_and_scores_the_runs_detections(
    browser, data, name, monkeypatch
):
    *earlier, path = (next(data.rglob(f"S002R{number}.edf")) for number in ("04", "08", "12"))
    model, speed = rtcx.study.calibrate(earlier).model, 15
    cues = [each for each in edfio.read_edf(path).annotations if each.text != "T0"]
    monkeypatch.setattr("rtcx.live.outputs.game._open_in_browser", browser.get)
    monkeypatch.setattr("rtcx.live.outputs.game.MAX_BROWSER_START_S", 60)
    patient = model.config.replace(outputs={"late_s": 600})
    with UdpReceiver() as udp:
        options = {"model": model, "config": patient, "prefix": name, "send": udp.url}
        with rtcx.Live(file=path, speed=speed, game=True, **options) as live:
            wait_until(lambda: udp.messages("marker") and not live.running)
        sent = udp.messages("marker")
    wait_for_text(browser, "prompt", "rtcx has stopped")

    stars, start = browser.execute_script("return game.round.stars"), sent[0]["time"] * speed
    assert len(cues) == len(stars) == len(text_of(browser, "stars")) == 15
    assert [star["at"] - start for star in stars] == pytest.approx([cue.onset for cue in cues], abs=0.05)
    hands = [{"T1": "left", "T2": "right"}[cue.text] for cue in cues]
    assert [star["words"] for star in stars] == [f"Imagine your {hand} hand" for hand in hands]
    detections = [each["time"] * speed - start for each in sent if each["label"] == "movement"]
    hits = ["★" if any(0 <= at - cue.onset < 6 for at in detections) else "☆" for cue in cues]
    # The first cue may come while the detector warms up, and the file ends during the last star.
    signs = text_of(browser, "stars")
    assert list(signs[1:-1]) == hits[1:-1]
    assert signs.count("★") >= 3
    result = f"You caught {signs.count('★')} of {15 - signs.count('–')} stars"
    assert result in text_of(browser, "result")
    assert {tuple(each) for each in sent} == {("type", "label", "time")}


def test_a_false_start_is_named_and_shown_beside_hits_and_chance(run):
    run.mark("T1")
    assert run.text("prompt") == "Now! Imagine your left hand"
    run.mark("movement")
    assert run.text("prompt") == "Caught!"
    run.play(10)
    run.mark("movement")
    assert run.text("prompt") == "False start"
    run.mark("right")
    run.play(16)
    # Two lifts in 30 s fall on a star of 6 s with a chance of 0.4.
    assert run.text("tally") == "1 of 2 caught · 0.8 expected by chance · 1 false start"


def test_a_cue_that_arrives_after_its_detection_is_caught_and_one_marked_twice_is_one_star(run):
    run.play(5)
    run.mark("movement")
    run.mark("left", after_s=-2)
    run.play(10)
    run.mark("feet")
    run.mark("771")
    run.play(10)
    assert run.text("stars") == "★☆"
    assert "0 false starts" in run.text("tally")


def test_rtcx_says_what_each_cue_means_and_names_stay_text(run):
    run.game.open(SimpleNamespace(task_weights={"tongue": ()}), "S002R06", is_replay=True)
    for label in ("task/<b>hum</b>", "task/idle", "idle", "T0", "hand/left", "external/movement"):
        run.mark(label)
    run.play(40)
    assert (run.text("prompt"), run.text("stars")) == ("Rest", "")
    for label, words in {"Tongue": ": tongue", "<b>hum</b>": ": <b>hum</b>", "T1": " both fists"}.items():
        run.mark(label)
        assert run.text("prompt") == f"Now! Imagine{words}"


@pytest.mark.parametrize(
    ("status", "words"),
    [({"armed": False}, "disarmed"), ({"held": True}, "held"), ({"state": "bad signal"}, "poor")],
)
def test_no_star_is_missed_while_the_run_cannot_be_played(run, status, words):
    run.mark("left")
    run.play(8, **status)
    run.mark("right")
    run.play(8)
    assert words in run.text("prompt")
    assert run.text("tally") == "0 of 0 caught · 0.0 expected by chance · 0 false starts · 2 not scored"


def test_a_late_detection_neither_catches_nor_loses_a_star(run):
    run.mark("left")
    run.mark("late/movement")
    run.play(10)
    run.mark("late/movement")
    assert run.text("tally") == "0 of 0 caught · 0.0 expected by chance · 0 false starts · 1 not scored"


@pytest.mark.parametrize("how", ["reload", "hide"])
def test_leaving_the_page_during_a_star_costs_nothing(run, browser, how):
    run.mark("left")
    run.mark("movement")
    run.play(10)
    run.mark("right")
    if how == "reload":
        browser.refresh()
    else:
        tab = browser.current_window_handle
        browser.switch_to.new_window("tab")
        browser.close()
        browser.switch_to.window(tab)
    run.sync()
    run.mark("movement")
    run.play(10)
    run.mark("left")
    run.mark("movement")
    assert run.text("stars") == "★–★"
    assert "0 false starts" in run.text("tally")


def test_a_rounds_result_stays_until_a_key_and_the_key_pauses(run):
    run.await_star()
    run.mark("movement")
    run.press(" ")
    run.play(60)
    assert run.text("prompt") == "Paused"
    assert run.text("result").startswith("You caught 1 of 1 star,")
    run.press(" ")
    run.play(200)
    run.mark("movement")
    run.play(60)
    assert run.text("result").startswith("You caught 1 of 10 stars, with 0 false starts. By chance")
    run.press(" ")
    assert (run.text("result"), run.text("stars")) == ("", "·" * 10)
    assert run.text("last-round").startswith("Last round: 1 of 10 caught")


def test_a_key_that_rtcx_presses_does_not_pause(scripted, browser):
    run = scripted("space")
    browser.get(run.game.url)
    run.sync()
    run.press(" ")
    assert run.text("button") == "Pause (enter)"
    run.press("\n")
    assert run.text("prompt") == "Paused"


def test_the_tab_reports_a_crash_and_reconnects_with_no_second_tab(run, scripted, browser, opened):
    run.mark("left")
    run.mark("movement")
    run.close()
    wait_for_text(browser, "prompt", "Lost contact")
    assert run.text("result").startswith("You caught 1 of 1 star")
    again = scripted()
    again.play(1)
    again.game.open(None, "amp", is_replay=False)
    again.game._opener.join()
    assert not opened
    assert again.text("prompt") == "Rest"
    assert again.text("last-round").startswith("Last round: 1 of 1 caught")


def test_a_run_that_fails_does_not_read_as_a_normal_stop(run, browser, name, monkeypatch):
    run.close()
    live = rtcx.Live(simulate=True, game=True, prefix=name).start()
    wait_for_text(browser, "caveats", "Simulated")
    monkeypatch.setattr("rtcx.live.run.Run.step", lambda _: 1 / 0)
    live.wait()
    with pytest.raises(ZeroDivisionError):
        live.close()
    wait_for_text(browser, "prompt", "stopped with an error")


def test_a_port_that_is_taken_gives_another_and_a_notice(port):
    notices = []
    with socket.create_server(("127.0.0.1", port)), contextlib.closing(Game((), notices.append)) as game:
        assert str(port) not in game.url
    assert f"{port}, is taken" in notices[0]
