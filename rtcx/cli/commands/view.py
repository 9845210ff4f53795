"""`rtcx view`: watch a run that another process started."""

import math
import time
from typing import Annotated

from rtcx.cli import options
from rtcx.cli.help_page import Topic, option
from rtcx.cli.output import say

EXAMPLES = """
# Watch the run that was started with --prefix lab2
rtcx view --prefix lab2
"""


def command(
    prefix: Annotated[
        str | None,
        option(Topic.SOURCE, "--prefix NAME", "The --prefix of the run to watch (default: rtcx)."),
    ] = None,
    local: options.Local = False,
    headless: options.Headless = False,
    duration: options.Duration = None,
) -> None:
    """Watch a live run, on this computer or another.

    This shows the dashboard of an `rtcx run` or `session`, or of a demo on this computer. It finds the run
    through Lab Streaming Layer (LSL), and cannot control it.
    """
    from rtcx._utils.display import qt_problem
    from rtcx.config import Lsl
    from rtcx.live import lsl
    from rtcx.live.outputs.engine_client import EngineClient
    from rtcx.ui.terminal.view import watch

    settings = Lsl.checked({} if prefix is None else {"prefix": prefix})
    if local:
        lsl.stay_local()
    if not headless and (problem := qt_problem()):
        say(f"Warning: {problem}\nShowing the terminal view instead.")
        headless = True
    deadline = time.monotonic() + (math.inf if duration is None else duration)
    with EngineClient(settings.prefix, with_samples=not headless) as client:
        if headless:
            watch(client, lambda: time.monotonic() >= deadline)
        else:
            from rtcx.ui.dashboard.window import run_dashboard

            run_dashboard(client, lambda: time.monotonic() >= deadline)
