"""Sham feedback: replay the feedback of an earlier recording, aligned to the current block's cues."""

import itertools
import math
import random
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtcx import markers
from rtcx._utils.arrays import Bools, Floats
from rtcx.config import Config
from rtcx.detect.model import Model, build_estimator
from rtcx.errors import InputError
from rtcx.files.read import read_recording
from rtcx.files.recording import Recording
from rtcx.sessions.media import named_file
from rtcx.sessions.protocol import SELF_PACED, BlockSettings
from rtcx.sessions.schedule import PlannedBlock
from rtcx.study.core.run_engine import run_engine
from rtcx.study.scoring.trials import Trials, find_trials, left_out_spans, marked_spans, within

FRAME_S = 0.1
MIN_TRIALS = 3
"""With fewer trials to replay, the participant would see them repeat."""
AFTER_TASK_S = 2.0
"""The response to a task may last this much longer than the task."""


class ShamSource(NamedTuple):
    """The feedback of one recording, sampled every FRAME_S from its start."""

    name: str
    levels: Floats
    """The level of the bar in each frame, or NaN where the bar had no level."""
    is_detected: Bools
    is_in_block: Bools
    """Whether the frame is in a block, and not in a hold or a rejected trial."""
    trials: Trials
    idle: Trials

    @classmethod
    def from_recording(
        cls, recording: Recording, trust: Sequence[str], model: Model | None = None
    ) -> "ShamSource":
        """Recompute a recording's feedback, with `model` if given, or else with its own detector."""
        stored = recording.stored
        model = model or (Model.from_dict(stored["model"]) if stored.get("model") else None)
        build_estimator(model, trust)
        with warnings.catch_warnings(action="ignore"):
            analysis = run_engine(recording, Config.checked(stored.get("config", {})), model=model)
        times = np.arange(0, recording.duration, FRAME_S)
        step_times, evidence, levels = analysis.steps.T
        # The leading NaN is the level of the frames before the first step.
        levels = np.append(np.nan, np.where(np.isfinite(evidence), levels, np.nan))
        is_detected = np.zeros(len(times), bool)
        is_detected[[min(round(each.time / FRAME_S), len(times) - 1) for each in analysis.detections]] = True
        blocks = marked_spans(recording, markers.BLOCK_START, markers.BLOCK_END) or [(0, recording.duration)]
        return cls(
            recording.path.name,
            levels[np.searchsorted(step_times, times + FRAME_S / 2)],
            is_detected,
            within(times, *np.array(blocks).T) & ~within(times, *left_out_spans(recording).T),
            find_trials(recording),
            find_trials(recording, [markers.IDLE]),
        )


class ShamSources:
    """The finder and cache of the recordings that sham blocks replay. `out` is the person's folder."""

    def __init__(self, protocol_dir: Path, out: Path | None, trust: Sequence[str] = ()) -> None:
        self._protocol_dir, self._out, self._trust = protocol_dir, out, trust
        self._sources_by_path: dict[Path, ShamSource] = {}

    def find(self, block: BlockSettings, *, has_bar: bool) -> ShamSource:
        """Return the feedback of the block's `sham_from`, or else of the latest block with real feedback.

        Raise an InputError if there is none that suits the block.
        """
        if block.sham_from:
            try:
                return self._load_sham_from(block, has_bar)
            except InputError as error:
                raise InputError(f"sham_from: {error}") from None
        for recording in self._latest_first():
            session = recording.stored.get("session")
            is_real = isinstance(session, dict) and session.get("feedback") == "real"
            if is_real and not _why_unsuitable(recording, block, has_bar):
                return self._load(recording)
        raise InputError(
            "sham feedback has nothing to replay, as this person has had no such block with real feedback. "
            'Put one before it, or name a recording with sham_from = "FILE.xdf".'
        )

    def source_for(self, block: BlockSettings, model: Model | None) -> ShamSource:
        """Return the feedback to replay in a block that is about to start.

        The earlier block with real feedback may have shown no bar, if the model did not work yet. In that
        case, use the feedback that `model` would have given in the latest suitable recording.
        """
        try:
            return self.find(block, has_bar=bool(model))
        except InputError:
            suitable = (
                each for each in self._latest_first() if not _why_unsuitable(each, block, has_bar=False)
            )
            if block.sham_from or not (recording := next(suitable, None)):
                raise
            return ShamSource.from_recording(recording, self._trust, model)

    def _load_sham_from(self, block: BlockSettings, has_bar: bool) -> ShamSource:
        with warnings.catch_warnings(action="ignore"):
            recording = read_recording(named_file(self._protocol_dir, block.sham_from))
        if reason := _why_unsuitable(recording, block, has_bar):
            raise InputError(
                f"{recording.name} {reason}. Name a recording of such a block with real feedback."
            )
        return self._load(recording)

    def _load(self, recording: Recording) -> ShamSource:
        if recording.path not in self._sources_by_path:
            self._sources_by_path[recording.path] = ShamSource.from_recording(recording, self._trust)
        return self._sources_by_path[recording.path]

    def _latest_first(self) -> Iterator[Recording]:
        paths = self._out.glob("*.xdf") if self._out else ()
        for path in sorted(paths, key=lambda path: (path.stat().st_mtime, path), reverse=True):
            try:
                with warnings.catch_warnings(action="ignore"):
                    recording = read_recording(path)
            except InputError:
                continue
            yield recording


