from typing import Annotated

from typer import Context, Option

from rtcx.cli import options
from rtcx.cli.live_run import print_tally, run_in_terminal


def command(
    context: Context,
    config: options.ConfigName = None,
    plugin: options.Plugin = None,
    trust: options.Trust = None,
    model: options.ModelPath = None,
    measures: options.Measures = None,
    record: options.Record = None,
    seed: Annotated[int, Option("--seed", min=0, help="Another seed is another simulated subject.")] = 0,
    wireless: Annotated[
        bool, Option("--wireless", help="Imitate a wireless link: bursts, backlogs and short losses.")
    ] = False,
    false_alarms: options.FalseAlarms = None,
    send: options.Send = None,
    key: options.Key = None,
    game: options.Game = False,
    prefix: options.Prefix = None,
    duration: options.Duration = None,
    headless: options.Headless = False,
    local: Annotated[bool, Option("--local", help="The demo is always local.")] = True,
) -> None:
    """Try rtcx on a simulated subject, with no hardware."""
    from rtcx.live.live import Live

    arguments = options.live_arguments(context.params)
    live = run_in_terminal(lambda view: Live(simulate=True, view=view, **arguments), ends_with_window=True)
    print_tally(live.status)
