"""Score a sitting that has ended, and keep its model if it has earned that."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from rtcx.errors import InputError
from rtcx.sessions.folder import CALIBRATION_REPORT, NO_RHYTHM, TESTED, PersonFolder
from rtcx.sessions.protocol import TEST
from rtcx.study.scoring.scores import Scores, pool_scores
from rtcx.study.scoring.verdict import CHANCE, TOO_FEW, outcome

if TYPE_CHECKING:
    from rtcx.study.analysis.analyze import FileResult


@dataclass(frozen=True)
class SessionOutcome:
    """How a session ended."""

    ending: Literal["finished", "stopped", "no rhythm"]
    recordings: tuple[Path, ...] = ()
    results: tuple["FileResult", ...] = ()
    """What `analyze` made of the test blocks, or of a session's one recording."""
    scores: Scores | None = None
    """The test blocks' scores together."""
    verdict: str = ""
    """Whether the test, or else the last calibration, was better than chance."""
    model: Path | None = None
    """The person's model, if there is one now."""
    is_model_new: bool = False
    reports: tuple[Path, ...] = ()
    next_block: int | None = None
    """The block at which a stopped sitting can be resumed."""
    is_sitting: bool = False
    """Whether it had a recording for each block, in a person's folder."""
    is_simulated: bool = False
    tasks: tuple[str, ...] = ()


def conclude_recording(path: Path, *, is_finished: bool) -> SessionOutcome:
    """Analyse a session that has one recording."""
    results = _analyze([path], path.parent) if path.exists() else ()
    reports = tuple(result.report for result in results if result.report)
    return SessionOutcome(
        "finished" if is_finished else "stopped", (path,) * path.exists(), results, reports=reports
    )


def conclude_sitting(folder: PersonFolder, *, gave_up: bool) -> SessionOutcome:
    """Score a complete sitting's test, and decide which model the person keeps."""
    recordings = tuple(folder.recordings())
    if not gave_up and (block := folder.next_block()):
        return SessionOutcome("stopped", recordings, next_block=block.number, is_sitting=True)
    results = _analyze(tests, folder.path) if (tests := folder.recordings_of(TEST)) and not gave_up else ()
    if error := next((result.error for result in results if result.error), None):
        raise InputError(f"{error} Give the same command again to score the test.")
    scored = [result.summary["scores"] for result in results if result.summary and result.summary["scores"]]
    scores = pool_scores(scored) if scored else None
    if gave_up:
        verdict = CHANCE
    else:
        verdict = outcome(scores) if scores else TOO_FEW if results else folder.sitting.verdict
    is_model_new = bool(verdict) and folder.keep_model(verdict)
    folder.save(ending=NO_RHYTHM if gave_up else TESTED)
    reports = (*(result.report for result in results), folder.named(CALIBRATION_REPORT))
    return SessionOutcome(
        "no rhythm" if gave_up else "finished",
        recordings,
        results,
        scores,
        verdict,
        folder.model_path if folder.model_path.exists() else None,
        is_model_new,
        tuple(path for path in reports if path and path.exists()),
        is_sitting=True,
        is_simulated=folder.index.simulated,
        tasks=folder.sitting.protocol.tasks,
    )


def _analyze(paths: list[Path], out: Path) -> tuple["FileResult", ...]:
    from rtcx.study.analysis.analyze import analyze

    return tuple(analyze(paths, out, jobs=1, on_result=lambda *_: None))
