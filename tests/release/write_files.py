"""How files/ was written. It is run once, by the release itself, and never by a later rtcx:

PYTHONSAFEPATH=1 PYTHONPATH=RELEASE_CHECKOUT:$PWD python tests/release/write_files.py
"""

import json
import re
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import rtcx
import tests.conftest  # noqa: F401 (keeps LSL on this machine)
from rtcx import markers
from rtcx.simulation import subject as simulate
from tests.commands import RTCX
from tests.release import interface
from tests.release.interface import FILES

CHANNELS = ("C3", "C4", "Cz", "CP3")
SFREQ = 125


def simulated(subject, n_cues):
    """A cue every 11 or 13 s, as (n_channels, n_samples) and events."""
    pieces, events, start_s = [subject.read(14 * 250)], [], subject.time_s - 14
    for cue in range(n_cues):
        side = ("left", "right", "right", "left")[cue % 4]
        events += [(subject.time_s - start_s, 0, side), (subject.time_s - start_s + 4, 0, "rest")]
        subject.imagine(side)
        pieces.append(subject.read((11 + cue % 2 * 2) * 250))
    return np.hstack(pieces)[[simulate.CHANNELS.index(name) for name in CHANNELS], ::2], events


def record(name, samples, events, lost_s, *options):
    """Send the samples to `rtcx run --record` in real time, without those in the spans `lost_s`."""
    import pylsl

    eeg = interface.eeg_outlet("simulated", CHANNELS, "int16")
    cues = pylsl.StreamOutlet(pylsl.StreamInfo("cues", "Markers", 1, 0, "string", "cues"))
    options = ("--headless", "--cues", "cues", "--unit", "0.1uV", "--measures", "omega", *options)
    with subprocess.Popen([*RTCX, "run", "--record", name, *options], cwd=FILES) as run:
        eeg.wait_for_consumers(200), cues.wait_for_consumers(200)
        start = pylsl.local_clock()
        for first in range(0, samples.shape[1], 5):
            at_s = first / SFREQ
            time.sleep(max(start + at_s + 4 / SFREQ - pylsl.local_clock(), 0))
            while events and events[0][0] <= at_s:
                cues.push_sample([events[0][2]], start + events.pop(0)[0])
            if not any(begin <= at_s < end for begin, end in lost_s):
                steps = np.ascontiguousarray((10 * samples[:, first : first + 5].T).round(), np.int16)
                eeg.push_chunk(steps, list(start + at_s + np.arange(5) / SFREQ))
        run.terminate()
    host = re.escape(socket.gethostname().encode())
    anonymous = re.sub(
        rb"(?<=[>@])" + host + rb"(?=<)", lambda found: b"x" * len(found[0]), (FILES / name).read_bytes()
    )
    (FILES / name).write_bytes(anonymous)


def write_files():
    subject = simulate.Subject(1)
    samples, events = simulated(subject, 24)
    training = rtcx.Recording.from_array(samples, SFREQ, CHANNELS, events=events, path="simulated")
    training.stored["simulated"] = True
    rtcx.study.calibrate(training).model.save(FILES / "model.json")
    rtcx.study.embed(training, m=8, ica=True, cutoff_hz=15).projection.save(FILES / "projection.json")
    record("gaps.xdf", *simulated(subject, 9), [(57.0, 57.2), (81.0, 82.6)], "--model", "model.json")
    record("projected.xdf", *simulated(subject, 1), [], "--projection", "projection.json")


def write_expected():
    names = re.findall(r"^  (\w+) ", interface.output_of("--help").partition("Commands")[2], re.M)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        expected = {
            "flags": {name: interface.flags(*name.split()) for name in ("", *names)},
            "exports": interface.exports(),
            "members": interface.studies(folder),
            "written": interface.written(folder / "out"),
            "info": {"keys": list(json.loads(interface.output_of("info", interface.RECORDING, "--json")))},
            "live": interface.live_run(),
            "codes": markers.CODES,
            "settings": interface.leaves(rtcx.Config.load(FILES / "config.toml").model_dump(mode="json")),
            "contents": interface.contents(),
            "decisions": interface.decisions(),
            **{case: interface.analysis(case, folder / case) for case in interface.CASES},
        }
    tables = (
        f"{json.dumps(title)}: {{\n"
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
        for title, table in expected.items()
    )
    (FILES / "expected.json").write_text("{\n" + "\n},\n".join(tables) + "\n}\n}\n")


if __name__ == "__main__":
    if not interface.RECORDING.exists():
        write_files()
    write_expected()
