"""Find a table's sampling rate and gaps, from its header, its time column and its packet counter."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx._utils.limits import check_source_size
from rtcx._utils.text import counted
from rtcx.errors import InputError, warn
from rtcx.files.reader_types import ReadValues
from rtcx.files.text.columns import ColumnLayout, unit_in
from rtcx.files.text.header import Head
from rtcx.files.timestamps import Timeline
from rtcx.timing.lateness import TOLERANCE_S
from rtcx.timing.shortfall import USUAL_RATES_HZ

_MAX_BURST_S = 1.0
_RARER_RATES_HZ = (
    50,
    64,
    173.61,
    240,
    400,
    1200,
    1600,
    2400,
    2500,
    4000,
    4096,
    4800,
    5000,
    8000,
    8192,
    10_000,
)
_NEAR_SAMPLES = 32
"""Two losses within about this many samples are taken to be the same."""
_GANGLION_CYCLE = 100
_MIN_EEG_HZ = 20.0
_SECONDS_PER = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "µs", "μs", "microseconds"), 1e-6),
    "ns": 1e-9,
}
_CLOCK_WRAPS_S = np.array([3600.0, 43_200.0, 86_400.0])


class Timing(NamedTuple):
    """A table's sampling rate, its breaks as (next sample, seconds missing), and its timestamps if usable."""

    sfreq: float
    breaks: list[tuple[int, float]]
    timeline: Timeline | None


def find_timing(
    head: Head, layout: ColumnLayout, read: ReadValues, n_samples: int, sfreq: float | None, name: str
) -> Timing:
    """Return a table's timing. `read` reads the layout's signals, and `sfreq` is the user's option."""
    columns = list(layout.signals)
    time, counter = (
        None if index is None else read([columns.index(index)], 0, n_samples)[0]
        for index in (layout.time, layout.counter)
    )
    known = sfreq or layout.sfreq
    if known:
        check_source_size(known, n_channels=1)
    stamps = None if time is None else _to_seconds(head, layout, time, known, name)
    if stamps is None:
        known = required_rate(head, known)
        return Timing(known, [] if counter is None else _with_counter(counter, known, [], name), None)
    # Computed times have no jitter, so any step back starts a new run, as in a table of epochs.
    is_computed = not stamps[0] > 1e9 and _are_even(np.diff(stamps), _typical_step(stamps))
    timeline = Timeline(stamps, TOLERANCE_S) if is_computed else Timeline(stamps)
    rate = known or _estimate_sfreq(timeline, stamps, layout)
    if not known and rate not in (*USUAL_RATES_HZ, *_RARER_RATES_HZ):
        _warn_of_odd_rate(rate, name)
    breaks = timeline.breaks(rate, name)
    if sfreq and layout.sfreq and not math.isclose(sfreq, layout.sfreq, rel_tol=1e-4):
        warn(f"{name} says {layout.sfreq:g} Hz; reading it at {sfreq:g} Hz as asked.")
    timeline.check_rate(rate, breaks, name)
    if counter is not None:
        return Timing(rate, _with_counter(counter, rate, breaks, name), timeline)
    return Timing(rate, breaks + _long_losses(_step_losses(stamps, rate), breaks, name), timeline)


def required_rate(head: Head, sfreq: float | None) -> float:
    """Return `sfreq`, or raise an error that asks for it if it is unknown."""
    if not sfreq:
        hint = " A Cyton records to its card at 250 Hz unless set otherwise." if head.from_sd_card else ""
        raise InputError(f"It does not say its sampling rate. Give it with --sfreq.{hint}")
    return sfreq


