"""The control signal: how soon a level reaches a UDP socket, beside a bare relay, and its share of a core."""

import json
import math
import os
import select
import socket
import sys
import tempfile
from pathlib import Path

import mne
import numpy as np
from mne.decoding import CSP
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import rtcx
from rtcx._utils.arrays import Floats
from tools.benchmarks.lab import RTCX, SFREQ, eeg_outlet, pylsl, real_eeg, repeated, running
from tools.data import DATA

CHUNK = 8
WARM_UP_S = 10
RELAY = f"""
import json, socket, sys, pylsl
inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", sys.argv[1])[0], as_numpy=True)
udp, where = socket.socket(type=socket.SOCK_DGRAM), ("127.0.0.1", int(sys.argv[2]))
while True:
    _, stamps = inlet.pull_chunk(1.0, min_samples={2 * CHUNK})
    if len(stamps):
        udp.sendto(json.dumps(dict(type="control", time=stamps[-1])).encode(), where)
"""


def measure(
    name: str, command: tuple[object, ...], udp: socket.socket, eeg: Floats, seconds: int
) -> tuple[Floats, float]:
    """The milliseconds from the push of each level's last sample to its arrival, and the CPU share."""
    outlet = eeg_outlet(name)
    with running(*command) as process:
        if not outlet.wait_for_consumers(300):
            raise RuntimeError(f"{command} did not connect")
        start, pushed_at, delays_s = pylsl.local_clock(), [], []
        for sent in range(CHUNK, (WARM_UP_S + seconds) * SFREQ + 1, CHUNK):
            chunk = np.ascontiguousarray(repeated(eeg, sent - CHUNK, CHUNK), np.float32)
            while select.select([udp], [], [], max(start + sent / SFREQ - pylsl.local_clock(), 0))[0]:
                arrived_at, message = pylsl.local_clock(), json.loads(udp.recv(65_536))
                if message["type"] == "control" and message["time"] > start + WARM_UP_S:
                    n_needed = round((message["time"] - start) * SFREQ)
                    delays_s.append(arrived_at - pushed_at[math.ceil(n_needed / CHUNK) - 1])
            pushed_at.append(pylsl.local_clock())
            outlet.push_chunk(chunk, start + sent / SFREQ)
            if sent == WARM_UP_S * SFREQ:
                cpu_before_s = sum(process.cpu_times()[:2])
        cpu_s = sum(process.cpu_times()[:2]) - cpu_before_s
    return 1000 * np.array(delays_s), cpu_s / seconds


def own_classifiers() -> dict[str, tuple[str, object]]:
    """Return two usual pipelines by name, each with the package that its model must be trusted to use."""
    mne.set_log_level("error")
    riemann = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression(max_iter=1000))
    return {
        "CSP with LDA": ("mne", make_pipeline(CSP(), LinearDiscriminantAnalysis())),
        "pyRiemann": ("pyriemann", riemann),
    }


def main(seconds: int = 20) -> None:
    name, eeg = f"bench-{os.getpid()}", real_eeg()
    print(f"22 channels at {SFREQ} Hz in real time, in chunks of {CHUNK}, for {seconds} s")
    with tempfile.TemporaryDirectory() as folder, socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        port, model = udp.getsockname()[1], Path(folder, "model.json")
        recordings = [DATA / "eegmmidb" / f"S001R{run}.edf" for run in ("08", "12")]
        rtcx.study.calibrate(recordings).model.save(model)
        classifiers = {}
        for label, (package, estimator) in own_classifiers().items():
            path = Path(folder, f"{package}.json")
            rtcx.study.calibrate(recordings, estimator=estimator).model.save(path)
            classifiers[f"rtcx, {label}"] = ("--model", path, "--trust", package)
        send = ("--send", f"udp://127.0.0.1:{port}")
        run = (*RTCX, "run", "--headless", "--stream", name, "--prefix", name)
        print(f"{'':<28}{'a second':>9}{'median ms':>10}{'p99 ms':>8}{'CPU':>7}")
        shares = []
        for label, command in {
            "bare relay, LSL to UDP": (sys.executable, "-c", RELAY, name, port),
            "rtcx, no model": run,
            "rtcx, model and --send udp": (*run, "--model", model, *send),
            **{label: (*run, *options, *send) for label, options in classifiers.items()},
        }.items():
            delays_ms, share = measure(name, command, udp, eeg, seconds)
            shares.append(share)
            times = "{:>10.2f}{:>8.2f}".format(*np.percentile(delays_ms, [50, 99])) if len(delays_ms) else ""
            print(f"{label:<28}{len(delays_ms) / seconds:>9.1f}{times:>18}{share:>7.1%}", flush=True)
    print(f"The model's steps and the control signal together add {shares[2] - shares[1]:.1%} of a core.")
