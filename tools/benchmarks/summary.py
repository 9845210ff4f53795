"""`rtcx summary` on ten people with three training sittings each, start-up included.

It first records one person's sittings on the simulated subject, which takes a few minutes. The other people
are copies, each with a chunk of its own at the end so that none is left out as a duplicate.
"""

import shutil
import subprocess
import tempfile
import time
from pathlib import Path

from rtcx import read_recording
from rtcx.files.xdf import writer
from tools.benchmarks.lab import RTCX  # Importing it keeps LSL on this machine.

N_PEOPLE, N_SITTINGS = 10, 3


def record_person(folder: Path) -> None:
    for _ in range(N_SITTINGS):
        # Four blocks between rest and test make a later sitting as long as the first.
        options = ["--simulate", "--headless", "--speed", "10", "--blocks", "4"]
        subprocess.run(
            [*RTCX, "session", "train", "--out", folder, *options], check=True, capture_output=True
        )


def copy_person(folder: Path, study: Path) -> None:
    for number in range(1, N_PEOPLE + 1):
        for path in shutil.copytree(folder, study / f"p{number:02}").glob("*.xdf"):
            with path.open("ab") as file:
                file.write(writer.boundary() * number)


def summarise(study: Path) -> float:
    start = time.perf_counter()
    subprocess.run(
        [*RTCX, "summary", study, "--out", study / "out", "--jobs", "2"], check=True, capture_output=True
    )
    return time.perf_counter() - start


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="rtcx-benchmark-") as scratch:
        person, study = Path(scratch, "person"), Path(scratch, "study")
        record_person(person)
        minutes = sum(read_recording(path).duration for path in person.glob("*.xdf")) / 60 / N_SITTINGS
        copy_person(person, study)
        summarise(person)  # Compiles the kernels.
        first_s, second_s = summarise(study), summarise(study)
    print(
        f"{N_PEOPLE} simulated people, each with {N_SITTINGS} sittings of {minutes:.0f} recorded minutes.\n"
    )
    print(f"| First run, s | Second run, s |\n|--:|--:|\n| {first_s:.0f} | {second_s:.0f} |")
