"""`rtcx score`: score the detections of another program."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from rtcx._utils.text import printable
from rtcx.cli import options
from rtcx.cli.help_page import Topic, option
from rtcx.cli.output import print_table
from rtcx.errors import InputError

EXAMPLES = """
# Score the times in the column "onset" of a table
rtcx score run1.edf --detections detections.tsv
"""


def command(
    paths: Annotated[
        list[Path],
        Argument(metavar="PATH...", help="Recordings with cues to imagine a movement, or folders of them."),
    ],
    detections: Annotated[
        list[str],
        option(
            Topic.METHOD,
            "--detections SOURCE",
            "A table of the detections, whose column `onset` gives seconds from the first sample. For "
            "several recordings, give one table each in the same order, with those for --rest last, or "
            "give a folder with a NAME_events.tsv for each. If the detections are in the recordings, give "
            "their marker label or stream name instead.",
        ),
    ],
    label: Annotated[
        list[str] | None,
        option(
            Topic.METHOD,
            "--label LABEL",
            "Count only the markers with this label, or the table rows with this `trial_type`, as "
            "detections. Repeatable.",
        ),
    ] = None,
    start: Annotated[
        float,
        option(
            Topic.METHOD,
            "--start SECONDS",
            "How long the other program needs to warm up in each recording. This time does not count as "
            "rest, but cues in it still count (default: 0).",
            min=0,
        ),
    ] = 0.0,
    cue: options.CueLabels = None,
    rest: options.RestFiles = None,
    idle: options.IdleLabels = None,
    out: Annotated[
        Path | None, option(Topic.OUTPUT, "--out FILE.json", "Also save the scores to this new file.")
    ] = None,
    channels: options.Channels = None,
    sfreq: options.Sfreq = None,
    unit: options.Unit = None,
    stream: options.XdfStream = None,
    variables: options.Variables = None,
    retime: options.Retime = False,
) -> None:
    """Score another program's detections, as rtcx scores its own.

    The command prints the share of cues that were followed by a detection within 5 seconds, the share
    expected by chance, and the false alarms per minute at rest.
    """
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
        **options.reading_arguments(channels, sfreq, unit, stream, variables),
        retime=retime,
    )
    print(*result.sentences, sep="\n", end="\n\n")
    rows = [score_row(name, scores) for name, scores in result.by_recording.items() if scores["n_cues"]]
    if len(result.by_recording) > 1:
        rows.append(score_row("Together", result.scores))
    # Leave out the last column, the AUC, which cannot be computed from detection times alone.
    print_table(("Recording", *SCORE_HEADER[1:-1]), [row[:-1] for row in rows])
    if out:
        make_folder(out.parent)
        write_json(out, {"grade": result.grade, "sentences": result.sentences, **vars(result)})
        print(printable(f"Saved: {out}"))
