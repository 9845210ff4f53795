"""The participant's window: it draws one scene at a time, and the feedback."""

import math
from collections.abc import Callable
from typing import Any

from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from rtcx.sessions.presenter import Scene
from rtcx.ui import theme
from rtcx.ui.participant.feedback_bar import BOX, FeedbackBar
from rtcx.ui.participant.text import write

DETECTED_S = 1.0
FRAME_S = 1 / 60
# The screen is 100 units from top to bottom, with the cross at the origin.
_ARROW = ((8, -2.2), (19, -2.2), (19, -6), (28, 0), (19, 6), (19, 2.2), (8, 2.2))
_ARROW_DEGREES = {"right arrow": 0, "down arrow": 90, "left arrow": 180, "up arrow": 270}
_SQUARE = QtCore.QRectF(-5, 9, 10, 10)
_HEADING_BOX = QtCore.QRectF(-59, -49, 118, 14)
_TEXT_BOX = QtCore.QRectF(-59, -32, 118, 64)
_BELOW_CROSS_BOX = QtCore.QRectF(-59, 5, 118, 43)
_IMAGE_BOX = QtCore.QRectF(-40, 8, 80, 33)
_DETECTED_BOX = QtCore.QRectF(-59, 42, 118, 7)
# Larger images are scaled down when they are loaded, so that drawing one cannot delay its cue.
_MAX_IMAGE_SIZE = QtCore.QSize(1760, 726)
_ANNOUNCED_OPACITY = 0.4
_HEADING_SIZE, _TEXT_SIZE, _DETECTED_SIZE = 5.5, 3.2, 3.0


