from pathlib import Path
from typing import Annotated

from typer import Argument

from rtcx._utils.text import counted, quoted
from rtcx.cli import options
from rtcx.cli.output import progress, say


def command(
    folder: Annotated[Path, Argument(metavar="DIR", help="One person's folder, or a folder of those.")],
    out: options.Out,
    plugin: options.Plugin = None,
    trust: options.Trust = None,
    jobs: options.Jobs = None,
) -> None:
    """Score every block and trial of a study's sessions.

    Writes blocks.tsv, trials.tsv, a JSON file that describes the columns of each, and report.html with the
    learning curves. A second run reuses what has not changed.
    """
    from rtcx.kernels.compiling import announcing_compilation
    from rtcx.study import summary
    from rtcx.study.tabulation.report import describe_size

    with announcing_compilation(say), progress("Scoring") as advance:
        result = summary(folder, out, trust=options.trusted(trust), jobs=jobs, progress=advance)
    print(f"{describe_size(result.blocks)}.")
    if result.n_reused:
        print(f"Reused from an earlier run: {counted(result.n_reused, 'recording')}.")
    if result.errors:
        print(f"Left out: {counted(len(result.errors), 'recording')}. The warnings above say why.")
    print(f"Tables: {quoted(out / 'blocks.tsv')} and {quoted(out / 'trials.tsv')}")
    print(f"Report: {quoted(result.report)}")
