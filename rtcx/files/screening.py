"""Judge from their values which channels are not EEG, and which of those hold cues.

A channel labelled with an electrode site always counts as EEG. So does a flat or railed channel that lies
between other EEG channels.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.channels.montage import are_unlabelled, looks_like_trigger, sites
from rtcx.files.reader_types import Contents, events_at_samples
from rtcx.files.triggers import MAX_LABELS, Levels, channel_blocks, column_cues, find_levels, may_hold_cues

_N_EXCERPTS, _EXCERPT_SAMPLES = 5, 512
_MIN_SAMPLES = 32
_MAX_CHANGE_FRACTION = 0.05
"""The largest fraction of samples at which a code or a flag may change."""
_MAX_SCANNED_VALUES = 2**25
_MAX_STRAY_EVENTS = 2
"""Other channels are searched for cues only if the file has at most this many events."""
_FEW_CODES = 6
_USUAL_CHANNEL_COUNTS = (4, 8, 14, 16, 20, 24, 32, 64)
_GRAVITY = np.array([1.0, 9.81, 1000.0, 9810.0])
"""Gravity in g, m/s², mg and mm/s²."""


def screen_channels(contents: Contents) -> Contents:
    """Mark counters, clocks, codes, flags and motion sensors as not EEG, and turn the codes into events."""
    signals = contents.signals
    labelled = sites([signal.label for signal in signals])
    wants_cues = len(contents.events) <= _MAX_STRAY_EVENTS
    candidates = [
        index
        for index, signal in enumerate(signals)
        if not (labelled[index] or signal.has_events or looks_like_trigger(signal.label))
        and (signal.is_eeg or (wants_cues and may_hold_cues(signal.label)))
    ]
    # Only rtcx's own recordings have stored metadata, and they need no screening.
    if not candidates or len(signals) < 2 or contents.n_samples < _MIN_SAMPLES or contents.stored:
        return contents
    excerpts = dict(zip(candidates, _read_excerpts(contents, candidates), strict=True))
    counters = {index for index in candidates if _is_increasing(excerpts[index])}
    steady = {index for index in candidates if _is_steady(excerpts[index])} - counters
    eeg = [index for index, signal in enumerate(signals) if signal.is_eeg and index not in counters]
    if not (live := [index for index in eeg if index not in steady]):
        return contents
    # A numbered channel that is steady, but lies between live electrodes, is a dead electrode.
    inner = {index for index in eeg if live[0] < index < live[-1] and _is_numbered(signals[index].label)}
    codes = {
        index: found
        for index in sorted(steady - inner)
        if (found := _code_levels(contents, index, excerpts[index]))
    }
    eeg = [index for index in eeg if index not in codes]
    sensors = _sensors_and_flags(contents, eeg, steady, excerpts)
    screened = [
        signal._replace(is_eeg=False, is_screened_out=True)
        if signal.is_eeg and (index not in eeg or index in sensors)
        else signal
        for index, signal in enumerate(signals)
    ]
    contents = replace(contents, signals=screened)
    return _with_cues(contents, codes) if wants_cues else contents


def _read_excerpts(contents: Contents, picks: Sequence[int]) -> Floats:
    """Return short excerpts spread over the recording, as (n_picks, n_excerpts, n_samples)."""
    length = min(_EXCERPT_SAMPLES, contents.n_samples)
    count = min(_N_EXCERPTS, -(-contents.n_samples // length))
    starts = np.linspace(0, contents.n_samples - length, count).astype(int).tolist()
    return np.stack([contents.read(picks, start, start + length) for start in starts], axis=1)


def _is_numbered(label: str) -> bool:
    return are_unlabelled([label.removeprefix("column ")])


def _nonzero_steps(excerpts: Floats) -> Floats:
    """Return the non-zero differences between consecutive samples."""
    steps = np.diff(excerpts)
    nonzero: Floats = steps[np.abs(steps) > 0]
    return nonzero


def _is_increasing(excerpts: Floats) -> bool:
    """Return whether a channel is a counter or a clock, which may wrap around, repeat or restart."""
    nonzero = _nonzero_steps(excerpts)
    is_unix_time = (
        np.mean((excerpts > 1e9) & (excerpts < 2e18)) > 0.9 and np.mean(np.diff(excerpts) >= 0) > 0.8
    )
    return bool(is_unix_time or (len(nonzero) >= 16 and np.mean(nonzero > 0) > 0.87))


def _is_steady(excerpts: Floats) -> bool:
    return len(_nonzero_steps(excerpts)) <= _MAX_CHANGE_FRACTION * excerpts.size


def _code_levels(contents: Contents, index: int, excerpts: Floats) -> Levels | None:
    """Return a channel's levels if it steps between a few integers, which no electrode does, or else None."""
    n_signals = len(contents.signals)
    is_long = contents.n_samples * n_signals > _MAX_SCANNED_VALUES
    is_flat_voltage = contents.signals[index].scale_uv and not len(_nonzero_steps(excerpts))
    if np.nan_to_num(excerpts % 1).any() or (is_long and is_flat_voltage):
        return None
    levels = find_levels(channel_blocks(contents.read, index, n_signals, contents.n_samples))
    if levels is None or not 1 < len(levels.values) <= _MAX_CHANGE_FRACTION * contents.n_samples:
        return None
    sizes = np.abs(levels.values)
    longest_held = sizes[levels.lengths.argmax()]
    # A saturated converter stays at a power of 2, or at one less.
    is_railed = sizes.max() >= 2**16 or (
        longest_held > 500 and np.isin([longest_held, longest_held + 1], 2 ** np.arange(17)).any()
    )
    # A dead electrode can flicker by one step around 0, whereas a negative code is held.
    flickers = (levels.values < 0).any() and np.median(levels.lengths[levels.values < 0]) < 2
    is_few = len(set(levels.values)) <= MAX_LABELS or _is_index(levels)
    return levels if is_few and not (is_railed or flickers or (sizes % 1).any()) else None


