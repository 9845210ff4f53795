"""The stack of plots that share one time axis: EEG, the measures, and p."""

from collections.abc import Sequence

import pyqtgraph as pg
from pyqtgraph.Qt import QtCore

from rtcx.live.status import Status
from rtcx.ui import theme, wording
from rtcx.ui.dashboard.eeg import LANES_PER_PAGE, EegLanes
from rtcx.ui.dashboard.history import History, MeasureColumns
from rtcx.ui.dashboard.marks import ROW_PX, Marks
from rtcx.ui.dashboard.traces import GUTTER_PX, HEADING_ROW_PX, Heading, HopPlot, MeasurePlot, PValuePlot

_MARGIN = 6
_MIN_LANE_PX = 9
_MIN_TRACE_PX = 30
_DETECTOR_SHARE = 0.45
"""The fraction of the height that `traces_that_fit` reserves for the tested measure and its p-value."""


def traces_that_fit(height_px: int, n_channels: int, *, has_detector: bool) -> int:
    """Return how many measures can be plotted legibly together with the EEG and the detector."""
    eeg_px = (min(n_channels, LANES_PER_PAGE) + 1) * _MIN_LANE_PX
    detector_px = int(_DETECTOR_SHARE * height_px) if has_detector else 0
    room_px = height_px - 2 * (_MARGIN + ROW_PX + HEADING_ROW_PX) - eeg_px - detector_px
    return max(room_px // (_MIN_TRACE_PX + HEADING_ROW_PX) + (1 if has_detector else 0), 1)


class Plots(pg.GraphicsView):
    """The EEG on top, then the other measures, and last the tested measure with its p-value."""

    def __init__(self) -> None:
        super().__init__(background=theme.BACKGROUND)
        self.eeg = EegLanes(GUTTER_PX)
        self.measures: dict[str, MeasurePlot] = {}
        self.p_value = PValuePlot()
        self.marks = Marks()
        self._eeg_heading = Heading()
        self._all_plots: dict[str, MeasurePlot] = {}
        self._traces: dict[str, MeasureColumns] = {}
        self._drawn_for: tuple[object, ...] = ()
        self._laid_out_for: tuple[object, ...] = ()
        # Nearly all of the view changes with each frame, so tracking the changed parts is wasted work.
        self.setViewportUpdateMode(self.ViewportUpdateMode.BoundingRectViewportUpdate)
        self.scene().setItemIndexMethod(self.scene().ItemIndexMethod.NoIndex)
        self.marks.setZValue(1)
        for item in (self._eeg_heading, self.eeg, self.marks):
            self.addItem(item)
        self._eeg_heading.setZValue(2)
        self._add(self.p_value)

    def draw(
        self,
        history: History,
        status: Status,
        *,
        edge: float,
        span_s: float,
        measures: Sequence[str],
        chosen: dict[str, str],
    ) -> None:
        """Show the `span_s` seconds that end at the time `edge`. `chosen` maps channels to their colours."""
        self._show_only({name: history.traces[name] for name in measures})
        features, plots = history.features, self._hop_plots()
        shows_p = status.alpha > 0 and status.threshold is None
        view = self.width(), self.height(), span_s, status.alpha, status.threshold, status.measure, *plots
        # A legend wraps according to its values, so the layout is checked again once they are drawn.
        self._lay_out(view, span_s, len(history.signal.labels), status)
        if self._drawn_for != (content := (view, features, features.newest, *chosen)):
            self._drawn_for = content
            self.p_value.draw(features, edge - span_s, status.alpha if shows_p else 0)
            for name, plot in self.measures.items():
                plot.draw(features, edge - span_s, chosen, status.threshold if name == "evidence" else None)
            self._lay_out(view, span_s, len(history.signal.labels), status)
        for each in plots:
            each.slide(edge)
        self.eeg.quality, self.eeg.chosen = wording.current_quality(status), chosen
        self.eeg.draw(history.signal, edge, span_s, self.devicePixelRatioF())
        scale = f"filtered, {history.signal.sfreq:g} Hz, {self.eeg.lane_uv:g} µV between lanes"
        self._eeg_heading.set(
            "SIMULATED EEG" if status.simulated else "EEG", [(None, scale)] if history.signal.labels else []
        )
        self.marks.draw(history.markers, status.score, edge, span_s)

    def _hop_plots(self) -> list[HopPlot]:
        return [*self.measures.values(), self.p_value]

    def _add(self, plot: HopPlot) -> None:
        self.addItem(plot)
        self.addItem(plot.heading)
        # Above the markers' lines, which would strike through its text.
        plot.heading.setZValue(2)

    def _show_only(self, traces: dict[str, MeasureColumns]) -> None:
        """Show a plot for each of these measures, creating it if necessary, and hide the others."""
        if list(traces.items()) == list(self._traces.items()):
            return
        self._traces = traces
        for name in traces.keys() - self._all_plots.keys():
            self._all_plots[name] = MeasurePlot(name)
            self._add(self._all_plots[name])
        # Hide plots instead of deleting them: pyqtgraph's widgets can crash if freed in the wrong order.
        for name, plot in self._all_plots.items():
            plot.trace = traces.get(name, MeasureColumns())
            plot.setVisible(name in traces)
            plot.heading.setVisible(name in traces)
        self.measures = {name: self._all_plots[name] for name in traces}
        self._drawn_for = ()

    def _lay_out(self, view: tuple[object, ...], span_s: float, n_channels: int, status: Status) -> None:
        """Divide the height among the plots. The tested measure and its p-value get the most."""
        width, top = self.width() - 2 * _MARGIN, _MARGIN + 2 * ROW_PX
        has_model = status.threshold is not None
        # Each row is a heading, a plot and the plot's weight in the division of the height.
        rows = [(self._eeg_heading, self.eeg, 4.0)]
        tested = "evidence" if has_model else status.measure if status.alpha else None
        rows += [(plot.heading, plot, 1.0) for name, plot in self.measures.items() if name != tested]
        if plot := self.measures.get(tested or ""):
            rows.append((plot.heading, plot, 8.0 if has_model else 5.0))
        # With a model or no detector, there is no p-value, and its plot shrinks to the time axis.
        rows += [(self.p_value.heading, self.p_value, 3.5 if status.alpha and not has_model else 0.0)]
        headings_px = [heading.height_for(width) if weight else 0 for heading, _, weight in rows]
        if self._laid_out_for == (layout := (view, n_channels, headings_px)):
            return
        self._laid_out_for = layout
        axis_px = int(self.p_value.getAxis("bottom").maximumHeight())
        room = max(self.height() - top - _MARGIN - axis_px - sum(headings_px), 0)
        other_weights = sum(weight for _, _, weight in rows[1:])
        lanes_px = (min(n_channels, LANES_PER_PAGE) + 1) * _MIN_LANE_PX
        eeg_px = max(room * 4 / (4 + other_weights), min(lanes_px, room * 0.38))
        for (heading, plot, weight), heading_px in zip(rows, headings_px, strict=True):
            # With a model, the EEG is the only plot until the first hop names the measures.
            share_px = weight * (room - eeg_px) / other_weights if other_weights else 0
            height = int(eeg_px if plot is self.eeg else share_px)
            if isinstance(plot, HopPlot):
                plot.set_height(height)
            height += axis_px if plot is self.p_value else 0
            heading.setGeometry(QtCore.QRectF(0, top, width, heading_px))
            heading.setVisible(heading_px > 0)
            plot.setGeometry(QtCore.QRectF(0, top + heading_px, width, height))
            top += heading_px + height
        self.marks.setGeometry(QtCore.QRectF(GUTTER_PX, _MARGIN, width - GUTTER_PX, top - axis_px - _MARGIN))
        self.p_value.set_span(span_s)
        for each in self._hop_plots():
            each.setXRange(-span_s, 0, padding=0)
