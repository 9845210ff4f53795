"""Compute each recording's mean of each measure, in parallel, and cache it for the next run."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import asdict, astuple, dataclass, replace
from pathlib import Path

import numpy as np

from rtcx import __version__
from rtcx._utils.arrays import Floats
from rtcx._utils.progress import Progress
from rtcx.config import Config
from rtcx.engine.measuring import MeasureSet, measure_names
from rtcx.engine.windows import Windower
from rtcx.errors import InputError, warn
from rtcx.files.recording import Recording
from rtcx.files.source_options import SourceOptions
from rtcx.files.write import write_json
from rtcx.measures import registry
from rtcx.measures.streaming import Layout
from rtcx.study.core.batch import Outcome, run_batch
from rtcx.study.core.inputs import digest, open_source, with_file_name
from rtcx.study.core.run_engine import iter_windows

JOINT = "joint"
"""The channel name that is used for a multichannel measure."""
BAND_HZ = 2
LOWEST_HZ = 1


@dataclass(frozen=True)
class FileMeans:
    """The means of the measures over the windows of one recording."""

    n_windows: int
    means: dict[str, dict[str, tuple[float, int]]]
    """By measure and channel, the mean and the number of windows with a value. The mean is 0 if none."""
    psi: list[float]
    """Bao's power spectral intensity in bands of `BAND_HZ`, averaged over good windows and channels."""
    sha256: str
    warnings: tuple[str, ...] = ()


def measure_files(
    names: Mapping[Path, str],
    in_memory: Mapping[Path, Recording],
    config: Config,
    reading: SourceOptions,
    cache: Path | None,
    *,
    jobs: int | None,
    scheduler: str | None,
    progress: Progress,
) -> dict[Path, Outcome[FileMeans]]:
    """Measure each file, or read its result from the cache. `names` gives its name for warnings."""
    settings = json.dumps([__version__, config.model_dump(), astuple(reading)], sort_keys=True, default=str)
    cached = {
        path: cache / f"{hashlib.sha256(settings.encode() + bytes(path)).hexdigest()[:32]}.json"
        for path in names
        if cache and path not in in_memory and not registry.has_custom(measure_names(config))
    }
    outcomes = {path: Outcome(0, means) for path in cached if (means := _read_cached(cached[path], path))}
    waiting = [path for path in names if path not in outcomes]
    items = [(in_memory.get(path, path), config, reading) for path in waiting]
    with closing(run_batch(_measure, items, jobs=jobs, scheduler=scheduler, progress=progress)) as batch:
        for outcome in batch:
            path = waiting[outcome.index]
            if outcome.value:
                outcome = replace(outcome, value=replace(outcome.value, warnings=outcome.warnings))
            if outcome.value and path in cached:
                write_json(cached[path], asdict(outcome.value))
            outcomes[path] = outcome
    for path, name in names.items():
        for message in (outcomes[path].value or outcomes[path]).warnings:
            warn(with_file_name(name, message))
    return outcomes


def _read_cached(cached: Path, path: Path) -> FileMeans | None:
    with suppress(OSError, ValueError, TypeError):
        means = FileMeans(**json.loads(cached.read_bytes()))
        if means.sha256 == digest(path):
            return means
    return None


def _measure(item: tuple[Path | Recording, Config, SourceOptions], progress: Progress) -> FileMeans:
    source, config, reading = item
    recording = open_source(source, config, reading)
    sha256 = digest(source)
    layout = Windower(config, recording.sfreq, recording.channels).layout
    measure_set = MeasureSet(config.model_copy(update={"regions": {}}), layout)
    labels = {
        name: layout.channels if stream.inputs is None else (JOINT,)
        for name, stream in measure_set.streams.items()
    }
    sums = {name: np.zeros(len(channels)) for name, channels in labels.items()}
    counts = {name: np.zeros(len(channels), int) for name, channels in labels.items()}
    magnitudes, n_spectra, n_windows = np.zeros(layout.window // 2 + 1), 0, 0
    for cut in iter_windows(recording, config):
        for name, value in measure_set.update(cut.window).items():
            sums[name] += np.where(np.isfinite(value), value, 0)
            counts[name] += np.isfinite(value)
        magnitudes += np.abs(np.fft.rfft(cut.window.data[cut.window.good])).sum(axis=0)
        n_spectra += int(cut.window.good.sum())
        n_windows += 1
        progress(cut.sample / recording.n_samples)
    if not n_windows:
        raise InputError(
            f"It has no {config.window.length_s:g} s without a gap. Shorten window.length_s in the config."
        )
    means = {
        name: {
            channel: (total / max(count, 1), count)
            for channel, total, count in zip(
                channels, sums[name].tolist(), counts[name].tolist(), strict=True
            )
        }
        for name, channels in labels.items()
    }
    return FileMeans(n_windows, means, _psi(magnitudes / n_spectra, layout) if n_spectra else [], sha256)


def _psi(magnitudes: Floats, layout: Layout) -> list[float]:
    frequencies_hz = np.arange(len(magnitudes)) * layout.sfreq / layout.window
    return [
        float(magnitudes[(low_hz <= frequencies_hz) & (frequencies_hz < low_hz + BAND_HZ)].sum())
        for low_hz in range(LOWEST_HZ, int(layout.sfreq / 2) - BAND_HZ + 1, BAND_HZ)
    ]
