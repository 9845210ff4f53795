"""`rtcx preset`: list or print the built-in settings."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument

from rtcx.errors import InputError, suggest

EXAMPLES = """
# Save the default settings, with comments that explain them
rtcx preset default > my.toml
"""


def command(
    name: Annotated[
        str | None,
        Argument(metavar="[NAME]", help="The preset to print. Without a name, the presets are listed."),
    ] = None,
) -> None:
    """List the presets (built-in settings), or print one to edit.

    A preset sets the channels, filters, measures and untrained detector. It is printed as a TOML file. Other
    commands accept a preset's name, or your edited file, with --config.
    """
    from rtcx.config import presets

    print_file_or_names(name, presets(), "preset")


def print_file_or_names(name: str | None, paths: dict[str, Path], noun: str) -> None:
    """Print the file `paths[name]`, or list all the names if `name` is None."""
    if name is None:
        print(*paths, sep="\n")
    elif name in paths:
        # Write bytes, so that the saved file is UTF-8 whatever the terminal's encoding.
        sys.stdout.buffer.write(paths[name].read_bytes())
    else:
        raise InputError(f"{name!r} is not a {noun}. {suggest(name, paths)}")
