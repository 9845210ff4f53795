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
        "Detect with this model (a detector fitted to one person), such as p01/model.json from `rtcx "
        "session train` or a file from `rtcx calibrate`. Without a model, rtcx uses its untrained "
        "detector, which on real EEG is little better than chance.",
    ),
]
ProjectionPath = Annotated[
    Path | None,
    option(
        Topic.PROCESSING,
        "--projection FILE",
        "Filter every channel with this projection from `rtcx embed --ica`, to remove high-frequency "
        "noise. It cannot be combined with a model.",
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
        "Set the threshold to give this many false alarms per minute at rest, up to 30. A higher rate "
        "also detects more movements (default: the rate that the model was calibrated for, or about 1.5 "
        "without a model).",
    ),
]
TargetFalseAlarms = Annotated[
    float,
    option(
        Topic.PROCESSING,
        "--false-alarms RATE",
        "Set the threshold to give this many false alarms per minute at rest, up to 30. A higher rate "
        "also detects more movements (default: 1.5).",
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
        "Read an amplifier directly, through the BrainFlow library: cyton, cyton-daisy, ganglion, unicorn "
        "or another that BrainFlow supports. `synthetic` sends sine waves, and needs no hardware.",
    ),
]
Port = Annotated[
    str | None,
    option(
        Topic.SOURCE,
        "--port PORT",
        "The serial port of the --board's dongle, such as COM3 or /dev/ttyUSB0. Some boards take a "
        "Bluetooth address, an IP address or a serial number instead.",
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
        "Pick or name the channels. If they already have these names, `C3,C4` picks those two. Otherwise, "
        "name every channel in order, with - for one to leave out: `Fp1,-,C3,C4`. Or pick and name some "
        "by number, counting from 1: `C3=3,C4=4`.",
    ),
]
Sfreq = Annotated[
    float | None,
    option(Topic.READING, "--sfreq HZ", "The sampling rate, if the EEG states none or a wrong one."),
]
Unit = Annotated[
    str | None,
    option(
        Topic.READING,
        "--unit UNIT",
        "The unit of the samples: V, mV, uV, nV, or the size of one ADC count, such as 0.02235uV "
        "(default: the unit that the EEG states, or else uV).",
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
        "The variables to read from a .mat or .npz file, as ROLE=VARIABLE pairs such as "
        "`data=eeg,sfreq=fs,events=trig` (default: recognised by their names).",
    ),
]
Retime = Annotated[
    bool,
    option(
        Topic.READING,
        "--retime",
        "In a recording made by rtcx, work out from the timestamps where samples were lost, instead of "
        "using the gaps that were noted live. This helps with wireless recordings from rtcx 0.1.",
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
        "The label of a marker that is a cue (a prompt to imagine a movement). You can add the movement: "
        "`2=left` says that the marker 2 asks for the left hand. Repeatable. It replaces the default "
        "labels, which include left, right, feet, PhysioNet's T1 and T2, and the GDF codes 769 to 771.",
    ),
]
RestFiles = Annotated[
    list[Path] | None,
    option(
        Topic.CUES,
        "--rest FILE",
        "A recording of the person at rest, in which every detection is a false alarm. The short pauses "
        "between cues do not count as rest. Repeatable.",
    ),
]
IdleLabels = Annotated[
    list[str] | None,
    option(
        Topic.CUES,
        "--idle LABEL",
        "The label of a marker that prompts the person to do nothing. Such trials count as rest. "
        "Repeatable (default: idle).",
    ),
]

Speed = Annotated[
    float,
    option(
        Topic.PLAYBACK,
        "--speed FACTOR",
        "Play a recording or a simulation at this multiple of real time, from 0.01 to 10000 (default: 1).",
        min=0.01,
        max=10_000,
    ),
]

Send = Annotated[
    list[str] | None,
    option(
        Topic.SENDING,
        "--send URL",
        "Send the detections and other markers as JSON to udp://HOST:PORT, as Open Sound Control to "
        "osc://HOST:PORT, or as JSON to clients of the WebSocket ws://127.0.0.1:PORT. Repeatable.",
    ),
]
Key = Annotated[
    list[str] | None,
    option(
        Topic.SENDING,
        "--key [TASK=]KEY",
        "Press this key at each detection: a letter, a digit, or a name such as `space` or `enter`. With "
        "`left=a`, press `a` only when the model identifies the left hand. Repeatable.",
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
        "The start of the names of rtcx's own LSL streams, such as NAME-markers for the detections and "
        "NAME-raw for the EEG (default: rtcx).",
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
        "Run this Python file first. It can define measures with @rtcx.measure, or a scikit-learn "
        "classifier named `estimator`. Repeatable.",
        callback=_load_plugins,
    ),
]
Trust = Annotated[
    list[str] | None,
    option(
        Topic.CODE,
        "--trust PACKAGE",
        "Let a model that was fitted with a custom classifier run code from this Python package, such "
        "as pyriemann. "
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
    option(
        Topic.GENERAL,
        "--local",
        "Look for LSL streams on this computer only. Do not rely on this to keep streams private.",
    ),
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
        "Run on a cluster of computers, through the Dask scheduler at this address.",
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
