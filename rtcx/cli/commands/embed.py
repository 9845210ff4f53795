from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtcx._utils.text import printable
from rtcx.cli import options
from rtcx.cli.options import Out
from rtcx.cli.output import progress, say


def command(
    file: Annotated[Path, Argument(metavar="FILE", help="A recording.")],
    out: Out = Path(),
    config: options.ConfigName = None,
    plugin: options.Plugin = None,
    channel: Annotated[
        str | None,
        Option("--channel", metavar="NAME", help="The channel to embed (default: C3, or the first)."),
    ] = None,
    m: Annotated[int | None, Option("--m", metavar="N", help="Use this embedding size.")] = None,
    ica: Annotated[bool, Option("--ica", help="Also fit a projection, for --projection in a run.")] = False,
    cutoff: Annotated[
        float, Option("--cutoff", metavar="HZ", help="ICA keeps the sources that lie mostly below this.")
    ] = 50.0,
    seed: Annotated[int, Option("--seed", metavar="N", help="The seed of ICA's first guess.")] = 0,
    channels: options.Channels = None,
    sfreq: options.Sfreq = None,
    unit: options.Unit = None,
    stream: options.StreamName = None,
    variables: options.Variables = None,
) -> None:
    """Choose an embedding size, and fit an ICA projection.

    Prints config lines to paste, and writes STEM_embedding.tsv and STEM_embedding.html; with --ica also
    STEM_sources.tsv and STEM_projection.json. Give it the --config that your runs will have.
    """
    from rtcx.files.source_options import SourceOptions
    from rtcx.kernels.compiling import announcing_compilation
    from rtcx.study import embed
    from rtcx.study.core.inputs import make_folder, open_source

    settings = options.load_config(config)
    recording = open_source(
        file, settings, SourceOptions(channels or (), sfreq, unit, stream, variables or ())
    )
    make_folder(out)
    with announcing_compilation(say), progress("Embedding") as advance:
        embedding = embed(
            recording, settings, channel=channel, m=m, ica=ica, cutoff_hz=cutoff, seed=seed, progress=advance
        )
    notes = [*embedding.describe(), *(f"Saved: {path}" for path in embedding.write(out))]
    print(*(f"# {printable(note)}" for note in notes), "", embedding.config_lines(), sep="\n")
