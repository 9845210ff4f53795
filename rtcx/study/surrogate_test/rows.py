"""One row of the surrogate test's table."""

import math
from dataclasses import dataclass

ALPHA = 0.05


@dataclass(frozen=True)
class SurrogateRow:
    """The test of one measure on one channel. `rank` is None if the channel could not be tested."""

    measure: str
    channel: str
    """For a measure of several channels, their names joined by `+`."""
    start_s: float = math.nan
    n_windows: int = 0
    value: float = math.nan
    surrogate_mean: float = math.nan
    surrogate_sd: float = math.nan
    z: float = math.nan
    rank: int | None = None
    p_rank: float = math.nan
    u: float = math.nan
    p_mann_whitney: float = math.nan
    p_mann_whitney_holm: float = math.nan
