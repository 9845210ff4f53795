"""The signal check: a card for each electrode, with its quality, its hum and a second of its raw signal."""

import math
from typing import Any

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from rtcx._utils.text import printable
from rtcx.live.status import GOOD, Electrode, describe_amplitudes
from rtcx.ui import theme, wording

FULL_SCALE_UV = 200.0
"""The scale is fixed and the same for all cards, so that a bad electrode stands out."""
_MARGIN_PX = 5
_ROW_PX = 18
_CARD_ASPECT = 2.2


class ElectrodeCards(QtWidgets.QWidget):
    """A grid with one card for each electrode."""

    def __init__(self) -> None:
        super().__init__()
        self.electrodes: dict[str, Electrode] = {}
        self.cards: dict[str, Any] = {}
        """The rectangle in which each electrode was last painted."""

    def set(self, electrodes: dict[str, Electrode]) -> None:
        if electrodes != self.electrodes:
            self.electrodes = electrodes
            self.update()

    def paintEvent(self, _: Any) -> None:
        painter = QtGui.QPainter(self)
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
        names = [name for name, electrode in self.electrodes.items() if "trace_uv" in electrode]
        caption = f"The last second of each electrode, unfiltered. Traces are cut at ±{FULL_SCALE_UV:g} µV."
        if n_more := len(self.electrodes) - len(names):
            caption += f" The head map has the other {n_more}."
        area = QtCore.QRectF(self.rect()).adjusted(_MARGIN_PX, _MARGIN_PX, -_MARGIN_PX, -_MARGIN_PX)
        painter.setFont(theme.font(11))
        painter.setPen(theme.colour(theme.DIM))
        painter.drawText(
            QtCore.QRectF(2 * _MARGIN_PX, area.top(), area.width(), _ROW_PX), theme.LEFT, caption
        )
        self.cards = dict(zip(names, _grid(len(names), area.adjusted(0, _ROW_PX, 0, 0)), strict=True))
        for name, card in self.cards.items():
            _paint_card(painter, card, name, self.electrodes[name])
        painter.end()


def _grid(count: int, area: Any) -> list[Any]:
    """Divide an area into `count` rectangles of about the aspect ratio of a card."""
    columns = max(round(math.sqrt(count * area.width() / max(area.height(), 1) / _CARD_ASPECT)), 1)
    width, height = area.width() / columns, area.height() / max(math.ceil(count / columns), 1)
    corners = (
        area.topLeft() + QtCore.QPointF(n % columns * width, n // columns * height) for n in range(count)
    )
    return [QtCore.QRectF(corner, QtCore.QSizeF(width, height)).adjusted(3, 3, -3, -3) for corner in corners]


def _paint_card(painter: Any, card: Any, name: str, electrode: Electrode) -> None:
    quality = electrode["quality"]
    colour = (
        theme.GREEN if quality == GOOD else theme.ORANGE if quality in wording.WARNINGS else theme.VERMILION
    )
    painter.setClipRect(card.adjusted(-1, -1, 1, 1))
    painter.setBrush(theme.colour(theme.PLOT))
    painter.setPen(theme.pen(theme.RULE if quality == GOOD else colour))
    painter.drawRect(card)
    inside = card.adjusted(7, 3, -7, -2)
    top = QtCore.QRectF(inside.left(), inside.top(), inside.width(), _ROW_PX)
    verdict = printable(quality) if quality == GOOD else f"× {printable(quality)}"
    painter.setFont(theme.font(12, bold=True))
    painter.setPen(theme.colour(colour))
    painter.drawText(top, theme.RIGHT, verdict)
    room = int(top.width()) - painter.fontMetrics().horizontalAdvance(verdict) - 6
    painter.setPen(theme.colour(theme.TEXT))
    painter.drawText(top, theme.LEFT, painter.fontMetrics().elidedText(printable(name), theme.ELIDE, room))
    painter.setFont(theme.font(11))
    painter.setPen(theme.colour(theme.DIM))
    painter.drawText(top.translated(0, inside.height() - _ROW_PX), theme.LEFT, describe_amplitudes(electrode))
    if quality != "nan":
        lane = inside.adjusted(0, _ROW_PX, 0, -_ROW_PX)
        heights = np.clip(np.array(electrode["trace_uv"], dtype=float) / FULL_SCALE_UV, -1, 1)
        x = np.linspace(lane.left(), lane.right(), len(heights))
        painter.setBrush(theme.Qt.BrushStyle.NoBrush)
        painter.setPen(theme.pen(theme.SKY if quality == GOOD else colour))
        painter.drawPath(pg.arrayToQPath(x, lane.center().y() - heights * lane.height() / 2))
