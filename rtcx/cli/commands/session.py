"""`rtcx session`: present cues to a participant, and record and score the result."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Exit

from rtcx import markers
from rtcx._utils.text import printable, quoted, split_list
from rtcx.cli import options
from rtcx.cli.commands import analyze
from rtcx.cli.help_page import Topic, option
from rtcx.cli.live_run import print_totals, run_in_terminal
from rtcx.errors import InputError

if TYPE_CHECKING:
    from rtcx.sessions.outcome import SessionOutcome

EXAMPLES = """
# Train a model, reading the only visible EEG stream
rtcx session train --out p01

# Rehearse one block of cues without hardware
rtcx session cued --out rehearsal --simulate --blocks 1
"""


def command(
    context: Context,
    protocol: Annotated[
        str,
        Argument(
            metavar="PROTOCOL",
            help="train, check, cued, control or self-paced, or your own TOML file. `rtcx protocol` prints a "
            "built-in protocol to edit.",
        ),
    ],
    out: Annotated[
        Path | None,
        option(
            Topic.OUTPUT,
            "--out DIR",
            "The person's folder, for their recordings, reports and model. Required, except with --dry-run.",
        ),
    ] = None,
    dry_run: Annotated[
        bool,
        option(Topic.PROTOCOL, "--dry-run", "Check the protocol and print its schedule, without running it."),
    ] = False,
    tasks: Annotated[
        str | None,
        option(
            Topic.PROTOCOL,
            "--tasks A,B",
            "One or more movements to imagine: left and right (the hands), or those that your protocol file "
            "defines. train and check also accept feet (default: left,right, or those trained earlier in "
            "this folder).",
        ),
    ] = None,
    blocks: Annotated[
        int | None,
        option(
            Topic.PROTOCOL,
            "--blocks N",
            "The number of blocks, besides the rest and the final test (default: 3; train: 4, or 3 with an "
            "earlier model). It has no effect on check.",
        ),
    ] = None,
    cues_per_block: Annotated[
        int | None,
        option(
            Topic.PROTOCOL,
            "--cues-per-block N",
            "The number of cues in each block (default: 6; train: 12; check: 8). In train, the final test "
            "has a third more.",
        ),
    ] = None,
    interval: Annotated[
        float | None,
        option(
            Topic.PROTOCOL,
            "--interval SECONDS",
            "The average time from one cue to the next (default: 15; train: 9; check: 7.5).",
        ),
    ] = None,
    jitter: Annotated[
        float | None,
        option(
            Topic.PROTOCOL,
            "--jitter SECONDS",
            "Vary the time between cues at random by up to this much (default: 2; train: 1.5; check: 1).",
        ),
    ] = None,
    seed: Annotated[
        int | None,
        option(
            Topic.PROTOCOL,
            "--seed N",
            "Random seed for the order and timing of the cues (default: a new seed, which is saved with "
            "the recording).",
        ),
    ] = None,
    wait_at_breaks: Annotated[
        bool,
        option(
            Topic.PROTOCOL,
            "--wait-at-breaks",
            "Pause at each break between blocks until you press Continue on the dashboard, or Ctrl+G.",
        ),
    ] = False,
    fullscreen: Annotated[
        bool,
        option(
            Topic.PARTICIPANT,
            "--fullscreen",
            "Show the cues full screen, on the second screen if there is one.",
        ),
    ] = False,
    feedback: Annotated[
        bool,
        option(
            Topic.PARTICIPANT,
            "--feedback",
            "Show the participant each detection in cued, control and self-paced. It has no effect on train "
            "or check.",
        ),
    ] = False,
    attempt_key: Annotated[
        bool,
        option(
            Topic.PARTICIPANT,
            "--attempt-key",
            "Let the participant mark each imagined movement with the space bar, so that a self-paced "
            "session can be scored.",
        ),
    ] = False,
    stream: options.LslStream = None,
    board: options.BoardName = None,
    port: options.Port = None,
    simulate: Annotated[
        bool,
        option(Topic.SOURCE, "--simulate", "Rehearse with a simulated subject, who follows the cues."),
    ] = False,
    timeout: options.Timeout = 20.0,
    speed: options.Speed = 1.0,
    no_rhythm: Annotated[
        bool,
        option(
            Topic.PLAYBACK,
            "--no-rhythm",
            "With --simulate, simulate a subject whose EEG does not change during imagery.",
        ),
    ] = False,
    cues: Annotated[
        str | None,
        option(
            Topic.CUES,
            "--cues NAME",
            "Let another program present the cues, and record them from its LSL marker stream of this "
            "name. End the session with Ctrl-C or --duration. Not for train or check.",
        ),
    ] = None,
    config: options.LiveConfig = None,
    model: Annotated[
        Path | None,
        option(
            Topic.PROCESSING,
            "--model FILE",
            "Detect with this model, such as p01/model.json, or start training from it. By default, train "
            "and check use the model in --out. cued, control and self-paced do not: they use the untrained "
            "detector, which is little better than chance.",
        ),
    ] = None,
    false_alarms: options.FalseAlarms = None,
    measures: options.Measures = None,
    projection: options.ProjectionPath = None,
    bad: options.BadChannels = None,
    channels: options.Channels = None,
    sfreq: options.Sfreq = None,
    unit: options.Unit = None,
    send: options.Send = None,
    key: options.Key = None,
    prefix: options.Prefix = None,
    plugin: options.Plugin = None,
    trust: options.Trust = None,
    duration: options.Duration = None,
    headless: options.Headless = False,
    local: options.Local = False,
) -> None:
    """Guide, record and score a session of imagined movements.

    rtcx reads a Lab Streaming Layer (LSL) stream or an amplifier, and checks the electrodes. It then shows
    the participant blocks of cues, each a prompt to imagine a movement for 4 seconds, and writes a report.
    Choose a protocol:

    `train` fits a model (a personal detector) and tests it, in about 16 minutes. If it is stopped, the same
    command resumes it. If it has finished, the same command trains further, and never replaces the model
    with one of a lower grade.

    `check` takes two minutes at the start of a day. It adjusts the model's threshold, and tests whether the
    model still works.

    Three research protocols of about six minutes follow Roberts, Penny and Rezek (1999). `cued` asks for
    imagery at each cue, `control` shows the same cues but asks for no imagery, and `self-paced` asks for
    imagery without cues.
    """
    if dry_run:
        _print_schedule(context.params)
        return
    if out is None:
        raise InputError("--out is missing. Give the person's folder, as in --out p01.")
    from rtcx.sessions.session import Session

    arguments = (
        options.live_arguments(context.params | {"local": local or simulate, "dry_run": None})
        | options.estimator_arguments()
    )
    session = run_in_terminal(lambda view: Session(view=view, **arguments))
    if not (outcome := session.outcome):
        return
    if outcome.is_sitting:
        _print_sitting(outcome)
        return
    print_totals(session.status)
    for result in outcome.results:
        analyze.print_progress(result, n_done=1, n_files=1)
        analyze.print_results([result])
        if result.error:
            raise Exit(2 if result.input_at_fault else 1)


def _print_schedule(given: dict[str, Any]) -> None:
    """Print the blocks that a session with the `given` options would run."""
    from rtcx.config import Config
    from rtcx.detect.model import read_model
    from rtcx.sessions.agenda import SessionRequest, plan_session
    from rtcx.sessions.protocol import Protocol
    from rtcx.sessions.schedule import describe

    timing = {key: given[key] for key in ("blocks", "cues_per_block", "seed")}
    request = SessionRequest(
        given["protocol"],
        Protocol.load(given["protocol"]),
        Config.load(given["config"]) if given["config"] else None,
        read_model(given["model"]) if given["model"] else None,
        given["tasks"] or (),
        given["feedback"],
        timing | {"interval_s": given["interval"], "jitter_s": given["jitter"]},
    )
    agenda = plan_session(
        request, Path(given["out"]) if given["out"] else None, split_list(given.get("trust"))
    )
    sitting, start = agenda.sitting, "with a model" if agenda.model else "without a model"
    print(f"Protocol {sitting.protocol.name}, starting {start}, with seed {sitting.seed}:")
    print(*describe(sitting.blocks), sep="\n")
    if agenda.person and agenda.is_resumed:
        block = agenda.person.next_block()
        step = f"block {block.number}" if block else "scoring"
        print(f"Sitting {agenda.person.number} is unfinished, and would resume with {step}.")


def _print_sitting(outcome: "SessionOutcome") -> None:
    """Print the result of a session with one recording per block, or how to resume it if it was stopped."""
    from rtcx.study.scoring.verdict import SIMULATED

    if outcome.ending == "stopped":
        print(f"{outcome.sentences[0]} To resume:\n  rtcx {' '.join(map(quoted, sys.argv[1:]))}")
        return
    lines = [*outcome.sentences, SIMULATED] if outcome.is_simulated else [*outcome.sentences]
    if outcome.model:
        lines.append(f"{'Model' if outcome.is_model_new else 'The earlier model is kept'}: {outcome.model}")
    print(*map(printable, lines + [f"Report: {path}" for path in outcome.reports]), sep="\n")
    if outcome.tasks and outcome.verdict and outcome.grade != "usable":
        print("What to try:", *(f"  - {line}" for line in _advice(outcome.tasks)), sep="\n")


def _advice(tasks: tuple[str, ...]) -> list[str]:
    """Return what to try after training on `tasks` gave no usable model."""
    other = "--tasks left,right" if markers.FEET in tasks else "--tasks feet"
    return [
        "Check that the electrodes are over C3, Cz and C4, with good contact and the right names.",
        "Make the real movement a few times first, then imagine how it feels, not how it looks.",
        f"Try another task: {other}." if set(tasks) <= set(markers.TASKS) else "Try another task.",
        "Try on another day, when rested. Many people need a few sessions, and for some it never works.",
    ]
