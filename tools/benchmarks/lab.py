"""What the live benchmarks and the soak share: LSL kept on this machine, real EEG, and child processes."""

import atexit
import contextlib
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import rtcx
from rtcx._utils.arrays import Floats
from rtcx.channels.montage import MOTOR22
from rtcx.live import lsl
from tools.data import DATA

_folder = tempfile.TemporaryDirectory()
atexit.register(_folder.cleanup)
os.environ["LSLAPICFG"] = str(Path(_folder.name) / "lsl_api.cfg")
Path(os.environ["LSLAPICFG"]).write_text(lsl.LOOPBACK_CONFIG)
pylsl = lsl.library()

RTCX = (sys.executable, "-m", "rtcx")
SFREQ = 160


def real_eeg() -> Floats:
    """Two minutes of the motor montage at 160 Hz."""
    return rtcx.read_recording(DATA / "eegmmidb" / "S001R04.edf", channels=MOTOR22).read(0, 120 * SFREQ)


def eeg_outlet(name: str) -> Any:
    info = pylsl.StreamInfo(name, "EEG", len(MOTOR22), SFREQ, "float32", name)
    info.set_channel_labels(list(MOTOR22))
    info.set_channel_units("microvolts")
    return pylsl.StreamOutlet(info)


def subscribe(name: str) -> Any:
    (info,) = pylsl.resolve_byprop("name", name, timeout=120)
    inlet = pylsl.StreamInlet(info, max_buflen=3600, recover=False, as_numpy=True)
    inlet.open_stream()
    return inlet


def repeated(eeg: Floats, start: int, n_samples: int) -> Floats:
    """(n_samples, n_channels) of the EEG played end to end."""
    return eeg[:, np.arange(start, start + n_samples) % eeg.shape[1]].T


@contextlib.contextmanager
def running(*command: object, **environment: str) -> Iterator[psutil.Popen]:
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with psutil.Popen(list(map(str, command)), env=os.environ | environment, **quiet) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGTERM)
