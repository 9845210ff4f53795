"""`rtcx session train`: choose the sitting to lead, and end it with a verdict and the next command."""

import sys
from collections.abc import Sequence
from pathlib import Path

from rtcx import markers
from rtcx._utils.text import printable
from rtcx.channels.montage import MOTOR22
from rtcx.cli import options, training_words
from rtcx.cli.live_run import Operator
from rtcx.cli.live_session import open_cues, start_session
from rtcx.cli.output import progress, say
from rtcx.cli.trainer import CALIBRATION_REPORT, Trainer
from rtcx.detect.model import Model
from rtcx.engine.controls import check_false_alarms
from rtcx.errors import InputError
from rtcx.live.run_plan import RunPlan
from rtcx.live.sessions.cue_schedule import TRAIN
from rtcx.live.sessions.training_folder import FITTED_MODEL, NO_RHYTHM, START_MODEL, TESTED, TrainingFolder
from rtcx.live.sessions.training_plan import checked_tasks
from rtcx.simulation.subject import Subject
from rtcx.study.calibration.settings import FALSE_ALARMS, check_signal_settings
from rtcx.study.scoring.verdict import BETTER, CHANCE, SIMULATED, judge_scores, outcome


class TrainingSession:
    """`choose_sitting`, `lead`, then `conclude`. The next command needs the `repeated` options too."""

    def __init__(
        self, out: Path, *, simulated: bool, false_alarms: float | None, repeated: Sequence[str]
    ) -> None:
        self._folder = TrainingFolder(out)
        if simulated:
            self._folder.admit(simulated=True)
        self._player = "demo" if simulated else "run"
        self._false_alarms = FALSE_ALARMS if false_alarms is None else false_alarms
        check_false_alarms(self._false_alarms)
        self._source = "".join(f" {options.quoted(word)}" for word in repeated)
        self._again = (
            f"rtcx session train --out {options.quoted(out)}{self._source}" + " --simulate" * simulated
        )
        self._has_begun = self._gave_up = False

    def choose_sitting(
        self, tasks: Sequence[str], config: str | None, timing: dict[str, float], model: Path | None
    ) -> Path | None:
        """Resume the unfinished sitting, or begin one. Gives the model that it starts from."""
        folder, usual, own = (
            self._folder,
            options.load_config(None).session,
            options.load_config(config).session,
        )
        # The defaults under [session] are Roberts', so only what a config changes there holds in training.
        timing = {key: value for key, value in own if value != getattr(usual, key)} | timing
        tasks = checked_tasks(tuple(tasks)) or folder.tasks
        if folder.can_resume() and tasks == folder.tasks:
            plan, block, start = folder.sitting.plan, folder.next_block(), folder.named(START_MODEL)
            where = f"at block {block.number} of {plan.n_blocks}" if block else "which lacks only its score"
            differs = any(getattr(plan.timing, key) != value for key, value in timing.items())
            say(f"Going on with sitting {folder.number}, {where}." + " It keeps its own timing." * differs)
            self._has_begun = True
            return start if start.exists() else None
        model = model or folder.own_model(tasks)
        folder.begin(tasks, timing, Model.load(model) if model else None)
        plan = folder.sitting.plan
        say(
            f"Sitting {folder.number}: {', '.join(tasks)}; {plan.n_blocks} blocks, about "
            f"{plan.seconds_after(0) / 60:.0f} min{f', starting from {model}' if model else ''}. "
            "If it is stopped, the same command goes on from there."
        )
        return model

    @property
    def lacks_only_its_score(self) -> bool:
        return self._folder.next_block() is None

    def lead(
        self,
        operator: Operator,
        plan: RunPlan,
        duration_s: float | None,
        *,
        rhythm: bool,
        speed: float,
        **how: bool,
    ) -> bool:
        """False if the presenter's process failed."""
        folder = self._folder
        check_signal_settings(plan.config)
        # The demo's subject, so that the model can play there. Each start has new noise, as a person would.
        take = 1 + len(list(folder.path.glob("*.xdf")))
        subject = (
            Subject(take=take, feet=markers.FEET in folder.tasks, rhythm=rhythm) if plan.simulated else None
        )
        if not start_session(operator, plan, TRAIN, subject, speed):
            return True
        if not set(MOTOR22) & set(operator.run.engine.channels):
            raise InputError(
                "Training needs electrodes over the motor cortex, such as C3, Cz and C4, and there are none. "
                "If the labels are wrong or missing, name them with --channels."
            )
        folder.admit(simulated=operator.run.publisher.status.simulated)
        folder.save()
        self._has_begun = True
        with open_cues(operator, TRAIN, **how | {"feedback": False}) as presenter:
            trainer = Trainer(operator, folder, presenter, self._false_alarms, speed)
            trainer.lead(duration_s)
            self._gave_up, failed = trainer.gave_up, bool(presenter.exit_status)
            operator.finish_with(presenter)
        return not failed

    def conclude(self) -> None:
        folder = self._folder
        if not self._has_begun:
            return
        if self._gave_up:
            if not folder.model_path.exists():
                folder.publish(Model.load(folder.named(FITTED_MODEL)))
            folder.save(ending=NO_RHYTHM)
            print(f"No usable rhythm showed in this sitting: the calibration is {CHANCE}. That is common.")
            print(printable(f"Report: {folder.named(CALIBRATION_REPORT)}"))
            self._print_advice()
        elif block := folder.next_block():
            print(
                f"Stopped at block {block.number} of {folder.sitting.plan.n_blocks}. Everything so far is "
                f"recorded. To go on:\n  rtcx {' '.join(map(options.quoted, sys.argv[1:]))}"
            )
        elif _score_test(folder) == BETTER:
            model = options.quoted(folder.model_path)
            print(f"To play:\n  rtcx {self._player} --model {model}{self._source} --game")
        else:
            self._print_advice()

    def _print_advice(self) -> None:
        advice = training_words.what_to_try(self._folder.tasks)
        print("What to try:", *(f"  - {line}" for line in advice), sep="\n")
        print(f"For another sitting:\n  {self._again}")


