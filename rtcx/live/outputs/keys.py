"""Press keys at detections.

A child process makes the presses, so that a key is released even if the engine is killed.
"""

import contextlib
import importlib.util
import json
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable

from rtcx import markers
from rtcx._utils.children import GRACE_S
from rtcx.errors import InputError
from rtcx.live.outputs.plan import ANY_DETECTION

MAX_QUEUED_PRESSES = 16
START_TIMEOUT_S = 20.0


class KeyPresser:
    """Start the key process and send it key presses. `keys` is as in `OutputPlan.keys`."""

    def __init__(self, keys: dict[str, str], notice: Callable[[str], None]) -> None:
        if not importlib.util.find_spec("pynput"):
            raise InputError("--key needs pynput, which is rtcx's extra `keys`. Run `pip install pynput`.")
        self._by_label = {f"{markers.MOVEMENT}/{task}": key for task, key in keys.items() if task}
        if ANY_DETECTION in keys:
            self._by_label |= dict.fromkeys((markers.MOVEMENT, markers.ALARM), keys[ANY_DETECTION])
        self._notice = notice
        self._queue: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._has_failed = False
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "rtcx.live.outputs.key_process", *keys.values()],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._thread = threading.Thread(target=self._forward_presses, name="keys", daemon=True)
        self._thread.start()
        try:
            self._wait_for_start()
        except BaseException:
            self.close()
            raise

    def press_for(self, label: str) -> None:
        """Press the key that is assigned to a detection's label, if there is one."""
        key = self._by_label.get(label.lower())
        if key is None or self._has_failed:
            return
        if self._process.poll() is not None:
            self._has_failed = True
            self._notice("Keys can no longer be pressed: the display has gone. The run goes on.")
        elif self._queue.qsize() < MAX_QUEUED_PRESSES:
            self._queue.put(f"{time.time()} {key}\n")

    def close(self) -> None:
        self._queue.put(None)
        try:
            self._process.wait(GRACE_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._thread.join()

    def _wait_for_start(self) -> None:
        assert self._process.stdout
        timeout = threading.Timer(START_TIMEOUT_S, self._process.kill)
        timeout.start()
        try:
            with self._process.stdout as answers:
                answer = answers.readline()
        finally:
            timeout.cancel()
        if not answer:
            raise InputError("The display does not answer. Leave out --key.")
        if problem := json.loads(answer):
            raise InputError(problem)

    def _forward_presses(self) -> None:
        assert self._process.stdin
        with contextlib.suppress(OSError), self._process.stdin as pipe:
            while line := self._queue.get():
                pipe.write(line.encode())
