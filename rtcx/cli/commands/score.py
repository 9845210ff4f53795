from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtcx._utils.text import printable
from rtcx.cli import options
from rtcx.cli.output import print_table
from rtcx.errors import InputError


def command(
    paths: Annotated[list[Path], Argument(metavar="PATH...", help="Cued recordings, or folders of them.")],
    detections: Annotated[
        list[str],
        Option(
            "--detections",
            metavar="TABLE|MARKER|STREAM",
            help="An events table with onsets in seconds (repeat it for each recording, with rest last), a "
            "folder of STEM_events.tsv, or a marker's label or a marker stream's name in the recordings.",
        ),
    ],
    label: Annotated[
        list[str] | None,
        Option("--label", metavar="LABEL", help="Count only this label of a table or stream. Repeatable."),
    ] = None,
    start: Annotated[
        float, Option("--start", metavar="SECONDS", min=0, help="When the program could first decide.")
    ] = 0.0,
    cue: options.CueLabels = None,
    rest: options.RestFiles = None,
    idle: options.IdleLabels = None,
    out: Annotated[Path | None, Option("--out", metavar="FILE.json", help="Save the scores here.")] = None,
    channels: options.Channels = None,
    sfreq: options.Sfreq = None,
    unit: options.Unit = None,
    stream: options.StreamName = None,
    variables: options.Variables = None,
    retime: options.Retime = False,
) -> None:
    """Score another program's detections against cues, chance and rest."""
    from rtcx.files.write import write_json
    from rtcx.study import score
    from rtcx.study.core.inputs import make_folder
    from rtcx.study.scoring.verdict import SCORE_HEADER, score_row

    if out and (out.suffix != ".json" or out.exists()):
        raise InputError(f"--out {out} must be a new file whose name ends in .json. Choose another.")
    result = score(
        paths,
        detections[0] if len(detections) == 1 else detections,
        labels=label or (),
        start_s=start,
        cues=cue or (),
        rest=rest or (),
        idle=idle or (),
        channels=options.split_list(channels),
        sfreq=sfreq,
        unit=unit,
        stream=stream,
        variables=options.split_list(variables),
        retime=retime,
    )
    print(*result.sentences, sep="\n", end="\n\n")
    rows = [score_row(name, scores) for name, scores in result.by_recording.items() if scores["n_cues"]]
    if len(result.by_recording) > 1:
        rows.append(score_row("Together", result.scores))
    # Times alone give no AUC, which is the last column.
    print_table(("Recording", *SCORE_HEADER[1:-1]), [row[:-1] for row in rows])
    if out:
        make_folder(out.parent)
        write_json(out, {"grade": result.grade, "sentences": result.sentences, **vars(result)})
        print(printable(f"Saved: {out}"))
