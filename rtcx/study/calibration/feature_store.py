"""Storage for the feature vectors of a calibration, which can be too large to keep in memory.

With 22 channels, the features take 5 MB per minute of recording. They are written once and read twice, in
order, so a long recording's features can be kept in a temporary file at little cost.
"""

import contextlib
import tempfile
import weakref
from collections.abc import Iterator
from typing import IO

import numpy as np
from numpy.typing import NDArray

from rtcx._utils.arrays import Floats, Ints

MAX_BYTES_IN_MEMORY = 200_000_000
ROWS_PER_BLOCK = 128

Singles = NDArray[np.float32]


class FeatureStore:
    """A table of feature vectors in single precision, which moves to a temporary file once it is large."""

    def __init__(self, n_features: int) -> None:
        self.n_features, self.n_rows = n_features, 0
        self._file = tempfile.SpooledTemporaryFile(MAX_BYTES_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, _discard, self._file)

    def append(self, row: Singles) -> None:
        """Add a row. All rows must be added before any is read."""
        try:
            self._file.write(row.data)
            self._file.flush()
        except OSError as error:
            raise OSError(
                f"Calibration on long recordings needs up to 1 GB of temporary space, and could not write "
                f"there ({error.strerror}). Free some space, or set TMPDIR to another folder."
            ) from None
        self.n_rows += 1

    def read(self, start: int, stop: int) -> Singles:
        """Return rows `start` to `stop` as (n_rows, n_features)."""
        rows = np.empty((stop - start, self.n_features), np.float32)
        self._file.seek(start * self.n_features * rows.itemsize)
        self._file.readinto(rows.data)
        return rows


def _discard(file: IO[bytes]) -> None:
    # If the disk is full, closing fails too, because it tries again to write the last row.
    with contextlib.suppress(OSError):
        file.close()


class CentredFeatures:
    """The feature vectors of one recording's steps, minus their mean, as consecutive rows of a store."""

    def __init__(self, store: FeatureStore) -> None:
        self._store, self._start = store, store.n_rows
        self._n_rows = self._n_averaged = 0
        self._sum = np.zeros(store.n_features)

    def append(self, features: Floats, *, is_burst: bool) -> None:
        """Add the features of the next step. A step in a burst is stored, but left out of the mean."""
        self._store.append(row := features.astype(np.float32))
        self._n_rows += 1
        if not is_burst:
            self._sum += row
            self._n_averaged += 1

    def rows(self, indices: Ints) -> Singles:
        """Return the features of the steps with these indices, as (len(indices), n_features)."""
        rows = np.empty((len(indices), self._store.n_features), np.float32)
        for row, index in zip(rows, (self._start + indices).tolist(), strict=True):
            row[:] = self._store.read(index, index + 1)
        return self._centre(rows)

    def blocks(self) -> Iterator[Singles]:
        """Yield the features of all the steps in order, a few rows at a time."""
        stop = self._start + self._n_rows
        for start in range(self._start, stop, ROWS_PER_BLOCK):
            yield self._centre(self._store.read(start, min(start + ROWS_PER_BLOCK, stop)))

    def _centre(self, rows: Singles) -> Singles:
        # The first step is never a burst, so the count is not zero.
        rows -= self._sum / self._n_averaged
        return rows
