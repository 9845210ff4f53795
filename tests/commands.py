"""Run the real `rtcx` command in another process."""

import subprocess
import sys
import time

RTCX = [sys.executable, "-m", "rtcx"]


def rtcx(*arguments, timeout=200, **options):
    return subprocess.run(
        [*RTCX, *map(str, arguments)], capture_output=True, encoding="utf-8", timeout=timeout, **options
    )


def wait_until(condition, timeout=60, pause_s=0.02):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"not true within {timeout} s: {condition}"
        time.sleep(pause_s)
    return value
