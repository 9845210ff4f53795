"""Real-time EEG complexity and imagined-movement detection."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from rtcx import measures, study
    from rtcx.config import Config
    from rtcx.detect.model import Model
    from rtcx.engine.engine import Engine
    from rtcx.engine.hop import Hop
    from rtcx.engine.projection import Projection
    from rtcx.errors import InputError, InputWarning
    from rtcx.files.reader import read_recording
    from rtcx.files.recording import Recording

__all__ = [
    "Config",
    "Engine",
    "Hop",
    "InputError",
    "InputWarning",
    "Model",
    "Projection",
    "Recording",
    "measures",
    "read_recording",
    "study",
]

# Loaded on first use, so that `rtcx --help` does not wait for NumPy and Numba.
_HOMES = {
    "Config": "rtcx.config",
    "Engine": "rtcx.engine.engine",
    "Hop": "rtcx.engine.hop",
    "InputError": "rtcx.errors",
    "InputWarning": "rtcx.errors",
    "Model": "rtcx.detect.model",
    "Projection": "rtcx.engine.projection",
    "Recording": "rtcx.files.recording",
    "read_recording": "rtcx.files.reader",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(_HOMES[name]), name)
    if name in __all__:
        return importlib.import_module(f"rtcx.{name}")
    raise AttributeError(f"module 'rtcx' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
