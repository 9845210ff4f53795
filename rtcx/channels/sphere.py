"""The sites of the 10-05 system on a spherical head, computed from their names."""

import functools
import math
import re

import numpy as np

from rtcx._utils.arrays import Floats

STEP_DEG = 9
"""One step of the 10-05 system: 5% of the arc from the nasion to the inion."""

# The rows that cross the head, from front to back. Each meets the midline one step behind the last.
_ROWS = ("AFp", "AF", "AFF", "F", "FFC", "FC", "FCC", "C", "CCP", "CP", "CPP", "P", "PPO", "PO", "POO")
# From column 7 outwards, these rows have a T in place of each C.
_TEMPORAL_ROWS = {row.replace("C", "T"): row for row in _ROWS if "C" in row}
# The short rows at the front and back, each with the steps from Cz to its midline site (positive forwards).
_END_ROWS = {"N": 10, "NFp": 9, "Fp": 8, "O": -8, "OI": -9, "I": -10}
# Sites numbered 7 and 8 are on the ring through Fpz, T7 and Oz, which is this many steps from Cz.
_RING = 8
_NAME = re.compile(r"([A-Zp]+)(?:z|([1-9]|10)(h?))")


@functools.lru_cache(maxsize=1024)
def site_position(site: str) -> tuple[float, float, float] | None:
    """Return the unit vector of a site such as `FC3`, or None if the 10-05 system has no such site.

    x points to the right ear, y to the nose and z to Cz.
    """
    if not (parts := _NAME.fullmatch(site)):
        return None
    row, number = parts[1], int(parts[2] or 0)
    # Steps from the midline: 1h is one, 1 is two, 3h is three, and so on.
    column = number + number % 2 - bool(parts[3])
    if row in _END_ROWS and column <= 2:
        steps = _END_ROWS[row]
        point = _point(abs(steps), column if steps > 0 else 20 - column)
    elif (row := _TEMPORAL_ROWS.get(row, row)) in _ROWS:
        forward = _ROWS.index("C") - _ROWS.index(row)
        point = _point(column, 10 - forward) if column >= _RING else _along_row(forward, column / _RING)
    else:
        return None
    x, y, z = point.tolist()
    return (-x if number % 2 else x), y, z


def _point(from_top: int, from_nose: int) -> Floats:
    """Return the point on the right side at these numbers of steps down from Cz and round from the nose."""
    polar, azimuth = math.radians(STEP_DEG * from_top), math.radians(STEP_DEG * from_nose)
    return np.array(
        [math.sin(polar) * math.sin(azimuth), math.sin(polar) * math.cos(azimuth), math.cos(polar)]
    )


def _along_row(forward: int, fraction: float) -> Floats:
    """Return the point that is this fraction of the way from a row's midline site to its site on the ring.

    A row is an arc of the circle through its midline site and its two sites on the ring.
    """
    middle, end = _point(forward, 0), _point(_RING, 10 - forward)
    right = np.array([1.0, 0.0, 0.0])
    up = middle - end + end[0] * right
    height = float(np.linalg.norm(up))
    # The arc's height and half its chord give its angle and its radius.
    angle = 2 * math.atan2(height, end[0])
    radius, turn = end[0] / math.sin(angle), fraction * angle
    point: Floats = middle + radius * (math.sin(turn) * right - (1 - math.cos(turn)) * up / height)
    return point
