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

STATUS_INTERVAL_S = 0.25
# A recurring fault is visible in the state and the markers, so its message is logged at most MAX_REPEATS
# times in REPEAT_WINDOW_S.
MAX_REPEATS = 2
REPEAT_WINDOW_S = 120.0
REPLY_SHOWN_S = 8.0
CONTACT_REMEDY = "Check the contact and the lead, and add gel or saline."


log = logging.getLogger(__name__)


class View(Protocol):
    """A display of a run for its operator. Its methods must not block."""

    def show(self, status: Status) -> None: ...
    def marker(self, label: str) -> None: ...


class Publisher:
    """Send everything that a run produces to LSL, the other outputs, the recording and the view.

    Any thread may send a marker or update the status. The run holds `lock` while it processes a chunk, so
    those calls take effect between two chunks.
    """

    def __init__(self, config: Config, outputs: OutputPlan, view: View | None, initial: Status) -> None:
        self.lock = threading.RLock()
        self.outputs = Outputs(outputs, log.warning)
        self.outlets = Outlets(config.lsl.prefix, outputs.task_codes)
        self.status = initial
        self.on_message: Callable[[Message], None] = lambda _: None
        """Called with each message that the outputs other than LSL receive, and also with late levels."""
        self.on_marker: Callable[[str, float], None] = lambda label, stamp: None
        """Called with the label and timestamp of each marker that is sent to LSL and recorded."""
        self.on_marker_to_score: Callable[[str, float], None] = lambda label, stamp: None
        """Called like `on_marker`, for the run's scoreboard."""
        self._late_s = config.outputs.late_s
        self._view = view
        self._recorder: Recorder | None = None
        self._markers_stream_id = self._features_stream_id = 0
        # A session records nothing during a break, so notes made then go at the start of the next recording.
        self._unrecorded_notes: deque[str] = deque(maxlen=1000)
        self._status_at = self._replied_at = -math.inf
        self._was_valid = True
        self._reported_noisy: set[str] = set()
        self._logged_at: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=MAX_REPEATS))

    def set_recorder(self, recorder: Recorder | None) -> None:
        """Record markers and features to `recorder` from now on, or stop recording them if it is None."""
        self._recorder = recorder
        self._markers_stream_id = self._add_to_recording(self.outlets.markers)
        while recorder and self._unrecorded_notes:
            recorder.write_text(self._markers_stream_id, self._unrecorded_notes.popleft(), lsl.now())

    def open_data(self, engine: ControlledEngine) -> None:
        """Open the outlets for a new engine. Outlets that are already open keep their clients."""
        layout = engine.windower.layout
        hop_hz, simulated = layout.sfreq / layout.hop, self.status.simulated
        self.outlets.open_data(engine.columns, hop_hz, engine.channels, layout.sfreq, simulated)
        if engine.detector.step_samples:
            self.outlets.open_control(hop_hz * steps_per_hop(layout), simulated)
        self._features_stream_id = self._add_to_recording(self.outlets.features)

    def close(self) -> None:
        self.outputs.close()
        self.outlets.close()

    def detection(self, detection: Detection, stamp: float, age_s: float) -> None:
        """Send a detection made by this run's detector. This is the only route to a key press."""
        label, is_late = detection.marker, age_s > self._late_s
        self.marker(label, stamp, markers.LATE if is_late else "")
        if is_late:
            self.notify(
                f"A detection was {age_s:.1f} s old, so it triggered nothing. If that keeps happening, check "
                "the sender's clock and the machine's load, or raise late_s under [outputs] in a config.",
                topic=markers.LATE,
            )
        else:
            self.outputs.press_for(label)
        for artefact in detection.artefacts:
            self.marker(f"artefact/{artefact}", stamp)
        # A detection that names a task follows a plain one, which has already been counted.
        if not detection.task:
            self.update(detections=self.status.detections + 1)

    def external_marker(self, label: str, stamp: float) -> None:
        """Send a marker from another source, prefixed with `external/` if it looks like the engine's own."""
        self.marker(f"external/{label}" if markers.is_engine_marker(label) else label, stamp)

    def marker(self, label: str, stamp: float, prefix: str = "") -> None:
        """Send and record a marker. `prefix` is added to its label for the outputs other than LSL."""
        with self.lock:
            self.outlets.send_marker(label, stamp)
            self.outputs.send(message := Message("marker", stamp, prefix + label))
            self.on_message(message)
            if self._recorder:
                self._recorder.write_text(self._markers_stream_id, label, stamp)
            elif label.startswith(markers.NOTE):
                self._unrecorded_notes.append(label)
            if self._view:
                self._view.marker(label)
            self.on_marker(label, stamp)
            self.on_marker_to_score(label, stamp)

    def announce(self, marker: str | None, text: str) -> None:
        """Log a fault or a recovery, and send its marker if it has one."""
        if marker:
            self.marker(marker, lsl.now())
        self.notify(text, logging.INFO if marker == markers.SIGNAL_BACK else logging.WARNING, marker)

    def notify(self, text: str, level: int = logging.WARNING, topic: str | None = None) -> None:
        """Log a message for the operator, unless the same topic has been logged too often recently."""
        logged_at = self._logged_at[topic or text]
        if len(logged_at) < MAX_REPEATS or lsl.now() - logged_at[0] > REPEAT_WINDOW_S:
            logged_at.append(lsl.now())
            log.log(level, text)

    def step(self, step: Step, stamp: float, age_s: float) -> None:
        """Send the control signal of one step of a model. `age_s` is the age of its last sample."""
        feet, valid = step.tasks.get(markers.FEET, 0.0), math.isfinite(step.evidence)
        control = Message("control", stamp, "", step.level, step.direction, feet, valid)
        # Withhold a late level, because a receiver could act on it just as on a late detection.
        if age_s <= self._late_s:
            self.outputs.send(control)
        self.outlets.send_control(control)
        self.on_message(control)

    def hop(self, engine: ControlledEngine, hop: Hop, stamp: float) -> None:
        """Send and record the features of a hop, and report any change in signal quality."""
        row = engine.row(hop)
        self.outlets.send_features(row, stamp)
        latency_ms = 1000 * (lsl.now() - stamp)
        if self._recorder:
            self._recorder.write_numbers(self._features_stream_id, row[np.newaxis], np.array([stamp]))
        quality = dict(zip(engine.channels, hop.quality, strict=True))
        self._announce_validity(hop.valid, quality, stamp)
        self._announce_noise(hop.valid, quality)
        self.update(
            latency_ms=latency_ms,
            value=_mean_or_none(hop.values.get(self.status.measure, math.nan)),
            p=_mean_or_none(hop.p),
            hops=self.status.hops + 1,
            quality=quality,
        )

    def advance_game(self, stamp: float, speed: float) -> None:
        """Tell the game that everything up to the sample at `stamp` has been published."""
        if game := self.outputs.game:
            game.advance(self.status, stamp, speed, is_late=lsl.now() - stamp > self._late_s)

    def update(self, **changes: Any) -> None:
        """Change fields of the status. The next heartbeat sends them."""
        with self.lock:
            self.status = replace(self.status, **changes)

    @property
    def has_viewer(self) -> bool:
        """Whether any view shows the status, in this process or in another."""
        return self._view is not None or self.outlets.has_status_reader

    def reply(self, text: str) -> None:
        """Show the result of the operator's command for a few seconds, starting at the next heartbeat."""
        with self.lock:
            self.update(reply=text)
            self._status_at, self._replied_at = -math.inf, lsl.now()

    def heartbeat(self, state: str, link: LinkMeter | None = None) -> None:
        """Send the status if the state has changed, and otherwise a few times per second. Call it often."""
        if state != self.status.state or lsl.now() - self._status_at >= STATUS_INTERVAL_S:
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
        """Send a marker and log a message when the signal turns bad, or good again."""
        if valid != self._was_valid:
            self._was_valid = valid
            self.marker(marker := markers.QUALITY_GOOD if valid else markers.QUALITY_BAD, stamp)
            if valid:
                self.notify("The signal is good again.", logging.INFO)
            else:
                self.notify(
                    f"Bad signal, so no decisions: {_describe_faults(quality)}.{_describe_remedy(quality)}",
                    topic=marker,
                )

    def _announce_noise(self, valid: bool, quality: dict[str, str]) -> None:
        """Report each noisy channel that the detector leaves out, and when it is used again."""
        for name, word in quality.items():
            if word == status.NOISY and valid and name not in self._reported_noisy:
                self._reported_noisy.add(name)
                self.notify(f"{name} is noisy and is left out. {CONTACT_REMEDY}")
            elif word == status.GOOD and name in self._reported_noisy:
                self._reported_noisy.remove(name)
                self.notify(f"{name} is no longer noisy and is back in use.", logging.INFO)

    def _add_to_recording(self, outlet: Any) -> int:
        """Add an outlet's header to the recording, and return its stream ID there."""
        return self._recorder.add_stream(Header.of(outlet.get_info()).xml) if self._recorder else 0


def _describe_faults(quality: dict[str, str]) -> str:
    faults = [f"{name} is {word}" for name, word in quality.items() if word not in ("good", "dropout")]
    if "dropout" in quality.values():
        faults.insert(0, "the link is losing samples")
    return listed(faults, most=6) or "the measure is undefined"


def _describe_remedy(quality: dict[str, str]) -> str:
    """Return advice on the bad channels, as sentences that each begin with a space."""
    faults = set(quality.values()) - {"good", "dropout"}
    excluded = " Include the excluded channels again once they are good." if "excluded" in faults else ""
    return (f" {CONTACT_REMEDY}" if faults - {"excluded"} else "") + excluded


def _mean_or_none(value: float | Floats) -> float | None:
    mean = defined_mean(value)
    return None if math.isnan(mean) else mean
