from typing import Annotated

from typer import Argument

from rtcx.cli.commands.preset import print_named


def command(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="Without it, all are listed.")] = None,
) -> None:
    """Print a protocol as TOML, to edit and pass to `rtcx session`.

    For example: rtcx protocol train > study.toml
    """
    from rtcx.sessions.protocol import built_in

    print_named(name, built_in(), "protocol")
