"""A person's folder of sittings, recordings and models: what to resume, and which model to keep."""

import contextlib
import itertools
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, get_args

from rtcx import markers
from rtcx._utils.storage import write_atomically
from rtcx._utils.text import decode_text
from rtcx.detect.model import Grade, Model, read_model
from rtcx.errors import InputError, warn
from rtcx.files.read import read_recording
from rtcx.live.setup import MODEL_FILE, load_folder_model
from rtcx.sessions.folder_access import writing_in
from rtcx.sessions.protocol import CUED, TEST, Protocol
from rtcx.sessions.schedule import PlannedBlock
from rtcx.sessions.training_index import Sitting, TrainingIndex, read_index
from rtcx.study.scoring.trials import find_trials, marked_spans
from rtcx.study.scoring.verdict import BETTER

# After a longer pause the cap has presumably been taken off, so a new sitting begins with its own rest block.
RESUME_WITHIN_S = 12 * 3600.0
MIN_SPAN_S = 10.0
"""A block counts as complete if less rest than this is missing from it."""
FITTED_MODEL, START_MODEL, CALIBRATION_REPORT = "model.json", "start_model.json", "calibration.html"
TESTED, NO_RHYTHM = "tested", "no rhythm"


class Part(NamedTuple):
    """One recording of a block. A block that was interrupted has several."""

    path: Path
    tasks: tuple[str, ...]
    """The task of each trial that was completed and not rejected."""
    span_s: float
    """The recorded duration of rest or of self-paced imagery."""
    is_whole: bool
    """Whether the recording reaches the end of the block."""


