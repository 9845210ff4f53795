"""The verdict on a file that has been replayed to its end."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from rtcx.engine.controls import Controls
from rtcx.files.recording import Recording
from rtcx.files.xdf.run_log import FORMAT_VERSION
from rtcx.live.run_plan import RunPlan
from rtcx.live.status import Verdict
from rtcx.study.analysis.opening import commands_for
from rtcx.study.analysis.summary import summarise
from rtcx.study.core.run_engine import run_engine
from rtcx.study.scoring.sentences import TONES


def judge_replay(
    recording: Recording,
    plan: RunPlan,
    controls: Sequence[tuple[int, Controls]],
    model_file: Path | None,
    stopped: Callable[[], bool],
) -> Verdict | None:
    """Analyse the file as `rtcx analyze` does, with the run's detector and controls. None if `stopped`."""

    def check(_: float) -> None:
        if stopped():
            raise InterruptedError

    # As if the file were this run's own recording, whose controls an analysis repeats.
    detector = {key: value for key, value in plan.stored_settings().items() if key in ("config", "model")}
    detector["format_version"] = FORMAT_VERSION
    steered = replace(recording, controls=tuple(controls), stored={**recording.stored, **detector})
    try:
        analysis = run_engine(
            steered, plan.config, model=plan.model, projection=plan.projection, progress=check
        )
    except InterruptedError:
        return None
    commands = commands_for(recording, recording.path.absolute(), plan.model, model_file, plan.source, ())
    summary, *_ = summarise(analysis, (), plan.model, (), False, commands)
    return Verdict(sentences=[*summary["sentences"], *summary["cautions"]], tone=TONES[summary["grade"]])
