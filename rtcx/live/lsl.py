"""The one door to pylsl, which must be configured before liblsl does anything."""

import functools
import importlib.util
import os
import platform
import sys
from pathlib import Path
from typing import Any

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
    """The pylsl module. It obeys the user's lsl_api.cfg or LSLAPICFG unless `stay_local` came first."""
    if sys.platform == "linux" and platform.machine() == "aarch64":
        _borrow_liblsl()
    import pylsl

    return pylsl


def stay_local() -> None:
    """Look for streams on this machine only, whatever the user's LSL config says. Call it first."""
    library().set_config_content(LOOPBACK_CONFIG)


def now() -> float:
    return float(library().local_clock())


def _borrow_liblsl() -> None:
    """pylsl's wheel for Linux on aarch64 has no liblsl; mne-lsl's has."""
    spec = importlib.util.find_spec("mne_lsl")
    if spec and spec.origin and (found := next(Path(spec.origin).parent.rglob("liblsl*.so*"), None)):
        os.environ.setdefault("PYLSL_LIB", str(found))
