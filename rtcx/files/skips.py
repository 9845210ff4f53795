"""The stretches that mne marks as skipped, or as joined, in any format that it writes."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.files.reader_types import Contents, ReadValues
from rtcx.files.recording import Event, place_gaps

_SKIP = "BAD_ACQ_SKIP"
_JOINS = ("BAD boundary", "EDGE boundary")


def with_skips_as_gaps(contents: Contents) -> Contents:
    """mne fills a skipped stretch with zeros. Here it is a gap, so both have the same time base."""
    marks = [event for event in contents.events if _name(event) in (_SKIP, *_JOINS)]
    if not marks:
        return contents
    sfreq = contents.sfreq
    gap_onsets = [gap.onset for gap in contents.gaps]
    earlier_s = np.cumsum([0.0, *(gap.duration for gap in contents.gaps)])
    skips, breaks = [], [(gap.sample, gap.duration) for gap in contents.gaps]
    for event in marks:
        at = (event.onset - float(earlier_s[bisect_left(gap_onsets, event.onset)])) * sfreq
        if _name(event) == _SKIP:
            skips.append((round(at), round(at + event.duration * sfreq)))
        else:
            breaks.append((round(at), 0.0))
    spans = _between(sorted(skips), contents.n_samples)
    firsts = np.cumsum([0, *(stop - start for start, stop in spans)]).tolist()
    edges = np.ravel(spans or [(0, 0)])
    kept_before = np.interp([at for at, _ in breaks], edges, np.repeat(firsts, 2)[1:-1] if spans else edges)
    breaks = [(round(at), seconds) for at, (_, seconds) in zip(kept_before.tolist(), breaks, strict=True)]
    breaks += [(firsts[at], (spans[at][0] - spans[at - 1][1]) / sfreq) for at in range(1, len(spans))]
    origin_s = int(edges[0]) / sfreq
    others = [event for event in contents.events if _name(event) not in (_SKIP, *_JOINS)]
    return replace(
        contents,
        n_samples=firsts[-1],
        read=partial(_read_spans, contents.read, spans, firsts),
        events=[event._replace(onset=event.onset - origin_s) for event in others if event.onset >= origin_s],
        gaps=place_gaps(breaks, sfreq, firsts[-1]),
    )


def _name(event: Event) -> str:
    return event.label.removeprefix("Comment/").removesuffix("/")


def _between(skips: Sequence[tuple[int, int]], n_samples: int) -> list[tuple[int, int]]:
    spans, start = [], 0
    for first, stop in [*skips, (n_samples, n_samples)]:
        if start < min(first, n_samples):
            spans.append((start, min(first, n_samples)))
        start = max(start, stop)
    return spans


def _read_spans(
    read: ReadValues,
    spans: Sequence[tuple[int, int]],
    firsts: Sequence[int],
    picks: Sequence[int],
    start: int,
    stop: int,
) -> Floats:
    overlapping = slice(bisect_right(firsts, start) - 1, bisect_left(firsts, stop))
    pieces = [
        read(picks, stored + max(start - first, 0), min(stored + stop - first, stored_stop))
        for (stored, stored_stop), first in zip(spans[overlapping], firsts[overlapping], strict=False)
    ]
    return np.hstack(pieces)
