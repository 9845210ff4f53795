"""`rtcx analyze`: run the engine on recordings, and report on each."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit

from rtcx._utils.text import printable, split_list
from rtcx.cli import options
from rtcx.cli.output import progress, say
from rtcx.errors import listed

if TYPE_CHECKING:
    from rtcx.study.analysis.analyze import FileResult

EXAMPLES = """
# Analyse every recording in a folder
rtcx analyze recordings --out results

# Test a model on recordings that it was not fitted on
rtcx analyze run3.edf --model model.json --rest rest2.edf --out test
"""


def command(
    paths: Annotated[
        list[Path],
        Argument(
            metavar="PATH...", help="Recordings, such as XDF, EDF, FIF or CSV files, or folders of them."
        ),
    ],
    out: options.OutFolder,
    config: Annotated[
        str | None,
        options.config_option(
            "By default, a recording made by rtcx uses the settings and the model of its live run, unless "
            "--model replaces that model. Other recordings use the settings of --model, or else the preset "
            "`default`."
        ),
    ] = None,
    model: options.ModelPath = None,
    false_alarms: options.FalseAlarms = None,
    measures: options.Measures = None,
    projection: options.ProjectionPath = None,
    bad: options.BadChannels = None,
    cue: options.CueLabels = None,
    rest: options.RestFiles = None,
    idle: options.IdleLabels = None,
    channels: options.Channels = None,
    sfreq: options.Sfreq = None,
    unit: options.Unit = None,
    stream: options.XdfStream = None,
    variables: options.Variables = None,
    retime: options.Retime = False,
    plugin: options.Plugin = None,
    trust: options.Trust = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Compute measures and detect movements in recordings.

    Each recording is processed as in a live run, but at full speed. If it has cues (prompts to imagine a
    movement), a detection within 5 seconds after a cue is a hit. The hits are compared with chance: the hits
    that the same detections get when they are shifted by a random time.

    A recording NAME.edf gives NAME_hops.tsv (the measures, by default once per second), NAME_events.tsv (the
    detections), NAME_summary.json and NAME_report.html. If you repeat the command, it skips the recordings
    whose data, settings and model have not changed.
    """
    from rtcx.detect.model import Model
    from rtcx.engine.projection import Projection
    from rtcx.kernels.compiling import announcing_compilation
    from rtcx.study import analyze

    with announcing_compilation(say), progress("Analysing") as advance:
        results = analyze(
            paths,
            out,
            None if config is None else options.load_config(config),
            model=Model.load(model, options.trusted_packages(trust)) if model else None,
            trust=options.trusted_packages(trust),
            model_file=model,
            projection=Projection.load(projection) if projection else None,
            measures=split_list(measures),
            cues=cue or (),
            rest=rest or (),
            idle=idle or (),
            false_alarms=false_alarms,
            bad=",".join(bad or ()),
            **options.reading_arguments(channels, sfreq, unit, stream, variables),
            retime=retime,
            jobs=jobs,
            scheduler=scheduler,
            progress=advance,
            on_result=print_progress,
        )
    print_results(results)
    _print_pooled(results, out)
    if failures := [result for result in results if result.error]:
        if len(results) > 1:
            names = listed(str(result.path) for result in failures)
            say(f"{len(failures)} of {len(results)} recordings failed: {names}. The errors are above.")
        raise Exit(2 if all(result.input_at_fault for result in failures) else 1)


def print_progress(result: "FileResult", n_done: int, n_files: int) -> None:
    """Report on standard error that one recording has failed or is finished."""
    if result.error:
        say(f"Error: {result.error}")
    elif n_files > 1 and not result.skipped:
        say(f"[{n_done}/{n_files}] {printable(str(result.path))}")


def print_results(results: list["FileResult"]) -> None:
    """Print the summary of each recording that was analysed."""
    from rtcx.study.analysis.summary import describe

    for result in results:
        if result.summary:
            title = f"{result.path} (skipped: already finished)" if result.skipped else str(result.path)
            _print_block(title, [*describe(result.summary), f"Report: {result.report}"])


def _print_pooled(results: list["FileResult"], out: Path) -> None:
    """Print the scores over all recordings, if several were scored."""
    from rtcx.study.analysis.summary import describe, pool

    if pooled := pool(result.summary for result in results if result.summary):
        _print_block("Together", [*describe(pooled), f"Saved: {out / 'pooled.json'}"])


def _print_block(title: str, lines: list[str]) -> None:
    print(printable(title), *(f"  {printable(line)}" for line in lines), sep="\n")