class PersonFolder:
    """A person's folder. The progress of a sitting is read from its recordings.

    Nothing is written until `save`, so a session that fails to find its headset leaves no empty sitting
    behind.
    """

    def __init__(self, path: Path) -> None:
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file. Give --out a folder for this person.")
        self.path = path
        self.model_path = path / MODEL_FILE
        self._index_path = path / "training.json"
        self.index = read_index(self._index_path) or TrainingIndex(simulated=False)
        self._start_model: Model | None = None
        self._parts: dict[Path, Part | None] = {}

    @property
    def number(self) -> int:
        """The number of the latest sitting, counted from 1."""
        return len(self.index.sittings)

    @property
    def sitting(self) -> Sitting:
        """The latest sitting."""
        return self.index.sittings[-1]

    def sitting_file(self, suffix: str) -> Path:
        """Return the path of the latest sitting's file with this suffix, such as `sitting2_model.json`."""
        return self.path / f"sitting{self.number}_{suffix}"

    def set_source_kind(self, *, simulated: bool) -> None:
        """Note whether the source is simulated, and refuse to mix simulated and real recordings."""
        if self.index.simulated != simulated and self._index_path.exists():
            holds = "a real person's training" if simulated else "a simulated rehearsal"
            raise InputError(f"{self.path} holds {holds}, and the two must not mix. Choose another --out.")
        self.index = self.index.model_copy(update={"simulated": simulated})

    def choose_sitting(self, protocol: Protocol, changes: dict[str, Any], given: Model | None) -> bool:
        """Resume the unfinished sitting if possible, or else begin a new one. Return whether it resumed.

        `changes` holds the overrides for `Protocol.resolved`, a `seed`, and optionally the protocol's `file`.
        `given` is a model to start from.
        """
        tasks = changes.get("tasks") or self._default_tasks(protocol)
        file = changes.get("file", "")
        if self._can_resume_sitting(protocol.name, tasks) and Path(self.sitting.file).name == Path(file).name:
            # The file may have moved, with its images and sounds.
            self._update(file=file)
            self._start_model = self._load(START_MODEL)
            if given and given != self._start_model:
                raise InputError(
                    f"Sitting {self.number} is unfinished, and did not start from this --model. "
                    "Leave out --model to go on with it, or choose another --out."
                )
            return True
        self._start_model = given or self._own_model(protocol, tasks)
        resolved = protocol.resolved(changes | {"tasks": tasks}, has_model=bool(self._start_model))
        # A previous sitting that recorded nothing is replaced.
        earlier = self.index.sittings if self.recordings() else self.index.sittings[:-1]
        sitting = Sitting(
            started=time.strftime("%Y-%m-%dT%H:%M:%S"), protocol=resolved, seed=changes["seed"], file=file
        )
        self.index = self.index.model_copy(update={"sittings": (*earlier, sitting)})
        if unlisted := next(iter(self.recordings()), None):
            raise InputError(
                f"{unlisted} belongs to a sitting that {self._index_path.name} does not list. "
                "Choose another --out."
            )
        return False

    @property
    def start_model(self) -> Model | None:
        """The model that the sitting starts from. It is set by `choose_sitting`."""
        return self._start_model

    def save(self, **changes: object) -> None:
        """Apply `changes` to the latest sitting, then write the index and the sitting's start model."""
        self._update(**changes)
        with writing_in(self.path):
            if not self._start_model:
                self.sitting_file(START_MODEL).unlink(missing_ok=True)
            elif self._start_model != self._load(START_MODEL):
                self._start_model.save(self.sitting_file(START_MODEL))
            write_atomically(self._index_path, self.index.model_dump_json(indent=1) + "\n")

    def next_block(self) -> PlannedBlock | None:
        """Return the unrecorded remainder of the first incomplete block, or None if all are complete."""
        for block in self.sitting.blocks:
            parts = self.parts(block.number)
            trials = list(block.trials)
            for task in (task for part in parts for task in part.tasks):
                trials = _without_first(trials, task)
            left_s = max(block.duration_s - sum(part.span_s for part in parts), 0.0)
            is_done = not trials and (block.trials or left_s < min(MIN_SPAN_S, block.duration_s))
            if not (is_done or any(part.is_whole for part in parts)):
                return block._replace(trials=tuple(trials), duration_s=left_s)
        return None

    def new_recording(self, block: PlannedBlock, *, has_feedback: bool) -> Path:
        """Return an unused path for the next recording of a block."""
        kind = "feedback" if has_feedback and block.settings.kind == CUED else block.settings.kind
        parts = (f"_part{n}" if n > 1 else "" for n in itertools.count(1))
        stems = (f"block{block.number}_{kind}{part}.xdf" for part in parts)
        return next(path for path in map(self.sitting_file, stems) if not path.exists())

    def recordings(self) -> list[Path]:
        """Return the files of the latest sitting's blocks."""
        return sorted(self.path.glob(f"sitting{self.number}_block*.xdf"))

    def parts(self, block: int) -> list[Part]:
        """Return the recordings of a block that contain a trial or rest. All its files must be closed."""
        paths = sorted(self.path.glob(f"sitting{self.number}_block{block}_*.xdf"))
        tasks = (*self.sitting.protocol.tasks, markers.IDLE)
        self._parts |= {path: _read_part(path, tasks) for path in paths if path not in self._parts}
        return [part for path in paths if (part := self._parts[path])]

    def recordings_of(self, *kinds: str) -> list[Path]:
        """Return the usable recordings of the sitting's blocks of these kinds."""
        numbers = [at for at, block in enumerate(self.sitting.protocol.block, 1) if block.kind in kinds]
        return [part.path for number in numbers for part in self.parts(number)]

    def final_tests(self) -> list[Path]:
        """Return the recordings of the tests that decide the grade.

        They are the test blocks since the last refit that have the same kind of feedback as the last of them.
        """
        blocks = list(enumerate(self.sitting.protocol.block, 1))
        since = max((at for at, block in blocks if block.refit), default=1)
        tests = [(at, block.feedback) for at, block in blocks if at >= since and block.kind == TEST]
        return [part.path for at, feedback in tests if feedback == tests[-1][1] for part in self.parts(at)]

    def best_model(self) -> Model | None:
        """Return the sitting's fitted model, unless it does not respond and there is a start model."""
        fitted = self._load(FITTED_MODEL)
        return (
            fitted if fitted and (responds_to_imagery(fitted) or not self._start_model) else self._start_model
        )

    def keep_model(self, verdict: str, grade: Grade | None) -> bool:
        """Make the sitting's best model the person's, unless it is worse. Return whether it was chosen.

        The test's `verdict` and `grade` are stored in the model. If there was no test, `grade` is None and
        the model keeps those of its calibration. A bad day never replaces a better model, and a model that
        is replaced is saved under another name.
        """
        model, current = self.best_model(), self._current_model()
        if not model or (model == self._start_model and not grade):
            return False
        if grade:
            result = {"better_than_chance": verdict == BETTER, "verdict": verdict, "grade": grade}
            model = model.model_copy(update={"calibration": model.calibration.model_copy(update=result)})
        if self.model_path.exists() and _is_worse(model, current):
            return False
        if model != current:
            with writing_in(self.path):
                if self.model_path.exists():
                    write_atomically(
                        self.sitting_file("earlier_model.json"), decode_text(self.model_path.read_bytes())
                    )
                model.save(self.model_path)
        return True

    def _update(self, **changes: object) -> None:
        sittings = (*self.index.sittings[:-1], self.sitting.model_copy(update=changes))
        self.index = self.index.model_copy(update={"sittings": sittings})

    def _can_resume_sitting(self, name: str, tasks: Sequence[str]) -> bool:
        if not self.number or self.sitting.ending:
            return False
        written = [path.stat().st_mtime for path in self.recordings()]
        is_same = (self.sitting.protocol.name, self.sitting.protocol.tasks) == (name, tasks)
        return is_same and time.time() - max(written, default=0.0) < RESUME_WITHIN_S

    def _default_tasks(self, protocol: Protocol) -> tuple[str, ...]:
        """Return the tasks to cue if none are given.

        If the protocol defines more tasks than it cues by default, the person's earlier choice among them is
        used.
        """
        defined = {*protocol.task} - {markers.IDLE}
        same = [each.protocol.tasks for each in self.index.sittings if each.protocol.name == protocol.name]
        last = same[-1] if same and protocol.refits else self._tasks_of(self._current_model())
        offers_choice = {*protocol.tasks} < defined
        return last if last and offers_choice and {*last} <= defined else protocol.tasks

    def _tasks_of(self, model: Model | None) -> tuple[str, ...]:
        """Return the tasks of the sitting that fitted a model, or none if it came from elsewhere."""
        fitted_on = set(model.calibration.recordings) if model else None
        origins = [each.protocol.tasks for each in self.index.sittings if fitted_on == set(each.fitted_on)]
        return origins[-1] if origins else ()

    def _own_model(self, protocol: Protocol, tasks: Sequence[str]) -> Model | None:
        """Return the person's model. For training, return it only if it responds and has the same tasks."""
        if not (protocol.sets_threshold or self.model_path.exists()):
            return None
        model = load_folder_model(self.path)
        suits_training = responds_to_imagery(model) and self._tasks_of(model) in ((), tasks)
        return model if suits_training or not protocol.refits else None

    def _current_model(self) -> Model | None:
        with contextlib.suppress(InputError):
            return read_model(self.model_path)
        return None

    def _load(self, suffix: str) -> Model | None:
        return read_model(self.sitting_file(suffix)) if self.sitting_file(suffix).exists() else None


