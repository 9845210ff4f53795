import sys
from pathlib import Path
from typing import Annotated

from typer import Argument

from rtcx.errors import InputError, suggest


def command(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="Without it, all are listed.")] = None,
) -> None:
    """Print a preset as TOML, to edit and pass to --config.

    For example: rtcx preset default > my.toml
    """
    from rtcx.config import presets

    print_named(name, presets(), "preset")


def print_named(name: str | None, paths: dict[str, Path], noun: str) -> None:
    """Print the file of that name, or else list the names."""
    if name is None:
        print(*paths, sep="\n")
    elif name in paths:
        # As bytes, so that the saved file is UTF-8 whatever the terminal's encoding.
        sys.stdout.buffer.write(paths[name].read_bytes())
    else:
        raise InputError(f"{name!r} is not a {noun}. {suggest(name, paths)}")
