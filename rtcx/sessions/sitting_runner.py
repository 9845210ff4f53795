"""Play the blocks of a sitting in order, with the breaks and calibrations between them."""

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
from rtcx.sessions.folder import (
    CALIBRATION_REPORT,
    FITTED_MODEL,
    START_MODEL,
    PersonFolder,
    responds_to_imagery,
)
from rtcx.sessions.presenter import Scene
from rtcx.sessions.protocol import CONTROL, CUED, REST, TEST, Protocol, fill_placeholders
from rtcx.sessions.schedule import PlannedBlock, total_duration_s
from rtcx.sessions.session_io import LiveSessionIO, StoppedError
from rtcx.sessions.sham import Sham, ShamSources
from rtcx.sessions.training_index import Sitting
from rtcx.study.calibration.settings import DEFAULT_FALSE_ALARMS
from rtcx.study.core.batch import UserCode
from rtcx.study.scoring.verdict import CHANCE

READING_TIME_S = 10.0
"""How long the participant gets to read a hint, or the reason for ending early."""
MIN_REMARK_S = 3.0
"""The shortest time for which a break shows the previous block's hits."""
MAX_SIGNAL_WAIT_S = 10.0
"""The longest wait for a block's last samples."""

log = logging.getLogger(__name__)


class SittingRunner:
    """The player of a whole sitting, which hands each block to a `BlockRunner`.

    With a `folder`, each block gets its own recording, the model can be refitted between blocks, and a
    stopped sitting can be resumed. `restart` is then called to switch the run to a new recording or model,
    and returns False if the run cannot switch yet. Without a folder, all blocks go in the run's single
    recording.

    `method` holds the arguments of `calibrate` for a user's own estimator.
    """

    def __init__(
        self,
        io: LiveSessionIO,
        runner: BlockRunner,
        sitting: Sitting,
        folder: PersonFolder | None,
        restart: Callable[[RunPlan], bool],
        sham_sources: ShamSources,
        *,
        waits_at_breaks: bool,
        method: dict[str, Any],
    ) -> None:
        self._io, self._runner, self._folder, self._restart = io, runner, folder, restart
        self._sitting, self._protocol, self._texts = sitting, sitting.protocol, sitting.protocol.text
        self._blocks, self._sham_sources = sitting.blocks, sham_sources
        self._waits_at_breaks, self._estimator_arguments = waits_at_breaks, method
        self._sham: Sham | None = None
        self.gave_up = False
        """Whether the sitting ended early because the person showed no rhythm."""

    def play(self) -> None:
        """Play until every block is recorded or the sitting gives up. Raise `StoppedError` if stopped."""
        # With a folder, call `next_block` before each block, until it returns None.
        blocks = iter(self._folder.next_block, None) if self._folder else iter(self._blocks)
        remark = None
        for block in blocks:
            self._take_break(block, remark)
            if self.gave_up:
                return
            remark = self._play_block(block, is_first=remark is None)
        if not self._folder:
            with contextlib.suppress(StoppedError):
                self._wait_for_last_samples()

    def _take_break(self, block: PlannedBlock, remark: str | None) -> None:
        """Run the break before a block, and refit the model during it if the block asks for that.

        `remark` tells the participant how the previous block went. It is None before the session's first
        block.
        """
        io, folder, texts = self._io, self._folder, self._texts
        ready_s = io.now() + (0.0 if remark is None else block.timing.break_s)
        self._runner.held |= self._waits_at_breaks and remark is not None
        self._publish_break("Break", block)
        if folder and block.settings.refit and self._has_new_recordings(folder):
            self._publish_break("Break: calibrating", block)
            io.present(self._break_scene(remark, texts.calibrating))
            self._refit(folder, block)
            self._publish_break("Break", block)
            if (
                folder.sitting.verdict == CHANCE
                and not folder.start_model
                and not folder.sitting.gives_up_before(block)
            ):
                log.warning("No clear rhythm yet. Check the electrodes.")
                remark, ready_s = texts.hint, io.now() + READING_TIME_S
        if folder and folder.sitting.gives_up_before(block):
            self.gave_up = True
            return
        # Prepare this within the break, so that a longer break does not reveal that the feedback is sham.
        self._sham = self._sham_for(block)
        if remark:
            ready_s = max(ready_s, io.now() + min(block.timing.break_s, MIN_REMARK_S))
        is_first_scene = True
        while (left_s := ready_s - io.now()) > 0:
            countdown = (
                "" if self._runner.held else fill_placeholders(texts.next_block, seconds=math.ceil(left_s))
            )
            scene = self._break_scene(remark, countdown)
            io.present(scene if is_first_scene else scene._replace(spoken=""))
            # Wait until the countdown reaches its next whole second.
            io.wait(ready_s - (math.ceil(left_s - 1e-6) - 1))
            is_first_scene = False
        self._runner.hold()

    def _model(self) -> Model | None:
        return self._folder.best_model() if self._folder else self._io.run.plan.model

    def _sham_for(self, block: PlannedBlock) -> Sham | None:
        """Prepare the block's sham feedback, or return None if it shows none."""
        model = self._model()
        if block.settings.feedback != "sham" or not gets_feedback(self._protocol, block, model):
            return None
        source = self._sham_sources.source_for(block.settings, model)
        return Sham(source, block, self._sitting.seed)

    def _play_block(self, block: PlannedBlock, *, is_first: bool) -> str:
        """Play and record a block. Return the text that tells the participant their hits, or ""."""
        io, folder, settings = self._io, self._folder, block.settings
        model, sham = self._model(), self._sham
        has_feedback = gets_feedback(self._protocol, block, model)
        kind = CUED if settings.kind == TEST else settings.kind
        if folder:
            path = folder.new_recording(block, has_feedback=has_feedback)
            block_info: dict[str, object] = {
                "sitting": folder.number,
                "block": block.number,
                "kind": settings.kind,
            }
            block_info["feedback"] = settings.feedback if has_feedback else "none"
            block_info |= {"sham_from": sham.source.name} if sham else {}
            self._restart_run(
                model=model, record=path, session=session_metadata(self._sitting, kind, **block_info)
            )
        if folder or is_first:
            io.present(None, f"session/{kind}")
        if io.simulated:
            io.simulated.kind = settings.kind
        io.feedback_word = self._texts.detected if has_feedback else None
        io.sham = sham
        self._runner.on_trial = sham.start_trial if sham else lambda task, cue_s: None
        io.on_tick = lambda: self._publish_progress(block, model)
        self._runner.play(block, has_bar=has_feedback and model is not None)
        io.feedback_word = io.sham = None
        score = self._runner.progress(sham.detections if sham else None)
        self._publish_break("Break", block._replace(number=block.number + 1))
        if folder:
            self._wait_for_last_samples()
            self._restart_run(record=None)
            if not any(part.is_whole for part in folder.parts(block.number)):
                raise InputError(
                    f"{path} cannot be read back. Check the disk, then give the same command again."
                )
        is_scored = has_feedback and settings.kind != CONTROL and score["n_cues"]
        return (
            fill_placeholders(self._texts.hits, hits=score["hits"], cues=score["n_cues"]) if is_scored else ""
        )

    def _wait_for_last_samples(self) -> None:
        """Wait until the signal up to now is recorded, since a wireless link can be seconds behind."""
        io, run = self._io, self._io.run
        stamp, deadline = io.present(None), time.monotonic() + MAX_SIGNAL_WAIT_S
        io.wait(math.inf, lambda: (run.feed and run.feed.last_stamp >= stamp) or time.monotonic() > deadline)

    def _restart_run(self, **changes: Any) -> None:
        """Switch the run to another model or recording, and wait for its first samples.

        The switch itself waits until there is signal and everything so far has been written to disk.
        """
        io, run = self._io, self._io.run
        if not io.has_signal():
            io.present(Scene(self._texts.hold_title, self._texts.no_signal, spoken=self._texts.no_signal))
        io.wait(math.inf, lambda: self._restart(replace(run.plan, **changes)))
        io.wait(math.inf, lambda: run.feed and run.feed.backlog.added)

    def _has_new_recordings(self, folder: PersonFolder) -> bool:
        """Return whether there are cued recordings, and the last calibration did not use all there is."""
        names = tuple(path.name for path in folder.recordings_of(REST, CUED, CONTROL))
        return bool(folder.recordings_of(CUED)) and names != folder.sitting.fitted_on

    def _refit(self, folder: PersonFolder, block: PlannedBlock) -> None:
        """Calibrate in a child process, wait for it, and save its verdict with the sitting."""
        run, recordings = self._io.run, folder.recordings_of(REST, CUED, CONTROL)
        job = {
            "recordings": list(map(str, recordings)),
            "config": run.plan.config.model_dump(mode="json"),
            "false_alarms": run.controls.false_alarms or DEFAULT_FALSE_ALARMS,
            "start_from": str(folder.sitting_file(START_MODEL)) if folder.start_model else None,
            "model": str(folder.sitting_file(FITTED_MODEL)),
            "report": str(folder.sitting_file(CALIBRATION_REPORT)),
            "is_last": not any(later.refit for later in self._protocol.block[block.number :]),
        }
        results: list[dict[str, Any]] = []
        with tempfile.TemporaryDirectory() as scratch:
            (method := Path(scratch, "method")).write_bytes(
                cloudpickle.dumps((UserCode.of_this_process(), self._estimator_arguments))
            )
            with Child("rtcx.sessions.refit", job | {"method": str(method)}, results.append) as child:
                self._io.wait(math.inf, lambda: child.exit_status is not None)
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
            # The calibration is tried again before the next block, or when the sitting is resumed.
            log.warning("the calibration failed. %s", result["detail"])

    def _break_scene(self, *remarks: str | None) -> Scene:
        text = "\n".join(filter(None, (self._texts.in_break, *remarks)))
        return Scene(self._texts.break_title, text, spoken=text)

    def _publish_break(self, title: str, next_block: PlannedBlock) -> None:
        """Set the run's status to a break before `next_block`."""
        left_s = total_duration_s(self._blocks[next_block.number - 1 :]) / self._io.speed
        self._io.on_tick = lambda: self._io.run.publisher.update(held=self._runner.held)
        self._io.run.publisher.update(stage=title, trial=0, n_trials=0, seconds_left=left_s)

    def _publish_progress(self, block: PlannedBlock, model: Model | None) -> None:
        """Set the run's status to the progress of the current block."""
        progress = self._runner.progress()
        progress["seconds_left"] += total_duration_s(self._blocks[block.number :])
        progress["seconds_left"] /= self._io.speed
        if block.settings.kind == CONTROL or (self._protocol.refits and not model):
            progress |= {"hits": 0, "n_cues": 0}
        title = self._runner.title(block) or f"Block {block.number}"
        self._io.run.publisher.update(stage=title, held=self._runner.held, **progress)


def gets_feedback(protocol: Protocol, block: PlannedBlock, model: Model | None) -> bool:
    """Return whether the participant sees feedback in this block. Refuse a test that has no model."""
    if block.settings.kind == TEST and not model and protocol.refits:
        raise InputError("There is no model to test, since no calibration succeeded. The cause is above.")
    # In training, a bar that moves at random would teach the participant nothing.
    return block.settings.feedback != "none" and (responds_to_imagery(model) or not protocol.refits)


def session_metadata(sitting: Sitting, kind: str, /, **block_info: object) -> dict[str, object]:
    """Return the metadata for a session's recording: the kind of block, the tasks and the whole protocol."""
    protocol = sitting.protocol
    session = {"protocol": protocol.model_dump(mode="json"), "seed": sitting.seed, **block_info}
    session |= {"protocol_file": sitting.file} if sitting.file else {}
    return {"protocol": kind, "tasks": list(protocol.tasks), "session": session}
