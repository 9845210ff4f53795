"""Show what a model responds to: how the power at each electrode varies with its held-out evidence.

A model's weights are filters, which also cancel noise, so a map of them misleads. The correlation of the
signal with the model's output is its pattern (Haufe et al. 2014). It can be computed for electrodes and
frequencies that the model does not use, and those show artefacts from the eyes and the jaw best.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.channels.montage import MOTOR_STRIP, sites
from rtcx.study.calibration.erd import (
    BANDS_HZ,
    MAX_LOST_FRACTION,
    WINDOW_S,
    log_band_power,
    read_windows,
    sample_at,
)
from rtcx.study.scoring.grade import grade_of
from rtcx.study.scoring.scores import Scores, Trace

EYES, MUSCLE = "eyes", "muscle"
PATTERN_BANDS_HZ = {EYES: (1, 5), **BANDS_HZ, MUSCLE: (30, 45)}
DELAY_S = 0.4
"""The evidence is smoothed, so it reflects the signal of about this long before."""
MIN_WINDOWS, MAX_WINDOWS = 30, 1000
MIN_CORRELATION = 0.3
READ_S = 20
"""The windows are read from the recording in batches that span about this long."""
_NEAR_EYES = re.compile(r"(Fp|AF|F)(\d+h?|z)")
_NEAR_JAW = re.compile(r"(FT|T|TP)\d+h?|F[78]|(FC|C|CP)[56]")


@dataclass(frozen=True, eq=False)
class Patterns:
    """The correlation of each electrode's log power with a model's evidence, in each frequency band."""

    channels: tuple[str, ...]
    correlations: dict[str, Floats]
    """For each name in PATTERN_BANDS_HZ, (n_channels,). NaN for a flat channel."""

    @property
    def has_frontal_electrode(self) -> bool:
        """Whether there is a frontal electrode, which is needed to recognise eye movements."""
        return any(map(_NEAR_EYES.fullmatch, self.channels))

    def warning(self) -> str:
        """Return a warning if the evidence follows the eyes or jaw more than the motor rhythms."""
        motor = [name in MOTOR_STRIP for name in self.channels]
        # Imagery lowers the power of the rhythms, while an artefact adds power.
        decreases = (-self.correlations[band][motor] for band in BANDS_HZ)
        limit = max(float(np.fmax.reduce(each, initial=MIN_CORRELATION)) for each in decreases)
        suspects = [
            (float(correlation), name, source, remedy)
            for band, near, source, remedy in (
                (EYES, _NEAR_EYES, "blinks or eye movements", "the eyes on the cross"),
                (MUSCLE, _NEAR_JAW, "the jaw muscles", "the jaw loose"),
            )
            for name, correlation in zip(self.channels, self.correlations[band], strict=True)
            if near.fullmatch(name) and correlation > limit
        ]
        if not suspects:
            return ""
        correlation, name, source, remedy = max(suspects)
        return (
            f"The model may be detecting {source} and not imagery: its evidence follows them at {name} "
            f"(correlation {correlation:.2f}) more closely than it follows the motor rhythms. "
            f"Record again, with {remedy}."
        )


def artefact_warning(patterns: Patterns | None, scores: Scores) -> str:
    """Return the warning of `Patterns.warning` if the model's grade is usable or weak, or an empty string."""
    return patterns.warning() if patterns and grade_of(scores) in ("usable", "weak") else ""


def find_patterns(traces: Sequence[Trace]) -> Patterns | None:
    """Compute the patterns on the electrodes that all cued recordings have.

    Return None if there are too few electrodes or windows.
    """
    cued = [trace for trace in traces if trace.trials]
    labels = [sites(trace.recording.channels) for trace in cued]
    channels = tuple(
        name for name in dict.fromkeys(labels[0]) if name and all(name in each for each in labels)
    )
    stride = math.ceil(sum(len(trace.times) for trace in cued) / MAX_WINDOWS)
    pairs = [
        _centred_windows(trace, [names.index(name) for name in channels], stride)
        for trace, names in zip(cued, labels, strict=True)
    ]
    evidence, power = (np.concatenate(each) for each in zip(*pairs, strict=True))
    if len(channels) < 3 or len(evidence) < MIN_WINDOWS:
        return None
    with np.errstate(all="ignore"):
        norms = np.linalg.norm(evidence) * np.linalg.norm(power, axis=0)
        correlations = np.tensordot(evidence, power, 1) / norms
    return Patterns(channels, dict(zip(PATTERN_BANDS_HZ, correlations, strict=True)))


def _centred_windows(trace: Trace, rows: Sequence[int], stride: int) -> tuple[Floats, Floats]:
    """Return the evidence and the (n_windows, n_bands, n_channels) log power, each minus its mean."""
    recording, width = trace.recording, round(WINDOW_S * trace.recording.sfreq)
    ends, evidence = trace.times[::stride] - DELAY_S, trace.evidence[::stride]
    starts, stops = sample_at(recording, ends - WINDOW_S), sample_at(recording, ends)
    kept = (stops - starts >= (1 - MAX_LOST_FRACTION) * width) & (stops >= width) & np.isfinite(evidence)
    if not (kept.any() and rows):
        return np.empty(0), np.empty((0, len(PATTERN_BANDS_HZ), len(rows)))
    starts = stops[kept] - width
    batches = np.split(starts, np.flatnonzero(np.diff(starts // (READ_S * recording.sfreq))) + 1)
    log_powers = [
        log_band_power(read_windows(recording, rows, batch, width), recording.sfreq, PATTERN_BANDS_HZ)
        for batch in batches
    ]
    power = np.ma.masked_invalid(np.concatenate(log_powers, axis=2).transpose(2, 0, 1))
    return evidence[kept] - evidence[kept].mean(), (power - power.mean(axis=0)).filled(0.0)
