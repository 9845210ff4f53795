from pathlib import Path
from typing import Annotated

from typer import Argument

from rtcx.cli import options
from rtcx.errors import InputError


def command(
    folder: Annotated[
        Path | None,
        Argument(metavar="[DIR]", help="Where the people's folders are (default: rtcx in your home folder)."),
    ] = None,
    config: options.ConfigName = None,
    local: options.Local = False,
) -> None:
    """Open the start window, to check the signal, train and use a switch without a terminal."""
    from rtcx._utils.display import qt_problem
    from rtcx.live import lsl

    if problem := qt_problem():
        raise InputError(problem)
    if local:
        lsl.stay_local()
    from rtcx.ui.start.window import run_start_window

    run_start_window(folder, config=config, local=local)
