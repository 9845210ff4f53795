"""Open a run's dashboard in a child process, where Qt can neither delay nor crash the engine."""

import logging
import threading

from rtcx._utils.children import Child
from rtcx._utils.display import qt_problem
from rtcx.live.commands import Command, Steering

log = logging.getLogger(__name__)


class OwnView:
    """A view that runs in the same process as the run. `Live` sets these attributes when it starts."""

    steering: Steering | None = None
    dashboard: "OwnDashboard | None" = None
    run_thread: threading.Thread | None = None
    """The run's thread. After a replay ends, it stays alive while the dashboard shows the verdict."""


class OwnDashboard:
    """The dashboard that a run opens. It reads the run's outlets, and sends commands back over a pipe."""

    def __init__(self, prefix: str, steering: Steering, *, local: bool) -> None:
        self._settings = {"prefix": prefix, "local": local, "pressed_keys": steering.pressed_keys}
        self._execute = steering.execute
        self._child: Child | None = None
        self._closing = threading.Event()
        # Checking whether Qt works takes a second, so do it on a thread and let the run start meanwhile.
        self._opener = threading.Thread(target=self._open, name="dashboard")
        self._opener.start()

    def has_opened(self) -> bool:
        """Wait until the attempt to open the window has finished, and return whether it succeeded."""
        self._opener.join()
        return self._child is not None

    @property
    def exit_status(self) -> int | None:
        """The window's exit status: 0 if the operator closed it, and None while it is open or opening."""
        return self._child.exit_status if self._child else None

    @property
    def is_open(self) -> bool:
        return self.has_opened() and self.exit_status is None

    def close(self) -> None:
        self._closing.set()
        if self.has_opened() and self._child:
            self._child.close()

    def _open(self) -> None:
        problem = qt_problem()
        # Ctrl-C also interrupts the check, and that must not be reported as a problem with Qt.
        if self._closing.is_set():
            return
        if problem:
            log.warning("%s Showing the terminal view instead.", problem)
        else:
            self._child = Child(
                "rtcx.ui.dashboard.process", self._settings, lambda message: self._execute(Command(*message))
            )
