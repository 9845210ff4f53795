"""Options that several commands share, and what they mean."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from rtcx._utils import plugins
from rtcx._utils.text import quoted as quoted
from rtcx._utils.text import split_list as split_list
from rtcx.errors import InputError

if TYPE_CHECKING:
    from rtcx.config import Config

ConfigName = Annotated[
    str | None, Option("--config", metavar="PRESET|FILE", help="A preset's name, or a TOML file.")
]
ModelPath = Annotated[Path | None, Option("--model", help="A personal detector from `rtcx calibrate`.")]
ProjectionPath = Annotated[
    Path | None, Option("--projection", help="An ICA projection from `rtcx embed --ica`.")
]
Measures = Annotated[
    str | None, Option("--measures", metavar="A,B", help="The measures to compute; see `rtcx measures`.")
]
Channels = Annotated[
    str | None,
    Option("--channels", metavar="LIST", help="Every channel's name in order, or numbers from 1: C3=3,C4=4."),
]
Sfreq = Annotated[float | None, Option("--sfreq", metavar="HZ", help="The source's sampling rate.")]
Unit = Annotated[str | None, Option("--unit", metavar="UNIT", help="The source's unit: V, mV, uV or nV.")]
StreamName = Annotated[
    str | None, Option("--stream", metavar="NAME", help="Which stream, where there are several.")
]
Retime = Annotated[
    bool, Option("--retime", help="In a recording by rtcx, find the gaps afresh from the timestamps.")
]
BoardName = Annotated[
    str | None,
    Option(
        "--board",
        metavar="NAME",
        help="Read a board through BrainFlow: cyton, cyton-daisy, ganglion, unicorn, synthetic...",
    ),
]
Port = Annotated[
    str | None, Option("--port", metavar="PORT", help="The board's serial port, address or serial number.")
]
Variables = Annotated[
    str | None,
    Option("--variables", metavar="LIST", help="The parts of a .mat or .npz: data=eeg,sfreq=fs,events=trig."),
]
FalseAlarms = Annotated[
    float | None,
    Option(
        "--false-alarms", metavar="RATE", help="Sensitivity, in expected false alarms per minute at rest."
    ),
]
CueLabels = Annotated[
    list[str] | None,
    Option("--cue", metavar="LABEL[=TASK]", help="A marker that prompts a task, as in 2=left. Repeatable."),
]
RestFiles = Annotated[
    list[Path] | None, Option("--rest", metavar="FILE", help="A recording of rest. Repeatable.")
]
IdleLabels = Annotated[
    list[str] | None, Option("--idle", metavar="LABEL", help="A cue that asks for nothing. Repeatable.")
]
Bad = Annotated[
    list[str] | None, Option("--bad", metavar="CHANNEL", help="Exclude this electrode. Repeatable.")
]


def _load_plugins(paths: list[Path] | None) -> list[Path] | None:
    for path in paths or ():
        plugins.load_plugin(Path(path))
    return paths


Plugin = Annotated[
    list[Path] | None,
    Option(
        "--plugin",
        metavar="FILE.py",
        callback=_load_plugins,
        help="Run this Python file first, for the measures or the estimator that it defines. Repeatable.",
    ),
]
Trust = Annotated[
    list[str] | None,
    Option("--trust", metavar="PACKAGE", help="Let a model use code from this Python package. Repeatable."),
]
Headless = Annotated[bool, Option("--headless", help="Open no window; show a terminal view.")]
Duration = Annotated[
    float | None, Option("--duration", metavar="SECONDS", min=0, help="Stop after this long.")
]
Local = Annotated[bool, Option("--local", help="Look for LSL streams on this machine only.")]
Prefix = Annotated[str | None, Option("--prefix", metavar="NAME", help="The outlets' prefix (default rtcx).")]
Record = Annotated[Path | None, Option("--record", metavar="FILE.xdf", help="Record to this new file.")]
Cues = Annotated[str | None, Option("--cues", metavar="NAME", help="Another program's marker stream.")]
Send = Annotated[
    list[str] | None,
    Option("--send", metavar="URL", help="Send to udp:, osc: or ws://HOST:PORT. Repeatable."),
]
Key = Annotated[
    list[str] | None,
    Option("--key", metavar="[TASK=]KEY", help="Press at each detection: space, or left=a. Repeatable."),
]
Game = Annotated[bool, Option("--game", help="Serve a small game, and open it in the browser.")]
Timeout = Annotated[
    float, Option("--timeout", metavar="SECONDS", min=0, help="How long to wait for a stream; 0 is for ever.")
]
Speed = Annotated[float, Option("--speed", metavar="X", min=0.01, max=10_000, help="Times real time.")]
Out = Annotated[Path, Option("--out", metavar="DIR", help="The folder for the results.")]
Jobs = Annotated[
    int | None, Option("--jobs", metavar="N", min=1, help="How many files at once (default: one a core).")
]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Run on this dask.distributed cluster.")
]


def live_arguments(parameters: dict[str, Any]) -> dict[str, Any]:
    """Turn a command's options into the arguments of `Live`, which have the same names."""
    given = {
        name: value for name, value in parameters.items() if value not in (None, ()) and name != "plugin"
    }
    return given | {"bad": ",".join(given.get("bad", ())), "trust": trusted(given.get("trust"))}


def plugin_method() -> dict[str, Any]:
    """Return the `estimator` and `window_s` that the plug-ins define, as arguments of `calibrate`."""
    found = [vars(module) for module in plugins.loaded.values() if hasattr(module, "estimator")]
    if len(found) > 1:
        raise InputError("Several --plugin files define `estimator`. Give only one of them.")
    return {name: each[name] for each in found for name in ("estimator", "window_s") if name in each}


def trusted(packages: list[str] | None) -> tuple[str, ...]:
    """Return the packages given to --trust, with the plug-ins and the packages that their estimator uses."""
    names = [*split_list(",".join(packages or ())), *plugins.loaded]
    if method := plugin_method():
        from rtcx.detect.stored_estimator import packages_in

        names += packages_in(method["estimator"])
    return tuple(names)


def load_config(name: str | None) -> "Config":
    from rtcx.config import Config

    return Config() if name is None else Config.load(name)
