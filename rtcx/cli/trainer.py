"""Lead a training sitting: each block as a recording of its own, and a calibration in each break."""

import json
import math
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from rtcx import markers
from rtcx._utils.children import Child
from rtcx.cli import training_words as words
from rtcx.cli.live_run import Operator
from rtcx.cli.signal_check import check_signal
from rtcx.errors import InputError
from rtcx.live import lsl
from rtcx.live.sessions.cue_schedule import CUED, ScheduleStep
from rtcx.live.sessions.cue_sender import Stage
from rtcx.live.sessions.progress import SessionProgress
from rtcx.live.sessions.training_folder import FITTED_MODEL, START_MODEL, TrainingFolder
from rtcx.live.sessions.training_plan import FEEDBACK, REST, TEST, TrainingBlock
from rtcx.study.scoring.verdict import CHANCE

CALIBRATION_REPORT = "calibration.html"
READING_S = 10.0
# A shorter outage costs one trial at most, and interrupting the block would cost more.
OUTAGE_S = 3.0
NO_MODEL_YET = "No model yet: detections mean nothing until a calibration has worked."


class _StoppedError(Exception):
    """By Ctrl-C, --duration, or the closing of the participant's window."""


class Trainer:
    """`speed` is the simulated subject's."""

    def __init__(
        self, operator: Operator, folder: TrainingFolder, presenter: Child, false_alarms: float, speed: float
    ) -> None:
        self._operator, self._run, self._notice = operator, operator.run, operator.view.notice
        self._folder, self._plan, self._presenter = folder, folder.sitting.plan, presenter
        self._false_alarms, self._speed = false_alarms, speed
        self._progress: SessionProgress | None = None
        self.gave_up = False
        """Whether it ended early because the person showed no rhythm."""
        self._deadline = self._signal_at = math.inf

    def lead(self, duration_s: float | None) -> None:
        """Until every block is recorded, it gives up, or it is stopped."""
        if duration_s is not None:
            self._deadline = lsl.now() + duration_s
        try:
            self._show(words.CHECKING)
            if check_signal(self._operator, duration_s):
                self._lead_blocks()
                self._show(Stage("", "", [ScheduleStep(0.0, markers.SESSION_END)]))
                self._wait(lambda: False)
        except _StoppedError:
            pass

    def _lead_blocks(self) -> None:
        folder, last = self._folder, None
        remark = ""
        while block := folder.next_block():
            ready_at = lsl.now() + bool(last) * self._plan.timing.rest_s / self._speed
            self._tell_stage("Break", block)
            if self._needs_calibration(block):
                self._show(words.break_stage(remark, words.CALIBRATING))
                self._calibrate(block)
            elif last:
                self._show(words.break_stage(remark))
            if folder.sitting.gives_up_before(block):
                self._give_up()
                return
            if folder.sitting.verdict == CHANCE and not folder.named(START_MODEL).exists():
                self._notice(f"No clear rhythm yet. Check the electrodes. {words.NO_RHYTHM_YET}")
                self._show(words.break_stage(words.NO_RHYTHM_YET))
                ready_at = lsl.now() + READING_S / self._speed
            self._wait_until(ready_at)
            remark, last = self._play(block), block

    def _play(self, block: TrainingBlock) -> str:
        """Record the block, to its end or until the signal is lost. Gives a remark on how it went."""
        block, model = self._folder.with_model(block)
        steps, name = self._plan.steps(block), words.block_name(block, self._plan.n_blocks)
        progress = SessionProgress(
            steps,
            [name],
            counts_hits=model is not None,
            later_s=self._plan.seconds_after(block.number),
            speed=self._speed,
        )
        path = self._folder.new_recording(block)
        self._restart(model=model, record=path, protocol=REST if block.kind == REST else CUED)
        self._progress = progress
        self._run.publisher.on_marker = progress.hear
        self._notice(name)
        paced = [ScheduleStep(time_s / self._speed, marker) for time_s, marker in steps]
        self._show(Stage(name, words.instructions(block, self._plan.tasks), paced, block.kind == FEEDBACK))
        self._wait(lambda: progress.blocks_ended or self._is_signal_long_lost())
        self._progress, score = None, progress.status(math.inf)
        self._restart(record=None)
        if progress.blocks_ended and not any(part.is_whole for part in self._folder.parts(block.number)):
            raise InputError(f"{path} cannot be read back. Check the disk, then give the same command again.")
        if block.kind != FEEDBACK or not score["n_cues"]:
            return ""
        return f"You raised the bar in {score['hits']} of {score['n_cues']} trials."

    def _restart(self, **changes: Any) -> None:
        if not self._has_signal():
            self._show(words.NO_SIGNAL)
        # What a full disk has not taken is held in memory only while its file is open.
        self._wait(lambda: self._has_signal() and not self._run.publisher.status.problem)
        self._run.restart(replace(self._run.plan, **changes))
        if not self._run.plan.model:
            self._run.publisher.update(caution=NO_MODEL_YET)
        self._wait(lambda: self._run.feed and self._run.feed.backlog.added)

    def _has_signal(self) -> bool:
        return self._run.feed is not None and self._run.feed.fault is None

    def _is_signal_long_lost(self) -> bool:
        if self._has_signal():
            self._signal_at = lsl.now()
        return lsl.now() - self._signal_at > OUTAGE_S

    def _needs_calibration(self, block: TrainingBlock) -> bool:
        names = tuple(path.name for path in self._folder.to_fit())
        return block.cued_before >= max(self._plan.cued_blocks, 1) and names != self._folder.sitting.fitted_on

    def _calibrate(self, block: TrainingBlock) -> None:
        folder = self._folder
        self._tell_stage("Break: calibrating", block)
        recordings, start = folder.to_fit(), folder.named(START_MODEL)
        with tempfile.TemporaryDirectory() as scratch:
            answer = Path(scratch, "result.json")
            job = {
                "recordings": list(map(str, recordings)),
                "config": self._run.plan.config.model_dump(mode="json"),
                "false_alarms": self._false_alarms,
                "start_from": str(start) if start.exists() else None,
                "model": str(folder.named(FITTED_MODEL)),
                "report": str(folder.named(CALIBRATION_REPORT)),
                "is_last": block.kind == TEST,
                "result": str(answer),
            }
            with Child("rtcx.live.sessions.calibration_process", job) as child:
                self._wait(lambda: child.exit_status is not None)
            failed = {"verdict": "", "detail": f"Its process ended with status {child.exit_status}."}
            result = json.loads(answer.read_text(encoding="utf-8")) if answer.exists() else failed
        for warning in result.get("warnings", ()):
            self._notice(f"Warning: {warning}")
        if result["verdict"]:
            self._notice(f"Calibration, on held-out trials: {result['verdict']}. {result['detail']}")
        else:
            self._notice(f"Warning: the calibration failed. {result['detail']}")
        # A failure is tried again when the sitting is resumed.
        fitted_on = tuple(path.name for path in recordings) if result["verdict"] else folder.sitting.fitted_on
        folder.save(fitted_on=fitted_on, verdict=result["verdict"])
        self._tell_stage("Break", block)

    def _give_up(self) -> None:
        self.gave_up = True
        self._run.publisher.update(stage="Finished", seconds_left=None)
        self._show(words.NO_RHYTHM)
        if self._operator.has_windows():
            self._wait_until(lsl.now() + READING_S / self._speed)

    def _tell_stage(self, stage: str, next_block: TrainingBlock) -> None:
        left_s = self._plan.seconds_after(next_block.number - 1) / self._speed
        self._run.publisher.update(stage=stage, trial=0, n_trials=0, seconds_left=left_s)

    def _show(self, stage: Stage) -> None:
        self._presenter.send(stage)
        if stage.text and not self._operator.has_windows() and stage is not words.NO_RHYTHM:
            self._notice(stage.text.replace("\n\n", "\n"))

    def _wait_until(self, time: float) -> None:
        self._wait(lambda: lsl.now() >= time)

    def _wait(self, until: Callable[[], object]) -> None:
        """Keep the run going."""

        def is_over() -> object:
            if self._progress:
                self._run.publisher.update(**self._progress.status(lsl.now()))
            return until() or self._presenter.exit_status is not None

        if not (self._operator.go_on(self._deadline - lsl.now(), is_over) and until()):
            raise _StoppedError
