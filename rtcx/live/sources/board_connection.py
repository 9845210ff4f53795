"""Keep a board's process running, and put its failures into words."""

import dataclasses
import threading
import uuid
from collections.abc import Callable
from typing import Self

from rtcx._utils.children import Child
from rtcx.errors import InputError, listed
from rtcx.live import lsl
from rtcx.live.outputs.outlets import source_id
from rtcx.live.sources.board_process import BRAINFLOW_ERROR, FELL_SILENT, NEVER_SENT, SILENT_S
from rtcx.live.sources.boards import Board

WATCH_S = 0.1
RETRY_S = 1.0
CHECK_THE_BOARD = "Check that it is switched on, charged and in range, and that its dongle is plugged in."


class BoardConnection:
    """A board that fails to start is an error. One that has run is tried again for as long as it takes."""

    def __init__(self, board: Board, prefix: str, notice: Callable[[str], None], *, local: bool) -> None:
        self._board = board
        self._notice = notice
        # Its own to this run, so that no other run's board is ever taken for it.
        name, source = f"{prefix}-{board.name}", f"rtcx-board-{uuid.uuid4().hex[:8]}:"
        self.source_id = source_id(source, name)
        self._settings = {"board": dataclasses.asdict(board), "name": name, "source": source, "local": local}
        self._closing = threading.Event()
        self._keeper = threading.Thread(target=self._keep_connected, name="board", daemon=True)
        self._started_at = lsl.now()
        self._awaited_from = 0.0
        self._child = self._start()
        self.has_ended = False
        """Whether a playback is over."""
        if board.wiring_is_assumed:
            notice(
                f"Assuming the default wiring of a {board.name}: {listed(board.labels)}. If the leads are "
                "placed otherwise, name them in order with --channels, or in a config such as cyton8."
            )

    def check_start(self, timeout_s: float) -> None:
        """Call while waiting for its stream. Raises `InputError` if that will not come."""
        if (status := self._child.exit_status) is not None:
            raise InputError(self._failure(status))
        self._awaited_from = self._awaited_from or lsl.now()
        if timeout_s and lsl.now() - self._awaited_from > timeout_s:
            raise InputError(
                f"The board {self._board.name} did not connect within {timeout_s:g} s (--timeout). "
                f"{CHECK_THE_BOARD}"
            )

    def keep_connected(self) -> None:
        self._keeper.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        if self._keeper.is_alive():
            self._keeper.join()
        self._child.close()

    def _start(self) -> Child:
        return Child("rtcx.live.sources.board_process", self._settings)

    def _keep_connected(self) -> None:
        is_first = True
        while not self._closing.wait(WATCH_S):
            if (status := self._child.exit_status) is None:
                continue
            if self._board.is_playback and status == FELL_SILENT:
                self.has_ended = True
                return
            # Tries that fail belong to the outage that has been told of.
            has_run = lsl.now() - self._started_at > 2 * SILENT_S and status < NEVER_SENT
            if is_first or has_run or status == FELL_SILENT:
                fault = "has stopped sending" if status == FELL_SILENT else "has lost its BrainFlow process"
                self._notice(f"The board {self._board.name} {fault}. Connecting again. {CHECK_THE_BOARD}")
            self._child.close()
            if not self._closing.wait(RETRY_S):
                is_first, self._started_at, self._child = False, lsl.now(), self._start()

    def _failure(self, status: int) -> str:
        from brainflow.exit_codes import BrainFlowExitCodes

        name, parameters = self._board.name, self._board.parameters
        codes = {BRAINFLOW_ERROR + code.value: code.name for code in BrainFlowExitCodes}
        if status not in (*codes, NEVER_SENT, FELL_SILENT):
            return f"BrainFlow's process for the board {name} ended with status {status}. {CHECK_THE_BOARD}"
        if self._board.is_playback:
            return f"BrainFlow finds no samples of a {name} in {parameters['file']}. Name its own board."
        if status not in codes:
            return f"The board {name} is connected, but sends nothing. {CHECK_THE_BOARD}"
        remedy = CHECK_THE_BOARD
        if "PORT" in codes[status] and "serial_port" in parameters:
            remedy = (
                f"Close any program that uses {parameters['serial_port']}, such as the OpenBCI GUI. "
                "On Linux, you must be in the port's group, usually dialout."
            )
        elif codes[status] == "INVALID_ARGUMENTS_ERROR":
            remedy = "Give --port its serial port, its Bluetooth or IP address, or its serial number."
        return f"BrainFlow cannot open the board {name} ({codes[status]}). {remedy}"
