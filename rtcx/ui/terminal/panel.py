"""The terminal view's live panel. Only this module of the view needs rich."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO

from rich.console import Console
from rich.live import Live
from rich.panel import Panel
from rich.text import Text

from rtcx._utils.text import printable
from rtcx.live.status import Status
from rtcx.ui import wording

_MAX_WIDTH = 100
_NAME_WIDTH = 12
_BORDER_WIDTH = 4
_COLOURS = {wording.GOOD: "cyan", wording.PENDING: "yellow", wording.FAULT: "red"}

Values = Sequence[float | None]


@contextmanager
def live_panel(out: TextIO) -> Iterator[Callable[[list[str], Status, Values, Sequence[str], str], None]]:
    """Yield a function that prints lines above the panel, and redraws the panel if it has changed."""
    console = Console(file=out, markup=False, highlight=False, emoji=False, legacy_windows=False)
    drawn: tuple[Status, Values, Sequence[str], str, int] | None = None
    with Live(console=console, auto_refresh=False, redirect_stdout=False, redirect_stderr=False) as live:

        def draw(lines: list[str], status: Status, values: Values, markers: Sequence[str], keys: str) -> None:
            nonlocal drawn
            if lines:
                console.print("\n".join(lines), soft_wrap=True)
            if drawn and wording.outage(status) and not wording.outage(drawn[0]):
                console.bell()
            if drawn != (wanted := (status, values, markers, keys, console.width)):
                drawn = wanted
                live.update(_panel(status, values, markers, keys, console), refresh=True)

        yield draw


def sparkline(values: Values, levels: str) -> str:
    """Draw each value as one character of `levels`, scaled to the range of the values. A gap is a space."""
    known = {value for value in values if value is not None and math.isfinite(value)}
    low = min(known, default=0.0)
    scale = (len(levels) - 1) / (max(known, default=0.0) - low or 1.0)
    heights = {value: levels[round((value - low) * scale)] for value in known}
    return "".join(" " if value is None else heights.get(value, " ") for value in values)


def _panel(status: Status, values: Values, markers: Sequence[str], keys: str, console: Console) -> Panel:
    width = min(console.width, _MAX_WIDTH)
    room = max(width - _BORDER_WIDTH - _NAME_WIDTH, 1)
    colour = _COLOURS[wording.severity(status.state)]
    levels = "_.-~=*#" if console.options.ascii_only else "▁▂▃▄▅▆▇█"
    is_significant = status.p is not None and status.p < status.alpha
    is_healthy = all(grade == "good" for grade in wording.current_quality(status).values())
    score = status.score
    decisions = [
        (
            "p",
            f"{wording.p_value(status.p)}   alpha {status.alpha:.3g}",
            "bold yellow" if is_significant else "",
        ),
        ("Sensitivity", wording.sensitivity(status), ""),
        ("Detected", f"{status.detections} in {status.hops} hops, false alarms included", ""),
    ]
    rows = [
        *([("Session", "   ".join(parts), "bold")] if (parts := wording.progress(status)) else []),
        ("Source", status.source or wording.NO_VALUE, ""),
        ("Rate", f"{wording.rates(status)}   latency {wording.latency(status)}", ""),
        ("Link", wording.link(status), "bold yellow" if wording.is_link_poor(status) else ""),
        ("Channels", wording.channel_health(status), "" if is_healthy else "bold red"),
        ("Detector", status.detector or wording.NO_VALUE, ""),
        ("Value", f"{wording.number(status.value)}   {status.measure}", "bold"),
        ("", sparkline(values[-room:], levels), "cyan"),
        *(decisions if status.alpha else []),
        *([("Score", f"{wording.hits(score)}. {wording.false_alarm_count(score)}", "bold")] if score else []),
        ("Markers", "   ".join(reversed(markers)) or wording.NO_VALUE, ""),
        *([("Recording", status.recording, "")] if status.recording else []),
    ]
    lines = [Text.assemble((f" {printable(status.state).upper()} ", f"bold reverse {colour}"), " ")]
    if status.simulated:
        lines[0].append(" SIMULATED ", "bold reverse magenta").append(" ")
    lines[0].append(wording.advice(status.state), "dim")
    for name, text, style in rows:
        if console.options.ascii_only:
            text = text.replace(wording.NO_VALUE, "-")
        lines.append(Text.assemble((name.ljust(_NAME_WIDTH), "dim"), (printable(text), style)))
    for line in lines:
        line.truncate(room + _NAME_WIDTH, overflow="crop" if console.options.ascii_only else "ellipsis")
    if wording.is_live(status):
        words = wording.arming(status) + ("" if status.armed else f". {wording.DISARMED_MEANS}")
        style = "bold black on green" if status.armed else "bold white on red"
        lines.insert(0, Text(words.center(room + _NAME_WIDTH), style))
    if status.caution:
        lines.append(Text(printable(status.caution), "yellow"))
    if outage := wording.outage(status):
        lines.append(Text(outage, "bold white on red"))
    if status.problem:
        lines.append(Text(f"PROBLEM: {printable(status.problem)}", "bold white on red"))
    if status.reply:
        lines.append(Text(printable(status.reply), "bold"))
    if keys:
        lines.append(Text.assemble(("Keys".ljust(_NAME_WIDTH), "dim"), printable(keys)))
    return Panel(
        Text("\n").join(lines),
        title=Text("rtcx", "bold"),
        title_align="left",
        subtitle=Text("Ctrl-C stops"),
        subtitle_align="right",
        border_style="red" if status.problem or not status.armed else colour,
        width=width,
    )
