"""The state of the filters and of the signal-quality gate."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtcx._utils.arrays import Bools, Floats, Ints
from rtcx.config import Config
from rtcx.engine.filters import design_filters
from rtcx.kernels import preprocess as compiled
from rtcx.kernels.lanes import LANES, lane_array

QUALITY_NAMES = ("good", "flat", "railed", "nan", "spike", "dropout", "excluded", "noisy")
EXCLUDED = QUALITY_NAMES.index("excluded")
NOISY = QUALITY_NAMES.index("noisy")

# How long the band-pass rings after a step too small to count as a spike.
RINGING_S = 0.5
BASELINE_S = 0.16
FEWEST_FLAT_SAMPLES = 12
# A jump at a join that is this many usual steps high comes of the electrode's drift.
JUMP_STEPS = 4.0


class Preprocessor:
    """Raw samples in; samples at the config's rate and band out, and each channel's latest fault."""

    def __init__(self, config: Config, sfreq: float, picks: Ints) -> None:
        """`picks` are the rows of the source to take."""
        self.filters = design_filters(config.signal, sfreq)
        self._picks, self._in_order = picks, np.arange(len(picks))
        self._flat_samples = max(FEWEST_FLAT_SAMPLES, round(config.quality.flat_s * sfreq))
        baseline_rate = 1 - math.exp(-1 / (BASELINE_S * sfreq))
        self._limits = np.array(
            [config.quality.spike_uv, config.quality.flat_uv, self._flat_samples, baseline_rate]
        )
        n_taps, n_sections = self.filters.taps.shape[1], len(self.filters.sections)
        self._settling = n_taps + (round(RINGING_S * sfreq) if n_sections else 0)
        n_rows = compiled.MEMORY + 2 * n_sections + n_taps
        self._state = lane_array(n_rows, math.ceil(len(picks) / LANES)).reshape(n_rows, -1)
        self.reset()

    def reset(self) -> None:
        self.taken = self._made = 0
        self._state.fill(0)
        self._state[compiled.LOW], self._state[compiled.HIGH] = math.inf, -math.inf
        self._state[compiled.FAULT_AT] = self._latest_fault = -math.inf
        self._state[compiled.MUST_RESTART] = 1

    def inputs_for(self, n_outputs: int) -> int:
        """How many input samples the first `n_outputs` need."""
        return (n_outputs - 1) * self.filters.down // self.filters.up + 1

    def push(self, samples: NDArray[Any]) -> Floats:
        """The source's (n_inputs, n) in, (n_picks, however many are due) out."""
        filters, taken = self.filters, self.taken + samples.shape[1]
        made = -(-taken * filters.up // filters.down)
        out = np.empty((len(self._picks), made - self._made))
        # Each other type or layout of array would be compiled anew.
        picks, flags = self._picks, samples.flags
        if not (samples.dtype == np.float64 and flags.c_contiguous and flags.behaved):
            picks, samples = self._in_order, np.ascontiguousarray(samples[picks], np.float64)
        self._latest_fault = compiled.preprocess(
            samples,
            picks,
            self.taken,
            filters.up,
            filters.down,
            filters.taps,
            filters.sections,
            self._limits,
            self._state,
            out,
        )
        self.taken, self._made = taken, made
        return out

    def join(self, sample: NDArray[Any]) -> None:
        """Before the first sample after a short loss: move the filters to its level, where that jumped."""
        state, sample = self._state[:, : len(self._picks)], sample[self._picks].astype(np.float64)
        with np.errstate(invalid="ignore"):
            jump = sample - state[compiled.HELD]
            has_jumped = np.abs(jump) > JUMP_STEPS * state[compiled.USUAL_STEP]
            jump = np.where(has_jumped & (np.abs(sample) < compiled.ABSURD_UV), jump, 0.0)
        gains = np.append(self.filters.sections[:, 5:], np.ones(self.filters.taps.shape[1]))
        state[: compiled.USUAL_STEP] += jump
        state[compiled.MEMORY :] += gains[:, np.newaxis] * jump

    def mark_dropout(self, channels: Bools, input_index: int) -> None:
        later = np.flatnonzero(channels & (self._state[compiled.FAULT_AT, : len(channels)] < input_index))
        self._state[compiled.FAULT, later] = compiled.DROPOUT
        self._state[compiled.FAULT_AT, later] = input_index
        if len(later):
            self._latest_fault = max(self._latest_fault, input_index)

    def faults_since(self, output_index: int) -> Ints | None:
        """Each channel's fault from that output on, as an index of QUALITY_NAMES. None if all are good."""
        since = self.inputs_for(output_index) - self._settling
        if self._latest_fault < since:
            return None
        state = self._state[:, : len(self._picks)]
        # A channel that has only just stopped moving may be dying: do not decide on it yet.
        stalling = state[compiled.STEADY_FOR] >= self._flat_samples // 3
        faults = np.where(state[compiled.FAULT_AT] >= since, state[compiled.FAULT], stalling * compiled.FLAT)
        return np.asarray(faults, np.int64)
