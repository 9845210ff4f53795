import secrets
import time
from collections.abc import Mapping
from dataclasses import replace
from enum import StrEnum
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Exit, Option

from rtcx import markers
from rtcx.cli import options
from rtcx.cli.commands import analyze
from rtcx.cli.live_run import Operator, make_plan
from rtcx.cli.live_session import open_cues, start_session
from rtcx.cli.output import say
from rtcx.errors import InputError
from rtcx.live.outputs.plan import OutputPlan

if TYPE_CHECKING:
    from rtcx.config import Config
    from rtcx.live.run_plan import RunPlan

_SOURCE_OPTIONS = ("board", "port", "stream", "channels", "sfreq", "unit", "config", "local")


class Kind(StrEnum):
    TRAIN = "train"
    CUED = "cued"
    CONTROL = "control"
    SELF_PACED = "self-paced"


def command(
    context: Context,
    kind: Annotated[Kind, Argument(metavar="train|cued|control|self-paced")],
    out: Annotated[Path, Option("--out", metavar="DIR", help="The folder for the recordings and reports.")],
    tasks: Annotated[
        str | None, Option("--tasks", metavar="A,B", help="To train, from left, right and feet (left,right).")
    ] = None,
    false_alarms: Annotated[
        float | None, Option("--false-alarms", metavar="RATE", help="To train for, a minute of rest.")
    ] = None,
    blocks: Annotated[
        int | None,
        Option("--blocks", metavar="N", help="Default 3; in training 4, besides the rest and the test."),
    ] = None,
    cues_per_block: Annotated[
        int | None, Option("--cues-per-block", metavar="N", help="Default 6; in training 12.")
    ] = None,
    interval: Annotated[
        float | None, Option("--interval", metavar="SECONDS", help="Between cues (15; in training 9).")
    ] = None,
    jitter: Annotated[
        float | None, Option("--jitter", metavar="SECONDS", help="Of the interval (2; in training 1.5).")
    ] = None,
    seed: Annotated[int | None, Option("--seed", help="For the order of the cues.")] = None,
    fullscreen: Annotated[bool, Option("--fullscreen", help="Fill a screen with the cue window.")] = False,
    feedback: Annotated[bool, Option("--feedback", help="Show the participant each detection.")] = False,
    attempt_key: Annotated[bool, Option("--attempt-key", help="The space bar marks an attempt.")] = False,
    simulate: Annotated[bool, Option("--simulate", help="Rehearse on the simulated subject.")] = False,
    no_rhythm: Annotated[
        bool, Option("--no-rhythm", help="Simulate a subject whose imagery changes nothing.")
    ] = False,
    speed: options.Speed = 1.0,
    stream: options.StreamName = None,
    board: options.BoardName = None,
    port: options.Port = None,
    cues: options.Cues = None,
    config: options.ConfigName = None,
    model: options.ModelPath = None,
    projection: options.ProjectionPath = None,
    measures: options.Measures = None,
    channels: options.Channels = None,
    sfreq: options.Sfreq = None,
    unit: options.Unit = None,
    send: options.Send = None,
    key: options.Key = None,
    prefix: options.Prefix = None,
    timeout: options.Timeout = 20.0,
    duration: options.Duration = None,
    headless: options.Headless = False,
    local: options.Local = False,
) -> None:
    """Guide, record and score an imagined-movement session.

    `train` leads from the signal check to a tested model.json in about 15 minutes, and goes on where it
    stopped. The others are Roberts' protocols. With --cues, another program presents the cues, and Ctrl-C
    or --duration ends the session.
    """
    if board and simulate:
        raise InputError("--board and --simulate each name the source. Leave one out.")
    outputs = OutputPlan.parse(send, key)
    if attempt_key and "space" in outputs.keys.values():
        raise InputError(
            "With --attempt-key, each detection would mark its own attempt. Choose another --key."
        )
    if not simulate:
        _refuse(
            {"--no-rhythm": no_rhythm, "--speed": speed != 1}, "for the simulated subject, with --simulate"
        )
    local |= simulate
    settings = {
        "blocks": blocks,
        "cues_per_block": cues_per_block,
        "interval_s": interval,
        "jitter_s": jitter,
    }
    timing = {key: value for key, value in (settings | {"seed": seed}).items() if value is not None}
    training = record = None
    if kind is Kind.TRAIN:
        from rtcx.cli.training import TrainingSession

        _refuse(
            {"--cues": cues, "--projection": projection, "--attempt-key": attempt_key}, "not for training"
        )
        training = TrainingSession(
            out, simulated=simulate, false_alarms=false_alarms, repeated=_repeated(context)
        )
        model = training.choose_sitting(options.split_list(tasks), config, timing, model)
        if training.lacks_only_its_score:
            training.conclude()
            return
    else:
        only_training = {"--tasks": tasks, "--false-alarms": false_alarms is not None, "--speed": speed != 1}
        _refuse(only_training, "for `rtcx session train`")
        record = _new_file(out, kind)
    with Operator(headless=headless, local=local) as operator:
        from rtcx.files.source_options import SourceOptions

        source = SourceOptions(channels or (), sfreq, unit, stream)
        plan = make_plan(
            config,
            measures,
            prefix,
            model,
            projection,
            board=board,
            port=port,
            source=source,
            cues=cues,
            record=record,
            timeout_s=timeout,
            outputs=outputs,
        )
        plan = replace(plan, simulated=simulate)
        window = {"fullscreen": fullscreen, "feedback": feedback, "attempt_key": attempt_key, "local": local}
        if training:
            cues_worked = training.lead(operator, plan, duration, rhythm=not no_rhythm, speed=speed, **window)
        else:
            plan = replace(plan, config=_with_schedule(plan.config, timing), protocol=kind.value)
            cues_worked = _lead(operator, plan, duration, rhythm=not no_rhythm, **window)
    if training:
        training.conclude()
    elif record:
        operator.print_tally()
        _score(record, kind)
    if not cues_worked:
        say("Error: the cue window ended unexpectedly, so the session is incomplete. Try `rtcx doctor`.")
        raise Exit(1)


