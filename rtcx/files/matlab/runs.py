"""Join the matrices of a dataset into one recording, with a gap between runs or trials."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtcx._utils.arrays import Floats
from rtcx._utils.limits import check_source_size
from rtcx.errors import InputError, warn
from rtcx.files.binary.npy import array_contents
from rtcx.files.matlab.values import texts
from rtcx.files.reader_types import Contents, classify, events_at_samples, pick_columns
from rtcx.files.recording import place_gaps
from rtcx.files.source_options import SourceOptions
from rtcx.files.triggers import trigger_channel_events

_ONE_RUN_REMEDY = "Name one run with --variables, by its number from 1: data=NAME{1}.FIELD."

Marker = tuple[float, float, str]
"""The sample (counted from 0 within its run), the length in samples, and the label."""


class MatlabRun(NamedTuple):
    """One continuous run or one trial."""

    samples: NDArray[Any]
    """The samples, as (n_samples, n_channels)."""
    markers: Sequence[Marker] = ()
    breaks: Sequence[int] = ()
    """The samples at which a new segment begins within the run."""
    is_continuation: bool = False
    """Whether the run continues the previous one without a gap."""


@dataclass(frozen=True)
class Dataset:
    """The runs that were found in a file, and their metadata."""

    layout: str
    runs: Sequence[MatlabRun]
    sfreq: float
    """The sampling rate, or NaN if the file does not state it."""
    labels: Sequence[str] = ()
    units: Sequence[str] = ()
    step: float = 1.0
    """The size of one stored count, in the channel's unit."""
    unread: Sequence[str] = ()


def time_first(samples: NDArray[Any], n_channels: int = 0) -> NDArray[Any]:
    """Return a matrix as (n_samples, n_channels). If `n_channels` matches no axis, the longer is time."""
    samples = samples.reshape(-1, 1) if samples.ndim < 2 else samples
    is_transposed = (
        samples.shape[1] != n_channels if n_channels in samples.shape else samples.shape[0] < samples.shape[1]
    )
    return samples.T if is_transposed else samples


def trial_runs(trials: Iterable[NDArray[Any]], labels: Sequence[str]) -> list[MatlabRun]:
    """Make a run of each (n_samples, n_channels) trial, with its label, if any, as an event at its start."""
    return [
        MatlabRun(trial, [(0, 0, label)] if label else []) for trial, label in zip_longest(trials, labels)
    ]


def shared_value(values: Sequence[Any], what: str) -> Any:
    """Return the rate or the channel names that all runs share, and refuse runs that differ."""
    if any(texts(value) != texts(values[0]) for value in values):
        raise InputError(f"Its runs differ in their {what}. {_ONE_RUN_REMEDY}")
    return values[0]


def dataset_contents(dataset: Dataset, options: SourceOptions, name: str, kind: str) -> Contents:
    """Join a dataset's runs. `name` is the file's name, and `kind` is "MATLAB" or "NumPy"."""
    runs = dataset.runs
    widths = sorted({run.samples.shape[1] for run in runs})
    if len(widths) > 1:
        raise InputError(f"Its runs have from {widths[0]} to {widths[-1]} channels. {_ONE_RUN_REMEDY}")
    check_source_size(1, n_channels := widths[0])
    firsts = np.cumsum([0, *(len(run.samples) for run in runs)]).tolist()
    read = partial(_read, [run.samples for run in runs], firsts, dataset.step)
    labels, stated = dataset.labels, dataset.sfreq if dataset.sfreq > 0 else None
    if labels and len(labels) != n_channels:
        warn(f"{name} names {len(labels)} channels but holds {n_channels}, so the names are left out.")
        labels = ()
    if len(runs) == 1 and not (labels or runs[0].markers or runs[0].breaks or dataset.units):
        # A matrix with no metadata may have a clock, a counter and markers as columns, as a table does.
        contents = array_contents(read, n_channels, firsts[-1], stated, options, name)
    else:
        if not (sfreq := stated or options.sfreq):
            raise InputError("It does not say its sampling rate. Give it with --sfreq.")
        check_source_size(sfreq, n_channels=1)
        units = [*dataset.units, *(dataset.units[-1:] or [""]) * n_channels]
        signals = [classify(labels[index] if labels else "", units[index]) for index in range(n_channels)]
        pairs = list(zip(runs, firsts, strict=False))
        breaks = [(first + sample, 0.0) for run, first in pairs for sample in run.breaks]
        breaks += [(first, 0.0) for run, first in pairs if not run.is_continuation]
        gaps = place_gaps(breaks, sfreq, firsts[-1])
        markers = [
            # A marker outside its run is dropped, so that it does not land in another run.
            (first + max(sample, 0) if -1 <= sample <= len(run.samples) else -np.inf, length, label)
            for run, first in pairs
            for sample, length, label in run.markers
        ]
        on_triggers = [] if markers else trigger_channel_events(signals, read, firsts[-1], sfreq, gaps)
        contents = Contents(
            format="",
            sfreq=sfreq,
            signals=signals,
            n_samples=firsts[-1],
            read=read,
            events=on_triggers,
            gaps=gaps,
        ).with_events(events_at_samples(markers, sfreq, gaps), name)
    format_name = f"{kind} ({dataset.layout})" if dataset.layout else kind
    return replace(contents, format=format_name, unread=[*contents.unread, *dataset.unread])


def _read(
    runs: list[NDArray[Any]], firsts: list[int], step: float, picks: Sequence[int], start: int, stop: int
) -> Floats:
    """Read from the runs as if they were joined. `firsts` is where each run starts once joined."""
    first, last = bisect_right(firsts, start) - 1, bisect_right(firsts, stop - 1) - 1
    pieces = [
        pick_columns(runs[index], picks, max(start - firsts[index], 0), stop - firsts[index])
        for index in range(first, last + 1)
    ]
    return np.hstack(pieces) * step
