import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Exit, Option

from rtcx import markers
from rtcx._utils.text import printable, split_list
from rtcx.cli import options
from rtcx.cli.commands import analyze
from rtcx.cli.live_run import print_tally, run_in_terminal
from rtcx.errors import InputError

if TYPE_CHECKING:
    from rtcx.sessions.outcome import SessionOutcome


def command(
    context: Context,
    protocol: Annotated[str, Argument(metavar="train|check|cued|control|self-paced|FILE.toml")],
    out: Annotated[
        Path | None, Option("--out", metavar="DIR", help="The folder for the recordings and reports.")
    ] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Check the protocol, print its schedule, and stop.")
    ] = False,
    tasks: Annotated[
        str | None,
        Option(
            "--tasks",
            metavar="A,B",
            help="The tasks to train, from left, right and feet (default: left,right), or from a file's.",
        ),
    ] = None,
    false_alarms: options.FalseAlarms = None,
    blocks: Annotated[
        int | None,
        Option(
            "--blocks",
            metavar="N",
            help="Number of blocks besides rest and the test (default: 3; in training 4).",
        ),
    ] = None,
    cues_per_block: Annotated[
        int | None,
        Option("--cues-per-block", metavar="N", help="Cues in each block (default: 6; in training 12)."),
    ] = None,
    interval: Annotated[
        float | None,
        Option("--interval", metavar="SECONDS", help="Time between cues (default: 15; in training 9)."),
    ] = None,
    jitter: Annotated[
        float | None, Option("--jitter", metavar="SECONDS", help="Random variation of the time between cues.")
    ] = None,
    seed: Annotated[int | None, Option("--seed", help="Random seed for the order of the cues.")] = None,
    fullscreen: Annotated[bool, Option("--fullscreen", help="Fill a screen with the cue window.")] = False,
    feedback: Annotated[bool, Option("--feedback", help="Show the participant each detection.")] = False,
    attempt_key: Annotated[bool, Option("--attempt-key", help="The space bar marks an attempt.")] = False,
    wait_at_breaks: Annotated[
        bool, Option("--wait-at-breaks", help="Hold the session at each break until you continue it.")
    ] = False,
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
    plugin: options.Plugin = None,
    trust: options.Trust = None,
    model: options.ModelPath = None,
    projection: options.ProjectionPath = None,
    measures: options.Measures = None,
    channels: options.Channels = None,
    sfreq: options.Sfreq = None,
    unit: options.Unit = None,
    bad: options.Bad = None,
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
    stopped. `check` takes two minutes at the start of a day.
    The others are Roberts' protocols. `rtcx protocol` prints each as a file to edit.
    With --cues, another program presents the cues, and Ctrl-C
    or --duration ends the session.
    """
    if dry_run:
        _show_schedule(context.params)
        return
    if out is None:
        raise InputError("--out is missing. Give it the person's folder, as in --out p01.")
    from rtcx.sessions.session import Session

    arguments = (
        options.live_arguments(context.params | {"local": local or simulate, "dry_run": None})
        | options.plugin_method()
    )
    session = run_in_terminal(lambda view: Session(view=view, **arguments))
    if not (outcome := session.outcome):
        return
    if outcome.is_sitting:
        _show_sitting(outcome)
        return
    print_tally(session.status)
    for result in outcome.results:
        analyze.announce(result, 1, 1)
        analyze.show_each([result])
        if result.error:
            raise Exit(2 if result.input_at_fault else 1)


def _show_schedule(given: dict[str, Any]) -> None:
    from rtcx.config import Config
    from rtcx.detect.model import read_model
    from rtcx.sessions.agenda import Request, draw_up
    from rtcx.sessions.protocol import Protocol
    from rtcx.sessions.schedule import describe

    timing = {key: given[key] for key in ("blocks", "cues_per_block", "seed")}
    asked = Request(
        given["protocol"],
        Protocol.load(given["protocol"]),
        Config.load(given["config"]) if given["config"] else None,
        read_model(given["model"]) if given["model"] else None,
        given["tasks"] or (),
        given["feedback"],
        timing | {"interval_s": given["interval"], "jitter_s": given["jitter"]},
    )
    agenda = draw_up(asked, Path(given["out"]) if given["out"] else None, split_list(given.get("trust")))
    sitting, start = agenda.sitting, "with a model" if agenda.model else "without a model"
    print(f"Protocol {sitting.protocol.name}, starting {start}, with seed {sitting.seed}:")
    print(*describe(sitting.blocks), sep="\n")
    if agenda.person and agenda.is_resumed:
        block = agenda.person.next_block()
        step = f"block {block.number}" if block else "its score"
        print(f"Sitting {agenda.person.number} is unfinished, and would go on with {step}.")


def _show_sitting(outcome: "SessionOutcome") -> None:
    from rtcx.study.scoring.verdict import SIMULATED

    if outcome.ending == "stopped":
        print(f"{outcome.sentences[0]} To go on:\n  rtcx {' '.join(map(options.quoted, sys.argv[1:]))}")
        return
    lines = [*outcome.sentences, SIMULATED] if outcome.is_simulated else [*outcome.sentences]
    if outcome.model:
        lines.append(f"{'Model' if outcome.is_model_new else 'The earlier model stays'}: {outcome.model}")
    print(*map(printable, lines + [f"Report: {path}" for path in outcome.reports]), sep="\n")
    if outcome.tasks and outcome.verdict and outcome.grade != "usable":
        print("What to try:", *(f"  - {line}" for line in _advice(outcome.tasks)), sep="\n")


def _advice(tasks: tuple[str, ...]) -> list[str]:
    other = "--tasks left,right" if markers.FEET in tasks else "--tasks feet"
    return [
        "Check that the electrodes lie over C3, Cz and C4, with good contact and the right names.",
        "Make the real movement a few times first, then imagine how it feels, not how it looks.",
        f"Try another task: {other}." if set(tasks) <= set(markers.TASKS) else "Try another task.",
        "Try on another day, rested. Many people need a few sittings, and some never show a usable rhythm.",
    ]
