"""The rows of blocks.tsv and trials.tsv, and what their columns mean."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from rtcx.files.study_folder import SessionFile
from rtcx.study.scoring.grade import grade_of
from rtcx.study.scoring.scores import pool_scores
from rtcx.study.scoring.sensitivity import with_recommendation
from rtcx.study.tabulation.trial_changes import SITES, WINDOW_S

Row = dict[str, Any]

_COMMON_COLUMNS = {
    "person": "The person's folder, as a path from the study's folder.",
    "sitting": (
        "The number of the sitting, as in the names of its files. Sessions saved as a single recording "
        "are numbered after those, in order of time. Different protocols on the same day share a sitting."
    ),
    "date": "The local date of the recording, as YYYY-MM-DD.",
    "protocol": "The name of the protocol.",
    "block": "The number of the block in its protocol.",
    "kind": "rest, cued, control, self-paced or test. In a control block the cues request no task.",
    "feedback": "What the participant saw: none, real or sham. It is unknown where release 0.2.0 did not "
    "record it.",
    "detector": "The method of detection that ran: an untrained test, a calibrated model or the user's own "
    "estimator.",
    "model": "A checksum of the model, which changes with each refit. A block that was resumed after a refit "
    "lists both.",
    "simulated": "1 for the simulated subject, and 0 for a person.",
}
BLOCK_COLUMNS = _COMMON_COLUMNS | {
    "duration_s": "The length of the block, in seconds.",
    "n_cues": "The number of cues for a task, without idle cues and rejected trials.",
    "n_rejected": "The number of trials for a task that were rejected.",
    "n_hits": "The number of cues that had a detection within the hit window.",
    "hit_rate": "n_hits / n_cues.",
    "chance_rate": "The hit rate of the same detections when they are shifted in time at random.",
    "p": (
        "The probability of at least as many hits when each cue is moved at random. It is not corrected "
        "for the number of blocks."
    ),
    "median_latency_s": "The median time from a cue to its hit, in seconds.",
    "auc": (
        "The probability that the evidence is higher 3 to 5 s after a cue than 3 to 5 s after a task "
        "ends. Chance is 0.5."
    ),
    "grade": "usable, weak, none or unknown, as `rtcx analyze` grades a recording.",
    "n_idle": "The number of idle cues, which request no task.",
    "n_idle_hits": "The number of idle cues that had a detection within the hit window.",
    "minutes_at_rest": "The minutes in which the participant had no task: rest, idle trials and long waits.",
    "n_false_alarms_at_rest": "The number of detections during minutes_at_rest.",
    "false_alarms_at_rest": "False alarms per minute at rest. It is missing with under 20 s of rest.",
    "valid_share": "The fraction of windows in which the detector's channels passed the quality gate.",
    "good_share": "The fraction of channels that passed the quality gate, averaged over the windows.",
    "recordings": "The block's files, in the person's folder.",
}
_CHANGES = {
    "mu": "8-13 Hz power at {}, in percent",
    "beta": "13-30 Hz power at {}, in percent",
    "omega": "temporal Ω at {}, as a difference",
    "sample_entropy": "sample entropy at {}, as a difference in nats",
}
TRIAL_COLUMNS = _COMMON_COLUMNS | {
    "trial": "The number of the trial in its block. Idle trials are neither counted nor listed.",
    "task": "The task that was cued.",
    "rejected": "1 if the operator rejected the trial, the signal was lost in it, or the run was disarmed. "
    "Such a trial is left out of all scores.",
    "hit": "1 if there was a detection within the hit window, and 0 if not. It is missing for a rejected "
    "trial, and if the detector made no decision in the whole recording.",
    "latency_s": "The time from the cue to its hit, in seconds.",
    **{
        f"{measure}_change_{site}": f"The change in {meaning.format(site)}: from the {WINDOW_S:g} s before "
        f"the cue to the middle {WINDOW_S:g} s of the task, at 8-30 Hz and against the recorded reference."
        for measure, meaning in _CHANGES.items()
        for site in SITES
    },
    "recording": "The trial's file, in the person's folder.",
    "onset_s": "The time of the cue in that file, in seconds.",
}
_CUE_SCORES = ("n_hits", "hit_rate", "chance_rate", "median_latency_s", "auc")
_REST_SCORES = ("n_idle", "n_idle_hits", "minutes_at_rest", "n_false_alarms_at_rest", "false_alarms_at_rest")
_BLOCK_KEY = ("person", "sitting", "protocol", "block", "kind", "feedback", "detector", "simulated")


def make_tables(scored: Mapping[SessionFile, Sequence[Row]]) -> tuple[list[Row], list[Row]]:
    """Return the rows of the blocks and of the trials, given each file's blocks from `score_file`.

    The parts of an interrupted block make one row, unless their detectors or their feedback differ.
    """
    by_block: dict[tuple[object, ...], list[Row]] = {}
    for file, parts in scored.items():
        for number, part in enumerate(parts, 1):
            place = {"person": file.person, "sitting": file.sitting, "block": file.block or number}
            day = part["date"] or (file.day and file.day.isoformat())
            placed = part | place | {"date": day, "recording": file.path.name}
            by_block.setdefault(tuple(placed[key] for key in _BLOCK_KEY), []).append(placed)
    blocks, trials = [], []
    for parts in by_block.values():
        blocks.append(_in_order(_block_row(parts), BLOCK_COLUMNS))
        rows = (part | trial for part in parts for trial in part["trials"])
        trials += [_in_order(row | {"trial": at}, TRIAL_COLUMNS) for at, row in enumerate(rows, 1)]
    return blocks, trials


def _block_row(parts: Sequence[Row]) -> Row:
    rejected = [trial["rejected"] for part in parts for trial in part["trials"]]
    duration_s, n_hops, n_valid, n_good = (
        sum(part[key] for part in parts) for key in ("duration_s", "n_hops", "n_valid", "n_good")
    )
    row = parts[0] | {
        "model": ",".join(dict.fromkeys(part["model"] for part in parts if part["model"])) or None,
        "duration_s": duration_s,
        "n_cues": rejected.count(0),
        "n_rejected": rejected.count(1),
        "grade": "unknown",
        "valid_share": n_valid / n_hops if n_hops else None,
        "good_share": n_good / n_hops if n_hops else None,
        "recordings": ",".join(part["recording"] for part in parts),
    }
    if not (scored := [part for part in parts if part["scores"]]):
        return row
    scores = pool_scores([part["scores"] for part in scored]) if len(scored) > 1 else scored[0]["scores"]
    row |= {key: scores[key] for key in _REST_SCORES}
    if scores["n_cues"]:
        row |= {key: scores[key] for key in (*_CUE_SCORES, "n_cues")} | {"p": scores["p_by_cue"]}
        if row["kind"] != "control" and not any(part["fitted_on_this"] for part in scored):
            row["grade"] = grade_of(with_recommendation(scores, [part["by_false_alarms"] for part in scored]))
    return row


def _in_order(row: Row, columns: Mapping[str, str]) -> Row:
    """Return the row with exactly these columns, and with None for every missing value."""
    cells = {name: row.get(name) for name in columns}
    return {
        name: None if isinstance(cell, float) and math.isnan(cell) else cell for name, cell in cells.items()
    }
