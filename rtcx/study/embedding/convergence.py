"""The convergence of the singular spectrum as an embedding grows."""

from dataclasses import dataclass

import numpy as np

from rtcx._utils.arrays import Floats


@dataclass(frozen=True, eq=False)
class Convergence:
    """How the singular spectrum changes as the embedding dimension, or the number of vectors, grows."""

    sizes: list[int]
    spectra: Floats
    """The singular values for each size in microvolts, with shape (n_sizes, n_values)."""
    distances: Floats
    """The Euclidean distance from each spectrum to the next, in microvolts: Marzio's E."""
    changes: Floats
    """The distances as fractions of the norm of the next spectrum."""
    tolerance: float

    @property
    def converged(self) -> bool:
        return bool(self.changes[-1] < self.tolerance)

    @property
    def choice(self) -> int:
        """The smallest size after which every change is below the tolerance, or else the largest size."""
        return self.sizes[int(np.flatnonzero(self.changes >= self.tolerance).max(initial=-1)) + 1]
