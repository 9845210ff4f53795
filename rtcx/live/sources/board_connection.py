"""Keep a board's process running, and report its failures."""

import dataclasses
import tempfile
import threading
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Self

from rtcx._utils.children import Child
from rtcx.errors import InputError, listed
from rtcx.live import lsl
from rtcx.live.outputs.outlets import source_id
from rtcx.live.sources.board_process import ENDED, ERROR, NOTICE, SENDING, SILENT
from rtcx.live.sources.boards import CHECK_THE_BOARD, Board
from rtcx.live.sources.serial_ports import Dongle

WATCH_INTERVAL_S = 0.1
RETRY_INTERVAL_S = 1.0


class BoardConnection:
    """Read a board in a child process, which publishes it as the LSL stream `source_id`.

    If the board fails to start, that is an error. Once it has started, it is reconnected indefinitely.
    """

    def __init__(self, board: Board, prefix: str, notice: Callable[[str], None], *, local: bool) -> None:
        self._board = board
        self._notice = notice
        self._dongle = Dongle(board.dongle_port) if board.dongle_port else None
        self._scratch = tempfile.TemporaryDirectory(prefix="rtcx-board-", ignore_cleanup_errors=True)
        # The source ID is unique to this run, so that another run's board is never mistaken for this one.
        name, source = f"{prefix}-{board.name}", f"rtcx-board-{uuid.uuid4().hex[:8]}:"
        self.source_id = source_id(source, name)
        log = str(Path(self._scratch.name, "brainflow.log"))
        self._settings = {"name": name, "source": source, "local": local, "log": log}
        self._closing = threading.Event()
        self._supervisor = threading.Thread(target=self._supervise, name="board", daemon=True)
        self._waiting_since = 0.0
        self.has_ended = False
        """Whether a playback has ended."""
        self.n_played = 0
        """The number of samples that a playback has sent. It is set when the playback ends."""
        self._start()
        if board.wiring_is_assumed:
            preset = "daisy16" if len(board.labels) == 16 else "cyton8"
            notice(
                f"Assuming the default wiring of a {board.name}: {listed(board.labels)}. If the leads are "
                f"placed otherwise, name them in order with --channels, or in a config such as {preset}."
            )

    def check_start(self, timeout_s: float) -> None:
        """Raise `InputError` if the board has failed or timed out. Call it while waiting for the stream."""
        name = self._board.name
        if (status := self._child.exit_status) is not None:
            self._child.close()
            crash = f"BrainFlow's process for the board {name} ended with status {status}. {CHECK_THE_BOARD}"
            raise InputError(self._messages.get(ERROR, crash))
        self._waiting_since = self._waiting_since or lsl.now()
        if timeout_s and lsl.now() - self._waiting_since > timeout_s:
            raise InputError(
                f"The board {name} did not connect within {timeout_s:g} s (--timeout). {CHECK_THE_BOARD}"
            )

    def keep_connected(self) -> None:
        """From now on, start the board's process again whenever it ends."""
        self._supervisor.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        if self._supervisor.is_alive():
            self._supervisor.join()
        self._child.close()
        self._scratch.cleanup()

    def _start(self) -> None:
        self._messages: dict[str, str] = {}
        settings = self._settings | {"board": dataclasses.asdict(self._board)}
        self._child = Child("rtcx.live.sources.board_process", settings, self._on_message)

    def _on_message(self, message: list[str]) -> None:
        kind, text = message
        self._messages[kind] = text
        if kind == ENDED:
            self.n_played, self.has_ended = int(text), True
        # Show a notice only once samples arrive, so that it is not repeated at each attempt during an outage.
        if kind == SENDING and NOTICE in self._messages:
            self._notice(self._messages[NOTICE])

    def _supervise(self) -> None:
        reported: set[str] = set()
        while not self._closing.wait(WATCH_INTERVAL_S):
            if self._child.exit_status is None:
                continue
            self._child.close()
            name, error = self._board.name, self._messages.get(ERROR)
            if self._board.is_playback:
                self._notice(error or f"The playback of the board {name} has lost its process.")
                self.has_ended = True
                return
            if SENDING in self._messages:
                fault = (
                    "has stopped sending" if SILENT in self._messages else "has lost its BrainFlow process"
                )
                self._notice(f"The board {name} {fault}. Connecting again. {CHECK_THE_BOARD}")
                reported.clear()
            # Report a failed attempt only if its remedy differs from the one already given.
            elif error and not error.endswith(CHECK_THE_BOARD) and error not in reported:
                self._notice(error)
                reported.add(error)
            while not self._closing.wait(RETRY_INTERVAL_S):
                if self._find_dongle():
                    self._start()
                    break

    def _find_dongle(self) -> bool:
        """Update the board's port to the dongle's current one. Return False while it is unplugged."""
        if not self._dongle:
            return True
        if port := self._dongle.find():
            parameters = self._board.parameters | {"serial_port": port}
            self._board = dataclasses.replace(self._board, parameters=parameters)
        return port is not None
