"""`rtcx streams`: list the LSL streams."""

from typing import Annotated

from rtcx.cli import options
from rtcx.cli.help_page import Topic, option
from rtcx.cli.output import print_table, say

EXAMPLES = """
# Search for five seconds
rtcx streams --timeout 5
"""


def command(
    timeout: Annotated[
        float,
        option(
            Topic.GENERAL,
            "--timeout SECONDS",
            "How long to search, up to 600 (default: 1.5).",
            min=0,
            max=600,
        ),
    ] = 1.5,
    local: options.Local = False,
) -> None:
    """List the visible Lab Streaming Layer (LSL) streams.

    LSL sends signals between programs. An EEG stream appears once the amplifier's own software has started
    it. To read a stream, give its name or id to `rtcx run` or `rtcx session` with --stream.
    """
    import time

    from rtcx.live import lsl
    from rtcx.live.discovery import NETWORK_HINT, StreamResolver

    if local:
        lsl.stay_local()
    resolver = StreamResolver()
    time.sleep(timeout)
    rows = [
        (
            s.name,
            s.type,
            s.n_channels,
            f"{s.sfreq:g}" if s.sfreq else "irregular",
            s.format,
            s.host,
            s.uid[:8],
        )
        for s in resolver.streams()
    ]
    if rows:
        print_table(("name", "type", "channels", "Hz", "format", "host", "id"), sorted(rows))
    else:
        say(f"No stream is visible. {NETWORK_HINT}")
