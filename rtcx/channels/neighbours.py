"""The channels that a surface Laplacian subtracts from a channel."""

import math
from collections.abc import Sequence

from rtcx._utils.arrays import Bools
from rtcx.channels.montage import sites
from rtcx.channels.sphere import site_position
from rtcx.errors import listed

N_NEIGHBOURS = 4
NEAR_DEG = 40.0
"""The largest angle to a near neighbour. Adjacent 10-20 sites, such as C3 and Cz, are 36 degrees apart."""


class Neighbourhood:
    """The other channels of a montage, ordered by their distance from the channel at index `centre`.

    Channels with no known position are left out. If the centre itself has none, all others are neighbours.
    """

    def __init__(self, centre: int, labels: Sequence[str]) -> None:
        self.centre, self._labels = centre, labels
        positions = [site_position(site) if site else None for site in sites(labels)]
        others = [index for index in range(len(labels)) if index != centre]
        self._angles_deg: dict[int, float] = {}
        if origin := positions[centre]:
            self._angles_deg = {
                index: _angle_deg(origin, position) for index in others if (position := positions[index])
            }
            # Ties are broken by position, so that the order of the channels does not matter.
            others = sorted(self._angles_deg, key=lambda index: (self._angles_deg[index], positions[index]))
        self._others, self._count = others, N_NEIGHBOURS if origin else len(others)

    def reference(self, good: Bools | None = None) -> list[int]:
        """Return the channels whose mean is subtracted: the four nearest good ones, or fewer if need be."""
        return [index for index in self._others if good is None or good[index]][: self._count]

    @property
    def is_complete(self) -> bool:
        """Whether four neighbours are near enough for a true Laplacian."""
        return sum(angle <= NEAR_DEG for angle in self._angles_deg.values()) >= N_NEIGHBOURS

    def describe(self) -> str:
        """Describe the derived signal, as in `C3 minus the mean of Cz, C4`."""
        centre, names = self._labels[self.centre], [self._labels[index] for index in self.reference()]
        if len(names) > 1:
            return f"{centre} minus the mean of {listed(names)}"
        return f"{centre} minus {names[0]}" if names else f"{centre} as recorded"


def _angle_deg(first: Sequence[float], second: Sequence[float]) -> float:
    """Return the angle between unit vectors, rounded so that mirror-image sites are equally far."""
    return round(math.degrees(2 * math.asin(min(math.dist(first, second) / 2, 1.0))), 6)
