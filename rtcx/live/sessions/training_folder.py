"""One person's training folder. How far a sitting has come is read from its recordings."""

import itertools
import secrets
import shutil
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from rtcx import markers
from rtcx._utils.storage import read_json, write_atomically
from rtcx.config import SessionTiming, Settings
from rtcx.detect.model import Model
from rtcx.errors import InputError
from rtcx.files.read import read_recording
from rtcx.live.sessions.cue_schedule import CUED
from rtcx.live.sessions.training_plan import (
    BLOCKS_WITH_A_MODEL,
    CUED_BLOCKS,
    FEEDBACK,
    REST,
    TEST,
    TIMING,
    TrainingBlock,
    TrainingPlan,
)
from rtcx.study.scoring.verdict import CHANCE

INDEX_VERSION = 1
MAX_INDEX_BYTES = 10_000_000
DEFAULT_TASKS = (markers.LEFT, markers.RIGHT)
# After this long the cap has been off, and a new sitting begins with its own rest.
RESUME_WITHIN_S = 12 * 3600.0
SHORTEST_REST_S = 10.0
# One calibration at chance earns a hint and a further block. More would only tire the person.
BLOCKS_BEFORE_GIVING_UP = 3
FITTED_MODEL, START_MODEL = MODELS = ("model.json", "start_model.json")
TESTED, NO_RHYTHM = "tested", "no rhythm"


class Sitting(Settings):
    started: str
    plan: TrainingPlan
    fitted_on: tuple[str, ...] = ()
    """The recordings that the latest calibration was given."""
    verdict: str = ""
    """Of that calibration."""
    ending: Literal["tested", "no rhythm"] | None = None

    def gives_up_before(self, block: TrainingBlock) -> bool:
        return self.verdict == CHANCE and (block.kind == TEST or block.cued_before >= BLOCKS_BEFORE_GIVING_UP)


class TrainingIndex(Settings):
    """training.json."""

    format: Literal["rtcx-training"] = "rtcx-training"
    version: int = INDEX_VERSION
    simulated: bool
    sittings: tuple[Sitting, ...] = ()


class Part(NamedTuple):
    """One recording of a block. A block that was interrupted has several."""

    path: Path
    seconds: float
    n_trials: int
    is_whole: bool


