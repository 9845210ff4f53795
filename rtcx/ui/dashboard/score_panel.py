"""The panel with the hits so far, their chance level, and the detector's measure averaged around the cues."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from rtcx._utils.text import counted
from rtcx.live.status import CueLocked, Score
from rtcx.ui import theme, wording

# The margins that hold the labels of the axes.
_LEFT_MARGIN_PX = 46
_BOTTOM_MARGIN_PX = 16
_TICK_S = 2


class ScorePanel(QtWidgets.QWidget):
    """The part of the side panel that shows the score. It is hidden in a run that has no cues."""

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
            average = score["cue_locked"]
            self.hits.setText(wording.hits(score))
            self.details.setText(wording.false_alarm_count(score))
            trials = counted(average["n_trials"], "trial")
            self.title.setText(f"{wording.title(average['measure'])} around the cue: {trials}, 95% band")
            self.curve.set(average)


class CueLockedPlot(QtWidgets.QWidget):
    """A plot of a mean and its confidence band against the time from the cue.

    The y axis is centred on 0, because each trial's own mean has been subtracted.
    """

    def __init__(self) -> None:
        super().__init__()
        self.setMinimumHeight(80)
        self._average: CueLocked | None = None

    def set(self, average: CueLocked) -> None:
        if average != self._average:
            self._average = average
            self.update()

    def paintEvent(self, _: Any) -> None:
        if not (average := self._average):
            return
        area = QtCore.QRectF(self.rect()).adjusted(_LEFT_MARGIN_PX, 0, 0, -_BOTTOM_MARGIN_PX)
        lags_s = np.array(average["lags_s"])
        mean, low, high = np.array([average["mean"], average["low"], average["high"]], dtype=float)
        # The band of the first few trials is very wide, and must not flatten the mean.
        mean_peak, band_peak = (float(np.abs(np.nan_to_num(each)).max()) for each in (mean, [low, high]))
        peak = min(max(mean_peak, band_peak), 3 * mean_peak)
        limit = 1.1 * peak if peak else 1.0

        def x_of(seconds: Any) -> Any:
            return area.left() + (seconds - lags_s[0]) / np.ptp(lags_s) * area.width()

        def y_of(value: Any) -> Any:
            return area.center().y() - value / limit * area.height() / 2

        painter = QtGui.QPainter(self)
        painter.fillRect(area, theme.colour(theme.PLOT))
        task = QtCore.QRectF(x_of(0), area.top(), x_of(average["task_s"]) - x_of(0), area.height())
        painter.fillRect(task, theme.colour(theme.GREEN, theme.TASK_OPACITY))
        painter.setFont(theme.font(10))
        painter.setPen(theme.pen(theme.DIM))
        first_tick_s = (int(lags_s[0] // _TICK_S) + 1) * _TICK_S
        for seconds in range(first_tick_s, int(lags_s[-1]), _TICK_S):
            box = QtCore.QRectF(x_of(seconds) - 20, area.bottom(), 40, _BOTTOM_MARGIN_PX)
            painter.drawText(box, theme.CENTRE, f"{seconds} s".replace("-", "−") if seconds else "cue")
        if not average["n_trials"]:
            painter.drawText(area, theme.CENTRE, "Waiting for the first whole trial")
            painter.end()
            return
        for value in (-0.75 * limit, 0.0, 0.75 * limit):
            box = QtCore.QRectF(0, y_of(value) - 7, _LEFT_MARGIN_PX - 4, 14)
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
