"""Parse the log in rtcx's own recordings: how the run read its stream, its gaps, and the controls."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from rtcx.engine.controls import Controls
from rtcx.errors import InputError

LOG_TYPE = "rtcx-log"
FORMAT_VERSION = 3


@dataclass(frozen=True)
class LoggedSource:
    """How the live run read one EEG stream: its rate, and the channels that it picked and scaled."""

    stream_id: int
    sfreq: float
    picks: list[int]
    channels: list[str]
    scale_uv: list[float]
    n_eeg: int
    speed: float
    """Seconds of signal per second of timestamps, which is above 1 in a fast replay."""


@dataclass
class Log:
    """The records of a run's log. `sources` and `breaks` are keyed by stream id."""

    start: dict[str, Any] = field(default_factory=dict)
    sources: dict[int, LoggedSource] = field(default_factory=dict)
    breaks: dict[int, list[tuple[int, float]]] = field(default_factory=dict)
    controls: list[tuple[int, Controls]] = field(default_factory=list)
    n_unreadable: int = 0


def parse_log(lines: Iterable[str]) -> Log:
    """Parse lines of JSON. Unreadable lines are counted and skipped."""
    log = Log()
    for line in lines:
        try:
            _add(log, json.loads(line))
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
            log.n_unreadable += 1
    return log


def _add(log: Log, record: dict[str, Any]) -> None:
    """Add one record to the log. Records of other kinds are ignored."""
    if record["record"] == "start" and not log.start:
        if record["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"It is in version {record['format_version']} of the recording format, and this rtcx reads "
                f"up to version {FORMAT_VERSION}; upgrade rtcx."
            )
        log.start = record
    elif record["record"] == "source":
        source = _parse_source(record)
        log.sources.setdefault(source.stream_id, source)
    elif record["record"] == "controls":
        log.controls.append((int(record["sample"]), Controls.model_validate(record["controls"])))
    elif record["record"] == "gap":
        duration = float(record["duration"])
        if not 0 <= duration < 1e11:
            raise ValueError(duration)
        log.breaks.setdefault(int(record["stream_id"]), []).append((int(record["sample"]), duration))


def _parse_source(record: dict[str, Any]) -> LoggedSource:
    source = LoggedSource(
        int(record["stream_id"]),
        float(record["sfreq"]),
        [int(pick) for pick in record["picks"]],
        [str(label) for label in record["channels"]],
        [float(scale) for scale in record["scale_uv"]],
        int(record["n_eeg"]),
        float(record.get("speed", 1)),
    )
    if not 0 < source.speed < 1e6:
        raise ValueError(record)
    if not (0 < source.n_eeg <= len(source.picks) == len(source.channels) == len(source.scale_uv)):
        raise ValueError(record)
    return source
