"""`rtcx replay`: send a recording as an LSL stream."""

import threading
from pathlib import Path
from typing import Annotated

from typer import Argument

from rtcx.cli import options
from rtcx.cli.help_page import Topic, option
from rtcx.cli.live_run import on_stop_signals
from rtcx.cli.output import progress, say

# Keep the outlet open this long after the last sample. Once it closes, readers lose their unread samples.
LINGER_S = 1.5

EXAMPLES = """
# Send a recording as the stream "EEG", until you press Ctrl-C
rtcx replay run1.edf --name EEG --loop
"""


def command(
    file: Annotated[
        Path, Argument(metavar="FILE", help="A recording, such as an XDF, EDF, FIF or CSV file.")
    ],
    name: Annotated[
        str | None,
        option(
            Topic.SENDING,
            "--name NAME",
            "The name of the EEG stream (default: the file's name without its extension). The marker "
            "stream is named NAME-events.",
        ),
    ] = None,
    speed: options.Speed = 1.0,
    loop: Annotated[
        bool, option(Topic.PLAYBACK, "--loop", "Start again whenever the recording ends.")
    ] = False,
    start: Annotated[
        float,
        option(Topic.PLAYBACK, "--start SECONDS", "Start this far into the recording (default: 0).", min=0),
    ] = 0.0,
    wait: Annotated[
        bool,
        option(Topic.PLAYBACK, "--wait", "Start only when another program connects to the EEG stream."),
    ] = False,
    float32: Annotated[
        bool,
        option(
            Topic.SENDING,
            "--float32",
            "Send 32-bit instead of 64-bit samples, for programs that need them.",
        ),
    ] = False,
    raw_timing: Annotated[
        bool,
        option(
            Topic.PLAYBACK,
            "--raw-timing",
            "Send an XDF file with its original timing and timestamps, including uneven delivery and "
            "delays, instead of at an even rate.",
        ),
    ] = False,
    channels: options.Channels = None,
    sfreq: options.Sfreq = None,
    unit: options.Unit = None,
    stream: options.XdfStream = None,
    variables: options.Variables = None,
    config: options.ReadingConfig = None,
    duration: options.Duration = None,
    local: options.Local = False,
) -> None:
    """Send a recording as a live stream, for other programs to read.

    The EEG goes out as a Lab Streaming Layer (LSL) stream in microvolts, and the markers as a second stream.
    This command detects nothing; for that, use `rtcx run --file`.
    """
    from rtcx.files.read import open_recording
    from rtcx.files.source_options import SourceOptions
    from rtcx.live import lsl
    from rtcx.live.sources.playback import raw_replay_segments, recording_player, replay_segments
    from rtcx.live.sources.player import BackgroundPlay

    if local:
        lsl.stay_local()
    with progress("Reading") as advance:
        source = SourceOptions(channels or (), sfreq, unit, stream, variables or (), progress=advance)
        recording = open_recording(file, source.with_config(options.load_config(config)))
    if raw_timing:
        segments = raw_replay_segments(recording, stream, say, start_s=start, loop=loop)
    else:
        segments = replay_segments(recording, say, start_s=start, loop=loop)
    name = name or file.stem
    player = recording_player(recording, name, speed=speed, float32=float32)
    say(
        f"Replaying {name!r}: {len(recording.channels)} channels at {recording.sfreq:g} Hz, "
        f"{recording.duration:.0f} s. Its {len(recording.events)} events go to {name + '-events'!r}."
    )
    if wait:
        say("Waiting for another program to connect.")
    n_samples = max(round(recording.n_samples * (1 - start / recording.duration)), 1)
    stop = threading.Event()
    with on_stop_signals(lambda *_: stop.set()), progress(name) as show_progress:
        with BackgroundPlay(player, segments, wait=wait) as play:
            while not (
                play.finished or stop.wait(0.1) or (duration is not None and player.elapsed_s >= duration)
            ):
                n_passes = player.sent / n_samples
                show_progress(n_passes % 1 if loop else n_passes)
        if player.has_consumer:
            stop.wait(LINGER_S)
    print(f"Sent {player.sent} samples.")
