"""The options that several commands share, and their conversion to arguments of the library."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from rtcx._utils import plugins
from rtcx._utils.text import split_list
from rtcx.cli.help_page import Topic, option
from rtcx.errors import InputError

if TYPE_CHECKING:
    from rtcx.config import Config


def config_option(default: str) -> Any:
    """Declare --config. `default` is a sentence that says which settings the command uses without it."""
    text = "The settings for channels, filters and so on: a name from `rtcx preset`, or a TOML file."
    return option(Topic.PROCESSING, "--config PRESET|FILE", f"{text} {default}")


def _load_plugins(paths: list[Path] | None) -> list[Path] | None:
    for path in paths or ():
        plugins.load_plugin(Path(path))
    return paths


LiveConfig = Annotated[
    str | None,
    config_option("Default: the settings that the model was fitted with, or else the preset `default`."),
]
ModelPath = Annotated[
    Path | None,
    option(
        Topic.PROCESSING,
        "--model FILE",
        "Detect with this model: a detector fitted to one person by `rtcx session train` or `rtcx "
        "calibrate`. With no model at all, rtcx uses an untrained test, which is little better than chance.",
    ),
]
ProjectionPath = Annotated[
    Path | None,
    option(
        Topic.PROCESSING,
        "--projection FILE",
        "Clean the signal with this ICA projection from `rtcx embed --ica`, before the measures are "
        "computed.",
    ),
]
Measures = Annotated[
    str | None,
    option(
        Topic.PROCESSING,
        "--measures A,B",
        "Compute these measures of the signal, such as sample_entropy (default: those in the "
        "settings). `rtcx measures` lists them.",
    ),
]
FalseAlarms = Annotated[
    float | None,
    option(
        Topic.PROCESSING,
        "--false-alarms RATE",
        "Set the threshold for this many false alarms per minute at rest, up to 30. A higher rate "
        "also detects more movements (default: the detector's own threshold, usually set for 1.5).",
    ),
]
TargetFalseAlarms = Annotated[
    float,
    option(
        Topic.PROCESSING,
        "--false-alarms RATE",
        "Target false alarms per minute at rest. A higher rate also detects more movements (default: 1.5).",
    ),
]
BadChannels = Annotated[
    list[str] | None,
    option(Topic.PROCESSING, "--bad CHANNEL", "Exclude this channel, as for a faulty electrode. Repeatable."),
]

LslStream = Annotated[
    str | None,
    option(
        Topic.SOURCE,
        "--stream NAME",
        "Read the LSL stream with this name, or with this id from `rtcx streams` (default: the only "
        "visible EEG stream).",
    ),
]
BoardName = Annotated[
    str | None,
    option(
        Topic.SOURCE,
        "--board NAME",
        "Read an amplifier directly through BrainFlow: cyton, cyton-daisy, ganglion, unicorn or "
        "another of its boards. `synthetic` needs no hardware.",
    ),
]
Port = Annotated[
    str | None,
    option(
        Topic.SOURCE,
        "--port PORT",
        "The serial port of the --board, such as COM3 or /dev/ttyUSB0, or its address or serial number.",
    ),
]
Timeout = Annotated[
    float,
    option(
        Topic.SOURCE,
        "--timeout SECONDS",
        "How long to wait for the EEG at the start. 0 waits without limit (default: 20).",
        min=0,
    ),
]

Channels = Annotated[
    str | None,
    option(
        Topic.READING,
        "--channels LIST",
        "Name or pick the channels. Give a name for every channel in order (Fp1,-,C3,C4, where - "
        "skips one), names for channel numbers from 1 (C3=3,C4=4), or existing names to keep "
        "(default: the source's own names).",
    ),
]
Sfreq = Annotated[
    float | None,
    option(Topic.READING, "--sfreq HZ", "The sampling rate, if the source states none or a wrong one."),
]
Unit = Annotated[
    str | None,
    option(
        Topic.READING,
        "--unit UNIT",
        "The unit of the samples: V, mV, uV, nV, or the size of one step, such as 0.02235uV (default: "
        "the source's own unit, or else uV).",
    ),
]
XdfStream = Annotated[
    str | None,
    option(
        Topic.READING,
        "--stream NAME",
        "The name or id of the stream to read from an XDF file (default: its only EEG stream).",
    ),
]
Variables = Annotated[
    str | None,
    option(
        Topic.READING,
        "--variables LIST",
        "Which variables of a .mat or .npz file hold what, as in data=eeg,sfreq=fs,events=trig "
        "(default: recognised by their names).",
    ),
]
Retime = Annotated[
    bool,
    option(
        Topic.READING,
        "--retime",
        "In a recording made by rtcx, find lost samples again from the timestamps, instead of using "
        "the gaps that were found live.",
    ),
]
ReadingConfig = Annotated[
    str | None,
    option(
        Topic.READING,
        "--config PRESET|FILE",
        "Take the channel names, sampling rate and unit from the [source] section of these settings: "
        "a name from `rtcx preset`, or a TOML file.",
    ),
]

CueLabels = Annotated[
    list[str] | None,
    option(
        Topic.CUES,
        "--cue LABEL[=TASK]",
        "A marker that prompts a movement, optionally with its task, as in 2=left. Repeatable "
        "(default: common labels such as left, right, feet, T1, T2, 769 and 770).",
    ),
]
RestFiles = Annotated[
    list[Path] | None,
    option(
        Topic.CUES,
        "--rest FILE",
        "A recording of the person at rest, in which every detection is a false alarm. Repeatable.",
    ),
]
IdleLabels = Annotated[
    list[str] | None,
    option(
        Topic.CUES,
        "--idle LABEL",
        "A marker that prompts the person to do nothing. Such trials count as rest. Repeatable "
        "(default: idle).",
    ),
]

Speed = Annotated[
    float,
    option(
        Topic.PLAYBACK,
        "--speed FACTOR",
        "Play at this multiple of real time, from 0.01 to 10000 (default: 1).",
        min=0.01,
        max=10_000,
    ),
]

Send = Annotated[
    list[str] | None,
    option(
        Topic.SENDING,
        "--send URL",
        "Also send detections and other markers to udp://HOST:PORT or osc://HOST:PORT, or serve them "
        "on the WebSocket ws://127.0.0.1:PORT. Repeatable.",
    ),
]
Key = Annotated[
    list[str] | None,
    option(
        Topic.SENDING,
        "--key [TASK=]KEY",
        "Press a key at each detection, as in space, or only when the model detects one task, as in "
        "left=a. Repeatable.",
    ),
]
Game = Annotated[
    bool, option(Topic.SENDING, "--game", "Open a small browser game that the detections control.")
]
Prefix = Annotated[
    str | None,
    option(
        Topic.SENDING,
        "--prefix NAME",
        "Name the LSL streams that rtcx sends NAME-markers, NAME-features and so on (default: rtcx).",
    ),
]

OutFolder = Annotated[Path, option(Topic.OUTPUT, "--out DIR", "The folder for the results.")]
OptionalOutFolder = Annotated[
    Path, option(Topic.OUTPUT, "--out DIR", "The folder for the results (default: the current folder).")
]
Record = Annotated[
    Path | None,
    option(
        Topic.OUTPUT,
        "--record FILE.xdf",
        "Record the EEG, markers and settings to this new file (default: nothing is recorded).",
    ),
]

Plugin = Annotated[
    list[Path] | None,
    option(
        Topic.CODE,
        "--plugin FILE.py",
        "Run this Python file first, to load the measures or the classifier that it defines. Repeatable.",
        callback=_load_plugins,
    ),
]
Trust = Annotated[
    list[str] | None,
    option(
        Topic.CODE,
        "--trust PACKAGE",
        "Let a model with a custom classifier run code from this Python package, such as pyriemann. "
        "Use it only for a model whose author you trust. Repeatable.",
    ),
]

Headless = Annotated[
    bool, option(Topic.GENERAL, "--headless", "Open no window, and show the status in the terminal.")
]
Duration = Annotated[
    float | None,
    option(Topic.GENERAL, "--duration SECONDS", "Stop after this many seconds (default: no limit).", min=0),
]
Local = Annotated[
    bool,
    option(Topic.GENERAL, "--local", "Look for LSL streams on this computer only, not on the network."),
]
Jobs = Annotated[
    int | None,
    option(
        Topic.GENERAL,
        "--jobs N",
        "The number of processes to run in parallel (default: one per processor core).",
        min=1,
    ),
]
Scheduler = Annotated[
    str | None,
    option(
        Topic.GENERAL,
        "--scheduler ADDRESS",
        "Run on the Dask cluster whose scheduler has this address, instead of on this computer.",
    ),
]


def reading_arguments(
    channels: str | None, sfreq: float | None, unit: str | None, stream: str | None, variables: str | None
) -> dict[str, Any]:
    """Convert the options for reading a file to the arguments of `read_recording` with the same names."""
    lists = {"channels": split_list(channels), "variables": split_list(variables)}
    return lists | {"sfreq": sfreq, "unit": unit, "stream": stream}


def live_arguments(parameters: dict[str, Any]) -> dict[str, Any]:
    """Convert a command's options to the arguments of `Live` with the same names."""
    given = {
        name: value for name, value in parameters.items() if value not in (None, ()) and name != "plugin"
    }
    return given | {"bad": ",".join(given.get("bad", ())), "trust": trusted_packages(given.get("trust"))}


def estimator_arguments() -> dict[str, Any]:
    """Return the `estimator` and `window_s` that the plug-ins define, as arguments of `calibrate`."""
    found = [vars(module) for module in plugins.loaded.values() if hasattr(module, "estimator")]
    if len(found) > 1:
        raise InputError("Several --plugin files define `estimator`. Give only one of them.")
    return {name: each[name] for each in found for name in ("estimator", "window_s") if name in each}


def trusted_packages(packages: list[str] | None) -> tuple[str, ...]:
    """Return the packages given to --trust, plus the plug-ins and the packages that their estimator uses."""
    names = [*split_list(",".join(packages or ())), *plugins.loaded]
    if arguments := estimator_arguments():
        from rtcx.detect.stored_estimator import packages_in

        names += packages_in(arguments["estimator"])
    return tuple(names)


def load_config(name: str | None) -> "Config":
    """Load the preset or file given to --config, or return the default settings if there is none."""
    from rtcx.config import Config

    return Config() if name is None else Config.load(name)
