"""Child processes that ignore Ctrl-C and never outlive their parent, even one that is killed outright."""

import contextlib
import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, Self

GRACE_S = 2.0


class Child:
    """Runs `python -m module`. The module calls `join_parent` first, and gets `settings` from it."""

    def __init__(self, module: str, settings: dict[str, Any]) -> None:
        # That the pipe closes is the one signal that survives kill -9.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", module, json.dumps(settings)],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self.pid = self._process.pid

    @property
    def exit_status(self) -> int | None:
        """None while it runs."""
        return self._process.poll()

    def send(self, message: Any) -> None:
        """To its `on_message`, as JSON. A child that has ended shows that by `exit_status`."""
        with contextlib.suppress(OSError):
            if self._process.stdin:
                self._process.stdin.write(f"{json.dumps(message)}\n".encode())

    def ask_to_stop(self) -> None:
        if self._process.stdin:
            self._process.stdin.close()

    def kill(self) -> None:
        """For a child with nothing to put in order."""
        self._process.kill()
        self.close()

    def close(self) -> None:
        self.ask_to_stop()
        try:
            self._process.wait(GRACE_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def join_parent(on_message: Callable[[Any], None] = lambda _: None) -> tuple[dict[str, Any], threading.Event]:
    """In a child: its settings, and an event that asks it to stop. Soon after that, it is ended anyway."""
    stop = threading.Event()
    # On Windows, a read that blocks on standard input itself would stall the loading of DLLs.
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def watch() -> None:
        # Unbuffered, since a thread that holds a buffer's lock would abort the interpreter's exit.
        for line in os.fdopen(pipe, "rb", buffering=0):
            if line.endswith(b"\n"):
                on_message(json.loads(line))
        stop.set()
        time.sleep(GRACE_S / 2)
        os._exit(0)

    threading.Thread(target=watch, name="parent", daemon=True).start()
    return json.loads(sys.argv[1]), stop
