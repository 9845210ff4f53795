"""What every kind of session shares: its source, real or simulated, and the participant's cues."""

from collections import deque
from typing import TYPE_CHECKING

from rtcx import markers
from rtcx.cli.live_run import Operator

if TYPE_CHECKING:
    from rtcx._utils.children import Child
    from rtcx.live.run_plan import RunPlan
    from rtcx.simulation.subject import Subject

_CUE_WORDS = {
    markers.READY: "Get ready",
    "hand/left": "Left hand",
    "hand/right": "Right hand",
    "task/feet": "Both feet",
    "task/idle": "Do nothing",
    markers.LEFT: "Now: left",
    markers.RIGHT: "Now: right",
    markers.FEET: "Now: feet",
    markers.IDLE: "Now: nothing",
    markers.REST: "Rest",
    markers.REST_START: "Just rest",
    markers.BLOCK_START: "A block begins",
    markers.BLOCK_END: "The block is over",
}


def start_session(
    operator: Operator, plan: "RunPlan", kind: str, subject: "Subject | None", speed: float = 1.0
) -> bool:
    """Like `Operator.start`. A simulated subject does what this kind of session asks of a person."""
    from rtcx.live.sessions.cue_schedule import CONTROL, SELF_PACED
    from rtcx.live.sources.playback import simulated, simulated_player

    prompts: deque[str] = deque()

    def on_cue(label: str) -> None:
        if subject and kind != CONTROL and markers.meaning(label) in markers.TASKS:
            prompts.append(markers.meaning(label))
        if label in _CUE_WORDS and not operator.dashboard:
            operator.view.notice(_CUE_WORDS[label])

    if subject:
        seed = plan.config.session.seed or 0
        segments = simulated(seed, prompts=None if kind == SELF_PACED else prompts, subject=subject)
        has_started = operator.start_playing(plan, simulated_player(plan.config, speed), segments)
    else:
        has_started = operator.start(plan)
    operator.run.on_cue = on_cue
    return has_started


def open_cues(operator: Operator, kind: str, **how: bool) -> "Child":
    """The presenter's process, whose markers the run then follows."""
    from rtcx.live.outputs.outlets import source_id
    from rtcx.live.sessions.cue_sender import CUE_SOURCE
    from rtcx.ui.launch import open_presenter
    from rtcx.ui.participant.sound import sound_problem

    if sound := operator.has_windows() and sound_problem():
        operator.view.notice(f"Warning: {sound}")
    config = operator.run.plan.config
    cues_id = source_id(CUE_SOURCE, f"{config.lsl.prefix}-cues")
    operator.run.follow_cues(lambda stream: stream.source_id == cues_id, last=markers.SESSION_END)
    return open_presenter(kind, config, config.session.seed or 0, headless=not operator.has_windows(), **how)