def _to_seconds(
    head: Head, layout: ColumnLayout, values: Floats, sfreq: float | None, name: str
) -> Floats | None:
    """Convert a time column to seconds, or return None if it is too coarse to use."""
    finite = values[np.abs(values) < 1e30]
    n_distinct = 1 + np.count_nonzero(np.diff(finite))
    if n_distinct < 2 or (sfreq and len(values) / n_distinct > 1.5 * sfreq):
        if sfreq and len(values) > sfreq:
            warn(f"The times in {name} are too coarse to show gaps, as after saving from a spreadsheet.")
        return None
    assert layout.time is not None
    if layout.time in head.clock_columns:
        return _unwrapped(values)
    units = [unit_in(cells[layout.time]).lower() for cells in (head.units, head.names) if cells]
    if stated := [_SECONDS_PER[unit] for unit in units if unit in _SECONDS_PER]:
        return values * stated[0]
    # Recognise Unix times, which are from 1e9 to 5e9 s, whether they are given in s, ms, µs or ns.
    if (size := float(np.median(finite))) > 1e9:
        unix_s = size / 1000 ** int(math.log(size / 1e9, 1000))
        if 1e9 < unix_s < 5e9:
            return values * 1000.0 ** round(math.log(unix_s / size, 1000))
    if not (step := _typical_step(finite)) > 1e-12:
        return None
    if sfreq:
        scales = (1.0, 1e-3, 1e-6, 1e-9, *([1 / sfreq] if step == 1 else []))
        return values * min(scales, key=lambda scale: abs(math.log(step * scale * sfreq)))
    if step * _MIN_EEG_HZ > 1:
        raise InputError(
            f"Its time column steps by {step:.4g} and has no unit: that is {1 / step:.4g} Hz in seconds, "
            f"or {1000 / step:.4g} Hz in milliseconds. Give the rate with --sfreq."
        )
    return values


def _unwrapped(seconds: Floats) -> Floats:
    """Unwrap clock times at midnight, at 12 o'clock, or at the hour if a spreadsheet kept only minutes."""
    known = np.flatnonzero(np.isfinite(seconds))
    steps = np.diff(seconds[known])
    wraps = _CLOCK_WRAPS_S[np.searchsorted(_CLOCK_WRAPS_S, -steps).clip(max=2)]
    seconds[known[1:]] += np.cumsum(np.where(steps < -0.9 * wraps, wraps, 0.0))
    return seconds


