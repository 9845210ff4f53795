"""Complexity measures of arrays with time last. docs/measures.md defines each."""

import importlib
from typing import TYPE_CHECKING, Any

from rtcx.measures.registry import HOMES

if TYPE_CHECKING:
    from rtcx.measures.embedding_svd import omega as omega
    from rtcx.measures.sampen import sample_entropy as sample_entropy

# Loaded on first use, so that a run imports only the measures in its config.
_HOMES = {**HOMES, "sliding": "windowed"}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rtcx.measures' has no attribute {name!r}")
    return getattr(importlib.import_module(f"rtcx.measures.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
