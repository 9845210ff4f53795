"""The child process that calibrates between blocks. As a separate process, it cannot delay a detection."""

import warnings
from pathlib import Path
from typing import Any

import cloudpickle

from rtcx._utils.children import join_parent, send_to_parent
from rtcx._utils.garbage import collecting_garbage_rarely
from rtcx.errors import InputError, InputWarning

WEAK_VERDICT = "not yet better than chance"


@collecting_garbage_rarely()
def main() -> None:
    """Calibrate and save the model, then send the parent the verdict, or the reason for failure."""
    job, _ = join_parent()
    try:
        result = _calibrate(job)
    except (InputError, OSError) as error:
        result = {"verdict": "", "detail": str(error), "warnings": []}
    send_to_parent(result)


def _calibrate(job: dict[str, Any]) -> dict[str, Any]:
    # Imported here so that the imports too run with less garbage collection.
    from rtcx.config import Config
    from rtcx.detect.model import read_model
    from rtcx.files.read import read_recording
    from rtcx.study.calibration.calibrate import calibrate_labelled, with_untrained_scores
    from rtcx.study.calibration.labelled import label_recordings
    from rtcx.study.scoring.sentences import NextCommands, three_sentences
    from rtcx.study.scoring.verdict import BETTER, CHANCE, judge_scores

    # Unpickling is safe here: the parent process has just written this file.
    own_code, method = cloudpickle.loads(Path(job["method"]).read_bytes())
    own_code.install()
    # The session has already reported any problems with the signal.
    with warnings.catch_warnings(action="ignore"):
        recordings = [read_recording(path) for path in job["recordings"]]
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
        fitted = calibrate_labelled(
            label_recordings(recordings, rest=(), cues=(), idle=()),
            Config.checked(job["config"]),
            job["false_alarms"],
            read_model(job["start_from"]) if job["start_from"] else None,
            **method,
        )
        # A verdict of chance can end the sitting, so a model with a weak response gets a milder one.
        verdict = WEAK_VERDICT if fitted.grade == "weak" and fitted.verdict == CHANCE else fitted.verdict
        # The report lengthens the break, so write it only if this may be the last calibration.
        if job["is_last"] or verdict != BETTER:
            folder, simulated = Path(job["report"]).absolute().parent, fitted.model.calibration.simulated
            commands = NextCommands.for_folder(folder, simulated=simulated)
            with_untrained_scores(fitted).write_report(
                job["report"], three_sentences(fitted.scores, commands)
            )
    fitted.model.save(job["model"])
    detail, headline = " ".join(fitted.sentences[:2]), judge_scores(fitted.scores)["headline"]
    messages = [str(each.message) for each in caught if headline not in str(each.message)]
    return {"verdict": verdict, "detail": detail, "warnings": list(dict.fromkeys(messages))}


if __name__ == "__main__":
    main()
