"""Push hours of real EEG through LSL and `rtcx run --record`, faster than real time.

Fails if a hop or a recorded sample is lost, or if memory grows by 20 MB after ten minutes of signal.
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import rtcx
from tools.benchmarks.lab import RTCX, SFREQ, eeg_outlet, pylsl, real_eeg, repeated, running, subscribe

PUSH_S = 5
AHEAD_S = 30
SETTLED_S = 600
MOST_GROWTH_MB = 20
# The first window takes four seconds, and every later second brings a hop.
UNHOPPED_S = 3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=8)
    total_s = max(round(parser.parse_args().hours * 3600 / PUSH_S) * PUSH_S, 2 * SETTLED_S)
    name, eeg = f"soak-{os.getpid()}", real_eeg()
    outlet = eeg_outlet(name)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "soak.xdf"
        with running(*RTCX, "run", "--headless", "--stream", name, "--prefix", name, "--record", path) as run:
            features = subscribe(f"{name}-features")
            outlet.wait_for_consumers(120)
            began, origin, n_hops, sizes_mb = time.perf_counter(), pylsl.local_clock(), 0, []
            for sent_s in range(PUSH_S, total_s + 1, PUSH_S):
                outlet.push_chunk(repeated(eeg, (sent_s - PUSH_S) * SFREQ, PUSH_S * SFREQ), origin + sent_s)
                while n_hops < sent_s - (UNHOPPED_S if sent_s == total_s else AHEAD_S):
                    if not (n_new := len(features.pull_chunk(10, min_samples=1)[1])):
                        sys.exit(f"FAILED: only {n_hops} hops came of {sent_s} s")
                    n_hops += n_new
                if sent_s >= SETTLED_S:
                    sizes_mb.append(run.memory_info().rss / 1e6)
            took_s = time.perf_counter() - began
            del features
        recording = rtcx.read_recording(path)
    growth_mb = max(sizes_mb) - sizes_mb[0]
    print(f"{total_s / 3600:.1f} h of signal in {took_s:.0f} s: {n_hops} of {total_s - UNHOPPED_S} hops")
    print(f"Recorded {recording.n_samples} of {total_s * SFREQ} samples, with {len(recording.gaps)} gaps")
    print(f"Memory: {sizes_mb[0]:.0f} MB after ten minutes of signal, then at most {growth_mb:.1f} MB more")
    is_whole = (n_hops, recording.n_samples, recording.gaps) == (total_s - UNHOPPED_S, total_s * SFREQ, ())
    if not is_whole or growth_mb >= MOST_GROWTH_MB:
        sys.exit("FAILED")


if __name__ == "__main__":
    main()
