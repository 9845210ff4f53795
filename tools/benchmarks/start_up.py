"""Time the start of `rtcx run`, with and without compiled kernels, beside release 0.2.0."""

import contextlib
import io
import itertools
import os
import subprocess
import sys
import tarfile
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rtcx._utils.arrays import Floats
from tools.benchmarks.lab import RTCX, SFREQ, eeg_outlet, real_eeg, repeated, running, subscribe

ROOT = Path(__file__).resolve().parents[2]
RELEASE = "a534694"
ROUNDS = 3
CHUNK = 8


def start_up_s(name: str, tree: Path, cache: Path, eeg: Floats) -> tuple[float, float]:
    """From the launch to its subscription to a stream that is already sending, and to its first hop."""
    outlet, done = eeg_outlet(name), threading.Event()

    def send() -> None:
        sent = 0
        while not done.wait(max(start + (sent + CHUNK) / SFREQ - time.perf_counter(), 0)):
            outlet.push_chunk(np.ascontiguousarray(repeated(eeg, sent, CHUNK), np.float32))
            sent += CHUNK

    command = (sys.executable, "-P", "-m", "rtcx", "run", "--headless", "--stream", name, "--prefix", name)
    start = time.perf_counter()
    threading.Thread(target=send, daemon=True).start()
    with running(*command, PYTHONPATH=str(tree), NUMBA_CACHE_DIR=str(cache)):
        if not outlet.wait_for_consumers(300):
            raise RuntimeError("rtcx run did not connect")
        reads_s = time.perf_counter() - start
        if subscribe(f"{name}-features").pull_sample(300)[1] is None:
            raise RuntimeError("rtcx run gave no hop")
        done.set()
        return reads_s, time.perf_counter() - start


@contextlib.contextmanager
def trees() -> Iterator[dict[str, Path]]:
    """Yield the source folders of the release and of this clone, by name."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        print(f"Commit {RELEASE} is not in this clone, so there is nothing to compare with.")
        yield {"this tree": ROOT}
        return
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        tar.extraction_filter = getattr(tarfile, "data_filter", None)
        tar.extractall(folder)
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder, ROOT / "rtcx"], check=True)
        yield {RELEASE: Path(folder), "this tree": ROOT}


def help_s() -> float:
    start = time.perf_counter()
    subprocess.run([*RTCX, "--help"], check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    print(f"rtcx --help: {np.median([help_s() for _ in range(5)]):.2f} s (median of 5)\n")
    print(f"{'rtcx run, seconds until':<26}{'it reads':>10}{'first hop':>11}")
    eeg, names = real_eeg(), (f"bench-{os.getpid()}-{number}" for number in itertools.count())
    with trees() as versions:
        times: dict[str, list[object]] = {version: [] for version in versions}
        for _ in range(ROUNDS):
            for version, tree in versions.items():
                with tempfile.TemporaryDirectory() as cache:
                    # The first start fills the cache for the second.
                    times[version].append([start_up_s(next(names), tree, Path(cache), eeg) for _ in range(2)])
    extra_s = []
    for version, rounds in times.items():
        cold, warm = np.median(np.array(rounds), axis=0)
        extra_s.append(cold[1] - warm[1])
        for label, (reads_s, hop_s) in {"cold": cold, "warm": warm}.items():
            print(f"{f'{version}, {label}':<26}{reads_s:>10.1f}{hop_s:>11.1f}")
    if len(extra_s) > 1:
        print(f"An empty cache delays the first hop by {extra_s[1]:.1f} s, against {extra_s[0]:.1f} s.")
