"""Decide which sitting a session will play, and validate it. Nothing is written or locked."""

import secrets
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from rtcx._utils.text import split_list
from rtcx.config import Config, SessionTiming
from rtcx.detect.model import Model
from rtcx.errors import InputError, warn
from rtcx.files.read import read_recording
from rtcx.live.setup import load_folder_model
from rtcx.sessions.folder import PersonFolder
from rtcx.sessions.media import find_media
from rtcx.sessions.protocol import CUED, REST, TEST, BlockSettings, Protocol, built_in_protocols
from rtcx.sessions.sham import MIN_TRIALS, ShamSources
from rtcx.sessions.training_index import Sitting
from rtcx.study.calibration.settings import MIN_CALIBRATION_CUES


class SessionRequest(NamedTuple):
    """The protocol and the options that the user gave for a session."""

    name_or_path: str | Path
    protocol: Protocol
    config: Config | None
    model: Model | None
    tasks: Sequence[str] | str
    feedback: bool
    timing: dict[str, Any]
    """Values from options for keys of the config's [session]. None means that the option was not given."""


class Agenda(NamedTuple):
    """The sitting that a session will play, with the model, media and sham sources that it needs."""

    sitting: Sitting
    person: PersonFolder | None
    """The person's folder. None if the protocol makes a single recording, or no folder was given."""
    is_resumed: bool
    model: Model | None
    """The model that the sitting starts from."""
    timing: dict[str, Any]
    images: dict[str, str]
    sounds: dict[str, str]
    sham_sources: ShamSources


def plan_session(request: SessionRequest, out: Path | None, trust: Sequence[str] = ()) -> Agenda:
    """Return the next sitting of the person whose folder is `out`, or of a new person if `out` is None."""
    protocol, model = request.protocol, request.model
    # A built-in protocol has no file.
    file = "" if request.name_or_path in built_in_protocols() else str(Path(request.name_or_path).absolute())
    if out and protocol.sets_threshold and not file:
        protocol, file = _adapt_daily_check(protocol, model or load_folder_model(out), out)
    # A config's [session] is meant for full sittings, and does not apply to the short daily check.
    timing = _timing_overrides(None if protocol.sets_threshold else request.config, request.timing)
    tasks = protocol.known_tasks(split_list(request.tasks)) or (protocol.tasks if file else ())
    changes = timing | {"tasks": tasks, "feedback": request.feedback, "file": file}
    person, is_resumed = PersonFolder(out) if out and not protocol.one_recording else None, False
    if person:
        is_resumed = person.choose_sitting(protocol, changes, model)
        sitting, model = person.sitting, person.start_model
    else:
        resolved = protocol.resolved(changes, has_model=bool(model))
        sitting = Sitting(started="", protocol=resolved, seed=timing["seed"], file=file)
    protocol_dir = Path(file).parent
    sham_sources = ShamSources(protocol_dir, out, trust)
    try:
        images, sounds = find_media(sitting.protocol, protocol_dir)
        # A resumed sitting keeps its blocks, even if the protocol file has changed since.
        blocks = (sitting.protocol if is_resumed else protocol).blocks_for(has_model=bool(model))
        if not protocol.sets_threshold:
            _check_blocks(blocks, model, sham_sources)
    except InputError as error:
        raise InputError(f"Protocol {Path(file).name or protocol.name}: {error}") from None
    return Agenda(sitting, person, is_resumed, model, timing, images, sounds, sham_sources)


def _check_blocks(blocks: dict[int, BlockSettings], model: Model | None, sham_sources: ShamSources) -> None:
    """Refuse a test block that would have no model, and sham feedback that would have nothing to replay."""
    has_model, n_cues = bool(model), 0
    real_feedback_blocks: list[BlockSettings] = []
    for number, block in blocks.items():
        has_model |= block.refit and n_cues >= MIN_CALIBRATION_CUES
        n_cues += block.cues * block.repeat if block.kind == CUED else 0
        if block.kind == TEST and not has_model:
            raise InputError(
                f"block {number}: a test needs a model, and there is none. Write refit = true in it, after "
                f"at least {MIN_CALIBRATION_CUES} cued trials, or give --model, or an --out that has a model."
            )
        if block.feedback == "real":
            real_feedback_blocks.append(block)
        follows_real = any(earlier.cues >= min(MIN_TRIALS, block.cues) for earlier in real_feedback_blocks)
        if block.feedback == "sham" and (block.sham_from or not follows_real):
            try:
                sham_sources.find(block, has_bar=has_model)
            except InputError as error:
                raise InputError(f"block {number}: {error}") from None


def _adapt_daily_check(check: Protocol, model: Model, out: Path) -> tuple[Protocol, str]:
    """Give the daily check the tasks, timing and texts of the protocol file that trained the model.

    Return the adapted protocol and the path of that file. If training used no file, return the check
    unchanged and "".
    """
    paths = [out / Path(name).name for name in model.calibration.recordings]
    if not (path := next(filter(Path.is_file, reversed(paths)), None)):
        return check, ""
    try:
        with warnings.catch_warnings(action="ignore"):
            session: Any = read_recording(path).stored["session"]
        file, training_protocol = str(session["protocol_file"]), Protocol.checked(session["protocol"])
    except (InputError, LookupError, TypeError):
        return check, ""
    values = training_protocol.model_dump(include={"tasks", "hit_window_s", "timing", "task", "text"})
    values["timing"]["break_s"] = check.timing.break_s
    values["block"] = []
    for block in check.block:
        kinds = (REST,) if block.kind == REST else (CUED, TEST)
        similar = next((each for each in training_protocol.block if each.kind in kinds), None)
        wording = (
            similar.model_dump(include={"title", "text", "timing"}) if similar else {"title": "", "text": ""}
        )
        values["block"].append(block.model_dump() | wording)
    try:
        find_media(training_protocol, Path(file).parent)
    except InputError as error:
        warn(f"the check has no images or sounds. In {file}, {error}")
        values["task"] = {name: task | {"image": "", "sound": ""} for name, task in values["task"].items()}
    return Protocol.checked(check.model_dump() | values), file


def _timing_overrides(config: Config | None, given: dict[str, Any]) -> dict[str, Any]:
    """Return the keys of [session] that the config or an option sets. Draw a seed if neither sets one."""
    timing = config.session.model_dump(exclude_unset=True, exclude_none=True) if config else {}
    timing = {"seed": secrets.randbelow(2**31)} | timing | {k: v for k, v in given.items() if v is not None}
    # Use the longest interval allowed here. The real one is checked later, against the protocol's trial.
    SessionTiming.checked(timing | {"interval_s": 86_400}, "session")
    return timing
