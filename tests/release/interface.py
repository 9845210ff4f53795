"""What a user's program can see of the rtcx that is installed, as plain data. Only public names are used."""

import dataclasses
import inspect
import json
import re
import subprocess
import uuid
import warnings
from pathlib import Path

import numpy as np
import pydantic

import rtcx
from tests import commands

FILES = Path(__file__).parent / "files"
RECORDING = FILES / "gaps.xdf"
RELEASES = {"0.1.0": FILES, "0.2.0": FILES / "0.2.0"}
CUES = [
    *("ready", "hand/left", "hand/right", "beep", "left", "right", "rest", "cross", "attempt"),
    *("block/start", "block/end", "session/end", "session/cued", "session/control", "session/self-paced"),
    *("feet", "idle", "task/feet", "task/idle", "session/rest", "rest/start", "rest/end"),
    *("T0", "T1", "T2", "42", "anything else", "movement"),
]
CASES = ("stored model", "stored projection", "stored test", "config", "projection")
_SCORES = ("n_cues", "n_hits", "n_false_alarms", "false_alarms_per_minute", "median_latency_s", "auc")
# The engine calls these, with arguments that a user has no way to make.
_INTERNAL = {"Model.detector", "Projection.start"}
# These hold types that are not exported, for the detector and for the calibration report.
_INTERNAL |= {"Model.weighing", "calibrate.traces"}


def expected(release):
    """Load what a release gave when it wrote its files."""
    return json.loads((RELEASES[release] / "expected.json").read_text())


def output_of(*arguments):
    result = commands.rtcx(*arguments)
    assert result.returncode == 0, result.stderr
    return result.stdout


def flags(*command):
    """The flags in a command's help, and for each whether it takes a value."""
    listing = re.split(r"(?m)^\w.*:$", output_of(*command, "--help"), maxsplit=1)[1]
    return {flag: bool(value) for flag, value in re.findall(r"^  (?:-\w, )?(--[\w-]+)( \S)?", listing, re.M)}


def exports():
    """The parameters of each exported function and class, by its full name."""
    return {
        f"{module.__name__}.{name}": _parameters(getattr(module, name))
        for module in (rtcx, rtcx.measures, rtcx.study)
        for name in module.__all__
    }


