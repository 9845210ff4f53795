"""Keep the screen and the machine awake."""

import contextlib
import logging
import threading
from collections.abc import Iterator

log = logging.getLogger(__name__)


@contextlib.contextmanager
def staying_awake() -> Iterator[None]:
    """Prevent sleep and the screen saver, which would start during a live run because nobody types.

    If the desktop refuses, or there is none, that is logged only at the debug level.
    """
    done = threading.Event()
    # The request to the desktop can be slow, so it is made on another thread.
    thread = threading.Thread(target=_stay_awake, args=[done], name="awake", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join(2.0)


def _stay_awake(done: threading.Event) -> None:
    try:
        from wakepy import keep

        with keep.presenting(on_fail="pass") as mode:
            log.debug("The machine is %s awake.", "kept" if mode.active else "not kept")
            done.wait()
    except Exception as error:
        log.warning("The machine cannot be kept awake (%s). Turn off sleep in the system's settings.", error)
