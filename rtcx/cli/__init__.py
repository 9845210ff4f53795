"""The `rtcx` command. Each subcommand is a module in `rtcx.cli.commands`.

A run is rtcx working on live EEG, and a session is a run that leads a participant through blocks of cues.
"""

import importlib
import os
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from rtcx import __version__
from rtcx.cli.help_page import GroupedCommand, GroupedRoot
from rtcx.cli.output import say, show_warning
from rtcx.errors import InputError, InputWarning

COMMANDS_BY_HEADING = {
    "Work with live EEG": ("demo", "app", "session", "run", "view", "replay", "streams"),
    "Fit and score detectors": ("calibrate", "analyze", "summary", "score", "benchmark"),
    "Study the complexity of EEG": ("compare", "surrogates", "embed", "measures"),
    "Inspect and convert recordings": ("info", "export"),
    "Set up": ("preset", "protocol", "doctor"),
}
COMMANDS = {name: heading for heading, names in COMMANDS_BY_HEADING.items() for name in names}
LSL_COMMANDS = COMMANDS_BY_HEADING["Work with live EEG"]
HELP_FLAGS = ["-h", "--help"]
CONTEXT_SETTINGS = {"help_option_names": HELP_FLAGS, "max_content_width": 110}
EXAMPLES = """
# Try rtcx without hardware
rtcx demo

# Train a model in a person's folder, p01, and play a game with it
rtcx session train --out p01
rtcx run p01 --game
"""


def _show_version(is_requested: bool) -> None:
    if is_requested:
        print(f"rtcx {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, is_eager=True)] = False,
) -> None:
    """Detect imagined movements in EEG, and measure its complexity, live or in recordings.

    For detection, train a model: a detector fitted to one person. The measures of complexity, such as sample
    entropy, need no training.

    For the options of a command, run `rtcx COMMAND --help`.
    """


def _build_app(arguments: list[str]) -> typer.Typer:
    """Build the command line. If `arguments` name a subcommand, import only that one, to start quickly."""
    app = typer.Typer(
        cls=GroupedRoot,
        epilog=EXAMPLES,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings=CONTEXT_SETTINGS,
    )
    app.callback()(_root)
    for name in [arguments[0]] if arguments and arguments[0] in COMMANDS else COMMANDS:
        module = importlib.import_module(f"rtcx.cli.commands.{name}")
        register = app.command(
            name, cls=GroupedCommand, epilog=module.EXAMPLES, rich_help_panel=COMMANDS[name]
        )
        register(module.command)
    return app


def _run(arguments: list[str]) -> None:
    app = _build_app(arguments)
    if len(arguments) == 2 and arguments[0] in COMMANDS and arguments[1] in HELP_FLAGS:
        # Bypass the top-level options, because Typer imports pydantic to parse them, which is slow.
        root: Any = typer.main.get_command(app)
        root.commands[arguments[0]].main(arguments[1:], f"rtcx {arguments[0]}", **CONTEXT_SETTINGS)
    else:
        app(prog_name="rtcx")


def start_window() -> None:
    """Run `rtcx app` as a desktop program, which on Windows has no console to write to."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, Path(os.devnull).open("w"))  # noqa: SIM115 (open until the program exits)
    sys.argv.insert(1, "app")
    main()


def main() -> None:
    """Run the command line. Exit with status 2 for bad input, and with 1 for a system error."""
    # The matrices are small, so more BLAS threads would gain nothing and take time from the dashboard.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # On Windows, redirected output would otherwise use a code page that lacks letters such as Ω.
    encoding = "utf-8" if sys.platform == "win32" and "PYTHONIOENCODING" not in os.environ else None
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(encoding=encoding, errors="backslashreplace")
    if sys.argv[1:2] and sys.argv[1] in LSL_COMMANDS:
        from rtcx.live.liblsl_log import filter_standard_error

        filter_standard_error()
    warnings.showwarning = show_warning
    warnings.simplefilter("always", InputWarning)
    try:
        _run(sys.argv[1:])
    except InputError as error:
        say(f"Error: {error}")
        sys.exit(2)
    except OSError as error:
        say(f"Error: {error}")
        sys.exit(1)
