"""Read what a widget really painted."""

import numpy as np
from pyqtgraph.Qt import QtGui


def pixels(pixmap):
    """(height, width, 3) RGB."""
    image = pixmap.toImage().convertToFormat(QtGui.QImage.Format.Format_RGBX8888)
    bits = image.constBits()
    raw = bits.asstring(image.sizeInBytes()) if hasattr(bits, "asstring") else bytes(bits)
    return np.frombuffer(raw, np.uint8).reshape(image.height(), image.width(), 4)[..., :3].astype(int)


def where_coloured(pixmap, colour, tolerance=12):
    return np.abs(pixels(pixmap) - QtGui.QColor(colour).getRgb()[:3]).max(axis=2) <= tolerance


def count_pixels(pixmap, colour):
    return int(where_coloured(pixmap, colour).sum())
