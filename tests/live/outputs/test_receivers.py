import contextlib
import json
import socket
import sys
import tracemalloc
import urllib.error
import urllib.request
from types import SimpleNamespace

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from rtcx import InputError
from rtcx.live.outputs.hub import Outputs
from rtcx.live.outputs.key_process import check_permission
from rtcx.live.outputs.message import Message
from rtcx.live.outputs.plan import Address, OutputPlan
from rtcx.live.status import Status
from tests.commands import PATIENCE_S, wait_until
from tests.receivers import KeyWindow, UdpReceiver, free_port, osc_server

LEVEL = Message("control", 2.0, level=0.75, direction=-0.5)


@pytest.fixture
def notices():
    return []


@pytest.fixture
def outputs(notices):
    with contextlib.ExitStack() as stack:
        yield lambda *send, key=(), game=False: stack.enter_context(
            contextlib.closing(Outputs(OutputPlan.parse(send, key, game), notices.append))
        )


@pytest.fixture
def ws_url():
    return f"ws://127.0.0.1:{free_port()}"


def first_message(sender, client):
    """The server lists a client a moment after the handshake."""

    def hear():
        sender.send(LEVEL)
        with contextlib.suppress(TimeoutError):
            return json.loads(client.recv(0.05))

    return wait_until(hear)


@pytest.mark.parametrize(
    "url",
    ["127.0.0.1:9000", "tcp://127.0.0.1:9000", "udp://127.0.0.1", "udp://127.0.0.1:70000", "osc://[:1", ""],
)
def test_a_bad_address_gets_the_right_forms(url):
    with pytest.raises(InputError, match="udp://HOST:PORT"):
        Address.parse(url)


@given(st.sampled_from(["udp://", "ws://", ""]), st.text("01.:[]/@a ", max_size=12), st.text(max_size=8))
def test_any_option_is_understood_or_refused(scheme, rest, key):
    with contextlib.suppress(InputError):
        address = Address.parse(scheme + rest)
        assert 0 < address.port < 2**16
    with contextlib.suppress(InputError):
        assert all(OutputPlan.parse((), [key]).keys.values())


def test_options_are_read_once_each_and_a_server_is_local_unless_told():
    plan = OutputPlan.parse(["ws://:81", "WS://127.0.0.1:81/"], ["Space", "left=a, right=right"])
    assert plan == OutputPlan((Address("ws", "127.0.0.1", 81),), {"": "space", "left": "a", "right": "right"})
    OutputPlan.parse((), ["fists=f"]).check_tasks(["Fists"])
    for keys in (["a", "b"], ["tongue=a"], ["left="]):
        with pytest.raises(InputError, match="--key"):
            OutputPlan.parse((), keys).check_tasks(["Fists"])


def test_udp_and_osc_carry_any_label_and_outlast_a_dead_receiver(outputs, notices):
    label = 'é"\n\0</script>'
    with UdpReceiver() as dead:
        pass
    with UdpReceiver() as udp, osc_server() as (osc_url, received):
        sender = outputs(dead.url, udp.url, osc_url)
        for message in (Message("marker", 0.0, "x" * 70_000), Message("marker", 1.0, label), LEVEL):
            sender.send(message)
        wait_until(lambda: len(received) == 2 and udp.messages("control"))
        assert udp.messages("marker") == [{"type": "marker", "label": label, "time": 1.0}]
        assert udp.messages("control") == [
            {"type": "control", "level": 0.75, "direction": -0.5, "feet": 0.0, "valid": True, "time": 2.0}
        ]
    assert received == [("/rtcx/marker", r'é"\n\x00</script>', 20999), ("/rtcx/control", 0.75, -0.5, 0, 1)]
    assert len(notices) == 3
    assert all("was dropped" in notice for notice in notices)


@pytest.mark.parametrize(
    "origin",
    [
        "https://example.com",
        "null",
        "http://127.0.0.1.example.com",
        "http://localhost@example.com",
        "file://",
        "",
    ],
)
def test_a_page_from_another_site_is_refused_and_named_once(outputs, notices, ws_url, origin):
    outputs(ws_url)
    for _ in range(2):
        with pytest.raises(InvalidStatus, match="403"), connect(ws_url, origin=origin, proxy=None):
            pass
    assert [f"Origin {origin!r} was refused" in notice for notice in notices] == [True]


