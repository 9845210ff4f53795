"""The plots with one value per hop: the traces of a measure, and the p-value."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtGui

from rtcx._utils.arrays import Bools, Floats
from rtcx._utils.text import printable
from rtcx.ui import theme, wording
from rtcx.ui.dashboard.history import MeasureColumns, Track, decimate_min_max

GUTTER_PX = 58
HEADING_ROW_PX = 19
_LABEL_PX = 13
_SWATCH_PX = 23
MIN_PLOTTED_P = 1e-4
# Each tick is at log10(p). The most important come first, since later ones are dropped if they overlap.
_P_TICKS = [(0.0, "1"), (-4, "≤0.0001"), (-2, "0.01"), (-1, "0.1"), (-3, "0.001")]
_MAX_DOTS = 200
_PEN = theme.Qt.PenStyle
_REGION_COLOURS = (theme.GREEN, theme.PURPLE, theme.YELLOW, theme.VERMILION)
_REGION_STYLES = (_PEN.DashDotLine, _PEN.DashDotDotLine, _PEN.DotLine)


class Line(NamedTuple):
    """One curve of a plot, with its name and its style."""

    name: str
    colour: str
    style: Any
    values: Floats


class Heading(pg.GraphicsWidget):
    """A plot's title and legend, with each line's style, name and latest value. It wraps to fit.

    Its texts are always drawn as plain text.
    """

    def __init__(self) -> None:
        super().__init__()
        self.setCacheMode(self.CacheMode.DeviceCoordinateCache)
        self.title = ""
        self.entries: list[tuple[Any, str]] = []
        self._widths: list[int] = []

    def set(self, title: str, entries: list[tuple[Any, str]]) -> None:
        if (title, entries) != (self.title, self.entries):
            plain, bold = (QtGui.QFontMetrics(theme.font(11, bold=bold)) for bold in (False, True))
            widths = [bold.horizontalAdvance(title)]
            widths += [
                plain.horizontalAdvance(text) + (0 if pen is None else _SWATCH_PX) for pen, text in entries
            ]
            # Entries never narrow, so that changing values do not shift the legend or the plots.
            self._widths = (
                list(map(max, widths, self._widths)) if len(widths) == len(self._widths) else widths
            )
            self.title, self.entries = title, entries
            self.update()

    def boxes(self, width: float) -> list[Any]:
        """Return the rectangles of the title and of each entry, wrapped to this width."""
        boxes, x, y = [], GUTTER_PX, 2
        for each in self._widths:
            if x + each > width and x > GUTTER_PX:
                x, y = GUTTER_PX, y + HEADING_ROW_PX
            boxes.append(QtCore.QRectF(x, y, each + 2, HEADING_ROW_PX - 2))
            x += each + 16
        return boxes

    def height_for(self, width: float) -> int:
        return max((int(box.bottom()) for box in self.boxes(width)), default=HEADING_ROW_PX)

    def paint(self, painter: Any, *_: Any) -> None:
        painter.fillRect(self.rect(), theme.colour(theme.BACKGROUND))
        parts = [(None, self.title), *self.entries]
        for n, (box, (pen, text)) in enumerate(zip(self.boxes(self.size().width()), parts, strict=False)):
            if pen is not None:
                painter.setPen(pen)
                painter.drawLine(QtCore.QLineF(box.left(), box.top() + 9, box.left() + 18, box.top() + 9))
                box.setLeft(box.left() + _SWATCH_PX)
            painter.setFont(theme.font(11, bold=not n))
            painter.setPen(theme.colour(theme.DIM if n else theme.TEXT))
            painter.drawText(box, theme.LEFT, text)


class HopPlot(pg.PlotItem):
    """The base class of the plots against time.

    Time runs from minus the span to 0, so the axes never move. Between hops the curves are only shifted.
    """

    def __init__(self) -> None:
        super().__init__(enableMenu=False)
        self.heading = Heading()
        self.hop_curves: list[Any] = []
        self._origin = 0.0
        self._ticks: list[tuple[float, str]] = []
        self._height_px = 0
        self.layout.setContentsMargins(0, 0, 0, 0)
        self.hideButtons()
        self.hideAxis("bottom")
        self.setMouseEnabled(x=False, y=False)
        self.disableAutoRange()
        self.vb.setBackgroundColor(theme.PLOT)
        for side in ("left", "bottom"):
            axis = self.getAxis(side)
            axis.setStyle(tickFont=theme.font(10), tickLength=3, maxTextLevel=0, maxTickLevel=0)
            axis.setPen(theme.RULE)
            axis.setTextPen(theme.DIM)
            axis.setCacheMode(self.CacheMode.DeviceCoordinateCache)
        self.getAxis("left").setWidth(GUTTER_PX)

    @property
    def pixel_s(self) -> float:
        """The width of one pixel, in seconds."""
        return float(-self.vb.viewRange()[0][0] / max(self.width() - GUTTER_PX, 1))

    def set_height(self, height_px: int) -> None:
        self._height_px = height_px
        self.set_ticks(self._ticks)

    def set_ticks(self, ticks: list[tuple[float, str]]) -> None:
        """Set the y axis's ticks. Where labels would overlap, the earlier one in the list is kept."""
        self._ticks = ticks
        bottom, top = self.vb.viewRange()[1]
        px = self._height_px / (top - bottom)
        shown: list[tuple[float, str]] = []
        for value, text in ticks:
            if self._height_px >= _LABEL_PX and all(abs(value - at) * px >= _LABEL_PX for at, _ in shown):
                shown.append((value, text))
        self.getAxis("left").setTicks([shown])

    def slide(self, edge: float) -> None:
        """Shift the curves so that the time `edge` is at the right end."""
        for curve in self.hop_curves:
            curve.setPos(self._origin - edge, 0)

    def set_lines(self, times: Floats, breaks: Bools, lines: Sequence[Line]) -> list[Any]:
        """Update the curves in place, and return their pens."""
        while len(self.hop_curves) < len(lines):
            self.hop_curves.append(pg.PlotCurveItem(antialias=True))
            self.vb.addItem(self.hop_curves[-1], ignoreBounds=True)
        while len(self.hop_curves) > len(lines):
            self.vb.removeItem(self.hop_curves.pop())
        self._origin = float(times[-1]) if len(times) else 0.0
        values = np.column_stack([line.values for line in lines])
        times, values, breaks = decimate_min_max(times, values, breaks, self.pixel_s)
        gaps = np.flatnonzero(breaks) + 1
        x = np.insert(times, gaps, times[gaps]) - self._origin
        pens = [theme.pen(line.colour, line.style) for line in lines]
        for curve, y, pen in zip(
            self.hop_curves, np.insert(values, gaps, np.nan, axis=0).T, pens, strict=True
        ):
            curve.setData(x, y, pen=pen, connect="finite")
        return pens


