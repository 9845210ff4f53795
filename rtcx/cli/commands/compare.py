from pathlib import Path
from typing import Annotated

from typer import Argument, Exit

from rtcx._utils.text import printable
from rtcx.cli import options
from rtcx.cli.options import Jobs, Out, Scheduler
from rtcx.cli.output import print_table, progress, say


def command(
    table: Annotated[
        Path,
        Argument(metavar="TABLE", help="A CSV, TSV or .xlsx of file, subject and condition; or a folder."),
    ],
    out: Out,
    config: options.ConfigName = None,
    plugin: options.Plugin = None,
    measures: options.Measures = None,
    channels: options.Channels = None,
    sfreq: options.Sfreq = None,
    unit: options.Unit = None,
    stream: options.StreamName = None,
    variables: options.Variables = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Compare measures between conditions or groups.

    Writes values.tsv, anova.tsv, differences.tsv, missing.tsv and report.html. Without a subject column the
    conditions are independent groups. The default config is the preset `dense`.
    """
    from rtcx.kernels.compiling import announcing_compilation
    from rtcx.study import compare

    with announcing_compilation(say), progress("Measuring") as advance:
        comparison = compare(
            table,
            out,
            None if config is None else options.load_config(config),
            measures=options.split_list(measures),
            channels=options.split_list(channels),
            sfreq=sfreq,
            unit=unit,
            stream=stream,
            variables=options.split_list(variables),
            jobs=jobs,
            scheduler=scheduler,
            progress=advance,
        )

    from rtcx.study.comparison import report as shown

    print(printable(comparison.design.describe()), end="\n\n")
    regional = [row for row in comparison.differences if row["level"] == "region"]
    for header, cells in (
        (shown.ANOVA_HEADER, shown.anova_cells(comparison.anova)),
        (shown.DIFFERENCE_HEADER, shown.difference_cells(regional)),
    ):
        if cells:
            print_table(header, cells)
            print()
    print(*map(printable, (*shown.verdicts(comparison), f"Report: {out / 'report.html'}")), sep="\n")
    if comparison.errors:
        say(f"Error: {len(comparison.errors)} of the recordings failed; the warnings above say why.")
        raise Exit(2 if comparison.input_at_fault else 1)
    if not comparison.anova:
        say("Error: too few complete subjects for any ANOVA; the warnings above say what is missing.")
        raise Exit(2)
