"""The dashboard's side panel: the latest readings, the topomap and the last markers."""

import itertools
import math
from collections.abc import Iterable
from typing import Any

from pyqtgraph.Qt import QtWidgets

from rtcx.live.inputs.marker_inlet import Marker
from rtcx.live.status import Score, Status
from rtcx.ui import theme, wording
from rtcx.ui.dashboard.history import History
from rtcx.ui.dashboard.marks import scored_marker_style
from rtcx.ui.dashboard.score_panel import ScorePanel
from rtcx.ui.dashboard.topomap import Topomap

_WIDTH_PX = 380
_MARKER_ROWS = 9
_MARKER_ROW_PX = 19
_ABOVE_MARKERS_PX = 520
"""The height that the readings and a legible topomap take."""
_SCORE_PX = 170
_COUNT_CAVEAT = "The count includes false alarms, which also occur at rest."


class SidePanel(QtWidgets.QFrame):
    """The latest readings, the head map and the last markers."""

    def __init__(self, *, has_controls: bool) -> None:
        super().__init__(objectName="side")
        self.setFixedWidth(_WIDTH_PX)
        # Markers that do not fit are hidden, so they must not set the window's minimum height.
        self.setMinimumHeight(400)
        self.topomap, self.score = Topomap(), ScorePanel()
        self._markers_title = theme.label("Markers", "section")
        gestures = (
            "Click: exclude or include.   Right-click: plot." if has_controls else "Click: plot a channel."
        )
        self.gestures = theme.label(gestures, "caption", shrinks=True)
        self.map_measure = QtWidgets.QComboBox(toolTip="The measure on the head map")
        self.map_measure.setFocusPolicy(theme.Qt.FocusPolicy.NoFocus)
        self.map_measure.setSizeAdjustPolicy(QtWidgets.QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.value, self.p, self.detections = (theme.label("", "reading", shrinks=True) for _ in range(3))
        self.health = theme.label("", "caption", shrinks=True)
        self.health.setWordWrap(True)
        self.link = theme.label("", "caption", shrinks=True)
        self.marker_rows = [
            (theme.label("", "caption"), theme.label(shrinks=True)) for _ in range(_MARKER_ROWS)
        ]
        self._captions = [theme.label("", "caption", shrinks=True) for _ in range(3)]
        self._caveat = theme.label(_COUNT_CAVEAT, "caption", shrinks=True)
        self._map_measures: list[str] = []
        self._lay_out()

    def draw(self, history: History, status: Status, edge: float, chosen: dict[str, str]) -> None:
        measure = status.measure if status.threshold is None else "evidence"
        value = p = None
        if status.state in wording.MEASURING:
            # Prefer the features to the status, which lags a little, so that the readings match the plots.
            value = history.features.latest_of(measure, status.value if measure == status.measure else None)
            p = history.features.latest_of("p", status.p)
        self.value.setText(wording.number(value))
        self.detections.setText(str(status.detections))
        if status.threshold is None:
            self.p.setText(wording.p_value(p))
            criterion = f"p (α = {status.alpha:.3g})"
            highlighted = self.p if p is not None and p < status.alpha else None
        else:
            self.p.setText(wording.number(status.threshold, 3))
            criterion = "Threshold"
            highlighted = self.value if value is not None and value > status.threshold else None
        for reading in (self.value, self.p):
            theme.tint(reading, theme.YELLOW if reading is highlighted else theme.TEXT)
        for caption, text in zip(
            self._captions, (wording.title(measure), criterion, "Detections"), strict=True
        ):
            caption.setText(text)
        # Without a detector, alpha is 0.
        for widget in (self.p, self.detections, *self._captions[1:]):
            widget.setVisible(status.alpha > 0)
        self._caveat.setVisible(status.alpha > 0 and not status.score)
        self.score.draw(status.score)
        self.health.setText(f"Channels: {wording.channel_health(status)}")
        self.link.setText(f"Link: {wording.link(status)}")
        theme.tint(self.link, theme.ORANGE if wording.is_link_poor(status) else theme.DIM)
        self._draw_map(history, status, chosen)
        self._list_markers(reversed(history.markers), status.score, edge)

    def _draw_map(self, history: History, status: Status, chosen: dict[str, str]) -> None:
        measures = [name for name, trace in history.traces.items() if trace.channels]
        if measures != self._map_measures:
            self._map_measures = measures
            self.map_measure.clear()
            for name in measures:
                self.map_measure.addItem(f"{wording.title(name)}  ▾", name)
        self.map_measure.setVisible(bool(measures))
        values = dict.fromkeys(history.signal.labels or wording.current_quality(status), math.nan)
        # While no hops arrive, the last values are out of date, so none are shown.
        if measures and status.state in wording.MEASURING:
            latest = history.features.latest()
            columns = history.traces[self.map_measure.currentData()].channels
            values = {name: float(latest[column]) for name, column in columns.items()}
        self.topomap.set(values, wording.current_quality(status), chosen)

    def _list_markers(self, newest_first: Iterable[Marker], score: Score | None, edge: float) -> None:
        recent = list(itertools.islice(newest_first, 50))
        labels = {label for label, _ in recent}
        # Empty markers clear the rows that are left over.
        latest = itertools.chain(recent, itertools.repeat(Marker("", edge)))
        n_rows = (self.height() - _ABOVE_MARKERS_PX - (_SCORE_PX if score else 0)) // _MARKER_ROW_PX
        n_rows = n_rows if score else max(n_rows, 2)
        self._markers_title.setVisible(n_rows > 0)
        for row, ((age, name), (label, time)) in enumerate(zip(self.marker_rows, latest, strict=False)):
            age.setVisible(row < n_rows)
            name.setVisible(row < n_rows)
            age.setText(f"{wording.duration(max(edge - time, 0))} ago" if label else "")
            style = scored_marker_style(Marker(label, time), score, labels)
            name.setText(style.text)
            theme.tint(name, style.colour)

    def _lay_out(self) -> None:
        readings = QtWidgets.QGridLayout()
        readings.setVerticalSpacing(0)
        for column, reading in enumerate((self.value, self.p, self.detections)):
            readings.addWidget(self._captions[column], 0, column)
            readings.addWidget(reading, 1, column)
            readings.setColumnStretch(column, (5, 4, 3)[column])
        markers = QtWidgets.QGridLayout()
        markers.setVerticalSpacing(3)
        markers.setColumnMinimumWidth(0, 84)
        markers.setColumnStretch(1, 1)
        for row, (age, name) in enumerate(self.marker_rows):
            markers.addWidget(age, row, 0)
            markers.addWidget(name, row, 1)
        panel = QtWidgets.QVBoxLayout(self)
        panel.setContentsMargins(14, 12, 14, 12)
        panel.addLayout(readings)
        panel.addWidget(self._caveat)
        panel.addWidget(self.score, 2)
        panel.addSpacing(4)
        panel.addLayout(_section("Head map", self.map_measure))
        panel.addWidget(self.gestures)
        panel.addWidget(self.topomap, 3)
        panel.addWidget(self.health)
        panel.addWidget(self.link)
        panel.addWidget(self._markers_title)
        panel.addLayout(markers)


def _section(title: str, *controls: Any) -> Any:
    row = QtWidgets.QHBoxLayout()
    row.addWidget(theme.label(title, "section"), 1)
    for control in controls:
        row.addWidget(control)
    return row
