"""Decide whether a detector beats chance, and describe its scores in plain words."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from rtcx._utils.text import counted
from rtcx.errors import listed
from rtcx.study.scoring.scores import Scores

SIGNIFICANT = 0.05
# With thousands of cues, even a uselessly small margin over chance is statistically significant.
MIN_USEFUL_MARGIN = 0.05
MIN_CUES = 7
"""With fewer cues, a single trial can decide the verdict, and cross-validation has almost no data."""
ENOUGH_CUES = 15
"""With fewer cues, a useful margin over chance that is not significant is reported as inconclusive."""

BETTER = "better than chance"
CHANCE = "no better than chance"
TOO_FEW = "too few cues to tell"
TOO_REGULAR = "cannot be told from chance"

SCORE_HEADER = ("Detector", "Hits", "Chance", "p", "False alarms/min", "Latency", "AUC")
SCORES_EXPLAINED = (
    "A hit is a detection from 0 to 5 s after a cue, or in the window that the session's protocol set. "
    "Chance is the hit rate of the same detections after a random shift in time. p is the probability of "
    "at least as many hits when each cue is moved at random. False alarms at rest are counted while the "
    "participant had no task: in rest, control blocks, idle trials and long waits. If there is no such "
    "time, they are counted between the cues, which may underestimate them. Latency is the median time "
    "from a cue to its hit. AUC is the probability that the evidence is higher 3 to 5 s after a cue than "
    "3 to 5 s after a task ends: 0.5 is chance, and 1 is perfect."
)
SIMULATED = "Simulated EEG: these figures say nothing about real people."
CUE_RESPONSE_WARNING = "The cues alone trigger the detector, so its hits may not be due to imagery."

Summary = Mapping[str, Any]


def beats_chance(scores: Scores, level: float = SIGNIFICANT) -> bool:
    """Return whether the hit rate is significantly above the chance level."""
    return bool(scores["p_by_cue"] < level and scores["hit_rate"] > scores["chance_rate"])


def outcome(scores: Scores) -> str:
    """Return BETTER, CHANCE, TOO_FEW or TOO_REGULAR.

    Sessions, analyses and calibrations all use this one rule.
    """
    margin = scores["hit_rate"] - scores["chance_rate"]
    if scores["n_cues"] < MIN_CUES:
        return TOO_FEW
    if margin < MIN_USEFUL_MARGIN:
        return CHANCE
    if beats_chance(scores):
        return BETTER
    if scores.get("rhythmic"):
        return TOO_REGULAR
    return TOO_FEW if scores["n_cues"] < ENOUGH_CUES else CHANCE


def number(value: float | None, style: str, unit: str = "") -> str:
    """Format a value with the format specification `style` and a unit, or return "n/a" for None."""
    return "n/a" if value is None else f"{value:z{style}}{unit}"


def p_text(p: float | None) -> str:
    return "n/a" if p is None else "<0.001" if p < 0.001 else f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def p_clause(p: float) -> str:
    return f"p = {p_text(p)}".replace("= <", "< ")


def rest_clause(scores: Scores) -> str:
    if scores.get("false_alarms_at_rest") is None:
        return "no rest was measured"
    return (
        f"{scores['false_alarms_at_rest']:.1f} false alarms per minute at rest "
        f"({scores['n_false_alarms_at_rest']} in {scores['minutes_at_rest']:.1f} min)"
    )


def hits_sentence(scores: Scores, cue: str = "cue", *, is_control: bool = False) -> str:
    """Describe the hits, the false alarms and the chance level. `cue` is the word to use for a cue."""
    hits = f"{scores['n_hits']} of {counted(scores['n_cues'], cue)} hit ({scores['hit_rate']:.0%})"
    if scores.get("false_alarms_at_rest") is None:
        between = number(scores["false_alarms_per_minute"], ".1f")
        alarms = f"; no rest was measured, and between {cue}s there were {between} false alarms per minute"
    else:
        alarms = f", with {rest_clause(scores)}"
    p = _reported_p(scores, is_control)
    significance = "" if p is None else f" ({p_clause(p)})"
    return f"{hits}{alarms}. The chance level is {scores['chance_rate']:.0%}{significance}."


def _reported_p(scores: Scores, is_control: bool) -> float | None:
    """Return the p-value to show, or None if there are too few cues.

    A control block always gets one, because there a significant result is a warning and not a claim of
    success.
    """
    return scores["p_by_cue"] if is_control or scores["n_cues"] >= MIN_CUES else None


def score_row(name: str, scores: Scores, *, is_control: bool = False) -> tuple[str, ...]:
    """Format the scores as a table row with the columns of SCORE_HEADER."""
    return (
        name,
        f"{scores['hit_rate']:.0%} ({scores['n_hits']}/{scores['n_cues']})",
        f"{scores['chance_rate']:.0%}",
        p_text(_reported_p(scores, is_control)),
        number(scores["false_alarms_per_minute"], ".1f", " between cues")
        if scores.get("false_alarms_at_rest") is None
        else number(scores["false_alarms_at_rest"], ".1f", " at rest"),
        number(scores["median_latency_s"], ".1f", " s"),
        number(scores.get("auc"), ".2f"),
    )


def score_rows(summary: Summary) -> list[tuple[str, ...]]:
    """Return a table row for each kind of score in a summary, or in a pooled summary."""
    named = {
        summary["detector"]["description"]: summary["scores"],
        "  by Roberts' ±3 s rule": summary["roberts_rule"],
        "  in the control blocks": summary.get("control"),
        "8–12 Hz power, step test": summary["mu_power"],
        "−3 to 5 s from a key press": summary.get("attempts"),
    }
    all_control = summary.get("recording", {}).get("protocol") == "control"
    return [
        score_row(name, scores, is_control=all_control or scores is summary.get("control"))
        for name, scores in named.items()
        if scores
    ]


def invalid_cause(summary: Summary) -> str:
    """Name the most common cause of invalid hops, and what to do about it."""
    shares: Counter[str] = Counter()
    for by_name in summary["quality"].values():
        shares.update({name: share for name, share in by_name.items() if name != "good"})
    if not shares:
        return "The detector's measure is undefined on this signal."
    if (problem := shares.most_common(1)[0][0]) == "dropout":
        return "Too many samples were lost. Check the wireless link, and that --sfreq is right."
    channels = [name for name, by_name in summary["quality"].items() if problem in by_name]
    return f"Check the electrodes ({problem}: {listed(channels, most=6)})."


def _undecided_cause(summary: Summary) -> str:
    """Explain why the detector made no decision."""
    if summary["valid_share"] < 0.5:
        return f"The signal was bad. {invalid_cause(summary)}"
    if n_gaps := summary["recording"]["n_gaps"]:
        return f"With {counted(n_gaps, 'gap')}, no stretch was long enough for the detector to warm up."
    return "The recording ended while the detector was warming up."


def judge(summary: Summary) -> dict[str, str]:
    """Return the verdict on one recording: its headline, detail and tone."""
    scores, detector = summary["scores"], summary["detector"]
    detections = counted(summary["n_detections"], "detection")
    if not summary["n_hops"]:
        length_s = summary["config"]["window"]["length_s"]
        recording = summary["recording"]
        if recording["n_gaps"] and recording["duration_s"] > 2 * length_s:
            detail = f"Its {counted(recording['n_gaps'], 'gap')} leave no continuous {length_s:g} s window."
            return _verdict("No decision could be made.", detail, "bad")
        return _verdict("Too short to analyse.", f"There is no continuous {length_s:g} s window.", "bad")
    if detector["test"] == "none":
        return _verdict("Measures only.", "No detector ran, so there is nothing to score.", "neutral")
    if not summary["n_decided"]:
        return _verdict("No decision could be made.", _undecided_cause(summary), "bad")
    if summary["alarms"]:
        return _judge_alarms(summary["alarms"])
    if scores and summary["recording"]["protocol"] == "control":
        return judge_control(scores)
    if scores:
        return judge_scores(scores, fitted=detector["fitted_on_this"])
    rate = f"{detections}, {summary['detections_per_minute']:.1f} per minute."
    if summary["attempts"]:
        return judge_scores(summary["attempts"], fitted=detector["fitted_on_this"], cue="marked attempt")
    if summary["at_rest"]["false_alarms_at_rest"] is not None:
        detail = "There are no cues, so hits are not scored."
        return _verdict(f"Rest: {rest_clause(summary['at_rest'])}.", detail, "neutral")
    return _verdict(
        "Not scored: no cues.",
        f"{rate} Without cues, hits cannot be distinguished from false alarms.",
        "neutral",
    )


def judge_pool(pooled: Summary) -> dict[str, str]:
    """Return the verdict on several recordings.

    If there are control blocks, the verdict includes Roberts' check that they are at chance.
    """
    scores, control = pooled["scores"], pooled["control"]
    if not scores:
        return judge_control(control)
    verdict = judge_scores(scores, fitted=pooled["detector"]["fitted_on_this"])
    if not control:
        return verdict
    check = judge_control(control)
    if check["tone"] == "bad":
        return _verdict(
            f"{verdict['headline']} {check['headline']}", f"{verdict['detail']} {CUE_RESPONSE_WARNING}", "bad"
        )
    result = "The control block passes." if check["tone"] == "good" else check["headline"]
    return verdict | {"detail": f"{verdict['detail']} {result}"}


def judge_scores(scores: Scores, *, fitted: bool = False, cue: str = "cue") -> dict[str, str]:
    """Return the verdict on cued scores. `fitted` means that the model was fitted on the same data."""
    detail = hits_sentence(scores, cue)
    if fitted:
        return _verdict("Not a fair test: the model was fitted on this data.", detail, "bad")
    result = outcome(scores)
    if result == BETTER:
        return _verdict("Detection is better than chance.", detail, "good")
    if result == TOO_FEW:
        return _verdict(
            f"Too few {cue}s to tell.", f"{detail} Record {2 * ENOUGH_CUES} {cue}s or more.", "neutral"
        )
    if result == TOO_REGULAR:
        detail += (
            f" The detections have a rhythm of their own that is as regular as the {cue}s, so they may hit "
            f"the {cue}s by luck. Vary the intervals more (--jitter in a session)."
        )
        return _verdict("Detection cannot be told from chance.", detail, "neutral")
    if beats_chance(scores):
        return _verdict("Detection is, in practice, no better than chance.", detail, "bad")
    if scores.get("auc") and scores["auc"] > 0.5 and scores["auc_p"] < SIGNIFICANT:
        detail += (
            f" The evidence is higher in the tasks than after them (AUC {scores['auc']:.2f}), "
            "so more cues may show an effect."
        )
    return _verdict("Detection is no better than chance.", detail, "bad")


def judge_control(scores: Scores) -> dict[str, str]:
    """Return the verdict on a control block, which passes if its cues are hit no more than by chance."""
    detail = hits_sentence(scores, is_control=True)
    if beats_chance(scores):
        return _verdict("The control block fails.", f"{detail} {CUE_RESPONSE_WARNING}", "bad")
    if scores["n_cues"] < MIN_CUES:
        return _verdict("The control block has too few cues to tell.", detail, "neutral")
    return _verdict("The control block passes: no better than chance, as it should be.", detail, "good")


def _judge_alarms(alarms: Mapping[str, Any]) -> dict[str, str]:
    note = "This is a research tool, not a medical device."
    if not alarms["n_seizures"]:
        return _verdict(
            "Not scored: no seizure is marked.", f"{counted(alarms['n_alarms'], 'alarm')}. {note}", "neutral"
        )
    detail = (
        f"{alarms['n_detected']} of {counted(alarms['n_seizures'], 'seizure')} detected "
        f"({alarms['sensitivity']:.0%}) against {alarms['chance_sensitivity']:.0%} by chance "
        f"({p_clause(alarms['p'])}), with {number(alarms['false_alarms_per_hour'], '.1f')} "
        f"false alarms per hour and a median latency of "
        f"{number(alarms['median_latency_s'], '.1f', ' s')}. {note}"
    )
    if alarms["p"] < SIGNIFICANT:
        return _verdict("The alarms are better than chance.", detail, "good")
    return _verdict("The alarms are no better than chance.", detail, "bad")


def _verdict(headline: str, detail: str, tone: str) -> dict[str, str]:
    return {"headline": headline, "detail": detail, "tone": tone}
