"""`rtcx info`: describe a recording."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from rtcx._utils.text import counted, printable
from rtcx.channels import biosemi
from rtcx.cli import options
from rtcx.cli.help_page import Topic, option
from rtcx.cli.output import print_table, progress
from rtcx.errors import InputError, listed

if TYPE_CHECKING:
    from rtcx.config import Config
    from rtcx.files.recording import Recording

_MAX_ROWS = 20

EXAMPLES = """
# Describe a recording
rtcx info run1.edf

# Give the sampling rate of a file that does not state it
rtcx info samples.txt --sfreq 173.61
"""


def command(
    file: Annotated[
        Path, Argument(metavar="FILE", help="A recording, such as an XDF, EDF, FIF or CSV file.")
    ],
    as_json: Annotated[
        bool, option(Topic.OUTPUT, "--json", "Print JSON, with every gap and marker.")
    ] = False,
    config_name: Annotated[
        str | None,
        options.config_option(
            "The output shows which channels these settings use (default: the preset `default`)."
        ),
    ] = None,
    channels: options.Channels = None,
    sfreq: options.Sfreq = None,
    unit: options.Unit = None,
    stream: options.XdfStream = None,
    variables: options.Variables = None,
    retime: options.Retime = False,
) -> None:
    """Show a recording's sampling rate, channels, gaps and markers.

    Use it to check that rtcx reads a file correctly: the amplitudes should be plausible in microvolts, and
    the cues should be recognised among the markers (events). A gap is a place where samples were lost.
    """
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
    used, montage_text = _match_montage(recording, config)
    missing_s = sum(gap.duration for gap in recording.gaps)
    facts = {
        "File": recording.path.name,
        "Format": recording.format + _describe_origin(recording),
        "Started": recording.started.isoformat(" ", "seconds") if recording.started else "",
        "Rate": f"{recording.sfreq:g} Hz",
        "Duration": f"{_format_duration(recording.duration)}, {counted(recording.n_samples, 'sample')}",
        "Channels": str(len(recording.channels)),
        "Left out": listed(recording.left_out, most=40),
        "Montage": montage_text,
        "Amplitude": f"{np.median(deviations_uv):.3g} µV (SD of a typical channel over one second)",
        "Gaps": f"{len(recording.gaps)}, missing {_format_duration(missing_s)}" if recording.gaps else "none",
        "Events": str(len(recording.events) or "none"),
    }
    for name, fact in facts.items():
        if fact:
            print(f"{name:<10} {printable(fact)}")
    # On a BioSemi cap, a label such as C3 names a socket and not the 10-20 site.
    are_sockets = biosemi.are_sockets(recording.channels)
    channel_sites = [
        None if are_sockets and biosemi.socket(label) else site
        for label, site in zip(recording.channels, sites(recording.channels), strict=True)
    ]
    rows = [
        (i + 1, label, channel_sites[i] or "-", "yes" if i in used else "-", f"{sd:.3g}" if sd else "flat")
        for i, (label, sd) in enumerate(zip(recording.channels, deviations_uv, strict=True))
    ]
    _print_rows(("channel", "label", "site", "in montage", "SD (µV)"), rows, len(rows))
    gaps = [
        (f"{gap.onset:.3f}", f"{gap.duration:.3f}" if gap.duration else "unknown") for gap in recording.gaps
    ]
    _print_rows(("gap at (s)", "length (s)"), gaps, _MAX_ROWS)
    _print_rows(("event", "count", "first at (s)", "read as"), _event_rows(recording), _MAX_ROWS)


def _describe_origin(recording: "Recording") -> str:
    """Return how rtcx made the recording, or an empty string if another program made it."""
    version = f", recorded by rtcx {recording.stored['rtcx']}" if recording.stored.get("rtcx") else ""
    protocol = f", {recording.stored['protocol']} session" if recording.stored.get("protocol") else ""
    simulated = ", simulated subject" if recording.stored.get("simulated") else ""
    return version + protocol + simulated


def _match_montage(recording: "Recording", config: "Config") -> tuple[set[int], str]:
    """Return the indices of the channels that the config's montage uses, and a description of the match."""
    from rtcx.channels.montage import are_unlabelled, match_montage, montage_names, naming_remedy

    try:
        matched = match_montage(config.montage, recording.channels)
    except InputError as error:
        return set(), str(error)
    wanted = montage_names(config.montage)
    name = config.montage if isinstance(config.montage, str) else "the config's"
    if not wanted:
        match_text = counted(len(matched), "channel")
    elif not matched and biosemi.are_sockets(recording.channels):
        match_text = f"no match. {naming_remedy(recording.channels)}"
    elif not matched and are_unlabelled(recording.channels):
        match_text = "no match, since the channels have no names. Name them with --channels"
    else:
        missing = [site for site in wanted if site not in matched]
        without = f", without {listed(missing)}" if matched and missing else ""
        match_text = f"{len(matched)} of {len(wanted)} channels{without}"
    return set(matched.values()), f"{name}: {match_text}"


def _event_rows(recording: "Recording") -> list[tuple[object, ...]]:
    """Return a table row for each event label, with the most frequent first."""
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


def _print_rows(header: tuple[str, ...], rows: Sequence[Sequence[object]], max_rows: int) -> None:
    """Print a table of at most `max_rows` rows, and say how many were left out."""
    if rows:
        print()
        print_table(header, rows[:max_rows])
    if len(rows) > max_rows:
        print(f"and {len(rows) - max_rows} more. Use --json to see them all.")


def _format_duration(seconds: float) -> str:
    """Format a duration as, for example, "125 s (2 min 5 s)"."""
    minutes, remainder_s = divmod(round(seconds), 60)
    hours = f"{minutes // 60} h " if minutes >= 60 else ""
    return f"{round(seconds, 3):.10g} s" + (
        f" ({hours}{minutes % 60} min {remainder_s} s)" if minutes else ""
    )
