"""Show scenes to the participant, either in a window drawn by another process or in the log."""

import logging
import queue
from collections.abc import Callable
from typing import Any, NamedTuple

from rtcx._utils.children import Child
from rtcx.live import lsl

log = logging.getLogger(__name__)


class Scene(NamedTuple):
    """What is on the participant's screen."""

    heading: str = ""
    text: str = ""
    cross: bool = False
    """Whether the fixation cross is shown."""
    symbol: str = "none"
    is_filled: bool = False
    """Whether the symbol is filled in, which means that the task has begun."""
    has_bar: bool = False
    beeps: bool = False
    spoken: str = ""
    """The text to log for this scene if there is no window."""
    image: str = ""
    """An image to show instead of the symbol, named as in the protocol."""
    sound: str = ""
    """A sound to play instead of the beep, named as in the protocol."""


class Presenter:
    """The base presenter, which logs each scene. It is used when the session has no window."""

    exit_status: int | None = None
    """None while scenes can be shown. Then 0 if the window was closed, and any other value if it failed."""

    def show(self, scene: Scene) -> None:
        if scene.spoken:
            log.info(scene.spoken)

    def shown_at(self) -> float | None:
        """Return the LSL time at which the latest scene appeared, or None if it has not yet."""
        return lsl.now()

    def show_feedback(self, level: float | None, word: str | None) -> None:
        """Move the bar to `level`, and show `word` for a detection. Either may be None."""

    def close(self) -> None:
        """Close the window, if there is one."""


class WindowPresenter(Presenter):
    """A presenter that shows the scenes in the participant's window.

    `on_attempt` is called with the time of each press of the space bar. `images` and `sounds` map the names
    that scenes use to files.
    """

    def __init__(
        self,
        on_attempt: Callable[[float], None] | None,
        *,
        fullscreen: bool,
        title: str = "",
        images: dict[str, str] | None = None,
        sounds: dict[str, str] | None = None,
    ) -> None:
        settings = {"fullscreen": fullscreen, "title": title, "images": images or {}, "sounds": sounds or {}}
        self._on_attempt = on_attempt
        self._stamps: queue.SimpleQueue[float] = queue.SimpleQueue()
        self._child = Child("rtcx.ui.participant.process", settings, self._receive)

    @property
    def exit_status(self) -> int | None:  # type: ignore[override]
        return self._child.exit_status

    def show(self, scene: Scene) -> None:
        self._child.send({"scene": scene})

    def shown_at(self) -> float | None:
        try:
            return self._stamps.get(timeout=0.05)
        except queue.Empty:
            return None

    def show_feedback(self, level: float | None, word: str | None) -> None:
        self._child.send({"level": level, "detected": word})

    def close(self) -> None:
        self._child.close()

    def _receive(self, message: dict[str, Any]) -> None:
        if "shown" in message:
            self._stamps.put(message["shown"])
        elif "warning" in message:
            log.warning(message["warning"])
        elif self._on_attempt:
            self._on_attempt(message["attempt"])
