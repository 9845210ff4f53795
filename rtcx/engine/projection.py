"""Project a channel's delay embedding onto some of its independent components, as a causal filter.

Projecting every delay vector of m samples gives m estimates of each sample. Their mean is a fixed linear
function of that sample and the m - 1 samples on either side. It is therefore an FIR filter with 2m - 1 taps
and a delay of m - 1 samples.
"""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from rtcx._utils.arrays import Floats
from rtcx._utils.storage import read_json, write_atomically
from rtcx.channels.montage import find
from rtcx.config import Config, Positive, Settings
from rtcx.errors import InputError, warn
from rtcx.kernels.fir import convolve_rows

FORMAT = "rtcx-projection"
VERSION = 1
MAX_M = 400
MAX_BYTES = 20_000_000
_MAX_GAIN = 1e6
_REMEDY = "Give the JSON file that `rtcx embed FILE --ica` saved."


class _Stored(Settings):
    """The content of a projection file."""

    format: Literal["rtcx-projection"]
    version: Literal[1]
    sfreq: Positive
    channel: str
    cutoff_hz: Positive
    unmixing: list[list[float]] = Field(min_length=1, max_length=MAX_M)
    mixing: list[list[float]] = Field(min_length=1, max_length=MAX_M)

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        m, n_sources = len(self.mixing), len(self.unmixing)
        if {len(row) for row in self.unmixing} != {m} or {len(row) for row in self.mixing} != {n_sources}:
            raise ValueError("unmixing must have the shape (sources, m), and mixing (m, sources)")
        return self


class ProjectionStage:
    """Apply a projection's filter to (n_channels, n) blocks, with the same result for any chunking."""

    def __init__(self, taps: Floats) -> None:
        self._taps = taps
        self._history: Floats | None = None
        self.delay_samples = len(taps) // 2

    def push(self, block: Floats) -> Floats:
        if not block.size:
            return block
        if self._history is None:
            # Pad the start with the first sample, so that the filter does not see a step from zero.
            self._history = np.repeat(block[:, :1], len(self._taps) - 1, axis=1)
        samples = np.ascontiguousarray(np.concatenate((self._history, block), axis=1))
        self._history = samples[:, block.shape[1] :].copy()
        return convolve_rows(samples, self._taps)

    def reset(self) -> None:
        self._history = None


@dataclass(frozen=True, eq=False)
class Projection:
    """A filter that keeps the independent components chosen by `rtcx embed --ica`.

    A run applies it to every channel before computing the measures.
    """

    sfreq: float
    channel: str
    """The channel that the projection was fitted on."""
    cutoff_hz: float
    """The kept components had most of their power below this frequency."""
    unmixing: Floats
    """(n_sources, m): maps a delay vector, oldest sample first, to the kept components."""
    mixing: Floats
    """(m, n_sources): maps the kept components back to a delay vector."""

    @property
    def taps(self) -> Floats:
        """The impulse response: 2m - 1 values."""
        matrix = self.mixing @ self.unmixing
        m = len(matrix)
        return np.array([np.trace(matrix, offset) / m for offset in range(m - 1, -m, -1)])

    def start(self, config: Config, channels: Sequence[str]) -> ProjectionStage:
        """Create the filter for a run with this config and these channels."""
        if config.signal.sfreq != self.sfreq:
            raise InputError(
                f"The projection was fitted at {self.sfreq:g} Hz, but signal.sfreq is "
                f"{config.signal.sfreq:g} Hz. Give `rtcx embed --ica` and this run the same --config."
            )
        if not find(self.channel, channels):
            warn(
                f"The projection was fitted on {self.channel}, which is not in this montage. "
                "It is applied to every channel all the same."
            )
        return ProjectionStage(self.taps)

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "version": VERSION,
            "sfreq": self.sfreq,
            "channel": self.channel,
            "cutoff_hz": self.cutoff_hz,
            "unmixing": self.unmixing.tolist(),
            "mixing": self.mixing.tolist(),
        }

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Projection:
        if not isinstance(values, Mapping) or values.get("format") != FORMAT:
            raise InputError("It is not a projection. Make one with `rtcx embed FILE --ica`.")
        if values.get("version") != VERSION:
            raise InputError(
                f"This rtcx reads projections of version {VERSION}, not {values.get('version')!r:.20}. "
                "Upgrade rtcx, or fit it again with `rtcx embed FILE --ica`."
            )
        stored = _Stored.checked(values)
        unmixing, mixing = np.array(stored.unmixing), np.array(stored.mixing)
        projection = cls(stored.sfreq, stored.channel, stored.cutoff_hz, unmixing, mixing)
        with np.errstate(all="ignore"):
            if not 0 < np.abs(projection.taps).sum() < _MAX_GAIN:
                raise InputError("Its matrices are damaged. Fit it again with `rtcx embed FILE --ica`.")
        return projection

    def save(self, path: str | Path) -> None:
        """Write the projection to a JSON file atomically."""
        write_atomically(Path(path), json.dumps(self.to_dict()) + "\n")

    @classmethod
    def load(cls, path: str | Path) -> Projection:
        """Load a projection from a file that was written by `rtcx embed --ica` or by `save`."""
        try:
            return cls.from_dict(read_json(Path(path), MAX_BYTES, _REMEDY))
        except InputError as error:
            raise InputError(f"Projection {Path(path).name}: {error}") from None
