"""Turn MNE's annotations of skipped and joined stretches into gaps, whatever the file's format."""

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
    """Replace each skip or join that MNE annotated with a gap.

    MNE fills a skipped stretch with zeros. Those samples are removed, and the gap keeps the times the same.
    """
    marks = [event for event in contents.events if _bare_label(event) in (_SKIP, *_JOINS)]
    if not marks:
        return contents
    sfreq = contents.sfreq
    gap_onsets = [gap.onset for gap in contents.gaps]
    earlier_s = np.cumsum([0.0, *(gap.duration for gap in contents.gaps)])
    # Skips are (start, stop) in stored samples, and breaks are (stored sample, seconds missing).
    skips, breaks = [], [(gap.sample, gap.duration) for gap in contents.gaps]
    for event in marks:
        sample = (event.onset - float(earlier_s[bisect_left(gap_onsets, event.onset)])) * sfreq
        if _bare_label(event) == _SKIP:
            skips.append((round(sample), round(sample + event.duration * sfreq)))
        else:
            breaks.append((round(sample), 0.0))
    spans = _kept_spans(sorted(skips), contents.n_samples)
    firsts = np.cumsum([0, *(stop - start for start, stop in spans)]).tolist()
    edges = np.ravel(spans or [(0, 0)])
    # Convert the position of each break to an index among the samples that are kept.
    kept_before = np.interp(
        [sample for sample, _ in breaks], edges, np.repeat(firsts, 2)[1:-1] if spans else edges
    )
    breaks = [
        (round(sample), seconds) for sample, (_, seconds) in zip(kept_before.tolist(), breaks, strict=True)
    ]
    breaks += [
        (firsts[index], (spans[index][0] - spans[index - 1][1]) / sfreq) for index in range(1, len(spans))
    ]
    # If the file begins with a skip, times count from the first sample that is kept.
    origin_s = int(edges[0]) / sfreq
    others = [event for event in contents.events if _bare_label(event) not in (_SKIP, *_JOINS)]
    return replace(
        contents,
        n_samples=firsts[-1],
        read=partial(_read_spans, contents.read, spans, firsts),
        events=[event._replace(onset=event.onset - origin_s) for event in others if event.onset >= origin_s],
        gaps=place_gaps(breaks, sfreq, firsts[-1]),
    )


def _bare_label(event: Event) -> str:
    """Return an event's label without the marker type that BrainVision adds to it."""
    return event.label.removeprefix("Comment/").removesuffix("/")


def _kept_spans(skips: Sequence[tuple[int, int]], n_samples: int) -> list[tuple[int, int]]:
    """Return the (start, stop) spans of stored samples that lie outside the sorted skips."""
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
    """Read from the spans as if they were joined. `firsts` is where each span starts once joined."""
    overlapping = slice(bisect_right(firsts, start) - 1, bisect_left(firsts, stop))
    pieces = [
        read(picks, stored + max(start - first, 0), min(stored + stop - first, stored_stop))
        for (stored, stored_stop), first in zip(spans[overlapping], firsts[overlapping], strict=False)
    ]
    return np.hstack(pieces)
