import math
import time

from rtcx.cli.options import Duration, Headless, Local, Prefix
from rtcx.cli.output import say


def command(
    prefix: Prefix = None, local: Local = False, headless: Headless = False, duration: Duration = None
) -> None:
    """Show the dashboard of a running engine, on this machine or another."""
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
    ends = time.monotonic() + (math.inf if duration is None else duration)
    with EngineClient(settings.prefix, with_samples=not headless) as client:
        if headless:
            watch(client, lambda: time.monotonic() >= ends)
        else:
            from rtcx.ui.dashboard.window import run_dashboard

            run_dashboard(client, lambda: time.monotonic() >= ends)
