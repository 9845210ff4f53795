"""Find the independent sources of a channel's embedding, and project onto the slow ones (Marzio 1999)."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtcx._utils.arrays import Bools, Floats
from rtcx._utils.progress import Progress
from rtcx.config import Config
from rtcx.engine.projection import Projection
from rtcx.errors import InputError, warn
from rtcx.files.recording import Recording
from rtcx.files.write import write_tsv
from rtcx.study.core.segments import clean_segments, delay_vectors

MAX_VECTORS = 15_000
MIN_VECTORS_PER_SOURCE = 10
ROUNDS, ITERATIONS_PER_ROUND = 10, 20
HIGH_PASS_HZ = 0.5
# Directions with less variance than this contain only stopband leakage, which whitening would amplify.
MIN_RELATIVE_VARIANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Sources:
    """The independent sources of an embedding, and the projection onto those that are kept."""

    projection: Projection
    frequencies_hz: Floats
    signal_power: Floats
    """The channel's power spectrum in µV²/Hz, with shape (n_frequencies,)."""
    source_power: Floats
    """The spectra, with shape (n_sources, n_frequencies). Each sums to 1. Sorted by median frequency."""
    slow_shares: Floats
    """The fraction of each source's power that is below the cutoff."""
    kept: Bools
    converged: bool

    @property
    def gain(self) -> Floats:
        """The projection's gain at each frequency."""
        return np.abs(np.fft.rfft(self.projection.taps, 2 * len(self.frequencies_hz) - 2))

    def describe(self) -> str:
        delay_s = (len(self.projection.mixing) - 1) / self.projection.sfreq
        slow = self.frequencies_hz < self.projection.cutoff_hz
        below, above = (np.average(self.gain[at] ** 2, weights=self.signal_power[at]) for at in (slow, ~slow))
        return (
            f"ICA keeps {self.kept.sum()} of {len(self.kept)} sources: {below:.0%} of the power below "
            f"{self.projection.cutoff_hz:g} Hz, and {above:.0%} of the power above it. "
            f"It delays a run by {delay_s:.2f} s."
        )

    def write(self, table: Path, projection: Path) -> list[Path]:
        peaks_hz = self.frequencies_hz[self.source_power.argmax(axis=1)]
        rows = zip(range(1, len(peaks_hz) + 1), peaks_hz, self.slow_shares, self.kept, strict=True)
        write_tsv(table, ("source", "peak_hz", "share_below_cutoff", "kept"), rows)
        self.projection.save(projection)
        return [table, projection]


def separate(
    recording: Recording,
    config: Config,
    channel: str,
    m: int,
    cutoff_hz: float,
    seed: int,
    progress: Progress,
) -> Sources:
    """Split a channel's embedding into sources with FastICA, and keep those below the cutoff.

    The signal is at the config's rate but is not band-pass filtered to the config's band, because ICA can
    only separate noise that is still present.
    """
    sfreq, band_hz = config.signal.sfreq, config.signal.band_hz
    wide = config.replace(signal={"band_hz": (min(HIGH_PASS_HZ, sfreq / 100), 0.495 * sfreq)})
    segments = [each for each in clean_segments(recording, wide, channel) if len(each) >= 4 * m]
    if sum(len(each) - m + 1 for each in segments) < MIN_VECTORS_PER_SOURCE * m:
        raise InputError(
            f"ICA of {m} sources needs {(MIN_VECTORS_PER_SOURCE + 1) * m / sfreq:.0f} s of clean signal. "
            "Give a longer recording, or a smaller --m."
        )
    unmixing, mixing, converged = _fast_ica(delay_vectors(segments, m, MAX_VECTORS), seed, progress)
    frequencies_hz, signal_power = _power_spectrum(segments, 4 * m, sfreq)
    power = np.abs(np.fft.rfft(unmixing, 4 * m)) ** 2 * signal_power
    power /= power.sum(axis=1, keepdims=True)
    # Sort the sources by their median frequency.
    order = np.argsort((power.cumsum(axis=1) < 0.5).sum(axis=1), kind="stable")
    slow_shares = power[order][:, frequencies_hz < cutoff_hz].sum(axis=1)
    kept = slow_shares > 0.5
    if not kept.any():
        raise InputError(f"No source has most of its power below {cutoff_hz:g} Hz. Raise --cutoff.")
    if not converged:
        warn(
            f"FastICA had not converged after {ROUNDS * ITERATIONS_PER_ROUND} iterations, as is usual when "
            "sources are nearly Gaussian. Judge the projection by its gain, in the report."
        )
    if kept.all():
        warn(f"Every source lies below {cutoff_hz:g} Hz, so the projection removes almost nothing.")
    elif band_hz and band_hz[1] <= cutoff_hz:
        warn(
            f"This config's band ends at {band_hz[1]:g} Hz, so the projection has little left to remove. "
            "For Marzio's wide band, fit and run with --config vigilance."
        )
    projection = Projection(sfreq, channel, cutoff_hz, unmixing[order[kept]], mixing[:, order[kept]])
    return Sources(projection, frequencies_hz, signal_power, power[order], slow_shares, kept, converged)


def _fast_ica(vectors: Floats, seed: int, progress: Progress) -> tuple[Floats, Floats, bool]:
    """Return the unmixing and mixing matrices, and whether FastICA converged."""
    from sklearn.decomposition import FastICA
    from sklearn.exceptions import ConvergenceWarning

    centred = vectors - vectors.mean(axis=0)
    variances, axes = np.linalg.eigh(centred.T @ centred / len(centred))
    strong = variances > MIN_RELATIVE_VARIANCE * variances[-1]
    axes, scales = axes[:, strong], np.sqrt(variances[strong])
    white = (centred @ (axes / scales)).astype(np.float32)
    rotation = np.random.default_rng(seed).standard_normal((len(scales), len(scales)), np.float32)
    # Run FastICA in short rounds, each continuing from the last, so that progress can be reported.
    for done in range(1, ROUNDS + 1):
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            ica = FastICA(whiten=False, w_init=rotation, max_iter=ITERATIONS_PER_ROUND).fit(white)
        rotation = ica.components_
        progress(done / ROUNDS)
        if converged := ica.n_iter_ < ITERATIONS_PER_ROUND:
            break
    unrotate = np.linalg.inv(rotation.astype(np.float64))
    return rotation @ (axes / scales).T, (axes * scales) @ unrotate, converged


def _power_spectrum(segments: Sequence[Floats], length: int, sfreq: float) -> tuple[Floats, Floats]:
    taper = np.blackman(length)
    power = (np.abs(np.fft.rfft(delay_vectors(segments, length, 1000) * taper)) ** 2).mean(axis=0)
    return np.linspace(0, sfreq / 2, len(power), dtype=np.float64), 2 * power / (sfreq * (taper**2).sum())
