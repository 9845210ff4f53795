"""The engine's status as text, for the dashboard and the terminal view."""

import math

from rtcx import markers
from rtcx._utils.text import counted, printable
from rtcx.errors import listed
from rtcx.live import status as states
from rtcx.live.outputs.engine_client import BUSY, CONNECTING, NO_ENGINE
from rtcx.live.status import Score, Status

NO_VALUE = "–"
GOOD, PENDING, FAULT = "good", "pending", "fault"
MEASURING = (states.WARMING_UP, states.RUNNING, states.BAD_SIGNAL)
WARNINGS = (states.MAINS_HUM, states.NOISY)
"""The faults that are drawn in orange, since the electrode still carries a signal."""
POOR_LOST_SHARE, POOR_BEHIND_S = 0.1, 2.0
DISARMED_MEANS = "No detections are sent, and no key is pressed."

_TITLES = {
    "omega": "Spatio-temporal Ω",
    "omega_laplacian": "Laplacian Ω",
    "omega_spatial": "Spatial Ω",
    "omega_temporal": "Temporal Ω",
    "omega_focus": "Focus Ω",
    "focus_map": "Focus map (v*)",
    "sample_entropy": "Sample entropy",
    "evidence": "Evidence",
}
_STATES = {
    states.WAITING: (PENDING, "Looking for an EEG stream."),
    states.NO_DATA: (FAULT, "The stream exists but sends no samples. Start streaming in its program."),
    states.COMPILING: (PENDING, "This happens only on the first start. No signal is lost."),
    states.WARMING_UP: (PENDING, "The detector is learning the resting signal."),
    states.RUNNING: (GOOD, ""),
    states.BAD_SIGNAL: (FAULT, "A channel that the detector needs is bad, so nothing is detected."),
    states.SIGNAL_LOST: (FAULT, "No samples are arriving. The engine resumes when they do."),
    states.SOURCE_CHANGED: (FAULT, "The stream came back with other channels or another rate."),
    states.STOPPED: (PENDING, "The engine has stopped."),
    CONNECTING: (PENDING, "Looking for the engine."),
    BUSY: (PENDING, "No recent status. On its first start the engine compiles for up to a minute."),
    NO_ENGINE: (FAULT, "No engine answers. Start one with `rtcx run`, or check --prefix."),
}


def title(measure: str) -> str:
    """Return the display name of a measure."""
    return _TITLES.get(measure, printable(measure))


def severity(state: str) -> str:
    """Return GOOD, PENDING or FAULT for a state of the run."""
    return _STATES.get(state, (PENDING, ""))[0]


def advice(state: str) -> str:
    """Return the sentence that explains a state of the run."""
    return _STATES.get(state, (PENDING, ""))[1]


def is_live(status: Status) -> bool:
    """Return whether the view is connected to a run that has not stopped."""
    return status.state not in (CONNECTING, NO_ENGINE, states.STOPPED)


def outage(status: Status) -> str:
    """Return why the detector cannot work at the moment, or "" if it can or there is none."""
    if not status.alpha or status.signal_check:
        return ""
    if status.state == states.BAD_SIGNAL:
        return f"THE SWITCH CANNOT WORK. Channels: {channel_health(status)}. Check the electrodes."
    if status.state in (states.SIGNAL_LOST, states.SOURCE_CHANGED):
        return f"THE SWITCH CANNOT WORK. {advice(status.state)}"
    return ""


def arming(status: Status) -> str:
    """Return ARMED, DISARMED or NOT RUNNING."""
    return "NOT RUNNING" if not is_live(status) else "ARMED" if status.armed else "DISARMED"


def sensitivity(status: Status) -> str:
    """Format the target false alarm rate, or return "fixed" if the detector has none."""
    if status.false_alarms is None:
        return "fixed" if status.source and status.alpha else NO_VALUE
    # Round to two significant digits, and then format again to avoid an exponent.
    return f"{float(f'{status.false_alarms:.2g}'):g} false alarms/min"


def number(value: float | None, digits: int = 4) -> str:
    """Format a value with this many significant digits, or as a dash if it is missing."""
    if value is None or not math.isfinite(value):
        return NO_VALUE
    return f"{value:#.{digits}g}".rstrip(".")


