"""Child processes that ignore Ctrl-C and never outlive their parent, even if the parent is killed."""

import contextlib
import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from typing import IO, Any, Self

GRACE_S = 2.0


_to_parent: int | None = None


class Child:
    """A child process that runs `python -m module`.

    The module must first call `join_parent`, which returns `settings`. `on_message` is called, on a separate
    thread, with each message that the child passes to `send_to_parent`.
    """

    def __init__(
        self, module: str, settings: dict[str, Any], on_message: Callable[[Any], None] | None = None
    ) -> None:
        # The child stops when its standard input closes, which happens even if the parent is killed.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", module, json.dumps(settings)],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE if on_message else subprocess.DEVNULL,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self.pid = self._process.pid
        self._reader = threading.Thread(
            target=_read_messages, args=[self._process.stdout, on_message], name="child", daemon=True
        )
        if on_message:
            self._reader.start()

    @property
    def exit_status(self) -> int | None:
        """The exit status, or None while the child runs."""
        return self._process.poll()

    def send(self, message: Any) -> None:
        """Pass a message to the child's `on_message`, as JSON. It is dropped if the child has ended."""
        with contextlib.suppress(OSError, ValueError):
            if self._process.stdin:
                self._process.stdin.write(f"{json.dumps(message)}\n".encode())

    def ask_to_stop(self) -> None:
        """Ask the child to stop, without waiting for it."""
        if self._process.stdin:
            self._process.stdin.close()

    def kill(self) -> None:
        """End the child at once, without letting it clean up."""
        self._process.kill()
        self.close()

    def close(self) -> None:
        """Ask the child to stop, and kill it if it is still running after `GRACE_S`."""
        self.ask_to_stop()
        try:
            self._process.wait(GRACE_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        if self._reader.is_alive():
            self._reader.join(GRACE_S)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def join_parent(on_message: Callable[[Any], None] = lambda _: None) -> tuple[dict[str, Any], threading.Event]:
    """Connect this child process to its parent, and return its settings and a stop event.

    The event is set when the parent asks the child to stop, or ends. The child then has half of `GRACE_S`
    to clean up before it is ended.
    """
    global _to_parent
    stop = threading.Event()
    # On Windows, a read that blocks on standard input itself would stall the loading of DLLs.
    # Both standard streams are therefore duplicated, and only the duplicates are used.
    pipe, _to_parent = os.dup(0), os.dup(1)
    # Discard what libraries print, so that the parent cannot mistake it for a message.
    devnull = os.open(os.devnull, os.O_RDWR)
    os.dup2(devnull, 0)
    os.dup2(devnull, 1)

    def watch() -> None:
        # Unbuffered, since a thread that holds a buffer's lock would abort the interpreter's exit.
        _read_messages(os.fdopen(pipe, "rb", buffering=0), on_message)
        stop.set()
        time.sleep(GRACE_S / 2)
        os._exit(0)

    threading.Thread(target=watch, name="parent", daemon=True).start()
    return json.loads(sys.argv[1]), stop


def send_to_parent(message: Any) -> None:
    """Pass a message to the parent's `on_message`, as JSON. Call `join_parent` first."""
    assert _to_parent is not None
    with contextlib.suppress(OSError):
        os.write(_to_parent, f"{json.dumps(message)}\n".encode())


def _read_messages(pipe: IO[bytes], on_message: Callable[[Any], None]) -> None:
    with pipe:
        for line in pipe:
            try:
                message = json.loads(line)
            except ValueError:
                # The line was cut short, or was printed before `join_parent`.
                continue
            on_message(message)
