"""The one test of whether a detector beats chance, and its scores in plain words."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from rtcx._utils.text import counted
from rtcx.errors import listed
from rtcx.study.scoring.scores import Scores

SIGNIFICANT = 0.05
# With thousands of cues, a margin of no use to anyone is significant.
USEFUL_MARGIN = 0.05
FEWEST_CUES = 7
"""With fewer, one trial decides the verdict, and cross-validation has next to nothing to fit."""
ENOUGH_CUES = 15
"""With fewer, hits above chance that fail the test do not show that there is no effect."""

BETTER = "better than chance"
CHANCE = "no better than chance"
TOO_FEW = "too few cues to tell"
TOO_REGULAR = "cannot be told from chance"

SCORE_HEADER = ("Detector", "Hits", "Chance", "p", "False alarms/min", "Latency", "AUC")
SCORES_EXPLAINED = (
    "A hit is a detection from 0 to 5 s after a cue, or in the window that the session's protocol set. "
    "Chance is the hit rate of the same detections shifted "
    "in time at random, and p is how often they hit as many cues when each cue moves at random. False alarms "
    "at rest are counted where nothing was asked of the participant: rest, control blocks, idle trials and "
    "long waits. Without such time they are counted between the cues, which may understate them. Latency is "
    "the median time from a cue to its hit. AUC is how often the evidence is higher 3 to 5 s after a cue "
    "than 3 to 5 s after the task's end: 0.5 is chance, and 1 is perfect."
)
SIMULATED = "Simulated EEG: these figures say nothing about real people."
CUES_ALONE = "The cues alone set the detector off, so its hits may not be imagery."

Summary = Mapping[str, Any]


def beats_chance(scores: Scores, level: float = SIGNIFICANT) -> bool:
    return bool(scores["p_by_cue"] < level and scores["hit_rate"] > scores["chance_rate"])


def outcome(scores: Scores) -> str:
    """BETTER, CHANCE, TOO_FEW or TOO_REGULAR. Sessions, analyses and calibrations all go by this."""
    margin = scores["hit_rate"] - scores["chance_rate"]
    if scores["n_cues"] < FEWEST_CUES:
        return TOO_FEW
    if margin < USEFUL_MARGIN:
        return CHANCE
    if beats_chance(scores):
        return BETTER
    if scores.get("rhythmic"):
        return TOO_REGULAR
    return TOO_FEW if scores["n_cues"] < ENOUGH_CUES else CHANCE


def number(value: float | None, style: str, unit: str = "") -> str:
    return "n/a" if value is None else f"{value:z{style}}{unit}"


def p_text(p: float | None) -> str:
    return "n/a" if p is None else "<0.001" if p < 0.001 else f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def p_clause(p: float) -> str:
    return f"p = {p_text(p)}".replace("= <", "< ")


def rest_clause(scores: Scores) -> str:
    if scores.get("false_alarms_at_rest") is None:
        return "no rest was measured"
    return (
        f"{scores['false_alarms_at_rest']:.1f} false alarms a minute at rest "
        f"({scores['n_false_alarms_at_rest']} in {scores['minutes_at_rest']:.1f} min)"
    )


def hits_sentence(scores: Scores, cue: str = "cue", *, is_control: bool = False) -> str:
    hits = f"{scores['n_hits']} of {counted(scores['n_cues'], cue)} hit ({scores['hit_rate']:.0%})"
    if scores.get("false_alarms_at_rest") is None:
        between = number(scores["false_alarms_per_minute"], ".1f")
        alarms = f"; no rest was measured, and between {cue}s there were {between} false alarms a minute"
    else:
        alarms = f", with {rest_clause(scores)}"
    p = _deciding_p(scores, is_control)
    return (
        f"{hits}{alarms}. Chance hits {scores['chance_rate']:.0%}{'' if p is None else f' ({p_clause(p)})'}."
    )


def _deciding_p(scores: Scores, is_control: bool) -> float | None:
    """A control block is tested however short it is, since a failure there is a warning and no praise."""
    return scores["p_by_cue"] if is_control or scores["n_cues"] >= FEWEST_CUES else None


def score_row(name: str, scores: Scores, *, is_control: bool = False) -> tuple[str, ...]:
    return (
        name,
        f"{scores['hit_rate']:.0%} ({scores['n_hits']}/{scores['n_cues']})",
        f"{scores['chance_rate']:.0%}",
        p_text(_deciding_p(scores, is_control)),
        number(scores["false_alarms_per_minute"], ".1f", " between cues")
        if scores.get("false_alarms_at_rest") is None
        else number(scores["false_alarms_at_rest"], ".1f", " at rest"),
        number(scores["median_latency_s"], ".1f", " s"),
        number(scores.get("auc"), ".2f"),
    )


def score_rows(summary: Summary) -> list[tuple[str, ...]]:
    """A row under SCORE_HEADER for each kind of score that a summary, or a pool of them, has."""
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
    """What spoilt most of the hops that are not valid, and what to do about it."""
    shares: Counter[str] = Counter()
    for by_name in summary["quality"].values():
        shares.update({name: share for name, share in by_name.items() if name != "good"})
    if not shares:
        return "The detector's measure is undefined on this signal."
    if (fault := shares.most_common(1)[0][0]) == "dropout":
        return "Too many samples were lost. Check the wireless link, and that --sfreq is right."
    channels = [name for name, by_name in summary["quality"].items() if fault in by_name]
    return f"Check the electrodes ({fault}: {listed(channels, most=6)})."


def _undecided_cause(summary: Summary) -> str:
    if summary["valid_share"] < 0.5:
        return f"The signal was bad. {invalid_cause(summary)}"
    if n_gaps := summary["recording"]["n_gaps"]:
        return f"With {counted(n_gaps, 'gap')}, no stretch was long enough for the detector to warm up."
    return "The recording ended while the detector was warming up."


def judge(summary: Summary) -> dict[str, str]:
    """The headline, detail and tone of the verdict on one recording."""
    scores, detector = summary["scores"], summary["detector"]
    detections = counted(summary["n_detections"], "detection")
    if not summary["n_hops"]:
        length_s = summary["config"]["window"]["length_s"]
        recording = summary["recording"]
        if recording["n_gaps"] and recording["duration_s"] > 2 * length_s:
            detail = f"Its {counted(recording['n_gaps'], 'gap')} leave no unbroken {length_s:g} s window."
            return _verdict("No decision could be made.", detail, "bad")
        return _verdict("Too short to analyse.", f"There is no unbroken {length_s:g} s window.", "bad")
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
    rate = f"{detections}, {summary['detections_per_minute']:.1f} a minute."
    if summary["attempts"]:
        return judge_scores(summary["attempts"], fitted=detector["fitted_on_this"], cue="marked attempt")
    if summary["at_rest"]["false_alarms_at_rest"] is not None:
        detail = "There are no cues, so hits are not scored."
        return _verdict(f"Rest: {rest_clause(summary['at_rest'])}.", detail, "neutral")
    return _verdict(
        "Not scored: no cues.", f"{rate} Without cues they cannot be told from false alarms.", "neutral"
    )


def judge_pool(pooled: Summary) -> dict[str, str]:
    """The verdict on several recordings, with Roberts' check that the control blocks show nothing."""
    scores, control = pooled["scores"], pooled["control"]
    if not scores:
        return judge_control(control)
    verdict = judge_scores(scores, fitted=pooled["detector"]["fitted_on_this"])
    if not control:
        return verdict
    check = judge_control(control)
    if check["tone"] == "bad":
        return _verdict(
            f"{verdict['headline']} {check['headline']}", f"{verdict['detail']} {CUES_ALONE}", "bad"
        )
    result = "The control block passes." if check["tone"] == "good" else check["headline"]
    return verdict | {"detail": f"{verdict['detail']} {result}"}


def judge_scores(scores: Scores, *, fitted: bool = False, cue: str = "cue") -> dict[str, str]:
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
            f" The detections keep a rhythm of their own, as regular as the {cue}s, "
            "and such a rhythm can hit them by luck. Vary the intervals more (--jitter in a session)."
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
    detail = hits_sentence(scores, is_control=True)
    if beats_chance(scores):
        return _verdict("The control block fails.", f"{detail} {CUES_ALONE}", "bad")
    if scores["n_cues"] < FEWEST_CUES:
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
        f"false alarms an hour and a median latency of "
        f"{number(alarms['median_latency_s'], '.1f', ' s')}. {note}"
    )
    if alarms["p"] < SIGNIFICANT:
        return _verdict("The alarms are better than chance.", detail, "good")
    return _verdict("The alarms are no better than chance.", detail, "bad")


def _verdict(headline: str, detail: str, tone: str) -> dict[str, str]:
    return {"headline": headline, "detail": detail, "tone": tone}
