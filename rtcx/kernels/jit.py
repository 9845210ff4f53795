"""The decorators for all kernels, which are compiled on first use (never at import) and cached on disk."""

import contextlib
import functools
import hashlib
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
# Raised by a full or unreadable disk, or by a cache file that a power failure has truncated.
_DISK_ERRORS = (OSError, EOFError, pickle.UnpicklingError)


def kernel(**options: Any) -> Callable[[Function], Function]:
    """Decorate with `numba.njit`, using a disk cache, NumPy's rules for division by zero, and no GIL."""

    def compile_lazily(function: Function) -> Function:
        dispatcher = numba.njit(**_OPTIONS, **options)(function)
        # If no folder is writable, the kernel is compiled at every start. `rtcx doctor` reports this.
        with contextlib.suppress(RuntimeError):
            if (cache := _robust_cache(function)) and hasattr(dispatcher, "_cache"):
                dispatcher._cache = cache
            else:
                dispatcher = numba.njit(cache=True, **_OPTIONS, **options)(function)
        # Pickle the kernel by name, like a plain function. By default Numba pickles the code, which the
        # receiving process would compile again without using the cache.
        dispatcher.__reduce_ex__ = lambda _protocol: function.__qualname__
        return cast(Function, dispatcher)

    return compile_lazily


def subkernel(**options: Any) -> Callable[[Function], Function]:
    """Decorate a function that is called only by kernels, never from Python.

    It is compiled without reference counting, so it cannot allocate arrays.
    """
    return cast(
        Callable[[Function], Function], numba.njit(**_OPTIONS, no_cpython_wrapper=True, _nrt=False, **options)
    )


def _robust_cache(function: Callable[..., Any]) -> Any:
    """Return a `RobustCache` for a kernel, or None if the private Numba classes it needs have changed.

    In that case the caller falls back on Numba's standard cache.
    """
    try:
        return _robust_cache_class()(function)
    except (ImportError, AttributeError, TypeError):
        return None


@functools.cache
def _robust_cache_class() -> Any:
    from numba.core.caching import FunctionCache

    for method in ("_index_key", "load_overload", "save_overload", "flush"):
        getattr(FunctionCache, method)

    class RobustCache(FunctionCache):  # type: ignore[misc]
        """Numba's cache, extended to detect changes in called functions and to tolerate disk errors."""

        def __init__(self, function: Callable[..., Any]) -> None:
            super().__init__(function)
            self._rtcx_module = function.__module__

        def _index_key(self, *arguments: Any, **options: Any) -> tuple[Any, ...]:
            # Numba checks only the kernel's own file, so it would miss a change to a called function.
            return super()._index_key(*arguments, **options), _fingerprint(self._rtcx_module)

        def load_overload(self, *arguments: Any, **options: Any) -> Any:
            try:
                return super().load_overload(*arguments, **options)
            # After an upgrade, an old index can refer to a class or module that no longer exists.
            except (*_DISK_ERRORS, AttributeError, ImportError):
                with contextlib.suppress(OSError):
                    self.flush()
                return None

        def save_overload(self, *arguments: Any, **options: Any) -> None:
            with contextlib.suppress(*_DISK_ERRORS):
                super().save_overload(*arguments, **options)

    return RobustCache


@functools.cache
def _fingerprint(name: str) -> str:
    """Hash a module's source and, recursively, the modules of the same package that it imports from."""
    module = sys.modules[name]
    digest = hashlib.sha256(Path(module.__file__ or "").read_bytes())
    dependencies = {getattr(value, "__module__", None) or name for value in vars(module).values()}
    for dependency in sorted(dependencies - {name, __name__}):
        if dependency.partition(".")[0] == name.partition(".")[0]:
            digest.update(_fingerprint(dependency).encode())
    return digest.hexdigest()
