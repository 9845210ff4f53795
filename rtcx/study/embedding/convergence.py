"""The convergence of the singular spectrum as an embedding grows."""

from dataclasses import dataclass

import numpy as np

from rtcx._utils.arrays import Floats


@dataclass(frozen=True, eq=False)
class Convergence:
    """How the singular spectrum changes as one size grows."""

    sizes: list[int]
    spectra: Floats
    """(len(sizes), n) in microvolts."""
    distances: Floats
    """The Euclidean distance from each spectrum to the next, in microvolts: Marzio's E."""
    changes: Floats
    """The same, as a share of the next spectrum's length."""
    tolerance: float

    @property
    def converged(self) -> bool:
        return bool(self.changes[-1] < self.tolerance)

    @property
    def choice(self) -> int:
        """The size from which every step changes the spectrum by less than the tolerance, or the largest."""
        return self.sizes[int(np.flatnonzero(self.changes >= self.tolerance).max(initial=-1)) + 1]
