"""Notify the user when kernels have to be compiled, which is slow but happens only once."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from numba.core import event

from rtcx.kernels.preprocess import preprocess

NOTICE = "Compiling the kernels that this needs, which can take a minute. They are kept for next time."
UNCACHED_NOTICE = (
    "Compiling the kernels. This takes up to a minute at every start, since no folder is writable. "
    "Set NUMBA_CACHE_DIR to one that is."
)


class _CompileListener(event.Listener):  # type: ignore[misc]
    """A Numba event listener that shows a notice when the first compilation starts."""

    def __init__(self, notice: Callable[[str], None]) -> None:
        self._notice = notice
        self._announced = False

    def on_start(self, _: object = None) -> None:
        if not self._announced:
            self._announced = True
            self._notice(NOTICE if cache_folder() else UNCACHED_NOTICE)

    def on_end(self, _: object) -> None:
        """Do nothing. Numba requires this method."""


class NotCompiledError(Exception):
    """Raised when a kernel is not in the disk cache and compiling it is not allowed."""


class _CompileBlocker(event.Listener):  # type: ignore[misc]
    """A Numba event listener that aborts any compilation."""

    def on_start(self, _: object) -> None:
        raise NotCompiledError

    def on_end(self, _: object) -> None:
        """Do nothing. Numba requires this method."""


_listener: ContextVar[_CompileListener | None] = ContextVar("listener", default=None)


@contextmanager
def announcing_compilation(notice: Callable[[str], None]) -> Iterator[None]:
    """Call `notice` once if any kernel has to be compiled inside this context."""
    listener = _CompileListener(notice)
    token = _listener.set(listener)
    try:
        with event.install_listener("numba:compile", listener):
            yield
    finally:
        _listener.reset(token)


@contextmanager
def refusing_compilation() -> Iterator[None]:
    """Raise `NotCompiledError` if a kernel that is used inside this context is not in the disk cache."""
    with event.install_listener("numba:compile", _CompileBlocker()):
        yield


def announce_for_workers() -> None:
    """Show the notice on behalf of worker processes, if the kernel cache is empty.

    The listener in this process cannot observe compilation in other processes.
    """
    folder = cache_folder()
    if (listener := _listener.get()) and not (folder and any(Path(folder).glob("*.nbi"))):
        listener.on_start()


def cache_folder() -> str | None:
    """Return the folder that stores compiled kernels, or None if no folder is writable.

    The folder is next to the source or, if that is read-only, in the user's cache directory.
    """
    folder: str | None = preprocess.stats.cache_path  # type: ignore[attr-defined]
    return folder
