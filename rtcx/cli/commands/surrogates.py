from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtcx._utils.text import printable
from rtcx.cli import options
from rtcx.cli.options import Out
from rtcx.cli.output import print_table, progress, say


def command(
    file: Annotated[Path, Argument(metavar="FILE", help="A recording.")],
    out: Out = Path(),
    config: options.ConfigName = None,
    plugin: options.Plugin = None,
    measures: options.Measures = None,
    count: Annotated[int, Option("--count", metavar="N", help="How many surrogates.")] = 39,
    seed: Annotated[int, Option("--seed", metavar="N", help="The seed of their phases.")] = 0,
    start: Annotated[float, Option("--start", metavar="SECONDS", help="Where the tested part begins.")] = 0.0,
    duration: Annotated[
        float | None, Option("--duration", metavar="SECONDS", help="How long the tested part is.")
    ] = None,
    channels: options.Channels = None,
    sfreq: options.Sfreq = None,
    unit: options.Unit = None,
    stream: options.StreamName = None,
    variables: options.Variables = None,
) -> None:
    """Test whether a measure tells a signal from linear noise.

    Writes STEM_surrogates.tsv and STEM_surrogates.html. Without --config the signal is taken as recorded,
    and the measure is sample entropy in windows of 400 samples.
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
            measures=options.split_list(measures),
            n_surrogates=count,
            seed=seed,
            start_s=start,
            duration_s=duration,
            progress=advance,
        )
    saved = test.write(out)
    print_table(HEADER, table_rows(test.rows))
    print("", *test.describe(), *(printable(f"Saved: {path}") for path in saved), sep="\n")
