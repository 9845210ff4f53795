"""Test whether a signal could be linear noise (Theiler et al. 1992, as used by Ramanand et al. 2004)."""

from __future__ import annotations

import math
import zlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import stats

from rtcx._utils.arrays import Bools, Floats
from rtcx._utils.progress import Progress, no_progress
from rtcx._utils.text import split_list
from rtcx.config import Config
from rtcx.engine.engine import check_config
from rtcx.errors import InputError, check_loaded, listed, warn
from rtcx.files.recording import Recording
from rtcx.measures import registry
from rtcx.measures.streaming import Window
from rtcx.study.core.inputs import Source, open_source
from rtcx.study.core.segments import Tiles, read_tiles
from rtcx.study.core.stats import holm
from rtcx.study.surrogate_test.fourier import close_loop, rounded_like
from rtcx.study.surrogate_test.result import SurrogateTest
from rtcx.study.surrogate_test.rows import ALPHA, SurrogateRow

MAX_SURROGATES = 9999
WINDOW_SAMPLES = 400
DEFAULT_SAMPLES = 2**17
MAX_SAMPLES = 2**20


def surrogates(
    source: Source,
    config: Config | None = None,
    *,
    measures: Sequence[str] = (),
    n_surrogates: int = 39,
    seed: int = 0,
    start_s: float = 0.0,
    duration_s: float | None = None,
    progress: Progress = no_progress,
) -> SurrogateTest:
    """Test each channel for nonlinearity against Fourier surrogates, as `rtcx surrogates` does.

    The null hypothesis is a stationary linear Gaussian process. A measure is averaged over non-overlapping
    windows of the channel's longest clean segment, and that mean is ranked among the means of the surrogates.

    Parameters
    ----------
    source : path, Recording or mne.io.Raw
        The recording.
    config : Config, optional
        By default the signal is taken as recorded, for sample entropy in windows of 400 samples.
    measures : sequence of str, optional
        The measures to test, instead of those in the config.
    n_surrogates : int, default 39
        The default is the fewest with which a two-sided rank test can reach p = 0.05.
    seed : int, default 0
        For the surrogates' phases.
    start_s, duration_s : float, optional
        The part of the recording to use, in seconds. By default all.
    progress : callable, optional
        Called with the fraction done.

    Returns
    -------
    SurrogateTest
        `rows` has the `value`, `z` and `p_rank` of each measure and channel. `describe()` gives a sentence
        for each measure, and `write(folder)` a table and a report.

    References
    ----------
    Ramanand, Nampoori and Sreenivasan (2004). Complexity quantification of dense array EEG using sample
        entropy analysis.

    Examples
    --------
    >>> import numpy as np, rtcx
    >>> noise = np.random.default_rng(0).normal(0, 20, (2, 125 * 60))
    >>> recording = rtcx.Recording.from_array(noise, 125, ["C3", "C4"])
    >>> [(row.channel, row.p_rank > 0.05) for row in rtcx.study.surrogates(recording).rows]
    [('C3', True), ('C4', True)]
    """
    if not 1 <= n_surrogates <= MAX_SURROGATES or seed < 0:
        raise InputError(f"Ask for 1 to {MAX_SURROGATES} surrogates, with a seed of 0 or more.")
    check_loaded(config, Config)
    recording = open_source(source, config or Config())
    config = config or _unfiltered_config(recording)
    config = config.replace(measures=tuple(dict.fromkeys(split_list(measures) or config.measures)))
    check_config(config)
    if not config.measures:
        raise InputError("The config lists no measure. Name some with --measures.")
    if "focus_map" in config.measures:
        raise InputError(
            "focus_map is a pattern across channels, with no single value to test. Use omega_focus."
        )
    tiles = _read(recording, config, start_s, duration_s)
    tests = [
        (name, channels) for name in config.measures for channels in _channel_groups(name, tiles, config)
    ]
    rows, means = [], []
    for name, channels in tests:
        row, surrogate_means = _test_channels(name, channels, tiles, config, n_surrogates, seed)
        rows.append(row)
        means.append(surrogate_means)
        progress(len(rows) / len(tests))
    _check_coverage(rows, config, n_surrogates)
    adjusted = holm([row.p_mann_whitney for row in rows])
    rows = [replace(row, p_mann_whitney_holm=p) for row, p in zip(rows, adjusted, strict=True)]
    return SurrogateTest(recording.path, config, seed, rows, np.array(means))


def _unfiltered_config(recording: Recording) -> Config:
    """Return the default config of the test: no filter, no resampling and no amplitude limits."""
    length_s = WINDOW_SAMPLES / recording.sfreq
    return Config(
        montage="all",
        measures=("sample_entropy",),
        signal={"sfreq": recording.sfreq, "band_hz": ()},
        window={"length_s": length_s, "hop_s": length_s},
        detector={"test": "none"},
        quality={"spike_uv": 1e9, "flat_uv": 0},
    )


def _read(recording: Recording, config: Config, start_s: float, duration_s: float | None) -> Tiles:
    """Read the part of the recording that is to be tested, as non-overlapping windows."""
    sfreq = config.signal.sfreq
    if not 0 <= start_s < recording.duration:
        raise InputError(f"--start is {start_s:g}; give a time from 0 to {recording.duration:g} s.")
    wanted = max(DEFAULT_SAMPLES, 2 * config.window_samples)
    if duration_s is not None:
        if not 0 < min(duration_s, recording.duration) * sfreq <= MAX_SAMPLES:
            raise InputError(
                f"--duration is {duration_s:g}; give more than 0 and at most {MAX_SAMPLES / sfreq:.0f} s."
            )
        wanted = round(min(duration_s, recording.duration) * sfreq)
    tiles = read_tiles(recording, config, most_samples=wanted, start_s=start_s)
    if tiles.is_truncated and duration_s is None:
        warn(
            f"Only {wanted / sfreq:.0f} s of the {recording.duration:.0f} s are tested. "
            "Choose the part with --start and --duration."
        )
    return tiles


