"""Score a session that has ended, decide which model to keep, and summarise the result for the user."""

import contextlib
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from rtcx._utils import plugins
from rtcx._utils.text import counted, quoted
from rtcx.detect.model import Grade, build_estimator, read_model
from rtcx.errors import InputError
from rtcx.files.read import read_recording
from rtcx.live.setup import Setup, update_setup
from rtcx.sessions.daily_threshold import daily_threshold
from rtcx.sessions.folder import CALIBRATION_REPORT, FITTED_MODEL, NO_RHYTHM, TESTED, PersonFolder
from rtcx.sessions.protocol import REST
from rtcx.study.scoring.grade import grade_of
from rtcx.study.scoring.scores import Scores, pool_scores
from rtcx.study.scoring.sensitivity import with_recommendation
from rtcx.study.scoring.sentences import NextCommands, three_sentences
from rtcx.study.scoring.verdict import BETTER, CHANCE, TOO_FEW, outcome

if TYPE_CHECKING:
    from rtcx.study.analysis.analyze import FileResult


@dataclass(frozen=True)
class SessionOutcome:
    """The result of a session: how it ended, its files, and its scores."""

    ending: Literal["finished", "stopped", "no rhythm"]
    recordings: tuple[Path, ...] = ()
    results: tuple["FileResult", ...] = ()
    """The results of `analyze` for the test blocks, or for the session's single recording."""
    scores: Scores | None = None
    """The pooled scores of the test blocks."""
    verdict: str = ""
    """Whether the test, or else the last calibration, was better than chance."""
    model: Path | None = None
    """The person's model, if there is one now."""
    is_model_new: bool = False
    reports: tuple[Path, ...] = ()
    next_block: int | None = None
    """The block at which a stopped sitting can be resumed."""
    is_sitting: bool = False
    """Whether the session made a recording for each block, in a person's folder."""
    is_simulated: bool = False
    tasks: tuple[str, ...] = ()
    grade: Grade = "unknown"
    """The grade of the test, or else of the last calibration: "usable", "weak", "none" or "unknown"."""
    sentences: tuple[str, ...] = ()
    """A summary for the user: whether the switch works, its false alarm rate, and what to do next."""


def conclude_recording(
    path: Path, trust: Sequence[str], *, is_finished: bool, model_file: Path | None = None
) -> SessionOutcome:
    """Analyse a session that made a single recording. `model_file` is the file of its model, if known."""
    results = _analyze([path], path.parent, trust=trust, model_file=model_file) if path.exists() else ()
    reports = tuple(result.report for result in results if result.report)
    summary = next((result.summary for result in results if result.summary), {})
    return SessionOutcome(
        "finished" if is_finished else "stopped",
        (path,) if path.exists() else (),
        results,
        reports=reports,
        grade=summary.get("grade", "unknown"),
        sentences=tuple(summary.get("sentences", ())),
    )


def conclude_sitting(folder: PersonFolder, trust: Sequence[str], *, gave_up: bool) -> SessionOutcome:
    """Score a sitting's test and decide which model the person keeps, or report where it was stopped."""
    recordings = tuple(folder.recordings())
    if not gave_up and (block := folder.next_block()):
        stopped = (f"Stopped at block {block.number}. Everything so far is recorded.",)
        return SessionOutcome(
            "stopped", recordings, next_block=block.number, is_sitting=True, sentences=stopped
        )
    if folder.sitting.protocol.sets_threshold:
        build_estimator(folder.start_model, trust)
        return _conclude_check(folder)
    results, scores = ((), None) if gave_up else _score_tests(folder, trust=trust)
    if gave_up:
        verdict = CHANCE
    elif scores:
        verdict = outcome(scores)
    else:
        verdict = TOO_FEW if results else folder.sitting.verdict
    grade = grade_of(scores) if results else None
    is_model_new = bool(verdict) and folder.keep_model(verdict, grade)
    commands = _next_commands(folder)
    if scores:
        sentences: tuple[str, ...] = three_sentences(scores, commands)
    else:
        grade, sentences = _summary_without_test(folder, commands, is_undecided=bool(results))
    if sentences and not is_model_new and _is_usable(folder.model_path):
        sentences = (
            *sentences[:2],
            f"To play, with the earlier model, which is usable and stays: {commands.use}",
        )
    folder.save(ending=NO_RHYTHM if gave_up else TESTED)
    reports = (*(result.report for result in results), folder.sitting_file(CALIBRATION_REPORT))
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
        grade=grade or "unknown",
        sentences=tuple(sentences),
    )


