"""Latency beside a bare relay, CPU and memory: the real command over real LSL."""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from rtcx._utils.arrays import Floats
from tools.benchmarks.lab import RTCX, SFREQ, eeg_outlet, pylsl, real_eeg, repeated, running, subscribe

CHUNK = 8
WARM_UP_S = 10
EVERY_HOP_FIRES = "[detector]\nalpha = 0.999999999\nrefractory_s = 0\nmin_history = 2\n"
RELAY = f"""
import sys, pylsl
name = sys.argv[1]
inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name)[0], as_numpy=True)
outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name + "-features", "Features", 1, 1, "double64", "relay"))
markers = pylsl.StreamOutlet(pylsl.StreamInfo(name + "-markers", "Markers", 1, 0, "string", "relay-markers"))
seen = 0
while True:
    _, stamps = inlet.pull_chunk(1.0, min_samples={CHUNK})
    seen += len(stamps)
    if len(stamps) and seen >= {4 * SFREQ} and seen % {SFREQ} == 0:
        markers.push_sample(["movement"], stamps[-1])
        outlet.push_sample([0.0], stamps[-1])
"""


def latencies_ms(
    name: str, command: tuple[str, ...], eeg: Floats, n_hops: int
) -> tuple[Floats, float, float]:
    """From the push that completes a window to its marker and its features here, as two rows.

    Also the CPU share and the peak MB.
    """
    outlet = eeg_outlet(name)
    platform = {} if os.environ.get("DISPLAY") else {"QT_QPA_PLATFORM": "offscreen"}
    with running(*command, **platform) as process:
        inlets = [subscribe(f"{name}-{kind}") for kind in ("markers", "features")]
        outlet.wait_for_consumers(120)
        start, delays_s, peak_bytes = pylsl.local_clock(), [], 0
        for sent in range(CHUNK, (WARM_UP_S + n_hops) * SFREQ + 1, CHUNK):
            chunk = np.ascontiguousarray(repeated(eeg, sent - CHUNK, CHUNK), np.float32)
            time.sleep(max(start + sent / SFREQ - pylsl.local_clock(), 0))
            pushed_at = pylsl.local_clock()
            outlet.push_chunk(chunk, start + sent / SFREQ)
            if sent > WARM_UP_S * SFREQ and sent % SFREQ == 0:
                for inlet in inlets:
                    if inlet.pull_sample(10)[1] is None:
                        raise RuntimeError(f"{name} lost a hop")
                    delays_s.append(pylsl.local_clock() - pushed_at)
                peak_bytes = max(peak_bytes, process.memory_info().rss)
            if sent == WARM_UP_S * SFREQ + SFREQ // 2:
                for inlet in inlets:
                    inlet.flush()
                cpu_before_s = _cpu_s(process)
        cpu_share = (_cpu_s(process) - cpu_before_s) / n_hops
        if "--headless" not in command and "run" in command and not process.children():
            raise RuntimeError("the dashboard did not open")
        del inlets, inlet
    return 1000 * np.reshape(delays_s, (-1, 2)).T, cpu_share, peak_bytes / 1e6


def _cpu_s(process: psutil.Process) -> float:
    return float(sum(process.cpu_times()[:2]))


def main(n_hops: int = 40) -> None:
    name = f"bench-{os.getpid()}"
    eeg = real_eeg()
    print(f"22 channels at {SFREQ} Hz in real time, {n_hops} hops, with a test that every hop passes")
    print("| Median and p99 | Marker | Features | Share of a core | Peak memory |\n|---|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        (config := Path(folder, "eager.toml")).write_text(EVERY_HOP_FIRES)
        run = (*RTCX, "run", "--stream", name, "--prefix", name, "--config", str(config))
        for label, command in {
            "Bare pylsl relay": (sys.executable, "-c", RELAY, name),
            "rtcx, dashboard closed": (*run, "--headless"),
            "rtcx, dashboard open": run,
        }.items():
            delays_ms, cpu_share, peak_mb = latencies_ms(name, command, eeg, n_hops)
            cells = " | ".join(f"{np.median(ms):.2f}, {np.percentile(ms, 99):.2f} ms" for ms in delays_ms)
            print(f"| {label} | {cells} | {cpu_share:.1%} | {peak_mb:.0f} MB |", flush=True)
