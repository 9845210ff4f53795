"""Load pylsl. Only this module imports it, since liblsl must be configured before its first use."""

import contextlib
import functools
import importlib.util
import os
import re
import socket
import sys
import sysconfig
from pathlib import Path
from typing import Any

from rtcx.errors import InputError

OLDEST_PYLSL = (1, 18, 5)
FIRST_OFFSET_TIMEOUT_S = 3.0
# liblsl updates its estimate of a clock offset only every few seconds.
OFFSET_QUERY_INTERVAL_S = 0.7

LOOPBACK_CONFIG = """\
[ports]
IPv6 = disable

[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
Interfaces = {127.0.0.1}

[lab]
KnownPeers = {127.0.0.1}

[log]
level = -2
"""


@functools.cache
def library() -> Any:
    """Import and return pylsl. Raise `InputError` if it, or the liblsl library under it, cannot be loaded.

    liblsl follows the user's lsl_api.cfg or LSLAPICFG, unless `stay_local` is called before its first use.
    """
    if sys.platform == "linux" and not _bundled_liblsl("pylsl") and (other := _bundled_liblsl("mne_lsl")):
        # pylsl's wheel has no liblsl on aarch64, or with a glibc older than 2.35.
        os.environ.setdefault("PYLSL_LIB", str(other))
    try:
        import pylsl
    # AttributeError means that the library lacks a function: it is too old, or it is not liblsl.
    except (ImportError, RuntimeError, AttributeError) as error:
        raise InputError(f"Lab Streaming Layer cannot be loaded. {_explain_load_failure(error)}") from None

    if tuple(map(int, re.findall(r"\d+", pylsl.__version__)[:3])) < OLDEST_PYLSL:
        raise InputError(
            f"pylsl {pylsl.__version__} is too old: rtcx needs {'.'.join(map(str, OLDEST_PYLSL))} or later. "
            "Run `pip install --upgrade pylsl`."
        )
    return pylsl


def config_file() -> Path | None:
    """Return the configuration file that liblsl reads, or None if there is none."""
    places = [os.environ.get("LSLAPICFG"), "lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg"]
    paths = (Path(place).expanduser().absolute() for place in places if place)
    return next((path for path in paths if path.is_file()), None)


def stay_local() -> None:
    """Look for streams on this machine only, whatever the user's LSL config. Call this before using LSL."""
    try:
        library().set_config_content(LOOPBACK_CONFIG)
    except NotImplementedError:
        raise InputError(
            "This liblsl is too old for --local, which needs 1.17.7 or later. "
            "Unset PYLSL_LIB to use the one that comes with pylsl."
        ) from None


def now() -> float:
    """Return the time on this machine's LSL clock, in seconds."""
    return float(library().local_clock())


class ClockOffset:
    """The offset that converts an inlet's timestamps to this machine's clock when it is added to them."""

    def __init__(self, inlet: Any, host: str) -> None:
        self._inlet = inlet
        self._seconds: float | None = None
        # The first estimate takes over half a second. A stream from this machine does not need one.
        self._has_waited = host != socket.gethostname()
        self._query(FIRST_OFFSET_TIMEOUT_S if self._has_waited else 0.0)

    def seconds(self, stamp: float | None = None) -> float:
        """Return the latest estimate of the offset, or 0 if there is none yet.

        `stamp` is the timestamp of a sample that has just arrived. If there is no estimate yet and `stamp`
        is far from the current time, wait for the first estimate. Otherwise, return at once.
        """
        if self._seconds is None and not self._has_waited and stamp is not None and abs(stamp - now()) > 1:
            # Two machines may share a name, as clones and containers do.
            self._has_waited = True
            self._query(FIRST_OFFSET_TIMEOUT_S)
        elif now() > self._queried_at + OFFSET_QUERY_INTERVAL_S:
            self._query(0.0)
        return self._seconds or 0.0

    def _query(self, timeout_s: float) -> None:
        self._queried_at = now()
        with contextlib.suppress(library().util.TimeoutError, library().util.LostError):
            self._seconds = self._inlet.time_correction(timeout_s)


def _bundled_liblsl(package: str) -> Path | None:
    """Return the Linux build of liblsl inside an installed package, without importing the package."""
    spec = importlib.util.find_spec(package)
    return next(Path(spec.origin).parent.rglob("liblsl*.so*"), None) if spec and spec.origin else None


def _explain_load_failure(error: Exception) -> str:
    """Return the cause of a failure to import pylsl, and the remedy on this platform."""
    if isinstance(error, ImportError):
        return "pylsl is not installed. Run `pip install pylsl`."
    if sysconfig.get_platform() == "win-arm64":
        return (
            "pylsl has no liblsl library for the ARM64 build of Python. "
            "Install the x64 build of Python, which Windows 11 also runs, and install rtcx in that."
        )
    chosen = os.environ.get("PYLSL_LIB")
    if chosen and chosen != str(_bundled_liblsl("mne_lsl")):
        return f"PYLSL_LIB is set to {chosen}, which is not a liblsl library that works here. Unset it."
    # pylsl raises its own error while it handles the operating system's, which has the details.
    is_present = isinstance(error.__context__, OSError) or isinstance(error, AttributeError)
    if is_present and sys.platform == "win32":
        return (
            "Its library, lsl.dll, needs MSVCP140.dll. Install Microsoft's Visual C++ Redistributable "
            "for x64, from https://aka.ms/vs/17/release/vc_redist.x64.exe"
        )
    cause = f"does not work here ({error.__context__ or error})" if is_present else "is missing"
    packages = "pylsl mne-lsl" if sys.platform == "linux" else "pylsl"
    return (
        f"Its library, liblsl, {cause}. Run `pip install --force-reinstall --no-deps {packages}`. "
        "If that does not help, install conda-forge's liblsl, and set PYLSL_LIB to its library file."
    )
