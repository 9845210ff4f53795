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
            help="The folder that holds a subfolder for each person (default: rtcx in your home folder).",
        ),
    ] = None,
    config: options.LiveConfig = None,
    local: options.Local = False,
) -> None:
    """Open a window to train and use a detector without a terminal.

    Choose a person and an EEG source. Then press a button to check the electrodes, to train a model (that
    person's detector of imagined movement), or to let the model control a game or press a key.
    """
    from rtcx._utils.display import qt_problem
    from rtcx.live import lsl

    if problem := qt_problem():
        raise InputError(problem)
    if local:
        lsl.stay_local()
    from rtcx.ui.start.window import run_start_window

    run_start_window(folder, config=config, local=local)
