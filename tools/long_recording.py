"""Check that `rtcx analyze` needs no more memory for a long recording, and time only in proportion.

    python tools/long_recording.py                 # 1 and 10 hours; needs 1.4 GB of temporary space
    python tools/long_recording.py --hours 0.05    # a quick try

The recordings are noise in 64 channels, which supports no claim but those of time and memory.
"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import edfio
import numpy as np
import psutil

from rtcx.channels.montage import MOTOR22

N_CHANNELS = 64
FACTOR = 10
MOST_MEGABYTES = 600
MOST_RATIO = 12
PIECE_S = 60


def write_edf(path: Path, seconds: int, sfreq: int) -> None:
    """A minute at a time, with edfio's header, so that this process stays small too."""
    labels = [*MOTOR22, *(f"E{number}" for number in range(N_CHANNELS - len(MOTOR22)))]
    signals = [
        edfio.EdfSignal(
            np.zeros(sfreq), sfreq, label=label, physical_dimension="uV", physical_range=(-3276.8, 3276.7)
        )
        for label in labels
    ]
    header = bytearray(edfio.Edf(signals).to_bytes()[: 256 * (N_CHANNELS + 1)])
    header[236:244] = f"{seconds:<8}".encode()
    random = np.random.default_rng(0)
    with path.open("wb") as file:
        file.write(header)
        for start in range(0, seconds, PIECE_S):
            shape = min(PIECE_S, seconds - start), N_CHANNELS, sfreq
            file.write((200 * random.standard_normal(shape, dtype=np.float32)).astype("<i2").tobytes())


def analyze(folder: Path, seconds: int, sfreq: int) -> tuple[float, float]:
    """The seconds that `rtcx analyze` takes, and the peak megabytes of it and its workers together."""
    path = folder / f"noise_{seconds}s.edf"
    write_edf(path, seconds, sfreq)
    command = [sys.executable, "-m", "rtcx", "analyze", path, "--out", folder / path.stem]
    started, peak_bytes = time.perf_counter(), 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error, OSError):
            peak_bytes = max(peak_bytes, sum(map(peak_of, [process, *process.children(recursive=True)])))
        time.sleep(0.05)
    elapsed_s = time.perf_counter() - started
    if process.returncode:
        sys.exit(f"rtcx analyze failed with status {process.returncode}")
    path.unlink()
    return elapsed_s, peak_bytes / 1e6


def peak_of(process: psutil.Process) -> int:
    """Resident bytes: the highest so far on Linux and Windows, which sampling cannot miss; else now."""
    if sys.platform == "linux":
        _, found, rest = Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")
        return 1024 * int(rest.split()[0]) if found else 0
    memory = process.memory_info()
    return int(getattr(memory, "peak_wset", memory.rss))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--hours", type=float, default=1, help=f"the shorter one; the other is {FACTOR} times this"
    )
    parser.add_argument("--sfreq", type=int, default=250, help="the sampling rate in Hz")
    options = parser.parse_args()
    short_s = round(options.hours * 3600)
    results = []
    with tempfile.TemporaryDirectory(prefix="rtcx-long-") as folder:
        # Compiling the kernels would otherwise flatter the ratio.
        analyze(Path(folder), 20, options.sfreq)
        for seconds in (short_s, FACTOR * short_s):
            results.append(analyze(Path(folder), seconds, options.sfreq))
            print(f"{seconds / 3600:g} h: {results[-1][0]:.1f} s, peak {results[-1][1]:.0f} MB", flush=True)
    (short_took_s, _), (long_took_s, megabytes) = results
    ratio = long_took_s / short_took_s
    print(f"time ratio {ratio:.2f} (limit {MOST_RATIO}), peak {megabytes:.0f} MB (limit {MOST_MEGABYTES})")
    sys.exit(0 if ratio <= MOST_RATIO and megabytes < MOST_MEGABYTES else 1)


if __name__ == "__main__":
    main()
