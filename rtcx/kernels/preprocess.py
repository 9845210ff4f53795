"""Signal-quality checks, resampling and filtering.

Input is processed one sample at a time, so the output is the same to the last bit for any chunk size. The
state array has channels on its last axis, padded to a multiple of LANES, with one channel in each SIMD lane.
"""

import math

import numpy as np

from rtcx._utils.arrays import Floats, Ints
from rtcx.kernels.jit import kernel, subkernel
from rtcx.kernels.lanes import LANES, any_lane, broadcast, load, store, where

# Quality codes of a channel. Any code but GOOD is called a fault.
GOOD, FLAT, RAILED, NAN, SPIKE, DROPOUT = range(6)

# The rows of `state`:
#   HELD          the last valid sample, which stands in for an invalid one
#   BASELINE      a running mean, from which spikes are measured
#   ANCHOR        the value when the signal last moved by more than the flatness limit
#   LOW, HIGH     the minimum and maximum since the last check for a faint channel
#   USUAL_STEP    a running mean of the absolute difference between successive samples
#   FAULT         the quality code of the latest fault, and FAULT_AT its input sample index
#   STEADY_FOR    the number of samples since the signal last moved
#   MUST_RESTART  1 if the filters must restart at the next valid sample
#   INPUT         scratch memory for one sample
#   MEMORY        the first row of the filter state: two rows per biquad section, then one row per tap
HELD, BASELINE, ANCHOR, LOW, HIGH, USUAL_STEP, FAULT, FAULT_AT, STEADY_FOR, MUST_RESTART, INPUT, MEMORY = (
    range(12)
)
# The entries of `limits`.
SPIKE_UV, FLAT_UV, FLAT_SAMPLES, BASELINE_RATE = range(4)

# No amplifier produces values this large, and squaring larger ones could overflow in the measures.
ABSURD_UV = 1e30
# A flat channel beyond this level is reported as railed (saturated).
RAIL_UV = 3000.0
# A channel is faint if its peak-to-peak range is below FAINT_UV and below this fraction of the mean range.
FAINT_UV = 2.0
FAINT_SHARE = 0.1


