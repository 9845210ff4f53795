"""The engine over a whole recording."""

from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rtcx.arrays import Floats
from rtcx.config import Config
from rtcx.detect.model import Model
from rtcx.engine.engine import Engine
from rtcx.engine.hop import Hop
from rtcx.engine.projection import Projection
from rtcx.engine.windows import Cut, Windower, missing_from_montage
from rtcx.errors import InputError, warn
from rtcx.files.reader import read_recording
from rtcx.files.recording import Recording
from rtcx.montage import are_unlabelled


@dataclass(frozen=True, eq=False)
class Analysis:
    recording: Recording
    config: Config
    channels: tuple[str, ...]
    columns: tuple[str, ...]
    times: Floats
    table: Floats
    """(n_hops, n_columns)."""
    detections: list[Hop]
    quality: NDArray[np.object_]
    """(n_hops, n_channels) of the names in `Hop.quality`."""

    def column(self, name: str) -> Floats:
        return self.table[:, self.columns.index(name)]


def open_recording(
    path: str | Path,
    config: Config,
    *,
    channels: Sequence[str] = (),
    sfreq: float | None = None,
    unit: str | None = None,
    stream: str | None = None,
) -> Recording:
    """`read_recording`, with the config's [source] for what the options leave open, and its EOG and EMG."""

    def read(choice: Sequence[str]) -> Recording:
        return read_recording(
            path,
            sfreq=config.source.sfreq if sfreq is None else sfreq,
            unit=unit or config.source.unit,
            channels=choice,
            stream=stream,
            auxiliary=config.artefacts.eog + config.artefacts.emg,
        )

    recording = read(channels)
    if config.source.channels and not channels and are_unlabelled(recording.channels):
        return read(config.source.channels)
    return recording


def run_engine(
    recording: Recording,
    config: Config,
    *,
    model: Model | None = None,
    projection: Projection | None = None,
    progress: Callable[[float], None] | None = None,
) -> Analysis:
    try:
        engine = Engine(config, recording.sfreq, recording.channels, model=model, projection=projection)
    except InputError as error:
        raise InputError(f"{recording.path.name}: {error}") from None
    if notice := missing_from_montage(config.montage, engine.channels):
        warn(f"{recording.path.name}: {notice}")
    times, table = array("d"), array("d")
    quality: list[str] = []
    detections = []
    for block in recording.blocks():
        if block.gap_s is not None:
            engine.gap(block.gap_s)
        for hop in engine.push(block.data):
            times.append(hop.time)
            table.frombytes(engine.row(hop).tobytes())
            quality += hop.quality
            if hop.event:
                detections.append(hop)
        if progress:
            progress((block.start + block.data.shape[1]) / recording.n_samples)
    return Analysis(
        recording=recording,
        config=config,
        channels=engine.channels,
        columns=engine.columns,
        times=np.asarray(times),
        table=np.asarray(table).reshape(-1, len(engine.columns)),
        detections=detections,
        quality=np.array(quality, dtype=object).reshape(-1, len(engine.channels)),
    )


def cuts(recording: Recording, config: Config) -> Iterator[Cut]:
    """The windows that the engine would measure."""
    windower = Windower(config, recording.sfreq, recording.channels)
    for block in recording.blocks():
        if block.gap_s is not None:
            windower.gap(block.gap_s)
        yield from windower.push(block.data)
