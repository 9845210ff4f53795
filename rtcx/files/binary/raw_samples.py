"""Read a file of raw samples, stored either sample by sample (multiplexed) or channel by channel."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtcx._utils.arrays import Floats
from rtcx.errors import InputError, warn
from rtcx.files.reader_types import pick_columns

_MAX_SAMPLES = 10**11


@dataclass(frozen=True)
class FlatFile:
    """The location and the layout of raw samples in a file."""

    path: Path
    dtype: np.dtype[Any]
    n_channels: int
    n_samples: int
    is_multiplexed: bool
    offset: int

    @classmethod
    def checked(
        cls,
        path: Path,
        dtype: np.dtype[Any],
        n_channels: int,
        claimed: int | None,
        is_multiplexed: bool,
        offset: int = 0,
        trailer: int = 0,
    ) -> "FlatFile":
        """Describe the samples that the file really holds, given the number `claimed` by its header.

        A truncated file gets a warning if it is multiplexed, and is refused otherwise. `offset` and `trailer`
        are the bytes before and after the samples.
        """
        present, spare = divmod(max(path.stat().st_size - offset - trailer, 0), n_channels * dtype.itemsize)
        if claimed is not None and claimed > _MAX_SAMPLES:
            raise InputError(f"Its header claims {claimed} samples, and it holds {present}. Export it again.")
        # If the header gives no count, only an incomplete last sample shows that the file is truncated.
        if present < claimed if claimed else spare:
            if not is_multiplexed:
                raise InputError(
                    f"{path.name} is cut short, and holds one channel after another, so the last channels "
                    "are missing. Copy or export it again."
                )
            of_claimed = f" of {claimed}" if claimed else ""
            warn(f"{path.name} is cut short: it holds {present} whole samples{of_claimed}. Reading those.")
        return cls(path, dtype, n_channels, min(present, claimed or present), is_multiplexed, offset)

    def read(self, picks: Sequence[int], start: int, stop: int) -> Floats:
        n = stop - start
        if self.is_multiplexed:
            return pick_columns(self.rows(start, stop), picks, 0, n)
        return np.array([self._values(pick * self.n_samples + start, n) for pick in picks], dtype=np.float64)

    def rows(self, start: int, stop: int) -> NDArray[Any]:
        """Return samples of a multiplexed file in their stored type, as (n_samples, n_channels)."""
        width = self.n_channels
        return self._values(start * width, (stop - start) * width).reshape(-1, width)

    def _values(self, first: int, count: int) -> NDArray[Any]:
        size = self.dtype.itemsize
        return np.frombuffer(read_bytes(self.path, self.offset + first * size, count * size), self.dtype)


def read_bytes(path: Path, position: int, count: int) -> bytes:
    """Read a range of bytes. The file is not memory-mapped, since mapped pages count as used memory."""
    with path.open("rb") as file:
        file.seek(position)
        raw = file.read(count)
    if len(raw) < count:
        raise InputError(f"{path.name} shrank while it was being read. Run again when it is complete.")
    return raw
