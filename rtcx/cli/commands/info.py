from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rtcx._utils.text import counted, printable
from rtcx.channels import biosemi
from rtcx.cli import options
from rtcx.cli.output import print_table, progress
from rtcx.errors import InputError, listed

if TYPE_CHECKING:
    from rtcx.config import Config
    from rtcx.files.recording import Recording

_MOST_ROWS = 20


def command(
    file: Annotated[Path, Argument(help="A recording, in any format that rtcx reads.")],
    as_json: Annotated[bool, Option("--json", help="Print JSON, with every gap and event.")] = False,
    config_name: options.ConfigName = None,
    channels: options.Channels = None,
    sfreq: options.Sfreq = None,
    unit: options.Unit = None,
    stream: options.StreamName = None,
    variables: options.Variables = None,
    retime: options.Retime = False,
) -> None:
    """Show what is in a recording: its rate, channels, amplitude, gaps and events."""
    from rtcx.files.read import open_recording
    from rtcx.files.source_options import SourceOptions

    config = options.load_config(config_name)
    with progress(f"Reading {file.name}") as advance:
        source = SourceOptions(channels or (), sfreq, unit, stream, variables or (), retime, progress=advance)
        recording = open_recording(file, source.with_config(config))
    if as_json:
        _print_json(recording)
    else:
        _print_text(recording, config)


def _print_json(recording: "Recording") -> None:
    import json
    import math

    facts = {
        "format": recording.format,
        "sfreq": recording.sfreq,
        "channels": recording.channels,
        "left_out": recording.left_out,
        "n_samples": recording.n_samples,
        "duration": recording.duration,
        "first_sample_uv": [uv if math.isfinite(uv) else None for uv in recording.read(0, 1)[:, 0].tolist()],
        "started": recording.started and recording.started.isoformat(),
        "gaps": [{"onset": gap.onset, "duration": gap.duration} for gap in recording.gaps],
        "events": [event._asdict() for event in recording.events],
    }
    print(json.dumps(facts, indent=2))


def _print_text(recording: "Recording", config: "Config") -> None:
    import numpy as np

    from rtcx.channels.montage import sites
    from rtcx.files.read import typical_sd_uv

    deviations_uv = typical_sd_uv(recording)
    used, mapping = _mapping(recording, config)
    missing_s = sum(gap.duration for gap in recording.gaps)
    facts = {
        "File": recording.path.name,
        "Format": recording.format + _origin(recording),
        "Started": recording.started.isoformat(" ", "seconds") if recording.started else "",
        "Rate": f"{recording.sfreq:g} Hz",
        "Duration": f"{_length(recording.duration)}, {counted(recording.n_samples, 'sample')}",
        "Channels": str(len(recording.channels)),
        "Left out": listed(recording.left_out, most=40),
        "Montage": mapping,
        "Amplitude": f"{np.median(deviations_uv):.3g} µV (a typical channel's SD over a second)",
        "Gaps": f"{len(recording.gaps)}, missing {_length(missing_s)}" if recording.gaps else "none",
        "Events": str(len(recording.events) or "none"),
    }
    for name, fact in facts.items():
        if fact:
            print(f"{name:<10} {printable(fact)}")
    are_sockets = biosemi.are_sockets(recording.channels)
    found = [
        None if are_sockets and biosemi.socket(label) else site
        for label, site in zip(recording.channels, sites(recording.channels), strict=True)
    ]
    rows = [
        (at + 1, label, found[at] or "-", "yes" if at in used else "-", f"{sd:.3g}" if sd else "flat")
        for at, (label, sd) in enumerate(zip(recording.channels, deviations_uv, strict=True))
    ]
    _print_rows(("channel", "label", "site", "in montage", "SD (µV)"), rows, len(rows))
    gaps = [
        (f"{gap.onset:.3f}", f"{gap.duration:.3f}" if gap.duration else "unknown") for gap in recording.gaps
    ]
    _print_rows(("gap at (s)", "length (s)"), gaps, _MOST_ROWS)
    _print_rows(("event", "count", "first at (s)", "read as"), _event_rows(recording), _MOST_ROWS)


def _origin(recording: "Recording") -> str:
    version = f", recorded by rtcx {recording.stored['rtcx']}" if recording.stored.get("rtcx") else ""
    protocol = f", {recording.stored['protocol']} session" if recording.stored.get("protocol") else ""
    simulated = ", simulated subject" if recording.stored.get("simulated") else ""
    return version + protocol + simulated


def _mapping(recording: "Recording", config: "Config") -> tuple[set[int], str]:
    """The channels that the config's montage takes, and a line on how well the recording fits it."""
    from rtcx.channels.montage import are_unlabelled, match_montage, montage_names, naming_remedy

    try:
        matched = match_montage(config.montage, recording.channels)
    except InputError as error:
        return set(), str(error)
    wanted = montage_names(config.montage)
    name = config.montage if isinstance(config.montage, str) else "the config's"
    if not wanted:
        fit = counted(len(matched), "channel")
    elif not matched and biosemi.are_sockets(recording.channels):
        fit = f"no match. {naming_remedy(recording.channels)}"
    elif not matched and are_unlabelled(recording.channels):
        fit = "no match, since the channels have no names. Name them with --channels"
    else:
        missing = [site for site in wanted if site not in matched]
        without = f", without {listed(missing)}" if matched and missing else ""
        fit = f"{len(matched)} of {len(wanted)} channels{without}"
    return set(matched.values()), f"{name}: {fit}"


def _event_rows(recording: "Recording") -> list[tuple[object, ...]]:
    from collections import Counter

    from rtcx.markers import cue_task

    first_s = {event.label: event.onset for event in reversed(recording.events)}
    return [
        (
            label if len(label) <= 60 else f"{label[:57]}...",
            count,
            f"{first_s[label]:.3f}",
            f"cue: {task}" if (task := cue_task(label)) else "",
        )
        for label, count in Counter(event.label for event in recording.events).most_common()
    ]


def _print_rows(header: tuple[str, ...], rows: Sequence[Sequence[object]], most: int) -> None:
    if rows:
        print()
        print_table(header, rows[:most])
    if len(rows) > most:
        print(f"and {len(rows) - most} more; see --json")


def _length(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    hours = f"{minutes // 60} h " if minutes >= 60 else ""
    return f"{round(seconds, 3):.10g} s" + (f" ({hours}{minutes % 60} min {rest} s)" if minutes else "")
