"""`rtcx compare`: test for differences between conditions or groups."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit

from rtcx._utils.text import printable, split_list
from rtcx.cli import options
from rtcx.cli.output import print_table, progress, say

EXAMPLES = """
# Compare sample entropy between the conditions that design.csv lists
rtcx compare design.csv --measures sample_entropy --out results
"""


def command(
    table: Annotated[
        Path,
        Argument(
            metavar="TABLE",
            help="A CSV, TSV or .xlsx table with the columns file (relative to the table), condition and, "
            "optionally, subject. You can instead give a BIDS dataset, a folder with a subfolder for each "
            "group, or a folder of files named SUBJECT_CONDITION.",
        ),
    ],
    out: options.OutFolder,
    config: Annotated[
        str | None,
        options.config_option(
            "Default: the preset `dense`, which computes sample entropy on every EEG channel."
        ),
    ] = None,
    measures: options.Measures = None,
    channels: options.Channels = None,
    sfreq: options.Sfreq = None,
    unit: options.Unit = None,
    stream: options.XdfStream = None,
    variables: options.Variables = None,
    plugin: options.Plugin = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Compare measures of the EEG between conditions or groups.

    The command averages each subject's windows, and runs a condition-by-electrode ANOVA and t-tests, with
    Holm's correction. If any subject appears in several conditions, the tests are paired, and the ANOVA
    leaves out subjects who lack a condition. Otherwise the conditions are independent groups.

    The results are values.tsv (the averages), anova.tsv, differences.tsv (the t-tests), missing.tsv and
    report.html.
    """
    from rtcx.kernels.compiling import announcing_compilation
    from rtcx.study import compare

    with announcing_compilation(say), progress("Measuring") as advance:
        comparison = compare(
            table,
            out,
            None if config is None else options.load_config(config),
            measures=split_list(measures),
            **options.reading_arguments(channels, sfreq, unit, stream, variables),
            jobs=jobs,
            scheduler=scheduler,
            progress=advance,
        )

    from rtcx.study.comparison import report

    print(printable(comparison.design.describe()), end="\n\n")
    regional = [row for row in comparison.differences if row["level"] == "region"]
    for header, cells in (
        (report.ANOVA_HEADER, report.anova_cells(comparison.anova)),
        (report.DIFFERENCE_HEADER, report.difference_cells(regional)),
    ):
        if cells:
            print_table(header, cells)
            print()
    print(*map(printable, (*report.verdicts(comparison), f"Report: {out / 'report.html'}")), sep="\n")
    if comparison.errors:
        say(f"Error: {len(comparison.errors)} of the recordings failed. The warnings above say why.")
        raise Exit(2 if comparison.input_at_fault else 1)
    if not comparison.anova:
        say(
            "Error: Too few subjects have complete data for an ANOVA. The warnings above say what is missing."
        )
        raise Exit(2)
