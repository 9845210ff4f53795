"""Measure the peak memory of `rtcx export` to FIF, beside that of release 0.2.0.

The recording is two hours of noise in 64 channels, as EDF. The run needs 1.4 GB of temporary space.
"""

import contextlib
import filecmp
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from tools.benchmarks.start_up import trees
from tools.long_recording import N_CHANNELS, peak_of, write_edf

HOURS = 2
SFREQ = 160


def export_peak_mb(tree: Path, recording: Path, out: Path) -> float:
    """Export a recording with the rtcx in `tree`, and return the peak resident megabytes."""
    command = [sys.executable, "-P", "-m", "rtcx", "export", recording, "--out", out]
    process = psutil.Popen(command, env=os.environ | {"PYTHONPATH": str(tree)}, stdout=subprocess.DEVNULL)
    peak_bytes = 0
    while process.poll() is None:
        with contextlib.suppress(psutil.Error, OSError):
            peak_bytes = max(peak_bytes, peak_of(process))
        time.sleep(0.02)
    if process.returncode:
        sys.exit(f"rtcx export failed with status {process.returncode}")
    return peak_bytes / 1e6


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="rtcx-benchmark-") as scratch, trees() as versions:
        recording = Path(scratch, "noise.edf")
        write_edf(recording, HOURS * 3600, SFREQ)
        print(f"{HOURS} hours of {N_CHANNELS} channels at {SFREQ} Hz, from EDF to FIF.\n")
        print("| Version | Peak memory, MB |\n|---|--:|")
        outputs = [Path(scratch, f"{number}_raw.fif") for number in range(len(versions))]
        for (version, tree), out in zip(versions.items(), outputs, strict=True):
            print(f"| {version} | {export_peak_mb(tree, recording, out):.0f} |", flush=True)
        if len(outputs) > 1:
            print(
                f"\nIdentical files: {'yes' if filecmp.cmp(outputs[0], outputs[1], shallow=False) else 'NO'}"
            )
