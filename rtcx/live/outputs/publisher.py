"""Publish a run's hops, markers and status to its outlets, its recording and the operator's view."""

import math
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from rtcx import markers
from rtcx._utils.arrays import Floats, defined_mean
from rtcx.detect.stepping import steps_per_hop
from rtcx.engine.engine import ControlledEngine
from rtcx.engine.hop import Detection, Hop, Step
from rtcx.errors import listed
from rtcx.live import lsl, status
from rtcx.live.discovery import Header
from rtcx.live.inputs.link import LinkMeter
from rtcx.live.outputs.hub import Outputs
from rtcx.live.outputs.message import Message
from rtcx.live.outputs.outlets import Outlets
from rtcx.live.outputs.plan import OutputPlan
from rtcx.live.recording.recorder import Recorder
from rtcx.live.status import Status

STATUS_EVERY_S = 0.25
# An engine that catches up still publishes every detection, but nobody means the old ones any more.
STALE_S = 10.0
# A fault that keeps coming back shows in the state and in the markers, and need not be told each time.
MOST_REPEATS = 2
REPEATS_WITHIN_S = 120.0


class Listener(Protocol):
    """The operator's view. No call may block."""

    def show(self, status: Status) -> None: ...
    def marker(self, label: str) -> None: ...
    def notice(self, text: str) -> None: ...


class Publisher:
    def __init__(
        self, prefix: str, recorder: Recorder | None, listener: Listener, first: Status, outputs: OutputPlan
    ) -> None:
        self.outlets = Outlets(prefix)
        self.outputs = Outputs(outputs, listener.notice)
        self.status = first
        self.on_marker: Callable[[str, float], None] | None = None
        self._listener = listener
        self.record_with(recorder)
        self._features_track = 0
        self._status_at = -math.inf
        self._was_valid = True
        self._told_at: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=MOST_REPEATS))

    def record_with(self, recorder: Recorder | None) -> None:
        self._recorder = recorder
        self._markers_track = self._add_track(self.outlets.markers)

    def open_data(self, engine: ControlledEngine) -> None:
        """For each engine of the run. Outlets that are open stay so, and keep their clients."""
        layout = engine.windower.layout
        hop_hz, simulated = layout.sfreq / layout.hop, self.status.simulated
        self.outlets.open_data(engine.columns, hop_hz, engine.channels, layout.sfreq, simulated)
        if engine.detector.step_samples:
            self.outlets.open_control(hop_hz * steps_per_hop(layout), simulated)
        self._features_track = self._add_track(self.outlets.features)

    def close(self) -> None:
        self.outputs.close()
        self.outlets.close()

    def detection(self, detection: Detection, stamp: float) -> None:
        self.marker(label := detection.marker, stamp)
        if not detection.task:
            self._describe(detection, stamp)
        if lsl.now() - stamp < STALE_S:
            self.outputs.press_for(label)
        elif self.outputs.presses_keys:
            self.announce(None, f"No key is pressed for a detection that is over {STALE_S:g} s old.")

    def marker(self, label: str, stamp: float) -> None:
        self.outlets.send_marker(label, stamp)
        self.outputs.send(Message("marker", stamp, label))
        if self._recorder:
            self._recorder.text(self._markers_track, label, stamp)
        self._listener.marker(label)
        if self.on_marker:
            self.on_marker(label, stamp)

    def announce(self, marker: str | None, words: str) -> None:
        if marker:
            self.marker(marker, lsl.now())
        self._tell(marker or words, words)

    def step(self, step: Step, stamp: float) -> None:
        feet, valid = step.tasks.get(markers.FEET, 0.0), math.isfinite(step.evidence)
        control = Message("control", stamp, "", step.level, step.direction, feet, valid)
        self.outputs.send(control)
        self.outlets.send_control(control)

    def hop(self, engine: ControlledEngine, hop: Hop, stamp: float) -> None:
        row = engine.row(hop)
        self.outlets.send_features(row, stamp)
        latency_ms = 1000 * (lsl.now() - stamp)
        if self._recorder:
            self._recorder.numbers(self._features_track, row[np.newaxis], np.array([stamp]))
        quality = dict(zip(engine.channels, hop.quality, strict=True))
        self._announce_validity(hop.valid, quality, stamp)
        self.update(
            latency_ms=latency_ms,
            value=_one_number(hop.values.get(self.status.measure, math.nan)),
            p=_one_number(hop.p),
            hops=self.status.hops + 1,
            quality=quality,
        )

    def update(self, **changes: Any) -> None:
        self.status = replace(self.status, **changes)

    def heartbeat(self, state: str, link: LinkMeter | None = None) -> None:
        """Call often: sends the status when the state changes, and a few times a second."""
        if state == self.status.state and lsl.now() - self._status_at < STATUS_EVERY_S:
            return
        self._status_at = lsl.now()
        problem = ""
        if self._recorder:
            self._recorder.tick()
            problem = self._recorder.problem
        if problem != self.status.problem and state != status.STOPPED:
            marker = markers.RECORDING_FAILED if problem else None
            self.announce(marker, problem or "The recording has caught up. Nothing was lost.")
        self.update(state=state, problem=problem)
        if link:
            self.update(measured_hz=link.measured_hz, lost_share=link.lost_share, behind_s=link.behind_s)
        self.outlets.send_status(self.status)
        self.outputs.send_status(self.status, self._status_at)
        self._listener.show(self.status)

    def _describe(self, detection: Detection, stamp: float) -> None:
        """What follows a detection's own marker."""
        for artefact in detection.artefacts:
            self.marker(f"artefact/{artefact}", stamp)
        self.update(detections=self.status.detections + 1)

    def _tell(self, topic: str, words: str) -> None:
        told_at = self._told_at[topic]
        if len(told_at) < MOST_REPEATS or lsl.now() - told_at[0] > REPEATS_WITHIN_S:
            told_at.append(lsl.now())
            self._listener.notice(words)

    def _announce_validity(self, valid: bool, quality: dict[str, str], stamp: float) -> None:
        if valid != self._was_valid:
            self._was_valid = valid
            self.marker(marker := markers.QUALITY_GOOD if valid else markers.QUALITY_BAD, stamp)
            self._tell(
                marker,
                "The signal is good again." if valid else f"Bad signal, so no decisions: {_cause(quality)}.",
            )

    def _add_track(self, outlet: Any) -> int:
        return self._recorder.add_stream(Header.of(outlet.get_info()).xml) if self._recorder else 0


def _cause(quality: dict[str, str]) -> str:
    faults = [f"{name} is {word}" for name, word in quality.items() if word not in ("good", "dropout")]
    if "dropout" in quality.values():
        faults.insert(0, "the link is losing samples")
    return listed(faults, most=6) or "the measure is undefined"


def _one_number(value: float | Floats) -> float | None:
    mean = defined_mean(value)
    return None if math.isnan(mean) else mean
