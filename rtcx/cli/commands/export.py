from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rtcx.cli import options
from rtcx.cli.output import progress
from rtcx.errors import InputError, listed, warn

if TYPE_CHECKING:
    from rtcx.files.recording import Recording
    from rtcx.files.study_folder import SessionFile


def command(
    path: Annotated[
        Path, Argument(metavar="FILE|FOLDER", help="A recording, one person's folder, or a folder of those.")
    ],
    out: Annotated[
        Path,
        Option(
            "--out", metavar="PATH", help="A new .fif, .edf, .bdf or .vhdr file, or a BIDS dataset's folder."
        ),
    ],
    bids: Annotated[bool, Option("--bids", help="Write BIDS, as is always done for a folder.")] = False,
    subject: Annotated[
        str | None,
        Option(
            "--subject", metavar="LABEL", help="BIDS subject label (default: 01, or each person's folder)."
        ),
    ] = None,
    session: Annotated[
        str | None,
        Option(
            "--session",
            metavar="LABEL",
            help="BIDS session label (default: the sitting, if there are several).",
        ),
    ] = None,
    task: Annotated[
        str | None, Option("--task", metavar="LABEL", help="BIDS task label (default: the block's kind).")
    ] = None,
    anonymise: Annotated[
        bool, Option("--anonymise", "--anonymize", help="In BIDS, move each subject's dates back to 1920.")
    ] = False,
    config: options.ConfigName = None,
    channels: options.Channels = None,
    sfreq: options.Sfreq = None,
    unit: options.Unit = None,
    stream: options.StreamName = None,
    retime: options.Retime = False,
    variables: options.Variables = None,
) -> None:
    """Write a recording as FIF, EDF or BrainVision, or a person's folder or a whole study as BIDS.

    Nothing is overwritten. Where samples were lost, the export has filler, annotated BAD_ACQ_SKIP.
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
            raise InputError(f"BIDS is a folder, not {out.name}. Give one as --out, or export a single file.")
        files = find_session_files(path)[0] if path.is_dir() else []
        paths = _with_other_recordings(files, path) if files else recordings_in(path)
        recordings = _without_rehearsals(open_sources(paths, settings, reading))
        runs = plan_runs(recordings, files, subject, session, task)
        with progress("Exporting") as advance:
            written = write_bids(runs, out, anonymise=anonymise, progress=advance)
        for source, run in written:
            print(f"{options.quoted(source)} -> {options.quoted(run)}")
    else:
        if subject or session or task or anonymise:
            raise InputError(
                "--subject, --session, --task and --anonymise are for BIDS. Add --bids, or leave them out."
            )
        check_target(out)
        recordings = [open_source(path, settings, reading)]
        for file in write_recording(recordings[0], out):
            print(f"Saved: {options.quoted(file)}")
    if others := dict.fromkeys(label for recording in recordings for label in recording.left_out):
        warn(f"Not read as EEG, so not exported: {listed(others)}. To keep them, name them with --channels.")


def _with_other_recordings(files: list["SessionFile"], folder: Path) -> list[Path]:
    """Return the sessions' recordings, and any others under the folder that are not earlier exports."""
    from rtcx.files.export.bids import DESCRIPTION
    from rtcx.files.find import find_recordings

    datasets = {description.parent for description in folder.glob(f"*/**/{DESCRIPTION}")}
    others = (path for path in find_recordings(folder) if datasets.isdisjoint(path.parents))
    return list(dict.fromkeys([*(file.path for file in files), *others]))


def _without_rehearsals(recordings: list["Recording"]) -> list["Recording"]:
    """Simulated signal must not end up among a person's runs."""
    real = [recording for recording in recordings if not recording.stored.get("simulated")]
    if real and len(real) < len(recordings):
        warn(f"Simulated, so left out: {listed(each.name for each in recordings if each not in real)}.")
    return real or recordings
