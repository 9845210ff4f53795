"""`rtcx analyze` on a batch of a minute or more: one worker against two, start-up included."""

import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import edfio

from rtcx.simulation.subject import CHANNELS, SFREQ, Subject

RECORDING_S = 600
BATCH_S = 75
CUE_EVERY_S = 15


def write_recording(path: Path) -> None:
    data = Subject().read(round(RECORDING_S * SFREQ))
    signals = [
        edfio.EdfSignal(row, SFREQ, label=label, physical_dimension="uV")
        for row, label in zip(data, CHANNELS, strict=True)
    ]
    cues = [edfio.EdfAnnotation(onset, 4, "left") for onset in range(CUE_EVERY_S, RECORDING_S, CUE_EVERY_S)]
    edfio.Edf(signals, annotations=cues).write(path)


def analyze(recording: Path, n_files: int, jobs: int) -> tuple[float, dict[str, bytes]]:
    """The seconds that the command takes on copies of the recording, and the tables that it writes."""
    with tempfile.TemporaryDirectory(dir=recording.parent) as scratch:
        for index in range(n_files):
            Path(scratch, f"{index}.edf").hardlink_to(recording)
        out = Path(scratch, "out")
        command = [sys.executable, "-m", "rtcx", "analyze", scratch, "--out", str(out), "--jobs", str(jobs)]
        start = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        return time.perf_counter() - start, {path.name: path.read_bytes() for path in out.glob("*.tsv")}


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="rtcx-benchmark-") as scratch:
        recording = Path(scratch, "simulated.edf")
        write_recording(recording)
        analyze(recording, 1, 1)  # Compiles the kernels.
        file_s = (analyze(recording, 5, 1)[0] - analyze(recording, 1, 1)[0]) / 4
        n_files = 2 * math.ceil(BATCH_S / file_s / 2)
        (one_s, one), (two_s, two) = (analyze(recording, n_files, jobs) for jobs in (1, 2))
    print(
        f"{n_files} simulated recordings of {RECORDING_S / 60:g} minutes, preset `default`, with reports.\n"
    )
    print("| One worker, s | Two workers, s | Times faster | Identical tables |\n|--:|--:|--:|---|")
    print(f"| {one_s:.1f} | {two_s:.1f} | {one_s / two_s:.2f} | {'yes' if one and one == two else 'NO'} |")


if __name__ == "__main__":
    main()
