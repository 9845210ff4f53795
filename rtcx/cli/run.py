from pathlib import Path
from typing import Annotated

from typer import Option

from rtcx.cli import options
from rtcx.cli.running import Operator, make_plan
from rtcx.errors import InputError


def command(
    stream: options.StreamName = None,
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
    prefix: options.Prefix = None,
    timeout: options.Timeout = 20.0,
    duration: options.Duration = None,
    headless: options.Headless = False,
    local: options.Local = False,
) -> None:
    """Run the engine on a live LSL stream."""
    if speed != 1 and file is None:
        raise InputError("--speed is for a replay. Add --file FILE, or leave it out.")
    with Operator(headless=headless, local=local) as operator:
        from rtcx.live.source import SourceOptions

        source = SourceOptions(stream, options.split_list(channels), sfreq, unit)
        plan = make_plan(
            config,
            measures,
            prefix,
            model,
            projection,
            source=source,
            cues=cues,
            record=record,
            timeout_s=timeout,
        )
        if file is None:
            if operator.start(plan):
                operator.go_on(duration)
        else:
            from rtcx.files.opening import open_recording
            from rtcx.live.programmes import recording_player, replayed

            recording = open_recording(file, plan.config, **vars(source))
            player = recording_player(recording, file.stem, speed=speed)
            if operator.start_playing(plan, player, replayed(recording, operator.view.notice)):
                operator.go_on(
                    duration, until=lambda: operator.play.finished and operator.run.has_had(player.sent)
                )
    operator.print_tally()