@kernel()
def preprocess(
    samples: Floats,
    picks: Ints,
    n_consumed: int,
    up: int,
    down: int,
    taps: Floats,
    sections: Floats,
    limits: Floats,
    state: Floats,
    out: Floats,
) -> float:
    """Check, resample and filter the rows `picks` of `samples` into `out`.

    Both arrays have time on the last axis. `n_consumed` is the number of input samples processed before this
    call. The resampler is polyphase: output k is at input position k * down / up, and the fractional part of
    that position selects the row of `taps` that weights the preceding inputs. Each row of `sections` is a
    biquad (b0, b1, b2, a1, a2), followed by its two steady-state values for a constant input of 1.

    After a spike or a NaN, a channel's filters restart in the steady state for its new level. This prevents
    ringing, and keeps the bad value out of the filter state.

    Returns the input index of the latest fault on any channel, or infinity if a channel has just stopped
    changing and may be going flat.
    """
    n_channels, width = len(picks), state.shape[1]
    n_phases, n_taps = taps.shape
    history = MEMORY + 2 * len(sections)
    flat_samples, rate = int(limits[FLAT_SAMPLES]), limits[BASELINE_RATE]
    n_produced = first = -(-n_consumed * up // down)
    slot, phase, until_faint_check = (
        n_consumed % n_taps,
        n_produced * down % up,
        flat_samples - n_consumed % flat_samples,
    )
    zero = broadcast(0.0, LANES)
    for column in range(samples.shape[1]):
        for c in range(n_channels):
            state[INPUT, c] = samples[picks[c], column]
        for c in range(0, width, LANES):
            raw, held = load(state, INPUT * width + c, LANES), load(state, HELD * width + c, LANES)
            baseline = load(state, BASELINE * width + c, LANES)
            must_restart = load(state, MUST_RESTART * width + c, LANES)
            # Flags are the floats 0 and 1. Every comparison with NaN is false. copysign(x, 1) is |x|.
            magnitude = math.copysign(raw, 1.0)
            is_number = where(broadcast(ABSURD_UV, LANES) > magnitude, zero + 1.0, 0.0)
            x = where(is_number > 0.0, raw, held)
            fault = where(is_number > 0.0, zero, where(magnitude > 0.0, zero + SPIKE, NAN))
            jumps = where(math.copysign(x - baseline, 1.0) > limits[SPIKE_UV], is_number, 0.0)
            restarts = max(must_restart * is_number, jumps) > 0.0
            if any_lane(restarts):
                fault = where(jumps > must_restart, zero + SPIKE, fault)
                baseline, held = where(restarts, x, baseline), where(restarts, x, held)
                for row in range(MEMORY, len(state)):
                    section = row - MEMORY
                    gain = sections[section // 2, 5 + section % 2] if row < history else 1.0
                    before = load(state, row * width + c, LANES)
                    store(state, row * width + c, where(restarts, gain * x, before))
            anchor = load(state, ANCHOR * width + c, LANES)
            has_moved = math.copysign(x - anchor, 1.0) > limits[FLAT_UV]
            steady_for = where(has_moved, zero, load(state, STEADY_FOR * width + c, LANES)) + 1.0
            is_flat = (steady_for > flat_samples - 1.0) & (fault <= 0.0)
            fault = where(is_flat, where(math.copysign(x, 1.0) > RAIL_UV, zero + RAILED, FLAT), fault)
            if any_lane(fault > 0.0):
                code, at = load(state, FAULT * width + c, LANES), load(state, FAULT_AT * width + c, LANES)
                store(state, FAULT * width + c, where(fault > 0.0, fault, code))
                store(state, FAULT_AT * width + c, where(fault > 0.0, zero + n_consumed, at))
            usual = load(state, USUAL_STEP * width + c, LANES)
            store(state, USUAL_STEP * width + c, usual + rate * (math.copysign(x - held, 1.0) - usual))
            store(state, MUST_RESTART * width + c, 1.0 - is_number)
            store(state, ANCHOR * width + c, where(has_moved, x, anchor))
            store(state, STEADY_FOR * width + c, steady_for)
            store(state, BASELINE * width + c, baseline + rate * (x - baseline))
            store(state, LOW * width + c, min(load(state, LOW * width + c, LANES), x))
            store(state, HIGH * width + c, max(load(state, HIGH * width + c, LANES), x))
            store(state, HELD * width + c, x)
            store(state, (history + slot) * width + c, x)
        n_consumed += 1
        until_faint_check -= 1
        if not until_faint_check:
            until_faint_check = flat_samples
            if limits[FLAT_UV] > 0:
                _flag_faint(state, n_channels, n_consumed - flat_samples, n_consumed - 1)

        while n_produced * down < n_consumed * up and n_produced - first < out.shape[1]:
            tap_row = phase if n_phases == up else phase * n_phases // up
            for c in range(0, width, LANES):
                y, past = zero, slot
                for tap in range(n_taps):
                    y += taps[tap_row, tap] * load(state, (history + past) * width + c, LANES)
                    past = past - 1 if past else n_taps - 1
                for s in range(len(sections)):
                    z1, z2 = (MEMORY + 2 * s) * width + c, (MEMORY + 2 * s + 1) * width + c
                    before, y = y, sections[s, 0] * y + load(state, z1, LANES)
                    store(state, z1, sections[s, 1] * before - sections[s, 3] * y + load(state, z2, LANES))
                    store(state, z2, sections[s, 2] * before - sections[s, 4] * y)
                store(state, INPUT * width + c, y)
            for c in range(n_channels):
                out[c, n_produced - first] = state[INPUT, c]
            n_produced += 1
            phase = (phase + down) % up
        slot = slot + 1 if slot + 1 < n_taps else 0
    latest = -np.inf
    for c in range(n_channels):
        latest = max(latest, np.inf if state[STEADY_FOR, c] >= flat_samples // 3 else state[FAULT_AT, c])
    return latest


@subkernel()
def _flag_faint(state: Floats, n_channels: int, start: int, end: int) -> None:
    """Mark as flat each channel whose range is tiny compared with that of the good channels.

    A dead electrode may still show amplifier noise, so it can pass the ordinary flatness check.
    """
    total, n_good = 0.0, 0
    for c in range(n_channels):
        if state[FAULT_AT, c] < start:
            total += state[HIGH, c] - state[LOW, c]
            n_good += 1
    for c in range(n_channels):
        span = state[HIGH, c] - state[LOW, c]
        if state[FAULT_AT, c] < start and span < FAINT_UV and span * n_good < FAINT_SHARE * total:
            state[FAULT, c] = FLAT
            state[FAULT_AT, c] = end
        state[LOW, c] = math.inf
        state[HIGH, c] = -math.inf
