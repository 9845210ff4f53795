"""Draw cues, detections and faults as vertical lines across all plots, with labels above."""

import functools
from collections.abc import Container, Iterable
from typing import Any, NamedTuple

import pyqtgraph as pg
from pyqtgraph.Qt import QtCore

from rtcx import markers
from rtcx.live.inputs.marker_inlet import Marker
from rtcx.live.status import FALSE_ALARM, HIT, Score
from rtcx.ui import theme, wording

ROW_PX = 16
_MATCH_TOLERANCE_S = 0.05
_CUE_ROW, _ENGINE_ROW = 0, 1
_TOP_RANK, _MIDDLE_RANK, _LOW_RANK = 0, 1, 2
_PEN = theme.Qt.PenStyle


class MarkerStyle(NamedTuple):
    """How a marker is drawn: the priority and row of its label, its line, and its text."""

    rank: int
    """Where labels would overlap, the one with the lowest rank is drawn."""
    row: int
    colour: str
    line_style: Any
    text: str


@functools.lru_cache(maxsize=1024)
def marker_style(label: str, is_announced: bool = False) -> MarkerStyle:
    """Return the style for a marker's label.

    As in Roberts' figures, a left cue is dashed and a right cue solid. `is_announced` says that the label
    also occurs in a task announcement, which makes it the cue of a protocol's own task.
    """
    text = wording.marker_text(label)
    text = text if len(text) <= 40 else text[:39] + "…"
    if wording.is_detection(label):
        return MarkerStyle(_TOP_RANK, _ENGINE_ROW, theme.YELLOW, _PEN.SolidLine, f"▼ {text}")
    if (side := markers.cue_task(label)) or (is_announced and label != markers.IDLE):
        return MarkerStyle(
            _TOP_RANK, _CUE_ROW, theme.GREEN, _PEN.DashLine if side == markers.LEFT else _PEN.SolidLine, text
        )
    if markers.is_engine_marker(label):
        is_fault = not label.startswith(("movement/", markers.SIGNAL_BACK, markers.QUALITY_GOOD, "operator/"))
        return MarkerStyle(
            _MIDDLE_RANK, _ENGINE_ROW, theme.VERMILION if is_fault else theme.DIM, _PEN.DashDotLine, text
        )
    return MarkerStyle(_LOW_RANK, _CUE_ROW, theme.DIM, _PEN.DotLine, text)


def scored_marker_style(marker: Marker, score: Score | None, labels: Container[str] = ()) -> MarkerStyle:
    """Return a marker's style, which for a detection shows whether it was a hit or a false alarm.

    `labels` are those of the other markers. They are searched for an announcement of this marker's task.
    """
    style = marker_style(marker.label, markers.ANNOUNCEMENT + marker.label in labels)
    if not (score and score["detections"] and wording.is_detection(marker.label)):
        return style
    stamp, outcome = min(score["detections"], key=lambda each: abs(each[0] - marker.stamp))
    if abs(stamp - marker.stamp) > _MATCH_TOLERANCE_S:
        return style
    if outcome == FALSE_ALARM:
        return style._replace(colour=theme.PURPLE, line_style=_PEN.DashLine, text=f"× {FALSE_ALARM}")
    return style._replace(text=f"▼ {HIT}") if outcome == HIT else style._replace(text="▽ not scored")


class Marks(pg.GraphicsWidget):
    """An overlay on the plots, with two rows of labels: one for cues, and one for the engine's markers."""

    def __init__(self) -> None:
        super().__init__()
        self.setAcceptedMouseButtons(theme.Qt.MouseButton.NoButton)
        self.shown: list[tuple[int, MarkerStyle]] = []
        self.tasks: list[tuple[float, float]] = []
        """The left and right pixel of each task period."""

    def draw(self, marks: Iterable[Marker], score: Score | None, edge: float, span_s: float) -> None:
        px_per_s = self.size().width() / span_s
        start = edge - span_s
        self.tasks = [
            ((max(begins, start) - start) * px_per_s, (min(ends, edge) - start) * px_per_s)
            for begins, ends in (score["tasks"] if score else ())
            if ends > start and begins < edge
        ]
        # Draw at most one line per pixel column and row, however fast another program sends markers.
        best: dict[tuple[int, int], MarkerStyle] = {}
        marks = list(marks)
        labels = {label for label, _ in marks}
        for label, time in marks:
            if edge - span_s <= time <= edge:
                style = scored_marker_style(Marker(label, time), score, labels)
                place = int((time - edge + span_s) * px_per_s), style.row
                if place not in best or style.rank < best[place].rank:
                    best[place] = style
        self.shown = sorted(((x, style) for (x, _), style in best.items()), key=lambda mark: mark[1].rank)
        self.update()

    def paint(self, painter: Any, *_: Any) -> None:
        painter.setFont(theme.font(11))
        for left, right in self.tasks:
            period = QtCore.QRectF(left, 2 * ROW_PX, right - left, self.size().height() - 2 * ROW_PX)
            painter.fillRect(period, theme.colour(theme.GREEN, theme.TASK_OPACITY))
        for x, style in self.shown:
            painter.setPen(
                theme.pen(style.colour, style.line_style, 0.55 if style.rank == _LOW_RANK else 0.85)
            )
            painter.drawLine(QtCore.QLineF(x, (style.row + 1) * ROW_PX, x, self.size().height()))
        label_boxes: list[Any] = []
        for x, style in self.shown:
            top = style.row * ROW_PX
            width = painter.fontMetrics().horizontalAdvance(style.text) + 6
            box = QtCore.QRectF(min(x + 4, self.size().width() - width), top, width, ROW_PX)
            if not any(box.intersects(other) for other in label_boxes):
                label_boxes.append(box)
                painter.setPen(theme.colour(style.colour))
                painter.fillRect(box, theme.colour(theme.BACKGROUND))
                painter.drawText(box, theme.LEFT, style.text)
