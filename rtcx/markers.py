"""The labels and numeric codes of rtcx's markers, and the recognition of other programs' cue markers."""

import re
from collections.abc import Mapping, Sequence

MOVEMENT = "movement"
ALARM = "alarm"
READY = "ready"
CROSS = "cross"
BEEP = "beep"
LEFT = "left"
RIGHT = "right"
FEET = "feet"
TASKS = (LEFT, RIGHT, FEET)
TASK_NAME = r"\w[\w -]{0,29}"
"""The pattern for the name of a user-defined task. Detections send the name after `movement/`."""
REST = "rest"
IDLE = "idle"
ATTEMPT = "attempt"
BLOCK_START = "block/start"
BLOCK_END = "block/end"
REST_START = "rest/start"
REST_END = "rest/end"
SESSION_END = "session/end"
HOLD = "session/hold"
CONTINUE = "session/continue"
REJECTED = "trial/rejected"
"""Marks a trial that the operator rejected. It has the same timestamp as the cue of that trial."""
ARMED = "operator/armed"
DISARMED = "operator/disarmed"
ANNOUNCEMENT = "task/"
"""The prefix of the marker that announces the next task, as in `task/feet`."""
NOTE = "note/"
LATE = "late/"
FROM_CHOSEN_STREAM = "\0stream/"
"""An internal prefix, with which a file reader tags the labels of the marker stream that was asked for."""
SIGNAL_LOST = "signal/lost"
SIGNAL_GAP = "signal/gap"
SIGNAL_BACK = "signal/back"
SIGNAL_CHANGED = "signal/changed"
QUALITY_BAD = "quality/bad"
QUALITY_GOOD = "quality/good"
RECORDING_FAILED = "recording/failed"

# 768 to 800 are GDF event codes. The others are rtcx's own, and avoid the codes of GDF and OpenViBE and the
# range of 8-bit triggers.
CODES = {
    READY: 768,
    LEFT: 769,
    RIGHT: 770,
    FEET: 771,
    BEEP: 785,
    CROSS: 786,
    REST: 800,
    MOVEMENT: 20001,
    "movement/left": 20002,
    "movement/right": 20003,
    ALARM: 20004,
    "movement/feet": 20005,
    LATE + MOVEMENT: 20006,
    "artefact/blink": 20011,
    "artefact/muscle": 20012,
    SIGNAL_LOST: 20021,
    SIGNAL_GAP: 20022,
    SIGNAL_BACK: 20023,
    SIGNAL_CHANGED: 20024,
    QUALITY_BAD: 20025,
    QUALITY_GOOD: 20026,
    RECORDING_FAILED: 20027,
    ARMED: 20031,
    DISARMED: 20032,
    "hand/left": 20101,
    "hand/right": 20102,
    ATTEMPT: 20103,
    BLOCK_START: 20104,
    BLOCK_END: 20105,
    SESSION_END: 20106,
    IDLE: 20107,
    "session/cued": 20111,
    "session/control": 20112,
    "session/self-paced": 20113,
    "session/rest": 20114,
    "task/feet": 20121,
    "task/idle": 20122,
    REST_START: 20123,
    REST_END: 20124,
    HOLD: 20125,
    CONTINUE: 20126,
    REJECTED: 20127,
}
OTHER_CODE = 20999
_ENGINE_CODES = range(20001, 20100)