class TrainingFolder:
    """Nothing is written until `save`, so that a start that finds no headset leaves no sitting behind."""

    def __init__(self, path: Path) -> None:
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file. Give --out a folder for this person.")
        self.path = path
        self.model_path = path / "model.json"
        self._index_path = path / "training.json"
        self._index = _read_index(self._index_path) or TrainingIndex(simulated=False)
        self._start_model: Model | None = None
        self._parts: dict[Path, Part | None] = {}

    @property
    def number(self) -> int:
        """Of the latest sitting, from 1."""
        return len(self._index.sittings)

    @property
    def sitting(self) -> Sitting:
        return self._index.sittings[-1]

    @property
    def tasks(self) -> tuple[str, ...]:
        return self.sitting.plan.tasks if self.number else DEFAULT_TASKS

    @property
    def is_simulated(self) -> bool:
        return self._index.simulated

    def admit(self, *, simulated: bool) -> None:
        """The first source decides whether the folder is a rehearsal."""
        if self._index.simulated != simulated and self._index_path.exists():
            holds = "a real person's training" if simulated else "a simulated rehearsal"
            raise InputError(f"{self.path} holds {holds}, and the two must not mix. Choose another --out.")
        self._index = self._index.model_copy(update={"simulated": simulated})

    def named(self, ending: str) -> Path:
        """A file of the latest sitting."""
        return self.path / f"sitting{self.number}_{ending}"

    def can_resume(self) -> bool:
        if not self.number or self.sitting.ending:
            return False
        written = [path.stat().st_mtime for path in self._recordings()]
        return time.time() - max(written, default=0.0) < RESUME_WITHIN_S

    def own_model(self, tasks: Sequence[str]) -> Path | None:
        """The model that a new sitting starts from: the person's, if it works and is for these tasks."""
        tested = [sitting.plan.tasks for sitting in self._index.sittings if sitting.ending == TESTED]
        if not self.model_path.exists() or (tested and tasks != tested[-1]):
            return None
        return self.model_path if Model.load(self.model_path).calibration.better_than_chance else None

    def begin(self, tasks: Sequence[str], timing: dict[str, float], model: Model | None) -> None:
        """A new sitting, from that model. It takes the place of one that never recorded anything."""
        usual = TIMING.model_dump() | {"seed": secrets.randbelow(2**31)}
        session = SessionTiming.checked(
            usual | ({"blocks": BLOCKS_WITH_A_MODEL} if model else {}) | timing, "session"
        )
        cued_blocks = 0 if model else min((session.blocks + 1) // 2, CUED_BLOCKS)
        plan = TrainingPlan.checked({"tasks": tasks, "timing": session, "cued_blocks": cued_blocks})
        earlier = self._index.sittings if self._recordings() else self._index.sittings[:-1]
        sitting = Sitting(started=time.strftime("%Y-%m-%dT%H:%M:%S"), plan=plan)
        self._index = self._index.model_copy(update={"sittings": (*earlier, sitting)})
        self._start_model = model
        if stray := next(iter(self._recordings()), None):
            raise InputError(
                f"{stray} is of a sitting that {self._index_path.name} does not list. Choose another --out."
            )

    def save(self, **changes: object) -> None:
        """With these changes to the latest sitting."""
        sittings = (*self._index.sittings[:-1], self.sitting.model_copy(update=changes))
        self._index = self._index.model_copy(update={"sittings": sittings})
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            if self._start_model:
                self._start_model.save(self.named(START_MODEL))
            elif self.sitting.plan.cued_blocks:
                self.named(START_MODEL).unlink(missing_ok=True)
            write_atomically(self._index_path, self._index.model_dump_json(indent=1) + "\n")
        except OSError as error:
            raise InputError(
                f"Cannot write in {self.path}: {error.strerror}. Choose another --out."
            ) from None

    def next_block(self) -> TrainingBlock | None:
        """What is left of the first block that is not all recorded."""
        plan = self.sitting.plan
        for block in map(plan.block, range(1, plan.n_blocks + 1)):
            parts = self.parts(block.number)
            if any(part.is_whole for part in parts):
                continue
            if block.kind == REST:
                rested_s = sum(max(part.seconds - plan.timing.lead_in_s, 0) for part in parts)
                if block.rest_s - rested_s >= SHORTEST_REST_S:
                    return block._replace(rest_s=block.rest_s - rested_s)
            elif trials := block.trials[sum(part.n_trials for part in parts) :]:
                return block._replace(trials=trials)
        return None

    def new_recording(self, block: TrainingBlock) -> Path:
        stems = (f"block{block.number}_{block.kind}{f'_part{n}' * (n > 1)}.xdf" for n in itertools.count(1))
        return next(path for path in map(self.named, stems) if not path.exists())

    def parts(self, block: int) -> list[Part]:
        """A block's recordings that hold a trial, or rest. None of them may still be open."""
        paths = sorted(self.path.glob(f"sitting{self.number}_block{block}_*.xdf"))
        self._parts |= {path: _read_part(path) for path in paths if path not in self._parts}
        return [part for path in paths if (part := self._parts[path])]

    def to_fit(self) -> list[Path]:
        """The sitting's recordings, but never its test."""
        return [part.path for block in range(1, self.sitting.plan.n_blocks) for part in self.parts(block)]

    def best_model(self) -> Model | None:
        """The latest calibration if it works, or else the model that the sitting started from, if any."""
        fitted, start = (Model.load(path) if path.exists() else None for path in map(self.named, MODELS))
        return fitted if fitted and (fitted.calibration.better_than_chance or not start) else start

    def with_model(self, block: TrainingBlock) -> tuple[TrainingBlock, Model | None]:
        """The block as it can be played, and its model. A bar that chance moves would teach nothing."""
        model = self.best_model()
        if block.kind == TEST and not model:
            raise InputError("There is no model to test, since no calibration succeeded. The cause is above.")
        if block.kind == FEEDBACK and not (model and model.calibration.better_than_chance):
            return block._replace(kind=CUED), None
        return block, model

    def publish(self, model: Model) -> None:
        """Make it the person's model. The one before is kept."""
        kept = self.named("earlier_model.json")
        if self.model_path.exists() and not kept.exists():
            shutil.copyfile(self.model_path, kept)
        model.save(self.model_path)

    def _recordings(self) -> list[Path]:
        return list(self.path.glob(f"sitting{self.number}_block*.xdf"))


def _read_index(path: Path) -> TrainingIndex | None:
    if not path.exists():
        return None
    remedy = "Restore it, or choose another --out; `rtcx calibrate` can still use the recordings."
    try:
        stored = read_json(path, MAX_INDEX_BYTES, "")
        if isinstance(stored, dict) and stored.get("version", INDEX_VERSION) != INDEX_VERSION:
            remedy = "Upgrade rtcx."
            raise InputError(f"It is of version {stored['version']!r:.20}, not {INDEX_VERSION}.")
        return TrainingIndex.checked(stored)
    except InputError as error:
        raise InputError(f"{path}: {str(error).strip()} {remedy}") from None


def _read_part(path: Path) -> Part | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            recording = read_recording(path)
    except InputError:
        # Killed before its first sample.
        return None
    labels = [event.label for event in recording.events]
    marks = [label for label in labels if label in (*markers.TASKS, markers.IDLE, markers.REST)]
    n_trials = sum(first != markers.REST == second for first, second in itertools.pairwise(marks))
    seconds = recording.n_samples / recording.sfreq
    is_rest = recording.stored.get("protocol") == REST and markers.REST_START in labels
    part = Part(path, seconds, n_trials, markers.BLOCK_END in labels)
    return part if n_trials or is_rest else None