def _typical_step(stamps: Floats) -> float:
    """Return the typical interval, averaged over many samples if the times are rounded or come in bursts."""
    steps = np.diff(stamps)
    if _are_even(steps, step := float(np.median(steps))):
        return step
    stride = min(max(len(stamps) // 16, 1), 256)
    return float(np.median(np.diff(stamps[::stride]))) / stride


def _estimate_sfreq(timeline: Timeline, stamps: Floats, layout: ColumnLayout) -> float:
    """Estimate the rate from the timestamps, preferring a usual rate that is within the error."""
    steps = np.diff(stamps)
    typical_s = _typical_step(stamps)
    unbroken = steps[(steps >= 0) & (steps < _MAX_BURST_S)]
    if _are_even(steps, typical_s):
        pauses = _step_losses(stamps, 1 / typical_s)
    else:
        pauses = timeline.find_losses(1 / max(unbroken.mean() if len(unbroken) else typical_s, 1e-9))
    measured, span_s = timeline.measured_sfreq(pauses)
    if measured < _MIN_EEG_HZ:
        remedy = (
            "Record with the interval set to Constant"
            if layout.format == "Mind Monitor"
            else "Export the raw signal"
        )
        raise InputError(
            f"It has only {measured:.2g} rows a second, too few for raw EEG. {remedy}, "
            "or give --sfreq if the times are wrong."
        )
    steps = np.delete(steps, [sample - 1 for sample, _ in pauses])
    # Rounded times have two step sizes, and the span can be wrong by their difference.
    jitter_s = float(np.ptp(np.append(steps[steps >= 0], 1 / measured))) if span_s > 1e-9 else math.nan
    error = jitter_s * (len(pauses) + 1) ** 0.5 / span_s + 1e-7 if span_s > 1e-9 else math.nan
    # The clocks of a computer and an amplifier can differ by a few parts per thousand.
    drift = 0.005 if jitter_s * measured > 0.5 or stamps[0] > 1e9 else 0.0
    usual = [rate for rate in USUAL_RATES_HZ if abs(rate / measured - 1) <= error + drift]
    if len(usual) == 1:
        return float(usual[0])
    if usual or not error < 0.01:
        raise InputError(f"Its times show only a rough rate, about {measured:.3g} Hz. Give it with --sfreq.")
    # Use the fewest decimals that stay within the error.
    return next(r for digits in range(8) if abs((r := round(measured, digits)) / measured - 1) <= error)


def _warn_of_odd_rate(sfreq: float, name: str) -> None:
    # Lost rows can only lower the measured rate, and a poor clock changes it slightly either way.
    near = (rate for rate in USUAL_RATES_HZ if 0.985 * sfreq < rate < 1.5 * sfreq)
    likely = min(near, key=lambda rate: abs(rate - sfreq), default=None)
    remedy = f"If it is {likely} Hz, with rows lost or a poor clock, give --sfreq {likely}." if likely else ""
    warn(
        f"{name} is read at {sfreq:g} Hz, as its times show, but that is not a usual amplifier rate. "
        + (remedy or "If it is wrong, give the true one with --sfreq.")
    )


def _are_even(steps: Floats, step_s: float) -> bool:
    """Return whether the steps are even, as when times are computed from the rate and not measured."""
    return len(steps) > 0 and bool(np.mean(np.abs(steps - step_s) < 0.3 * step_s) > 0.95)


def _step_losses(stamps: Floats, sfreq: float) -> list[tuple[int, float]]:
    """Return (next sample, seconds missing) for each long step among otherwise even timestamps."""
    steps = np.diff(stamps)
    long = np.flatnonzero((steps > 1.7 / sfreq) & _are_even(steps, 1 / sfreq))
    return [(int(index) + 1, float(steps[index]) - 1 / sfreq) for index in long]


def _with_counter(
    counter: Floats, sfreq: float, breaks: list[tuple[int, float]], name: str
) -> list[tuple[int, float]]:
    """Return the `breaks` that the timestamps show, together with the gaps that the counter shows."""
    steps = np.diff(counter) % _GANGLION_CYCLE
    # A Ganglion's counter goes up to 200, and advances at every second sample.
    is_ganglion = len(steps) > 1 and counter.max() <= 200 and np.mean(steps[1:] + steps[:-1] == 1) > 0.8
    if not is_ganglion:
        return breaks + _long_losses(_counter_losses(counter, sfreq), breaks, name)
    # A Ganglion sends two samples per packet, as differences, so even one lost packet breaks its signal. Its
    # timestamps are needed only for what the counter cannot show: a loss of a whole cycle or more.
    breaks = [
        (index, seconds) for index, seconds in breaks if not 0 < seconds * sfreq < 1.8 * _GANGLION_CYCLE
    ]
    losses = [(int(index) + 1, 2 * float(steps[index] - 1) / sfreq) for index in np.flatnonzero(steps > 1)]
    return breaks + _not_among(losses, breaks)


def _not_among(
    losses: Sequence[tuple[int, float]], breaks: Sequence[tuple[int, float]]
) -> list[tuple[int, float]]:
    """Return the losses that are not already among `breaks`."""
    # Timestamps that come in bursts can put a gap a few samples away from where the counter does.
    known = {sample // _NEAR_SAMPLES + step for sample, _ in breaks for step in (-1, 0, 1)}
    return [(sample, seconds) for sample, seconds in losses if sample // _NEAR_SAMPLES not in known]


def _counter_losses(counter: Floats, sfreq: float) -> list[tuple[int, float]]:
    """Return (next sample, seconds missing) for each jump in a counter that advances by 1 or 2."""
    steps = np.diff(counter) % 256 if counter.max() in (254, 255) else np.diff(counter)
    for usual in (1, 2):
        if len(steps) and np.mean(steps == usual) > 0.9:
            return [
                (int(index) + 1, float(steps[index] / usual - 1) / sfreq)
                for index in np.flatnonzero((steps > usual) & (steps < 1e11))
            ]
    return []


def _long_losses(
    losses: Sequence[tuple[int, float]], breaks: Sequence[tuple[int, float]], name: str
) -> list[tuple[int, float]]:
    """Return the losses that are not yet among `breaks`, and are long enough to count as gaps.

    As in a live run, the samples on both sides of a shorter loss are joined, with a warning.
    """
    new = _not_among(losses, breaks)
    if short := [seconds for _, seconds in new if seconds <= TOLERANCE_S]:
        warn(
            f"{name} lacks {sum(short):.3g} s of samples in {counted(len(short), 'place')}, each "
            f"{TOLERANCE_S * 1000:g} ms or less. These are joined over; only longer losses count as gaps."
        )
    return [(sample, seconds) for sample, seconds in new if seconds > TOLERANCE_S]
