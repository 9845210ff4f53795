"""The result of `benchmark`: its tables, and sentences that summarise them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from rtcx._utils.text import counted
from rtcx.errors import listed
from rtcx.study.benchmarking.differences import (
    AT_ONE,
    MEASURES,
    OVER_CHANCE,
    PairedDifference,
    paired_difference,
)
from rtcx.study.benchmarking.trial import MethodResult
from rtcx.study.scoring.grade import grade_of
from rtcx.study.scoring.scores import pool_scores
from rtcx.study.scoring.verdict import BETTER, SIMULATED, outcome

SCORE_COLUMNS = (
    *("n_cues", AT_ONE, "chance_at_one_a_minute", "hit_rate", "chance_rate", "p"),
    *("false_alarms_at_rest", "minutes_at_rest", "false_alarms_between_cues"),
    *("median_latency_s", "auc", "decision_ms"),
)
HEADER = (
    *("Method", "Hits at 1/min", "Chance", "Own threshold: hits", "Chance"),
    *("False alarms/min", "Latency", "AUC", "ms/decision"),
)
SHORT_REST_MINUTES = 3.0

Results = Mapping[tuple[str, str], MethodResult]
"""The results, keyed by (person, method)."""


@dataclass(frozen=True, eq=False)
class Benchmark:
    """The result of `benchmark`. Hit rates are fractions from 0 to 1. Anything not measured is NaN."""

    table: pd.DataFrame
    """A row for each method. Its hit rates and AUC are means over the people."""
    by_person: pd.DataFrame = field(repr=False)
    """A row for each person and method, with its `grade`, or else its `error`."""
    differences: pd.DataFrame = field(repr=False)
    """A row for each pair of methods and measure, with the 95% interval from `low` to `high`."""
    sentences: list[str]
    """How each method compares with the first that ran, and which were not shown to beat chance."""
    cautions: list[str]
    errors: list[str]
    """A message for each method that failed for a person."""


def collect(
    people: Sequence[str], methods: Sequence[str], results: Results, errors: Mapping[tuple[str, str], str]
) -> Benchmark:
    """Build the `Benchmark` from the results of every person and method."""
    by_method = {
        name: [results[each, name] for each in people if (each, name) in results] for name in methods
    }
    table = pd.DataFrame(
        [
            {"method": name, "n_people": len(found), **_score_columns(found)}
            for name, found in by_method.items()
        ]
    )
    rows = []
    for key in ((person, method) for person in people for method in methods):
        found = [results[key]] if key in results else []
        facts = {"grade": grade_of(found[0].scores if found else None), "error": errors.get(key)}
        rows.append({"person": key[0], "method": key[1], **_score_columns(found), **facts})
    differences = _differences(people, methods, results)
    with_rest = {person for (person, _), result in results.items() if result.peaks.has_rest}
    without_rest = [each for each in dict.fromkeys(person for person, _ in results) if each not in with_rest]
    measure = AT_ONE if len(with_rest) >= len(without_rest) else OVER_CHANCE
    first = next(name for name in methods if by_method[name])
    sentences = [each.sentence() for each in differences if (each.against, each.measure) == (first, measure)]
    return Benchmark(
        table,
        pd.DataFrame(rows),
        pd.DataFrame(differences, columns=PairedDifference._fields),
        [*sentences, _chance_sentence(by_method)],
        _cautions(by_method, sorted(without_rest), len(people)),
        [f"{method} failed for {person}: {error}" for (person, method), error in sorted(errors.items())],
    )


def cells(row: Any) -> list[str]:
    """Format a row of `table` or `by_person` for the columns of HEADER."""

    def text(value: float, style: str, unit: str = "") -> str:
        return "n/a" if math.isnan(value) else f"{value:{style}}{unit}"

    rates = (row.hits_at_one_a_minute, row.chance_at_one_a_minute, row.hit_rate, row.chance_rate)
    return [
        row.method,
        *(text(rate, ".0%") for rate in rates),
        text(row.false_alarms_between_cues, ".1f", " between cues")
        if math.isnan(row.false_alarms_at_rest)
        else text(row.false_alarms_at_rest, ".1f", " at rest"),
        text(row.median_latency_s, ".1f", " s"),
        text(row.auc, ".2f"),
        text(row.decision_ms, ".1f"),
    ]


def _score_columns(results: Sequence[MethodResult]) -> dict[str, float]:
    """Return the values of SCORE_COLUMNS for one method, combined over the given people's results."""
    if not results:
        return dict.fromkeys(SCORE_COLUMNS, math.nan) | {"n_cues": 0}
    pooled = pool_scores([each.scores for each in results])
    peaks = [each.peaks for each in results if each.peaks.has_rest]
    figures = pooled | {
        AT_ONE: _mean([each.hit_rate for each in peaks]),
        "chance_at_one_a_minute": _mean([each.chance for each in peaks]),
        **{key: _mean([each.scores[key] for each in results]) for key in ("hit_rate", "chance_rate", "auc")},
        "p": pooled["p_by_cue"],
        "false_alarms_between_cues": pooled["false_alarms_per_minute"],
        "decision_ms": _mean([each.decision_ms for each in results]),
    }
    return {key: math.nan if figures[key] is None else figures[key] for key in SCORE_COLUMNS}


def _mean(values: Sequence[float | None]) -> float:
    known = [value for value in values if value is not None and not math.isnan(value)]
    return float(np.mean(known)) if known else math.nan


def _differences(people: Sequence[str], methods: Sequence[str], results: Results) -> list[PairedDifference]:
    found = []
    for measure in MEASURES:
        for against, method in combinations(methods, 2):
            both = [each for each in people if (each, method) in results and (each, against) in results]
            pairs = [(results[each, method], results[each, against]) for each in both]
            found.append(paired_difference((method, against), measure, pairs))
    return [each for each in found if each]


def _chance_sentence(by_method: Mapping[str, Sequence[MethodResult]]) -> str:
    scored = {
        name: pool_scores([each.scores for each in found]) for name, found in by_method.items() if found
    }
    if unproven := [name for name, scores in scored.items() if outcome(scores) != BETTER]:
        return f"Not shown to beat chance at their own threshold: {listed(unproven)}."
    return f"Better than chance at their own threshold: {listed(scored)}."


def _cautions(
    by_method: Mapping[str, Sequence[MethodResult]], without_rest: Sequence[str], n_people: int
) -> list[str]:
    results = [each for found in by_method.values() for each in found]
    cautions = [SIMULATED] if any(each.simulated for each in results) else []
    if without_rest:
        cautions.append(
            f"There is too little rest for {listed(without_rest)} to compute hits at one false alarm per "
            f"minute, which needs 45 s. Without it, methods are compared by {MEASURES[OVER_CHANCE]}, and "
            "their false alarm rates may differ. Give a recording of rest with --rest, or name idle cues "
            "with --idle."
        )
    if any(each.peaks.has_rest and each.scores["minutes_at_rest"] < SHORT_REST_MINUTES for each in results):
        cautions.append(
            f"With under {SHORT_REST_MINUTES:g} minutes of rest from a person, the threshold for one false "
            "alarm per minute is imprecise, and the chance level is above 8%."
        )
    if partial := [name for name, found in by_method.items() if 0 < len(found) < n_people]:
        cautions.append(
            f"The results for {listed(partial)} lack some people. Each difference uses only the people for "
            "whom both methods ran."
        )
    if len(by_method) > 2:
        cautions.append(
            "One 95% interval in twenty misses the true value, and the best of "
            f"{counted(len(by_method), 'method')} tends to look better than it is. Confirm it on new "
            "recordings."
        )
    return cautions