@pytest.mark.parametrize("origin", [None, "http://localhost:3000"])
def test_programs_and_local_pages_are_served_and_what_they_say_is_ignored(outputs, ws_url, origin):
    sender = outputs(ws_url)
    with connect(ws_url, origin=origin, proxy=None) as client:
        client.send('{"type": "marker", "label": "movement", "time": 0}')
        assert first_message(sender, client)["level"] == 0.75
        sender.send_status(Status(), 0.0)
        sender.send(Message("marker", 3.0, "last"))
        sender.close()
        others = [each for each in map(json.loads, client) if each["type"] != "control"]
    assert others == [{"type": "marker", "label": "last", "time": 3.0}]


def test_a_port_in_use_is_one_message_and_leaves_nothing_open(outputs, ws_url):
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(InputError, match="port that is free"),
    ):
        outputs(ws_url, f"ws://127.0.0.1:{taken.getsockname()[1]}")
    outputs(ws_url)


def test_the_game_is_the_only_page(outputs):
    url = outputs(game=True).game.url
    fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    with fetch(url) as page:
        assert "default-src 'none'" in page.headers["Content-Security-Policy"]
        assert b"Star catcher" in page.read()
    with pytest.raises(urllib.error.HTTPError, match="404") as refusal:
        fetch(url + "hub.py")
    refusal.value.close()


def test_a_client_that_stops_reading_costs_no_memory_and_no_other_clients_markers(outputs, ws_url):
    sender = outputs(ws_url)
    with connect(ws_url, max_queue=1, proxy=None) as stalled, connect(ws_url, proxy=None) as reader:
        first_message(sender, stalled)

        def send(numbers):
            for number in numbers:
                sender.send(Message("marker", number, "x" * 10_000))
                while (message := json.loads(reader.recv(PATIENCE_S)))["type"] != "marker":
                    pass
                assert message["time"] == number

        tracemalloc.start()
        try:
            send(range(500))
            before, _ = tracemalloc.get_traced_memory()
            send(range(500, 1000))
            after, _ = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
        sender.close()
        stalled.close_socket()
    assert after - before < 500 * 10_000 / 20


@pytest.fixture
def window(x_display):
    with contextlib.closing(KeyWindow()) as window:
        yield window


def test_each_detection_types_its_key_and_no_marker_does(window, outputs):
    sender = outputs(key=["space", "left=a"])
    sender.send(Message("marker", 0.0, "movement"))
    for label in ("movement/right", "artefact/blink", "movement/left", "movement"):
        sender.press_for(label)
    sender.close()
    assert window.presses() == [ord("a"), ord(" ")]
    assert not window.has_key_down()
    with pytest.raises(InputError, match="Did you mean 'space'"):
        outputs(key=["spaec"])


def test_a_key_comes_up_when_the_engine_is_killed_while_it_is_down(window):
    script = (
        "import time; from rtcx.live.outputs.keys import KeyPresser\n"
        "keys = KeyPresser({'': 'space'}, print)\n"
        "while True: keys.press_for('movement'); time.sleep(0.07)"
    )
    with psutil.Popen([sys.executable, "-c", script]) as engine:
        try:
            wait_until(window.has_key_down, pause_s=0.001)
            (presser,) = engine.children()
        finally:
            engine.kill()
    wait_until(lambda: not presser.is_running() or presser.status() == psutil.STATUS_ZOMBIE)
    assert not window.has_key_down()


def test_keys_on_macos_need_the_accessibility_permission(monkeypatch):
    services = SimpleNamespace(AXIsProcessTrusted=lambda: True)
    monkeypatch.setitem(sys.modules, "HIServices", services)
    monkeypatch.setattr(sys, "platform", "darwin")
    check_permission()
    services.AXIsProcessTrusted = lambda: False
    with pytest.raises(InputError, match="Accessibility"):
        check_permission()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can lack a desktop")
def test_keys_without_a_desktop_are_one_message(no_display, outputs):
    with pytest.raises(InputError, match="needs a desktop"):
        outputs(key=["space"])
