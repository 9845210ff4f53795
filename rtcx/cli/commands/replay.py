import threading
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtcx.cli import options
from rtcx.cli.live_run import on_stop_signals
from rtcx.cli.output import progress, say

# A reader drops what it has not yet taken when the stream closes.
LINGER_S = 1.5


def command(
    file: Annotated[Path, Argument(metavar="FILE", help="A recording in any format that rtcx reads.")],
    name: Annotated[str | None, Option("--name", help="The stream's name (default: the file's).")] = None,
    speed: options.Speed = 1.0,
    loop: Annotated[bool, Option("--loop", help="Start again at the end.")] = False,
    start: Annotated[float, Option("--start", metavar="SECONDS", min=0, help="Begin here.")] = 0.0,
    wait: Annotated[bool, Option("--wait", help="Begin when a consumer connects.")] = False,
    float32: Annotated[
        bool, Option("--float32", help="Send single precision, for apps that need it.")
    ] = False,
    raw_timing: Annotated[
        bool, Option("--raw-timing", help="Send an XDF file with its own bursts and timestamps.")
    ] = False,
    config: options.ConfigName = None,
    channels: options.Channels = None,
    sfreq: options.Sfreq = None,
    unit: options.Unit = None,
    stream: options.StreamName = None,
    variables: options.Variables = None,
    duration: options.Duration = None,
    local: options.Local = False,
) -> None:
    """Play a recording as an LSL stream, and its events as a marker stream."""
    from rtcx.files.read import open_recording
    from rtcx.files.source_options import SourceOptions
    from rtcx.live import lsl
    from rtcx.live.sources.playback import recording_player, replayed, replayed_raw
    from rtcx.live.sources.player import BackgroundPlay

    if local:
        lsl.stay_local()
    with progress("Reading") as advance:
        source = SourceOptions(channels or (), sfreq, unit, stream, variables or (), progress=advance)
        recording = open_recording(file, source.with_config(options.load_config(config)))
    if raw_timing:
        segments = replayed_raw(recording, stream, say, start_s=start, loop=loop)
    else:
        segments = replayed(recording, say, start_s=start, loop=loop)
    name = name or file.stem
    player = recording_player(recording, name, speed=speed, float32=float32)
    say(
        f"Replaying {name!r}: {len(recording.channels)} channels at {recording.sfreq:g} Hz, "
        f"{recording.duration:.0f} s. Its {len(recording.events)} events go to {name + '-events'!r}."
        + " Waiting for a consumer."
        * wait
    )
    n_samples = max(round(recording.n_samples * (1 - start / recording.duration)), 1)
    stop = threading.Event()
    with on_stop_signals(lambda *_: stop.set()), progress(name) as advance:
        with BackgroundPlay(player, segments, wait=wait) as play:
            while not (
                play.finished or stop.wait(0.1) or (duration is not None and player.elapsed_s >= duration)
            ):
                advance(player.sent / n_samples % 1)
        if player.has_consumer:
            stop.wait(LINGER_S)
    print(f"Sent {player.sent} samples.")
