"""Serve the game's web page, and send it the cues, detections and state of a run."""

import json
import logging
import math
import os
import subprocess
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Collection
from pathlib import Path

from rtcx import markers
from rtcx.detect.model import Model
from rtcx.errors import InputError
from rtcx.live.outputs.message import Message
from rtcx.live.outputs.plan import LOOPBACK, Address
from rtcx.live.outputs.websocket import WebSocketServer
from rtcx.live.status import RUNNING, STOPPED, Status

PORT = 8790
RECONNECT_S = 1.2
"""How long to wait for a browser tab from an earlier run to reconnect before opening a new one."""
MAX_BROWSER_START_S = 8.0
REPEAT_S = 8.0
"""Each cue and detection is resent for this long, so that a reloaded page still receives it."""
MAX_EVENTS = 256
PAUSE_KEYS = ("space", "enter", "p")
_TASK_PREFIX = "task/"
_INSTRUCTIONS = {
    markers.LEFT: "Imagine your left hand",
    markers.RIGHT: "Imagine your right hand",
    markers.FEET: "Imagine your feet",
    "fists": "Imagine both fists",
}

log = logging.getLogger(__name__)


class Game:
    """Send snapshots of the run to the game's page, which applies the rules and keeps the score.

    Times are in seconds of signal, and the game's clock is the last sample that the engine has processed. The
    score therefore does not depend on the replay speed. `pressed_keys` are the keys that detections press,
    which the game must not use as its pause key.
    """

    def __init__(self, pressed_keys: Collection[str], notice: Callable[[str], None]) -> None:
        self._server = _serve_page(notice)
        self.url = f"http://{LOOPBACK}:{self._server.address.port}/"
        self._started_at = time.monotonic()
        self._opener: threading.Timer | None = None
        self._run_id = uuid.uuid4().hex
        self._pause_key = next((key for key in PAUSE_KEYS if key not in pressed_keys), None)
        self._status = Status()
        self._tasks: dict[str, str] = {}
        self._cues: deque[tuple[float, str]] = deque(maxlen=MAX_EVENTS)
        self._detections: deque[float] = deque(maxlen=MAX_EVENTS)
        self._control: Message | None = None
        self._stamp: float | None = None
        self._speed = 1.0
        self._follows_cues = self._is_late = self._had_late_detection = self._has_failed = False

    def open(self, model: Model | None, source: str, *, is_replay: bool) -> None:
        """Find out which markers are cues, and open the page unless a browser tab already shows it."""
        self._follows_cues |= is_replay
        self._tasks |= {markers.key(task): task for task in (model.task_weights if model else ())}
        self._tasks |= {label.casefold(): task for label, task in markers.tasks_of_file(source).items()}
        log.info("The game is at %s", self.url)
        # Without a desktop, Python's webbrowser module would start a text browser in the terminal.
        if sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))):
            wait_s = self._started_at + RECONNECT_S - time.monotonic()
            self._opener = threading.Timer(wait_s, self._open_unless_connected)
            self._opener.start()

    def wait_for_page(self, stopped: Callable[[], bool]) -> None:
        """Wait briefly for the page to connect, so that it receives the first cues of a replay."""
        deadline = time.monotonic() + MAX_BROWSER_START_S if self._opener else self._started_at + RECONNECT_S
        while not (self._server.has_clients or stopped()) and time.monotonic() < deadline:
            time.sleep(0.02)

    def receive(self, message: Message) -> None:
        """Store a level or a marker for the next snapshot."""
        label = message.label
        if message.type == "control":
            self._control = message
        elif label in (markers.MOVEMENT, markers.ALARM):
            self._detections.append(message.time)
        elif label.startswith(markers.LATE):
            self._had_late_detection = True
        elif label.startswith(_TASK_PREFIX):
            # A session announces each task before its cue, so no model is needed to know the name.
            task = label.removeprefix(_TASK_PREFIX)
            self._tasks[markers.key(task)] = task
        elif instruction := self._instruction_for(label):
            self._follows_cues = True
            self._cues.append((message.time, instruction))

    def advance(self, status: Status, stamp: float, speed: float, *, is_late: bool) -> None:
        """Move the game's clock to `stamp`. Every detection up to that time must have been received."""
        self._status, self._speed = status, speed
        self._is_late, self._had_late_detection = is_late or self._had_late_detection, False
        since, self._stamp = self._stamp, stamp
        self._send(since)

    def show(self, status: Status) -> None:
        self._status = status
        self._send(self._stamp)

    def report_failure(self) -> None:
        """Tell the page that the run has ended with an error."""
        self._has_failed = True
        self._send(self._stamp)

    def close(self) -> None:
        if self._opener:
            self._opener.cancel()
            self._opener.join()
        self._server.close()

    def _instruction_for(self, label: str) -> str | None:
        """Return the instruction to show for a cue, or None if the marker is not a cue for a task."""
        task = (
            self._tasks.get(label.casefold())
            or markers.cue_task(label)
            or self._tasks.get(markers.key(label))
        )
        if not task or task in (markers.IDLE, markers.REST):
            return None
        return _INSTRUCTIONS.get(task, f"Imagine: {task}")

    def _send(self, since: float | None) -> None:
        """Send a snapshot with the events after the timestamp `since`, and those in `REPEAT_S` before it."""
        if not self._server.has_clients:
            return
        status, speed, control = self._status, self._speed, self._control
        clock = -math.inf if self._stamp is None else self._stamp * speed
        first = -math.inf if since is None else since * speed - REPEAT_S
        cues = sorted((stamp * speed, words) for stamp, words in self._cues.copy())
        caveats = ["Simulated subject: nobody is playing" if status.simulated else "", status.caution]
        snapshot = {
            "run": f"{self._run_id} {speed}",
            "state": self._state(),
            "clock": clock if math.isfinite(clock) else None,
            "since": first if math.isfinite(first) else None,
            "followsCues": self._follows_cues or status.simulated or status.seconds_left is not None,
            "cues": [{"at": at, "words": words} for at, words in cues if first < at <= clock],
            "detections": [stamp * speed for stamp in self._detections if first < stamp * speed <= clock],
            "control": control and {"level": control.level, "direction": control.direction},
            "caveats": [words for words in (*caveats, status.problem) if words],
            "pauseKey": self._pause_key,
        }
        self._server.send_status(json.dumps(snapshot))

    def _state(self) -> str:
        """Return the run's state, or the reason why the game cannot be played although the run is working."""
        status = self._status
        if self._has_failed:
            return "failed"
        if status.state == STOPPED:
            return STOPPED
        if status.held:
            return "held"
        if not status.armed:
            return "disarmed"
        return "late" if self._is_late and status.state == RUNNING else status.state

    def _open_unless_connected(self) -> None:
        if not self._server.has_clients:
            _open_in_browser(self.url)


def _serve_page(notice: Callable[[str], None]) -> WebSocketServer:
    """Serve the page on `PORT`, where an open tab will reconnect, or on any free port if that is taken."""
    page, rules = (Path(__file__).with_suffix(suffix).read_text("utf-8") for suffix in (".html", ".js"))
    page = page.replace('<script src="game.js">', f"<script>\n{rules}")
    try:
        return WebSocketServer(Address("ws", LOOPBACK, PORT), notice, page)
    except InputError:
        # Port 0 lets the system choose a free one.
        server = WebSocketServer(Address("ws", LOOPBACK, 0), notice, page)
        notice(
            f"The game's port, {PORT}, is taken, perhaps by another rtcx. This run uses port "
            f"{server.address.port}, so its tab will not reconnect to the next run."
        )
        return server


def _open_in_browser(url: str) -> None:
    """Open the page from a child process, because a browser may block or print over the terminal view."""
    null = subprocess.DEVNULL
    command = [sys.executable, "-P", "-m", "webbrowser", "-t", url]
    browser = subprocess.Popen(command, stdin=null, stdout=null, stderr=null, start_new_session=True)
    threading.Thread(target=browser.wait, name="browser", daemon=True).start()