def brief(value: float, largest: float) -> str:
    """Format a value in a few characters, with a precision that suits the `largest` value beside it."""
    if not 0.1 <= largest < 1000:
        return f"{value:.1g}"
    return f"{value:.{2 if largest < 10 else 1 if largest < 100 else 0}f}"


def p_value(p: float | None) -> str:
    if p is None or math.isnan(p):
        return NO_VALUE
    return f"{p:.3f}" if p >= 0.001 else f"{p:.0e}" if p > 0 else "<1e-300"


def duration(seconds: float) -> str:
    """Format a duration as whole seconds below two minutes, and otherwise as whole minutes."""
    return f"{int(seconds)} s" if seconds < 120 else f"{int(seconds // 60)} min"


def rates(status: Status) -> str:
    """Format the nominal and the measured sampling rate."""
    if status.nominal_hz is None:
        return NO_VALUE
    measured = f" (measured {status.measured_hz:.1f})" if status.measured_hz else ""
    return f"{status.nominal_hz:g} Hz{measured}"


def latency(status: Status) -> str:
    return NO_VALUE if status.latency_ms is None else f"{status.latency_ms:.1f} ms"


def is_link_poor(status: Status) -> bool:
    return (status.lost_share or 0) >= POOR_LOST_SHARE or (status.behind_s or 0) >= POOR_BEHIND_S


def link(status: Status) -> str:
    """Format the link's losses and latency, and say if they are poor."""
    return (status.link or NO_VALUE) + (" (poor)" if is_link_poor(status) else "")


def current_quality(status: Status) -> dict[str, str]:
    """Return the quality word to show for each channel, or nothing while no samples arrive.

    A fault found by the engine's quality gate takes precedence over one in the raw signal, except during the
    signal check.
    """
    if status.state not in MEASURING:
        return {}
    raw = {name: electrode["quality"] for name, electrode in status.electrodes.items()}
    excluded = dict.fromkeys(status.excluded, "excluded")
    # The quality gate keeps reporting a fault for a whole window, even once the electrode is fixed.
    if status.signal_check and raw:
        return raw | excluded
    gate = status.quality
    return gate | {name: word for name, word in raw.items() if gate.get(name, GOOD) == GOOD} | excluded


def progress(status: Status) -> list[str]:
    """Return texts for a session's stage, trial and remaining time, omitting any that it lacks."""
    if not status.stage or status.state in (states.STOPPED, NO_ENGINE):
        return []
    parts = ["HELD"] if status.held else []
    parts.append(printable(status.stage))
    if status.n_trials:
        parts.append(f"Trial {status.trial} of {status.n_trials}")
    if status.seconds_left is not None:
        parts.append("{}:{:02} left".format(*divmod(max(round(status.seconds_left), 0), 60)))
    return parts


def hits(score: Score) -> str:
    """Format the hits so far, always with the chance level."""
    if score["is_control"]:
        return "Control block: no hits are counted"
    if not (n_cues := score["n_cues"]):
        return "No cue is scored yet"
    rate = score["n_hits"] / n_cues
    return f"Hits {score['n_hits']} of {n_cues} ({rate:.0%}), chance {score['chance_rate']:.0%}"


def false_alarm_count(score: Score) -> str:
    """Format the number of false alarms, followed by the rule for a hit."""
    span = "Only the latest part of this long run is scored." if score["is_partial"] else ""
    start_s, stop_s = score["hit_span_s"]
    window = f"{start_s:g} to {stop_s:g}" if start_s else f"within {stop_s:g}"
    rule = "" if score["is_control"] else f"A hit is {window} s after a cue."
    return f"{counted(score['n_false_alarms'], 'false alarm')}. {span or rule}".strip()


def channel_health(status: Status) -> str:
    """Summarise the channels' quality, and name the bad ones."""
    quality = current_quality(status)
    bad = [printable(f"{name} {word}") for name, word in quality.items() if word != "good"]
    if not bad:
        return f"all {len(quality)} good" if quality else NO_VALUE
    return f"{len(bad)} of {len(quality)} bad: {listed(bad, most=6)}"


def marker_text(label: str) -> str:
    """Return a marker's label, followed by rtcx's name for it if that differs, as in `T1 (left)`."""
    name = markers.meaning(label)
    return printable(label[:200]) + ("" if name in (label, label.strip().lower()) else f" ({name})")


def is_detection(label: str) -> bool:
    return markers.meaning(label) in (markers.MOVEMENT, markers.ALARM)
