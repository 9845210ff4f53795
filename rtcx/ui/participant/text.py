"""Draw plain text of any length and in any script so that it fits a box."""

import unicodedata
from typing import Any

from pyqtgraph.Qt import QtCore, QtGui

from rtcx.ui import theme

_SHRINK = 0.9


def write(painter: Any, text: str, box: Any, unit: float, size: float, colour: str) -> float:
    """Draw text centred in a box, wrapping and shrinking it to fit. Return the y of its top edge.

    `box`, `size` and the result are in units of `unit` pixels.
    """
    if not text:
        return float(box.center().y())
    area = QtGui.QTransform.fromScale(unit, unit).mapRect(box)
    option = QtGui.QTextOption(theme.Qt.AlignmentFlag.AlignCenter)
    option.setWrapMode(QtGui.QTextOption.WrapMode.WrapAtWordBoundaryOrAnywhere)
    directions = theme.Qt.LayoutDirection
    option.setTextDirection(directions.RightToLeft if _is_right_to_left(text) else directions.LeftToRight)
    pixels = size * unit
    while True:
        painter.setFont(theme.font(pixels))
        height = painter.boundingRect(QtCore.QRectF(0, 0, area.width(), 1e6), text, option).height()
        if height <= area.height() or pixels <= 1:
            break
        pixels *= _SHRINK
    painter.setPen(theme.colour(colour))
    painter.drawText(area, text, option)
    return float(box.center().y() - height / unit / 2)


def _is_right_to_left(text: str) -> bool:
    """Return whether most of the letters are written from right to left.

    The first letter is not enough, since an Arabic or Hebrew sentence may begin with a word such as EEG.
    """
    classes = [unicodedata.bidirectional(char) for char in text]
    return classes.count("R") + classes.count("AL") > classes.count("L")
