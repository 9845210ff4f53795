"""A protocol: the blocks, tasks, timing and texts of a session, as a TOML file describes them."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from rtcx import markers
from rtcx.config import Seconds, Settings
from rtcx.errors import InputError, suggest
from rtcx.sessions.protocol_text import read_protocol_toml
from rtcx.study.scoring.trials import HIT_SPAN_S

PROTOCOL_VERSION = 1
MAX_BLOCKS = 1002
# Scoring uses the hops up to this long after a task ends, so a block must last that long after its last task.
SCORED_REST_S = 5.0
REST, CUED, CONTROL, SELF_PACED, TEST = "rest", "cued", "control", "self-paced", "test"
# The keys of a config's [session] that have another name in a protocol's [timing].
_TIMING_KEYS = {"hand_s": "announce_s", "imagine_s": "task_s", "rest_s": "break_s"}


def _refuse_control_characters(text: str) -> str:
    if found := re.search(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", text):
        raise ValueError(f"it has the control character {found[0]!r}; remove it, and write / in a path")
    return text


Text = Annotated[str, Field(max_length=2000), AfterValidator(_refuse_control_characters)]
Count = Annotated[int, Field(ge=0, le=2000)]


class BlockTiming(Settings):
    """The table [timing]: the lengths of a trial's phases, a block's lead-in and the break before it."""

    ready_s: Seconds = 2.0
    announce_s: Seconds = 1.0
    task_s: Seconds = 4.0
    interval_s: Seconds = 15.0
    jitter_s: Seconds = 2.0
    lead_in_s: Seconds = 15.0
    break_s: Seconds = 30.0

    @property
    def trial_s(self) -> float:
        return self.ready_s + self.announce_s + self.task_s

    @model_validator(mode="after")
    def _check_trial_fits(self) -> Self:
        if self.interval_s < self.trial_s:
            raise ValueError(
                f"interval_s is {self.interval_s:g}, but ready_s, announce_s and task_s "
                f"add up to {self.trial_s:g}; lengthen it or shorten them"
            )
        return self


class Task(Settings):
    """A table [task.NAME]: the task's marker code, and how it is shown to the participant."""

    code: int | None = Field(default=None, ge=1, lt=2**31)
    text: Text
    instruction: Text = ""
    symbol: Literal["left arrow", "right arrow", "down arrow", "up arrow", "square", "none"] = "none"
    image: Text = ""
    sound: Text = ""
    """`image` and `sound` are paths, relative to the protocol file."""


class Texts(Settings):
    """The table [text]: the participant's texts, other than those of blocks and tasks. Each is optional."""

    window_title: Text = ""
    welcome_title: Text = ""
    welcome: Text = ""
    ready: Text = ""
    now: Text = ""
    relax: Text = ""
    just_rest: Text = ""
    with_bar: Text = ""
    detected: Text = ""
    attempt_key: Text = ""
    break_title: Text = ""
    in_break: Text = ""
    hits: Text = ""
    next_block: Text = ""
    calibrating: Text = ""
    hint: Text = ""
    hold_title: Text = ""
    hold: Text = ""
    no_signal: Text = ""
    give_up_title: Text = ""
    give_up: Text = ""
    end_title: Text = ""
    end: Text = ""


class BlockSettings(Settings):
    """One [[block]] of a protocol file."""

    kind: Literal["rest", "cued", "control", "self-paced", "test"]
    repeat: int = Field(default=1, ge=1, le=MAX_BLOCKS)
    when: Literal["always", "with a model", "without a model"] = "always"
    title: Text = ""
    text: Text = ""
    cues: Count = 0
    idle: Count = 0
    duration_s: Seconds = 0.0
    feedback: Literal["none", "real", "sham"] = "none"
    sham_from: Text = ""
    refit: bool = False
    timing: dict[str, float] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_content(self) -> Self:
        if self.kind in (REST, SELF_PACED):
            if self.cues or self.idle or not self.duration_s:
                raise ValueError(
                    f"a {self.kind} block has no trials; give it duration_s, and no cues or idle"
                )
        elif not self.cues:
            raise ValueError(f"a {self.kind} block needs trials; give it cues, as in cues = 12")
        if self.sham_from and self.feedback != "sham":
            raise ValueError('sham_from is only for sham feedback; remove it, or write feedback = "sham"')
        return self


