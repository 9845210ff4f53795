"""The check of the electrodes at the start of a session."""

import logging
import math

from rtcx.errors import listed
from rtcx.live.inputs.electrodes import CHECK_S
from rtcx.live.status import GOOD, Electrode, amplitudes
from rtcx.sessions.block_runner import BlockRunner
from rtcx.sessions.stage import LiveStage

SHOWN_AFTER_S = 6.0
"""The dashboard goes on showing the check into the lead-in, since it may open only as the check ends."""

log = logging.getLogger(__name__)


def check_signal(stage: LiveStage, runner: BlockRunner, *, is_attended: bool) -> None:
    """Report each electrode. If an operator is there, hold the session while the detector's own are bad."""
    run = stage.run
    run.show_signal_check(f"The session waits for {CHECK_S:g} s of signal.")
    electrodes = _next_check(stage)
    rows = (f"  {name:<8} {each['quality']:<10} {amplitudes(each)}" for name, each in electrodes.items())
    log.info("\n".join(["Signal check:", *rows]))
    if problem := _problem(stage, electrodes):
        log.warning(problem)
    if problem and is_attended:
        log.info("The session starts by itself when they are good. Continue, or Enter, starts it anyway.")
        was_held, runner.held = runner.held, True
        while problem and runner.held:
            run.show_signal_check(f"The session waits: {problem} Continue starts it anyway.")
            before, problem = problem, _problem(stage, _next_check(stage))
            if problem not in ("", before):
                log.warning(problem)
        runner.held &= was_held
    outcome = f"The session has started, but {problem}" if problem else "The detector's electrodes are good."
    run.show_signal_check(outcome, SHOWN_AFTER_S)


def _next_check(stage: LiveStage) -> dict[str, Electrode]:
    watch = stage.run.electrodes
    last = watch.latest
    stage.wait(math.inf, lambda: watch.latest is not last)
    return watch.latest


def _problem(stage: LiveStage, electrodes: dict[str, Electrode]) -> str:
    engine, excluded = stage.run.engine, stage.run.controls.excluded
    needed = [engine.channels[at] for at in engine.detector.inputs if engine.channels[at] not in excluded]
    faults = [f"{name} ({quality})" for name in needed if (quality := electrodes[name]["quality"]) != GOOD]
    if not faults:
        return ""
    return f"the detector needs {listed(faults, most=8)}. Check the contact, the gel and the reference."
