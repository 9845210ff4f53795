"""Derive the sampling rate, the gaps and the onsets of markers from a timestamp for each sample."""

from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np

from rtcx._utils.arrays import Bools, Floats, Ints
from rtcx._utils.text import counted
from rtcx.errors import InputError, warn
from rtcx.files.recording import Gap, sample_onsets
from rtcx.timing.hindsight import StreamTiming, read_timing
from rtcx.timing.lateness import TOLERANCE_S
from rtcx.timing.shortfall import is_patchy, shortfall

_JUMP_S = 1.0
_MAX_TIME_S = 1e11
_MAX_GLITCH_SAMPLES = 64
_COPIED_WITHIN_S = 0.5


class Timeline:
    """The timestamps of a recording, split into runs wherever the clock jumps back by over `reset_s`.

    The array is corrected in place: glitches are removed, and timestamps never decrease within a run.
    """

    def __init__(self, stamps: Floats, reset_s: float = _JUMP_S) -> None:
        _fix_glitches(stamps)
        resets = np.flatnonzero(np.diff(stamps) < -reset_s) + 1
        self._stamps = stamps
        self._edges: list[int] = [0, *resets.tolist(), len(stamps)]
        for start, stop in pairwise(self._edges):
            np.maximum.accumulate(stamps[start:stop], out=stamps[start:stop])
        self._timings: list[StreamTiming] = []

    @property
    def behind_s(self) -> float | None:
        """The longest delay of any timestamp, or None before the gaps have been found."""
        return max((timing.behind_s for timing in self._timings), default=None)

    @property
    def started(self) -> datetime | None:
        """The time of the first sample, if the timestamps are Unix times."""
        # This range is from 2001 to 2128.
        return datetime.fromtimestamp(self._stamps[0], UTC) if 1e9 < self._stamps[0] < 5e9 else None

    def breaks(self, sfreq: float, name: str) -> list[tuple[int, float]]:
        """Return (index of the next sample, seconds missing) for each gap and each jump back of the clock."""
        jumps = [(start, 0.0) for start in self._edges[1:-1]]
        if jumps:
            warn(
                f"The clock in {name} jumps backwards {counted(len(jumps), 'time')}, "
                f"first at sample {jumps[0][0]}. Each jump is read as a gap of unknown length."
            )
        return jumps + self.find_losses(sfreq)

    def find_losses(self, sfreq: float) -> list[tuple[int, float]]:
        """Return (index of the next sample, seconds missing) for each loss of samples at this rate.

        After this call, `onsets` uses the estimated times of acquisition instead of the raw timestamps.
        """
        self._timings = [
            read_timing(self._stamps[start:stop], sfreq) for start, stop in pairwise(self._edges)
        ]
        return [
            (start + sample, seconds)
            for start, timing in zip(self._edges, self._timings, strict=False)
            for sample, seconds in timing.losses
        ]

    def measured_sfreq(self, breaks: Sequence[tuple[int, float]] = ()) -> tuple[float, float]:
        """Return the sampling rate outside the breaks, and the seconds over which it was measured.

        The rate is NaN if no time passes.
        """
        edges = np.unique([*self._edges, *(sample for sample, _ in breaks)])
        span_s = float((self._stamps[edges[1:] - 1] - self._stamps[edges[:-1]]).sum())
        return (float((np.diff(edges) - 1).sum()) / span_s if span_s > 1e-9 else np.nan), span_s

    def check_rate(self, sfreq: float, breaks: Sequence[tuple[int, float]], name: str) -> None:
        """Warn if many samples were lost, or if the timestamps contradict `sfreq`."""
        measured, span_s = self.measured_sfreq(breaks)
        losses_s = [seconds for _, seconds in breaks if seconds]
        if is_patchy(len(losses_s), sum(losses_s), len(self._stamps) / sfreq):
            warn(f"{name}: {shortfall(sfreq, self.measured_sfreq()[0])}")
        # The tolerance allows for a burst or a backlog at either end, which changes the span.
        elif span_s > 1 and abs(measured / sfreq - 1) > 0.02 + max(0.5, self.behind_s or 0) / span_s:
            warn(
                f"{name} is read at {sfreq:g} Hz, but its timestamps show {measured:.4g} Hz. "
                "Samples were lost, or the rate is wrong: if so, give the true one with --sfreq."
            )

    def onsets(self, times: Floats, near: Ints, sfreq: float, gaps: Sequence[Gap]) -> Floats:
        """Convert marker timestamps to onsets, by their position among the samples.

        `near` gives, in ascending order, a sample that was written at about the same time as each marker. It
        decides between runs if the clock was reset.
        """
        positions, beyond_s = np.zeros(len(times)), np.zeros(len(times))
        best = np.full(len(times), np.inf)
        for run, start in enumerate(self._edges[:-1]):
            reach = self._edges[max(run - 1, 0)], self._edges[min(run + 2, len(self._edges) - 1)] + 1
            nearby = np.arange(*np.searchsorted(near, reach))
            position, outside_s = self._locate_in_run(times[nearby], run)
            # Prefer the run whose range holds the time. Of several such runs, take the one nearest to `near`.
            cost = np.abs(outside_s) * len(self._stamps) + np.abs(start + position - near[nearby]) / sfreq
            better = cost < best[nearby]
            nearby = nearby[better]
            best[nearby], positions[nearby], beyond_s[nearby] = (
                cost[better],
                start + position[better],
                outside_s[better],
            )
        whole = np.floor(positions)
        before, after = sample_onsets(whole, sfreq, gaps), sample_onsets(whole + 1, sfreq, gaps)
        onsets: Floats = before + (positions - whole) * (after - before) + beyond_s
        return onsets

    def _locate_in_run(self, times: Floats, run: int) -> tuple[Floats, Floats]:
        """Locate times in one run as `_locate` does, by acquisition time if the timestamps were delayed."""
        stamps = self._stamps[self._edges[run] : self._edges[run + 1]]
        by_stamps = _locate(times, stamps)
        if not self._timings or (timing := self._timings[run]).behind_s < TOLERANCE_S:
            return by_stamps
        knot, outside_s = _locate(times, timing.taken)
        position = np.interp(knot, np.arange(len(timing.samples)), timing.samples)
        # If every marker has exactly the timestamp of a sample, the markers belong to those samples.
        nearest = np.round(by_stamps[0]).astype(int).clip(max=len(stamps) - 2)
        is_copied = (np.abs(stamps[nearest] - times) < 1e-9) & (stamps[nearest + 1] > times)
        is_near = np.abs(stamps[position.astype(int)] - times) < _COPIED_WITHIN_S
        return by_stamps if (is_copied & is_near).all() else (position, outside_s)


