"""Extract events from the channels and columns that hold codes."""

import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtcx._utils.arrays import Floats, Ints
from rtcx.channels.montage import looks_auxiliary, looks_like_trigger
from rtcx.files.reader_types import FileSignal, ReadValues, events_at_samples
from rtcx.files.recording import BLOCK_VALUES, Event, Gap

MAX_LABELS = 64
"""A column with more distinct values than this is not read as cues, unless it is named as such."""
_MIN_TRIAL_S = 0.5
_CUE_NAME = re.compile(r"mark|event|trig|stim|label|class|cue|condition|target|task", re.IGNORECASE)
_NOT_A_CUE_NAME = re.compile(
    r"^(?:trial|epoch|run|block|sample)s?[ _.]?(?:id|no|nr|num.*)?$|^id$|index|date|duration|count|rate"
    r"|(?<!marker.)time|marker.?type|subj|particip|user|session|device|file"
    r"|quality|signal|hsi|headband|valid|lead.?off|imped|conf|^bat|^dt$|^fw|flex|satur",
    re.IGNORECASE,
)
_TRIAL_NAME = re.compile(r"(?:trial|epoch)s?[ _.]?(?:id|no|nr|num|number|index|idx)?", re.IGNORECASE)


class Levels(NamedTuple):
    """A run-length encoding of a channel: the start, value and length of each constant stretch."""

    starts: Ints
    values: Floats
    lengths: Ints


def may_hold_cues(name: str) -> bool:
    """Return whether a column of this name is read as cues if it holds a few repeated words or codes."""
    return not _NOT_A_CUE_NAME.search(name) and (bool(_CUE_NAME.search(name)) or not looks_auxiliary(name))


def is_trial_column(name: str) -> bool:
    """Return whether a column's name shows that it holds trial numbers."""
    return _TRIAL_NAME.fullmatch(name.strip()) is not None


def channel_blocks(read: ReadValues, index: int, n_signals: int, n_samples: int) -> Iterator[Floats]:
    """Yield the samples of one channel in consecutive blocks."""
    size = max(1, BLOCK_VALUES // n_signals)
    for start in range(0, n_samples, size):
        yield read([index], start, min(start + size, n_samples))[0]


def find_levels(blocks: Iterable[NDArray[Any]]) -> Levels | None:
    """Return the levels of a channel given in consecutive blocks, or None if it changes too often."""
    starts: list[int] = []
    codes: list[float] = []
    n_samples = 0
    for block in blocks:
        values = np.nan_to_num(block.astype(np.float64))
        changes = np.flatnonzero(values != np.concatenate((codes[-1:] or [np.nan], values[:-1])))
        starts += (changes + n_samples).tolist()
        codes += values[changes].tolist()
        n_samples += len(values)
        if len(codes) > max(1000, n_samples / 4):
            return None
    return Levels(np.array(starts), np.array(codes), np.diff([*starts, n_samples])) if codes else None


def trigger_channel_events(
    signals: Sequence[FileSignal], read: ReadValues, n_samples: int, sfreq: float, gaps: Sequence[Gap]
) -> list[Event]:
    """Return the events on every signal that is labelled as a trigger."""
    events = []
    for index, signal in enumerate(signals):
        if looks_like_trigger(signal.label):
            events += trigger_events(channel_blocks(read, index, len(signals), n_samples), sfreq, gaps)
    return events


def trigger_events(blocks: Iterable[NDArray[Any]], sfreq: float, gaps: Sequence[Gap]) -> list[Event]:
    """Return an event wherever a trigger channel, given in consecutive blocks, changes to a code."""
    return events_at_samples(trigger_markers(blocks), sfreq, gaps)


def trigger_markers(blocks: Iterable[NDArray[Any]]) -> list[tuple[float, float, str]]:
    """Return (sample, length, label) wherever a trigger channel changes to a code."""
    levels = find_levels(blocks)
    if levels is None:
        return []
    is_code = levels.values != _resting_level(levels)
    # Ignore a code on the first sample if it lasts much longer than the others: the port kept it from before
    # the recording. If there is no other code, the limit is a tenth of the recording.
    longest = levels.lengths[1:][is_code[1:]].max(initial=0)
    is_code[0] &= levels.lengths[0] <= (1.5 * longest or levels.lengths.sum() / 10)
    pairs = zip(levels.starts[is_code].tolist(), levels.values[is_code].tolist(), strict=True)
    return [(sample, 0.0, f"{code:.15g}") for sample, code in pairs]


def _resting_level(levels: Levels) -> float:
    """Return the level that means no code.

    It is 0, unless a port with unconnected pins mostly holds another level and returns to it between codes.
    """
    # Such a level is every second one, starting with either the first or the second.
    for first in (0, 1) if 0 not in levels.values else ():
        values, lengths = levels.values[first::2], levels.lengths[first::2]
        if len(set(values)) == 1 and lengths.sum() > 0.8 * levels.lengths.sum():
            return float(values[0])
    return 0.0


def column_cues(
    changes: Sequence[tuple[int, str]], trial_starts: Sequence[int], n_samples: int, sfreq: float
) -> list[tuple[float, float, str]]:
    """Return (sample, length, label) of a column's cues, given the samples at which its label changes.

    A label that is held for a whole trial is a cue at the trial's start, even if the previous trial had the
    same label. `0` is not a cue, unless the labels change only at the starts of trials.
    """
    starts = [sample for sample, _ in changes]
    edges = sorted({0, *trial_starts, n_samples})
    if len(edges) < 3 or np.median(np.diff(edges)) < _MIN_TRIAL_S * sfreq:
        edges = []
    cues = list(changes)
    for start, stop in pairwise(edges):
        index = bisect_right(starts, start)
        if 0 < index == bisect_right(starts, stop - 1) and starts[index - 1] < start:
            cues.append((start, changes[index - 1][1]))
    zero_is_label = len(starts) > 1 and set(starts) <= set(edges)
    return [(sample, 0.0, label) for sample, label in cues if label and (label != "0" or zero_is_label)]
