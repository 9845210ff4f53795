"""Cues, detections and faults: lines across all the plots, labelled above them."""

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
_SAME_DETECTION_S = 0.05
_PEN = theme.Qt.PenStyle


class Look(NamedTuple):
    rank: int
    """Where labels would overlap, the lowest rank is written."""
    row: int
    colour: str
    style: Any
    text: str


@functools.lru_cache(maxsize=1024)
def look_of(label: str, is_announced: bool = False) -> Look:
    """As in Roberts' figures, a left cue is dashed and a right cue solid. An announced task is a cue too."""
    text = wording.marker_text(label)
    text = text if len(text) <= 40 else text[:39] + "…"
    if wording.is_detection(label):
        return Look(0, 1, theme.YELLOW, _PEN.SolidLine, f"▼ {text}")
    if (side := markers.cue_task(label)) or (is_announced and label != markers.IDLE):
        return Look(0, 0, theme.GREEN, _PEN.DashLine if side == markers.LEFT else _PEN.SolidLine, text)
    if markers.is_engine_marker(label):
        is_fault = not label.startswith(("movement/", markers.SIGNAL_BACK, markers.QUALITY_GOOD, "operator/"))
        return Look(1, 1, theme.VERMILION if is_fault else theme.DIM, _PEN.DashDotLine, text)
    return Look(2, 0, theme.DIM, _PEN.DotLine, text)


def scored_look(marker: Marker, score: Score | None, labels: Container[str] = ()) -> Look:
    """Return a marker's look, which for a detection says whether it was a hit or a false alarm.

    `labels` are those of the other markers, among which a protocol's own task has its announcement.
    """
    look = look_of(marker.label, markers.ANNOUNCEMENT + marker.label in labels)
    if not (score and score["detections"] and wording.is_detection(marker.label)):
        return look
    stamp, outcome = min(score["detections"], key=lambda each: abs(each[0] - marker.stamp))
    if abs(stamp - marker.stamp) > _SAME_DETECTION_S:
        return look
    if outcome == FALSE_ALARM:
        return look._replace(colour=theme.PURPLE, style=_PEN.DashLine, text=f"× {FALSE_ALARM}")
    return look._replace(text=f"▼ {HIT}") if outcome == HIT else look._replace(text="▽ not scored")


class Marks(pg.GraphicsWidget):
    """Lies over the plots, with two rows on top: cues, then what the engine says."""

    def __init__(self) -> None:
        super().__init__()
        self.setAcceptedMouseButtons(theme.Qt.MouseButton.NoButton)
        self.shown: list[tuple[int, Look]] = []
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
        # One line a pixel column and row, however fast another program sends markers.
        best: dict[tuple[int, int], Look] = {}
        marks = list(marks)
        labels = {label for label, _ in marks}
        for label, time in marks:
            if edge - span_s <= time <= edge:
                look = scored_look(Marker(label, time), score, labels)
                place = int((time - edge + span_s) * px_per_s), look.row
                if place not in best or look.rank < best[place].rank:
                    best[place] = look
        self.shown = sorted(((x, look) for (x, _), look in best.items()), key=lambda mark: mark[1].rank)
        self.update()

    def paint(self, painter: Any, *_: Any) -> None:
        painter.setFont(theme.font(11))
        for left, right in self.tasks:
            period = QtCore.QRectF(left, 2 * ROW_PX, right - left, self.size().height() - 2 * ROW_PX)
            painter.fillRect(period, theme.colour(theme.GREEN, theme.TASK_OPACITY))
        for x, look in self.shown:
            painter.setPen(theme.pen(look.colour, look.style, 0.55 if look.rank == 2 else 0.85))
            painter.drawLine(QtCore.QLineF(x, (look.row + 1) * ROW_PX, x, self.size().height()))
        written: list[Any] = []
        for x, look in self.shown:
            top = look.row * ROW_PX
            width = painter.fontMetrics().horizontalAdvance(look.text) + 6
            box = QtCore.QRectF(min(x + 4, self.size().width() - width), top, width, ROW_PX)
            if not any(box.intersects(other) for other in written):
                written.append(box)
                painter.setPen(theme.colour(look.colour))
                painter.fillRect(box, theme.colour(theme.BACKGROUND))
                painter.drawText(box, theme.LEFT, look.text)
