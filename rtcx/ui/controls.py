"""The operator's keyboard shortcuts and their commands, shared by the dashboard and the terminal view.

Every shortcut needs Ctrl. The key press that a detection can send (--key) has no modifier, so it cannot
operate a control.
"""

from rtcx.live.commands import Command
from rtcx.live.status import Status

ARM, DISARM = "A", "D"
LOWER, RAISE = "L", "U"
EXCLUDE, NOTE = "E", "N"
HOLD, REJECT = "G", "R"
FALSE_ALARM_STEPS = (0.1, 0.2, 0.5, 1.0, 1.5, 2.0, 3.0, 5.0, 10.0)


def command_for(key: str, status: Status) -> Command | None:
    """Return the command for a shortcut in the run's current state, or None if it would change nothing."""
    if key in (ARM, DISARM):
        return Command("armed", key == ARM) if status.armed != (key == ARM) else None
    if key in (LOWER, RAISE) and (rate := status.false_alarms):
        # The current rate is seldom a round number, so skip a step within 5%, which would go unnoticed.
        lower = [step for step in reversed(FALSE_ALARM_STEPS) if step < 0.95 * rate]
        higher = [step for step in FALSE_ALARM_STEPS if step > 1.05 * rate]
        return next((Command("false_alarms", step) for step in (lower if key == LOWER else higher)), None)
    if key == HOLD and status.stage:
        return Command("held", not status.held)
    if key == REJECT and status.stage:
        return Command("reject")
    return None


def toggle_channel(name: str, status: Status) -> Command:
    """Return the command that excludes a channel, or that includes it if it is excluded."""
    is_excluded = name.casefold() in map(str.casefold, status.excluded)
    return Command("include" if is_excluded else "exclude", name)
