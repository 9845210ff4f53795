from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rtcx._utils.text import counted, printable
from rtcx.cli import options
from rtcx.cli.output import print_table, progress, say
from rtcx.errors import InputError, listed

if TYPE_CHECKING:
    from rtcx.study.calibration.calibrate import Calibrated


def command(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="One person's cued recordings.")],
    out: Annotated[Path, Option("--out", metavar="MODEL.json", help="Where to save the model.")],
    false_alarms: Annotated[
        float, Option("--false-alarms", metavar="RATE", help="The most false alarms a minute of rest.")
    ] = 1.5,
    cue: Annotated[
        list[str] | None,
        Option(
            "--cue", metavar="LABEL[=TASK]", help="A marker that prompts imagery, as in 2=left. Repeatable."
        ),
    ] = None,
    rest: Annotated[
        list[Path] | None, Option("--rest", metavar="FILE", help="A recording of rest. Repeatable.")
    ] = None,
    idle: Annotated[
        list[str] | None, Option("--idle", metavar="LABEL", help="A cue that asks for nothing. Repeatable.")
    ] = None,
    start_from: Annotated[
        Path | None, Option("--start-from", metavar="MODEL.json", help="This person's model of another day.")
    ] = None,
    config: options.ConfigName = None,
    plugin: options.Plugin = None,
    channels: options.Channels = None,
    sfreq: options.Sfreq = None,
    unit: options.Unit = None,
    stream: options.StreamName = None,
    variables: options.Variables = None,
    retime: options.Retime = False,
) -> None:
    """Fit a personal detector to cued recordings and rest.

    It says whether the detector is usable, and prints its cross-validated scores beside the untrained test's.
    Give the model to `run`, `session` or `analyze` with --model.
    """
    from rtcx.detect.model import read_model
    from rtcx.kernels.compiling import announcing_compilation
    from rtcx.study.calibration.calibrate import calibrate
    from rtcx.study.scoring.sentences import NextCommands, amplifier_flags, three_sentences

    _check_destination(out)
    with announcing_compilation(say), progress("Calibrating") as advance:
        result = calibrate(
            files,
            None if config is None else options.load_config(config),
            false_alarms=false_alarms,
            cues=cue or (),
            rest=rest or (),
            idle=idle or (),
            start_from=None if start_from is None else read_model(start_from),
            **options.plugin_method(),
            channels=options.split_list(channels),
            sfreq=sfreq,
            unit=unit,
            stream=stream,
            variables=options.split_list(variables),
            retime=retime,
            progress=advance,
        )
    result.model.save(out)
    amplifier = amplifier_flags(result.traces[0].recording.stored, options.split_list(channels))
    commands = NextCommands.for_model(out, simulated=result.model.calibration.simulated, options=amplifier)
    plugins = "".join(f" --plugin {options.quoted(path)}" for path in plugin or ())
    commands = commands._replace(
        use=commands.use.removesuffix(" --game") + f"{plugins} --game", train=commands.train + plugins
    )
    sentences = three_sentences(result.scores, commands)
    print(*sentences, sep="\n", end="\n\n")
    _show(result)
    print(printable(f"Saved: {out}"))
    result.write_report(report := out.with_name(f"{out.stem}_report.html"), sentences)
    print(printable(f"Report: {report}"))


def _check_destination(out: Path) -> None:
    """Only an earlier model may be replaced, so that a mistyped path cannot overwrite a recording."""
    from rtcx.detect.model import MODEL_FORMAT
    from rtcx.study.core.inputs import make_folder

    make_folder(out.parent)
    try:
        with out.open("rb") as file:
            start = file.read(200)
    except FileNotFoundError:
        return
    except OSError as error:
        raise InputError(
            f"Cannot write {out} ({error.strerror}). Give --out a name such as model.json."
        ) from None
    if start and not (start.startswith(b"{") and MODEL_FORMAT.encode() in start):
        raise InputError(f"{out} exists and is no rtcx model, so it is not replaced. Choose another --out.")


def _show(result: "Calibrated") -> None:
    from rtcx.study.scoring.verdict import SCORE_HEADER, SIMULATED, score_row

    model, scores, facts = result.model, result.scores, result.model.calibration
    print(
        f"Calibrated on {counted(facts.n_cues, 'cue')} in {counted(len(facts.recordings), 'recording')}, "
        f"with {counted(len(model.channels), 'channel')}."
    )
    _show_markers(result)
    if facts.simulated:
        print(SIMULATED)
    rows = [score_row("calibrated, held-out blocks", scores)]
    print_table(
        SCORE_HEADER, rows + ([score_row("untrained Ω test", result.untrained)] if result.untrained else [])
    )
    if scores["false_alarms_at_rest"] is None:
        print("To measure the false alarms, record a few minutes of rest and give them with --rest.")
    _show_tasks(result)


def _show_markers(result: "Calibrated") -> None:
    from rtcx.study.calibration.labelled import IGNORED

    by_use: dict[str, list[str]] = {}
    for label, n_markers, used_as in result.markers:
        by_use.setdefault(used_as, []).append(f"{label!r:.60} ({n_markers})")
    ignored = by_use.pop(IGNORED, ["none"])
    for used_as, labels in by_use.items():
        print(printable(f"  Used as {used_as.replace('cue:', 'cue for')}: {listed(labels)}"))
    print(printable(f"  Ignored markers: {listed(ignored)}"))


def _show_tasks(result: "Calibrated") -> None:
    model, facts = result.model, result.model.calibration
    if model.tasks:
        right = ""
        if facts.task_accuracy is not None:
            n_right = round(facts.task_accuracy * result.n_named)
            right = (
                f" Held out, {n_right} of the {counted(result.n_named, 'hit')} that named one had it right."
            )
        print(f"Detections name the task ({listed(model.tasks)}) where it is clear.{right}")
    elif not all(task for trace in result.traces for task in trace.trials.sides):
        print("Detections name no task. To say what a cue means, write --cue LABEL=left (or right, feet...).")
    elif model.scored_tasks:
        print("Detections name no task: the tasks could not be told apart reliably.")
    if result.best_task and result.grade in ("usable", "weak"):
        rates = listed(f"{task} {rate:.0%}" for task, rate in result.by_task.items())
        print(printable(f"Best task for a switch: {result.best_task} (held-out hits: {rates})."))
