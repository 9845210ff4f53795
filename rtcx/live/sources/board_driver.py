"""Read a board through its BrainFlow driver, and explain the driver's failures."""

import contextlib
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx._utils.text import printable
from rtcx.errors import InputError
from rtcx.live import lsl
from rtcx.live.sources import serial_ports
from rtcx.live.sources.boards import CHECK_THE_BOARD, Board

POLL_S = 0.005
SILENCE_TIMEOUT_S = 5.0
# A Cyton's greeting is the text that it sends after a reset. It lists its parts, and ends with $$$.
GREETING_TIMEOUT_S = 3.0
GREETING_ATTEMPTS = 2
MAX_LOG_CHARACTERS = 300
# BrainFlow's errors, and the one warning that explains a failure.
_LOGGED_CAUSE = re.compile(r"(?:\[error\] |\[critical\] |\[warning\] (?=.*bluetooth is disabled))(.*)")


def read_board(
    board: Board, log: Path, notice: Callable[[str], None], stop: threading.Event
) -> Iterator[tuple[Floats, Floats]]:
    """Yield chunks of BrainFlow's rows with each sample's time of arrival.

    Stop when `stop` is set or the board has been silent for `SILENCE_TIMEOUT_S`. `log` is a temporary file
    for BrainFlow's errors. Raise `InputError` if the board cannot be read.
    """
    from brainflow.board_shim import BoardShim, BrainFlowError, BrainFlowInputParams, LogLevels

    parameters = BrainFlowInputParams()
    vars(parameters).update(board.parameters)
    log.unlink(missing_ok=True)
    with contextlib.suppress(BrainFlowError):
        BoardShim.set_log_file(str(log))
    BoardShim.set_log_level(LogLevels.LEVEL_WARN if log.exists() else LogLevels.LEVEL_OFF)
    if port := board.dongle_port:
        _check_port(board.name, port, notice)
    with contextlib.ExitStack() as stack:
        try:
            session = BoardShim(board.board_id, parameters)
            session.prepare_session()
            stack.callback(_release, session)
            session.start_stream()
            if port:
                stack.enter_context(serial_ports.exclusive_access(port))
            BoardShim.disable_board_logger()
            yield from _poll_samples(session, board, stop)
        except BrainFlowError as error:
            text = log.read_text("utf-8", "replace") if log.exists() else ""
            raise InputError(explain_failure(board.name, error.exit_code, text)) from None


def explain_failure(name: str, exit_code: int, log: str) -> str:
    """Return a message with the cause and the remedy, given BrainFlow's exit code and its log."""
    from brainflow.exit_codes import BrainFlowExitCodes

    code = {each.value: each.name for each in BrainFlowExitCodes}.get(exit_code, f"error {exit_code}")
    lines = dict.fromkeys(line.strip(" .") for line in _LOGGED_CAUSE.findall(log))
    cause = printable("; ".join(lines))[:MAX_LOG_CHARACTERS] or code
    if code == "UNSUPPORTED_BOARD_ERROR":
        remedy = "Send the EEG over LSL with the board's own program, and leave out --board."
    elif "ip port is empty" in cause:
        remedy = "Give --port as IP:PORT, with the shield's IP address and any free port of this computer."
    elif "welcome characters" in cause:
        remedy = "Check that --port is the Cyton's dongle, and that the dongle's switch is set to GPIO_6."
    elif re.search("bluetooth is disabled|No BLE adapters", cause):
        remedy = "Check that this computer's Bluetooth is on, and that the board is switched on and in range."
    elif code == "INVALID_ARGUMENTS_ERROR":
        remedy = "Give --port its serial port, its Bluetooth or IP address, or its serial number."
    elif "failed to load" not in cause.lower():
        remedy = CHECK_THE_BOARD
    elif name == "unicorn" and sys.platform == "linux":
        remedy = (
            "Its driver needs libbluetooth.so.3. On Debian or Ubuntu, run `sudo apt install libbluetooth3`."
        )
    else:
        remedy = "Its driver lacks a library of the system or of the vendor. See BrainFlow's list of boards."
    return f"BrainFlow cannot open the board {name} ({cause}). {remedy}"


def _check_port(name: str, device: str, notice: Callable[[str], None]) -> None:
    """Check that a dongle's port is free, lower its latency, and check a Cyton for its Daisy."""
    # Close the port again: a Ganglion's driver resets the dongle, which gets a new name if the port is open.
    with serial_ports.open_port(device) as port:
        serial_ports.lower_latency(port, notice)
        if name in ("cyton", "cyton-daisy"):
            _check_daisy(name, _read_greeting(port))


def _read_greeting(port: Any) -> bytes:
    """Reset a Cyton and return its reply, which may begin with samples that it was still sending.

    Raise `InputError` if the dongle cannot reach the Cyton. Leaving that to BrainFlow would skip the check
    for a Daisy if the Cyton were switched on a moment later.
    """
    for _ in range(GREETING_ATTEMPTS):
        reply, deadline = b"", lsl.now() + GREETING_TIMEOUT_S
        # If the dongle is unplugged now, BrainFlow reports that when it opens the port.
        with contextlib.suppress(OSError):
            port.write(b"v")
            while lsl.now() < deadline and not re.search(rb"(?s)(OpenBCI|Failure).*\$\$\$", reply):
                reply += port.read(4096)
        if b"OpenBCI" in reply or b"Failure" not in reply:
            return reply
    raise InputError(f"The dongle answers, but the Cyton does not. {CHECK_THE_BOARD}")


def _check_daisy(name: str, greeting: bytes) -> None:
    """Raise `InputError` if `cyton` has a Daisy or `cyton-daisy` has none.

    Both send packets of the same format, and BrainFlow does not check which is connected.
    """
    if name == "cyton" and b"On Daisy" in greeting:
        raise InputError(
            "This Cyton has a Daisy attached, so each channel would mix two electrodes. "
            "Use --board cyton-daisy, or take the Daisy off."
        )
    if name == "cyton-daisy" and re.search(rb"On Board ADS1299[^\n]*\s+LIS3DH", greeting):
        raise InputError(
            "This Cyton finds no Daisy, so channels 9 to 16 would copy channels 1 to 8. "
            "Use --board cyton, or press the Daisy firmly on and switch the board off and on."
        )


def _poll_samples(session: Any, board: Board, stop: threading.Event) -> Iterator[tuple[Floats, Floats]]:
    received_at = polled_at = lsl.now()
    while not stop.wait(POLL_S):
        previous_poll_at, polled_at = polled_at, lsl.now()
        if not session.get_board_data_count():
            if polled_at - received_at > SILENCE_TIMEOUT_S:
                return
            continue
        data, received_at = session.get_board_data(), lsl.now()
        # BrainFlow's timestamps are in Unix time, which may be adjusted at any moment, and some drivers
        # backdate them. Use only those that fall between the previous poll and this one.
        arrivals = data[board.time_row] + received_at - time.time()
        is_valid = board.has_arrival_times & (previous_poll_at <= arrivals) & (arrivals <= received_at)
        yield data, np.where(is_valid, arrivals, received_at)


def _release(session: Any) -> None:
    from brainflow.board_shim import BrainFlowError

    with contextlib.suppress(BrainFlowError):
        session.release_session()