def _channel_groups(name: str, tiles: Tiles, config: Config) -> list[tuple[int, ...]]:
    """Return the channel indices of each test of a measure.

    A per-channel measure has one test for each channel. A multichannel measure has a single test, on those of
    its channels that are good at any time.
    """
    stream = registry.open_stream(name, tiles.layout, config.parameters.get(name, {}))
    if stream.inputs is None:
        return [(index,) for index in range(len(tiles.layout.channels))]
    inputs = stream.inputs + stream.optional_inputs
    return [tuple(index for index in inputs if tiles.good[index].any()) or inputs]


def _test_channels(
    name: str, channels: tuple[int, ...], tiles: Tiles, config: Config, count: int, seed: int
) -> tuple[SurrogateRow, Floats]:
    """Test one measure on one group of channels. Return its row and the mean of each surrogate."""
    layout, label = tiles.layout, "+".join(tiles.layout.channels[index] for index in channels)
    untested = SurrogateRow(name, label), np.full(count, np.nan)
    run = max(tiles.clean_runs(channels), key=lambda run: run.stop - run.start, default=slice(0, 0))
    if run.stop - run.start < 2:
        return untested
    loop, n_faded = close_loop(tiles.signal(channels, run))
    n_windows = (loop.shape[1] - n_faded) // layout.window
    # Seed by channel name, so that a channel's result does not depend on which others are tested.
    rng = np.random.default_rng([seed, zlib.crc32(label.encode(errors="replace"))])
    batches = rounded_like(loop[:, : loop.shape[1] - n_faded], loop, count, rng)
    observed = _measure_windows(name, config, tiles, channels, loop[np.newaxis], n_windows)
    others = np.concatenate(
        [_measure_windows(name, config, tiles, channels, batch, n_windows) for batch in batches]
    )
    values = np.ma.masked_invalid(np.concatenate((observed, others)))
    if not values.count(axis=1).all():
        return untested
    value, means = float(values[0].mean()), np.asarray(values[1:].mean(axis=1))
    below, above = int((means <= value).sum()), int((means >= value).sum())
    sd = float(means.std(ddof=1)) if count > 1 else math.nan
    mann_whitney = stats.mannwhitneyu(values[0].compressed(), values[1:].compressed(), method="asymptotic")
    row = SurrogateRow(
        name,
        label,
        start_s=float(tiles.ends_s[run.start]) + (n_faded - layout.window + 1) / layout.sfreq,
        n_windows=int(values[0].count()),
        value=value,
        surrogate_mean=float(means.mean()),
        surrogate_sd=sd,
        z=(value - float(means.mean())) / sd if sd > 0 else math.nan,
        rank=count - above + 1,
        p_rank=min(2 * (min(below, above) + 1) / (count + 1), 1.0),
        u=float(mann_whitney.statistic),
        p_mann_whitney=float(mann_whitney.pvalue),
    )
    return row, means


def _measure_windows(
    name: str, config: Config, tiles: Tiles, channels: tuple[int, ...], batch: Floats, n_windows: int
) -> Floats:
    """Compute a measure in successive windows of each signal, with shape (len(batch), n_windows)."""
    layout, parameters = tiles.layout, config.parameters.get(name, {})
    spans = [slice(index * layout.window, (index + 1) * layout.window) for index in range(n_windows)]
    stream = registry.open_stream(name, layout, parameters)
    if stream.inputs is None:
        # The kernels are fastest across many channels, so treat the signals of the batch as channels.
        stacked = replace(layout, channels=tuple(map(str, range(len(batch)))))
        stream, good = registry.open_stream(name, stacked, parameters), np.ones(len(batch), bool)
        return np.transpose([stream.update(_window(batch[:, 0], span, good)) for span in spans])
    good = np.isin(np.arange(len(layout.channels)), channels)
    montage, values = np.zeros((len(good), batch.shape[2])), np.empty((len(batch), n_windows))
    for signal, row in zip(batch, values, strict=True):
        montage[list(channels)] = signal
        row[:] = [stream.update(_window(montage, span, good)) for span in spans]
    return values


def _window(signal: Floats, span: slice, good: Bools) -> Window:
    return Window(np.ascontiguousarray(signal[:, span]), good, continues=span.start > 0)


def _check_coverage(rows: list[SurrogateRow], config: Config, n_surrogates: int) -> None:
    """Raise an error if nothing was tested. Warn about untested channels and too few surrogates."""
    untested = [f"{row.measure} of {row.channel}" for row in rows if not row.rank]
    reason = f"no clean stretch of two windows ({2 * config.window.length_s:g} s), or no defined value in it"
    if len(untested) == len(rows):
        raise InputError(
            f"Nothing can be tested: there is {reason}. "
            "Give a longer signal, or a config with a shorter window.length_s or looser [quality] limits."
        )
    if untested:
        warn(f"Not tested: {listed(untested)}. There is {reason}.")
    if 2 / (n_surrogates + 1) > ALPHA:
        warn(f"With {n_surrogates} surrogates the rank p-value cannot reach {ALPHA}. Use 39 or more.")
