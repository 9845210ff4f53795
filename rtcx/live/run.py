"""The run loop, which passes an LSL stream through the engine to the outputs."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.channels.montage import match_montage
from rtcx.detect.stepping import step_seconds
from rtcx.engine.controls import Controls
from rtcx.engine.engine import ControlledEngine, check_config
from rtcx.engine.hop import Hop, Step
from rtcx.live import lsl, status
from rtcx.live.classifier_guard import ClassifierGuard
from rtcx.live.commands import control_markers
from rtcx.live.discovery import LslStream, StreamResolver, connection_errors
from rtcx.live.health_checks import HealthChecks
from rtcx.live.inputs.cue_inlet import CueInlet
from rtcx.live.inputs.eeg_feed import POLL_TIMEOUT_S, EegFeed
from rtcx.live.inputs.electrodes import ElectrodeMonitor
from rtcx.live.inputs.inlet import Inlet
from rtcx.live.inputs.marker_inlet import MarkerInlet
from rtcx.live.inputs.sample_queue import Chunk
from rtcx.live.inputs.stream_choice import SourceSearch, StreamChannels
from rtcx.live.kernel_loader import KernelLoader
from rtcx.live.outputs.publisher import Publisher, View
from rtcx.live.recording.recorder import Recorder
from rtcx.live.run_plan import RunPlan
from rtcx.live.scoreboard import Scoreboard
from rtcx.live.status import Status
from rtcx.timing.lateness import Loss

EVENT_STREAM_TIMEOUT_S = 2.0
FINAL_PROCESSING_TIMEOUT_S = 2.0
SCORE_INTERVAL_S = 0.5


log = logging.getLogger(__name__)


class Run:
    """One LSL stream, the engine that processes it, and the outputs.

    One thread calls `prepare`, `connect` and `catch_up`, then `step` for as long as the run should last, and
    then `finish` and `close`. Any thread may call `set_controls`.
    """

    engine: ControlledEngine
    stream_channels: StreamChannels
    electrodes: ElectrodeMonitor
    scoreboard: Scoreboard
    """These four attributes exist only once `connect` has returned True."""

    def __init__(self, plan: RunPlan, resolver: StreamResolver, view: View | None = None) -> None:
        check_config(plan.config, plan.model, plan.projection)
        plan.outputs.check_tasks(plan.tasks)
        self.plan, self.controls = plan, plan.controls
        self._resolver = resolver
        self._recorder = Recorder(plan.record) if plan.record else None
        initial = Status(simulated=plan.simulated, armed=plan.controls.armed, **plan.status_fields())
        try:
            self.publisher = Publisher(plan.config, plan.outputs, view, initial)
        except BaseException:
            # Closing removes the empty file, so that the same name can be used for the next attempt.
            if self._recorder:
                self._recorder.close()
            raise
        self.publisher.set_recorder(self._recorder)
        self.feed: EegFeed | None = None
        self.is_replay = False
        """Whether rtcx itself plays the stream, from a file or from the simulated subject."""
        self._marker_inlets: list[MarkerInlet | CueInlet] = []
        self._filtered_blocks: list[Floats] = []
        self._state = status.WARMING_UP
        self._signal_check_until = self._scored_at = -math.inf
        self._scored_hops = 0
        self._kernels = KernelLoader()
        self._guard: ClassifierGuard | None = None

    def prepare(self) -> None:
        """Load the kernels or start compiling them.

        This comes before the wait for the source, so that a config that cannot run is refused at once.
        """
        self.publisher.heartbeat(status.WAITING)
        self._kernels.load(self.plan)

    def wait_for_kernels(self, stopped: Callable[[], bool]) -> None:
        """Wait until the kernels are compiled. Use it if the source can be started afterwards."""
        while self._kernels.is_compiling and not stopped():
            self.publisher.heartbeat(status.COMPILING)
            time.sleep(POLL_TIMEOUT_S)

    def connect(self, stopped: Callable[[], bool]) -> bool:
        """Wait for the source and open it. Return False if `stopped()` became true first."""
        search = SourceSearch(self._resolver, self.plan.source.stream)
        deadline = lsl.now() + (self.plan.timeout_s or math.inf)
        if cues := self.plan.cues and CueInlet(self._resolver, self.plan.cues, self.publisher.notify):
            self._marker_inlets.append(cues)
        while not stopped():
            if stream := search.find_stream():
                if cues:
                    cues.check_is_marker_stream(stream)
                try:
                    self._open(stream)
                    return True
                except connection_errors():
                    search.mark_unreachable(stream)
            if lsl.now() > deadline:
                raise search.timeout_error(self.plan.timeout_s)
            self.publisher.heartbeat(status.WAITING)
            time.sleep(POLL_TIMEOUT_S / 2)
        return False

    def catch_up(self, stopped: Callable[[], bool], n_samples: int = 0) -> None:
        """Read and record until the kernels are compiled and `n_samples` have arrived.

        Then process the samples that have accumulated.
        """
        assert self.feed
        queue = self.feed.backlog
        while self._kernels.is_compiling or queue.added < n_samples:
            if stopped():
                return
            self.feed.poll(wanted=1)
            self._forward_cues()
            self.feed.measure_link()
            state = status.COMPILING if self._kernels.is_compiling else self._state
            self.publisher.heartbeat(self.feed.fault or state, self.feed.link)
            time.sleep(POLL_TIMEOUT_S)
        if compiler := self._kernels.compiler:
            self._check_speed()
            compiler.start_the_rest()
            self.feed.poll(wanted=1)
        while (compiler or n_samples) and not stopped() and (item := queue.take()):
            self._process(item)

    def set_controls(self, controls: Controls) -> None:
        """Apply the operator's controls from the next sample on, and record them with that sample."""
        with self.publisher.lock:
            before, self.controls = self.controls, controls
            self.publisher.update(armed=controls.armed)
            if self.feed:
                self._apply_controls()
            for label in control_markers(before, controls):
                self.publisher.marker(label, lsl.now())

    def step(self) -> None:
        """Process the next samples that have arrived, and update the status. Block only briefly."""
        assert self.feed
        self.feed.poll(self.engine.windower.samples_until_cut)
        self._process(self.feed.backlog.take())
        self._forward_cues()
        self.feed.measure_link()
        self._check_electrodes()
        # Score just after a hop, when there is the most time until the next decision.
        is_due = (
            self.publisher.status.hops != self._scored_hops
            and lsl.now() - self._scored_at >= SCORE_INTERVAL_S
        )
        if is_due and self.publisher.has_viewer:
            self._update_score()
        self._scored_hops = self.publisher.status.hops
        self._health_checks.check_timing(self.feed)
        if self.plan.cues:
            self._health_checks.check_cues(self.plan.cues, self._marker_inlets[0].connected.is_set())
        self.publisher.heartbeat(self.feed.fault or self._state, self.feed.link)

    def restart(self, plan: RunPlan) -> None:
        """Continue with another model or recording, on the same connection and outlets.

        The feed must have no fault. A new engine is made, so that analysing each recording later gives the
        same hops as were computed live.
        """
        assert self.feed
        with self.publisher.lock:
            feed, inlet = self.feed, self.feed.inlet
            self._end_recording()
            old_recorder, self._recorder = self._recorder, None
            self.publisher.set_recorder(None)
            if old_recorder and old_recorder.problem:
                raise OSError(old_recorder.problem)
            self.plan, self._recorder = plan, Recorder(plan.record) if plan.record else None
            self.publisher.set_recorder(self._recorder)
            self.publisher.update(**plan.status_fields())
            self._make_engine()
            self._start_feed(inlet)
            self.feed.inherit_from(feed)

    def show_signal_check(self, text: str, for_s: float = math.inf) -> None:
        """Make the views show `text`, and every electrode with its raw trace, for `for_s` seconds."""
        self._signal_check_until = lsl.now() + for_s
        self.publisher.update(signal_check=text)

    def has_processed(self, n_samples: int) -> bool:
        """Return whether the engine has processed `n_samples`, or all that arrived before a fault."""
        assert self.feed
        backlog = self.feed.backlog
        return not backlog.ready and (backlog.added >= n_samples or self.feed.fault is not None)

    def finish(self) -> None:
        """Process the last samples, and end the recording."""
        try:
            for marker_inlet in self._marker_inlets:
                marker_inlet.close()
        finally:
            self._end_recording()
        self.publisher.heartbeat(status.STOPPED, self.feed.link if self.feed else None)

    def close(self) -> None:
        self._kernels.close()
        if self._guard:
            self._guard.close()
        self.publisher.close()

    def _end_recording(self) -> None:
        """Process the remaining samples, compute the final score and close the recording."""
        try:
            self._forward_cues()
            if self.feed:
                self.feed.close()
                deadline = lsl.now() + FINAL_PROCESSING_TIMEOUT_S
                while (
                    not self._kernels.is_compiling
                    and lsl.now() < deadline
                    and (item := self.feed.backlog.take())
                ):
                    self._process(item)
                self._update_score(is_final=True)
        finally:
            if self._recorder:
                with self.publisher.lock:
                    self._recorder.close()

    def _check_speed(self) -> None:
        if warning := self._kernels.speed_warning(self.plan, self.engine.channels):
            self.publisher.notify(warning)

    def _check_electrodes(self) -> None:
        """Publish the electrodes that fail their check, or all of them during a signal check."""
        is_shown = lsl.now() < self._signal_check_until
        if not is_shown and self.publisher.status.signal_check:
            self.publisher.update(signal_check="")
        if self.electrodes.check(lsl.now()):
            bad = {
                name: each for name, each in self.electrodes.latest.items() if each["quality"] != status.GOOD
            }
            self.publisher.update(electrodes=self.electrodes.with_traces() if is_shown else bad)

    def _update_score(self, *, is_final: bool = False) -> None:
        assert self.feed
        self._scored_at = lsl.now()
        with self.publisher.lock:
            if score := self.scoreboard.score(
                self.engine.windower.n_pushed, self.feed.speed, is_final=is_final
            ):
                self.publisher.update(score=score)

    def _open(self, stream: LslStream) -> None:
        """Connect to the stream, make the engine for its channels, and start reading."""
        plan = self.plan
        inlet = Inlet(stream, self.publisher.notify)
        self.is_replay = "speed" in inlet.header.notes
        self.stream_channels = stream_channels = StreamChannels.of(
            stream, inlet.header, plan.source.with_config(plan.config)
        )
        self._make_engine()
        if self.controls.false_alarms is not None:
            self.engine.check_false_alarms(self.controls.false_alarms)
        rows = match_montage(plan.config.montage, stream_channels.channels)
        self._montage_rows = [rows[name] for name in self.engine.channels]
        self.electrodes = ElectrodeMonitor(
            {name: rows[name] for name in self.engine.channels}, stream_channels.sfreq
        )
        if events := inlet.header.notes.get("events"):
            self._marker_inlets.append(MarkerInlet(self._resolver, lambda other: other.source_id == events))
            self._marker_inlets[-1].connected.wait(EVENT_STREAM_TIMEOUT_S)
        self.publisher.update(
            source=stream.name,
            nominal_hz=stream_channels.sfreq,
            simulated=plan.simulated or "simulated" in inlet.header.notes,
        )
        inlet.open()
        self._health_checks = HealthChecks(stream_channels, self.publisher.notify)
        with self.publisher.lock:
            self.controls = self.controls.replace(excluded=self.engine.channels_named(self.controls.excluded))
            self._start_feed(inlet)
        self._announce_source(stream)
        self.publisher.outputs.log_startup_notices(plan.tasks)
        if game := self.publisher.outputs.game:
            game.open(plan.model, stream.name, is_replay=self.is_replay)

    def _make_engine(self) -> None:
        plan, stream_channels = self.plan, self.stream_channels
        self.engine = ControlledEngine(
            plan.config,
            stream_channels.sfreq,
            stream_channels.channels,
            model=plan.model,
            projection=plan.projection,
        )
        self.engine.windower.on_signal = self._filtered_blocks.append
        self._state = status.WARMING_UP
        self._guard_classifier()
        if not self._kernels.is_compiling:
            self._check_speed()

    def _guard_classifier(self) -> None:
        """Limit the time that a user's classifier may take, and record which steps are skipped."""

        def report(text: str) -> None:
            log.warning(text)
            self.publisher.status = replace(self.publisher.status, caution=text)

        if self._guard:
            self._guard.close()
        self._guard, windower = None, self.engine.windower
        if classifier := self.engine.detector.classifier:
            step_s = step_seconds(windower.layout)
            # A change in skipping applies from the sample that completed the current step.
            self._guard = ClassifierGuard(
                classifier.predict, step_s, report, lambda: self._record_controls(windower.n_pushed - 1)
            )
            classifier.call, classifier.report = self._guard, report

    def _record_controls(self, sample: int) -> None:
        """Pass the current controls, which apply from `sample` on, to the scoreboard and the recording."""
        controls = self.controls.replace(skipping=bool(self._guard and self._guard.is_skipping))
        self.scoreboard.controls.append((sample, controls))
        if self._recorder:
            self._recorder.log("controls", sample=sample, controls=controls.model_dump(mode="json"))

    def _start_feed(self, inlet: Inlet) -> None:
        """Open the data outlets, start the recording and start reading from the inlet."""
        self.publisher.open_data(self.engine)
        self.publisher.outlets.open_raw(
            self.engine.channels, self.stream_channels.sfreq, self.publisher.status.simulated
        )
        self.scoreboard = Scoreboard(self.plan, self.stream_channels.sfreq)
        self.publisher.on_marker_to_score = self.scoreboard.add_marker
        if self._recorder:
            self._recorder.start(**self.plan.stored_settings(), simulated=self.publisher.status.simulated)
        self._apply_controls()
        self.feed = EegFeed(
            inlet,
            self.stream_channels,
            self.plan.config,
            self._resolver,
            self._recorder,
            self.publisher.announce,
        )

    def _apply_controls(self) -> None:
        controls, detector = self.controls, self.engine.detector
        self.engine.set_controls(controls)
        self._record_controls(self.engine.windower.n_pushed)
        self.publisher.update(
            excluded=list(controls.excluded),
            false_alarms=detector.false_alarms,
            alpha=detector.alpha,
            threshold=detector.threshold,
        )

    def _announce_source(self, stream: LslStream) -> None:
        plan = self.plan
        log.info("Reading %s. The filters delay the signal by %.2f s.", stream, self.engine.windower.delay_s)
        for notice in plan.notices(self.engine.channels):
            self.publisher.notify(notice)
        status_name = f"{plan.config.lsl.prefix}-status"
        if sum(other.name == status_name for other in self._resolver.streams()) > 1:
            self.publisher.notify(
                "Another engine has outlets of the same names. Give this one another --prefix."
            )

    def _process(self, item: Chunk | Loss | None) -> None:
        """Pass a chunk of samples, or a gap, to the engine, and send the signal to its outlets."""
        if isinstance(item, Loss):
            self.scoreboard.losses.append(item)
            if not self.engine.bridge(item.duration_s):
                self._state = status.WARMING_UP
        elif item:
            with self.publisher.lock:
                self._decide(item)
            self.publisher.outlets.send_signal(np.hstack(self._filtered_blocks), item.stamps)
            self._filtered_blocks.clear()
            self.publisher.outlets.send_raw(item.data, self._montage_rows, item.stamps)
            self._health_checks.check_amplitude(item.data)
            self.electrodes.add(item.data)

    def _decide(self, chunk: Chunk) -> None:
        """Run the engine on a chunk, and publish each hop, step and detection as soon as it is ready."""
        assert self.feed
        first = self.engine.windower.n_pushed
        for each in self.engine.run(chunk.data):
            stamp = float(chunk.stamps[each.sample - first])
            if isinstance(each, Hop):
                self.publisher.hop(self.engine, each, stamp)
                self.scoreboard.add_hop(each, stamp)
                # Without a detector, alpha is 0 and there is never a p-value to wait for.
                is_warm = math.isfinite(each.p) or not self.engine.detector.alpha
                if not each.valid:
                    self._state = status.BAD_SIGNAL
                else:
                    self._state = status.RUNNING if is_warm else status.WARMING_UP
                continue
            age_s = max(lsl.now() - stamp, 0) + self.feed.backlog.delay_s(each.sample, stamp, self.feed.speed)
            if isinstance(each, Step):
                self.publisher.step(each, stamp, age_s)
            else:
                self.publisher.detection(each, stamp, age_s)
                self.scoreboard.add_detection(each, stamp)
        self.publisher.advance_game(float(chunk.stamps[-1]), self.feed.speed)

    def _forward_cues(self) -> None:
        """Publish and record the markers that have arrived from other streams."""
        for marker_inlet in self._marker_inlets:
            for label, stamp in marker_inlet.take(self.feed.clock if self.feed else None):
                self.publisher.external_marker(label, stamp)
