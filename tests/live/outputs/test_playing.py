"""From a simulated subject's LSL stream to every kind of receiver at once."""

import contextlib
import threading

import numpy as np
import pytest
from websockets.sync.client import connect

import rtcx
from rtcx.live.outputs.plan import OutputPlan
from rtcx.simulation.subject import CHANNELS, SFREQ, Subject
from tests.commands import wait_until
from tests.receivers import KeyWindow, UdpReceiver, chromium, free_port, osc_server, text_of
from tests.study.cued import QUICK, simulated_session

CONFIG = QUICK.replace(montage=("C3", "C4", "Cz", "CP3", "CP4", "FC3", "FC4"))
SIDES = ["left", "right", "right", "left"]


@pytest.fixture(scope="module")
def model():
    return rtcx.study.calibrate(simulated_session(1), CONFIG).model


def labels(messages):
    return [message["label"] for message in messages]


def test_a_model_plays_the_game_and_reaches_every_receiver(x_display, lab, sender, name, model, monkeypatch):
    opened, ws_url = [], f"ws://127.0.0.1:{free_port()}"
    monkeypatch.setattr("rtcx.live.outputs.game._open_in_browser", opened.append)
    sender.open(name, CHANNELS, SFREQ)
    sender.open(cues := f"{name}-prompts", ["marker"], 0, "Markers", "string")
    with contextlib.ExitStack() as stack:
        udp, window = stack.enter_context(UdpReceiver()), stack.enter_context(contextlib.closing(KeyWindow()))
        osc_url, by_osc = stack.enter_context(osc_server())
        outputs = OutputPlan.parse([udp.url, osc_url, ws_url], ["space", "feet=f"], game=True)
        # The samples are stamped as following on, however long the browser takes between them.
        patient = CONFIG.replace(outputs={"late_s": 600})
        run = lab(config=patient, model=model, cues=cues, outputs=outputs, simulated=True).connect()
        stalled = stack.enter_context(connect(ws_url, max_queue=1, proxy=None))
        stack.callback(stalled.close_socket)
        browser = stack.enter_context(chromium())
        wait_until(lambda: opened)
        browser.get(*opened)
        subject, sent = Subject(1), []

        def play(seconds):
            sent.append(subject.read(round(seconds * SFREQ)))
            run.send(sent[-1], SFREQ)
            udp.messages("control")

        def cue(label):
            count = len(run.markers)
            sender.mark(cues, label, run.clock)
            run.until(lambda: len(run.markers) > count)

        def shows(element, words):
            run.until(lambda: words in text_of(browser, element))

        shows("prompt", "Waiting for the EEG")
        # From here on, the signal waits for the browser, and that must not pause the game.
        monkeypatch.setattr("rtcx.live.inputs.eeg_feed.SILENCE_TIMEOUT_S", 600)
        run.clock = sender.clock()
        play(15)
        shows("prompt", "Rest")
        assert "Simulated" in text_of(browser, "caveats")
        sender.wait_for_consumer(cues)
        cue("movement")
        for number, side in enumerate(SIDES, 1):
            cue(side)
            subject.imagine(side)
            play(4)
            shows("tally", f"{number} of {number} caught")
            play(9)
        assert run.said("does not name feet")
        assert not browser.get_log("browser")
        run.close()

        offline = rtcx.Engine(CONFIG, SFREQ, CHANNELS, model=model)
        steps = [each for each in offline.decide(np.hstack(sent)) if isinstance(each, rtcx.Step)]
        count, levels = sum(bool(step.event) for step in steps), udp.messages("control")
        assert [(each["level"], each["direction"]) for each in levels] == [
            (s.level, s.direction) for s in steps
        ]
        assert np.diff([each["time"] for each in levels]).max() < 1 / 8
        assert [each["valid"] for each in (levels[0], levels[-1])] == [False, True]
        assert run.markers.count("movement") == count >= len(SIDES)
        assert "external/movement" in run.markers
        assert labels(udp.messages("marker")) == run.markers
        wait_until(lambda: [label for path, label, *_ in by_osc if path == "/rtcx/marker"] == run.markers)
        assert window.presses() == [ord(" ")] * count
        assert not window.has_key_down()
        wait_until(lambda: "stopped" in text_of(browser, "prompt"))


def test_listen_yields_what_the_engine_sends_and_ends_with_it(lab, sender, name, model):
    with pytest.raises(rtcx.InputError, match="No engine"):
        next(rtcx.listen(name, timeout=0.05))
    sender.open(name, CHANNELS, SFREQ)
    with UdpReceiver() as udp:
        run = lab(config=CONFIG, model=model, outputs=OutputPlan.parse([udp.url], ())).connect()
        heard = []
        listener = threading.Thread(target=lambda: heard.extend(rtcx.listen(name, timeout=0)), daemon=True)
        listener.start()
        outlets = run.run.publisher.outlets
        run.until(
            lambda: all(
                each.have_consumers() for each in (outlets.markers, outlets._status, outlets._control)
            )
        )
        subject = Subject(1)
        run.send(subject.read(3000), SFREQ)
        subject.imagine("left")
        run.send(subject.read(1000), SFREQ)
        sent = udp.messages("control")
        run.until(lambda: len(heard) == len(sent) + len(run.markers))
        run.close()
        wait_until(lambda: not listener.is_alive())
    assert [message.label for message in heard if message.type == "marker"] == run.markers
    assert "movement" in run.markers
    levels = [message.level for message in heard if message.type == "control"]
    assert levels == pytest.approx([each["level"] for each in sent])
    assert 0 == min(levels) < 0.5 < max(levels) <= 1
