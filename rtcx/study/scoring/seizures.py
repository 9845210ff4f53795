"""Score the alarms of the `sustained` test against the seizure annotations of a recording."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from rtcx.errors import warn
from rtcx.files.recording import Event
from rtcx.study.core.run_engine import Analysis
from rtcx.study.scoring.scores import Targets
from rtcx.study.scoring.trials import Clock

DEFAULT_SEIZURE_S = 60.0
"""The assumed duration of a seizure if only its onset is marked."""

# The four-letter codes are those of the TUH corpus, such as fnsz; SzCORE's begin with sz_.
_SEIZURE = re.compile(r"seiz|(?<![a-z])(?:ictal|(?:[fgct]n|[cs]p|ab|at|tc|my)?sz)(?![a-z])")
_NO_SEIZURE = re.compile(
    r"(?<![a-z])(?:no[nt]?|inter|pre|post|anti)[ _-]*(?:seiz|ictal|sz)|seizure[ _-]*free"
)
_END = re.compile(r"(?:(?<![a-z])|(?<=seizure))(?:end(?:s|ed)?|off(?:set)?|stop(?:s|ped)?)(?![a-z])")


def score_alarms(analysis: Analysis) -> dict[str, Any] | None:
    """Return the sensitivity, its chance level and the false alarms per hour.

    Return None if the detector is not the `sustained` test.
    """
    if analysis.config.detector.test != "sustained":
        return None
    alarms = np.array([hop.time for hop in analysis.detections], dtype=float)
    window_s, clock = analysis.config.window.length_s, _deciding_clock(analysis)
    spans = _seizure_spans(analysis.recording.events, analysis.recording.duration, window_s)
    onsets, ends = np.array(spans, dtype=float).reshape(-1, 2).T
    # A window that ends up to `window_s` after a seizure still contains part of the seizure.
    targets = Targets(onsets, clock, (0.0, ends - onsets + window_s))
    scores = targets.score(alarms) if spans else {}
    # Infinity stands for no later alarm.
    first_alarms = np.append(alarms, np.inf)[np.searchsorted(alarms, onsets)].tolist()
    seizures = [
        {
            "onset": onset,
            "duration": end - onset,
            "latency_s": first - onset if first <= end + window_s else None,
        }
        for (onset, end), first in zip(spans, first_alarms, strict=True)
    ]
    n_false_alarms, hours = targets.n_false_alarms(alarms), targets.outside_s / 3600
    return {
        "n_seizures": len(spans),
        "n_detected": scores.get("n_hits", 0),
        "sensitivity": scores.get("hit_rate"),
        "chance_sensitivity": scores.get("chance_rate"),
        "p": scores.get("p"),
        "n_alarms": len(alarms),
        "n_false_alarms": n_false_alarms,
        "hours_outside": hours,
        "false_alarms_per_hour": n_false_alarms / hours if hours > 1e-8 else None,
        "median_latency_s": scores.get("median_latency_s"),
        "seizures": seizures,
    }


def _deciding_clock(analysis: Analysis) -> Clock:
    """Return a clock that counts only the time in which an alarm was possible.

    The warm-up is long, and counting it would lower the false alarm rate.
    """
    end_s, hop_s = analysis.recording.duration, analysis.config.window.hop_s
    decided = analysis.times[~np.isnan(analysis.column("p"))].tolist()
    pauses = [(start, stop) for start, stop in pairwise([0.0, *decided, end_s]) if stop - start > 1.5 * hop_s]
    return Clock(end_s, pauses)


def _seizure_spans(events: Sequence[Event], duration_s: float, join_s: float) -> list[tuple[float, float]]:
    """Return the onset and end of each seizure, in order.

    Annotations less than `join_s` apart are merged, since some files annotate each channel separately.
    """
    labelled = [(event, event.label.casefold()) for event in events]
    marks = [
        (event, label)
        for event, label in labelled
        if _SEIZURE.search(label) and not _NO_SEIZURE.search(label)
    ]
    starts = sorted(event for event, label in marks if not _END.search(label) and event.onset < duration_s)
    # Infinity stands for no marked end.
    ends = np.sort([*(event.onset for event, label in marks if _END.search(label)), np.inf])
    spans: list[tuple[float, float]] = []
    has_assumed_end = False
    for index, start in enumerate(starts):
        marked = float(ends[np.searchsorted(ends, start.onset, "right")])
        following = starts[index + 1].onset if index + 1 < len(starts) else np.inf
        if marked <= following and marked < np.inf:
            end = max(marked, start.onset + start.duration)
        elif start.duration > 0:
            end = start.onset + start.duration
        else:
            end = min(start.onset + DEFAULT_SEIZURE_S, marked)
            has_assumed_end |= end < min(marked, following)
        onset, end = max(start.onset, 0.0), min(end, duration_s)
        if spans and onset <= spans[-1][1] + join_s:
            spans[-1] = (spans[-1][0], max(spans[-1][1], end))
        elif end > onset:
            spans.append((onset, end))
    if has_assumed_end:
        warn(
            f"Seizures marked with no duration and no end are assumed to last {DEFAULT_SEIZURE_S:g} s. "
            'To score them exactly, give each annotation a duration, or follow it with "seizure end".'
        )
    return spans
