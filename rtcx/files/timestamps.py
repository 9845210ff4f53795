"""From a timestamp for each sample to the rate, the gaps and the onsets of markers."""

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
_LATEST_S = 1e11
_GLITCH_SAMPLES = 64
_COPIED_WITHIN_S = 0.5


class Timeline:
    """Timestamps, fixed in place to rise within each run. A new run begins where the clock went back."""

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
        return max((timing.behind_s for timing in self._timings), default=None)

    @property
    def started(self) -> datetime | None:
        """The time of the first sample, if the stamps are Unix times."""
        return datetime.fromtimestamp(self._stamps[0], UTC) if 1e9 < self._stamps[0] < 5e9 else None

    def breaks(self, sfreq: float, name: str) -> list[tuple[int, float]]:
        """(index of the first sample after it, seconds missing) for each gap and each jump of the clock."""
        jumps = [(start, 0.0) for start in self._edges[1:-1]]
        if jumps:
            warn(
                f"The clock in {name} jumps backwards {counted(len(jumps), 'time')}, "
                f"first at sample {jumps[0][0]}. Each jump is read as a gap of unknown length."
            )
        return jumps + self.gaps_at(sfreq)

    def gaps_at(self, sfreq: float) -> list[tuple[int, float]]:
        """The losses. From now on `onsets` goes by when the samples were taken, and not by their stamps."""
        self._timings = [
            read_timing(self._stamps[start:stop], sfreq) for start, stop in pairwise(self._edges)
        ]
        return [
            (start + sample, seconds)
            for start, timing in zip(self._edges, self._timings, strict=False)
            for sample, seconds in timing.losses
        ]

    def measured_sfreq(self, breaks: Sequence[tuple[int, float]] = ()) -> tuple[float, float]:
        """Samples a second outside the breaks (NaN if no time passes), and the seconds that this rests on."""
        edges = np.unique([*self._edges, *(sample for sample, _ in breaks)])
        span_s = float((self._stamps[edges[1:] - 1] - self._stamps[edges[:-1]]).sum())
        return (float((np.diff(edges) - 1).sum()) / span_s if span_s > 1e-9 else np.nan), span_s

    def check_rate(self, sfreq: float, breaks: Sequence[tuple[int, float]], name: str) -> None:
        measured, span_s = self.measured_sfreq(breaks)
        losses_s = [seconds for _, seconds in breaks if seconds]
        if is_patchy(len(losses_s), sum(losses_s), len(self._stamps) / sfreq):
            warn(f"{name}: {shortfall(sfreq, self.measured_sfreq()[0])}")
        # A burst or a backlog at either end moves the span.
        elif span_s > 1 and abs(measured / sfreq - 1) > 0.02 + max(0.5, self.behind_s or 0) / span_s:
            warn(
                f"{name} is read at {sfreq:g} Hz, but its timestamps show {measured:.4g} Hz. "
                "Samples were lost, or the rate is wrong: if so, give the true one with --sfreq."
            )

    def onsets(self, times: Floats, near: Ints, sfreq: float, gaps: Sequence[Gap]) -> Floats:
        """The onset of each time, by its place among the samples.

        `near` is a sample written about when each time was, in rising order. It settles which run is meant.
        """
        positions, beyond_s = np.zeros(len(times)), np.zeros(len(times))
        best = np.full(len(times), np.inf)
        for run, start in enumerate(self._edges[:-1]):
            reach = self._edges[max(run - 1, 0)], self._edges[min(run + 2, len(self._edges) - 1)] + 1
            asked = np.arange(*np.searchsorted(near, reach))
            position, outside_s = self._place_in_run(times[asked], run)
            cost = np.abs(outside_s) * len(self._stamps) + np.abs(start + position - near[asked]) / sfreq
            better = cost < best[asked]
            asked = asked[better]
            best[asked], positions[asked], beyond_s[asked] = (
                cost[better],
                start + position[better],
                outside_s[better],
            )
        whole = np.floor(positions)
        before, after = sample_onsets(whole, sfreq, gaps), sample_onsets(whole + 1, sfreq, gaps)
        onsets: Floats = before + (positions - whole) * (after - before) + beyond_s
        return onsets

    def _place_in_run(self, times: Floats, run: int) -> tuple[Floats, Floats]:
        """Like `_place`, by when the samples were taken where their stamps were late."""
        stamps = self._stamps[self._edges[run] : self._edges[run + 1]]
        by_stamps = _place(times, stamps)
        if not self._timings or (timing := self._timings[run]).behind_s < TOLERANCE_S:
            return by_stamps
        knot, outside_s = _place(times, timing.taken)
        position = np.interp(knot, np.arange(len(timing.samples)), timing.samples)
        # Markers that all bear the very stamp of one sample were read off those samples.
        at = np.round(by_stamps[0]).astype(int).clip(max=len(stamps) - 2)
        is_copied = (np.abs(stamps[at] - times) < 1e-9) & (stamps[at + 1] > times)
        is_near = np.abs(stamps[position.astype(int)] - times) < _COPIED_WITHIN_S
        return by_stamps if (is_copied & is_near).all() else (position, outside_s)


def parse_start(text: object, layout: str | None = None) -> datetime | None:
    """Parse a start time in ISO 8601, or in a `strptime` layout. A damaged one gives None."""
    try:
        return datetime.strptime(str(text), layout) if layout else datetime.fromisoformat(str(text))
    except ValueError:
        return None


def are_times(stamps: Floats) -> Bools:
    """Which values could be a clock's seconds."""
    return (stamps > -_LATEST_S) & (stamps < _LATEST_S)


def _place(times: Floats, stamps: Floats) -> tuple[Floats, Floats]:
    """Each time's fractional index among rising stamps, and the seconds by which it lies outside them."""
    inside = np.clip(times, stamps[0], stamps[-1])
    after = np.searchsorted(stamps, inside)
    step_s = stamps[after] - stamps[np.maximum(after - 1, 0)]
    return after - (stamps[after] - inside) / np.where(step_s > 0, step_s, 1.0), times - inside


def _fix_glitches(stamps: Floats) -> None:
    """Replace stamps that are no time at all, or that leave the others and come straight back."""
    good = are_times(stamps)
    if not good.any():
        raise InputError("None of its timestamps is a time. It is damaged; export it again.")
    _fill(stamps, good)
    steps = np.diff(stamps)
    jumps = np.flatnonzero((steps > _JUMP_S) | (steps < -_JUMP_S)).tolist()
    for leave, come_back in pairwise(jumps):
        cancel = steps[leave] * steps[come_back] < 0 and abs(steps[leave] + steps[come_back]) < _JUMP_S
        if cancel and come_back - leave <= _GLITCH_SAMPLES and good[leave]:
            good[leave + 1 : come_back + 1] = False
    _fill(stamps, good)


def _fill(stamps: Floats, good: Bools) -> None:
    if not good.all():
        known, unknown = np.flatnonzero(good), np.flatnonzero(~good)
        step_s = float(np.median(np.diff(stamps[known]))) if len(known) > 1 else 0.0
        beyond = unknown - unknown.clip(known[0], known[-1])
        stamps[unknown] = np.interp(unknown, known, stamps[known]) + beyond * step_s
