"""Screen, resample and filter, one input sample at a time, so that chunking cannot change a bit.

The state has channels last, padded to whole vectors, and the loops take a vector of channels at a time.
"""

import math

import numpy as np

from rtcx._utils.arrays import Floats, Ints
from rtcx.kernels.jit import kernel, step
from rtcx.kernels.lanes import LANES, anywhere, load, spread, store, where

GOOD, FLAT, RAILED, NAN, SPIKE, DROPOUT = range(6)

# Rows of `state`. The filters' memory follows them: two rows a section, and then a row a tap.
HELD, BASELINE, ANCHOR, LOW, HIGH, USUAL_STEP, FAULT, FAULT_AT, STEADY_FOR, MUST_RESTART, INPUT, MEMORY = (
    range(12)
)
# The entries of `limits`.
SPIKE_UV, FLAT_UV, FLAT_SAMPLES, BASELINE_RATE = range(4)

# Beyond any amplifier; squares of larger values could overflow in the measures.
ABSURD_UV = 1e30
RAIL_UV = 3000.0
FAINT_UV = 2.0
FAINT_SHARE = 0.1


@kernel()
def preprocess(
    samples: Floats,
    picks: Ints,
    taken: int,
    up: int,
    down: int,
    taps: Floats,
    sections: Floats,
    limits: Floats,
    state: Floats,
    out: Floats,
) -> float:
    """Fill `out` from the rows `picks` of `samples`, after `taken` inputs. Both have time last.

    Output k lies at input position k * down / up, and the row of `taps` for that position's fraction weighs
    the inputs up to it. `sections` are biquads (b0, b1, b2, a1, a2) with their two states under a constant
    unit input. After a spike or a NaN, a channel's filters restart as if it had always stood at its new
    level, so that nothing rings and nothing stays poisoned.

    Gives the input at which any channel last had a fault, or infinity if one has just stopped moving.
    """
    n_channels, width = len(picks), state.shape[1]
    n_phases, n_taps = taps.shape
    history = MEMORY + 2 * len(sections)
    flat_samples, rate = int(limits[FLAT_SAMPLES]), limits[BASELINE_RATE]
    made = first = -(-taken * up // down)
    slot, phase, until_faint = taken % n_taps, made * down % up, flat_samples - taken % flat_samples
    zero = spread(0.0, LANES)
    for column in range(samples.shape[1]):
        for c in range(n_channels):
            state[INPUT, c] = samples[picks[c], column]
        for c in range(0, width, LANES):
            raw, held = load(state, INPUT * width + c, LANES), load(state, HELD * width + c, LANES)
            baseline = load(state, BASELINE * width + c, LANES)
            must_restart = load(state, MUST_RESTART * width + c, LANES)
            # Flags are 0 or 1. A NaN fails every comparison.
            size = math.copysign(raw, 1.0)
            is_number = where(spread(ABSURD_UV, LANES) > size, zero + 1.0, 0.0)
            x = where(is_number > 0.0, raw, held)
            fault = where(is_number > 0.0, zero, where(size > 0.0, zero + SPIKE, NAN))
            jumps = where(math.copysign(x - baseline, 1.0) > limits[SPIKE_UV], is_number, 0.0)
            restarts = max(must_restart * is_number, jumps) > 0.0
            if anywhere(restarts):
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
            if anywhere(fault > 0.0):
                code, at = load(state, FAULT * width + c, LANES), load(state, FAULT_AT * width + c, LANES)
                store(state, FAULT * width + c, where(fault > 0.0, fault, code))
                store(state, FAULT_AT * width + c, where(fault > 0.0, zero + taken, at))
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
        taken += 1
        until_faint -= 1
        if not until_faint:
            until_faint = flat_samples
            if limits[FLAT_UV] > 0:
                _flag_faint(state, n_channels, taken - flat_samples, taken - 1)

        while made * down < taken * up and made - first < out.shape[1]:
            weights = phase if n_phases == up else phase * n_phases // up
            for c in range(0, width, LANES):
                y, past = zero, slot
                for tap in range(n_taps):
                    y += taps[weights, tap] * load(state, (history + past) * width + c, LANES)
                    past = past - 1 if past else n_taps - 1
                for s in range(len(sections)):
                    near, far = (MEMORY + 2 * s) * width + c, (MEMORY + 2 * s + 1) * width + c
                    before, y = y, sections[s, 0] * y + load(state, near, LANES)
                    store(state, near, sections[s, 1] * before - sections[s, 3] * y + load(state, far, LANES))
                    store(state, far, sections[s, 2] * before - sections[s, 4] * y)
                store(state, INPUT * width + c, y)
            for c in range(n_channels):
                out[c, made - first] = state[INPUT, c]
            made += 1
            phase = (phase + down) % up
        slot = slot + 1 if slot + 1 < n_taps else 0
    latest = -np.inf
    for c in range(n_channels):
        latest = max(latest, np.inf if state[STEADY_FOR, c] >= flat_samples // 3 else state[FAULT_AT, c])
    return latest


@step()
def _flag_faint(state: Floats, n_channels: int, start: int, end: int) -> None:
    """A dead electrode may keep the amplifier's noise: call it flat if it is tiny beside the sound ones."""
    total, n_sound = 0.0, 0
    for c in range(n_channels):
        if state[FAULT_AT, c] < start:
            total += state[HIGH, c] - state[LOW, c]
            n_sound += 1
    for c in range(n_channels):
        span = state[HIGH, c] - state[LOW, c]
        if state[FAULT_AT, c] < start and span < FAINT_UV and span * n_sound < FAINT_SHARE * total:
            state[FAULT, c] = FLAT
            state[FAULT_AT, c] = end
        state[LOW, c] = math.inf
        state[HIGH, c] = -math.inf
