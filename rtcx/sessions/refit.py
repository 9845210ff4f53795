"""Calibrate between blocks, in a process of its own so that it can delay no decision."""

import warnings
from pathlib import Path
from typing import Any

import cloudpickle

from rtcx._utils.children import join_parent, send_to_parent
from rtcx.config import Config
from rtcx.detect.model import read_model
from rtcx.errors import InputError, InputWarning
from rtcx.files.read import read_recording
from rtcx.study.calibration.calibrate import calibrate
from rtcx.study.scoring.sentences import NextCommands, three_sentences
from rtcx.study.scoring.verdict import BETTER, CHANCE, judge_scores

RESPONDS = "not yet better than chance"


def main() -> None:
    """Save the model, and send the parent its verdict, or the reason why there is none."""
    job, _ = join_parent()
    try:
        result = _calibrate(job)
    except (InputError, OSError) as error:
        result = {"verdict": "", "detail": str(error), "warnings": []}
    send_to_parent(result)


def _calibrate(job: dict[str, Any]) -> dict[str, Any]:
    # The parent process has just written this file.
    own_code, method = cloudpickle.loads(Path(job["method"]).read_bytes())
    own_code.install()
    # The session has told of the signal's faults as they happened.
    with warnings.catch_warnings(action="ignore"):
        recordings = [read_recording(path) for path in job["recordings"]]
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
        fitted = calibrate(
            recordings,
            Config.checked(job["config"]),
            false_alarms=job["false_alarms"],
            **method,
            start_from=read_model(job["start_from"]) if job["start_from"] else None,
        )
        # A sitting gives up at chance, which it must not do while the model responds at all.
        verdict = RESPONDS if fitted.grade == "weak" and fitted.verdict == CHANCE else fitted.verdict
        # Drawing takes longer than fitting, so it waits for what may be the sitting's last calibration.
        if job["is_last"] or verdict != BETTER:
            folder, simulated = Path(job["report"]).absolute().parent, fitted.model.calibration.simulated
            commands = NextCommands.for_folder(folder, simulated=simulated)
            fitted.write_report(job["report"], three_sentences(fitted.scores, commands))
    fitted.model.save(job["model"])
    detail, headline = " ".join(fitted.sentences[:2]), judge_scores(fitted.scores)["headline"]
    others = [str(each.message) for each in caught if headline not in str(each.message)]
    return {"verdict": verdict, "detail": detail, "warnings": list(dict.fromkeys(others))}


if __name__ == "__main__":
    main()
