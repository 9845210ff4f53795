"""The scrolling EEG plot.

Redrawing every channel for each frame would take most of a core. The lines are therefore kept in a pixmap.
Each frame shifts it by whole pixels, and draws only the new samples.
"""

import math
from typing import Any

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtGui

from rtcx._utils.arrays import Bools, Floats
from rtcx._utils.text import printable
from rtcx.ui import theme, wording
from rtcx.ui.dashboard.history import Track, decimate_min_max

LANES_PER_PAGE = 24
_RESCALE_EVERY_S = 2.0
_FIT_SAMPLES = 2000
_LANE_IN_SDS = 6.0
_CLIP_LANES = 1.5
_DEFAULT_COLOUR = "#7f93ab"


class EegLanes(pg.GraphicsWidget):
    """A plot with one lane per channel, and the channel names in the leftmost `gutter` pixels."""

    def __init__(self, gutter: int) -> None:
        super().__init__()
        self.page = 0
        self.fixed_lane_uv: float | None = None
        self.lane_uv = 50.0
        self.quality: dict[str, str] = {}
        self.chosen: dict[str, str] = {}
        """The colour of each channel that is chosen for the measures' plots."""
        self._gutter = gutter
        self._names: tuple[str, ...] = ()
        self._offsets = np.empty(0)
        self._pixmap = QtGui.QPixmap()
        self._drawn_for: tuple[object, ...] = ()
        """The settings with which the pixmap was drawn. If they change, all of it is drawn again."""
        self._edge_px = 0
        self._drawn_until = self._fitted_at = -math.inf
        self._legend = _ChannelLabels(self, gutter)

    def draw(self, track: Track, edge: float, span_s: float, pixel_ratio: float) -> None:
        """Show the `span_s` seconds of the track that end at the time `edge`."""
        lanes = slice(self.page * LANES_PER_PAGE, (self.page + 1) * LANES_PER_PAGE)
        if track.labels[lanes] != self._names:
            self._names = track.labels[lanes]
            self._offsets = np.full(len(self._names), np.inf)
        width = max(round((self.size().width() - self._gutter) * pixel_ratio), 1)
        height = max(round(self.size().height() * pixel_ratio), 1)
        px_per_s = width / span_s
        edge_px = math.floor(edge * px_per_s)
        view = (track, self.page, self.fixed_lane_uv, width, height, span_s, tuple(self.chosen.items()))
        must_redraw = view != self._drawn_for or not 0 <= edge_px - self._edge_px < width
        if self._names and (must_redraw or track.newest - self._fitted_at > _RESCALE_EVERY_S):
            self._fitted_at = track.newest
            must_redraw |= self._fit_scale(
                track.since(track.newest - _RESCALE_EVERY_S * 2)[1][-_FIT_SAMPLES:, lanes]
            )
        if must_redraw:
            self._pixmap = QtGui.QPixmap(width, height)
            self._drawn_for, self._drawn_until = view, edge - span_s
        shift = width if must_redraw else edge_px - self._edge_px
        self._edge_px = edge_px
        self._pixmap.scroll(-shift, 0, self._pixmap.rect())
        painter = QtGui.QPainter(self._pixmap)
        painter.fillRect(width - shift, 0, shift, height, theme.colour(theme.PLOT))
        times, values = track.since(np.nextafter(self._drawn_until, np.inf))
        count = int(np.searchsorted(times, edge_px / px_per_s))
        if count > 1:
            x = times[:count] * px_per_s - (edge_px - width)
            self._draw_lines(painter, x, values[:count, lanes], track.breaks(times[:count]))
            self._drawn_until = float(times[count - 1])
        painter.end()
        self._legend.set_names(self._names, self.quality, self.chosen, self.size().height())
        self.update(self._lanes_rect())

    def paint(self, painter: Any, *_: Any) -> None:
        painter.drawPixmap(self._lanes_rect(), self._pixmap, QtCore.QRectF(self._pixmap.rect()))

    def _lanes_rect(self) -> Any:
        return self.rect().adjusted(self._gutter, 0, 0, 0)

    def _fit_scale(self, recent: Floats) -> bool:
        """Update the scale and each channel's offset. Return whether they changed enough for a redraw."""
        recent = np.nan_to_num(recent, posinf=0, neginf=0)
        spreads = recent.std(axis=0)
        lane_uv = self.fixed_lane_uv or self.lane_uv
        if not self.fixed_lane_uv and spreads.any():
            wanted_uv = _LANE_IN_SDS * float(np.median(spreads[spreads > 0]))
            # Rescale only for a large mismatch, or changes in amplitude would be invisible.
            if not 0.4 < wanted_uv / lane_uv < 2.2:
                lane_uv = _round_step(wanted_uv)
        offsets = np.median(recent, axis=0)
        # Ignore small offsets. A band-passed signal has none, even if the median of a few samples is not 0.
        offsets[np.abs(offsets) < lane_uv / 2] = 0
        if lane_uv == self.lane_uv and np.abs(offsets - self._offsets).max() < lane_uv / 2:
            return False
        self.lane_uv, self._offsets = lane_uv, offsets
        return True

    def _draw_lines(self, painter: Any, x: Floats, values: Floats, breaks: Bools) -> None:
        x, values, breaks = decimate_min_max(x, values, breaks, pixel=1.0)
        lane_px = self._pixmap.height() / (len(self._names) + 1)
        heights = np.clip((values - self._offsets) / self.lane_uv, -_CLIP_LANES, _CLIP_LANES)
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
        y = (np.arange(1, len(self._names) + 1) - heights).T * lane_px
        is_finite = np.isfinite(y)
        joined = np.zeros_like(is_finite)
        joined[:, :-1] = is_finite[:, :-1] & is_finite[:, 1:] & ~breaks
        y[~is_finite] = 0
        colours = np.array([self.chosen.get(name, _DEFAULT_COLOUR) for name in self._names])
        for colour in (_DEFAULT_COLOUR, *self.chosen.values()):
            if count := int((lanes := colours == colour).sum()):
                path = pg.arrayToQPath(
                    np.tile(x, count), y[lanes].ravel(), joined[lanes].ravel(), finiteCheck=False
                )
                painter.setPen(theme.pen(colour))
                painter.drawPath(path)


