"""Publish a run's hops, markers and status to its outlets, its recording and the operator's view."""

import logging
import math
import threading
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from rtcx import markers
from rtcx._utils.arrays import Floats, defined_mean
from rtcx.config import Config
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
# A fault that keeps coming back shows in the state and in the markers, and need not be told each time.
MOST_REPEATS = 2
REPEATS_WITHIN_S = 120.0
REPLY_SHOWN_S = 8.0
CONTACT_REMEDY = "Check the contact and the lead, and add gel or saline."


log = logging.getLogger(__name__)


class View(Protocol):
    """Something that shows a run to its operator. No call may block."""

    def show(self, status: Status) -> None: ...
    def marker(self, label: str) -> None: ...


class Publisher:
    """Send everything that a run produces to LSL, the other outputs, the recording and the view.

    Any thread may send a marker or update the status. `lock` keeps those from interleaving with the run's.
    """

    def __init__(self, config: Config, outputs: OutputPlan, view: View | None, first: Status) -> None:
        self.lock = threading.RLock()
        self.outputs = Outputs(outputs, log.warning)
        self.outlets = Outlets(config.lsl.prefix, outputs.task_codes)
        self.status = first
        self.on_message: Callable[[Message], None] = lambda _: None
        """Given what the outputs besides LSL get, and late levels too."""
        self.on_marker: Callable[[str, float], None] = lambda label, stamp: None
        """Given what LSL and the recording get."""
        self.on_cue: Callable[[str, float], None] = lambda label, stamp: None
        """Given the same, for the run's own scoring."""
        self._late_s = config.outputs.late_s
        self._view = view
        self._recorder: Recorder | None = None
        self._markers_track = self._features_track = 0
        # A sitting records nothing in its breaks, so their notes go to the start of the next recording.
        self._unrecorded_notes: deque[str] = deque(maxlen=1000)
        self._status_at = self._replied_at = -math.inf
        self._was_valid = True
        self._told_noisy: set[str] = set()
        self._told_at: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=MOST_REPEATS))

    def record_with(self, recorder: Recorder | None) -> None:
        self._recorder = recorder
        self._markers_track = self._add_track(self.outlets.markers)
        while recorder and self._unrecorded_notes:
            recorder.text(self._markers_track, self._unrecorded_notes.popleft(), lsl.now())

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

    def detection(self, detection: Detection, stamp: float, age_s: float) -> None:
        """Send a detection by this run's own detector. Nothing else can press a key."""
        label, is_late = detection.marker, age_s > self._late_s
        self.marker(label, stamp, markers.LATE * is_late)
        if is_late:
            self.tell(
                f"A detection was {age_s:.1f} s old, so it triggered nothing. If that keeps happening, check "
                "the sender's clock and the machine's load, or raise late_s under [outputs] in a config.",
                topic=markers.LATE,
            )
        else:
            self.outputs.press_for(label)
        for artefact in detection.artefacts:
            self.marker(f"artefact/{artefact}", stamp)
        if not detection.task:
            self.update(detections=self.status.detections + 1)

    def external_marker(self, label: str, stamp: float) -> None:
        """Send a marker from elsewhere. One that would pass for this engine's own is marked as external."""
        self.marker(f"external/{label}" if markers.is_engine_marker(label) else label, stamp)

    def marker(self, label: str, stamp: float, prefix: str = "") -> None:
        """Send and record a marker. The outputs besides LSL get it with `prefix`."""
        with self.lock:
            self.outlets.send_marker(label, stamp)
            self.outputs.send(message := Message("marker", stamp, prefix + label))
            self.on_message(message)
            if self._recorder:
                self._recorder.text(self._markers_track, label, stamp)
            elif label.startswith(markers.NOTE):
                self._unrecorded_notes.append(label)
            if self._view:
                self._view.marker(label)
            self.on_marker(label, stamp)
            self.on_cue(label, stamp)

    def announce(self, marker: str | None, words: str) -> None:
        """Tell the operator of a fault or a recovery, and send its marker if it has one."""
        if marker:
            self.marker(marker, lsl.now())
        self.tell(words, logging.INFO if marker == markers.SIGNAL_BACK else logging.WARNING, marker)

    def tell(self, words: str, level: int = logging.WARNING, topic: str | None = None) -> None:
        """Log a message, unless its topic has come up too often lately."""
        told_at = self._told_at[topic or words]
        if len(told_at) < MOST_REPEATS or lsl.now() - told_at[0] > REPEATS_WITHIN_S:
            told_at.append(lsl.now())
            log.log(level, words)

    def step(self, step: Step, stamp: float, age_s: float) -> None:
        feet, valid = step.tasks.get(markers.FEET, 0.0), math.isfinite(step.evidence)
        control = Message("control", stamp, "", step.level, step.direction, feet, valid)
        # An old level can trigger something just as an old detection can.
        if age_s <= self._late_s:
            self.outputs.send(control)
        self.outlets.send_control(control)
        self.on_message(control)

    def hop(self, engine: ControlledEngine, hop: Hop, stamp: float) -> None:
        row = engine.row(hop)
        self.outlets.send_features(row, stamp)
        latency_ms = 1000 * (lsl.now() - stamp)
        if self._recorder:
            self._recorder.numbers(self._features_track, row[np.newaxis], np.array([stamp]))
        quality = dict(zip(engine.channels, hop.quality, strict=True))
        self._announce_validity(hop.valid, quality, stamp)
        self._announce_noise(hop.valid, quality)
        self.update(
            latency_ms=latency_ms,
            value=_one_number(hop.values.get(self.status.measure, math.nan)),
            p=_one_number(hop.p),
            hops=self.status.hops + 1,
            quality=quality,
        )

    def advance_game(self, stamp: float, speed: float) -> None:
        """Tell the game that everything up to this sample has been published."""
        if game := self.outputs.game:
            game.advance(self.status, stamp, speed, is_late=lsl.now() - stamp > self._late_s)

    def update(self, **changes: Any) -> None:
        with self.lock:
            self.status = replace(self.status, **changes)

    @property
    def is_watched(self) -> bool:
        """Whether any view shows the status, in this process or in another."""
        return self._view is not None or self.outlets.has_status_reader

    def reply(self, words: str) -> None:
        """Show what became of the operator's command for a while, and send the new status at once."""
        with self.lock:
            self.update(reply=words)
            self._status_at, self._replied_at = -math.inf, lsl.now()

    def heartbeat(self, state: str, link: LinkMeter | None = None) -> None:
        """Send the status when the state changes, and otherwise a few times a second. Call it often."""
        if state != self.status.state or lsl.now() - self._status_at >= STATUS_EVERY_S:
            with self.lock:
                self._send_status(state, link)

    def _send_status(self, state: str, link: LinkMeter | None) -> None:
        self._status_at = lsl.now()
        problem = ""
        if self._recorder:
            self._recorder.tick()
            problem = self._recorder.problem
        if problem and problem != self.status.problem and state != status.STOPPED:
            self.announce(markers.RECORDING_FAILED, problem)
        elif self.status.problem and not problem:
            log.info("The recording has caught up. Nothing was lost.")
        reply = self.status.reply if lsl.now() - self._replied_at < REPLY_SHOWN_S else ""
        self.update(state=state, problem=problem, reply=reply)
        if link:
            self.update(measured_hz=link.measured_hz, lost_share=link.lost_share, behind_s=link.behind_s)
        self.outlets.send_status(self.status)
        self.outputs.send_status(self.status, self._status_at)
        if self._view:
            self._view.show(self.status)

    def _announce_validity(self, valid: bool, quality: dict[str, str], stamp: float) -> None:
        if valid != self._was_valid:
            self._was_valid = valid
            self.marker(marker := markers.QUALITY_GOOD if valid else markers.QUALITY_BAD, stamp)
            if valid:
                self.tell("The signal is good again.", logging.INFO)
            else:
                self.tell(f"Bad signal, so no decisions: {_cause(quality)}.{_remedy(quality)}", topic=marker)

    def _announce_noise(self, valid: bool, quality: dict[str, str]) -> None:
        """Tell of each channel that the detector goes on without, and of its return."""
        for name, word in quality.items():
            if word == status.NOISY and valid and name not in self._told_noisy:
                self._told_noisy.add(name)
                self.tell(f"{name} is noisy and is left out. {CONTACT_REMEDY}")
            elif word == status.GOOD and name in self._told_noisy:
                self._told_noisy.remove(name)
                self.tell(f"{name} is no longer noisy and is back in use.", logging.INFO)

    def _add_track(self, outlet: Any) -> int:
        return self._recorder.add_stream(Header.of(outlet.get_info()).xml) if self._recorder else 0


def _cause(quality: dict[str, str]) -> str:
    faults = [f"{name} is {word}" for name, word in quality.items() if word not in ("good", "dropout")]
    if "dropout" in quality.values():
        faults.insert(0, "the link is losing samples")
    return listed(faults, most=6) or "the measure is undefined"


def _remedy(quality: dict[str, str]) -> str:
    """Return what to do about the bad channels, as sentences that each begin with a space."""
    words = set(quality.values()) - {"good", "dropout"}
    excluded = " Include the excluded channels again once they are good." if "excluded" in words else ""
    return (f" {CONTACT_REMEDY}" if words - {"excluded"} else "") + excluded


def _one_number(value: float | Floats) -> float | None:
    mean = defined_mean(value)
    return None if math.isnan(mean) else mean
