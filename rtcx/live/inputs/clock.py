"""Convert a sender's timestamps to this machine's LSL clock, whichever clock they come from.

LSL's time correction is valid only for timestamps from the sender's LSL clock. OpenViBE counts from its own
start, muse-lsl uses Unix time, and either clock may be reset. Such timestamps get an additional shift, which
is estimated from their times of arrival.
"""

import math
import time
from collections.abc import Callable

from rtcx._utils.arrays import Floats

# A sample cannot arrive before it is measured, but its timestamp may be up to this far in the future.
MAX_AHEAD_S = 0.5
# A wireless link can fall seconds behind and catch up. Timestamps older than this are from another clock.
MAX_DELAY_S = 10.0
MAX_BACKWARD_STEP_S = 1.0
# A script may stamp a cue with the moment at which it will be shown.
MAX_CUE_AHEAD_S = 1.0
_NOT_LSL_CLOCK = "is not LSL's clock"
TIMESTAMP_UNITS = {1e3: "milliseconds", 1e6: "microseconds", 1e9: "nanoseconds"}


def ticks_per_second(stamps: Floats, duration_s: float, lsl_now: float) -> float:
    """Infer the unit of the timestamps, and return its ticks per second (1000 for milliseconds).

    The timestamps must span about `duration_s`, and the last must be from about now.
    """
    for ticks in (1.0, *TIMESTAMP_UNITS):
        if any(abs(stamps[-1] / ticks - now) < MAX_DELAY_S for now in (lsl_now, time.time())):
            return ticks
    span = float(stamps[-1] - stamps[0])
    return next((ticks for ticks in TIMESTAMP_UNITS if duration_s / 4 < span / ticks < 4 * duration_s), 1.0)


class SignalClock:
    """Track the shift that converts a signal's timestamps to the local clock.

    The shift removes jumps of the sender's clock. It does not remove delays or gaps from lost samples.
    """

    def __init__(self, period_s: float, notice: Callable[[str], None]) -> None:
        self.shift_s = 0.0
        self.ahead_s = 0.0
        """How far in the future the latest timestamp was. A sender may run faster than real time."""
        self._period_s = period_s
        self._notice = notice
        self._latest: float | None = None
        self._reported: set[str] = set()

    def update(self, first: float, last: float, now: float, *, is_newest: bool = True) -> float:
        """Update and return the shift, given a chunk without jumps that was pulled at the time `now`.

        `first` and `last` are its first and last timestamps. `is_newest` means that no later samples are
        waiting, so the chunk has only just arrived.
        """
        first, last = first + self.shift_s, last + self.shift_s
        step_s = 0.0
        if self._latest is None:
            if first > now + MAX_AHEAD_S or last < now - MAX_DELAY_S:
                step_s = last - now
                self._report(_NOT_LSL_CLOCK, step_s)
        # A jump forwards counts only if the sender was not already running ahead of real time.
        elif last < self._latest - MAX_BACKWARD_STEP_S or (
            self.ahead_s <= MAX_AHEAD_S and first > max(now, self._latest) + MAX_AHEAD_S
        ):
            step_s = first - (self._latest + self._period_s)
            # If continuing from the last sample would make these unusually old, the stream also paused.
            if is_newest and now + min(self.ahead_s, 0) - (last - step_s) > MAX_AHEAD_S:
                step_s = last - now
            self._report("jumped backwards" if step_s < 0 else "jumped forwards", step_s)
        self.shift_s -= step_s
        self._latest = last - step_s
        self.ahead_s = self._latest - now
        return self.shift_s

    def report_unit(self, unit: str) -> None:
        """Report that the timestamps are not in seconds. Their offset is then not reported separately."""
        self._reported.add(_NOT_LSL_CLOCK)
        self._notice(f"The sender's timestamps are in {unit}, where LSL has seconds. They are converted.")

    def _report(self, problem: str, off_s: float) -> None:
        if problem not in self._reported:
            self._reported.add(problem)
            self._notice(
                f"The sender's clock {problem} (off by {off_s:+.1f} s). Re-anchored to this machine's."
            )


class CueClock:
    """Convert markers' timestamps to the local clock.

    Markers are too infrequent to reveal a jump of the clock, so each is compared with its time of arrival.
    """

    def __init__(self, notice: Callable[[str], None]) -> None:
        self._notice = notice
        # The shift of the latest marker, and the latest shift that was estimated from a time of arrival.
        self._shift_s = self._own_shift_s = 0.0
        self._latest = math.inf
        self._has_reported = False

    def to_local(self, stamp: float, arrived: float, eeg_clock: SignalClock | None) -> float:
        """Return a marker's timestamp on the local clock. `eeg_clock` is the EEG stream's, if one is read."""
        if not math.isfinite(stamp):
            return arrived
        eeg_shift_s, ahead_s = (eeg_clock.shift_s, eeg_clock.ahead_s) if eeg_clock else (0.0, 0.0)
        # Cues that use the EEG's clock get exactly the EEG's shift, which keeps each aligned with its sample.
        shifts = [0.0, eeg_shift_s]
        if abs(self._own_shift_s - eeg_shift_s) > MAX_BACKWARD_STEP_S:
            shifts.append(self._own_shift_s)
        limit = arrived + (ahead_s + MAX_DELAY_S if ahead_s > MAX_AHEAD_S else MAX_CUE_AHEAD_S)
        if plausible := [shift for shift in shifts if arrived - MAX_DELAY_S < stamp + shift < limit]:
            self._shift_s = min(plausible, key=lambda shift: abs(stamp + shift - arrived))
        # An old timestamp that is later than the previous one was merely delayed, and keeps the shift.
        elif not self._latest <= stamp + self._shift_s < arrived:
            self._shift_s = self._own_shift_s = arrived - stamp
        if self._shift_s and not self._has_reported:
            self._has_reported = True
            self._notice(
                f"The cues' clock is not LSL's clock (off by {-self._shift_s:+.1f} s). "
                "Re-anchored to this machine's."
            )
        self._latest = stamp + self._shift_s
        return self._latest
