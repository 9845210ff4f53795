"""Resampling, filtering and signal-quality checks. This holds the state for `kernels.preprocess`."""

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

# How long the band-pass filter rings after a jump that is too small to count as a spike.
RINGING_S = 0.5
BASELINE_S = 0.16
MIN_FLAT_SAMPLES = 12
# A jump across a loss is treated as electrode drift if it exceeds this many typical sample differences.
JUMP_STEPS = 4.0


class Preprocessor:
    """Resample and filter raw samples as the config specifies, and track each channel's latest fault."""

    def __init__(self, config: Config, sfreq: float, picks: Ints) -> None:
        """Set up the filters for the source's channels with the indices in `picks`."""
        self.filters = design_filters(config.signal, sfreq)
        self._picks, self._in_order = picks, np.arange(len(picks))
        self._flat_samples = max(MIN_FLAT_SAMPLES, round(config.quality.flat_s * sfreq))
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
        self.taken = 0
        """The number of input samples that have been processed since the last reset."""
        self._n_produced = 0
        self._state.fill(0)
        self._state[compiled.LOW], self._state[compiled.HIGH] = math.inf, -math.inf
        self._state[compiled.FAULT_AT] = self._latest_fault = -math.inf
        self._state[compiled.MUST_RESTART] = 1

    def inputs_for(self, n_outputs: int) -> int:
        """Return the number of input samples that are needed to produce the first `n_outputs` outputs."""
        return (n_outputs - 1) * self.filters.down // self.filters.up + 1

    def push(self, samples: NDArray[Any]) -> Floats:
        """Process source samples, (n_inputs, n), and return the outputs they complete, (n_picks, n_out)."""
        filters, taken = self.filters, self.taken + samples.shape[1]
        n_produced = -(-taken * filters.up // filters.down)
        out = np.empty((len(self._picks), n_produced - self._n_produced))
        # Convert the samples, because Numba would compile the kernel again for any other dtype or layout.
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
        self.taken, self._n_produced = taken, n_produced
        return out

    def join(self, sample: NDArray[Any]) -> None:
        """Prepare for `sample`, the first one after a short loss.

        On channels whose level has jumped, the filter state is shifted by the same amount to prevent ringing.
        """
        state, sample = self._state[:, : len(self._picks)], sample[self._picks].astype(np.float64)
        with np.errstate(invalid="ignore"):
            jump = sample - state[compiled.HELD]
            has_jumped = np.abs(jump) > JUMP_STEPS * state[compiled.USUAL_STEP]
            jump = np.where(has_jumped & (np.abs(sample) < compiled.ABSURD_UV), jump, 0.0)
        # Columns 5 and 6 of a section are its steady state for an input of 1.
        gains = np.append(self.filters.sections[:, 5:], np.ones(self.filters.taps.shape[1]))
        # The rows before USUAL_STEP are those that hold a signal level.
        state[: compiled.USUAL_STEP] += jump
        state[compiled.MEMORY :] += gains[:, np.newaxis] * jump

    def mark_dropout(self, channels: Bools, input_index: int) -> None:
        """Record a dropout at `input_index` on these channels, unless they have a more recent fault."""
        later = np.flatnonzero(channels & (self._state[compiled.FAULT_AT, : len(channels)] < input_index))
        self._state[compiled.FAULT, later] = compiled.DROPOUT
        self._state[compiled.FAULT_AT, later] = input_index
        if len(later):
            self._latest_fault = max(self._latest_fault, input_index)

    def faults_since(self, output_index: int) -> Ints | None:
        """Return each channel's latest fault that affects the outputs from `output_index` on.

        The faults are indices into QUALITY_NAMES. The result is None if all channels are good.
        """
        since = self.inputs_for(output_index) - self._settling
        if self._latest_fault < since:
            return None
        state = self._state[:, : len(self._picks)]
        # A channel that has just stopped changing may be failing, so report it as flat already.
        is_going_flat = state[compiled.STEADY_FOR] >= self._flat_samples // 3
        faults = np.where(
            state[compiled.FAULT_AT] >= since, state[compiled.FAULT], is_going_flat * compiled.FLAT
        )
        return np.asarray(faults, np.int64)
