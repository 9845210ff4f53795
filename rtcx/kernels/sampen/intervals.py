"""Integer sort keys for the tolerance intervals of sample entropy, with one series in each SIMD lane.

A sample's interval opens at its value and closes one tolerance higher, so two samples match if their
intervals overlap. Each end of an interval is encoded as one integer key. From the most significant bits down,
the key holds the quantised value (the level), a bit that is set for a closing, and the sample's time index.
The time index is below `size`, a power of two. Arrays of keys have the shape (position, lane).
"""

import numpy as np

from rtcx.kernels.jit import subkernel
from rtcx.kernels.lanes import LANES, any_lane, broadcast, lane_max, lane_min
from rtcx.kernels.pointers import Pointer, vectors

MAX_KEY = 2**31 - 1
NEAR = 4
"""Keys that differ by more than NEAR * size are at least two levels apart, so their order is certain."""


@subkernel()
def write_openings(x: Pointer, n: int, tolerance: float, size: int, keys: Pointer) -> int:
    """Write the opening keys into the first lane of `keys`, and return the offset to the closing keys.

    Every closing key is below MAX_KEY. If x is flat or the tolerance is NaN, nothing is written and the
    result is 0.
    """
    lows = highs = broadcast(x[0], LANES)
    t = 0
    while t < n:
        whole = t + LANES <= n
        samples = vectors(x)[t // LANES] if whole else broadcast(x[t], LANES)
        lows, highs, t = min(lows, samples), max(highs, samples), t + (LANES if whole else 1)
    low = lane_min(lows)
    span = lane_max(highs) - low
    if not (span > 0 and tolerance >= 0):
        return 0
    reach, unit = tolerance if tolerance < 2 * span else 2 * span, 2 * size
    gain = (MAX_KEY // unit - 4) / (span + reach)
    # If the scale is near the limits of a float, all ends get the same level. Every pair is then a close
    # call, and is compared directly.
    in_range = 1e-300 < gain < 1e300
    for t in range(n):
        keys[t * LANES] = np.int32((x[t] - low) * gain) * unit + t if in_range else t
    return int(reach * gain + 0.5) * unit + size if in_range else size


@subkernel()
def find_close_calls(ends: Pointer, n_ends: int, size: int, places: Pointer) -> int:
    """Fill `places` with the positions of close calls in any lane, and return their number.

    A close call is an opening next to a closing, in either order, with keys that differ by at most
    NEAR * size.
    """
    rows, count = vectors(ends), 0
    for place in range(1, n_ends):
        one, other = rows[place - 1], rows[place]
        if any_lane((other - one <= NEAR * size) & ((one ^ other) & size > 0)):
            places[count] = place
            count += 1
    return count
