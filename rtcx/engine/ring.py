"""A preallocated ring buffer of samples."""

import numpy as np

from rtcx._utils.arrays import Floats


class RingBuffer:
    """The last `capacity` samples of each channel, indexed by their position in the whole signal."""

    def __init__(self, n_channels: int, capacity: int) -> None:
        self._samples = np.zeros((n_channels, capacity))
        self._capacity = capacity
        self.written = 0

    def clear(self) -> None:
        self.written = 0

    def write(self, block: Floats) -> None:
        kept = block[:, -self._capacity :]
        self.written += block.shape[1]
        start, first = self._split(self.written, kept.shape[1])
        self._samples[:, start : start + first] = kept[:, :first]
        if first < kept.shape[1]:
            self._samples[:, : kept.shape[1] - first] = kept[:, first:]

    def read(self, end: int, out: Floats) -> Floats:
        """Fill `out` with the samples just before index `end`, and return it."""
        length = out.shape[1]
        if not max(self.written - self._capacity, 0) <= end - length <= end <= self.written:
            raise IndexError(f"samples {end - length} to {end} are not in the buffer")
        start, first = self._split(end, length)
        out[:, :first] = self._samples[:, start : start + first]
        out[:, first:] = self._samples[:, : length - first]
        return out

    def _split(self, end: int, length: int) -> tuple[int, int]:
        """Return where a range of samples starts in the buffer, and how many of them fit before its end."""
        start = (end - length) % self._capacity
        return start, min(length, self._capacity - start)