def _score_test(folder: TrainingFolder) -> str:
    from rtcx.kernels.compiling import announcing_compilation
    from rtcx.study import analyze
    from rtcx.study.scoring.scores import pool_scores

    paths = [part.path for part in folder.parts(folder.sitting.plan.n_blocks)]
    with announcing_compilation(say), progress("Scoring the test") as advance:
        results = analyze(paths, folder.path, jobs=1, progress=advance)
    if error := next((result.error for result in results if result.error), None):
        raise InputError(f"{error} Give the same command again to score the test.")
    scores = pool_scores([result.summary["scores"] for result in results if result.summary])
    verdict, words, model = outcome(scores), judge_scores(scores), folder.best_model()
    lines = ["The test, with the model frozen:", f"  {words['headline']}", f"  {words['detail']}"]
    lines += [f"  {SIMULATED}"] * folder.is_simulated
    if model and (
        verdict == BETTER or not (folder.named(START_MODEL).exists() and folder.model_path.exists())
    ):
        folder.publish(_marked_at_chance(model) if verdict == CHANCE else model)
        lines.append(f"Model: {folder.model_path}")
    else:
        lines.append(f"The earlier model stays: {folder.model_path}")
    folder.save(ending=TESTED)
    reports = [*(result.report for result in results), folder.named(CALIBRATION_REPORT)]
    print(
        *map(printable, lines + [f"Report: {path}" for path in reports if path and path.exists()]), sep="\n"
    )
    return verdict


def _marked_at_chance(model: Model) -> Model:
    """So that every run with it says so, whatever its cross-validation had promised."""
    facts = model.calibration.model_copy(update={"better_than_chance": False, "verdict": CHANCE})
    return model.model_copy(update={"calibration": facts})