class _ChannelLabels(pg.GraphicsWidget):
    """The channel names. They are a separate item so that Qt can cache them while the lanes scroll."""

    def __init__(self, parent: Any, width: int) -> None:
        super().__init__(parent)
        self.setCacheMode(self.CacheMode.DeviceCoordinateCache)
        self._width = width
        self._rows: list[tuple[str, str]] = []

    def set_names(
        self, names: tuple[str, ...], quality: dict[str, str], chosen: dict[str, str], height: float
    ) -> None:
        rows = [
            (name, chosen.get(name, theme.DIM))
            if quality.get(name, "good") == "good"
            else (f"× {name}", theme.ORANGE if quality[name] in wording.WARNINGS else theme.VERMILION)
            for name in names
        ]
        if rows != self._rows or height != self.size().height():
            self._rows = rows
            self.resize(self._width, height)
            self.update()

    def paint(self, painter: Any, *_: Any) -> None:
        lane_px = self.size().height() / (len(self._rows) + 1)
        painter.setFont(theme.font(min(max(lane_px - 1, 7), 11)))
        # In a short window there is room for only every second or third name.
        for lane, (name, colour) in list(enumerate(self._rows))[:: math.ceil(7 / max(lane_px, 1))]:
            painter.setPen(theme.colour(colour))
            text = painter.fontMetrics().elidedText(printable(name), theme.ELIDE, self._width - 8)
            painter.drawText(
                QtCore.QRectF(0, (lane + 1) * lane_px - 8, self._width - 6, 16), theme.RIGHT, text
            )


def _round_step(value: float) -> float:
    """Round to the nearest of 1, 2, 5, 10, 20 and so on."""
    decade = 10.0 ** math.floor(math.log10(value))
    return min((step * decade for step in (1, 2, 5, 10)), key=lambda step: abs(math.log(step / value)))