def _conclude_check(folder: PersonFolder) -> SessionOutcome:
    """Set the day's threshold from the daily check's rest, and score its cues with that threshold."""
    model, commands = folder.start_model, _next_commands(folder)
    assert model
    with warnings.catch_warnings(action="ignore"):
        today = daily_threshold(model, [read_recording(path) for path in folder.recordings_of(REST)])
    if today:
        update_setup(folder.path, today=today)
        model = model.model_copy(update={"alpha": today.alpha})
    rate = Setup.load(folder.path).false_alarms or model.calibration.false_alarms_asked
    results, scores = _score_tests(folder, model=model, false_alarms=rate)
    folder.save(ending=TESTED)
    verdict = outcome(scores) if scores else ""
    if not (scores and today):
        sentences: tuple[str, ...] = (
            "The check failed: the signal was too bad for the model to decide on.",
            "It is not known how often the switch will fire by mistake today.",
            f"Fix the electrodes, and check again: rtcx session check --out {quoted(folder.path)}",
        )
    else:
        finding, next_step = {
            BETTER: ("The model still works", f"Use the switch: {commands.use}"),
            CHANCE: ("The model needs a refit", f"Check the electrodes, and train again: {commands.train}"),
        }.get(verdict, ("It is not clear whether the model still works", f"Try the switch: {commands.use}"))
        sentences = (
            f"{finding}: it hit {scores['n_hits']} of {counted(scores['n_cues'], 'cue')}, "
            f"against {scores['chance_rate']:.0%} by chance.",
            f"Today's threshold is set for about {rate:g} false alarms per minute at rest.",
            next_step,
        )
    return SessionOutcome(
        "finished",
        tuple(folder.recordings()),
        results,
        scores,
        verdict,
        reports=tuple(result.report for result in results if result.report),
        is_sitting=True,
        is_simulated=folder.index.simulated,
        grade=grade_of(scores) if scores else "unknown",
        sentences=sentences,
    )


def _next_commands(folder: PersonFolder) -> NextCommands:
    """Return the commands to suggest next, with the person's own training protocol and plug-ins."""
    commands = NextCommands.for_folder(folder.path, simulated=folder.index.simulated)
    file = next((each.file for each in reversed(folder.index.sittings) if each.protocol.refits), "")
    train = commands.train.replace("session train", f"session {quoted(file or 'train')}", 1)
    flags = "".join(f" --plugin {quoted(path)}" for path in plugins.loaded_files())
    return commands._replace(use=commands.use + flags, train=train + flags)


def _score_tests(folder: PersonFolder, **detector: Any) -> tuple[tuple["FileResult", ...], Scores | None]:
    """Analyse the tests of the sitting's last model, and pool their scores."""
    results = _analyze(tests, folder.path, **detector) if (tests := folder.final_tests()) else ()
    if error := next((result.error for result in results if result.error), None):
        raise InputError(f"{error} Give the same command again to score the test.")
    summaries = [result.summary for result in results if result.summary and result.summary["scores"]]
    if not summaries:
        return results, None
    scores = pool_scores([summary["scores"] for summary in summaries])
    return results, with_recommendation(scores, [summary["by_false_alarms"] for summary in summaries])


def _is_usable(model_file: Path) -> bool:
    with contextlib.suppress(InputError):
        return read_model(model_file).calibration.effective_grade == "usable"
    return False


def _summary_without_test(
    folder: PersonFolder, commands: NextCommands, *, is_undecided: bool
) -> tuple[Grade, tuple[str, ...]]:
    """Return the grade and the summary sentences of a sitting that has no test scores.

    `is_undecided` means that there was a test, but the detector made no decision at its cues.
    """
    unknown = "It is not known how often it will fire by mistake, since no test measured that."
    if is_undecided:
        cause = (
            "The test cannot be scored (grade: unknown): the detector made no decision at any of its cues."
        )
        return "unknown", (cause, unknown, f"Check the electrodes and train again: {commands.train}")
    if not (folder.sitting.verdict and folder.sitting_file(FITTED_MODEL).exists()):
        return "unknown", (
            f"Sitting {folder.number} is finished, with {counted(len(folder.recordings()), 'recording')}.",
            "It had no test and fitted no model, so there is no grade.",
            f"To score its blocks: rtcx analyze {quoted(folder.path)} --out {quoted(folder.path)}",
        )
    calibration = read_model(folder.sitting_file(FITTED_MODEL)).calibration
    grade = calibration.effective_grade
    opening = "No usable rhythm showed, which is common" if grade == "none" else "The model was not tested"
    finding = (
        f"{opening} (grade: {grade}): in calibration it hit {calibration.hit_rate:.0%} of "
        f"{counted(calibration.n_cues, 'cue')}, against {calibration.chance_rate:.0%} by chance."
    )
    next_step = (
        f"To play: {commands.use}"
        if grade == "usable"
        else f"Do not rely on this model. Train again: {commands.train}"
    )
    rate = calibration.false_alarms_at_rest
    false_alarms = f"In calibration it fired by mistake {rate:.1f} times per minute at rest."
    return grade, (finding, false_alarms, next_step)


def _analyze(paths: list[Path], out: Path, **detector: Any) -> tuple["FileResult", ...]:
    from rtcx.study.analysis.analyze import analyze

    return tuple(analyze(paths, out, jobs=1, on_result=lambda *_: None, **detector))
