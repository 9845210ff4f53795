"""Run the engine over a whole recording."""

from array import array
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rtcx._utils.arrays import Floats
from rtcx._utils.progress import Progress, no_progress
from rtcx.config import Config
from rtcx.detect.model import Model
from rtcx.engine.controls import Controls
from rtcx.engine.engine import ControlledEngine
from rtcx.engine.hop import Detection, Hop, Step
from rtcx.engine.projection import Projection
from rtcx.engine.windows import ScheduledWindow, Windower, missing_from_montage
from rtcx.errors import InputError, warn
from rtcx.files.recording import Recording, sample_onsets

Changes = Sequence[tuple[int, Controls]]
"""Changes of the operator's controls, as (sample index, new controls)."""


@dataclass(frozen=True, eq=False)
class Analysis:
    """The engine's output for one recording."""

    recording: Recording
    config: Config
    channels: tuple[str, ...]
    columns: tuple[str, ...]
    times: Floats
    table: Floats
    """(n_hops, n_columns): the values of `columns` at each of `times`."""
    detections: list[Detection]
    """One record per detection, with its task if one was named."""
    quality: NDArray[np.object_]
    """(n_hops, n_channels): the signal quality, as the strings of `Hop.quality`."""
    steps: Floats = field(default_factory=lambda: np.empty((0, 3)))
    """(n_steps, 3): the time, evidence and level of each step. It is empty without a model."""
    detects_at_steps: bool = False
    """Whether the detector decides at each step, rather than once per hop."""
    alpha: float = 0.0
    """The detector's significance level at the end of the recording."""
    controls: Changes = ()
    """The controls that were applied."""

    @property
    def disarmed(self) -> list[tuple[float, float]]:
        """The spans in which the engine was disarmed, in seconds."""
        recording = self.recording
        samples = [*(sample for sample, _ in self.controls), recording.n_samples]
        edges = sample_onsets(samples, recording.sfreq, recording.gaps).tolist()
        return [(edges[at], edges[at + 1]) for at, (_, each) in enumerate(self.controls) if not each.armed]

    def column(self, name: str) -> Floats:
        """Return one column of the table."""
        return self.table[:, self.columns.index(name)]


def run_engine(
    recording: Recording,
    config: Config,
    *,
    model: Model | None = None,
    projection: Projection | None = None,
    false_alarms: float | None = None,
    bad: Sequence[str] = (),
    check_noise: bool = True,
    progress: Progress = no_progress,
) -> Analysis:
    """Run the engine over a recording, and apply the operator's recorded controls.

    `false_alarms` replaces the recorded sensitivity, and the `bad` channels are excluded throughout.
    Without `check_noise`, a model uses noisy channels as if they were good.
    """
    try:
        engine = ControlledEngine(
            config, recording.sfreq, recording.channels, model=model, projection=projection
        )
        if false_alarms is not None:
            engine.check_false_alarms(false_alarms)
        bad = engine.channels_named(bad)
    except InputError as error:
        raise InputError(f"{recording.name}: {error}") from None
    if not check_noise or _predates_noise_check(recording, model):
        engine.windower.noise_check = None
    if notice := missing_from_montage(config.montage, engine.channels):
        warn(f"{recording.name}: {notice}")
    times, table, steps = array("d"), array("d"), array("d")
    quality: list[str] = []
    detections: list[Detection] = []
    recorded = (
        recording.controls if _had_detector(recording, config, model) else channel_exclusions(recording)
    )
    # The dict keeps only the last change at each sample.
    controls = [
        (at, each.replace(false_alarms=false_alarms or each.false_alarms, excluded=each.excluded + bad))
        for at, each in dict([(0, Controls()), *recorded]).items()
    ]
    for each in feed(engine, recording, controls, progress):
        if isinstance(each, Step):
            steps.extend((each.time, each.evidence, each.level))
        elif isinstance(each, Hop):
            times.append(each.time)
            table.frombytes(engine.row(each).tobytes())
            quality += each.quality
        elif each.task:
            # A record with a task is not a new detection. It names the task of the previous one.
            detections[-1] = detections[-1]._replace(task=each.task)
        else:
            detections.append(each)
    return Analysis(
        recording=recording,
        config=config,
        channels=engine.channels,
        columns=engine.columns,
        times=np.asarray(times),
        table=np.asarray(table).reshape(-1, len(engine.columns)),
        detections=detections,
        quality=np.array(quality, dtype=object).reshape(-1, len(engine.channels)),
        steps=np.asarray(steps).reshape(-1, 3),
        detects_at_steps=bool(model and model.version > 1),
        alpha=engine.detector.alpha,
        controls=controls,
    )


def channel_exclusions(recording: Recording) -> Changes:
    """Return the recorded controls reduced to the excluded channels, which apply to any detector."""
    return [(sample, Controls(excluded=each.excluded)) for sample, each in recording.controls]


def feed(
    engine: ControlledEngine, recording: Recording, controls: Changes, progress: Progress = no_progress
) -> Iterator[Detection | Step | Hop]:
    """Push a whole recording through the engine, with its gaps and control changes, and yield the results."""
    for samples in _chunks(recording, engine, controls, engine.set_controls):
        yield from engine.run(samples)
        progress(engine.windower.n_pushed / recording.n_samples)


def iter_windows(recording: Recording, config: Config) -> Iterator[ScheduledWindow]:
    """Yield the windows that the engine would measure."""
    windower = Windower(config, recording.sfreq, recording.channels)
    for samples in _chunks(
        recording, windower, recording.controls, lambda each: windower.exclude(each.excluded)
    ):
        yield from windower.push(samples)


def _chunks(
    recording: Recording,
    receiver: ControlledEngine | Windower,
    controls: Changes,
    apply: Callable[[Controls], None],
) -> Iterator[Floats]:
    """Yield the samples in order. Between the pieces, pass on each gap and each change of the controls."""
    waiting = deque(controls)
    for start, gap_s, data in recording.blocks():
        if gap_s is not None:
            (receiver.gap if recording.hard_gaps else receiver.bridge)(gap_s)
        done = 0
        while waiting and waiting[0][0] < start + data.shape[1]:
            sample, change = waiting.popleft()
            stop = max(sample - start, done)
            yield data[:, done:stop]
            apply(change)
            done = stop
        yield data[:, done:]


def _predates_noise_check(recording: Recording, model: Model | None) -> bool:
    """Return whether both the recording and the model come from releases that had no noise check.

    The check is then skipped, so that they give the same numbers as they did in those releases.
    """
    is_old_recording = bool(recording.stored) and recording.stored.get("format_version", 1) < 3
    return is_old_recording and model is not None and model.version < 3


def _had_detector(recording: Recording, config: Config, model: Model | None) -> bool:
    """Return whether the recording was made with this same detector.

    Only then do the recorded changes of arming and sensitivity apply.
    """
    stored = recording.stored
    if not recording.controls:
        return False
    if model:
        return bool(stored.get("model")) and Model.from_dict(stored["model"]).to_dict() == model.to_dict()
    return not stored.get("model") and Config.checked(stored.get("config", {})).detector == config.detector