class CueWindow(QtWidgets.QWidget):
    """The window with the cues. `on_attempt` is called at each press of the space bar."""

    def __init__(self, on_attempt: Callable[[], None]) -> None:
        super().__init__()
        self.resize(900, 640)
        self.scene = Scene()
        self.bar = FeedbackBar()
        self.detected: str | None = None
        """The word that is currently shown for a detection, if any."""
        self._on_attempt = on_attempt
        self._images: dict[str, Any] = {}
        self._detected_at = self._moved_at = -math.inf

    def set_title(self, title: str) -> None:
        # Qt treats a single [*] as a placeholder, and replaces an empty title with the program's name.
        self.setWindowTitle(title.replace("[*]", "[*][*]") or " ")

    def load_image(self, name: str, path: str) -> bool:
        """Load the image that scenes call `name`. Return whether it could be read."""
        reader = QtGui.QImageReader(path)
        reader.setDecideFormatFromContent(True)
        reader.setAutoTransform(True)
        if (image := reader.read()).isNull():
            return False
        self._images[name] = image.scaled(
            _MAX_IMAGE_SIZE,
            theme.Qt.AspectRatioMode.KeepAspectRatio,
            theme.Qt.TransformationMode.SmoothTransformation,
        )
        return True

    def present(self, scene: Scene) -> None:
        """Draw a scene at once."""
        self.scene = scene
        self.repaint()

    def show_feedback(self, level: float | None, detected: str | None, now: float) -> None:
        """Set the bar's level, and show the word `detected` briefly. Either may be None."""
        if level is not None:
            self.bar.set_level(level, now)
        if detected is not None:
            self.detected, self._detected_at = detected, now
            self.update()

    def animate(self, now: float) -> None:
        """Move the bar, and hide a detection once it has been shown for DETECTED_S."""
        if self.detected is not None and now - self._detected_at > DETECTED_S:
            self.detected = None
            self.update()
        if now - self._moved_at >= FRAME_S:
            self._moved_at = now
            self.bar.move(now)
            if self.scene.has_bar:
                self.update(self._to_pixels().mapRect(BOX.adjusted(-3, -1, 3, 1)).toAlignedRect())

    def keyPressEvent(self, event: Any) -> None:
        if event.key() == theme.Qt.Key.Key_Escape:
            self.close()
        elif event.key() == theme.Qt.Key.Key_Space and not event.isAutoRepeat():
            self._on_attempt()

    def paintEvent(self, _: Any) -> None:
        scene = self.scene
        painter = QtGui.QPainter(self)
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
        painter.fillRect(self.rect(), theme.colour(theme.BACKGROUND))
        unit = self._to_pixels().m11()
        painter.translate(self.width() / 2, self.height() / 2)
        if scene.cross:
            write(painter, scene.heading, _HEADING_BOX, unit, _HEADING_SIZE, theme.TEXT)
            write(painter, scene.text, _BELOW_CROSS_BOX, unit, _TEXT_SIZE, theme.TEXT)
        else:
            top = min(write(painter, scene.text, _TEXT_BOX, unit, _TEXT_SIZE, theme.TEXT), -8)
            write(
                painter, scene.heading, _HEADING_BOX.translated(0, top + 33), unit, _HEADING_SIZE, theme.TEXT
            )
        # There is no feedback while there are instructions to read.
        is_detected = self.detected is not None and scene.cross and not scene.text
        if is_detected:
            write(painter, self.detected or "", _DETECTED_BOX, unit, _DETECTED_SIZE, theme.YELLOW)
        painter.scale(unit, unit)
        if scene.has_bar:
            self.bar.paint(painter)
        if scene.is_filled and scene.symbol == "none" and scene.image not in self._images:
            # A task without a symbol or an image still needs a visible cue, so draw a ring.
            painter.setPen(QtGui.QPen(theme.colour(theme.SKY), 1.6))
            painter.drawEllipse(QtCore.QPointF(0, 0), 4.2, 4.2)
        if scene.cross:
            painter.setPen(QtGui.QPen(theme.colour(theme.TEXT), 0.6))
            painter.drawLine(QtCore.QLineF(-3, 0, 3, 0))
            painter.drawLine(QtCore.QLineF(0, -3, 0, 3))
        if is_detected:
            painter.setPen(QtGui.QPen(theme.colour(theme.YELLOW), 0.8))
            painter.drawEllipse(QtCore.QPointF(0, 0), 6, 6)
        if scene.image in self._images:
            _draw_image(painter, self._images[scene.image], is_filled=scene.is_filled)
        elif scene.symbol != "none":
            painter.setPen(QtGui.QPen(theme.colour(theme.SKY), 0.5))
            painter.setBrush(theme.colour(theme.SKY if scene.is_filled else theme.BACKGROUND))
            if scene.symbol == "square":
                painter.drawRect(_SQUARE)
            else:
                painter.rotate(_ARROW_DEGREES[scene.symbol])
                painter.drawPolygon(QtGui.QPolygonF([QtCore.QPointF(x, y) for x, y in _ARROW]))
        painter.end()

    def _to_pixels(self) -> Any:
        """Return the transform from scene units to pixels."""
        unit = min(self.height() / 100, self.width() / 125)
        return QtGui.QTransform(unit, 0, 0, unit, self.width() / 2, self.height() / 2)


def _draw_image(painter: Any, image: Any, *, is_filled: bool) -> None:
    """Draw a task's image below the cross: faint during the announcement, and opaque from the cue on."""
    size = QtCore.QSizeF(image.size()).scaled(_IMAGE_BOX.size(), theme.Qt.AspectRatioMode.KeepAspectRatio)
    box = QtCore.QRectF(QtCore.QPointF(-size.width() / 2, _IMAGE_BOX.top()), size)
    painter.setRenderHint(QtGui.QPainter.RenderHint.SmoothPixmapTransform)
    painter.setOpacity(1.0 if is_filled else _ANNOUNCED_OPACITY)
    painter.drawImage(box, image)


def open_window(on_attempt: Callable[[], None], *, fullscreen: bool) -> CueWindow:
    """Create and show the participant's window."""
    app = theme.application()
    window = CueWindow(on_attempt)
    if fullscreen:
        # Use a second screen if there is one, so that the operator keeps the main one.
        screen = next((each for each in app.screens() if each != app.primaryScreen()), app.primaryScreen())
        window.setGeometry(screen.geometry())
        window.setCursor(theme.Qt.CursorShape.BlankCursor)
        window.showFullScreen()
    else:
        window.show()
    window.activateWindow()
    return window
