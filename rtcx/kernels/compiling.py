"""Tell the user when kernels have to be compiled, which takes a while and happens once."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from numba.core import event

from rtcx.kernels.preprocess import preprocess

NOTICE = "Compiling the kernels. This takes up to a minute, the first time only."


@contextmanager
def announcing_compilation(notice: Callable[[str], None]) -> Iterator[None]:
    """Within this, the first kernel that is not in the disk cache gives one notice."""

    class Herald(event.Listener):  # type: ignore[misc]
        announced = False

        def on_start(self, _: object) -> None:
            if not self.announced:
                self.announced = True
                notice(NOTICE)

        def on_end(self, _: object) -> None:
            """Required by Numba."""

    with event.install_listener("numba:compile", Herald()):
        yield


def cache_folder() -> str | None:
    """Where compiled kernels are kept: beside the source or, if that is read-only, in the user's cache."""
    folder: str | None = preprocess.stats.cache_path  # type: ignore[attr-defined]
    return folder
