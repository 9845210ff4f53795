"""The participant's feedback bar: the engine's control level, eased so that it moves smoothly."""

import math
from typing import Any

from pyqtgraph.Qt import QtCore, QtGui

from rtcx.ui import theme

EASING_S = 0.15
"""The time constant with which the bar follows the level."""
STALE_S = 1.5
"""The bar falls to zero if no level arrives for this long."""
THRESHOLD = 0.5
# In hundredths of the screen's height. The bar is just above the cross, to keep eye movements small.
BOX = QtCore.QRectF(-3, -34, 6, 26)


class FeedbackBar:
    """A vertical bar that follows the control level, with a line at the detection threshold."""

    def __init__(self) -> None:
        self.height = 0.0
        """The height that is drawn, from 0 to 1."""
        self.has_signal = False
        self._level = 0.0
        self._received_at = self._moved_at = -math.inf

    def set_level(self, level: float, now: float) -> None:
        """Set the level to move towards. Call it only with levels from valid signal."""
        self._level, self._received_at = level, now

    def move(self, now: float) -> None:
        """Move the bar towards the latest level, or towards zero if that level is stale."""
        self.has_signal = now - self._received_at < STALE_S
        target = self._level if self.has_signal else 0.0
        self.height += (target - self.height) * -math.expm1((self._moved_at - now) / EASING_S)
        self._moved_at = now

    def paint(self, painter: Any) -> None:
        filled = BOX.adjusted(0, BOX.height() * (1 - self.height), 0, 0)
        painter.fillRect(filled, theme.colour(theme.YELLOW if self.height >= THRESHOLD else theme.GREEN))
        outline = QtGui.QPen(theme.colour(theme.DIM), 0.3)
        outline.setStyle(theme.Qt.PenStyle.SolidLine if self.has_signal else theme.Qt.PenStyle.DotLine)
        painter.setPen(outline)
        painter.setBrush(theme.Qt.BrushStyle.NoBrush)
        painter.drawRect(BOX)
        line_y = BOX.bottom() - THRESHOLD * BOX.height()
        painter.setPen(QtGui.QPen(theme.colour(theme.TEXT), 0.5))
        painter.drawLine(QtCore.QLineF(BOX.left() - 2, line_y, BOX.right() + 2, line_y))
