"""Run the real `rtcx` command in another process."""

import os
import subprocess
import sys
import time

# Long enough for a cold kernel cache on a busy machine.
PATIENCE_S = float(os.environ.get("RTCX_TEST_PATIENCE", "120"))
RTCX = [sys.executable, "-m", "rtcx"]


def rtcx(*arguments, timeout=200, **options):
    return subprocess.run(
        [*RTCX, *map(str, arguments)], capture_output=True, encoding="utf-8", timeout=timeout, **options
    )


def wait_until(condition, timeout=PATIENCE_S, pause_s=0.02):
    """Wait until `condition()` gives a true value, and return that value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"not true within {timeout} s: {condition}"
        time.sleep(pause_s)
    return value
