from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rtcx.cli import options
from rtcx.errors import InputError, listed, warn

if TYPE_CHECKING:
    from rtcx.files.recording import Recording


def command(
    path: Annotated[Path, Argument(metavar="FILE|FOLDER", help="A recording, or one person's folder.")],
    out: Annotated[
        Path,
        Option(
            "--out", metavar="PATH", help="A new .fif, .edf, .bdf or .vhdr file, or a BIDS dataset's folder."
        ),
    ],
    bids: Annotated[bool, Option("--bids", help="Write BIDS, as is always done for a folder.")] = False,
    subject: Annotated[
        str | None, Option("--subject", metavar="LABEL", help="BIDS subject label (default: 01).")
    ] = None,
    session: Annotated[
        str | None, Option("--session", metavar="LABEL", help="BIDS session label (default: none).")
    ] = None,
    task: Annotated[
        str | None, Option("--task", metavar="LABEL", help="BIDS task label (default: the protocol).")
    ] = None,
    config: options.ConfigName = None,
    channels: options.Channels = None,
    sfreq: options.Sfreq = None,
    unit: options.Unit = None,
    stream: options.StreamName = None,
    retime: options.Retime = False,
    variables: options.Variables = None,
) -> None:
    """Write a recording as FIF, EDF or BrainVision, or a session's folder as BIDS.

    Nothing is overwritten. Where samples were lost, the export has filler, annotated BAD_ACQ_SKIP.
    """
    from rtcx.files.export.single import SUFFIXES, check_target, write_recording
    from rtcx.files.source_options import SourceOptions
    from rtcx.study.core.inputs import open_source, open_sources, recordings_in

    settings = options.load_config(config)
    reading = SourceOptions(channels or (), sfreq, unit, stream, variables or (), retime)
    if bids or path.is_dir():
        from rtcx.files.export.bids import write_bids

        if out.suffix in SUFFIXES:
            raise InputError(f"BIDS is a folder, not {out.name}. Give one as --out, or export a single file.")
        recordings = _without_rehearsals(open_sources(recordings_in(path), settings, reading))
        for source, run in write_bids(recordings, out, "01" if subject is None else subject, session, task):
            print(f"{options.quoted(source)} -> {options.quoted(run)}")
    else:
        if subject or session or task:
            raise InputError("--subject, --session and --task are for BIDS. Add --bids, or leave them out.")
        check_target(out)
        recordings = [open_source(path, settings, reading)]
        for file in write_recording(recordings[0], out):
            print(f"Saved: {options.quoted(file)}")
    if others := dict.fromkeys(label for recording in recordings for label in recording.left_out):
        warn(f"Not read as EEG, so not exported: {listed(others)}. To keep them, name them with --channels.")


def _without_rehearsals(recordings: list["Recording"]) -> list["Recording"]:
    """Simulated signal must not end up among a person's runs."""
    real = [recording for recording in recordings if not recording.stored.get("simulated")]
    if real and len(real) < len(recordings):
        warn(f"Simulated, so left out: {listed(each.name for each in recordings if each not in real)}.")
    return real or recordings
