"""The `rtcx` command. Each subcommand is the function `command` in the module of its name."""

import importlib
import os
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

from rtcx import __version__
from rtcx.cli.output import say, show_warning
from rtcx.errors import InputError, InputWarning

LIVE_COMMANDS = ("app", "demo", "run", "session", "replay", "view")
COMMANDS = (
    *LIVE_COMMANDS,
    *("analyze", "summary", "calibrate", "score", "benchmark", "compare", "surrogates", "embed"),
    *("export", "info", "streams", "measures", "preset", "protocol", "doctor"),
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"rtcx {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Real-time EEG complexity and imagined-movement detection. Start with: rtcx demo"""


def _build_app(arguments: list[str]) -> typer.Typer:
    # Plain help: rich's takes a third of a second to import, and reads brackets in names as markup.
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_root)
    for name in [arguments[0]] if arguments and arguments[0] in COMMANDS else COMMANDS:
        app.command(name)(importlib.import_module(f"rtcx.cli.commands.{name}").command)
    return app


def start_window() -> None:
    """Run `rtcx app` as a desktop program, which on Windows has no console to write to."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, Path(os.devnull).open("w"))  # noqa: SIM115 (it stays open for good)
    sys.argv.insert(1, "app")
    main()


def main() -> None:
    # The matrices are small: BLAS threads would only spin, and compete with the dashboard.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    if sys.argv[1:2] and sys.argv[1] in (*LIVE_COMMANDS, "streams"):
        from rtcx.live.liblsl_log import filter_standard_error

        filter_standard_error()
    warnings.showwarning = show_warning
    warnings.simplefilter("always", InputWarning)
    try:
        _build_app(sys.argv[1:])(prog_name="rtcx")
    except InputError as error:
        say(f"Error: {error}")
        sys.exit(2)
    except OSError as error:
        say(f"Error: {error}")
        sys.exit(1)
