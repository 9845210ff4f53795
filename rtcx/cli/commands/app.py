"""`rtcx app`: the start window."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from rtcx.cli import options
from rtcx.errors import InputError

EXAMPLES = """
# Keep each person's recordings and model under the folder "people"
rtcx app people
"""


def command(
    folder: Annotated[
        Path | None,
        Argument(
            metavar="[DIR]",
            help="The folder that holds a subfolder for each person (default: ~/rtcx).",
        ),
    ] = None,
    config: options.LiveConfig = None,
    local: options.Local = False,
) -> None:
    """Open a window to train and use a detector without a terminal.

    Choose a person, and an amplifier, a stream or a recording. Buttons then check the electrodes, train a
    model (that person's detector of imagined movement), and use the model for a game or for keystrokes.
    """
    from rtcx._utils.display import qt_problem
    from rtcx.live import lsl

    if problem := qt_problem():
        raise InputError(problem)
    if local:
        lsl.stay_local()
    from rtcx.ui.start.window import run_start_window

    run_start_window(folder, config=config, local=local)
