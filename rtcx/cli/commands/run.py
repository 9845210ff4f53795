from pathlib import Path
from typing import Annotated

from typer import Option

from rtcx.cli import options
from rtcx.cli.live_run import Operator, make_plan
from rtcx.errors import InputError
from rtcx.live.outputs.plan import OutputPlan


def command(
    stream: options.StreamName = None,
    board: options.BoardName = None,
    port: options.Port = None,
    record: options.Record = None,
    file: Annotated[Path | None, Option("--file", help="Replay this recording, and run on it.")] = None,
    speed: options.Speed = 1.0,
    config: options.ConfigName = None,
    model: options.ModelPath = None,
    projection: options.ProjectionPath = None,
    measures: options.Measures = None,
    cues: options.Cues = None,
    channels: options.Channels = None,
    sfreq: options.Sfreq = None,
    unit: options.Unit = None,
    send: options.Send = None,
    key: options.Key = None,
    game: options.Game = False,
    prefix: options.Prefix = None,
    timeout: options.Timeout = 20.0,
    duration: options.Duration = None,
    headless: options.Headless = False,
    local: options.Local = False,
    raw_timing: Annotated[
        bool, Option("--raw-timing", help="Replay an XDF --file with its own bursts and timestamps.")
    ] = False,
) -> None:
    """Run the engine on a live LSL stream, or on a board."""
    if (speed != 1 or raw_timing) and file is None:
        option = "--raw-timing" if raw_timing else "--speed"
        raise InputError(f"{option} is for a replay. Add --file FILE, or leave it out.")
    if board and file:
        raise InputError("--board and --file each name the source. Leave one out.")
    with Operator(headless=headless, local=local) as operator:
        from rtcx.files.source_options import SourceOptions

        source = SourceOptions(channels or (), sfreq, unit, stream)
        plan = make_plan(
            config,
            measures,
            prefix,
            model,
            projection,
            board=board,
            port=port,
            source=source,
            cues=cues,
            record=record,
            timeout_s=timeout,
            outputs=OutputPlan.parse(send, key, game),
        )
        if file is None:
            if operator.start(plan):
                operator.go_on(duration)
        else:
            from rtcx.files.read import open_recording
            from rtcx.live.sources.playback import recording_player, replayed, replayed_raw

            recording = open_recording(file, source.with_config(plan.config))
            notice = operator.view.notice
            segments = replayed_raw(recording, stream, notice) if raw_timing else replayed(recording, notice)
            player = recording_player(recording, file.stem, speed=speed)
            if operator.start_playing(plan, player, segments):
                operator.go_on(
                    duration, until=lambda: operator.play.finished and operator.run.has_processed(player.sent)
                )
    operator.print_tally()
