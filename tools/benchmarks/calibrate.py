"""Measure the time and the peak memory of calibration, beside those of release 0.2.0.

The time is that of a whole process on 12 minutes of real EEG: first `rtcx calibrate`, with its report, and
then the refit that a session runs in a break. The memory is that of `rtcx calibrate` on two hours of noise.
"""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import cloudpickle
import edfio
import numpy as np
import psutil

from rtcx.channels.montage import MOTOR22
from rtcx.study.calibration.settings import DEFAULT_FALSE_ALARMS
from rtcx.study.core.batch import UserCode
from tools.benchmarks.start_up import RELEASE, trees
from tools.data import DATA
from tools.long_recording import N_CHANNELS, peak_of

RELEASE_REFIT_MODULE, REFIT_MODULE = "rtcx.live.sessions.calibration_process", "rtcx.sessions.refit"
RECORDINGS = [DATA / "eegmmidb" / f"S001R{run:02}.edf" for run in (3, 4, 7, 8, 11, 12)]
N_ROUNDS = 2
HOURS, SFREQ, CUE_INTERVAL_S = 2, 160, 10


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float


def measure(tree: Path, arguments: list[str], scratch: Path) -> Cost:
    """Run a module of the rtcx in `tree`, with one BLAS thread, as the `rtcx` command does."""
    environment = os.environ | {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"}
    # An installed package has its bytecode. Give both versions theirs, whatever this shell's settings.
    environment |= {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(scratch / "bytecode")}
    start, cpu_s, peak_bytes = time.perf_counter(), 0.0, 0
    # The refit stops if its standard input closes.
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL}
    with (
        tempfile.TemporaryFile("w+") as errors,
        psutil.Popen(
            [sys.executable, "-P", "-m", *arguments], env=environment, stderr=errors, **pipes
        ) as process,
    ):
        while process.poll() is None:
            with contextlib.suppress(psutil.Error, OSError):
                cpu_s, peak_bytes = sum(process.cpu_times()[:2]), max(peak_bytes, peak_of(process))
            time.sleep(0.02)
        if process.returncode:
            errors.seek(0)
            sys.exit(f"{arguments[0]} failed with status {process.returncode}:\n{errors.read()}")
    return Cost(time.perf_counter() - start, cpu_s, peak_bytes / 1e6)


def command_cost(tree: Path, recordings: list[Path], scratch: Path) -> Cost:
    model = Path(tempfile.mkdtemp(dir=scratch), "model.json")
    return measure(tree, ["rtcx", "calibrate", *map(str, recordings), "--out", str(model)], scratch)


def refit_cost(tree: Path, module: str, scratch: Path) -> Cost:
    """Run the process that a session starts in a break. It draws no report, since more blocks follow."""
    folder = Path(tempfile.mkdtemp(dir=scratch))
    files = {name: folder / name for name in ("model", "report", "result", "method")}
    files["method"].write_bytes(cloudpickle.dumps((UserCode.of_this_process(), {})))
    job = {"recordings": RECORDINGS, "config": {}, "false_alarms": DEFAULT_FALSE_ALARMS, "start_from": None}
    cost = measure(tree, [module, json.dumps(job | files | {"is_last": False}, default=str)], scratch)
    if not files["model"].exists() or files["report"].exists():
        sys.exit(f"{module} should have saved a model and no report.")
    return cost


def write_cued_noise(path: Path) -> None:
    rng, seconds = np.random.default_rng(0), round(HOURS * 3600)
    labels = [*MOTOR22, *(f"E{number}" for number in range(N_CHANNELS - len(MOTOR22)))]
    signals = [
        edfio.EdfSignal(rng.normal(0, 20, seconds * SFREQ), SFREQ, label=label, physical_dimension="uV")
        for label in labels
    ]
    onsets = range(CUE_INTERVAL_S, seconds - CUE_INTERVAL_S, CUE_INTERVAL_S)
    cues = [edfio.EdfAnnotation(onset, 4, str(rng.choice(["left", "right"]))) for onset in onsets]
    edfio.Edf(signals, annotations=cues).write(path)


def print_row(title: str, values: list[float], decimals: int) -> None:
    ratio = f"{values[0] / values[-1]:.1f}×" if len(values) > 1 else ""
    print(f"| {title}", *(f"{value:.{decimals}f}" for value in values), f"{ratio} |", sep=" | ", flush=True)


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="rtcx-benchmark-") as folder, trees() as versions:
        scratch = Path(folder)
        for tree in versions.values():
            command_cost(tree, RECORDINGS[:1], scratch)  # Compiles the kernels and the bytecode.
        costs: dict[str, dict[str, list[Cost]]] = {
            work: {version: [] for version in versions} for work in ("rtcx calibrate", "Refit in a break")
        }
        command, refit = costs.values()
        for _ in range(N_ROUNDS):
            for version, tree in versions.items():
                command[version].append(command_cost(tree, RECORDINGS, scratch))
            for version, tree in versions.items():
                module = RELEASE_REFIT_MODULE if version == RELEASE else REFIT_MODULE
                refit[version].append(refit_cost(tree, module, scratch))
        print(f"12 minutes of 64 channels, best of {N_ROUNDS}. Memory: {HOURS} hours at {SFREQ} Hz.\n")
        print(f"| Work | {' | '.join(versions)} | Ratio |\n|---|{'--:|' * (len(versions) + 1)}")
        for work, rounds in costs.items():
            print_row(f"{work}, s", [min(cost.wall_s for cost in each) for each in rounds.values()], 1)
            print_row(f"{work}, CPU s", [min(cost.cpu_s for cost in each) for each in rounds.values()], 1)
        write_cued_noise(noise := scratch / "noise.edf")
        # Memory does not depend on the load, so the versions run side by side.
        with ThreadPoolExecutor() as pool:
            peaks = list(
                pool.map(lambda tree: command_cost(tree, [noise], scratch).peak_mb, versions.values())
            )
        print_row("Peak memory, MB", peaks, 0)
