"""Real-time EEG complexity and imagined-movement detection.

The project's terms, such as run, hop, block, sitting and switch, are defined in docs/reference/terms.md.
"""

import lazy_loader

__version__ = "0.2.0"

# The names in __init__.pyi load on first use, so that `rtcx --help` does not wait for NumPy and Numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