def parse_start(text: object, layout: str | None = None) -> datetime | None:
    """Parse a start time in ISO 8601, or in a `strptime` layout. A damaged one gives None."""
    try:
        return datetime.strptime(str(text), layout) if layout else datetime.fromisoformat(str(text))
    except ValueError:
        return None


def are_times(stamps: Floats) -> Bools:
    """Return a mask of the values that are plausible as clock times in seconds."""
    return (stamps > -_MAX_TIME_S) & (stamps < _MAX_TIME_S)


def _locate(times: Floats, stamps: Floats) -> tuple[Floats, Floats]:
    """Return each time's fractional index among sorted timestamps, and its seconds outside their range."""
    inside = np.clip(times, stamps[0], stamps[-1])
    after = np.searchsorted(stamps, inside)
    step_s = stamps[after] - stamps[np.maximum(after - 1, 0)]
    return after - (stamps[after] - inside) / np.where(step_s > 0, step_s, 1.0), times - inside


def _fix_glitches(stamps: Floats) -> None:
    """Interpolate over timestamps that are invalid, or that jump away and soon jump back."""
    good = are_times(stamps)
    if not good.any():
        raise InputError("None of its timestamps is a time. It is damaged; export it again.")
    _interpolate_bad(stamps, good)
    steps = np.diff(stamps)
    jumps = np.flatnonzero((steps > _JUMP_S) | (steps < -_JUMP_S)).tolist()
    for leave, come_back in pairwise(jumps):
        jumps_cancel = steps[leave] * steps[come_back] < 0 and abs(steps[leave] + steps[come_back]) < _JUMP_S
        if jumps_cancel and come_back - leave <= _MAX_GLITCH_SAMPLES and good[leave]:
            good[leave + 1 : come_back + 1] = False
    _interpolate_bad(stamps, good)


def _interpolate_bad(stamps: Floats, good: Bools) -> None:
    """Replace the timestamps that are not `good`, by interpolation and at the ends by extrapolation."""
    if not good.all():
        known, unknown = np.flatnonzero(good), np.flatnonzero(~good)
        step_s = float(np.median(np.diff(stamps[known]))) if len(known) > 1 else 0.0
        beyond = unknown - unknown.clip(known[0], known[-1])
        stamps[unknown] = np.interp(unknown, known, stamps[known]) + beyond * step_s
