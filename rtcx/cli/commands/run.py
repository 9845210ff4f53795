from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from rtcx.cli import options
from rtcx.cli.live_run import print_tally, run_in_terminal


def command(
    context: Context,
    folder: Annotated[
        Path | None,
        Argument(metavar="[FOLDER]", help="A person's folder: run their model, with the setup it remembers."),
    ] = None,
    stream: options.StreamName = None,
    board: options.BoardName = None,
    port: options.Port = None,
    record: options.Record = None,
    file: Annotated[Path | None, Option("--file", help="Replay this recording, and run on it.")] = None,
    simulate: Annotated[bool, Option("--simulate", help="Run on the simulated subject.")] = False,
    speed: options.Speed = 1.0,
    config: options.ConfigName = None,
    plugin: options.Plugin = None,
    trust: options.Trust = None,
    model: options.ModelPath = None,
    projection: options.ProjectionPath = None,
    measures: options.Measures = None,
    cues: options.Cues = None,
    channels: options.Channels = None,
    sfreq: options.Sfreq = None,
    unit: options.Unit = None,
    false_alarms: options.FalseAlarms = None,
    bad: options.Bad = None,
    send: options.Send = None,
    key: options.Key = None,
    game: options.Game = False,
    prefix: options.Prefix = None,
    timeout: options.Timeout = 20.0,
    duration: options.Duration = None,
    signal_check: Annotated[
        bool, Option("--signal-check", help="Show the check of each electrode in place of the plots.")
    ] = False,
    headless: options.Headless = False,
    local: options.Local = False,
    raw_timing: Annotated[
        bool, Option("--raw-timing", help="Replay an XDF --file with its own bursts and timestamps.")
    ] = False,
) -> None:
    """Run the engine on a live LSL stream, or on a board."""
    from rtcx.live.live import Live

    live = run_in_terminal(lambda view: Live(view=view, **options.live_arguments(context.params)))
    print_tally(live.status)
