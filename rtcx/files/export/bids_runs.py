"""Decide the subject, session and task of each recording in a BIDS dataset."""

import re
import unicodedata
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from rtcx import markers
from rtcx.errors import InputError, warn
from rtcx.files.recording import Recording
from rtcx.files.study_folder import UNKNOWN, SessionFile, block_design, start_of

MAX_LABEL_LENGTH = 40
DEFAULT_SUBJECT = "01"
OTHER_SESSION = "other"
"""The session label of a recording that belongs to none of the sittings."""
_TASK_SUFFIX_BY_FEEDBACK = {"real": "feedback", "sham": "sham"}


class BidsRun(NamedTuple):
    """A recording and its BIDS labels."""

    recording: Recording
    subject: str
    session: str | None
    task: str


def plan_runs(
    recordings: Sequence[Recording],
    files: Sequence[SessionFile],
    subject: str | None,
    session: str | None,
    task: str | None,
) -> list[BidsRun]:
    """Assign BIDS labels to the recordings, and fill in their start times and the durations of their cues.

    `files` gives the person and the sitting of each recording that `rtcx session` made. Each sitting becomes
    a BIDS session, unless there is only one. A single person gets DEFAULT_SUBJECT. `subject`, `session` and
    `task` override these labels.

    If there are several people, a recording that is not in `files` belongs to the person whose folder holds
    it. If there is no such folder, the recording is left out with a warning.
    """
    subject, session = subject and subject.removeprefix("sub-"), session and session.removeprefix("ses-")
    for option, label in {"--subject": subject, "--session": session, "--task": task}.items():
        if label is not None and not re.fullmatch(f"[A-Za-z0-9]{{1,{MAX_LABEL_LENGTH}}}", label):
            raise InputError(
                f"{option} is {label!r:.60}. Give up to {MAX_LABEL_LENGTH} letters and digits only."
            )
    paths = {recording.path for recording in recordings}
    files = [file for file in files if file.path in paths]
    person_by_folder = {file.path.parent: file.person for file in files}
    subjects = {} if subject or len(person_by_folder) < 2 else _subject_labels(person_by_folder)
    sessions = _session_labels(files, is_one_subject=not subjects)
    order = {file.path: index for index, file in enumerate(files)}
    runs = []
    for recording in sorted(recordings, key=lambda each: order.get(each.path, len(order))):
        owners = [subjects[folder] for folder in recording.path.parents if folder in subjects]
        if subjects and not owners:
            warn(f"{recording.path} is in no folder of a person's sessions, so it is left out.")
            continue
        runs.append(
            BidsRun(
                _with_cue_durations(replace(recording, started=start_of(recording))),
                owners[0] if owners else subject or DEFAULT_SUBJECT,
                session or (sessions.get(recording.path, OTHER_SESSION) if sessions else None),
                task or _task_label(recording),
            )
        )
    return runs


def _label(text: str) -> str:
    """Reduce a text to the ASCII letters and digits that a BIDS label allows."""
    return re.sub("[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", text))[:MAX_LABEL_LENGTH]


def _subject_labels(people: Mapping[Path, str]) -> dict[Path, str]:
    """Return a label for each person's folder, made from their name.

    If any name gives an empty label, or two give the same one, everyone gets a number instead.
    """
    labels = [_label(person.removeprefix("sub-")) for person in people.values()]
    if not all(labels) or len({label.lower() for label in labels}) < len(labels):
        labels = [f"{number:02}" for number in range(1, len(people) + 1)]
    return dict(zip(people, labels, strict=True))


def _session_labels(files: Sequence[SessionFile], *, is_one_subject: bool) -> dict[Path, str]:
    """Return the session label of each file, or no labels if there is only one sitting."""
    sittings = list(dict.fromkeys((file.person, file.sitting) for file in files))
    if len(sittings) < 2:
        return {}
    if is_one_subject and len({person for person, _ in sittings}) > 1:
        # With --subject, all the folders belong to one person. The sittings in each folder start at 1, so
        # renumber them across the folders.
        return {file.path: f"{sittings.index((file.person, file.sitting)) + 1:02}" for file in files}
    return {file.path: f"{file.sitting:02}" for file in files}


def _task_label(recording: Recording) -> str:
    """Return the kind of block, with a suffix for real or sham feedback: `cued`, `cuedsham` and so on."""
    kind, feedback = block_design(recording)
    return _label(kind + _TASK_SUFFIX_BY_FEEDBACK.get(feedback, "")) or UNKNOWN


def _with_cue_durations(recording: Recording) -> Recording:
    """Make each cue of a session last until the next rest or block end, or else the recording's end."""
    if not recording.stored.get("protocol"):
        return recording
    # IDLE is a cue to do nothing, whereas REST marks the end of a trial.
    cues = {*markers.TASKS, markers.IDLE, *recording.stored.get("tasks", ())}
    ends = [event.onset for event in recording.events if event.label in (markers.REST, markers.BLOCK_END)]
    ends = [*sorted(ends), recording.duration]
    events = (
        event._replace(duration=ends[bisect_right(ends, event.onset)] - event.onset)
        if event.label in cues and not event.duration and event.onset < recording.duration
        else event
        for event in recording.events
    )
    return replace(recording, events=tuple(events))
