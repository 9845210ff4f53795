"""Lead a sitting through its blocks, with the breaks and calibrations between them."""

import contextlib
import logging
import math
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import cloudpickle

from rtcx._utils.children import Child
from rtcx.detect.model import Model
from rtcx.errors import InputError
from rtcx.live.run_plan import RunPlan
from rtcx.sessions.block_runner import BlockRunner
from rtcx.sessions.folder import CALIBRATION_REPORT, FITTED_MODEL, START_MODEL, PersonFolder, works
from rtcx.sessions.presenter import Scene
from rtcx.sessions.protocol import CONTROL, CUED, REST, TEST, Protocol, fill
from rtcx.sessions.schedule import PlannedBlock, seconds_for
from rtcx.sessions.sham import Sham, ShamSources
from rtcx.sessions.stage import LiveStage, StoppedError
from rtcx.sessions.training_index import Sitting
from rtcx.study.calibration.settings import FALSE_ALARMS
from rtcx.study.core.batch import OwnCode
from rtcx.study.scoring.verdict import CHANCE

READING_S = 10.0
MIN_REMARK_S = 3.0
MAX_SIGNAL_WAIT_S = 10.0

log = logging.getLogger(__name__)


class Leader:
    """Play a sitting's blocks in order.

    With a `folder`, each block is a recording of its own, the model can be refitted between blocks, and a
    stopped sitting can be resumed. `restart` then gives the run a new plan. Without one, the run's one
    recording holds everything. `method` holds the arguments of `calibrate` for a user's own estimator.
    """

    def __init__(
        self,
        stage: LiveStage,
        runner: BlockRunner,
        sitting: Sitting,
        folder: PersonFolder | None,
        restart: Callable[[RunPlan], bool],
        sham_sources: ShamSources,
        *,
        waits_at_breaks: bool,
        method: dict[str, Any],
    ) -> None:
        self._stage, self._runner, self._folder, self._restart = stage, runner, folder, restart
        self._sitting, self._protocol, self._texts = sitting, sitting.protocol, sitting.protocol.text
        self._blocks, self._sham_sources = sitting.blocks, sham_sources
        self._waits_at_breaks, self._method = waits_at_breaks, method
        self._sham: Sham | None = None
        self.gave_up = False
        """Whether the sitting ended early because the person showed no rhythm."""

    def lead(self) -> None:
        """Play until every block is recorded or the sitting is given up. `StoppedError` ends it sooner."""
        blocks = iter(self._folder.next_block, None) if self._folder else iter(self._blocks)
        remark = None
        for block in blocks:
            self._take_break(block, remark)
            if self.gave_up:
                return
            remark = self._play(block, is_first=remark is None)
        if not self._folder:
            with contextlib.suppress(StoppedError):
                self._await_signal()

    def _take_break(self, block: PlannedBlock, remark: str | None) -> None:
        """Wait before a block, and refit the model if it asks for that. `remark` is None before the first."""
        stage, folder, texts = self._stage, self._folder, self._texts
        ready_s = stage.now() + (0.0 if remark is None else block.timing.break_s)
        self._runner.held |= self._waits_at_breaks and remark is not None
        self._report("Break", block)
        if folder and block.settings.refit and self._has_new_recordings(folder):
            self._report("Break: calibrating", block)
            stage.present(self._break_scene(remark, texts.calibrating))
            self._refit(folder, block)
            self._report("Break", block)
            if (
                folder.sitting.verdict == CHANCE
                and not folder.start_model
                and not folder.sitting.gives_up_before(block)
            ):
                log.warning("No clear rhythm yet. Check the electrodes.")
                remark, ready_s = texts.hint, stage.now() + READING_S
        if folder and folder.sitting.gives_up_before(block):
            self.gave_up = True
            return
        # This takes a moment, which must not make the break longer than before real feedback.
        self._sham = self._sham_for(block)
        if remark:
            ready_s = max(ready_s, stage.now() + min(block.timing.break_s, MIN_REMARK_S))
        is_new = True
        while (left_s := ready_s - stage.now()) > 0:
            countdown = "" if self._runner.held else fill(texts.next_block, seconds=math.ceil(left_s))
            scene = self._break_scene(remark, countdown)
            stage.present(scene if is_new else scene._replace(spoken=""))
            stage.wait(ready_s - (math.ceil(left_s - 1e-6) - 1))
            is_new = False
        self._runner.hold()

    def _model(self) -> Model | None:
        return self._folder.best_model() if self._folder else self._stage.run.plan.model

    def _sham_for(self, block: PlannedBlock) -> Sham | None:
        """Prepare the block's feedback, if that is sham and is shown."""
        model = self._model()
        if block.settings.feedback != "sham" or not gets_feedback(self._protocol, block, model):
            return None
        source = self._sham_sources.source_for(block.settings, model)
        return Sham(source, block, self._sitting.seed)

    def _play(self, block: PlannedBlock, *, is_first: bool) -> str:
        """Record a block, and return a remark on how it went."""
        stage, folder, settings = self._stage, self._folder, block.settings
        model, sham = self._model(), self._sham
        has_feedback = gets_feedback(self._protocol, block, model)
        kind = CUED if settings.kind == TEST else settings.kind
        if folder:
            path = folder.new_recording(block, has_feedback=has_feedback)
            about: dict[str, object] = {
                "sitting": folder.number,
                "block": block.number,
                "kind": settings.kind,
            }
            about["feedback"] = settings.feedback if has_feedback else "none"
            about |= {"sham_from": sham.source.name} if sham else {}
            self._switch(model=model, record=path, session=stored_with(self._sitting, kind, **about))
        if folder or is_first:
            stage.present(None, f"session/{kind}")
        if stage.simulated:
            stage.simulated.kind = settings.kind
        stage.feedback_word = self._texts.detected if has_feedback else None
        stage.sham = sham
        self._runner.on_trial = sham.start_trial if sham else lambda task, cue_s: None
        stage.on_tick = lambda: self._report_block(block, model)
        self._runner.play(block, has_bar=has_feedback and model is not None)
        stage.feedback_word = stage.sham = None
        score = self._runner.progress(sham.detections if sham else None)
        self._report("Break", block._replace(number=block.number + 1))
        if folder:
            self._await_signal()
            self._switch(record=None)
            if not any(part.is_whole for part in folder.parts(block.number)):
                raise InputError(
                    f"{path} cannot be read back. Check the disk, then give the same command again."
                )
        is_scored = has_feedback and settings.kind != CONTROL and score["n_cues"]
        return fill(self._texts.hits, hits=score["hits"], cues=score["n_cues"]) if is_scored else ""

    def _await_signal(self) -> None:
        """Wait until the signal up to this moment is recorded, since a link can be seconds behind."""
        stage, run = self._stage, self._stage.run
        stamp, limit = stage.present(None), time.monotonic() + MAX_SIGNAL_WAIT_S
        stage.wait(math.inf, lambda: (run.feed and run.feed.last_stamp >= stamp) or time.monotonic() > limit)

    def _switch(self, **changes: Any) -> None:
        """Change the model or the recording, once there is signal and all so far is on the disk."""
        stage, run = self._stage, self._stage.run
        if not stage.has_signal():
            stage.present(Scene(self._texts.hold_title, self._texts.no_signal, spoken=self._texts.no_signal))
        stage.wait(math.inf, lambda: self._restart(replace(run.plan, **changes)))
        stage.wait(math.inf, lambda: run.feed and run.feed.backlog.added)

    def _has_new_recordings(self, folder: PersonFolder) -> bool:
        names = tuple(path.name for path in folder.recordings_of(REST, CUED, CONTROL))
        return bool(folder.recordings_of(CUED)) and names != folder.sitting.fitted_on

    def _refit(self, folder: PersonFolder, block: PlannedBlock) -> None:
        run, recordings = self._stage.run, folder.recordings_of(REST, CUED, CONTROL)
        job = {
            "recordings": list(map(str, recordings)),
            "config": run.plan.config.model_dump(mode="json"),
            "false_alarms": run.controls.false_alarms or FALSE_ALARMS,
            "start_from": str(folder.named(START_MODEL)) if folder.start_model else None,
            "model": str(folder.named(FITTED_MODEL)),
            "report": str(folder.named(CALIBRATION_REPORT)),
            "is_last": not any(later.refit for later in self._protocol.block[block.number :]),
        }
        results: list[dict[str, Any]] = []
        with tempfile.TemporaryDirectory() as scratch:
            (method := Path(scratch, "method")).write_bytes(
                cloudpickle.dumps((OwnCode.of_this_process(), self._method))
            )
            with Child("rtcx.sessions.refit", job | {"method": str(method)}, results.append) as child:
                self._stage.wait(math.inf, lambda: child.exit_status is not None)
        failed = {
            "verdict": "",
            "detail": f"Its process ended with status {child.exit_status}.",
            "warnings": [],
        }
        result = results[0] if results else failed
        for warning in result["warnings"]:
            log.warning(warning)
        if result["verdict"]:
            log.info("Calibration, on held-out trials: %s. %s", result["verdict"], result["detail"])
            folder.save(fitted_on=tuple(path.name for path in recordings), verdict=result["verdict"])
        else:
            # It is tried again before the next block, or when the sitting is resumed.
            log.warning("the calibration failed. %s", result["detail"])

    def _break_scene(self, *remarks: str | None) -> Scene:
        text = "\n".join(filter(None, (self._texts.in_break, *remarks)))
        return Scene(self._texts.break_title, text, spoken=text)

    def _report(self, stage: str, next_block: PlannedBlock) -> None:
        left_s = seconds_for(self._blocks[next_block.number - 1 :]) / self._stage.speed
        self._stage.on_tick = lambda: self._stage.run.publisher.update(held=self._runner.held)
        self._stage.run.publisher.update(stage=stage, trial=0, n_trials=0, seconds_left=left_s)

    def _report_block(self, block: PlannedBlock, model: Model | None) -> None:
        progress = self._runner.progress()
        progress["seconds_left"] += seconds_for(self._blocks[block.number :])
        progress["seconds_left"] /= self._stage.speed
        if block.settings.kind == CONTROL or (self._protocol.refits and not model):
            progress |= {"hits": 0, "n_cues": 0}
        title = self._runner.title(block) or f"Block {block.number}"
        self._stage.run.publisher.update(stage=title, held=self._runner.held, **progress)


def gets_feedback(protocol: Protocol, block: PlannedBlock, model: Model | None) -> bool:
    """Return whether the participant sees feedback in this block. Refuse a test that has no model to test."""
    if block.settings.kind == TEST and not model and protocol.refits:
        raise InputError("There is no model to test, since no calibration succeeded. The cause is above.")
    # In training, a bar that chance moves would teach nothing.
    return block.settings.feedback != "none" and (works(model) or not protocol.refits)


def stored_with(sitting: Sitting, kind: str, /, **about_block: object) -> dict[str, object]:
    """Return what a session's recording stores: the kind of its blocks, its tasks, and the whole protocol."""
    protocol = sitting.protocol
    session = {"protocol": protocol.model_dump(mode="json"), "seed": sitting.seed, **about_block}
    session |= {"protocol_file": sitting.file} if sitting.file else {}
    return {"protocol": kind, "tasks": list(protocol.tasks), "session": session}
