"""The view of the unfiltered signal and its spectrum, for judging the electrodes."""

import math

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore

from rtcx._utils.arrays import Floats
from rtcx._utils.text import printable
from rtcx.ui import theme
from rtcx.ui.dashboard.eeg import LANES_PER_PAGE, EegLanes
from rtcx.ui.dashboard.history import Track
from rtcx.ui.dashboard.traces import GUTTER_PX, HEADING_ROW_PX, Heading, HopPlot, Line

SPAN_S = 5.0
SPECTRUM_S = 4.0
SPECTRUM_EVERY_S = 0.5
MAX_HZ = 70.0
"""The upper end of the spectrum, chosen to include both mains frequencies."""
_DECADES = range(-2, 5)
_MARGIN = 6
_UNCHOSEN_COLOUR = "#566272"


def power_spectrum(values_uv: Floats, sfreq: float) -> tuple[Floats, Floats]:
    """Return the frequencies, and each column's power in µV²/Hz, by Welch's method with segments of 1 s."""
    length = min(max(round(sfreq), 4), len(values_uv))
    segments = np.lib.stride_tricks.sliding_window_view(values_uv, length, axis=0)[:: length - length // 2]
    taper = np.hanning(length + 1)[:-1]
    with np.errstate(all="ignore"):
        spectra = np.fft.rfft((segments - segments.mean(axis=2, keepdims=True)) * taper)
        power = 2 * np.mean(np.abs(spectra) ** 2, axis=0).T / (sfreq * (taper @ taper))
    inner = slice(1, (length + 1) // 2)
    return np.asarray(np.fft.rfftfreq(length, 1 / sfreq), dtype=float)[inner], power[inner]


class RawView(pg.GraphicsView):
    """One page of channels: the last seconds of each on the left, and their spectra on the right."""

    def __init__(self) -> None:
        super().__init__(background=theme.BACKGROUND)
        self.eeg, self.spectrum, self._heading = EegLanes(GUTTER_PX), HopPlot(), Heading()
        self.spectrum.showAxis("bottom")
        self.spectrum.setYRange(_DECADES[0] - 0.2, _DECADES[-1] + 0.2, padding=0)
        self.spectrum.set_ticks([(decade, f"{10.0**decade:g}") for decade in _DECADES])
        self._drawn_for: tuple[object, ...] = ()
        for item in (self._heading, self.eeg, self.spectrum.heading, self.spectrum):
            self.addItem(item)

    def draw(self, track: Track, edge: float, quality: dict[str, str], chosen: dict[str, str]) -> None:
        moment = math.floor(track.newest / SPECTRUM_EVERY_S) if track.labels else None
        content = (self.width(), self.height(), track, moment, self.eeg.page, *chosen)
        if content != self._drawn_for:
            self._drawn_for = content
            self._lay_out()
            self._draw_spectrum(track, chosen)
        self.eeg.quality, self.eeg.chosen = quality, chosen
        self.eeg.draw(track, edge, SPAN_S, self.devicePixelRatioF())
        scale = f"last {SPAN_S:g} s, unfiltered, {track.sfreq:g} Hz, {self.eeg.lane_uv:g} µV between lanes"
        self._heading.set("Raw signal", [(None, scale if track.labels else "waiting for samples")])

    def _draw_spectrum(self, track: Track, chosen: dict[str, str]) -> None:
        first = self.eeg.page * LANES_PER_PAGE
        names = dict.fromkeys([*track.labels[first : first + LANES_PER_PAGE], *chosen])
        # The chosen channels are drawn last, on top of the others.
        columns = [
            track.labels.index(name)
            for name in sorted(names, key=chosen.__contains__)
            if name in track.labels
        ]
        # Drop the extra sample that `since` adds, which may date from the last time that this view was open.
        values = track.since(track.newest - SPECTRUM_S)[1][1:][-round(SPECTRUM_S * track.sfreq) :, columns]
        if len(values) < max(track.sfreq, 4):
            return
        hz, power = power_spectrum(values, track.sfreq)
        hz, power = hz[hz <= MAX_HZ], power[hz <= MAX_HZ]
        levels = np.log10(power.clip(10.0 ** _DECADES[0], 10.0 ** _DECADES[-1]))
        lines = [
            Line(name, chosen.get(name, _UNCHOSEN_COLOUR), theme.Qt.PenStyle.SolidLine, level)
            for name, level in zip((track.labels[column] for column in columns), levels.T, strict=True)
        ]
        self.spectrum.setXRange(-hz[-1], 0, padding=0)
        pens = self.spectrum.set_lines(hz, np.zeros(len(hz) - 1, dtype=bool), lines)
        ticks = [(tick - hz[-1], f"{tick} Hz") for tick in range(10, int(hz[-1]) - 2, 10)]
        self.spectrum.getAxis("bottom").setTicks([ticks])
        named = [
            (pen, printable(line.name)) for pen, line in zip(pens, lines, strict=True) if line.name in chosen
        ]
        self.spectrum.heading.set("Spectrum, µV²/Hz", named)

    def _lay_out(self) -> None:
        middle, top = 0.56 * self.width(), _MARGIN + HEADING_ROW_PX
        height = self.height() - top - _MARGIN
        parts = (
            (self._heading, self.eeg, 0, middle),
            (self.spectrum.heading, self.spectrum, middle, self.width() - middle - 2 * _MARGIN),
        )
        for heading, plot, left, width in parts:
            heading.setGeometry(QtCore.QRectF(left, _MARGIN, width, HEADING_ROW_PX))
            plot.setGeometry(QtCore.QRectF(left, top, width, height))
        self.spectrum.set_height(height)