class Sham:
    """The sham feedback of one block.

    Each trial replays one trial of the source with the cues aligned, and each idle trial replays an idle one.
    At all other times, the feedback from between the source's tasks is replayed.
    """

    def __init__(self, source: ShamSource, block: PlannedBlock, seed: int) -> None:
        self.source = source
        self.level: float | None = None
        self.detections: list[float] = []
        """The times of the detections that were shown."""
        rng, trials = random.Random(f"{seed} sham {block.number}"), source.trials
        self._task_onsets, self._idle_onsets = (
            itertools.cycle(rng.sample(each.onsets.tolist(), len(each))) for each in (trials, source.idle)
        )
        self._all_onsets = np.sort([*trials.onsets, *source.idle.onsets, math.inf])
        self._before_s = block.timing.ready_s + block.timing.announce_s
        times = np.arange(len(source.levels), dtype=np.float64) * FRAME_S
        is_usable = source.is_in_block & (np.isfinite(source.levels) | np.isnan(source.levels).all())
        is_between = is_usable & ~within(times, trials.onsets, trials.ends + AFTER_TASK_S)
        is_filler = is_between if is_between.any() and block.settings.kind != SELF_PACED else is_usable
        self._filler = itertools.cycle(np.flatnonzero(is_filler).tolist() or [0])
        self._frames: deque[int] = deque()
        self._next_s: float | None = None

    def start_trial(self, task: str, cue_s: float) -> None:
        """Start to replay the next trial of the source, so that its cue falls at `cue_s`."""
        onset = next(self._idle_onsets if task == markers.IDLE else self._task_onsets, None)
        self._frames.clear()
        if onset is not None:
            # Stop before the source's next trial, whose response would appear here without a cue.
            next_onset = self._all_onsets[np.searchsorted(self._all_onsets, onset, side="right")]
            stop_s = min(next_onset - self._before_s, len(self.source.levels) * FRAME_S)
            first = max(round((onset - self._before_s) / FRAME_S), 0)
            self._frames.extend(range(first, round(stop_s / FRAME_S)))
            self._next_s = cue_s + first * FRAME_S - onset

    def advance(self, now_s: float, *, is_shown: bool = True) -> bool:
        """Advance to `now_s` and update `level`. Return whether there is a new detection to show."""
        n_before = len(self.detections)
        self._next_s = now_s if self._next_s is None else self._next_s
        while self._next_s <= now_s:
            frame = self._frames.popleft() if self._frames else next(self._filler)
            if math.isfinite(level := float(self.source.levels[frame])):
                self.level = level
            if self.source.is_detected[frame] and is_shown:
                self.detections.append(self._next_s)
            self._next_s += FRAME_S
        return len(self.detections) > n_before


def _why_unsuitable(recording: Recording, block: BlockSettings, has_bar: bool) -> str:
    """Return why a recording cannot be replayed in this block, or "" if it can."""
    if has_bar and not recording.stored.get("model"):
        return "was recorded without a model, so it has no bar to replay"
    if len(find_trials(recording)) < min(MIN_TRIALS, block.cues):
        return "has too few cues to replay"
    return ""
