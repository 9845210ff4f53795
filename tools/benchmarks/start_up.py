"""How soon `rtcx run` reads and decides, with and without compiled kernels, beside the first release."""

import contextlib
import io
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
RELEASE = "e27683c"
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
def trees(release: str = RELEASE) -> Iterator[dict[str, Path]]:
    archive = subprocess.run(["git", "archive", release], cwd=ROOT, capture_output=True)
    if archive.returncode:
        print(f"Commit {release} is not in this clone, so there is nothing to compare with.")
        yield {"this tree": ROOT}
        return
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        tar.extraction_filter = getattr(tarfile, "data_filter", None)
        tar.extractall(folder)
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder, ROOT / "rtcx"], check=True)
        yield {release: Path(folder), "this tree": ROOT}


def help_s() -> float:
    start = time.perf_counter()
    subprocess.run([*RTCX, "--help"], check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    print(f"rtcx --help: {np.median([help_s() for _ in range(5)]):.2f} s (median of 5)\n")
    print(f"{'rtcx run, seconds until':<26}{'it reads':>10}{'first hop':>11}")
    eeg, cold_s = real_eeg(), []
    with trees() as versions:
        for number, (version, tree) in enumerate(versions.items()):
            with tempfile.TemporaryDirectory() as cache:
                names = [f"bench-{os.getpid()}-{number}-{turn}" for turn in range(4)]
                cold, *warm = (start_up_s(name, tree, Path(cache), eeg) for name in names)
            cold_s.append(cold[0])
            for label, (reads_s, hop_s) in {"cold": cold, "warm": np.median(warm, axis=0)}.items():
                print(f"{f'{version}, {label}':<26}{reads_s:>10.1f}{hop_s:>11.1f}", flush=True)
    if len(cold_s) > 1:
        print(f"A cold start reads samples in {cold_s[1] / cold_s[0]:.2f} of the release's time.")
