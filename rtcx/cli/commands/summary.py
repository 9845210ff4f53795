"""`rtcx summary`: tables of the blocks and trials of a study."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from rtcx._utils.text import counted, quoted
from rtcx.cli import options
from rtcx.cli.output import progress, say

EXAMPLES = """
# Summarise study/p01, study/p02 and so on
rtcx summary study --out results
"""


def command(
    folder: Annotated[
        Path,
        Argument(
            metavar="FOLDER", help="A person's folder from `rtcx session`, or a folder of such folders."
        ),
    ],
    out: options.OutFolder,
    plugin: options.Plugin = None,
    trust: options.Trust = None,
    jobs: options.Jobs = None,
) -> None:
    """Tabulate a study's sessions, across days and people.

    Each recording is scored with the detector that ran when it was made. The results are blocks.tsv (a row
    for each block of cues or rest), trials.tsv (a row for each cue), and report.html, which plots each
    person's progress. blocks.json and trials.json describe the columns. If you repeat the command, it scores
    only new or changed recordings.
    """
    from rtcx.kernels.compiling import announcing_compilation
    from rtcx.study import summary
    from rtcx.study.tabulation.report import describe_size

    with announcing_compilation(say), progress("Scoring") as advance:
        result = summary(folder, out, trust=options.trusted_packages(trust), jobs=jobs, progress=advance)
    print(f"{describe_size(result.blocks)}.")
    if result.n_reused:
        print(f"Reused from an earlier run: {counted(result.n_reused, 'recording')}.")
    if result.errors:
        print(f"Left out: {counted(len(result.errors), 'recording')}. The warnings above say why.")
    print(f"Tables: {quoted(out / 'blocks.tsv')} and {quoted(out / 'trials.tsv')}")
    print(f"Report: {quoted(result.report)}")
