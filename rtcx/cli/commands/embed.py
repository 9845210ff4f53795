"""`rtcx embed`: choose the size of a delay embedding, and fit an ICA projection."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from rtcx._utils.text import printable
from rtcx.cli import options
from rtcx.cli.help_page import Topic, option
from rtcx.cli.output import progress, say

EXAMPLES = """
# Choose the size for O1, with the filters of the preset "vigilance"
rtcx embed rest.edf --channel O1 --config vigilance --out results
"""


def command(
    file: Annotated[
        Path, Argument(metavar="FILE", help="A recording, such as an XDF, EDF, FIF or CSV file.")
    ],
    out: options.OptionalOutFolder = Path(),
    config: Annotated[
        str | None,
        options.config_option(
            "Give the settings that your later runs will use (default: the preset `default`)."
        ),
    ] = None,
    channel: Annotated[
        str | None,
        option(
            Topic.METHOD, "--channel NAME", "The channel to embed (default: C3, or else the first channel)."
        ),
    ] = None,
    m: Annotated[
        int | None,
        option(
            Topic.METHOD,
            "--m N",
            "Use this embedding dimension, in samples (default: chosen from the data).",
        ),
    ] = None,
    ica: Annotated[
        bool,
        option(
            Topic.METHOD,
            "--ica",
            "Also run independent component analysis on the embedding, and save a filter (a projection) "
            "that removes the high-frequency components. Give that file to `rtcx run` or `analyze` with "
            "--projection.",
        ),
    ] = False,
    cutoff: Annotated[
        float,
        option(
            Topic.METHOD,
            "--cutoff HZ",
            "With --ica, keep the components with most of their power below this frequency (default: 50).",
        ),
    ] = 50.0,
    seed: Annotated[int, option(Topic.METHOD, "--seed N", "Random seed for the ICA (default: 0).")] = 0,
    channels: options.Channels = None,
    sfreq: options.Sfreq = None,
    unit: options.Unit = None,
    stream: options.XdfStream = None,
    variables: options.Variables = None,
    plugin: options.Plugin = None,
) -> None:
    """Suggest the embedding size for measures such as svd_entropy.

    These measures use the singular values of a delay embedding: a matrix whose rows are overlapping
    stretches of m samples. For one channel, this command finds the smallest m and window length beyond which
    the singular values change little. It prints them as sections for a --config file, to replace those of
    the same name. You do not need it to train a model.

    A recording NAME.edf gives NAME_embedding.tsv and NAME_embedding.html, and with --ica also
    NAME_sources.tsv and NAME_projection.json.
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
