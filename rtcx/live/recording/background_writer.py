"""Write a new file from a thread of its own, so that a slow or full disk delays no decision."""

import contextlib
import os
import threading
import time
from collections import deque
from pathlib import Path

from rtcx._utils.storage import sync, write_remedy
from rtcx.errors import InputError

FLUSH_S = 0.25
MAX_HELD_BYTES = 512 * 2**20
HANG_S = 5.0
"""A disk that has not finished one write after this long is reported as hanging."""


class BackgroundWriter:
    """Append bytes to a new file.

    Data stay in memory until the disk has confirmed them, and are written again after a failure. So nothing
    is lost if the disk recovers before `MAX_HELD_BYTES` have gathered.
    """

    def __init__(self, path: Path, first_bytes: bytes) -> None:
        self.path = path
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("xb", buffering=0)
        except OSError as error:
            if os.path.lexists(path):
                raise InputError(f"{path} exists, and rtcx never overwrites. Choose another name.") from None
            remedy = write_remedy(error, "Choose another folder.")
            raise InputError(f"Cannot record to {path}: {error.strerror}. {remedy}") from None
        self._held = deque([first_bytes])
        self._n_given, self._n_synced = len(first_bytes), 0
        self._error = ""
        self._has_dropped = False
        self._answered_at: float | None = None
        """During a flush, when the disk last completed a write."""
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_flushing, name="writer", daemon=True)
        self._thread.start()

    @property
    def problem(self) -> str:
        """Why the file lacks data, or an empty string if it does not."""
        cause = "the disk does not answer" if self.is_hanging else self._error
        if not (cause or self._has_dropped):
            return ""
        failure = (
            f"RECORDING FAILED: cannot write {self.path.name} ({cause or 'the disk fell too far behind'})."
        )
        if self._has_dropped:
            return f"{failure} It holds only what came before."
        remedy = "Check the disk" if self.is_hanging else "Free some space"
        return f"{failure} {remedy} before you stop: the rest is held in memory. Detection goes on."

    def write(self, data: bytes) -> None:
        self._has_dropped |= self._n_given + len(data) - self._n_synced > MAX_HELD_BYTES
        if not self._has_dropped:
            self._held.append(data)
            self._n_given += len(data)

    def close(self) -> None:
        """Write what is held. If the disk hangs, give up and leave that in `problem`."""
        self._closing.set()
        while self._thread.is_alive() and not self.is_hanging:
            self._thread.join(FLUSH_S)
        self._has_dropped |= self._n_synced < self._n_given

    @property
    def is_hanging(self) -> bool:
        answered_at = self._answered_at
        return answered_at is not None and time.monotonic() - answered_at > HANG_S

    def _keep_flushing(self) -> None:
        self._flush()
        while not self._closing.wait(FLUSH_S):
            self._flush()
        self._flush()
        with contextlib.suppress(OSError):
            self._file.close()

    def _flush(self) -> None:
        if not (pieces := self._held.copy()):
            return
        self._answered_at = time.monotonic()
        try:
            # After a failed fsync the system may have discarded any unconfirmed data, so all are rewritten.
            self._file.seek(self._n_synced)
            # Piece by piece: joining them would double the memory that a fast stream takes.
            for piece in pieces:
                while piece := piece[self._file.write(piece) :]:
                    pass
                self._answered_at = time.monotonic()
            sync(self._file.fileno())
        except OSError as error:
            self._error = error.strerror or str(error)
        else:
            self._n_synced += sum(len(self._held.popleft()) for _ in pieces)
            self._error = ""
        finally:
            self._answered_at = None