class MeasurePlot(HopPlot):
    """The plot of one measure: its value, or its values for the chosen channels and the regions."""

    def __init__(self, measure: str) -> None:
        super().__init__()
        self.trace = MeasureColumns()
        self._measure = measure
        self._range = (0.0, 0.0)
        self.threshold_line = pg.InfiniteLine(angle=0, pen=theme.pen(theme.YELLOW, _PEN.DashLine))
        self.vb.addItem(self.threshold_line, ignoreBounds=True)

    def draw(self, track: Track, start: float, chosen: dict[str, str], threshold: float | None) -> None:
        times, table = track.since(start)
        lines = self._lines(table, chosen)
        pens = self.set_lines(times, track.breaks(times), lines)
        texts = [f"{printable(line.name)} {wording.number(line.values[-1])}".strip() for line in lines]
        entries = list(zip(pens, texts, strict=True))
        values = np.concatenate([line.values for line in lines])
        self.threshold_line.setVisible(threshold is not None)
        if threshold is not None:
            self.threshold_line.setValue(threshold)
            entries.append((self.threshold_line.pen, f"threshold {wording.number(threshold, 3)}"))
            values = np.append(values, [0, threshold])
        self.heading.set(wording.title(self._measure), entries)
        if len(known := values[np.isfinite(values)]):
            self._fit_range(float(known.min()), float(known.max()))

    def _lines(self, table: Floats, chosen: dict[str, str]) -> list[Line]:
        trace = self.trace
        if trace.column is not None:
            return [Line("", theme.TEXT, _PEN.SolidLine, table[:, trace.column])]
        styles = (_PEN.SolidLine, _PEN.DashLine)
        lines = [
            Line(name, colour, style, table[:, trace.channels[name]])
            for (name, colour), style in zip(chosen.items(), styles, strict=False)
            if name in trace.channels
        ]
        region_styles = zip(itertools.cycle(_REGION_COLOURS), itertools.cycle(_REGION_STYLES))
        for (name, column), (colour, style) in zip(trace.regions.items(), region_styles, strict=False):
            lines.append(Line(name, colour, style, table[:, column]))
        if not lines or (len(trace.channels) > len(chosen) and not trace.regions):
            all_channels = table[:, list(trace.channels.values())]
            known = np.isfinite(all_channels)
            with np.errstate(invalid="ignore"):
                mean = all_channels.sum(axis=1, where=known) / known.sum(axis=1)
            lines.append(Line("mean", theme.DIM, _PEN.DotLine, mean))
        return lines

    def _fit_range(self, low: float, high: float) -> None:
        """Rescale the y axis, but only if the values leave its range or fill little of it."""
        spread = max(high - low, abs(high) * 1e-3) or 1.0
        bottom, top = self._range
        if bottom <= low and high <= top and spread > 0.45 * (top - bottom):
            return
        self._range = bottom, top = low - 0.2 * spread, high + 0.2 * spread
        self.setYRange(bottom, top, padding=0)
        digits = 1 - math.floor(math.log10(spread))
        ticks = [round(value, digits) for value in (low + 0.05 * spread, low + 0.95 * spread)]
        form = f".{max(digits, 0)}f" if -4 <= digits <= 5 else ".2g"
        self.set_ticks([(tick, format(tick, form)) for tick in ticks])


