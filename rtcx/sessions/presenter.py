"""Show the participant each scene: in a window that another process draws, or else in the log."""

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
    symbol: str = "none"
    is_filled: bool = False
    """Whether the symbol is filled in, which means that the task has begun."""
    has_bar: bool = False
    beeps: bool = False
    spoken: str = ""
    """What to log for this scene where there is no window."""
    image: str = ""
    """It takes the place of the symbol."""
    sound: str = ""
    """It takes the place of the beep. Both are named as in the protocol."""


class Presenter:
    """Log the scenes, for a session with no window."""

    exit_status: int | None = None
    """None while it can show scenes, 0 once its window has been closed, and otherwise a failure."""

    def show(self, scene: Scene) -> None:
        if scene.spoken:
            log.info(scene.spoken)

    def shown_at(self) -> float | None:
        """Return the LSL time at which the latest scene appeared, or None if it has not yet."""
        return lsl.now()

    def show_feedback(self, level: float | None, word: str | None) -> None:
        """Move the bar to a level, unless that is None. With a word, mark a detection."""

    def close(self) -> None:
        """Release what it holds."""


class WindowPresenter(Presenter):
    """Show the scenes in the participant's window. `on_attempt` gets the time of each space bar press.

    `images` and `sounds` give the file for each name that a scene may use.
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
