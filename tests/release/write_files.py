"""How the latest release's folder in files/ was written.

It is run once, by the release itself, and never by a later rtcx, so it imports that release's modules.
In a checkout of the release, with this folder copied over its own and a config.toml in files/VERSION/:

PYTHONPATH=$PWD python tests/release/write_files.py
"""

import json
import re
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from rtcx.live.sessions.cue_schedule import schedule
from rtcx.live.sessions.training_folder import TrainingFolder

import rtcx
import tests.conftest  # noqa: F401 (keeps LSL on this machine)
from rtcx import markers, simulate
from tests.commands import RTCX
from tests.release import interface

FILES = interface.FILES / rtcx.__version__
CHANNELS = ("C3", "C4", "Cz", "CP3")
SFREQ = 125
# The command line with a simulator that sends only C3 and C4, at half its rate, to keep the recordings small.
NARROW_RTCX = """
import runpy
from rtcx import simulate
from rtcx.live.sources import playback

read, rows = simulate.Subject.read, [simulate.CHANNELS.index(name) for name in ("C3", "C4")]
simulate.Subject.read = lambda subject, n_samples: read(subject, n_samples)[rows, ::2]
playback.simulated_player = lambda config, speed: playback.Player(
    "rtcx-simulated", 125, ("C3", "C4"), speed=speed, simulated=True, float32=True
)
runpy.run_module("rtcx", run_name="__main__")
"""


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
    blank_host(FILES / name)


def blank_host(path):
    host = re.escape(socket.gethostname().encode())
    anonymous = re.sub(
        rb"(?<=[>@])" + host + rb"(?=<)", lambda found: b"x" * len(found[0]), path.read_bytes()
    )
    path.write_bytes(anonymous)


def write_training():
    """Run one whole sitting, and keep its index, recordings and models."""
    command = "session train --simulate --headless --out training --measures omega --speed 3 --seed 1"
    timing = "--blocks 2 --cues-per-block 6 --interval 8"
    arguments = [sys.executable, "-c", NARROW_RTCX, *command.split(), *timing.split()]
    subprocess.run(arguments, cwd=FILES, stdin=subprocess.DEVNULL, check=True)
    for path in (FILES / "training").iterdir():
        if path.suffix == ".xdf":
            blank_host(path)
        elif not path.name.endswith(("model.json", "training.json")):
            path.unlink()


def write_schedules():
    """Store the steps of sessions and of training sittings, as [seconds, marker], with what was asked for."""
    entries, hands = [], ["left", "right"]
    for seed in (1, 20):
        for kind in ("cued", "control"):
            for timing in ({"seed": seed}, {"seed": seed, "blocks": 2, "cues_per_block": 5}):
                steps = schedule(kind, rtcx.Config(session=timing).session, seed)
                entries.append({"kind": kind, "timing": timing, "steps": steps})
        changes = [{}, {"blocks": 1}, {"blocks": 2}, {"blocks": 5}, {"cues_per_block": 5}]
        sittings = [(hands, change, False) for change in (changes if seed == 1 else [{}])]
        for tasks, change, from_model in [*sittings, ([*hands, "feet"], {}, False), (hands, {}, True)]:
            folder, timing = TrainingFolder(FILES / "never saved"), {"seed": seed} | change
            folder.begin(tasks, timing, rtcx.Model.load(FILES / "model.json") if from_model else None)
            plan = folder.sitting.plan
            blocks = [
                {"kind": block.kind, "trials": block.trials, "steps": plan.steps(block)}
                for block in map(plan.block, range(1, plan.n_blocks + 1))
            ]
            asked = {"kind": "train", "tasks": tasks, "timing": timing, "from_model": from_model}
            entries.append(asked | {"plan": plan.model_dump(mode="json"), "blocks": blocks})
    rounded = json.loads(json.dumps(entries), parse_float=lambda text: round(float(text), 6))
    lines = (json.dumps(entry, separators=(",", ":")) for entry in rounded)
    (FILES / "schedules.json").write_text("[\n" + ",\n".join(lines) + "\n]\n")


def write_files():
    subject = simulate.Subject(1)
    samples, events = simulated(subject, 24)
    training = rtcx.Recording.from_array(samples, SFREQ, CHANNELS, events=events, path="simulated")
    training.stored["simulated"] = True
    rtcx.study.calibrate(training).model.save(FILES / "model.json")
    rtcx.study.embed(training, m=8, ica=True, cutoff_hz=15).projection.save(FILES / "projection.json")
    record("gaps.xdf", *simulated(subject, 9), [(57.0, 57.2), (81.0, 82.6)], "--model", "model.json")
    record("projected.xdf", *simulated(subject, 1), [], "--projection", "projection.json")
    record("ttest.xdf", *simulated(subject, 3), [(21.0, 21.2), (41.0, 42.6)])


def write_expected():
    names = re.findall(r"^  (\w+)  ", interface.output_of("--help"), re.M)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        expected = {
            "flags": {name: interface.flags(*name.split()) for name in ("", *names)},
            "exports": interface.exports(),
            "members": interface.studies(FILES, folder),
            "written": interface.written(folder / "out"),
            "info": {"keys": list(json.loads(interface.output_of("info", FILES / "gaps.xdf", "--json")))},
            "live": interface.live_run(FILES, ("features", "signal", "control")),
            "session cues": interface.session_cues(folder / "session"),
            "codes": markers.CODES,
            "settings": interface.leaves(rtcx.Config.load(FILES / "config.toml").model_dump(mode="json")),
            **{
                part: getattr(interface, part)(FILES)
                for part in ("contents", "decisions", "steps", "training")
            },
            **{case: interface.analysis(FILES, case, folder / case) for case in interface.CASES},
        }
    tables = (
        f"{json.dumps(title)}: {{\n"
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
        for title, table in expected.items()
    )
    (FILES / "expected.json").write_text("{\n" + "\n},\n".join(tables) + "\n}\n}\n")


if __name__ == "__main__":
    if not (FILES / "gaps.xdf").exists():
        write_files()
    if not (FILES / "training").exists():
        write_training()
    write_schedules()
    write_expected()
