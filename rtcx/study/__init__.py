"""Work on whole recordings. Each function does what the command of its name does."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rtcx.study.calibration import calibrate
    from rtcx.study.comparison import compare
    from rtcx.study.embedding import embed
    from rtcx.study.file_analysis import analyze
    from rtcx.study.nonlinearity import surrogates

__all__ = ["analyze", "calibrate", "compare", "embed", "surrogates"]

# Loaded on first use: the live path imports this package too.
_HOMES = {
    "analyze": "file_analysis",
    "calibrate": "calibration",
    "compare": "comparison",
    "embed": "embedding",
    "surrogates": "nonlinearity",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"rtcx.study.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'rtcx.study' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
