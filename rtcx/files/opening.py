"""Open a recording the way that a config asks."""

from collections.abc import Sequence
from pathlib import Path

from rtcx.config import Config
from rtcx.files.reader import read_recording
from rtcx.files.recording import Recording
from rtcx.montage import are_unlabelled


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
