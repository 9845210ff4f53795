"""Learning curves: the scores of comparable blocks, by person and sitting."""

from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

from rtcx.study.scoring.scores import pool_rest
from rtcx.study.tabulation.tables import Row


class Arm(NamedTuple):
    """An arm of the study: the properties that blocks must share to be on the same curve."""

    simulated: int
    protocol: str
    kind: str
    feedback: str
    detector: str

    def __str__(self) -> str:
        feedback = "no" if self.feedback == "none" else self.feedback
        origin = " (simulated)" if self.simulated else ""
        return f"{self.protocol}: {self.kind} blocks with {feedback} feedback{origin}"


class CurvePoint(NamedTuple):
    """The scores of one person in one sitting, or their means over people."""

    n_cues: int
    hit_rate: float
    chance_rate: float
    false_alarms_at_rest: float | None
    models: frozenset[str]


Curve = dict[int, CurvePoint]
"""The points of a curve, keyed by sitting number in ascending order."""


def learning_curves(blocks: Iterable[Row]) -> dict[Arm, dict[str, Curve]]:
    """Return each person's curve in each arm. Test blocks come first, and simulated ones last."""
    grouped: dict[Arm, dict[str, dict[int, list[Row]]]] = {}
    for block in blocks:
        if block["hit_rate"] is not None:
            people = grouped.setdefault(Arm(*(block[key] for key in Arm._fields)), {})
            people.setdefault(block["person"], {}).setdefault(block["sitting"], []).append(block)
    return {
        arm: {
            person: {sitting: _pool_blocks(rows) for sitting, rows in sorted(sittings.items())}
            for person, sittings in grouped[arm].items()
        }
        for arm in sorted(grouped, key=lambda arm: (arm.simulated, arm.kind != "test", arm))
    }


def group_curve(people: Mapping[str, Curve]) -> Curve:
    """Return the mean at each sitting over the people who had that sitting, weighting them equally."""
    sittings = sorted({sitting for curve in people.values() for sitting in curve})
    return {at: _mean([curve[at] for curve in people.values() if at in curve]) for at in sittings}


def _pool_blocks(blocks: Sequence[Row]) -> CurvePoint:
    n_cues = sum(block["n_cues"] for block in blocks)
    return CurvePoint(
        n_cues,
        sum(block["n_hits"] for block in blocks) / n_cues,
        sum(block["chance_rate"] * block["n_cues"] for block in blocks) / n_cues,
        pool_rest(blocks)["false_alarms_at_rest"],
        frozenset(model for block in blocks if block["model"] for model in block["model"].split(",")),
    )


def _mean(points: Sequence[CurvePoint]) -> CurvePoint:
    rates = [point.false_alarms_at_rest for point in points if point.false_alarms_at_rest is not None]
    return CurvePoint(
        sum(point.n_cues for point in points),
        fmean(point.hit_rate for point in points),
        fmean(point.chance_rate for point in points),
        fmean(rates) if rates else None,
        frozenset().union(*(point.models for point in points)),
    )
