"""Tell by their values which channels are no EEG, and which of those hold cues.

A channel that is labelled with a site is never doubted. Nor is a flat or railed one among the others.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.channels.montage import are_unlabelled, looks_like_trigger, sites
from rtcx.files.reader_types import Contents, events_at_samples
from rtcx.files.triggers import MOST_LABELS, Levels, channel_blocks, find_levels, held_cues, may_hold_cues

_EXCERPTS, _EXCERPT_SAMPLES = 5, 512
_FEWEST_SAMPLES = 32
_MOST_CHANGES = 0.05
"""The share of samples at which a code or a flag may change."""
_MOST_SCANNED_VALUES = 2**25
_STRAY_EVENTS = 2
_FEW_CODES = 6
_USUAL_COUNTS = (4, 8, 14, 16, 20, 24, 32, 64)
_GRAVITY = np.array([1.0, 9.81, 1000.0, 9810.0])
"""In g, m/s², mg and mm/s²."""


def screened(contents: Contents) -> Contents:
    """With counters, clocks, codes, flags and motion sensors marked as no EEG, and the codes as events."""
    signals = contents.signals
    labelled = sites([signal.label for signal in signals])
    wants_cues = len(contents.events) <= _STRAY_EVENTS
    suspects = [
        at
        for at, signal in enumerate(signals)
        if not (labelled[at] or signal.has_events or looks_like_trigger(signal.label))
        and (signal.is_eeg or (wants_cues and may_hold_cues(signal.label)))
    ]
    if not suspects or len(signals) < 2 or contents.n_samples < _FEWEST_SAMPLES or contents.stored:
        return contents
    excerpts = dict(zip(suspects, _excerpts(contents, suspects), strict=True))
    rising = {at for at in suspects if _rises(excerpts[at])}
    steady = {at for at in suspects if _is_steady(excerpts[at])} - rising
    eeg = [at for at, signal in enumerate(signals) if signal.is_eeg and at not in rising]
    if not (live := [at for at in eeg if at not in steady]):
        return contents
    # Between live electrodes, a numbered channel that holds a level is a dead electrode.
    inner = {at for at in eeg if live[0] < at < live[-1] and _is_numbered(signals[at].label)}
    codes = {at: found for at in sorted(steady - inner) if (found := _codes(contents, at, excerpts[at]))}
    eeg = [at for at in eeg if at not in codes]
    others = _sensors_and_flags(contents, eeg, steady, excerpts)
    kept = [
        signal._replace(is_eeg=False, is_screened_out=True)
        if signal.is_eeg and (at not in eeg or at in others)
        else signal
        for at, signal in enumerate(signals)
    ]
    contents = replace(contents, signals=kept)
    return _with_cues(contents, codes) if wants_cues else contents


def _excerpts(contents: Contents, picks: Sequence[int]) -> Floats:
    """Short stretches spread over the recording, as (n_picked, n_stretches, n_samples)."""
    length = min(_EXCERPT_SAMPLES, contents.n_samples)
    count = min(_EXCERPTS, -(-contents.n_samples // length))
    starts = np.linspace(0, contents.n_samples - length, count).astype(int).tolist()
    return np.stack([contents.read(picks, start, start + length) for start in starts], axis=1)


def _is_numbered(label: str) -> bool:
    return are_unlabelled([label.removeprefix("column ")])


def _moves(excerpts: Floats) -> Floats:
    steps = np.diff(excerpts)
    moves: Floats = steps[np.abs(steps) > 0]
    return moves


def _rises(excerpts: Floats) -> bool:
    """Whether it is a counter or a clock, which may wrap round, repeat a value or start again."""
    moves = _moves(excerpts)
    is_unix_time = (
        np.mean((excerpts > 1e9) & (excerpts < 2e18)) > 0.9 and np.mean(np.diff(excerpts) >= 0) > 0.8
    )
    return bool(is_unix_time or (len(moves) >= 16 and np.mean(moves > 0) > 0.87))


def _is_steady(excerpts: Floats) -> bool:
    return len(_moves(excerpts)) <= _MOST_CHANGES * excerpts.size


def _codes(contents: Contents, at: int, excerpts: Floats) -> Levels | None:
    """The levels of a channel that steps between a few whole numbers, as no electrode does."""
    n_signals = len(contents.signals)
    is_long = contents.n_samples * n_signals > _MOST_SCANNED_VALUES
    is_flat_voltage = contents.signals[at].scale_uv and not len(_moves(excerpts))
    if np.nan_to_num(excerpts % 1).any() or (is_long and is_flat_voltage):
        return None
    levels = find_levels(channel_blocks(contents.read, at, n_signals, contents.n_samples))
    if levels is None or not 1 < len(levels.values) <= _MOST_CHANGES * contents.n_samples:
        return None
    sizes = np.abs(levels.values)
    held = sizes[levels.lengths.argmax()]
    is_railed = sizes.max() >= 2**16 or (held > 500 and np.isin([held, held + 1], 2 ** np.arange(17)).any())
    # A dead electrode can flicker by a step to either side. A negative code is held.
    flickers = (levels.values < 0).any() and np.median(levels.lengths[levels.values < 0]) < 2
    is_few = len(set(levels.values)) <= MOST_LABELS or _is_index(levels)
    return levels if is_few and not (is_railed or flickers or (sizes % 1).any()) else None


def _is_index(levels: Levels) -> bool:
    return len(levels.values) > 3 and bool((np.diff(levels.values) == 1).all())


def _is_gauge(levels: Levels) -> bool:
    """Whether it is a flag that is nearly always set, or a battery that runs down."""
    values = levels.values
    is_set = set(values) == {0, 1} and levels.lengths[values == 1].sum() > 0.9 * levels.lengths.sum()
    return bool(
        is_set or (10 < values.min() <= values.max() <= 100 and values[-1] < values[0] == values.max())
    )


def _sensors_and_flags(
    contents: Contents, eeg: list[int], steady: set[int], excerpts: dict[int, Floats]
) -> set[int]:
    """Those of `eeg` that have no unit of voltage, and are motion sensors or constants after the EEG."""
    signals = contents.signals
    unitless = [at for at in eeg if at in excerpts and not signals[at].scale_uv]
    if any(signals[at].scale_uv for at in eeg):
        return {at for at in unitless if at in steady and not _is_numbered(signals[at].label)}
    if unitless != eeg:
        return set()
    live = [at for at in eeg if at not in steady]
    values = np.nan_to_num([excerpts[at] for at in eeg])
    steps = np.median(np.diff(values).std(axis=2), axis=1)
    for count in range(1, len(eeg) - 2):
        if _is_motion(values[count : count + 3], steps[:count], sum(at >= eeg[count] for at in live)):
            return set(eeg[count:])
    # A flat last electrode looks like an unused marker column. Only the columns around it tell them apart.
    for count in range(eeg.index(live[-1]) + 1, len(eeg)):
        is_small = np.abs(values[count]).max() <= 255
        is_apart = eeg[count] > eeg[count - 1] + 1
        # With no header, a column of exact zeros just beyond a usual number of electrodes is not one more.
        is_spare = count == len(eeg) - 1 and not (signals[eeg[count]].label or values[count].any())
        if is_apart or (is_small and count in _USUAL_COUNTS and (is_spare or eeg[-1] < len(signals) - 1)):
            return set(eeg[count:])
    return set()


def _is_motion(excerpts: Floats, eeg_steps: Floats, n_from_here: int) -> bool:
    """Whether three channels are an accelerometer. `eeg_steps` is the RMS step of each one before."""
    # A Cyton fills only every tenth row.
    axes = excerpts[:, excerpts.any(axis=0)]
    if not (eeg_steps.any() and axes.size and np.ptp(axes, axis=1).any()):
        return False
    ratios = np.diff(axes).std(axis=1) / np.median(eeg_steps[eeg_steps > 0])
    norms = np.linalg.norm(axes, axis=0)
    weighs = np.mean(np.abs(norms[:, None] / _GRAVITY - 1) < 0.12, axis=0) > 0.75
    if weighs.any():
        return bool((ratios < 0.1).all() or (weighs[:2].any() and (ratios > 30).all()))
    is_in_place = len(eeg_steps) in _USUAL_COUNTS and n_from_here in (3, 6, 9)
    return bool(is_in_place and (ratios < 0.05).all() and np.abs(axes).max() < 20)


def _with_cues(contents: Contents, codes: dict[int, Levels]) -> Contents:
    indices = [levels for levels in codes.values() if _is_index(levels)]
    trial_starts = contents.trial_starts or (indices[-1].starts.tolist() if indices else [])
    columns = {
        contents.signals[at].label or f"column {at + 1}": levels
        for at, levels in codes.items()
        if may_hold_cues(contents.signals[at].label) and not (_is_index(levels) or _is_gauge(levels))
        if len(set(levels.values)) <= max(_FEW_CODES, len(levels.values) / 2)
    }
    markers = []
    for name, levels in columns.items():
        changes = [
            (at, f"{code:.0f}") for at, code in zip(levels.starts.tolist(), levels.values + 0, strict=True)
        ]
        # The same number means different things in different columns.
        prefix = f"{name}/" if len(columns) > 1 else ""
        cues = held_cues(changes, trial_starts, contents.n_samples, contents.sfreq)
        markers += [(at, length, prefix + label) for at, length, label in cues]
    return replace(
        contents, events=[*contents.events, *events_at_samples(markers, contents.sfreq, contents.gaps)]
    )
