"""The engine over a whole recording."""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np
from numpy.typing import NDArray

from rtcx._utils.arrays import Floats
from rtcx._utils.progress import Progress, no_progress
from rtcx.config import Config
from rtcx.detect.model import Model
from rtcx.engine.engine import Engine
from rtcx.engine.hop import Hop, Step
from rtcx.engine.projection import Projection
from rtcx.engine.windows import Cut, Windower, missing_from_montage
from rtcx.errors import InputError, warn
from rtcx.files.recording import Recording


@dataclass(frozen=True, eq=False)
class Analysis:
    recording: Recording
    config: Config
    channels: tuple[str, ...]
    columns: tuple[str, ...]
    times: Floats
    table: Floats
    """(n_hops, n_columns)."""
    detections: list[Hop | Step]
    """A model's are steps, with their own times."""
    quality: NDArray[np.object_]
    """(n_hops, n_channels) of the names in `Hop.quality`."""
    steps: Floats = field(default_factory=lambda: np.empty((0, 3)))
    """(n_steps, 3): a model's time, evidence and level."""
    detects_at_steps: bool = False

    def column(self, name: str) -> Floats:
        return self.table[:, self.columns.index(name)]


def run_engine(
    recording: Recording,
    config: Config,
    *,
    model: Model | None = None,
    projection: Projection | None = None,
    progress: Progress = no_progress,
) -> Analysis:
    try:
        engine = Engine(config, recording.sfreq, recording.channels, model=model, projection=projection)
    except InputError as error:
        raise InputError(f"{recording.path.name}: {error}") from None
    if notice := missing_from_montage(config.montage, engine.channels):
        warn(f"{recording.path.name}: {notice}")
    times, table, steps = array("d"), array("d"), array("d")
    quality: list[str] = []
    detections = []
    for each in feed(engine, recording, progress):
        if isinstance(each, Step):
            steps.extend((each.time, each.evidence, each.level))
        else:
            times.append(each.time)
            table.frombytes(engine.row(each).tobytes())
            quality += each.quality
        # A hop only repeats a model's detection.
        if each.event and isinstance(each, Step if model else Hop):
            detections.append(each)
        elif isinstance(each, Step) and each.task:
            detections[-1] = replace(cast(Step, detections[-1]), task=each.task)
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
    )


def feed(engine: Engine, recording: Recording, progress: Progress = no_progress) -> Iterator[Step | Hop]:
    """Push the whole recording, with its losses as a live run would take them."""
    for block in recording.blocks():
        if block.gap_s is not None:
            (engine.gap if recording.hard_gaps else engine.bridge)(block.gap_s)
        yield from engine.decide(block.data)
        progress((block.start + block.data.shape[1]) / recording.n_samples)


def cuts(recording: Recording, config: Config) -> Iterator[Cut]:
    """The windows that the engine would measure."""
    windower = Windower(config, recording.sfreq, recording.channels)
    for block in recording.blocks():
        if block.gap_s is not None:
            (windower.gap if recording.hard_gaps else windower.bridge)(block.gap_s)
        yield from windower.push(block.data)
