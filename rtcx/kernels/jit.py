"""The one way that kernels are compiled: on first use, never at import, and cached on disk."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit` with a disk cache, NumPy's rules for division by zero, and the GIL released."""

    def compile_lazily(function: Function) -> Function:
        dispatcher = numba.njit(error_model="numpy", nogil=True, **options)(function)
        # With no writable folder the kernel compiles at each start, as `rtcx doctor` explains.
        with contextlib.suppress(RuntimeError):
            dispatcher.enable_caching()
        return cast(Function, dispatcher)

    return compile_lazily
