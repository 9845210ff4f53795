"""Check each electrode's raw signal.

The engine's quality gate sees only the filtered signal, from which mains hum and slow noise are removed.
"""

import math
from collections import deque
from collections.abc import Mapping

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.kernels.preprocess import RAIL_UV
from rtcx.live.status import GOOD, MAINS_HUM, NOISY, Electrode

FLAT_RMS_UV = 0.5
NOISY_RMS_UV = 100.0
HUM_RMS_UV = 25.0
CHECK_S = 2.0
CHECK_INTERVAL_S = 0.5
TRACE_HZ = 250
MAX_TRACES = 32
MAX_VALUES_PER_CALL = 16_000
"""A dense or fast stream is checked a few channels at a time, so that no decision is delayed much."""


def check_electrodes(raw_uv: Floats, sfreq: float) -> list[Electrode]:
    """Return the quality and amplitudes of each channel in (n_channels, n_samples) of raw signal."""
    n = raw_uv.shape[1]
    ramp, taper, hz = np.linspace(-1, 1, n), np.hanning(n), np.fft.rfftfreq(n, 1 / sfreq)
    with np.errstate(all="ignore"):
        trend = raw_uv.mean(axis=1, keepdims=True) + np.outer(raw_uv @ ramp / (ramp @ ramp), ramp)
        power = 2 * np.abs(np.fft.rfft((raw_uv - trend) * taper)) ** 2 / (n * (taper @ taper))
        rms_uv = np.sqrt(power[:, (hz >= 2) & (hz <= 45)].sum(axis=1))
        hum_uv = np.sqrt(np.maximum(*(power[:, np.abs(hz - mains) <= 1].sum(axis=1) for mains in (50, 60))))
        is_constant = np.ptp(raw_uv[:, -round(sfreq) :], axis=1) == 0
    peak_uv = np.abs(raw_uv).max(axis=1, keepdims=True)
    faults = {
        "nan": ~np.isfinite(rms_uv + hum_uv + peak_uv[:, 0]),
        "railed": (peak_uv[:, 0] > RAIL_UV) & (np.mean(np.abs(raw_uv) == peak_uv, axis=1) > 0.05),
        "flat": (rms_uv < FLAT_RMS_UV) | is_constant,
        MAINS_HUM: hum_uv > np.maximum(HUM_RMS_UV, rms_uv / 2),
        NOISY: rms_uv > NOISY_RMS_UV,
    }
    qualities = np.select(list(faults.values()), list(faults), GOOD).tolist()
    return [
        Electrode(quality=quality, rms_uv=None, hum_uv=None)
        if quality == "nan"
        else Electrode(quality=quality, rms_uv=round(rms, 1), hum_uv=round(hum, 1))
        for quality, rms, hum in zip(qualities, rms_uv.tolist(), hum_uv.tolist(), strict=True)
    ]


class ElectrodeMonitor:
    """Check the last few seconds of the montage's channels repeatedly during a run."""

    def __init__(self, rows: Mapping[str, int], sfreq: float) -> None:
        self.latest: dict[str, Electrode] = {}
        """The latest result for each channel. It is empty until every channel has been checked."""
        self._rows, self._sfreq = rows, sfreq
        self._check_samples = max(round(CHECK_S * sfreq), 4)
        self._blocks: deque[Floats] = deque()
        self._n_samples = 0
        self._has_new_samples = False
        self._next_check_at = -math.inf
        self._partial_results: dict[str, Electrode] = {}

    def add(self, raw_uv: Floats) -> None:
        self._blocks.append(raw_uv)
        self._n_samples += raw_uv.shape[1]
        self._has_new_samples = True
        while self._n_samples - self._blocks[0].shape[1] >= self._check_samples:
            self._n_samples -= self._blocks.popleft().shape[1]

    def check(self, now: float) -> bool:
        """Check the next few channels if that is due, and return whether `latest` changed. Call it often."""
        if (
            now < self._next_check_at
            or self._n_samples < self._check_samples
            or not (self._has_new_samples or self._partial_results)
        ):
            return False
        names = list(self._rows)[len(self._partial_results) :][
            : max(MAX_VALUES_PER_CALL // self._check_samples, 1)
        ]
        self._partial_results |= zip(names, check_electrodes(self._recent(names), self._sfreq), strict=True)
        if len(self._partial_results) < len(self._rows):
            return False
        self.latest, self._partial_results = self._partial_results, {}
        self._next_check_at, self._has_new_samples = now + CHECK_INTERVAL_S, False
        return True

    def with_traces(self) -> dict[str, Electrode]:
        """Return `latest`, with the last second of raw signal added for up to `MAX_TRACES` electrodes.

        Bad electrodes get their traces first.
        """
        names = sorted(self.latest, key=lambda name: self.latest[name]["quality"] == GOOD)[:MAX_TRACES]
        last_second = self._recent(names)[:, -round(self._sfreq) :: math.ceil(self._sfreq / TRACE_HZ)]
        last_second = np.nan_to_num(last_second, posinf=0, neginf=0).clip(-1e9, 1e9)
        traces = np.round(last_second - np.median(last_second, axis=1, keepdims=True), 1).tolist()
        return self.latest | {
            name: self.latest[name] | {"trace_uv": trace} for name, trace in zip(names, traces, strict=True)
        }

    def _recent(self, names: list[str]) -> Floats:
        rows = np.array([self._rows[name] for name in names])
        return np.hstack([block[rows, -self._check_samples :] for block in self._blocks])[
            :, -self._check_samples :
        ]