def _score(record: Path, kind: Kind) -> None:
    from rtcx.files.read import read_recording

    if not record.exists():
        return
    analyze.command([record], record.parent)
    if kind is Kind.CUED and any(markers.cue_side(event.label) for event in read_recording(record).events):
        model_path = options.quoted(record.with_name(f"{record.stem}_model.json"))
        print(f"To fit a personal detector:\n  rtcx calibrate {options.quoted(record)} --out {model_path}")


def _repeated(context: Context) -> list[str]:
    """The options that the next command needs too, since they say what to read."""
    given = {name: context.params.get(name) for name in _SOURCE_OPTIONS}
    return [
        word
        for name, value in given.items()
        if value
        for word in (f"--{name}", str(value))[: 1 + (value is not True)]
    ]


def _new_file(folder: Path, kind: Kind) -> Path:
    stem = f"{kind.value}_{time.strftime('%Y-%m-%d_%H-%M-%S')}"
    paths = (folder / f"{stem}{f'_{number}' * (number > 1)}.xdf" for number in count(1))
    return next(path for path in paths if not path.exists())


def _refuse(given: Mapping[str, object], reason: str) -> None:
    if flag := next((flag for flag, value in given.items() if value), None):
        raise InputError(f"{flag} is {reason}. Leave it out.")


def _with_schedule(config: "Config", timing: Mapping[str, float]) -> "Config":
    """The options given overrule the config. A seed is drawn if neither has one, so that it is recorded."""
    seed = {"seed": secrets.randbelow(2**31)} if config.session.seed is None else {}
    return config.replace(session=seed | dict(timing))


def _lead(
    operator: Operator, plan: "RunPlan", duration_s: float | None, *, rhythm: bool, **how: bool
) -> bool:
    """One of Roberts' protocols. False if the presenter's process failed."""
    from rtcx.cli.signal_check import check_signal
    from rtcx.live import lsl
    from rtcx.live.sessions.cue_schedule import schedule
    from rtcx.live.sessions.progress import SessionProgress
    from rtcx.simulation.subject import Subject

    kind, session = str(plan.protocol), plan.config.session
    subject = Subject(session.seed or 0, rhythm=rhythm) if plan.simulated else None
    if not (start_session(operator, plan, kind, subject) and check_signal(operator, duration_s)):
        return True
    if plan.cues:
        operator.go_on(duration_s)
        return True
    names = [f"Block {number + 1} of {session.blocks}: {kind}" for number in range(session.blocks)]
    progress = SessionProgress(
        schedule(kind, session, session.seed or 0), names, counts_hits=kind == Kind.CUED
    )
    operator.run.publisher.on_marker = progress.hear
    with open_cues(operator, kind, **how) as child:

        def has_ended() -> bool:
            operator.run.publisher.update(**progress.status(lsl.now()))
            return child.exit_status is not None

        operator.go_on(duration_s, until=has_ended)
        failed = bool(child.exit_status)
        # The run must go on while the presenter sends its last marker and waits to hear it back.
        operator.finish_with(child)
    return not failed
