"""Bring a sender's timestamps into this machine's LSL clock, whatever clock they were read from.

LSL's own correction holds only for stamps from LSL's clock. OpenViBE counts from its own start, muse-lsl
uses Unix time, and either may be reset. Such stamps get a further shift, found from when they arrive.
"""

import math
import time
from collections.abc import Callable

from rtcx._utils.arrays import Floats

# Nothing arrives before it is measured, but a sender's estimate of the moment may be a little early.
FUTURE_S = 0.5
# A wireless link can fall seconds behind and catch up. Stamps older than this are from another clock.
OTHER_CLOCK_S = 10.0
BACK_S = 1.0
# A script may stamp a cue with the moment at which it will be shown.
FUTURE_CUE_S = 1.0
_FOREIGN = "is not LSL's clock"
UNITS = {1e3: "milliseconds", 1e6: "microseconds", 1e9: "nanoseconds"}


def ticks_per_second(stamps: Floats, duration_s: float, lsl_now: float) -> float:
    """The unit of stamps that cover about `duration_s` and end about now: 1000 for milliseconds."""
    for ticks in (1.0, *UNITS):
        if any(abs(stamps[-1] / ticks - now) < OTHER_CLOCK_S for now in (lsl_now, time.time())):
            return ticks
    span = float(stamps[-1] - stamps[0])
    return next((ticks for ticks in UNITS if duration_s / 4 < span / ticks < 4 * duration_s), 1.0)


class SignalClock:
    """The shift for a stream of samples. It takes out steps of the clock, and leaves delays and losses in."""

    def __init__(self, period_s: float, notice: Callable[[str], None]) -> None:
        self.shift_s = 0.0
        self.ahead_s = 0.0
        """How far the latest stamp lay in the future. A sender may run faster than real time."""
        self._period_s = period_s
        self._notice = notice
        self._latest: float | None = None
        self._told: set[str] = set()

    def follow(self, first: float, last: float, now: float, *, is_newest: bool = True) -> float:
        """The shift for samples stamped `first` to `last` with no jump among them, pulled at `now`.

        `is_newest` says that no others wait behind them, so that they have only just arrived.
        """
        first, last = first + self.shift_s, last + self.shift_s
        step_s = 0.0
        if self._latest is None:
            if first > now + FUTURE_S or last < now - OTHER_CLOCK_S:
                step_s = last - now
                self._tell(_FOREIGN, step_s)
        elif last < self._latest - BACK_S or (
            self.ahead_s <= FUTURE_S and first > max(now, self._latest) + FUTURE_S
        ):
            step_s = first - (self._latest + self._period_s)
            # Following on, they would be later than the stream has been: it paused, as well.
            if is_newest and now + min(self.ahead_s, 0) - (last - step_s) > FUTURE_S:
                step_s = last - now
            self._tell("jumped backwards" if step_s < 0 else "jumped forwards", step_s)
        self.shift_s -= step_s
        self._latest = last - step_s
        self.ahead_s = self._latest - now
        return self.shift_s

    def note_unit(self, unit: str) -> None:
        """One notice serves for the unit and the origin of a foreign clock."""
        self._told.add(_FOREIGN)
        self._notice(f"The sender's timestamps are in {unit}, where LSL has seconds. They are converted.")

    def _tell(self, fault: str, off_s: float) -> None:
        if fault not in self._told:
            self._told.add(fault)
            self._notice(
                f"The sender's clock {fault} (off by {off_s:+.1f} s). Re-anchored to this machine's."
            )


class CueClock:
    """The same for markers, which come too seldom to show a step. Each is judged by when it arrived."""

    def __init__(self, notice: Callable[[str], None]) -> None:
        self._notice = notice
        self._shift_s = self._own_shift_s = 0.0
        self._latest = math.inf
        self._has_told = False

    def place(self, stamp: float, arrived: float, eeg: SignalClock | None) -> float:
        if not math.isfinite(stamp):
            return arrived
        eeg_shift_s, ahead_s = (eeg.shift_s, eeg.ahead_s) if eeg else (0.0, 0.0)
        # Cues on the EEG's clock take its very shift, which keeps each on its sample.
        shifts = [0.0, eeg_shift_s] + [self._own_shift_s] * (abs(self._own_shift_s - eeg_shift_s) > BACK_S)
        limit = arrived + (ahead_s + OTHER_CLOCK_S if ahead_s > FUTURE_S else FUTURE_CUE_S)
        if fitting := [shift for shift in shifts if arrived - OTHER_CLOCK_S < stamp + shift < limit]:
            self._shift_s = min(fitting, key=lambda shift: abs(stamp + shift - arrived))
        # An old stamp that follows on from the one before was only held up.
        elif not self._latest <= stamp + self._shift_s < arrived:
            self._shift_s = self._own_shift_s = arrived - stamp
        if self._shift_s and not self._has_told:
            self._has_told = True
            self._notice(
                f"The cues' clock is not LSL's clock (off by {-self._shift_s:+.1f} s). "
                "Re-anchored to this machine's."
            )
        self._latest = stamp + self._shift_s
        return self._latest
