"""`rtcx export`: convert recordings to other formats."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from rtcx._utils.text import quoted
from rtcx.cli import options
from rtcx.cli.help_page import Topic, option
from rtcx.cli.output import progress
from rtcx.errors import InputError, listed, warn

if TYPE_CHECKING:
    from rtcx.files.recording import Recording
    from rtcx.files.study_folder import SessionFile

EXAMPLES = """
# Convert one recording for MNE
rtcx export today.xdf --out today_raw.fif

# Convert study/p01, study/p02 and so on to a BIDS dataset
rtcx export study --out bids --anonymise
"""


def command(
    path: Annotated[
        Path,
        Argument(
            metavar="FILE|FOLDER",
            help="A recording, a person's folder from `rtcx session`, or a folder of such folders.",
        ),
    ],
    out: Annotated[
        Path,
        option(
            Topic.OUTPUT,
            "--out PATH",
            "A new file that ends in .fif, .edf, .bdf or .vhdr, or the folder of a BIDS dataset.",
        ),
    ],
    bids: Annotated[
        bool,
        option(Topic.BIDS, "--bids", "Write a single recording as BIDS. A folder is always written as BIDS."),
    ] = False,
    subject: Annotated[
        str | None,
        option(
            Topic.BIDS,
            "--subject LABEL",
            "The subject label (default: 01, or the names of their folders if there are several people).",
        ),
    ] = None,
    session: Annotated[
        str | None,
        option(
            Topic.BIDS,
            "--session LABEL",
            "The session label (default: the session's number, or no label if there is only one session).",
        ),
    ] = None,
    task: Annotated[
        str | None,
        option(
            Topic.BIDS,
            "--task LABEL",
            "The task label (default: the kind of block that rtcx recorded, such as cued or rest, or else "
            "`unknown`).",
        ),
    ] = None,
    anonymise: Annotated[
        bool,
        option(
            Topic.BIDS,
            "--anonymise/--anonymize",
            "Shift each subject's dates so that the first is 1 January 1920. Names and notes are kept.",
        ),
    ] = False,
    channels: options.Channels = None,
    sfreq: options.Sfreq = None,
    unit: options.Unit = None,
    stream: options.XdfStream = None,
    variables: options.Variables = None,
    retime: options.Retime = False,
    config: options.ReadingConfig = None,
) -> None:
    """Convert recordings to FIF, EDF, BDF, BrainVision or BIDS.

    The command writes the unfiltered EEG with all its markers, and overwrites nothing. Lost samples are
    replaced by a constant, and annotated as BAD_ACQ_SKIP. You can add to an existing BIDS dataset.
    """
    from rtcx.files.export.single import SUFFIXES, check_target, write_recording
    from rtcx.files.source_options import SourceOptions
    from rtcx.study.core.inputs import open_source, open_sources, recordings_in

    settings = options.load_config(config)
    reading = SourceOptions(channels or (), sfreq, unit, stream, variables or (), retime)
    if bids or path.is_dir():
        from rtcx.files.export.bids import write_bids
        from rtcx.files.export.bids_runs import plan_runs
        from rtcx.files.study_folder import find_session_files

        if out.suffix in SUFFIXES:
            raise InputError(
                f"A BIDS dataset is a folder, but --out is {out.name}. "
                "Give a folder, or export a single recording without --bids."
            )
        files = find_session_files(path)[0] if path.is_dir() else []
        paths = _with_other_recordings(files, path) if files else recordings_in(path)
        recordings = _without_simulated(open_sources(paths, settings, reading))
        runs = plan_runs(recordings, files, subject, session, task)
        with progress("Exporting") as advance:
            written = write_bids(runs, out, anonymise=anonymise, progress=advance)
        for source, run in written:
            print(f"{quoted(source)} -> {quoted(run)}")
    else:
        if subject or session or task or anonymise:
            raise InputError(
                "--subject, --session, --task and --anonymise are for BIDS. Add --bids, or leave them out."
            )
        check_target(out)
        recordings = [open_source(path, settings, reading)]
        for file in write_recording(recordings[0], out):
            print(f"Saved: {quoted(file)}")
    if others := dict.fromkeys(label for recording in recordings for label in recording.left_out):
        warn(
            f"These channels were not recognised as EEG, so their samples were not exported: "
            f"{listed(others)}. To keep them, name them with --channels."
        )


def _with_other_recordings(files: list["SessionFile"], folder: Path) -> list[Path]:
    """Return the sessions' recordings, and any others under the folder that are not earlier exports."""
    from rtcx.files.export.bids import DESCRIPTION
    from rtcx.files.find import find_recordings

    datasets = {description.parent for description in folder.glob(f"*/**/{DESCRIPTION}")}
    others = (path for path in find_recordings(folder) if datasets.isdisjoint(path.parents))
    return list(dict.fromkeys([*(file.path for file in files), *others]))


def _without_simulated(recordings: list["Recording"]) -> list["Recording"]:
    """Leave out simulated recordings if there are real ones, so that a dataset never mixes the two."""
    real = [recording for recording in recordings if not recording.stored.get("simulated")]
    if real and len(real) < len(recordings):
        names = listed(each.name for each in recordings if each not in real)
        warn(f"These recordings are simulated, and were left out: {names}.")
    return real or recordings
