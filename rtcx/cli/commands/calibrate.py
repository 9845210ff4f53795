"""`rtcx calibrate`: fit a model to one person's recordings."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from rtcx._utils.garbage import collecting_garbage_rarely
from rtcx._utils.text import counted, printable, quoted, split_list
from rtcx.cli import options
from rtcx.cli.help_page import Topic, option
from rtcx.cli.output import print_table, progress, say
from rtcx.errors import InputError, listed

if TYPE_CHECKING:
    from rtcx.study.calibration.calibrate import Calibrated

EXAMPLES = """
# Fit a model to two recordings with cues and one of rest
rtcx calibrate run1.edf run2.edf --rest rest.edf --out model.json

# Say what your own markers mean
rtcx calibrate day1.xdf --cue 2=left --cue 3=right --idle 1 --out model.json
"""


@collecting_garbage_rarely()
def command(
    files: Annotated[
        list[Path],
        Argument(
            metavar="PATH...",
            help="One person's recordings with cues to imagine a movement, or folders of them.",
        ),
    ],
    out: Annotated[
        Path,
        option(
            Topic.OUTPUT,
            "--out MODEL.json",
            "The file for the model. An earlier model of this name is replaced, even by a worse one. The "
            "report is saved beside it, as MODEL_report.html.",
        ),
    ],
    cue: options.CueLabels = None,
    rest: options.RestFiles = None,
    idle: options.IdleLabels = None,
    config: Annotated[
        str | None,
        options.config_option(
            "Default: the settings of the first recording if rtcx made it, or else the preset `default`."
        ),
    ] = None,
    false_alarms: options.TargetFalseAlarms = 1.5,
    start_from: Annotated[
        Path | None,
        option(
            Topic.PROCESSING,
            "--start-from MODEL.json",
            "This person's model from other recordings, such as another day's. The new model is "
            "pulled towards it, which helps if there are few new cues.",
        ),
    ] = None,
    channels: options.Channels = None,
    sfreq: options.Sfreq = None,
    unit: options.Unit = None,
    stream: options.XdfStream = None,
    variables: options.Variables = None,
    retime: options.Retime = False,
    plugin: options.Plugin = None,
) -> None:
    """Fit a model (a personal detector) to recordings with cues.

    The model learns to tell imagined movement from rest and, if it can, one movement from another. Aim for
    at least 30 cues and a few minutes of rest.

    The command prints the model's cross-validated scores and its grade. To be graded `usable`, a model must
    detect at least half of the cues, and clearly more than chance would. To use the model, give it to `rtcx
    run`, `session` or `analyze` with --model.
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
            **options.estimator_arguments(),
            **options.reading_arguments(channels, sfreq, unit, stream, variables),
            retime=retime,
            progress=advance,
        )
    result.model.save(out)
    amplifier = amplifier_flags(result.traces[0].recording.stored, split_list(channels))
    commands = NextCommands.for_model(out, simulated=result.model.calibration.simulated, options=amplifier)
    plugin_flags = "".join(f" --plugin {quoted(path)}" for path in plugin or ())
    commands = commands._replace(
        use=commands.use.removesuffix(" --game") + f"{plugin_flags} --game",
        train=commands.train + plugin_flags,
    )
    sentences = three_sentences(result.scores, commands)
    print(*sentences, sep="\n", end="\n\n")
    _print_scores(result)
    print(printable(f"Saved: {out}"))
    result.write_report(report := out.with_name(f"{out.stem}_report.html"), sentences)
    print(printable(f"Report: {report}"))


def _check_destination(out: Path) -> None:
    """Refuse to replace any file but a model, so that a mistyped path cannot overwrite a recording."""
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
        raise InputError(f"{out} exists and is not an rtcx model, so it was kept. Choose another --out.")


def _print_scores(result: "Calibrated") -> None:
    from rtcx.study.scoring.verdict import SCORE_HEADER, SIMULATED, score_row

    model, scores, calibration = result.model, result.scores, result.model.calibration
    print(
        f"Calibrated on {counted(calibration.n_cues, 'cue')} "
        f"in {counted(len(calibration.recordings), 'recording')}, "
        f"with {counted(len(model.channels), 'channel')}."
    )
    _print_markers(result)
    if calibration.simulated:
        print(SIMULATED)
    rows = [score_row("calibrated, held-out blocks", scores)]
    print_table(
        SCORE_HEADER, rows + ([score_row("untrained Ω test", result.untrained)] if result.untrained else [])
    )
    if scores["false_alarms_at_rest"] is None:
        print("To measure the false alarms, record a few minutes of rest and give them with --rest.")
    _print_tasks(result)


def _print_markers(result: "Calibrated") -> None:
    """Print how each marker label was interpreted, and how often it occurred."""
    from rtcx.study.calibration.labelled import IGNORED

    by_use: dict[str, list[str]] = {}
    for label, n_markers, used_as in result.markers:
        by_use.setdefault(used_as, []).append(f"{label!r:.60} ({n_markers})")
    ignored = by_use.pop(IGNORED, ["none"])
    for used_as, labels in by_use.items():
        print(printable(f"  Used as {used_as.replace('cue:', 'cue for')}: {listed(labels)}"))
    print(printable(f"  Ignored markers: {listed(ignored)}"))


def _print_tasks(result: "Calibrated") -> None:
    """Print whether the model can tell the tasks apart, and which task it detects best."""
    model, task_accuracy = result.model, result.model.calibration.task_accuracy
    if model.tasks:
        text = f"A detection also names the task ({listed(model.tasks)}) when the model is confident of it."
        if task_accuracy is not None:
            n_correct = round(task_accuracy * result.n_named)
            text += f" In cross-validation, {n_correct} of {result.n_named} such names were right."
        print(text)
    elif not all(task for trace in result.traces for task in trace.trials.sides):
        print(
            "Detections do not name the task, because the meaning of some cues is unknown. "
            "Give it with --cue LABEL=left (or right, feet and so on)."
        )
    elif model.scored_tasks:
        print("Detections do not name the task, because the model could not tell the tasks apart reliably.")
    if result.best_task and result.grade in ("usable", "weak"):
        rates = listed(f"{task} {rate:.0%}" for task, rate in result.by_task.items())
        print(printable(f"Best task for a switch: {result.best_task} (cross-validated hit rates: {rates})."))
