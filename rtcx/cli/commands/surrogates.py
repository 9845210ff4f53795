"""`rtcx surrogates`: test a recording for nonlinearity."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from rtcx._utils.text import printable, split_list
from rtcx.cli import options
from rtcx.cli.help_page import Topic, option
from rtcx.cli.output import print_table, progress, say

EXAMPLES = """
# Test the first 30 seconds of each channel
rtcx surrogates rest.edf --duration 30 --out results
"""


def command(
    file: Annotated[
        Path, Argument(metavar="FILE", help="A recording, such as an XDF, EDF, FIF or CSV file.")
    ],
    out: options.OptionalOutFolder = Path(),
    config: Annotated[
        str | None,
        options.config_option(
            "Default: no filtering or resampling, and sample entropy in windows of 400 samples."
        ),
    ] = None,
    measures: options.Measures = None,
    count: Annotated[
        int,
        option(
            Topic.METHOD,
            "--count N",
            "The number of surrogates (default: 39). The smallest possible p-value is 2 / (N + 1), which is "
            "0.05 by default.",
        ),
    ] = 39,
    seed: Annotated[
        int, option(Topic.METHOD, "--seed N", "Random seed for the phases of the surrogates (default: 0).")
    ] = 0,
    start: Annotated[
        float, option(Topic.METHOD, "--start SECONDS", "The start of the part to test (default: 0).")
    ] = 0.0,
    duration: Annotated[
        float | None,
        option(
            Topic.METHOD,
            "--duration SECONDS",
            "The length of the part to test (default: to the end, but at most 131,072 samples).",
        ),
    ] = None,
    channels: options.Channels = None,
    sfreq: options.Sfreq = None,
    unit: options.Unit = None,
    stream: options.XdfStream = None,
    variables: options.Variables = None,
    plugin: options.Plugin = None,
) -> None:
    """Test whether EEG has structure beyond its spectrum.

    A measure of each channel is compared with the same measure of surrogates: signals with that channel's
    spectrum but random phases. The p-value, p_rank, is not corrected for the number of channels.

    A recording NAME.edf gives NAME_surrogates.tsv and NAME_surrogates.html.
    """
    from rtcx.files.source_options import SourceOptions
    from rtcx.study.core.inputs import make_folder, open_source

    settings = options.load_config(config)
    recording = open_source(
        file, settings, SourceOptions(channels or (), sfreq, unit, stream, variables or ())
    )
    make_folder(out)

    from rtcx.kernels.compiling import announcing_compilation
    from rtcx.study import surrogates
    from rtcx.study.surrogate_test.report import HEADER, table_rows

    with announcing_compilation(say), progress("Testing") as advance:
        test = surrogates(
            recording,
            None if config is None else settings,
            measures=split_list(measures),
            n_surrogates=count,
            seed=seed,
            start_s=start,
            duration_s=duration,
            progress=advance,
        )
    saved = test.write(out)
    print_table(HEADER, table_rows(test.rows))
    print("", *test.describe(), *(printable(f"Saved: {path}") for path in saved), sep="\n")
