"""The panel with the hits so far, the chance level, and the tested measure averaged around the cues."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from rtcx._utils.text import counted
from rtcx.live.status import CueLocked, Score
from rtcx.ui import theme, wording

_GUTTER_PX = 46
_AXIS_PX = 16


class ScorePanel(QtWidgets.QWidget):
    """The part of the side panel that shows whether the detector works. It is hidden without cues."""

    def __init__(self) -> None:
        super().__init__()
        self.hits = theme.label("", "score", shrinks=True)
        self.details, self.title = (theme.label("", "caption", shrinks=True) for _ in range(2))
        self.curve = CueLockedPlot()
        column = QtWidgets.QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(3)
        for widget in (self.hits, self.details, self.title):
            column.addWidget(widget)
        column.addWidget(self.curve, 1)

    def draw(self, score: Score | None) -> None:
        self.setVisible(score is not None)
        if score:
            locked = score["cue_locked"]
            self.hits.setText(wording.hits(score))
            self.details.setText(wording.false_alarm_count(score))
            trials = counted(locked["n_trials"], "trial")
            self.title.setText(f"{wording.title(locked['measure'])} around the cue: {trials}, 95% band")
            self.curve.set(locked)


class CueLockedPlot(QtWidgets.QWidget):
    """A plot of a mean and its confidence band against the time from the cue."""

    def __init__(self) -> None:
        super().__init__()
        self.setMinimumHeight(80)
        self._locked: CueLocked | None = None

    def set(self, locked: CueLocked) -> None:
        if locked != self._locked:
            self._locked = locked
            self.update()

    def paintEvent(self, _: Any) -> None:
        if not (locked := self._locked):
            return
        area = QtCore.QRectF(self.rect()).adjusted(_GUTTER_PX, 0, 0, -_AXIS_PX)
        lags_s = np.array(locked["lags_s"])
        mean, low, high = np.array([locked["mean"], locked["low"], locked["high"]], dtype=float)
        # The band of the first few trials is very wide, and must not flatten the mean.
        largest, widest = (float(np.abs(np.nan_to_num(each)).max()) for each in (mean, [low, high]))
        limit = 1.1 * min(max(largest, widest), 3 * largest) or 1.0

        def x_of(seconds: Any) -> Any:
            return area.left() + (seconds - lags_s[0]) / np.ptp(lags_s) * area.width()

        def y_of(value: Any) -> Any:
            return area.center().y() - value / limit * area.height() / 2

        painter = QtGui.QPainter(self)
        painter.fillRect(area, theme.colour(theme.PLOT))
        task = QtCore.QRectF(x_of(0), area.top(), x_of(locked["task_s"]) - x_of(0), area.height())
        painter.fillRect(task, theme.colour(theme.GREEN, theme.TASK_OPACITY))
        painter.setFont(theme.font(10))
        painter.setPen(theme.pen(theme.DIM))
        for seconds in range(int(lags_s[0]) + 1, int(lags_s[-1]), 2):
            box = QtCore.QRectF(x_of(seconds) - 20, area.bottom(), 40, _AXIS_PX)
            painter.drawText(box, theme.CENTRE, f"{seconds} s".replace("-", "−") if seconds else "cue")
        if not locked["n_trials"]:
            painter.drawText(area, theme.CENTRE, "Waiting for the first whole trial")
            painter.end()
            return
        for value in (-0.75 * limit, 0.0, 0.75 * limit):
            box = QtCore.QRectF(0, y_of(value) - 7, _GUTTER_PX - 4, 14)
            painter.drawText(box, theme.RIGHT, f"{value:+.2g}".replace("-", "−") if value else "0")
        painter.setPen(theme.pen(theme.DIM, theme.Qt.PenStyle.DotLine))
        painter.drawLine(QtCore.QLineF(area.left(), y_of(0), area.right(), y_of(0)))
        painter.setClipRect(area)
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
        if (has_band := np.isfinite(low + high)).any():
            x = x_of(lags_s[has_band])
            band = pg.arrayToQPath(np.r_[x, x[::-1]], y_of(np.r_[low[has_band], high[has_band][::-1]]))
            painter.fillPath(band, theme.colour(theme.SKY, 0.3))
        painter.setPen(theme.pen(theme.TEXT))
        painter.drawPath(pg.arrayToQPath(x_of(lags_s), y_of(mean), connect="finite"))
        painter.end()
