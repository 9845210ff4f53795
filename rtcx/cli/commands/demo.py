"""`rtcx demo`: a live run on simulated EEG."""

from typing import Annotated

from typer import Context

from rtcx.cli import options
from rtcx.cli.help_page import Topic, option
from rtcx.cli.live_run import print_totals, run_in_terminal

EXAMPLES = """
# Watch the detections
rtcx demo

# Record one minute without a window
rtcx demo --headless --duration 60 --record demo.xdf
"""


def command(
    context: Context,
    config: options.LiveConfig = None,
    model: options.ModelPath = None,
    false_alarms: options.FalseAlarms = None,
    measures: options.Measures = None,
    record: options.Record = None,
    seed: Annotated[
        int,
        option(
            Topic.PLAYBACK,
            "--seed N",
            "Random seed. Each seed simulates a different subject (default: 0).",
            min=0,
        ),
    ] = 0,
    wireless: Annotated[
        bool,
        option(
            Topic.PLAYBACK,
            "--wireless",
            "Imitate a wireless headset, whose samples arrive in bursts, late or not at all.",
        ),
    ] = False,
    send: options.Send = None,
    key: options.Key = None,
    game: options.Game = False,
    prefix: options.Prefix = None,
    plugin: options.Plugin = None,
    trust: options.Trust = None,
    duration: options.Duration = None,
    headless: options.Headless = False,
    local: Annotated[
        bool,
        option(
            Topic.GENERAL,
            "--local",
            "Accepted as in `rtcx run`, but the demo always uses this option.",
        ),
    ] = True,
) -> None:
    """Try rtcx on simulated EEG, with no hardware.

    A simulated subject imagines a hand movement every 15 seconds. The dashboard shows the EEG and the
    detections, which are also sent over Lab Streaming Layer (LSL). The demo needs no model, because movements
    are much easier to detect in simulated than in real EEG. Close the dashboard or press Ctrl-C to stop.
    """
    from rtcx.live.live import Live

    arguments = options.live_arguments(context.params)
    live = run_in_terminal(lambda view: Live(simulate=True, view=view, **arguments), ends_with_window=True)
    print_totals(live.status)
