"""Complexity measures of arrays with time last. docs/measures.md defines each."""

import importlib
from typing import TYPE_CHECKING, Any

from rtcx.measures.registry import HOMES

if TYPE_CHECKING:
    from rtcx.measures.angle import *  # noqa: F403
    from rtcx.measures.embedding_svd import *  # noqa: F403
    from rtcx.measures.focus import *  # noqa: F403
    from rtcx.measures.phase_space import *  # noqa: F403
    from rtcx.measures.roughness import *  # noqa: F403
    from rtcx.measures.sampen import *  # noqa: F403
    from rtcx.measures.sdle import *  # noqa: F403
    from rtcx.measures.series import *  # noqa: F403
    from rtcx.measures.singular import *  # noqa: F403
    from rtcx.measures.spectral import *  # noqa: F403
    from rtcx.measures.symbolic import *  # noqa: F403
    from rtcx.measures.windowed import *  # noqa: F403

# Loaded on first use, so that a run imports only the measures in its config.
_HOMES = {
    **HOMES,
    "delay_embedding": "series",
    "first_differences": "series",
    "lempel_ziv_words": "symbolic",
    "power_spectral_intensity": "spectral",
    "relative_intensity_ratio": "spectral",
    "scale_dependent_lyapunov": "sdle",
    "sliding": "windowed",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rtcx.measures' has no attribute {name!r}")
    function = globals()[name] = getattr(importlib.import_module(f"rtcx.measures.{_HOMES[name]}"), name)
    return function


def __dir__() -> list[str]:
    return __all__
