"""The child process that reads a board and publishes it as an LSL stream.

BrainFlow's drivers are native code that may hang or crash, so they are kept out of the process that records.
Each message to the parent is a list of its kind and a text.
"""

import sys
import threading
from pathlib import Path

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx._utils.children import join_parent, send_to_parent
from rtcx.errors import InputError
from rtcx.live import lsl
from rtcx.live.discovery import LslChannel
from rtcx.live.outputs.outlets import DELIVERY_WAIT_S, open_marker_outlet, open_outlet
from rtcx.live.sources.board_driver import POLL_S, read_board
from rtcx.live.sources.board_file import play_rows, read_rows
from rtcx.live.sources.boards import CHECK_THE_BOARD, SYNTHETIC, Board
from rtcx.live.sources.packet_counter import PacketClock, PacketCounter

NOTICE, ERROR, SENDING, SILENT, ENDED = "notice", "error", "sending", "silent", "ended"


class BoardOutlet:
    """The LSL outlets of a board: its EEG in microvolts, and for a played file also the markers."""

    def __init__(self, board: Board, name: str, source: str) -> None:
        self._board = board
        self._clock = PacketClock(board.counter, board.sfreq) if board.counter else None
        self._events = open_marker_outlet(f"{name}-events", source=source) if board.is_playback else None
        notes = {"board": board.name} | ({"simulated": "1"} if board.name == SYNTHETIC else {})
        notes |= {"counted": "1"} if board.counter else {}
        notes |= {"events": self._events.get_info().source_id()} if self._events else {}
        channels = [LslChannel(label, "EEG", "microvolts") for label in board.labels]
        self._signal = open_outlet(name, "EEG", channels, board.sfreq, "double64", source=source, notes=notes)

    @property
    def has_consumers(self) -> bool:
        return all(outlet.have_consumers() for outlet in (self._signal, self._events) if outlet)

    def push(self, data: Floats, arrivals: Floats) -> None:
        """Send BrainFlow's data, of shape (n_rows, n_samples), given the samples' times of arrival."""
        board = self._board
        stamps = self._clock.stamps(data[board.counter_row], arrivals) if self._clock else arrivals
        if self._events:
            for index in np.flatnonzero(np.nan_to_num(data[board.marker_row])):
                self._events.push_sample([f"{data[board.marker_row, index]:.10g}"], stamps[index])
        samples_uv = np.ascontiguousarray(data[list(board.rows)].T * board.scale_uv)
        self._signal.push_chunk(samples_uv, stamps.tolist())


def main() -> int:
    settings, stop = join_parent()
    if settings["local"]:
        lsl.stay_local()
    counter = settings["board"]["counter"]
    board = Board(**settings["board"] | {"counter": counter and PacketCounter(*counter)})
    try:
        if board.is_playback:
            _play(board, settings["name"], settings["source"], stop)
        else:
            _publish(board, settings["name"], settings["source"], Path(settings["log"]), stop)
    except InputError as error:
        send_to_parent([ERROR, str(error)])
        return 1
    return 0


def _publish(board: Board, name: str, source: str, log: Path, stop: threading.Event) -> None:
    """Publish a live board until it is stopped or goes silent."""
    outlet = None
    for data, arrivals in read_board(board, log, lambda text: send_to_parent([NOTICE, text]), stop):
        if not outlet:
            # Open the outlet only at the first samples, so that a visible stream means a working board.
            outlet = BoardOutlet(board, name, source)
            send_to_parent([SENDING, ""])
        outlet.push(data, arrivals)
    if not outlet:
        raise InputError(f"The board {board.name} is connected, but sends nothing. {CHECK_THE_BOARD}")
    send_to_parent([SILENT, ""])


def _play(board: Board, name: str, source: str, stop: threading.Event) -> None:
    """Publish a file's samples once the run is reading, and tell the parent how many there were."""
    rows = read_rows(board)
    outlet = BoardOutlet(board, name, source)
    while not (outlet.has_consumers or stop.wait(POLL_S)):
        pass
    n_samples = 0
    for data, arrivals in play_rows(board, rows, stop):
        outlet.push(data, arrivals)
        n_samples += len(arrivals)
    stop.wait(DELIVERY_WAIT_S)
    send_to_parent([ENDED, str(n_samples)])
    # If the outlets closed before the run did, it would report the signal as lost.
    stop.wait()


if __name__ == "__main__":
    sys.exit(main())
