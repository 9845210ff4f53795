from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from rtcx._utils.text import printable
from rtcx.cli import options
from rtcx.cli.options import Jobs, Out, Scheduler
from rtcx.cli.output import progress, say
from rtcx.errors import listed

if TYPE_CHECKING:
    from rtcx.study.analysis.analyze import FileResult


def command(
    paths: Annotated[list[Path], Argument(metavar="PATH...", help="Recordings, or folders of them.")],
    out: Out,
    config: options.ConfigName = None,
    plugin: options.Plugin = None,
    trust: options.Trust = None,
    model: options.ModelPath = None,
    projection: options.ProjectionPath = None,
    measures: options.Measures = None,
    cue: Annotated[
        list[str] | None, Option("--cue", metavar="LABEL", help="A marker to score as a cue. Repeatable.")
    ] = None,
    rest: Annotated[
        list[Path] | None,
        Option("--rest", metavar="FILE", help="A recording of rest, to count false alarms in. Repeatable."),
    ] = None,
    idle: Annotated[
        list[str] | None, Option("--idle", metavar="LABEL", help="A cue that asks for nothing. Repeatable.")
    ] = None,
    false_alarms: options.FalseAlarms = None,
    bad: options.Bad = None,
    channels: options.Channels = None,
    sfreq: options.Sfreq = None,
    unit: options.Unit = None,
    stream: options.StreamName = None,
    variables: options.Variables = None,
    retime: options.Retime = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Run the engine over files or folders, at full speed.

    Each recording gets STEM_hops.tsv, STEM_events.tsv, STEM_summary.json and STEM_report.html. A second run
    skips what is finished. Without --config, a recording made by rtcx gets the settings of its live run.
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
            model=Model.load(model, options.trusted(trust)) if model else None,
            trust=options.trusted(trust),
            model_file=model,
            projection=Projection.load(projection) if projection else None,
            measures=options.split_list(measures),
            cues=cue or (),
            rest=rest or (),
            idle=idle or (),
            false_alarms=false_alarms,
            bad=",".join(bad or ()),
            channels=options.split_list(channels),
            sfreq=sfreq,
            unit=unit,
            stream=stream,
            variables=options.split_list(variables),
            retime=retime,
            jobs=jobs,
            scheduler=scheduler,
            progress=advance,
            on_result=announce,
        )
    show_each(results)
    _show_pooled(results, out)
    if failures := [result for result in results if result.error]:
        if len(results) > 1:
            names = listed(str(result.path) for result in failures)
            say(f"{len(failures)} of {len(results)} recordings failed: {names}. The errors are above.")
        raise Exit(2 if all(result.input_at_fault for result in failures) else 1)


def announce(result: "FileResult", n_done: int, n_files: int) -> None:
    if result.error:
        say(f"Error: {result.error}")
    elif n_files > 1 and not result.skipped:
        say(f"[{n_done}/{n_files}] {printable(str(result.path))}")


def show_each(results: list["FileResult"]) -> None:
    from rtcx.study.analysis.summary import describe

    for result in results:
        if result.summary:
            title = f"{result.path} (skipped: already finished)" if result.skipped else str(result.path)
            _print_block(title, [*describe(result.summary), f"Report: {result.report}"])


def _show_pooled(results: list["FileResult"], out: Path) -> None:
    from rtcx.study.analysis.summary import describe, pool

    if pooled := pool(result.summary for result in results if result.summary):
        _print_block("Together", [*describe(pooled), f"Saved: {out / 'pooled.json'}"])


def _print_block(title: str, lines: list[str]) -> None:
    print(printable(title), *(f"  {printable(line)}" for line in lines), sep="\n")
