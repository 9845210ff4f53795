"""The status of a run, which is sent a few times per second on its status outlet."""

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

# An electrode's quality is one of these, or one of the faults that the engine's quality gate reports.
GOOD, MAINS_HUM, NOISY = "good", "mains hum", "noisy"
HIT, FALSE_ALARM, NOT_SCORED = "hit", "false alarm", "not scored"


class Electrode(TypedDict):
    """The result of checking one electrode's raw signal."""

    quality: str
    rms_uv: float | None
    """The RMS amplitude from 2 to 45 Hz."""
    hum_uv: float | None
    """The RMS amplitude at 50 or 60 Hz, whichever is larger."""
    trace_uv: NotRequired[list[float]]
    """The last second of signal, with its median subtracted."""


def describe_amplitudes(electrode: Electrode) -> str:
    """Describe the amplitude of an electrode's signal and of its mains hum."""
    rms_uv, hum_uv = electrode["rms_uv"], electrode["hum_uv"]
    return "no values" if rms_uv is None else f"{rms_uv:.0f} µV, hum {hum_uv:.0f} µV"


class CueLocked(TypedDict):
    """The mean of the tested measure around the cues, with its 95% confidence band.

    Each trial's own mean is subtracted first.
    """

    measure: str
    n_trials: int
    task_s: float
    lags_s: list[float]
    mean: list[float | None]
    low: list[float | None]
    high: list[float | None]


class Score(TypedDict):
    """The hits and false alarms so far."""

    n_cues: int
    n_hits: int
    chance_rate: float
    hit_span_s: tuple[float, float]
    n_false_alarms: int
    is_control: bool
    """Whether this is a control block. Nothing is imagined in one, so every detection is a false alarm."""
    is_partial: bool
    """Whether the run is so long that only its latest part is scored."""
    tasks: list[tuple[float, float]]
    """The LSL timestamps at which the latest tasks began and ended."""
    detections: list[tuple[float, str]]
    """The latest detections, each as its timestamp and `HIT`, `FALSE_ALARM` or `NOT_SCORED`."""
    cue_locked: CueLocked


class Verdict(TypedDict):
    """The conclusion of `rtcx analyze` about a replayed file."""

    sentences: list[str]
    tone: str
    """`good`, `bad` or `neutral`, or `pending` while the file is being scored."""


PENDING_VERDICT = Verdict(sentences=["The replay has ended, and is being scored."], tone="pending")


@dataclass(frozen=True)
class Status:
    """The state of a run, as sent to its views and on its status outlet."""

    state: str = WAITING
    """What the engine is doing, such as `running` or `signal lost`. See `stage` for a session's progress."""
    source: str = ""
    simulated: bool = False
    nominal_hz: float | None = None
    measured_hz: float | None = None
    lost_share: float | None = None
    """The fraction of the samples that the link has lost, from 0 to 1."""
    behind_s: float | None = None
    """The delay between the measurement of the latest samples and their transmission."""
    latency_ms: float | None = None
    """The time from the timestamp of the latest window's last sample until its features were sent."""
    detector: str = ""
    """A description of the detector, such as `step test, dip in omega`."""
    measure: str = "omega"
    alpha: float = 0.05
    """The p-value below which the detector fires. It is 0 if there is no detector."""
    threshold: float | None = None
    """The evidence at which a model detects. None without a model."""
    armed: bool = True
    """Whether detections are sent."""
    false_alarms: float | None = None
    """The sensitivity, in expected false alarms per minute. None if it cannot be set for this detector."""
    excluded: list[str] = field(default_factory=list)
    """The channels that the operator has excluded."""
    value: float | None = None
    """The detector's measure at the last hop."""
    p: float | None = None
    hops: int = 0
    detections: int = 0
    quality: dict[str, str] = field(default_factory=dict)
    """Each channel's quality: `good`, `flat`, `railed`, `nan`, `spike`, `dropout`, `excluded` or `noisy`."""
    electrodes: dict[str, Electrode] = field(default_factory=dict)
    """The electrodes whose raw signal fails its check. During a signal check, all of them, with traces."""
    signal_check: str = ""
    """During a session's signal check, why the session is waiting or how the check ended."""
    stage: str = ""
    """The name of a session's current block or break."""
    held: bool = False
    """Whether the session is waiting for the operator to continue it."""
    trial: int = 0
    n_trials: int = 0
    """The number of trials in the current block, or 0 if it has none."""
    seconds_left: float | None = None
    """The time left in the whole session."""
    hits: int = 0
    n_cues: int = 0
    """The number of cues in the current block that have been scored so far."""
    score: Score | None = None
    """The score, once there are cues. It is updated only while a view reads the status. In training, each
    block is scored separately."""
    verdict: Verdict | None = None
    """The verdict at the end of a replay, if the run has a dashboard."""
    caution: str = ""
    """A warning that the detector is untrained, was trained on simulated EEG, or performs at chance."""
    recording: str = ""
    """The file being written, if any."""
    problem: str = ""
    """A problem that needs the operator's attention now, such as a failed recording."""
    reply: str = ""
    """The confirmation or refusal of the operator's latest command, if there is one."""
    version: int = STATUS_VERSION

    @property
    def link(self) -> str:
        """A description of the link's losses and delay, or an empty string before the first sample."""
        if self.lost_share is None or self.behind_s is None:
            return ""
        return f"{self.lost_share:.1%} lost, {self.behind_s:z.1f} s behind"

    def to_json(self, **more: object) -> str:
        return json.dumps(vars(self) | more)

    @classmethod
    def from_json(cls, text: str) -> "Status":
        """Parse a status. Keys added by a later release are ignored."""
        sent = json.loads(text)
        return cls(**{item.name: sent[item.name] for item in fields(cls) if item.name in sent})
