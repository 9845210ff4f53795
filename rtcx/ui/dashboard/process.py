"""The child process that draws the dashboard that a run opens."""

import os
import socket
import sys

from rtcx._utils.children import join_parent, send_to_parent
from rtcx.live import lsl
from rtcx.live.commands import Steering

_NICENESS = 10
_BELOW_NORMAL_PRIORITY_CLASS = 0x4000


def _lower_priority() -> None:
    if sys.platform == "win32":
        import ctypes

        this_process = ctypes.c_void_p(-1)
        ctypes.windll.kernel32.SetPriorityClass(this_process, _BELOW_NORMAL_PRIORITY_CLASS)
    else:
        os.nice(_NICENESS)


def main() -> None:
    # Do this before any thread starts, because on Linux each thread has its own priority.
    _lower_priority()
    settings, stop = join_parent()
    if settings["local"]:
        lsl.stay_local()
    from rtcx.live.outputs.engine_client import EngineClient

    # Start the client first, so that it finds the streams while Qt loads.
    with EngineClient(settings["prefix"], host=socket.gethostname()) as client:
        from rtcx.ui.dashboard.window import run_dashboard

        run_dashboard(client, stop.is_set, Steering(send_to_parent, tuple(settings["pressed_keys"])))


if __name__ == "__main__":
    main()
