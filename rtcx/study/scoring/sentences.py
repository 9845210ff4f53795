"""The three sentences that open every report: whether the switch works, its false alarms, and what to do."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from rtcx._utils.text import counted, quoted, split_list
from rtcx.study.scoring.grade import IDLE, REST, WEAK_MARGIN, grade_of, hit_margin
from rtcx.study.scoring.scores import Scores
from rtcx.study.scoring.verdict import BETTER, TOO_REGULAR, outcome

_AMPLIFIER_OPTIONS = ("stream", "board", "port", "channels", "sfreq", "unit")
# A recording may come from anyone, and no quoting of these characters is safe in every Windows shell.
_SAFE_VALUE = re.compile(r'[^"“”„$%`!]{1,2000}')

TONES = {"usable": "good", "weak": "neutral", "none": "bad", "unknown": "neutral"}


class Sentences(NamedTuple):
    """A summary of a switch in three plain sentences."""

    works: str
    false_alarms: str
    next_step: str


class NextCommands(NamedTuple):
    """The shell commands that the third sentence can recommend."""

    use: str = ""
    """The command that runs the switch. Empty if there is no model to run."""
    train: str = "rtcx session train --out me"
    calibrate: str = ""
    """The command that fits a model to the scored recording. Empty if the detector was already a model."""
    is_saved: bool = True
    """False if the model's file is not known. `use` then names a file that the user must first save."""

    @classmethod
    def for_model(cls, path: str | Path | None, *, simulated: bool, options: str = "") -> "NextCommands":
        """Return the commands for a model file. `options` are the flags needed to read the headset."""
        model = f"--model {quoted(path or 'model.json')}"
        if simulated:
            train = "rtcx session train --out rehearsal --simulate"
            return cls(f"rtcx demo {model} --game", train, is_saved=bool(path))
        return cls(f"rtcx run {model}{options} --game", cls().train + options, is_saved=bool(path))

    @classmethod
    def for_folder(cls, folder: Path, *, simulated: bool) -> "NextCommands":
        """Return the commands for a person's folder, which stores the settings of their headset."""
        train = f"rtcx session train --out {quoted(folder)}"
        if simulated:
            return cls(f"rtcx demo --model {quoted(folder / 'model.json')} --game", f"{train} --simulate")
        return cls(f"rtcx run {quoted(folder)} --game", train)


def amplifier_flags(stored: Mapping[str, Any], channels: Sequence[str] = ()) -> str:
    """Return the flags with which a live command reads the amplifier that made a recording.

    `stored` is the recording's `stored`. `channels` is the --channels that it was read with, if any.
    """
    recorded = stored.get("source_options")
    options = dict(recorded) if isinstance(recorded, dict) else {}
    wiring = {item.partition("=")[0].casefold() for item in split_list(str(options.get("channels", "")))}
    # A list that only picks recorded channels says nothing about how the amplifier is wired.
    if not wiring.issuperset(name.casefold() for name in channels):
        options["channels"] = ",".join(channels)
    values = {name: str(options.get(name) or "") for name in _AMPLIFIER_OPTIONS}
    return "".join(
        f" --{name} {quoted(text)}" for name, text in values.items() if _SAFE_VALUE.fullmatch(text)
    )


def three_sentences(scores: Scores, commands: NextCommands) -> Sentences:
    """Say whether the switch works, how often it fires by mistake, and what to do next."""
    return Sentences(works_sentence(scores), false_alarm_sentence(scores), next_step(scores, commands))


def works_sentence(scores: Scores) -> str:
    """Return the sentence that gives the grade, the hit rate and the chance level."""
    grade, result, margin = grade_of(scores), outcome(scores), hit_margin(scores)
    hits = f"it hit {scores['n_hits']} of {counted(scores['n_cues'], 'cue')}"
    hits += f" ({scores['hit_rate']:.0%}, against {scores['chance_rate']:.0%} by chance)"
    if scores.get("n_idle"):
        hits += f" and {scores['n_idle_hits']} of {counted(scores['n_idle'], 'idle cue')}"
    if grade == "usable":
        opening = "The switch works"
    elif scores.get("recommended"):
        opening = "The signal distinguishes imagery from rest, but the threshold is too strict"
    elif grade == "weak":
        opening = "The switch responds, but has not been shown to be reliable"
    elif result == TOO_REGULAR:
        opening = "The detections have a rhythm of their own, so they cannot be distinguished from chance"
    elif grade == "unknown":
        opening = "Too few cues to tell whether the switch works"
    elif result == BETTER and margin.reference in (IDLE, REST) and margin.estimate < WEAK_MARGIN:
        opening = "The switch does not work, since it fires about as often without a task"
    elif result == BETTER:
        opening = "The switch does not work, since it is barely better than chance"
    else:
        opening = "The switch does not work, since it is no better than chance"
    return f"{opening} (grade: {grade}): {hits}."


def false_alarm_sentence(scores: Scores) -> str:
    """Return the sentence that gives the false alarm rate at rest, or else between the cues."""
    if (rate := scores.get("false_alarms_at_rest")) is None:
        unknown = "No rest was measured, so it is not known how often it will fire by mistake"
        if (between := scores.get("false_alarms_per_minute")) is None:
            return f"{unknown}."
        return f"{unknown}; between the cues it did so {between:.1f} times per minute."
    n_false, rest = scores["n_false_alarms_at_rest"], f"{scores['minutes_at_rest']:.1f} min of rest"
    if not n_false:
        # The rule of three gives the 95% upper bound on a rate when no event was observed.
        bound = 3 / scores["minutes_at_rest"]
        return (
            f"It never fired by mistake in {rest}, so expect fewer than {bound:.2g} false alarms per minute."
        )
    times = "once" if n_false == 1 else f"{n_false} times"
    return f"Expect it to fire by mistake about {rate:.1f} times per minute: it did so {times} in {rest}."


def next_step(scores: Scores | None, commands: NextCommands) -> str:
    """Return a sentence that recommends one step and ends with its command.

    Playing is recommended only if the switch is usable.
    """
    grade = grade_of(scores)
    saving = "" if commands.is_saved else ", with the model saved as model.json"
    if grade == "usable" and commands.use:
        return f"To play{saving}: {commands.use}"
    if scores and commands.use and (better := scores.get("recommended")):
        return (
            f"Try a higher sensitivity{saving}, which would have hit {better['hit_rate']:.0%} of these cues "
            f"(against {better['chance_rate']:.0%} by chance): "
            f"{commands.use.removesuffix(' --game')} --false-alarms {better['false_alarms']}"
        )
    if commands.calibrate:
        return f"Fit a personal detector to these cues: {commands.calibrate}"
    if grade == "none" and commands.use:
        return f"Do not rely on this model. Check the electrodes and train again: {commands.train}"
    if grade == "weak" and commands.use:
        return f"Do not rely on this model yet. Train with more cues and rest: {commands.train}"
    return f"Record a sitting with cues, idle trials and rest, to fit and test a model: {commands.train}"
