"""The engine's status, sent a few times a second on its status outlet."""

import json
from dataclasses import dataclass, field, fields
from typing import NotRequired, TypedDict

STATUS_VERSION = 1

WAITING = "waiting"
NO_DATA = "found, no data"
COMPILING = "compiling"
WARMING_UP = "warming up"
RUNNING = "running"
BAD_SIGNAL = "bad signal"
SIGNAL_LOST = "signal lost"
SOURCE_CHANGED = "source changed"
STOPPED = "stopped"

# With the quality gate's faults, these are all the words for an electrode.
GOOD, MAINS_HUM, NOISY = "good", "mains hum", "noisy"
HIT, FALSE_ALARM, NOT_SCORED = "hit", "false alarm", "not scored"


class Electrode(TypedDict):
    """The check of one electrode's raw signal."""

    quality: str
    rms_uv: float | None
    """From 2 to 45 Hz."""
    hum_uv: float | None
    """RMS at 50 or 60 Hz, whichever is larger."""
    trace_uv: NotRequired[list[float]]
    """The last second, about its median."""


def amplitudes(electrode: Electrode) -> str:
    """Describe the size of an electrode's signal and of its hum."""
    rms_uv, hum_uv = electrode["rms_uv"], electrode["hum_uv"]
    return "no values" if rms_uv is None else f"{rms_uv:.0f} µV, hum {hum_uv:.0f} µV"


class CueLocked(TypedDict):
    """The mean of the tested measure around the cues, with its 95% band. Each trial's mean is taken off."""

    measure: str
    n_trials: int
    task_s: float
    lags_s: list[float]
    mean: list[float | None]
    low: list[float | None]
    high: list[float | None]


class Score(TypedDict):
    """How the detections so far answer the cues."""

    n_cues: int
    n_hits: int
    chance_rate: float
    hit_span_s: tuple[float, float]
    n_false_alarms: int
    is_control: bool
    """In a control block nothing is imagined, so every detection is a false alarm."""
    is_partial: bool
    """Whether the run is so long that only its latest part is scored."""
    tasks: list[tuple[float, float]]
    """The LSL timestamps at which the latest tasks began and ended."""
    detections: list[tuple[float, str]]
    """The latest, each with its timestamp and `HIT`, `FALSE_ALARM` or `NOT_SCORED`."""
    cue_locked: CueLocked


class Verdict(TypedDict):
    """What `rtcx analyze` says of a replayed file."""

    sentences: list[str]
    tone: str
    """`good`, `bad` or `neutral`, or `pending` while the file is being scored."""


PENDING_VERDICT = Verdict(sentences=["The replay has ended, and is being scored."], tone="pending")


@dataclass(frozen=True)
class Status:
    """The state of a run, as its views and its status outlet get it."""

    state: str = WAITING
    source: str = ""
    simulated: bool = False
    nominal_hz: float | None = None
    measured_hz: float | None = None
    lost_share: float | None = None
    """The share of the signal that the link has lost, from 0 to 1."""
    behind_s: float | None = None
    """How long after they were taken the latest samples were sent."""
    latency_ms: float | None = None
    """From the timestamp of the last window's last sample to the push of its features."""
    detector: str = ""
    """In words, such as `step test, dip in omega`."""
    measure: str = "omega"
    alpha: float = 0.05
    threshold: float | None = None
    """With a model, the evidence at which it detects."""
    armed: bool = True
    """While False, no detection leaves the run."""
    false_alarms: float | None = None
    """The sensitivity, in expected false alarms per minute. None if this detector's cannot be set."""
    excluded: list[str] = field(default_factory=list)
    """The channels that the operator has left out."""
    value: float | None = None
    """The detector's measure at the last hop."""
    p: float | None = None
    hops: int = 0
    detections: int = 0
    quality: dict[str, str] = field(default_factory=dict)
    """By channel: `good`, `flat`, `railed`, `nan`, `spike`, `dropout`, `excluded` or `noisy`."""
    electrodes: dict[str, Electrode] = field(default_factory=dict)
    """Those that fail the check of their raw signal; during a signal check all, with traces."""
    signal_check: str = ""
    """During a session's signal check, why the session waits or how the check ended."""
    stage: str = ""
    """In a session, the block or break, in words."""
    held: bool = False
    """Whether the session waits for the operator to continue it."""
    trial: int = 0
    n_trials: int = 0
    """Of this block; 0 if it has none."""
    seconds_left: float | None = None
    """Of the whole session."""
    hits: int = 0
    n_cues: int = 0
    """The cues of this block that have been scored so far."""
    score: Score | None = None
    """Once there are cues, kept up to date while a view reads it. Training scores each block apart."""
    verdict: Verdict | None = None
    """At the end of a replay that has a dashboard."""
    caution: str = ""
    """That the detector is untrained, simulated or at chance, as a sentence."""
    recording: str = ""
    """The file being written, if any."""
    problem: str = ""
    """Something that needs the operator now, such as a failed recording."""
    reply: str = ""
    """What became of the operator's latest command, if that needs words."""
    version: int = STATUS_VERSION

    @property
    def link(self) -> str:
        """The state of the link in words, or nothing before the first sample."""
        if self.lost_share is None or self.behind_s is None:
            return ""
        return f"{self.lost_share:.1%} lost, {self.behind_s:z.1f} s behind"

    def to_json(self, **more: object) -> str:
        return json.dumps(vars(self) | more)

    @classmethod
    def from_json(cls, text: str) -> "Status":
        """Keys from a later release are ignored."""
        sent = json.loads(text)
        return cls(**{item.name: sent[item.name] for item in fields(cls) if item.name in sent})
