"""Colours, fonts and the Qt helpers that all windows share."""

import functools
import gc
import html
import math
import signal
from collections.abc import Callable
from typing import Any

import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets
from pyqtgraph.util.garbage_collector import GarbageCollector

Qt = QtCore.Qt

BACKGROUND = "#0d1117"
PLOT = "#11171f"
PANEL = "#161d27"
RULE = "#2a3441"
DIM = "#8b98a9"
TEXT = "#e6edf3"
# Okabe and Ito's palette, which colour-blind readers can tell apart.
SKY = "#56b4e9"
ORANGE = "#e69f00"
GREEN = "#1fbf94"
YELLOW = "#f0e442"
VERMILION = "#f2701d"
PURPLE = "#cc79a7"
ALERT = "#c62f1e"
TASK_OPACITY = 0.13

LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter
RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
ELIDE = Qt.TextElideMode.ElideMiddle
CENTRE = Qt.AlignmentFlag.AlignCenter

STYLE_SHEET = f"""
QWidget {{ color: {TEXT}; font-size: 12px; }}
#window, QDialog {{ background: {BACKGROUND}; }}
#bar, #side {{ background: {PANEL}; }}
#caption {{ color: {DIM}; font-size: 11px; }}
#name {{ font-size: 19px; font-weight: bold; }}
#reading {{ font-size: 25px; }}
#armed {{ font-size: 22px; }}
#score {{ font-size: 17px; font-weight: bold; }}
#verdict {{ background: {RULE}; font-size: 14px; padding: 6px 14px; }}
#section {{ font-weight: bold; }}
#outage {{ background: {ALERT}; }}
#problem {{ background: {ALERT}; color: white; font-size: 16px; font-weight: bold; padding: 10px 14px; }}
#check {{ background: {RULE}; font-size: 14px; padding: 8px 14px; }}
#caution {{ background: #3a2c0c; color: {ORANGE}; padding: 4px 14px; }}
#progress {{ font-size: 16px; }}
QPushButton, QComboBox {{ background: {RULE}; border: none; border-radius: 4px; padding: 5px 10px; }}
QPushButton:hover, QComboBox:hover {{ background: #384556; }}
QPushButton:checked {{ background: {YELLOW}; color: {BACKGROUND}; }}
QPushButton:disabled {{ background: {PLOT}; color: #566272; }}
QLineEdit {{ padding: 4px; }}
QPushButton::menu-indicator {{ width: 0; }}
QComboBox::drop-down {{ width: 0; border: none; }}
QMenu, QToolTip, QAbstractItemView, QLineEdit {{
    background: {PANEL}; color: {TEXT}; border: 1px solid {RULE};
}}
QMenu::item:selected {{ background: {RULE}; }}
QAbstractItemView {{ selection-background-color: {RULE}; }}
"""


@functools.cache
def application() -> Any:
    """Return the process's QApplication, creating it on first use."""
    app = pg.mkQApp("rtcx")
    app.setStyle("Fusion")
    return app


def font(pixels: float, *, bold: bool = False) -> Any:
    face = QtGui.QFont()
    face.setPixelSize(max(round(pixels), 1))
    face.setBold(bold)
    return face


@functools.cache
def colour(name: str, opacity: float = 1.0) -> Any:
    result = QtGui.QColor(name)
    result.setAlphaF(opacity)
    return result


@functools.cache
def pen(name: str, style: Any = Qt.PenStyle.SolidLine, opacity: float = 1.0) -> Any:
    """Return a pen that is one pixel wide. Qt draws that width many times faster than any other."""
    return pg.mkPen(colour(name, opacity), style=style)


def label(text: str = "", role: str = "", *, shrinks: bool = False) -> Any:
    """Create a label that never interprets its text as HTML.

    `role` selects its rule in STYLE_SHEET. With `shrinks`, a long text cannot widen the window.
    """
    widget = QtWidgets.QLabel()
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setText(text)
    widget.setObjectName(role)
    if shrinks:
        widget.setMinimumWidth(1)
    return widget


def tooltip(text: str) -> str:
    """Escape text for a tooltip, since Qt renders any tooltip that looks like HTML."""
    return f"<nobr>{html.escape(text)}</nobr>"


def tint(widget: Any, text_colour: str, badge: str = "") -> None:
    """Set a label's text colour and, with `badge`, give it a rounded background of that colour.

    Restyling is slow, so nothing is done if the style is unchanged.
    """
    style = f"color: {text_colour};"
    if badge:
        style += f"background: {badge}; border-radius: 4px; padding: 4px 10px; font-weight: bold;"
    if widget.styleSheet() != style:
        widget.setStyleSheet(style)


def run_window(window: Any, step: Callable[[], float | None]) -> None:
    """Run Qt's event loop, and call `step` repeatedly. It returns the seconds until its next call.

    The loop ends when `step` returns None, when the window is closed, or on Ctrl-C.
    """
    app = application()
    timer = QtCore.QTimer(singleShot=True, timerType=Qt.TimerType.PreciseTimer)
    failures: list[Exception] = []

    def tick() -> None:
        try:
            wait_s = step() if window.isVisible() else None
        except Exception as error:
            # Raise it after the loop. An exception in a slot aborts PyQt5, and PySide6 swallows it.
            failures.append(error)
            wait_s = None
        if wait_s is None:
            app.exit()
        else:
            timer.start(math.ceil(wait_s * 1000))

    timer.timeout.connect(tick)
    timer.start(0)
    # Collect garbage only on this thread, because Qt crashes if a widget is freed on another.
    collector = GarbageCollector()
    previous_handler = signal.signal(signal.SIGINT, lambda *_: app.exit())
    try:
        app.exec()
    finally:
        signal.signal(signal.SIGINT, previous_handler)
        timer.stop()
        window.close()
        collector.timer.stop()
        gc.enable()
    if failures:
        raise failures[0]
