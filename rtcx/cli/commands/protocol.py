"""`rtcx protocol`: list or print the built-in protocols."""

from typing import Annotated

from typer import Argument

from rtcx.cli.commands.preset import print_file_or_names

EXAMPLES = """
# Save the training protocol, and check it after editing
rtcx protocol train > study.toml
rtcx session study.toml --dry-run
"""


def command(
    name: Annotated[
        str | None,
        Argument(metavar="[NAME]", help="The protocol to print. Without a name, the protocols are listed."),
    ] = None,
) -> None:
    """List the built-in session protocols, or print one to edit.

    A protocol sets a session's blocks (periods of rest or of cues), the movements to imagine, the timing and
    the instructions. It is printed as a TOML file. Give your edited file to `rtcx session` in place of a
    protocol's name.
    """
    from rtcx.sessions.protocol import built_in_protocols

    print_file_or_names(name, built_in_protocols(), "protocol")
