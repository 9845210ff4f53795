"""Score a file that has been replayed to its end, and show the verdict on the dashboard."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from rtcx.engine.controls import Controls
from rtcx.files.recording import Recording
from rtcx.files.xdf.run_log import FORMAT_VERSION
from rtcx.live import lsl
from rtcx.live.own_dashboard import OwnDashboard
from rtcx.live.run import Run
from rtcx.live.run_plan import RunPlan
from rtcx.live.status import STOPPED, Verdict
from rtcx.study.analysis.opening import commands_for
from rtcx.study.analysis.summary import summarise
from rtcx.study.core.run_engine import run_engine
from rtcx.study.scoring.sentences import TONES


def show_verdict(
    run: Run,
    plan: RunPlan,
    recording: Recording,
    model_file: Path | None,
    dashboard: OwnDashboard,
    stopping: threading.Event,
    deadline: float,
) -> None:
    """Score the replayed file, and keep sending the verdict to the dashboard.

    `plan` has the user's options for reading the file, which the run's own plan replaces with those of the
    replay stream. Return when `stopping` is set, the dashboard is closed, or the clock reaches `deadline`.
    """

    def is_stopped() -> bool:
        # The status carries the verdict, and must also be sent while the file is being scored.
        run.publisher.heartbeat(STOPPED)
        return stopping.is_set()

    verdict = None
    try:
        verdict = judge_replay(recording, plan, run.scoreboard.controls, model_file, is_stopped)
    finally:
        run.publisher.update(verdict=verdict)
    while verdict and not is_stopped() and dashboard.is_open and lsl.now() < deadline:
        stopping.wait(0.1)


def judge_replay(
    recording: Recording,
    plan: RunPlan,
    controls: Sequence[tuple[int, Controls]],
    model_file: Path | None,
    stopped: Callable[[], bool],
) -> Verdict | None:
    """Analyse the file as `rtcx analyze` does, with the run's detector and controls.

    Return None if `stopped()` becomes true before the analysis has finished.
    """

    def raise_if_stopped(_: float) -> None:
        if stopped():
            raise InterruptedError

    # Present the file as this run's own recording, so that the analysis repeats the operator's controls.
    detector = {key: value for key, value in plan.stored_settings().items() if key in ("config", "model")}
    detector["format_version"] = FORMAT_VERSION
    with_controls = replace(recording, controls=tuple(controls), stored={**recording.stored, **detector})
    try:
        analysis = run_engine(
            with_controls,
            plan.config,
            model=plan.model,
            projection=plan.projection,
            progress=raise_if_stopped,
        )
    except InterruptedError:
        return None
    commands = commands_for(
        recording, recording.path.absolute(), plan.model, model_file, plan.source, marker_options=()
    )
    summary, *_ = summarise(
        analysis, cue_labels=(), model=plan.model, idle=(), is_rest=False, commands=commands
    )
    return Verdict(sentences=[*summary["sentences"], *summary["cautions"]], tone=TONES[summary["grade"]])