def responds_to_imagery(model: Model | None) -> bool:
    """Return whether a model responds to imagery at least weakly, so that training can build on it."""
    return model is not None and model.calibration.effective_grade in ("usable", "weak")


def _is_worse(model: Model, other: Model | None) -> bool:
    """Return whether `model` has a lower grade than `other`, or fails to beat chance where `other` did.

    None stands for an unreadable file. That counts as usable, since it may be a good model from a later
    release.
    """
    rank, calibration = get_args(Grade).index, model.calibration
    grade, was_better = (
        (other.calibration.effective_grade, other.calibration.better_than_chance)
        if other
        else ("usable", True)
    )
    return rank(calibration.effective_grade) < rank(grade) or (
        was_better and not calibration.better_than_chance
    )


def _without_first(trials: list[Any], task: str) -> list[Any]:
    """Return the trials without the first one of this task."""
    at = next((at for at, trial in enumerate(trials) if trial.task == task), len(trials))
    return trials[:at] + trials[at + 1 :]


def _read_part(path: Path, tasks: Sequence[str]) -> Part | None:
    """Read how much of a block a recording completed. Return None if it is unreadable or has nothing."""
    try:
        with warnings.catch_warnings(action="ignore"):
            recording = read_recording(path)
    except InputError as error:
        warn(
            f"{error} This part of the sitting is left out, and its trials are played again if they are due."
        )
        return None
    labels = [event.label for event in recording.events]
    last_end = max((event.onset for event in recording.events if event.label == markers.REST), default=-1.0)
    trials = find_trials(recording, [task for task in tasks if task in labels] or tasks)
    done = trials.where(trials.onsets < last_end).labels
    spans = marked_spans(recording, markers.REST_START, markers.REST_END)
    spans += marked_spans(recording, markers.CROSS, markers.HOLD)
    part = Part(path, done, sum(stop - start for start, stop in spans), markers.BLOCK_END in labels)
    return part if done or spans or part.is_whole else None