def _parameters(function):
    # These are not made by calling them. A model's signature also changes once pydantic has built it.
    not_called = (rtcx.InputError, rtcx.InputWarning, rtcx.Recording, rtcx.Model, rtcx.Step)
    if inspect.ismodule(function) or function in not_called:
        return None
    given = inspect.signature(function).parameters.values()
    named = [each for each in given if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    return {
        "positional": [each.name for each in named if each.kind is not each.KEYWORD_ONLY],
        "names": [each.name for each in named],
        "required": [each.name for each in named if each.default is each.empty],
    }


def members(kind, value):
    """The public attributes of an object, with the parameters of those that are methods."""
    names = {name for name in dir(value) if not name.startswith("_")} - set(dir(pydantic.BaseModel))
    found = {name: getattr(value, name) for name in sorted(names) if f"{kind}.{name}" not in _INTERNAL}
    return {name: _parameters(each) if inspect.ismethod(each) else None for name, each in found.items()}


def studies(files, folder):
    """Run every study into `folder`. Gives the members of each kind of object that a program meets."""
    recording, model = rtcx.read_recording(files / "gaps.xdf"), rtcx.Model.load(files / "model.json")
    config = rtcx.Config(montage=recording.channels, measures=["omega"])
    engine = rtcx.Engine(config, recording.sfreq, recording.channels)
    rows = ["file,subject,condition"]
    for index in range(6):
        np.save(folder / f"{index}.npy", recording.data[:, 700 * index : 700 * (index + 1)])
        rows.append(f"{index}.npy,{index // 2},{'ab'[index % 2]}")
    (folder / "design.csv").write_text("\n".join(rows))
    short = rtcx.Recording.from_array(recording.data[:2, :3000], 125, ["C3", "C4"], path="short")
    out, reading = folder / "out", {"channels": recording.channels, "sfreq": 125, "unit": "uV"}
    with warnings.catch_warnings(action="ignore", category=rtcx.InputWarning):
        objects = {
            "Config": config,
            "Engine": engine,
            "Hop": engine.push(recording.data[:, :600])[0],
            "Model": model,
            "Projection": rtcx.Projection.load(files / "projection.json"),
            "Recording": recording,
            "analyze": rtcx.study.analyze(files / "gaps.xdf", out, jobs=1)[0],
            "calibrate": rtcx.study.calibrate(recording),
            "compare": rtcx.study.compare(folder / "design.csv", out, config, jobs=1, **reading),
            "embed": rtcx.study.embed(short, config, m=8, ica=True, cutoff_hz=15),
            "surrogates": rtcx.study.surrogates(short, n_surrogates=3),
        }
        objects["embed"].write(out)
        objects["surrogates"].write(out)
    tuples = {"Event": recording.events[0], "Gap": recording.gaps[0], "Block": next(recording.blocks())}
    tuples["Message"] = rtcx.Message("marker", 0.0)
    return {kind: members(kind, value) for kind, value in objects.items()} | {
        "Step": dict.fromkeys(name for name in dir(rtcx.Step) if not name.startswith("_")),
        "ComplexityFeatures": {
            name: _parameters(getattr(rtcx.ComplexityFeatures(), name))
            for name in ("fit", "transform", "get_feature_names_out")
        },
        "SurrogateRow": dict.fromkeys(dataclasses.asdict(objects["surrogates"].rows[0])),
        **{kind: {" ".join(value._fields): None} for kind, value in tuples.items()},
    }


def written(folder):
    """The columns of each table in a folder, and the keys of each JSON file."""
    found = {path.name: [] for path in sorted(folder.glob("*.html"))}
    for path in sorted(folder.glob("*.tsv")):
        found[path.name] = path.read_text("utf-8").splitlines()[0].split("\t")
    for path in sorted(folder.glob("*.json")):
        found[path.name] = list(leaves(json.loads(path.read_text("utf-8"))))
    return found


def leaves(tree, prefix=""):
    """Nested dicts as one, with dotted keys."""
    flat = {}
    for key, value in tree.items():
        flat |= (
            leaves(value, f"{prefix}{key}.") if value and isinstance(value, dict) else {prefix + key: value}
        )
    return flat


def live_run(files, outlets):
    """The named outlets of `rtcx run`, the keys of its status, and the code that comes with each marker."""
    import pylsl

    from tests.lab import gather, subscribe

    recording, name = rtcx.read_recording(files / "gaps.xdf"), f"release-{uuid.uuid4().hex[:10]}"
    arguments = ["--stream", name, "--cues", f"{name}-cues", "--prefix", name, "--timeout", "0"]
    command = [*commands.RTCX, "run", "--headless", "--model", files / "model.json", *arguments]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as run:
        try:
            inlets = {kind: subscribe(f"{name}-{kind}") for kind in ("markers", "codes", "status")}
            cues = pylsl.StreamOutlet(pylsl.StreamInfo(f"{name}-cues", "Markers", 1, 0, "string", name))
            eeg = eeg_outlet(name, recording.channels, "double64")
            inlets |= {kind: subscribe(f"{name}-{kind}") for kind in outlets if kind not in inlets}
            assert eeg.wait_for_consumers(commands.PATIENCE_S)
            assert cues.wait_for_consumers(commands.PATIENCE_S)
            samples = np.ascontiguousarray(recording.data[:, : recording.gaps[0].sample].T)
            eeg.push_chunk(samples, list(pylsl.local_clock() + np.arange(len(samples)) / recording.sfreq))
            for label in CUES:
                cues.push_sample([label])
            awaited = (["external/movement"], ["movement/left"], ["movement/right"])
            labels, _ = gather(inlets["markers"], lambda got: all(each in got for each in awaited))
            codes, _ = gather(inlets["codes"], lambda got: len(got) >= len(labels))
            status, _ = gather(inlets["status"], len)
            return {
                "outlets": {kind: _header(inlet.info(), name) for kind, inlet in inlets.items()},
                "status": list(json.loads(status[0][0])),
                "codes": {label: code for (label,), (code,) in zip(labels, codes, strict=False)},
            }
        finally:
            run.kill()


def session_cues(folder):
    """The outlet on which a session sends its cues, and the markers with which it begins."""
    from tests.lab import gather, subscribe

    name = f"release-{uuid.uuid4().hex[:10]}"
    command = [
        *commands.RTCX,
        "session",
        "cued",
        "--simulate",
        "--headless",
        "--out",
        folder,
        "--prefix",
        name,
    ]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as session:
        try:
            labels, _ = gather(subscribe(f"{name}-markers"), lambda got: ["block/start"] in got)
            # The schedule starts with the outlet's first consumer, which has to be the engine.
            header = _header(subscribe(f"{name}-cues").info(), name)
            return header | {"markers": [label for (label,) in labels if label in CUES][:2]}
        finally:
            session.kill()


def eeg_outlet(name, channels, stream_format):
    import pylsl

    info = pylsl.StreamInfo(name, "EEG", len(channels), 125, stream_format, name)
    info.set_channel_labels(list(channels))
    info.desc().append_child("rtcx").append_child_value("simulated", "1")
    return pylsl.StreamOutlet(info)


def _header(info, prefix):
    return {
        "type": info.type(),
        "format": info.channel_format(),
        "sfreq": info.nominal_srate(),
        "source_id": info.source_id().partition("@")[0].replace(prefix, "rtcx"),
        "labels": info.get_channel_labels(),
    }


def analysis(files, case, folder):
    """The hops and events of a stored recording under one of CASES, by column."""
    recording, config, options = files / "gaps.xdf", None, {}
    if case == "stored projection":
        recording = files / "projected.xdf"
    elif case == "stored test":
        recording = files / "ttest.xdf"
    elif case == "config":
        config = rtcx.Config.load(files / "config.toml")
    elif case == "projection":
        config = rtcx.Config(version=1, montage=["C3", "C4"], measures=["omega"])
        options = {"projection": rtcx.Projection.load(files / "projection.json")}
    (result,) = rtcx.study.analyze(recording, folder, config, jobs=1, **options)
    found = {"scores": {key: (result.summary["scores"] or {}).get(key) for key in _SCORES}}
    for kind in ("hops", "events"):
        lines = (folder / f"{recording.stem}_{kind}.tsv").read_text("utf-8").splitlines()
        columns = zip(*(line.split("\t") for line in lines), strict=True)
        found[kind] = {name: [_cell(cell) for cell in cells] for name, *cells in columns}
    return leaves(found)


def _cell(text):
    try:
        return float(f"{float(text):.9g}")
    except ValueError:
        return text


def decisions(files):
    """What the stored model decides when a program pushes the recording, and tells of its gaps, itself."""
    recording, model = rtcx.read_recording(files / "gaps.xdf"), rtcx.Model.load(files / "model.json")
    engine, hops = rtcx.Engine(rtcx.Config(), recording.sfreq, recording.channels, model=model), []
    for block in recording.blocks():
        if block.gap_s is not None:
            engine.gap(block.gap_s)
        hops += engine.push(block.data)
    names = ("time", "sample", "p", "evidence", "valid", "event", "side")
    return {name: [_cell(str(getattr(hop, name)).replace("nan", "n/a")) for hop in hops] for name in names}


def steps(files):
    """Each step of the stored model when a program pushes the recording and bridges its short loss."""
    recording, model = rtcx.read_recording(files / "gaps.xdf"), rtcx.Model.load(files / "model.json")
    engine, found = rtcx.Engine(rtcx.Config(), recording.sfreq, recording.channels, model=model), []
    for block in recording.blocks():
        if block.gap_s is not None:
            engine.bridge(block.gap_s)
        found += [each for each in engine.decide(block.data) if isinstance(each, rtcx.Step)]
    names = ("sample", "valid", "evidence", "level", "direction", "event", "task")
    return {name: [_cell(str(getattr(step, name)).replace("nan", "n/a")) for step in found] for name in names}


def training(files):
    """What a program reads from each recording and model in the stored training folder."""
    found = {}
    for path in sorted((files / "training").glob("*.xdf")):
        found[path.name] = _contents(rtcx.read_recording(path))
    for path in sorted((files / "training").glob("*model.json")):
        model = rtcx.Model.load(path)
        found[path.name] = {"tasks": list(model.tasks), "threshold": model.threshold}
    return leaves(found)


def contents(files):
    """All that a program reads from the stored recording."""
    return _contents(rtcx.read_recording(files / "gaps.xdf"))


def _contents(recording):
    return {
        "shape": [recording.sfreq, *recording.data.shape],
        "channels": list(recording.channels),
        "samples": recording.data[:, ::500].round(6).ravel().tolist(),
        "deviations": recording.data.std(axis=1).tolist(),
        "gaps": [value for gap in recording.gaps for value in gap],
        "events": [value for event in recording.events for value in event],
        "stored": [recording.stored[key] for key in ("format_version", "simulated", "protocol")],
    }
