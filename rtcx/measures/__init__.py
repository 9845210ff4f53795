"""Complexity measures of arrays with time on the last axis. docs/reference/measures.md defines each one.

- A *measure* is a number computed from a *window*, which is a stretch of EEG. In a live run the windows
  overlap, and the advance from one to the next is a *hop*.
- A *delay embedding* is a matrix whose rows, the *delay vectors*, each hold `m` samples of a channel, `lag`
  samples apart.
- Ω (omega) is the effective number of singular values of a delay embedding. It is 2 for a sinusoid and about
  `m` for white noise.
"""

from typing import TYPE_CHECKING

import lazy_loader

from rtcx.measures.registry import MODULES

if TYPE_CHECKING:
    from rtcx.measures.angle import *  # noqa: F403
    from rtcx.measures.embedding_svd import *  # noqa: F403
    from rtcx.measures.focus import *  # noqa: F403
    from rtcx.measures.laplacian import *  # noqa: F403
    from rtcx.measures.phase_space import *  # noqa: F403
    from rtcx.measures.roughness import *  # noqa: F403
    from rtcx.measures.sampen import *  # noqa: F403
    from rtcx.measures.sdle import *  # noqa: F403
    from rtcx.measures.series import *  # noqa: F403
    from rtcx.measures.singular import *  # noqa: F403
    from rtcx.measures.singular_counts import *  # noqa: F403
    from rtcx.measures.spectral import *  # noqa: F403
    from rtcx.measures.symbolic import *  # noqa: F403
    from rtcx.measures.windowed import *  # noqa: F403

# Loaded on first use, so that a run imports only the measures in its config.
_MODULES = {
    **MODULES,
    "delay_embedding": "series",
    "first_differences": "series",
    "lempel_ziv_words": "symbolic",
    "power_spectral_intensity": "spectral",
    "relative_intensity_ratio": "spectral",
    "scale_dependent_lyapunov": "sdle",
    "sliding": "windowed",
}

__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__,
    submod_attrs={module: [n for n in _MODULES if _MODULES[n] == module] for module in _MODULES.values()},
)
