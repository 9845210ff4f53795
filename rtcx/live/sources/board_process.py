"""The child process that reads a board through BrainFlow, and publishes it as an LSL stream.

BrainFlow's drivers are native code that may block or crash, which must never cost the recording.
"""

import contextlib
import sys
import threading
import time
from typing import Any

import numpy as np

from rtcx._utils.children import join_parent
from rtcx.live import lsl
from rtcx.live.discovery import LslChannel
from rtcx.live.outputs.outlets import open_outlet
from rtcx.live.sources.boards import SYNTHETIC, Board
from rtcx.live.sources.packet_counter import PacketClock, PacketCounter

POLL_S = 0.005
SILENT_S = 5.0
# Exit statuses, clear of Python's own.
FELL_SILENT, NEVER_SENT = 90, 91
BRAINFLOW_ERROR = 100
"""Plus BrainFlow's own code."""


def main() -> int:
    settings, stop = join_parent()
    from brainflow.board_shim import BoardShim, BrainFlowError, BrainFlowInputParams

    if settings["local"]:
        lsl.stay_local()
    board = Board(**settings["board"])
    parameters = BrainFlowInputParams()
    vars(parameters).update(board.parameters)
    BoardShim.disable_board_logger()
    try:
        session = BoardShim(board.board_id, parameters)
        session.prepare_session()
    except BrainFlowError as error:
        return BRAINFLOW_ERROR + int(error.exit_code)
    try:
        return _publish(session, board, settings["name"], settings["source"], stop)
    except BrainFlowError as error:
        return BRAINFLOW_ERROR + int(error.exit_code)
    finally:
        with contextlib.suppress(BrainFlowError):
            session.release_session()


def _publish(session: Any, board: Board, name: str, source: str, stop: threading.Event) -> int:
    outlet = None
    clock = PacketClock(PacketCounter(*board.counter), board.sfreq) if board.counter else None
    session.start_stream()
    heard_at = lsl.now()
    while not stop.wait(POLL_S):
        if not session.get_board_data_count():
            if lsl.now() - heard_at > SILENT_S:
                return FELL_SILENT if outlet else NEVER_SENT
            continue
        data, heard_at = session.get_board_data(), lsl.now()
        # Only now, so that a stream in sight is a board that works.
        outlet = outlet or _open_outlet(board, name, source)
        # BrainFlow notes each arrival in Unix time, which may be set at any moment.
        arrivals = np.minimum(data[board.time_row] + heard_at - time.time(), heard_at)
        stamps = clock.stamps(data[board.counter_row], arrivals) if clock else arrivals
        outlet.push_chunk(np.ascontiguousarray(data[list(board.rows)].T), stamps.tolist())
    return 0


def _open_outlet(board: Board, name: str, source: str) -> Any:
    channels = [LslChannel(label, "EEG", "microvolts") for label in board.labels]
    notes = {"board": board.name} | ({"simulated": "1"} if board.name == SYNTHETIC else {})
    notes |= {"counted": "1"} if board.counter else {}
    return open_outlet(name, "EEG", channels, board.sfreq, "double64", source=source, notes=notes)


if __name__ == "__main__":
    sys.exit(main())