class PValuePlot(HopPlot):
    """The plot of p on a log axis, with a line at alpha. It also shows the time axis for all the plots."""

    def __init__(self) -> None:
        super().__init__()
        self.showAxis("bottom")
        self.getAxis("bottom").setHeight(20)
        self.setYRange(math.log10(MIN_PLOTTED_P) - 0.3, 0.4, padding=0)
        self.set_ticks(_P_TICKS)
        self._alpha_pen = theme.pen(theme.YELLOW, _PEN.DashLine)
        self.alpha_line = pg.InfiniteLine(angle=0, pen=self._alpha_pen)
        self._significant_dots = pg.ScatterPlotItem(size=6, pen=None, brush=theme.YELLOW)
        self.vb.addItem(self.alpha_line, ignoreBounds=True)
        self.vb.addItem(self._significant_dots, ignoreBounds=True)

    def set_span(self, span_s: float) -> None:
        step_s = span_s / (6 if span_s % 6 == 0 else 5)
        ticks = [(-ago, f"−{ago:g} s") for ago in np.arange(step_s, span_s, step_s)]
        self.getAxis("bottom").setTicks([ticks])

    def slide(self, edge: float) -> None:
        super().slide(edge)
        self._significant_dots.setPos(self._origin - edge, 0)

    def draw(self, track: Track, start: float, alpha: float) -> None:
        times, table = track.since(start)
        p = table[:, track.labels.index("p")] if "p" in track.labels else np.full(len(times), np.nan)
        log_p = np.log10(np.maximum(p, MIN_PLOTTED_P))
        (pen,) = self.set_lines(times, track.breaks(times), [Line("p", theme.TEXT, _PEN.SolidLine, log_p)])
        below = np.flatnonzero(p < alpha)[-_MAX_DOTS:]
        self._significant_dots.setData(times[below] - self._origin, log_p[below])
        self.alpha_line.setValue(math.log10(max(alpha, MIN_PLOTTED_P)))
        latest = wording.p_value(p[-1] if len(p) else None)
        self.vb.setVisible(alpha > 0)
        self.heading.set("p-value", [(pen, latest), (self._alpha_pen, f"α = {alpha:.3g}")])
