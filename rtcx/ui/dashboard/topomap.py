"""A topomap of each channel's value and quality."""

import math
from typing import Any

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from rtcx._utils.text import printable
from rtcx.channels.montage import head_positions
from rtcx.ui import theme, wording

_BAR_PX = 30
_MAX_DISC_PX = 44.0
_HEAD_IN_RADII = 2.2
Point = tuple[float, float]


class Topomap(QtWidgets.QWidget):
    """A head map with a disc for each channel. Channels with no known site go in rows below the head."""

    clicked = QtCore.Signal(str)
    right_clicked = QtCore.Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.setMinimumHeight(160)
        self.setMouseTracking(True)
        self.values: dict[str, float] = {}
        self.quality: dict[str, str] = {}
        self.discs: dict[str, Any] = {}
        """The rectangle in which each channel was last painted."""
        self._chosen: dict[str, str] = {}
        self._names: tuple[str, ...] = ()
        self._sites: dict[str, Point] = {}
        self._painted_for = ""
        self._colours = pg.colormap.get("viridis")

    def set(self, values: dict[str, float], quality: dict[str, str], chosen: dict[str, str]) -> None:
        self.values, self.quality, self._chosen = values, quality, chosen
        if (names := tuple(values)) != self._names:
            self._names, self._sites = names, head_positions(names)
        if self._painted_for != (content := repr((values, quality, chosen))):
            self._painted_for = content
            self.update()

    def mousePressEvent(self, event: Any) -> None:
        if name := self._channel_under(event):
            is_left = event.button() == theme.Qt.MouseButton.LeftButton
            (self.clicked if is_left else self.right_clicked).emit(name)

    def mouseDoubleClickEvent(self, _: Any) -> None:
        """Ignore the second click, which would undo the first."""

    def mouseMoveEvent(self, event: Any) -> None:
        name = self._channel_under(event)
        quality = self.quality.get(name, "")
        text = f"{printable(name)}  {wording.number(self.values.get(name))}  {printable(quality)}"
        self.setToolTip(theme.tooltip(text) if name else "")

    def _channel_under(self, event: Any) -> str:
        point = event.position() if hasattr(event, "position") else event.localPos()
        return next((name for name, disc in self.discs.items() if disc.contains(point)), "")

    def paintEvent(self, _: Any) -> None:
        painter = QtGui.QPainter(self)
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
        sites = self._sites
        others = [name for name in self._names if name not in sites]
        width, height = self.width(), self.height() - _BAR_PX
        head_px: float = height
        if others:
            rows_px = math.ceil(len(others) / max(width // _MAX_DISC_PX, 1)) * _MAX_DISC_PX
            head_px = max(height - rows_px, height * 0.6) if sites else 0
        self.discs = _discs_in_rows(others, QtCore.QRectF(0, head_px, width, height - head_px))
        if head_px:
            radius = min(width, head_px) / _HEAD_IN_RADII
            centre = QtCore.QPointF(width / 2, head_px / 2 + 0.04 * radius)
            _paint_head(painter, centre, radius)
            self.discs |= _discs_on_head(sites, centre, radius)
        known = [value for value in self.values.values() if math.isfinite(value)]
        low, high = min(known, default=0.0), max(known, default=0.0)
        for name, disc in self.discs.items():
            self._paint_channel(painter, name, disc, low, high)
        if known:
            self._paint_colour_bar(painter, low, high)
        painter.end()

    def _paint_channel(self, painter: Any, name: str, disc: Any, low: float, high: float) -> None:
        value, quality = self.values[name], self.quality.get(name, "good")
        fill, text_colour, note = theme.colour(theme.RULE), theme.TEXT, ""
        if quality != "good":
            fill, note = theme.colour(theme.ALERT), printable(quality).split(" ")[-1]
            if quality == "excluded":
                fill, text_colour, note = theme.colour(theme.DIM), theme.BACKGROUND, "out"
            elif quality in wording.WARNINGS:
                fill, text_colour = theme.colour(theme.ORANGE), theme.BACKGROUND
        elif math.isfinite(value):
            level = (value - low) / (high - low) if high > low else 0.5
            fill, note = self._colours.mapToQColor(level), wording.brief(value, max(abs(low), abs(high)))
            text_colour = theme.BACKGROUND if level > 0.55 else "white"
        painter.setBrush(fill)
        painter.setPen(pg.mkPen(self._chosen[name], width=2.5) if name in self._chosen else pg.mkPen(None))
        # A bad channel is square, which shows even where there is no room for words.
        (painter.drawEllipse if quality == "good" else painter.drawRect)(disc)
        painter.setPen(theme.colour(text_colour))
        size = disc.width()
        lines = [printable(name), note] if note and size >= 26 else [printable(name)] if size >= 16 else []
        for row, text in enumerate(lines):
            pixels = min(max(size * 0.29, 7), 11)
            painter.setFont(theme.font(pixels, bold=row == 0 and len(lines) > 1))
            offset = (row - (len(lines) - 1) / 2) * (pixels + 1)
            text = painter.fontMetrics().elidedText(text, theme.ELIDE, int(size) + 2)
            painter.drawText(disc.adjusted(-2, offset, 2, offset), theme.CENTRE, text)

    def _paint_colour_bar(self, painter: Any, low: float, high: float) -> None:
        row = QtCore.QRectF(0, self.height() - _BAR_PX + 8, self.width(), 16)
        bar = row.adjusted(84, 4, -84, -4)
        painter.fillRect(bar, QtGui.QBrush(self._colours.getGradient(bar.topLeft(), bar.topRight())))
        painter.setFont(theme.font(11))
        painter.setPen(theme.colour(theme.DIM))
        painter.drawText(row.adjusted(0, 0, 78 - row.width(), 0), theme.RIGHT, wording.number(low, 3))
        painter.drawText(row.adjusted(row.width() - 78, 0, 0, 0), theme.LEFT, wording.number(high, 3))


def _paint_head(painter: Any, centre: Any, radius: float) -> None:
    def at(x: float, y: float) -> Any:
        return centre + QtCore.QPointF(x * radius, -y * radius)

    painter.setPen(pg.mkPen("#465466", width=1.5))
    painter.setBrush(theme.colour(theme.PLOT))
    painter.drawPolygon(QtGui.QPolygonF([at(-0.13, 0.97), at(0, 1.12), at(0.13, 0.97)]))
    for side in (-1, 1):
        painter.drawEllipse(at(side * 1.01, 0), 0.07 * radius, 0.18 * radius)
    painter.drawEllipse(centre, radius, radius)
    painter.setFont(theme.font(11))
    painter.setPen(theme.colour(theme.DIM))
    painter.drawText(at(-1.0, 0.85), "L")
    painter.drawText(at(0.95, 0.85), "R")


def _discs_on_head(sites: dict[str, Point], centre: Any, radius: float) -> dict[str, Any]:
    """Return the rectangle of each channel's disc, sized so that most neighbours do not overlap."""
    if not sites:
        return {}
    points = np.array(list(sites.values()))
    # A montage that covers only the top of the head is spread out, to make room for the values.
    points *= radius * min(0.89 / max(np.hypot(*points.T).max(), 0.01), 1.3)
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    nearest = np.where(distances > 0, distances, np.inf).min(axis=1)
    size = float(np.clip(0.94 * np.sort(nearest)[len(nearest) // 4], 5, _MAX_DISC_PX))
    return {
        name: QtCore.QRectF(centre.x() + x - size / 2, centre.y() - y - size / 2, size, size)
        for name, (x, y) in zip(sites, points.tolist(), strict=True)
    }


def _discs_in_rows(names: list[str], area: Any) -> dict[str, Any]:
    """Return the rectangle of each channel's disc, arranged in rows that fit the area."""
    if not names:
        return {}
    columns = max(int(area.width() // _MAX_DISC_PX), 1)
    while columns < len(names) and math.ceil(len(names) / columns) * area.width() / columns > area.height():
        columns += 1
    cell = min(area.width() / columns, _MAX_DISC_PX)
    return {
        name: QtCore.QRectF(index % columns * cell, area.top() + index // columns * cell, cell - 2, cell - 2)
        for index, name in enumerate(names)
    }