def _is_index(levels: Levels) -> bool:
    """Return whether the levels count up by one, as a trial number does."""
    return len(levels.values) > 3 and bool((np.diff(levels.values) == 1).all())


def _is_status_flag(levels: Levels) -> bool:
    """Return whether a channel is a flag that is nearly always set, or a falling battery level."""
    values = levels.values
    is_set = set(values) == {0, 1} and levels.lengths[values == 1].sum() > 0.9 * levels.lengths.sum()
    is_battery = 10 < values.min() <= values.max() <= 100 and values[-1] < values[0] == values.max()
    return bool(is_set or is_battery)


def _sensors_and_flags(
    contents: Contents, eeg: list[int], steady: set[int], excerpts: dict[int, Floats]
) -> set[int]:
    """Return the channels in `eeg` that have no voltage unit, and are sensors or constants after the EEG."""
    signals = contents.signals
    unitless = [index for index in eeg if index in excerpts and not signals[index].scale_uv]
    if any(signals[index].scale_uv for index in eeg):
        return {index for index in unitless if index in steady and not _is_numbered(signals[index].label)}
    if unitless != eeg:
        return set()
    live = [index for index in eeg if index not in steady]
    values = np.nan_to_num([excerpts[index] for index in eeg])
    steps = np.median(np.diff(values).std(axis=2), axis=1)
    for count in range(1, len(eeg) - 2):
        if _is_accelerometer(
            values[count : count + 3], steps[:count], sum(index >= eeg[count] for index in live)
        ):
            return set(eeg[count:])
    # A flat last electrode looks like an unused marker column, so decide by the columns around it.
    for count in range(eeg.index(live[-1]) + 1, len(eeg)):
        is_small = np.abs(values[count]).max() <= 255
        is_apart = eeg[count] > eeg[count - 1] + 1
        # With no header, a last column of zeros after a usual number of electrodes is an unused trigger.
        is_spare = count == len(eeg) - 1 and not (signals[eeg[count]].label or values[count].any())
        if is_apart or (
            is_small and count in _USUAL_CHANNEL_COUNTS and (is_spare or eeg[-1] < len(signals) - 1)
        ):
            return set(eeg[count:])
    return set()


def _is_accelerometer(excerpts: Floats, eeg_steps: Floats, n_from_here: int) -> bool:
    """Return whether three channels are an accelerometer.

    `eeg_steps` is the RMS difference between samples in each channel before them. `n_from_here` is the number
    of varying channels from the first of the three on.
    """
    # A Cyton has accelerometer values in only every tenth row.
    axes = excerpts[:, excerpts.any(axis=0)]
    if not (eeg_steps.any() and axes.size and np.ptp(axes, axis=1).any()):
        return False
    ratios = np.diff(axes).std(axis=1) / np.median(eeg_steps[eeg_steps > 0])
    norms = np.linalg.norm(axes, axis=0)
    is_gravity = np.mean(np.abs(norms[:, None] / _GRAVITY - 1) < 0.12, axis=0) > 0.75
    if is_gravity.any():
        return bool((ratios < 0.1).all() or (is_gravity[:2].any() and (ratios > 30).all()))
    is_in_place = len(eeg_steps) in _USUAL_CHANNEL_COUNTS and n_from_here in (3, 6, 9)
    return bool(is_in_place and (ratios < 0.05).all() and np.abs(axes).max() < 20)


def _with_cues(contents: Contents, codes: dict[int, Levels]) -> Contents:
    """Add the cues in the channels of codes to the events."""
    indices = [levels for levels in codes.values() if _is_index(levels)]
    trial_starts = contents.trial_starts or (indices[-1].starts.tolist() if indices else [])
    columns = {
        contents.signals[index].label or f"column {index + 1}": levels
        for index, levels in codes.items()
        if may_hold_cues(contents.signals[index].label) and not (_is_index(levels) or _is_status_flag(levels))
        if len(set(levels.values)) <= max(_FEW_CODES, len(levels.values) / 2)
    }
    markers = []
    # Adding 0 to the values turns -0.0 into 0.0.
    for name, levels in columns.items():
        changes = [
            (sample, f"{code:.0f}")
            for sample, code in zip(levels.starts.tolist(), levels.values + 0, strict=True)
        ]
        # Add the column's name, since one code can mean different things in different columns.
        prefix = f"{name}/" if len(columns) > 1 else ""
        cues = column_cues(changes, trial_starts, contents.n_samples, contents.sfreq)
        markers += [(sample, length, prefix + label) for sample, length, label in cues]
    return replace(
        contents, events=[*contents.events, *events_at_samples(markers, contents.sfreq, contents.gaps)]
    )
