"""Check the electrodes at the start of a session."""

import logging
import math

from rtcx.errors import listed
from rtcx.live.inputs.electrodes import CHECK_S
from rtcx.live.status import GOOD, Electrode, describe_amplitudes
from rtcx.sessions.block_runner import BlockRunner
from rtcx.sessions.session_io import LiveSessionIO

KEEP_SHOWING_S = 6.0
"""How long the result stays on the dashboard afterwards. The dashboard may open only as the check ends."""

log = logging.getLogger(__name__)


def check_signal(io: LiveSessionIO, runner: BlockRunner, *, is_attended: bool) -> None:
    """Log the quality of each electrode.

    If an operator is present, hold the session for as long as an electrode that the detector needs is bad.
    """
    run = io.run
    run.show_signal_check(f"The session waits for {CHECK_S:g} s of signal.")
    electrodes = _next_check(io)
    rows = (
        f"  {name:<8} {each['quality']:<10} {describe_amplitudes(each)}" for name, each in electrodes.items()
    )
    log.info("\n".join(["Signal check:", *rows]))
    if problem := _problem(io, electrodes):
        log.warning(problem)
    if problem and is_attended:
        log.info("The session starts by itself when they are good. Continue, or Enter, starts it anyway.")
        was_held, runner.held = runner.held, True
        while problem and runner.held:
            run.show_signal_check(f"The session waits: {problem} Continue starts it anyway.")
            before, problem = problem, _problem(io, _next_check(io))
            if problem not in ("", before):
                log.warning(problem)
        # End the hold, unless the operator had asked for it before the check.
        runner.held &= was_held
    outcome = f"The session has started, but {problem}" if problem else "The detector's electrodes are good."
    run.show_signal_check(outcome, KEEP_SHOWING_S)


def _next_check(io: LiveSessionIO) -> dict[str, Electrode]:
    """Wait for the next assessment of the electrodes, and return it."""
    monitor = io.run.electrodes
    last = monitor.latest
    io.wait(math.inf, lambda: monitor.latest is not last)
    return monitor.latest


def _problem(io: LiveSessionIO, electrodes: dict[str, Electrode]) -> str:
    """Return a message that lists the bad electrodes that the detector needs, or "" if there are none."""
    engine, excluded = io.run.engine, io.run.controls.excluded
    needed = [engine.channels[at] for at in engine.detector.inputs if engine.channels[at] not in excluded]
    faults = [f"{name} ({quality})" for name in needed if (quality := electrodes[name]["quality"]) != GOOD]
    if not faults:
        return ""
    return f"the detector needs {listed(faults, most=8)}. Check the contact, the gel and the reference."