# BrainVision stores a free-text label as a marker of type Comment, which is read as `Comment/label`.
_COMMENT = "comment/"
_OTHER_PROGRAMS_LABELS = {
    "t1": LEFT,
    "t2": RIGHT,
    "t0": REST,
    "ovtk_gdf_left": LEFT,
    "ovtk_gdf_right": RIGHT,
    "ovtk_gdf_foot": FEET,
    "ovtk_gdf_end_of_trial": REST,
}
# How other programs spell the tasks, once the spaces, hyphens and underscores are taken out.
_IMAGERY = r"(?:cue|mi|(?:motor)?imag(?:ery|ined?|ination))?"
_SPELLINGS = {
    LEFT: r"left|left(?:hand|fist)|handleft",
    RIGHT: r"right|right(?:hand|fist)|handright",
    FEET: r"(?:both)?(?:feet|foot)",
}
# In these runs of PhysioNet's motor imagery set, T1 is both fists and T2 both feet.
# Nothing but the file's name shows this.
_FISTS_AND_FEET_RUN = r"S[0-9]{3}R(05|06|09|10|13|14)"
_LABEL_OF_CODE = {number: label for label, number in CODES.items()} | {772: "tongue"}


def meaning(label: str) -> str:
    """Return rtcx's name for a marker, such as `left` for `T1` or `769`, or else the label unchanged."""
    plain = label.strip().lower().removeprefix(_COMMENT)
    if plain in CODES:
        return plain
    number = _parse_integer(plain)
    return _OTHER_PROGRAMS_LABELS.get(plain, label) if number is None else _LABEL_OF_CODE.get(number, label)


def key(label: str) -> str:
    """Normalise a label for comparison: `1`, `1.000000` and `1e0` are equal, and so are `Go` and `go`."""
    plain = meaning(label).strip().casefold().removeprefix(_COMMENT)
    if re.fullmatch(r"[-+]?[0-9]{1,15}(\.[0-9]*)?(e[-+]?[0-9]{1,2})?", plain):
        return meaning(f"{float(plain):.15g}")
    return plain


def cue_side(label: str) -> str | None:
    """Return `left` or `right` if this marker is the cue to imagine that hand, or else None."""
    task = cue_task(label)
    return task if task in (LEFT, RIGHT) else None


def cue_task(label: str) -> str | None:
    """Return `left`, `right` or `feet` if this marker cues that task (`T1`, `Left Hand`), or else None."""
    letters = re.sub(r"[\s_-]", "", key(label))
    for task, spelling in _SPELLINGS.items():
        if re.fullmatch(f"{_IMAGERY}(?:{spelling}){_IMAGERY}", letters):
            return task
    return None


def tasks_of_file(stem: str) -> dict[str, str]:
    """Return the task of each label whose meaning in a file of this name differs from `cue_task`."""
    return {"T1": "fists", "T2": FEET} if re.fullmatch(_FISTS_AND_FEET_RUN, stem) else {}


def is_engine_marker(label: str) -> bool:
    """Return whether only the engine may send this marker, as for a detection or a loss of signal."""
    return CODES.get(meaning(label), 0) in _ENGINE_CODES or label.startswith(
        (f"{MOVEMENT}/", LATE, "operator/")
    )


def code(label: str, task_codes: Mapping[str, int] | None = None) -> int:
    """Return a marker's numeric code. `task_codes` holds the codes that a protocol gives its tasks."""
    number = (task_codes or {}).get(label) or _parse_integer(label.strip())
    return CODES.get(meaning(label), OTHER_CODE) if number is None else number


def is_marker_type(stream_type: str) -> bool:
    """Return whether an LSL stream of this type carries markers."""
    return any(word in stream_type.lower() for word in ("marker", "event", "trig", "stim", "annotation"))


def value_channel(labels: Sequence[str]) -> int | None:
    """Return the index of a marker stream's channel `MarkerValue`, or None if there is none.

    Emotiv's marker streams have this channel between two that hold times.
    """
    return next((at for at, label in enumerate(labels) if label.lower() == "markervalue"), None)


def without_running_number(text: str) -> str:
    """Remove the counter that BrainVision's RDA connector prefixes: `mk7=S  1` becomes `S  1`."""
    return re.sub(r"^mk[0-9]+=(?=.)", "", text)


def _parse_integer(text: str) -> int | None:
    found = re.fullmatch(r"(-?[0-9]{1,9})(?:\.0*)?", text)
    return int(found[1]) if found else None
