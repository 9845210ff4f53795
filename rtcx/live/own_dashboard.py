"""Open a run's own dashboard in another process, where Qt can neither delay nor abort the engine."""

import logging
import threading

from rtcx._utils.children import Child
from rtcx._utils.display import qt_problem
from rtcx.live.commands import Command, Steering

log = logging.getLogger(__name__)


class OwnView:
    """A view in the run's own process. `Live` hands it the controls and the dashboard as it starts."""

    steering: Steering | None = None
    dashboard: "OwnDashboard | None" = None
    run_thread: threading.Thread | None = None
    """It outlives a replay for as long as the dashboard shows the verdict."""


class OwnDashboard:
    """The dashboard's process. It reads the run's outlets, and sends commands back over a private pipe."""

    def __init__(self, prefix: str, steering: Steering, *, local: bool) -> None:
        self._settings = {"prefix": prefix, "local": local, "pressed_keys": steering.pressed_keys}
        self._obey = steering.obey
        self._child: Child | None = None
        self._closing = threading.Event()
        # Finding out whether Qt works takes a second, which the run does not wait for.
        self._opener = threading.Thread(target=self._open, name="dashboard")
        self._opener.start()

    def has_opened(self) -> bool:
        """Wait until the attempt to open it is over, and return whether there is a window."""
        self._opener.join()
        return self._child is not None

    @property
    def exit_status(self) -> int | None:
        """0 once the operator has closed the window, and None while it is open or opening."""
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
        # Ctrl-C ends the probe too, which is no fault of Qt's.
        if self._closing.is_set():
            return
        if problem:
            log.warning("%s Showing the terminal view instead.", problem)
        else:
            self._child = Child(
                "rtcx.ui.dashboard.process", self._settings, lambda message: self._obey(Command(*message))
            )
