"""`rtcx run`: live detection on a stream, a board or a replayed file."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context

from rtcx.cli import options
from rtcx.cli.help_page import Topic, option
from rtcx.cli.live_run import print_totals, run_in_terminal

EXAMPLES = """
# Read the only visible EEG stream, and record it
rtcx run --record today.xdf

# Read an OpenBCI Cyton that is wired over the motor cortex
rtcx run --board cyton --port COM3 --config cyton8

# Play a game with the model that was trained in the folder p01
rtcx run p01 --game
"""


def command(
    context: Context,
    folder: Annotated[
        Path | None,
        Argument(
            metavar="[FOLDER]",
            help="A person's folder from `rtcx session train`. rtcx uses its model, and the stream or "
            "board, channel names and false alarm rate that were last used with it. If you give other values "
            "for these, the folder remembers them. It does not remember --model, --file or --simulate.",
        ),
    ] = None,
    stream: options.LslStream = None,
    board: options.BoardName = None,
    port: options.Port = None,
    file: Annotated[
        Path | None,
        option(
            Topic.SOURCE,
            "--file FILE",
            "Replay this recording as if it were live. For an XDF file, --stream then chooses among its "
            "streams.",
        ),
    ] = None,
    simulate: Annotated[
        bool, option(Topic.SOURCE, "--simulate", "Use simulated EEG, as `rtcx demo` does.")
    ] = False,
    timeout: options.Timeout = 20.0,
    record: options.Record = None,
    speed: options.Speed = 1.0,
    raw_timing: Annotated[
        bool,
        option(
            Topic.PLAYBACK,
            "--raw-timing",
            "Replay an XDF --file with its original timing and timestamps, including uneven delivery and "
            "delays, instead of at an even rate.",
        ),
    ] = False,
    cues: Annotated[
        str | None,
        option(
            Topic.CUES,
            "--cues NAME",
            "The name of the LSL marker stream of a program that presents cues. Its markers are forwarded on "
            "rtcx-markers, and saved if you use --record.",
        ),
    ] = None,
    config: options.LiveConfig = None,
    model: options.ModelPath = None,
    false_alarms: options.FalseAlarms = None,
    measures: options.Measures = None,
    projection: options.ProjectionPath = None,
    bad: options.BadChannels = None,
    channels: options.Channels = None,
    sfreq: options.Sfreq = None,
    unit: options.Unit = None,
    send: options.Send = None,
    key: options.Key = None,
    game: options.Game = False,
    prefix: options.Prefix = None,
    plugin: options.Plugin = None,
    trust: options.Trust = None,
    signal_check: Annotated[
        bool,
        option(
            Topic.GENERAL,
            "--signal-check",
            "Show the signal quality of each electrode until you press Ctrl-C, with detection switched "
            "off. This needs no model.",
        ),
    ] = False,
    duration: options.Duration = None,
    headless: options.Headless = False,
    local: options.Local = False,
) -> None:
    """Detect imagined movements in live EEG.

    rtcx reads a Lab Streaming Layer (LSL) stream, an amplifier or a replayed file. It shows the signal and
    its complexity on a dashboard, and sends the marker `movement` on the LSL stream rtcx-markers at each
    detection. It also publishes the EEG over LSL, which anyone on your network can read. Press Ctrl-C to
    stop.
    """
    from rtcx.live.live import Live

    live = run_in_terminal(lambda view: Live(view=view, **options.live_arguments(context.params)))
    print_totals(live.status)