class Protocol(Settings):
    """A whole protocol file."""

    version: int = PROTOCOL_VERSION
    name: str = Field(pattern=r"^\w[\w -]{0,59}$")
    tasks: tuple[str, ...] = ()
    one_recording: bool = False
    give_up_after: Count = 0
    sets_threshold: bool = False
    hit_window_s: tuple[Seconds, ...] = HIT_SPAN_S
    timing: BlockTiming = Field(default_factory=BlockTiming)
    block: tuple[BlockSettings, ...] = Field(min_length=1, max_length=MAX_BLOCKS)
    task: dict[str, Task] = Field(default_factory=dict)
    text: Texts = Field(default_factory=Texts)

    @classmethod
    def load(cls, name_or_path: str | Path) -> "Protocol":
        """Load the built-in protocol of that name, or the TOML file at that path."""
        path = built_in_protocols().get(name_or_path) if isinstance(name_or_path, str) else None
        path = path or Path(name_or_path)
        try:
            values = read_protocol_toml(
                path, f"Give a protocol file, or one of: {', '.join(built_in_protocols())}."
            )
            _check_tables(values)
            return cls.checked(values)
        except InputError as error:
            raise InputError(f"Protocol {path.name}: {error}") from None

    @property
    def refits(self) -> bool:
        """Whether the protocol trains a model, that is, whether any block has `refit`."""
        return any(block.refit for block in self.block)

    @property
    def codes(self) -> dict[str, int]:
        """The marker code of each task."""
        return {name: task.code or markers.code(name) for name, task in self.task.items()}

    def blocks_for(self, *, has_model: bool) -> dict[int, BlockSettings]:
        """Return the blocks that a person with or without a model gets, by their numbers in the file."""
        skipped = "without a model" if has_model else "with a model"
        return {number: block for number, block in enumerate(self.block, 1) if block.when != skipped}

    def timing_of(self, block: BlockSettings) -> BlockTiming:
        """Return the protocol's timing with the block's own overrides applied."""
        return BlockTiming.checked(self.timing.model_dump() | block.timing, "timing")

    def known_tasks(self, names: Sequence[str]) -> tuple[str, ...]:
        """Validate the names given with --tasks, and return them once each, in the protocol's order."""
        defined = [name for name in self.task if name != markers.IDLE]
        for name in names:
            if name.lower() not in defined:
                raise InputError(f"--tasks names {name!r:.60}, which is not a task. {suggest(name, defined)}")
        return tuple(task for task in defined if task in map(str.lower, names))

    def resolved(self, changes: Mapping[str, Any], *, has_model: bool = False) -> "Protocol":
        """Return the protocol as one sitting plays it: overrides applied, and `repeat` and `when` expanded.

        `changes` may hold `tasks`, `feedback`, and any keys of a config's [session].
        """
        if not (applicable_blocks := self.blocks_for(has_model=has_model)):
            raise InputError(
                f"No block is for a person {'with' if has_model else 'without'} a model. "
                "Change the key `when` in at least one block."
            )
        blocks: list[dict[str, Any]] = [
            block.model_dump() | {"repeat": 1, "when": "always"}
            for block in applicable_blocks.values()
            for _ in range(block.repeat)
        ]
        timing = {_TIMING_KEYS.get(key, key): value for key, value in changes.items()}
        timing = {key: value for key, value in timing.items() if key in BlockTiming.model_fields}
        usual_cues = next((block["cues"] for block in blocks if block["cues"]), 1)
        for block in blocks:
            # A block with its own timing or number of cues, such as a longer test, is scaled in proportion.
            for key in timing.keys() & block["timing"].keys():
                usual = getattr(self.timing, key)
                block["timing"][key] = timing[key] * (block["timing"][key] / usual if usual else 1)
            if block["cues"] and "cues_per_block" in changes:
                # -(-a // b) divides integers and rounds up.
                n_cues = -(-block["cues"] * changes["cues_per_block"] // usual_cues)
                block |= {"cues": n_cues, "idle": -(-block["idle"] * n_cues // block["cues"])}
            if block["kind"] == SELF_PACED:
                block["duration_s"] = changes.get("self_paced_s", block["duration_s"])
            if changes.get("feedback") and self.one_recording and block["feedback"] == "none":
                block["feedback"] = "real"
        return Protocol.checked(
            self.model_dump()
            | {
                "tasks": changes.get("tasks") or self.tasks,
                "timing": self.timing.model_dump() | timing,
                "block": _with_block_count(blocks, changes["blocks"]) if "blocks" in changes else blocks,
            }
        )

    @field_validator("version")
    @classmethod
    def _check_version(cls, version: int) -> int:
        if version != PROTOCOL_VERSION:
            remedy = "upgrade rtcx" if version > PROTOCOL_VERSION else f"write version = {PROTOCOL_VERSION}"
            raise ValueError(f"this rtcx reads version {PROTOCOL_VERSION}, not {version}; {remedy}")
        return version

    @model_validator(mode="after")
    def _check_blocks(self) -> Self:
        if sum(block.repeat for block in self.block) > MAX_BLOCKS:
            raise ValueError(f"there are over {MAX_BLOCKS} blocks; lower repeat")
        if not self.tasks and any(block.cues for block in self.block):
            raise ValueError('tasks is empty, but a block has cues; write, for example, tasks = ["left"]')
        for name in (*self.tasks, *[markers.IDLE for block in self.block if block.idle]):
            if name not in self.task:
                raise ValueError(
                    f"the task {name!r:.60} is used but not defined; add a table [task.{name:.60}]"
                )
        variants = {(block.kind, block.feedback, block.sham_from) for block in self.block}
        if self.one_recording and (self.refits or len(variants) > 1):
            raise ValueError(
                "one_recording needs blocks of one kind, with the same feedback and no refit; set it to false"
            )
        if self.sets_threshold and (self.refits or {REST, TEST} - {block.kind for block in self.block}):
            raise ValueError("sets_threshold needs a rest block and a test block, and no refit")
        for number, block in enumerate(self.block, 1):
            try:
                self._check_block(block)
            except InputError as error:
                raise ValueError(f"block {number}: {error}") from None
        for has_model in (False, True):
            blocks = self.blocks_for(has_model=has_model)
            first_cued = min((at for at, block in blocks.items() if block.kind == CUED), default=MAX_BLOCKS)
            if early := [at for at, block in blocks.items() if block.refit and at <= first_cued]:
                raise ValueError(
                    f"block {early[0]}: refit needs a cued block before it to fit the model to; "
                    "add one, or move refit to a later block"
                )
        return self

    def _check_block(self, block: BlockSettings) -> None:
        timing = self.timing_of(block)
        latest_s = min(timing.interval_s, timing.task_s + SCORED_REST_S)
        if block.cues and self.hit_window_s != HIT_SPAN_S and self.hit_window_s[1] > latest_s:
            raise InputError(
                f"hit_window_s must end by the next cue, and within {SCORED_REST_S:g} s of the task's end; "
                f"end it by {latest_s:g} s, or lengthen interval_s and task_s"
            )

    @field_validator("hit_window_s")
    @classmethod
    def _check_hit_window(cls, window: tuple[float, ...]) -> tuple[float, ...]:
        if len(window) != 2 or window[1] - window[0] < 0.5:
            raise ValueError(
                "write [start, end] in seconds after the cue, at least 0.5 s apart, as in [0, 5]"
            )
        return window

    @field_validator("tasks")
    @classmethod
    def _check_cued_tasks(cls, tasks: tuple[str, ...]) -> tuple[str, ...]:
        if markers.IDLE in tasks:
            raise ValueError(
                "idle cannot be listed as a task; remove it, and give a block idle trials with idle = 3"
            )
        return tasks

    @model_validator(mode="after")
    def _check_tasks(self) -> Self:
        owners = {code: f"the marker {label}" for label, code in markers.CODES.items()}
        owners[markers.OTHER_CODE] = "every marker that has no code"
        for name, code in self.codes.items():
            _check_task_name(name)
            if not self.task[name].code and name not in markers.CODES:
                raise ValueError(f"task.{name}.code is missing; give the task a number, as in code = 1")
            if code in owners and code != markers.CODES.get(name):
                raise ValueError(
                    f"task.{name}.code is {code}, which is the code of {owners[code]}; "
                    "choose another, such as a free one from 1 to 255"
                )
            owners[code] = f"the task {name}"
        return self


def built_in_protocols() -> dict[str, Path]:
    """Return the file of each built-in protocol, by name."""
    return {path.stem: path for path in sorted(Path(__file__).with_name("protocols").glob("*.toml"))}


def fill_placeholders(text: str, **values: object) -> str:
    """Replace each `{name}` that is in `values`. Unlike `str.format`, leave all other braces alone."""
    for name, value in values.items():
        text = text.replace(f"{{{name}}}", str(value))
    return text


def _check_tables(values: dict[str, Any]) -> None:
    """Validate each block and task separately, so that an error message can name the faulty one."""
    blocks, tasks = values.get("block"), values.get("task")
    if values.get("version", PROTOCOL_VERSION) != PROTOCOL_VERSION:
        return
    if blocks is None or isinstance(blocks, dict):
        raise InputError("It has no list of blocks. Begin each block with [[block]], in double brackets.")
    for number, block in enumerate(blocks if isinstance(blocks, list) else (), 1):
        try:
            BlockSettings.checked(block)
        except InputError as error:
            raise InputError(f"block {number}: {error}") from None
    for name, task in tasks.items() if isinstance(tasks, dict) else ():
        Task.checked(task, f"task.{name:.60}")


def _check_task_name(name: str) -> None:
    """Refuse a task name that clashes with another marker, or that changes when markers are normalised."""
    if not re.fullmatch(markers.TASK_NAME, name):
        raise ValueError(f"task {name!r:.60}: name it with up to 30 letters, digits, spaces and hyphens")
    key = markers.key(name)
    if key not in (*markers.TASKS, markers.IDLE) and markers.code(key) != markers.OTHER_CODE:
        raise ValueError(f"task.{name}: that name is a number or one of rtcx's own markers; rename the task")
    if key != name:
        raise ValueError(f"task.{name}: markers are compared as {key!r}; give the task that name, or another")


def _with_block_count(blocks: list[dict[str, Any]], count: int) -> list[dict[str, Any]]:
    """Adjust the number of blocks other than rest and tests: repeat the last, or drop the middle ones."""
    adjustable = [at for at, block in enumerate(blocks) if block["kind"] not in (REST, TEST)]
    if not adjustable:
        return blocks
    if count >= len(adjustable):
        return [
            *blocks[: adjustable[-1]],
            *[blocks[adjustable[-1]]] * (count - len(adjustable)),
            *blocks[adjustable[-1] :],
        ]
    dropped = adjustable[(count + 1) // 2 : len(adjustable) - count // 2]
    return [block for at, block in enumerate(blocks) if at not in dropped]
