"""The grade of an analysis, and the sentences that open its report."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rtcx._utils.text import quoted
from rtcx.detect.model import Model
from rtcx.files.recording import Recording
from rtcx.files.source_options import SourceOptions
from rtcx.study.scoring.grade import grade_of
from rtcx.study.scoring.sentences import (
    NextCommands,
    amplifier_flags,
    false_alarm_sentence,
    next_step,
    three_sentences,
)
from rtcx.study.scoring.verdict import MIN_CUES, Summary


def grade_and_sentences(summary: Summary) -> dict[str, Any]:
    """Return the `grade` and the `sentences` for the summary of one recording, or of several pooled.

    The keys that are read with `get` are those that only one of these two kinds of summary has.
    """
    scores, commands = summary["scores"], NextCommands(**summary["commands"])
    # A control block has cues but no task, so its scores cannot grade the switch.
    is_control = summary.get("recording", {}).get("protocol") == "control"
    if is_control or not scores or scores["n_cues"] < MIN_CUES:
        commands = commands._replace(calibrate="")
    is_training_data = summary["detector"]["fitted_on_this"]
    if scores and not is_control and not is_training_data:
        return {"grade": grade_of(scores), "sentences": list(three_sentences(scores, commands))}
    headline, detail = summary["verdict"]["headline"], summary["verdict"]["detail"]
    is_seizure_test = bool(summary.get("alarms"))
    made_no_decision = summary["detector"].get("test") == "none" or summary.get("n_decided") == 0
    if is_seizure_test or made_no_decision:
        # No switch was run, so the sentences about false alarms and the model do not apply.
        return {"grade": "unknown", "sentences": [headline, detail]}
    step = next_step(None, commands)
    has_pooled_control_blocks = bool(summary.get("control"))
    if scores or has_pooled_control_blocks or summary["at_rest"]["false_alarms_at_rest"] is None:
        return {"grade": "unknown", "sentences": [headline, detail, step]}
    unknown = "Rest: there are no cues, so this recording cannot show whether the switch works."
    return {"grade": "unknown", "sentences": [unknown, false_alarm_sentence(summary["at_rest"]), step]}


def commands_for(
    recording: Recording,
    path: Path | None,
    model: Model | None,
    model_file: Path | None,
    reading: SourceOptions,
    marker_options: Sequence[tuple[str, str]],
) -> NextCommands:
    """Return the commands that the report may recommend as the next step.

    `path` is None for a recording in memory. `marker_options` holds a (flag, value) pair for each --cue
    and --idle. A command that is set to "" is not recommended.
    """
    simulated, session = bool(recording.stored.get("simulated")), recording.stored.get("session")
    is_from_sitting = isinstance(session, dict) and "sitting" in session
    if path and not model_file and is_from_sitting:
        return NextCommands.for_folder(path.parent, simulated=simulated)
    amplifier = amplifier_flags(recording.stored, reading.channels)
    commands = NextCommands.for_model(model_file, simulated=simulated, options=amplifier)
    if model:
        return commands
    if not path:
        return commands._replace(use="")
    options = [
        ("--out", path.with_name(f"{path.stem}_model.json")),
        *marker_options,
        ("--sfreq", reading.sfreq),
        ("--unit", reading.unit),
        ("--stream", reading.stream),
        ("--variables", ",".join(reading.variables)),
        ("--channels", ",".join(reading.channels)),
    ]
    retime = " --retime" if reading.retime else ""
    return commands._replace(
        use="", calibrate=f"rtcx calibrate {quoted(path)}{_format_options(options)}{retime}"
    )


def _format_options(options: Sequence[tuple[str, object]]) -> str:
    return "".join(f" {flag} {quoted(str(value))}" for flag, value in options if value)
