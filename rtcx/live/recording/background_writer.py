"""Write a new file on a background thread, so that a slow or full disk does not delay decisions."""

import contextlib
import os
import threading
import time
from collections import deque
from pathlib import Path

from rtcx._utils.storage import sync, write_remedy
from rtcx.errors import InputError

FLUSH_INTERVAL_S = 0.25
MAX_PENDING_BYTES = 512 * 2**20
WRITE_TIMEOUT_S = 5.0
"""If one write takes longer than this, the disk is reported as hanging."""


class BackgroundWriter:
    """Append bytes to a new file.

    Data stay in memory until they have been synced to disk, and are written again after a failure. Nothing is
    lost if the disk recovers before `MAX_PENDING_BYTES` have accumulated.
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
        self._pending = deque([first_bytes])
        self._n_queued, self._n_synced = len(first_bytes), 0
        self._error = ""
        self._has_dropped = False
        self._last_write_at: float | None = None
        """During a flush, the time at which the last write completed. None between flushes."""
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_flushing, name="writer", daemon=True)
        self._thread.start()

    @property
    def problem(self) -> str:
        """A message that explains why the file is incomplete, or an empty string if it is complete."""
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
        """Queue bytes to be written. Once the queue has overflowed, all further data are dropped."""
        self._has_dropped |= self._n_queued + len(data) - self._n_synced > MAX_PENDING_BYTES
        if not self._has_dropped:
            self._pending.append(data)
            self._n_queued += len(data)

    def close(self) -> None:
        """Write the pending data. If the disk hangs, give up and report that in `problem`."""
        self._closing.set()
        while self._thread.is_alive() and not self.is_hanging:
            self._thread.join(FLUSH_INTERVAL_S)
        self._has_dropped |= self._n_synced < self._n_queued

    @property
    def is_hanging(self) -> bool:
        answered_at = self._last_write_at
        return answered_at is not None and time.monotonic() - answered_at > WRITE_TIMEOUT_S

    def _keep_flushing(self) -> None:
        self._flush()
        while not self._closing.wait(FLUSH_INTERVAL_S):
            self._flush()
        self._flush()
        with contextlib.suppress(OSError):
            self._file.close()

    def _flush(self) -> None:
        if not (pieces := self._pending.copy()):
            return
        self._last_write_at = time.monotonic()
        try:
            # After a failed fsync the system may have discarded any unconfirmed data, so all are rewritten.
            self._file.seek(self._n_synced)
            # Write the pieces separately, because joining them would double the memory in use.
            for piece in pieces:
                # An unbuffered write may take only part of the bytes.
                while piece := piece[self._file.write(piece) :]:
                    pass
                self._last_write_at = time.monotonic()
            sync(self._file.fileno())
        except OSError as error:
            self._error = error.strerror or str(error)
        else:
            self._n_synced += sum(len(self._pending.popleft()) for _ in pieces)
            self._error = ""
        finally:
            self._last_write_at = None
